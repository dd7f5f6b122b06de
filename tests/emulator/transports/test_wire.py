import hashlib
import shutil
import struct
import subprocess
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emulator
from codec import Field, make_code
from codec.code import Protection
from emulator.network.packet import Message
from emulator.planning.codes import CodeSpec
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.results.tally import Report
from emulator.scenario.keys import shared_secret, sized_key, transfer_key
from emulator.transports.packets import PacketFormat
from emulator.transports.session.control import End, Hello, Signer, Start, read_control
from emulator.transports.wire import Kind, WireError, frame, parse, split_position

TRANSFER, SYMBOLS = bytes(range(1, 9)), [1, 0, 7, 2, 5]


def layout_for(order, header, payload):
    return PacketFormat(CodeSpec("plain", order, header, payload, 0, ()))


def stored(text):
    data = bytes.fromhex(text)
    return data + zlib.crc32(data).to_bytes(4)


def fields(message):
    data = message.data.tolist() if isinstance(message.data, np.ndarray) else message.data
    return message._link, message.generation, message._stamp, data


def test_a_record_of_version_1_still_reads():
    record = stored(
        "4e43 01 01 00000032 0102030405060708"  # magic, version, kind, length, transfer
        "0009 00000102 0000000000000005 0001 0003"  # link, sequence, generation, attempt, slot
        "00000008 0002 00000003"  # q, ℓ, m
        "23aa"  # 001 000 111 010 101, and a zero bit
    )
    sequence, message = layout_for(8, 2, 3).read(*parse(record))
    burst = Burst(Attempt(5, 1, Protection(0)), 0)
    assert (sequence, *fields(message)) == (258, 9, 5, (burst, 3, 0), SYMBOLS)


@pytest.mark.parametrize(("length", "symbols"), [("44", "23aa"), ("42", "")])
def test_a_record_of_version_2_still_reads_even_for_an_empty_slot(length, symbols):
    record = stored(
        f"4e43 02 01 000000{length} 0102030405060708"
        "0001 00000002 0003 0004 0000000000000102"  # s, v, first round, rounds, position
        f"0009 00000007 0000000000000005 0000 0003 00000008 0002 00000003 {symbols}"
    )
    sequence, message = layout_for(8, 2, 3).read(*parse(record))
    burst = Burst(Attempt(5, 0, Protection(1, 2)), rounds=4, first=3, position=258)
    assert (sequence, *fields(message)) == (7, 9, 5, (burst, 3, 0), SYMBOLS if symbols else None)
    expected = hashlib.blake2b(b"1 2", key=b"key", digest_size=32, person=b"ncemu/2 sizes")
    assert sized_key(b"key", 1, 2) == expected.digest()


def test_records_of_version_3_byte_by_byte():
    burst = Burst(Attempt(5, 1, Protection(1, 2), b"the seal"), 4, 3, 258, 2)
    coded = Message("", np.array(SYMBOLS, np.uint8), 5, 9, (burst, 6, 0.5))
    assert layout_for(8, 2, 3).record(TRANSFER, 7, coded) == stored(
        "4e43 03 01 00000065 0102030405060708"
        "00000009 00000007 06 0000000000000005"  # link, sequence, flags, generation
        "0001 00000006 0001 00000002 746865207365616c"  # attempt, slot, s, v, seal
        "00000003 00000004 0000000000000102 0000000000000002"  # first, rounds, position, oldest
        "3fe0000000000000 00000008 0002 00000003 23aa"  # the time, q, ℓ, m, and the symbols
    )
    assert layout_for(8, 2, 3).record(TRANSFER, 7, Message("", b"hi", 5, 9)) == stored(
        "4e43 03 01 00000027 0102030405060708 00000009 00000007 01 0000000000000005 6869"
    )


def test_a_verdict_of_version_1_still_reads():
    report = '{"sink":1,"generation":2,"attempt":0,"decoded":true,"fingerprint":7,"error_rank":3,'
    text = '{"type":"verdict","report":' + report + '"injected_rank":4,"reason":""}}'
    (record,) = parse(frame(Kind.CONTROL, TRANSFER, bytes(16) + text.encode()))
    assert read_control(record).report == Report(1, 2, 0, True, 7, 3, 4)


