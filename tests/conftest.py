import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def zoo():
    """The folder of Internet Topology Zoo files, which are not part of this repository."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "topologies"
    folder = Path(os.environ.get("NCEMU_ZOO_DIR") or beside)
    if not folder.is_dir():
        pytest.skip("set NCEMU_ZOO_DIR to a folder of Internet Topology Zoo files")
    return folder
