"""Attackers without the key, and the packets of version 1."""

import base64
import hashlib
import json
import zlib
from functools import partial
from pathlib import Path

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import DecodeError, make_code
from codec.channel import MultiplicativeChannel

build = partial(make_code, key=b"secret")
TALL = {"generation_size": 32, "payload_symbols": 20, "error_rank": 5}
WIDE = {"generation_size": 20, "payload_symbols": 48, "error_rank": 5}
COVERED = {
    "rows": ("sparse-graph", TALL),
    "rows by choice": ("sparse-graph", {**WIDE, "orientation": "rows"}),
    "rows, ensemble": ("sparse-graph", {**TALL, "graph": "ensemble"}),
    "columns": ("sparse-graph", {**WIDE, "masked": True}),
    "columns, ensemble": ("sparse-graph", {**WIDE, "masked": True, "graph": "ensemble"}),
    # At exactly its rank, trapping fails about once in q.
    "trapping": ("trapping", {**WIDE, "masked": True, "field": 65536}),
    "gabidulin": ("gabidulin", WIDE),
}
READS = ["anything", "header", "payload", "header symbols", "payload symbols", "busy columns"]
WRITES = ["anything", "header", "payload", "payload symbols", "what it read", "busy rows"]


def forms(code, sent, kind, rank, rng):
    """`rank` vectors of a packet's length. The busy kinds aim at where the codeword is not zero."""
    field, size = code.field, code.generation_size
    vectors, body = field.random(rng, rank, sent.shape[1]), sent[:, size:]
    if kind in ("header", "payload"):
        vectors[:, slice(size, None) if kind == "header" else slice(size)] = 0
    elif kind == "busy rows":
        vectors[:] = 0
        vectors[:, size:] = body[np.resize(np.flatnonzero(body.any(axis=1)), rank)]
    elif kind != "anything":
        places = {
            "header symbols": rng.permutation(size),
            "payload symbols": size + rng.permutation(code.payload_symbols),
            "busy columns": size + np.flatnonzero(body.any(axis=0)),
        }[kind]
        vectors = field.identity(sent.shape[1])[np.resize(places, rank)]
    return vectors


def attacked(code, sent, reads, writes, rank, rng, *, is_mixed=True, hits=None):
    """Each packet p that is hit becomes p + p·M, for a matrix M of at most this rank."""
    field, size = code.field, code.generation_size
    packets = field.matmul(field.random_full_rank(rng, size, size), sent) if is_mixed else sent
    read = forms(code, sent, reads, rank, rng)
    written = read if writes == "what it read" else forms(code, sent, writes, rank, rng)
    errors = field.matmul(field.matmul(packets, read.T), written)
    errors[size if hits is None else hits :] = 0
    return field.add(packets, errors)


