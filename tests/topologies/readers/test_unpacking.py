import bz2
import gzip
import lzma
import tracemalloc
import zlib

import pytest

from topologies import TopologyError
from topologies.limits import MAX_FILE_BYTES

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_the_inner_suffix_and_every_stream_count(read, kind):
    pack = PACKERS[kind]
    graph = read(f"a.adjlist.{kind}", pack(b"1 2 3\n") + pack(b"2 3 4\n"))
    assert list(graph.edges()) == [("1", "2"), ("1", "3"), ("2", "3"), ("2", "4")]
    assert list(read("no suffix", pack("a b".encode("utf-16")))) == ["a", "b"]


@pytest.mark.parametrize("kind", PACKERS)
def test_damage_is_named(read, kind):
    data = PACKERS[kind](b"a b\n" * 50)
    with pytest.raises(TopologyError, match="cut short"):
        read("a", data[:-5])
    with pytest.raises(TopologyError, match="cannot be unpacked"):
        read("a", data[:16] + bytes(255 - byte for byte in data[16:]))
    with pytest.raises(TopologyError, match="streams than the limit"):
        read("a", data * 1000)


@pytest.mark.parametrize("kind", [*PACKERS, "one stream"])
def test_a_gigabyte_is_refused_without_being_unpacked(read, kind):
    if kind in PACKERS:
        data = PACKERS[kind](bytes(2**22)) * 256
    else:
        packer, zeros = zlib.compressobj(wbits=31), bytes(2**20)
        start, block = (packer.compress(zeros) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "ab")
        data = start + block * 1023
    tracemalloc.start()
    try:
        with pytest.raises(TopologyError, match="unpacks to more than the limit of 16,777,216"):
            read("a", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * MAX_FILE_BYTES


def test_a_tar_archive_is_named(read):
    with pytest.raises(TopologyError, match="tar archive"):
        read("a.tar.gz", gzip.compress(b"a.csv".ljust(257, b"\0") + b"ustar\x0000"))