def test_the_trap_follows_the_documented_derivation(monkeypatch):
    monkeypatch.setenv("NCEMU_KEY", " correct horse\n")
    key = transfer_key(shared_secret(emulator.load_scenario("butterfly-jammed")), TRANSFER)
    secret = hashlib.sha256(b"correct horse").digest()
    assert (
        key
        == hashlib.blake2b(TRANSFER, key=secret, digest_size=32, person=b"ncemu/1 code").digest()
    )

    def stream(rows, *path):
        parts = [b"ncemu/1", key, b"trapping", b"256", b"4", b"20", b"trap", *path]
        framed = b"".join(len(part).to_bytes(4) + part for part in parts)
        return np.frombuffer(hashlib.shake_256(framed).digest(3 * rows), np.uint8).reshape(rows, 3)

    code = make_code("trapping", generation_size=4, payload_symbols=20, error_rank=1, key=key)
    packets = code.encode(bytes(range(code.data_bytes)), generation=7)
    trap = np.vstack([stream(4, b"header", b"7"), stream(17, b"body")])
    assert (packets[:, -3:] == Field(256).matmul(packets[:, :-3], trap)).all()


# These pin how a key becomes a code. Changing one means a new format version.
@pytest.mark.parametrize(
    ("scheme", "options", "golden"),
    [
        ("plain", {}, "52eb9a12e7e495ed"),
        ("trapping", {}, "4ceeed3ec64c068b"),
        ("gabidulin", {}, "c6aebdc7fee0267b"),
        ("gabidulin", {"field": 2}, "c2c4e9b6e1b9d8f5"),
        ("sparse-graph", {}, "0c81f95630b3e637"),
        ("sparse-graph", {"field": 2}, "cb4ea474acd81436"),
        ("sparse-graph", {"field": 16}, "6b928aefff9748a0"),
        ("sparse-graph", {"field": 257}, "e7942bedbfe30134"),
        ("sparse-graph", {"graph": "ensemble"}, "5fe4c83dfe6449ae"),
        ("sparse-graph", {"orientation": "rows", "masked": False}, "141eec81de7d7793"),
        ("sparse-graph", {"decoder": "message-passing"}, "596aac8a9b860a01"),
    ],
)
def test_golden_codewords(scheme, options, golden):
    code = make_code(
        scheme, generation_size=16, payload_symbols=96, error_rank=3, key=b"golden", **options
    )
    packets = code.encode(hashlib.shake_128(b"data").digest(code.data_bytes), generation=7)
    assert hashlib.sha256(packets.astype(">u4").tobytes()).hexdigest()[:16] == golden


@st.composite
def packets(draw):
    order = draw(st.sampled_from([2, 3, 8, 16, 256, 257, 65536, 2**20]))
    layout = layout_for(order, draw(st.integers(1, 9)), draw(st.integers(1, 30)))
    symbols = st.lists(st.integers(0, order - 1), max_size=40).map(
        lambda values: np.array(values, np.min_scalar_type(order - 1))
    )
    generation, link, number, slot = (
        draw(st.integers(0, 2**bits - 2)) for bits in (64, 32, 16, 32)
    )
    stamp = Burst(Attempt(generation, number, Protection(3)), 1 + slot), slot, 1.25
    data = draw(symbols | st.binary(max_size=40))
    return layout, Message("", data, generation, link, draw(st.sampled_from([None, stamp])))


@given(case=packets(), copies=st.integers(1, 3))
def test_packets_survive_the_wire(case, copies):
    layout, message = case
    records = parse(layout.record(TRANSFER, 2**32 - 1, message) * copies)
    sequence, read = layout.read(records[-1])
    assert (len(records), sequence, fields(read)) == (copies, 2**32 - 1, fields(message))


@given(case=packets(), data=st.data())
def test_a_cut_or_changed_record_is_rejected(case, data):
    layout, message = case
    record = bytearray(layout.record(TRANSFER, 0, message))
    place = data.draw(st.integers(0, len(record) - 1))
    with pytest.raises(WireError):
        parse(bytes(record[:place]))
    record[place] ^= data.draw(st.integers(1, 255))
    with pytest.raises(WireError):
        parse(bytes(record))


def test_a_symbol_outside_the_field_and_another_codes_packet_are_rejected():
    record = layout_for(3, 1, 3).record(
        TRANSFER, 0, Message("", np.array([0, 3, 1, 2], np.uint8), 0, 0)
    )
    for layout in (layout_for(3, 1, 3), layout_for(4, 1, 3), layout_for(3, 2, 2)):
        with pytest.raises(WireError):
            layout.read(*parse(record))


