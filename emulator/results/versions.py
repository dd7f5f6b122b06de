"""Results depend on the versions of ncemu and of a few libraries."""

import platform
from importlib.metadata import version

VERSION = "0.1.0"


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "galois", "networkx", "scipy")}
    return {"ncemu": VERSION, "Python": platform.python_version(), **libraries}
