"""Programs that were written against a release keep working.

Each line of the stored file has a released name, its positional parameters in order, and after a
star its keyword-only ones.
"""

from inspect import signature
from pathlib import Path
from pkgutil import resolve_name

import pytest

RELEASED = (Path(__file__).parent / "stored" / "signatures.txt").read_text().splitlines()


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.split()[0])
def test_a_released_call_still_fits_its_signature(line):
    before, _, keywords = line.partition(" * ")
    name, *positional = before.split()
    call = signature(resolve_name(name)).bind(*positional, **dict.fromkeys(keywords.split()))
    assert list(call.arguments)[: len(positional)] == positional
