import tracemalloc

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import Code, DecodeError, Field, Recoder, make_code
from codec.channel import MultiplicativeChannel

SIZES = {"generation_size": 12, "payload_symbols": 40, "error_rank": 3, "key": b"secret"}


class Checksummed(Code):
    """A user's scheme that judges packets one by one, by a check that mixing would break."""

    scheme = "checksummed"
    message_symbols = 12 * 39

    def encode_symbols(self, message, generation):
        rows = message.reshape(12, 39)
        return np.column_stack([rows, rows.sum(axis=1, dtype=np.uint8)])

    def decode_symbols(self, received, generation):
        good = received[received[:, 12:-1].sum(axis=1, dtype=np.uint8) == received[:, -1]]
        if self.field.rank(good[:, :12]) < 12:
            raise DecodeError("too few packets")
        return self.field.row_reduce(good)[:12, 12:-1]


def sent(code, rng, generation=0):
    data = rng.bytes(code.data_bytes)
    return data, code.encode(data, generation)


def outcome(decode, *arguments):
    try:
        return decode(*arguments)
    except DecodeError:
        return None


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("sparse-graph", {}),
        ("sparse-graph", {"orientation": "rows"}),
        ("trapping", {"field": 16}),
        ("gabidulin", {}),
        ("plain", {"field": 2}),
        ("plain", {"field": 257}),
    ],
)
def test_a_decoder_agrees_with_decode_and_galois_after_every_packet(scheme, options):
    code, rng = make_code(scheme, **SIZES, **options), np.random.default_rng(0)
    data, packets = sent(code, rng, 9)
    received = MultiplicativeChannel(code.field, code.error_rank, 6).transmit(packets, rng)
    received[3], received[5] = received[1], 0
    decoder, oracle = code.decoder(generation=9), galois.GF(code.field.order)(received)
    for count, packet in enumerate(received, 1):
        before, rank = decoder.rank, np.linalg.matrix_rank(oracle[:count])
        assert decoder.add(packet) is bool(rank > before)
        assert decoder.rank == rank
        assert outcome(decoder.data) == outcome(code.decode, received[:count], 9)
    assert decoder.data() == data


def test_a_users_scheme_gets_the_packets_as_they_came():
    code, rng = Checksummed(**SIZES, field=Field(256)), np.random.default_rng(0)
    data, packets = sent(code, rng)
    decoder, junk = code.decoder(), packets[0].copy()
    junk[20] ^= 1
    assert all(decoder.add(packet) for packet in (junk, *packets))
    assert decoder.data() == data
    assert (code.least_rank, code.syndromes(packets, 0)) == (9, None)


@given(junk=st.integers(2, 8), seed=st.integers(0, 2**32))
def test_packets_beyond_a_full_set_of_headers_cancel_errors_through_a_relay(junk, seed):
    code = make_code("sparse-graph", **{**SIZES, "error_rank": 1}, trap_size=11)
    rng = np.random.default_rng(seed)
    data, packets = sent(code, rng)
    keyless = make_code("plain", generation_size=12, payload_symbols=40)
    relay, sink = Recoder(keyless, rng), code.decoder()
    for packet in MultiplicativeChannel(code.field, junk, junk).transmit(packets, rng):
        assert relay.add(packet)
    while sink.rank < 12:
        sink.add(relay.packet())
    assert outcome(sink.data) is None
    while sink.rank < 12 + junk:
        sink.add(relay.packet())
    assert sink.data() == data


def test_later_junk_and_a_reused_buffer_take_nothing_away():
    rng = np.random.default_rng(0)
    for scheme in ("plain", "trapping"):
        code = make_code(scheme, **SIZES)
        data, packets = sent(code, rng)
        decoder, relay, buffer = code.decoder(), Recoder(code, rng), code.field.zeros(52)
        for packet in packets:
            buffer[:] = packet
            decoder.add(buffer)
            relay.add(buffer)
        assert decoder.data() == data
        kept = [decoder.add(packet) for packet in code.field.random(rng, 20, 52)]
        assert kept == [scheme != "plain"] * 20
        assert decoder.data() == code.decode([relay.packet() for _ in range(16)]) == data


def test_a_flood_of_junk_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr("codec.packets.SPARE_SYMBOLS", 20 * 4012)
    code = make_code("trapping", **{**SIZES, "payload_symbols": 4000})
    rng = np.random.default_rng(0)
    tracemalloc.start()
    holders = code.decoder(), Recoder(code, rng)
    for _ in range(300):
        for holder in holders:
            holder.add(code.field.random(rng, 4012))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [holder.rank for holder in holders] == [12 + 20] * 2
    assert peak < 300 * 4012


def test_a_recoder_is_uniform_on_what_it_holds_and_gives_zeros_when_empty():
    code = make_code("plain", generation_size=4, payload_symbols=40, field=2)
    relay = Recoder(code, np.random.default_rng(0))
    assert relay.packet().tolist() == [0] * 44
    for packet in code.encode(bytes(4))[:3]:
        relay.add(packet)
    counts = np.unique([relay.packet() for _ in range(700)], axis=0, return_counts=True)[1]
    assert len(counts) == 7
    assert ((counts - 100) ** 2 / 100).sum() < 22.5  # chi-square, 6 degrees of freedom, p = 0.001


MALFORMED = [
    *([1] * 51, [1] * 53, [], None, 7, "text", b"\x01" * 51, {}),
    *([16] * 52, [-1] * 52, [2**70] * 52, [0.5] * 52, [None] * 52, b"\xff" * 52),
    *([[1] * 52], [[1], [1, 2]], galois.GF2.Ones(52)),
]


@pytest.mark.parametrize("bad", MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_packet_is_a_lost_one(bad):
    code, rng = make_code("sparse-graph", **SIZES, field=16), np.random.default_rng(0)
    data, packets = sent(code, rng)
    assert code.decode([bad, *packets[1:]]) == data
    decoder = code.decoder()
    assert not decoder.add(bad)
    assert not Recoder(code, rng).add(bad)
    for attempt in (decoder.data, lambda: code.decode([bad, *packets[4:]])):
        with pytest.raises(DecodeError, match="malformed packets, taken as lost: 1"):
            attempt()
    with pytest.raises(DecodeError, match="rows of 52 symbols"):
        code.decode([bad])


def test_packets_come_in_any_container():
    code = make_code("sparse-graph", **SIZES, field=16)
    data, packets = sent(code, np.random.default_rng(0))
    damaged = packets.copy()
    damaged[2, 30] = 200
    for received in (
        damaged,
        packets.tolist(),
        memoryview(packets),
        galois.GF(16)(packets),
        map(bytes, packets),
        [bytearray(packet) for packet in packets],
    ):
        assert code.decode(received) == data