@pytest.mark.parametrize("name", COVERED)
@given(
    reads=st.sampled_from(READS),
    writes=st.sampled_from(WRITES),
    rank=st.integers(1, 5),
    hits=st.none() | st.integers(1, 20),
    is_mixed=st.booleans(),
    is_blank=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_no_linear_map_within_the_rank_stops_a_code(
    name, reads, writes, rank, hits, is_mixed, is_blank, seed
):
    (scheme, settings), rng = COVERED[name], np.random.default_rng(seed)
    code = build(scheme, **settings, key=rng.bytes(8))
    data = bytes(code.data_bytes) if is_blank else rng.bytes(code.data_bytes)
    sent = code.encode(data, seed)
    received = attacked(code, sent, reads, writes, rank, rng, is_mixed=is_mixed, hits=hits)
    assert code.decode(received, seed) == data


@pytest.mark.parametrize(
    ("scheme", "settings", "reads", "writes", "rank", "is_blank"),
    [
        ("sparse-graph", TALL, "header symbols", "payload symbols", 1, False),
        ("sparse-graph", TALL, "busy columns", "payload symbols", 1, False),
        ("sparse-graph", TALL, "anything", "busy rows", 5, True),
        ("sparse-graph", WIDE, "busy columns", "anything", 5, True),
        ("trapping", WIDE, "busy columns", "anything", 1, False),
    ],
)
def test_the_mask_is_what_withstands_maps_aimed_at_the_codeword(
    scheme, settings, reads, writes, rank, is_blank
):
    def outcome(masked):
        code, rng = build(scheme, **settings, masked=masked), np.random.default_rng(3)
        data = bytes(code.data_bytes) if is_blank else rng.bytes(code.data_bytes)
        return code.decode(attacked(code, code.encode(data), reads, writes, rank, rng)) == data

    assert outcome(masked=True)
    with pytest.raises(DecodeError):
        outcome(masked=False)


def test_rows_withstand_the_loss_or_change_of_any_unmixed_packet():
    code = build("sparse-graph", generation_size=64, payload_symbols=63, error_rank=2)
    data = np.random.default_rng(0).bytes(code.data_bytes)
    packets = code.encode(data)
    for index in range(64):
        assert code.decode(np.delete(packets, index, axis=0)) == data
        changed = packets.copy()
        changed[index, 2 * index - 1] ^= 1
        assert code.decode(changed) == data


STORED = (Path(__file__).parent / "stored" / "packets-1.jsonl").read_text().splitlines()


@pytest.mark.parametrize("line", STORED, ids=range(len(STORED)))
def test_packets_stored_by_version_1_decode_with_the_same_call(line):
    stored = json.loads(line)
    code = make_code(**stored["settings"], key=b"stored")
    symbols = np.frombuffer(base64.b64decode(stored["packets"]), f"<u{code.field.dtype.itemsize}")
    packets = symbols.reshape(code.generation_size, -1)
    channel = MultiplicativeChannel(code.field, code.error_rank // 2)
    data = hashlib.shake_128(b"data").digest(code.data_bytes)
    assert code.decode(packets, 7) == data
    assert code.decode(channel.transmit(packets, np.random.default_rng(0)), 7) == data


def test_reading_unmasked_rows_lets_no_other_bytes_in():
    code, rng = build("sparse-graph", **TALL), np.random.default_rng(1)
    unmasked = build("sparse-graph", **TALL, masked=False)
    first, second = (unmasked.encode(rng.bytes(code.data_bytes), number) for number in (0, 1))
    # The sum of two payloads satisfies every check and has zero rows: only its digest is wrong.
    blend = first.copy()
    blend[:, 32:] ^= second[:, 32:]
    downgraded = code.encode(rng.bytes(code.data_bytes))
    downgraded[-code.trap_size :, 32:] = 0
    downgraded[: -code.trap_size, 32] ^= 1
    for packets in (blend, second, downgraded):
        with pytest.raises(DecodeError):
            code.decode(packets, 0)
    with pytest.raises(DecodeError):
        build("sparse-graph", **TALL, masked=True).decode(first, 0)


def test_masks_follow_the_documented_derivation():
    def stream(scheme, settings, shape, *path):
        sizes = settings["generation_size"], settings["payload_symbols"]
        parts = [str(part).encode() for part in ("ncemu/1", "secret", scheme, 256, *sizes, *path)]
        framed = b"".join(len(part).to_bytes(4) + part for part in parts)
        values = hashlib.shake_256(framed).digest(shape[0] * shape[1])
        return galois.GF(256)(np.frombuffer(values, np.uint8).reshape(shape))

    def payloads(scheme, settings):
        codes = [build(scheme, **settings, masked=masked) for masked in (True, False)]
        packets = [code.encode(b"\x01" * code.data_bytes, 7) for code in codes]
        return [galois.GF(256)(own[:, len(own) :]) for own in packets]

    masked, bare = payloads("trapping", WIDE)
    assert ((masked - bare)[15:, :41] == stream("trapping", WIDE, (5, 41), "mask", 7)).all()

    masked, bare = payloads("sparse-graph", WIDE)
    shifts = (masked - bare)[:, :41].T
    parity = shifts[shifts.view(np.ndarray).any(axis=1)]
    assert (parity == stream("sparse-graph", WIDE, (12, 20), "mask", 7)).all()

    masked, _ = payloads("sparse-graph", TALL)
    basis = stream("sparse-graph", TALL, (7, 25), "trap", "rows")
    fresh = stream("sparse-graph", TALL, (7, 20), "trap", "mask", 7)
    assert (masked[25:] == basis @ masked[:25] + fresh).all()


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping"])
@pytest.mark.parametrize(
    ("trap", "injected", "lost", "words"),
    [(4, 16, 0, "is at least 4,"), (20, 16, 0, "is 16,"), (4, 0, 5, "is 5,")],
)
def test_a_failure_claims_no_more_than_the_trap_saw(scheme, trap, injected, lost, words):
    code = build(scheme, generation_size=32, payload_symbols=64, error_rank=2, trap_size=trap)
    channel = MultiplicativeChannel(code.field, injected, -lost)
    with pytest.raises(DecodeError, match=words):
        code.decode(channel.transmit(code.encode(bytes(code.data_bytes)), np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("scheme", "size", "symbols", "options", "checksum"),
    [
        ("sparse-graph", 8, 400, {"graph": "ensemble"}, 4270979099),
        ("gabidulin", 12, 1417, {}, 453202967),
    ],
)
def test_long_packets_keep_the_graph_and_the_blocks_of_the_last_release(
    scheme, size, symbols, options, checksum
):
    code = make_code(
        scheme,
        generation_size=size,
        payload_symbols=symbols,
        error_rank=2,
        key=b"stored",
        **options,
    )
    assert zlib.crc32(code.encode(bytes(code.data_bytes)).tobytes()) == checksum
