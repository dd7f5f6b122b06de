"""The versions of ncemu and of the libraries on which its results depend."""

import platform
from importlib.metadata import version

VERSION = "0.1.0"


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "galois", "networkx", "scipy")}
    return {"ncemu": VERSION, "Python": platform.python_version(), **libraries}
