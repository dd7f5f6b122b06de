"""The native libraries, through ctypes. Each function gives None if its library is missing."""

import ctypes
from collections.abc import Callable
from ctypes.util import find_library
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.measuring import agree
from codec.field import Symbols


def isal_product(a: Symbols, b: Symbols, expected: Symbols) -> Callable[[], object] | None:
    """`ec_encode_data`, which picks its own best instructions, with tables made beforehand."""
    spec = find_spec("pyeclib")
    if spec is None or spec.origin is None:
        return None
    found = sorted(Path(spec.origin).parent.parent.glob("pyeclib*/libisal*.so*"))
    if not found:
        return None
    library = ctypes.CDLL(str(found[0]))
    (rows, depth), length = a.shape, b.shape[1]
    out, tables = np.zeros((rows, length), np.uint8), np.zeros(32 * a.size, np.uint8)
    library.ec_init_tables(depth, rows, a.ctypes, tables.ctypes)
    sources, targets = (
        (ctypes.c_void_p * len(x))(*(row.ctypes.data for row in x)) for x in (b, out)
    )
    address = tables.ctypes

    def product() -> Symbols:
        library.ec_encode_data(length, depth, rows, address, sources, targets)
        return out

    agree(np.array_equal(product(), expected), "ISA-L")
    return product


def m4rie_reduction(a: Symbols, expected: Symbols) -> Callable[[], object] | None:
    """`mzed_echelonize`, after a copy, since it works in place."""
    # Debian's runtime package has the version in the file's name, where find_library misses it.
    name = find_library("m4rie") or next(map(str, Path("/usr/lib").glob("*/libm4rie*.so*")), None)
    if name is None:
        return None
    library, pointer = ctypes.CDLL(name), ctypes.c_void_p
    for function in ("gf2e_init", "mzed_init", "mzd_from_str"):
        getattr(library, function).restype = pointer
    field = pointer(library.gf2e_init(ctypes.c_uint64(0x11D)))

    def bits_of(matrix: ctypes.c_void_p) -> ctypes.c_void_p:
        return pointer.from_address(matrix.value or 0)  # the structure's first member

    def convert(values: Symbols) -> ctypes.c_void_p:
        matrix = pointer(library.mzed_init(field, *values.shape))
        bits = np.unpackbits(values.astype(np.uint8), axis=1, bitorder="little") + ord("0")
        library.mzd_copy(
            bits_of(matrix), pointer(library.mzd_from_str(*bits.shape, bits.tobytes()))
        )
        return matrix

    original, work = convert(a), convert(a)

    def reduce() -> None:
        library.mzed_copy(work, original)
        library.mzed_echelonize(work, 1)

    reduce()
    agree(library.mzd_equal(bits_of(work), bits_of(convert(expected))), "M4RIE")
    return reduce