def test_control_messages_are_authentic_only_for_their_key_run_and_transfer():
    message = End(token="t", delivered=True, wrong=[0], error=None)
    (record,) = parse(Signer(b"key", "run").write(TRANSFER, message))
    assert (read_control(record), Signer(b"key", "run").is_authentic(record)) == (message, True)
    assert not Signer(b"other", "run").is_authentic(record)
    assert not Signer(b"key", "other").is_authentic(record)
    assert not Signer(b"key", "run").is_authentic(record._replace(transfer=bytes(8)))
    assert not Signer(None, "run").is_authentic(
        parse(Signer(None, "run").write(TRANSFER, message))[0]
    )


@pytest.mark.slow
def test_fuzzing_the_parsers_raises_nothing_but_wire_errors():
    rng, layout, signer = np.random.default_rng(0), layout_for(5, 3, 9), Signer(b"key", "run")
    stamp = Burst(Attempt(3, 4, Protection(1, 2)), 6), 5, 0.5
    controls = [Hello(node=1, nonce="0" * 16), Start(nonces=["a"], elapsed=1.5)]
    seeds = [(Kind.CONTROL, parse(signer.write(TRANSFER, own))[0].body) for own in controls]
    seeds += [
        (Kind.PACKET, bytes(8) + layout.write(Message("", np.ones(12, np.uint8), 3, 1, stamp))),
        (Kind.PROBE, bytes(8)),
    ]
    readers = {
        Kind.PACKET: layout.read,
        Kind.CONTROL: read_control,
        Kind.PROBE: split_position,
    }

    def mutated(data):
        start = rng.integers(len(data) + 1)
        return data[:start] + rng.bytes(rng.integers(3)) + data[start + rng.integers(3) :]

    accepted = 0
    for index in range(200_000):
        kind, body = seeds[index % 4]
        # Half are framed after the change, so that they pass the checksum and reach the bodies.
        message = (
            frame(kind, TRANSFER, mutated(body))
            if index % 8 < 4
            else mutated(frame(kind, TRANSFER, body))
        )
        with suppress(WireError):
            accepted += len([readers[record.kind](record) for record in parse(message)])
    assert 10_000 < accepted < 100_000


def read_capture(path):
    data, start, entries = Path(path).read_bytes(), 24, []
    while start < len(data):
        seconds, nanoseconds, length, _ = struct.unpack_from("<IIII", data, start)
        entries.append((seconds + nanoseconds / 1e9, data[start + 16 : start + 16 + length]))
        start += 16 + length
    return entries


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"settings": {"transport.kind": "mqtt"}},
        pytest.param({"processes": True}, marks=pytest.mark.slow),
    ],
)
def test_a_capture_holds_every_packet_under_its_link(options):
    scenario = {
        "topology": {"edges": [["s", "a"], ["s", "a"], ["a", "t"]]},
        "payload": {"size": 1000},
    }
    result = emulator.run(scenario, capture="run.pcap", **options)
    entries = read_capture("run.pcap")
    assert [time for time, _ in entries] == sorted(time for time, _ in entries)
    links = Counter(
        layout_for(256, 32, 1400).read(*parse(data[28:]))[1]._link for _, data in entries
    )
    assert links == dict.fromkeys(range(3), result.packet_hops // 3)
    if shutil.which("tshark") is None:
        pytest.skip("tshark is not installed")
    fields = [
        word
        for name in ("ip.src", "ip.dst", "udp.srcport", "ip.checksum.status")
        for word in ("-e", name)
    ]
    command = [
        "tshark",
        "-n",
        "-r",
        "run.pcap",
        "-d",
        "udp.port==9,data",  # or it takes some random payloads for other protocols
        "-o",
        "ip.check_checksum:TRUE",
        "-Y",
        "!_ws.malformed",
        "-T",
        "fields",
        *fields,
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    expected = [
        "198.18.0.1 198.18.0.2 10000 1",
        "198.18.0.1 198.18.0.2 10001 1",
        "198.18.0.2 198.18.0.3 10002 1",
    ]
    assert Counter(line.replace("\t", " ") for line in lines) == dict.fromkeys(
        expected, result.packet_hops // 3
    )
