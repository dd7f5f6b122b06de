from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import Mock

import pytest

from topologies import read_graph


@pytest.fixture(scope="session")
def samples():
    """The folder of small graph files that were written for these tests."""
    return Path(__file__).parent / "data"


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read that file as a graph."""

    def save_and_read(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return save_and_read


@pytest.fixture
def watch(monkeypatch):
    """Record the calls of a function, given by its dotted name, to count work without a clock."""

    def install(name):
        monkeypatch.setattr(name, spy := Mock(wraps=resolve_name(name)))
        return spy

    return install
