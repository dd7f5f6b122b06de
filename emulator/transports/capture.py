"""A capture is a pcap file. Each packet is in a made-up datagram whose addresses name its link."""

import heapq
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import BinaryIO

from emulator.errors import ScenarioError
from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.protocols.transfer import Watcher
from emulator.results.files import replacing
from emulator.transports.packets import PacketFormat
from emulator.transports.wire import MODULUS
from topologies.building.network import numbered

FIRST_ADDRESS = IPv4Address("198.18.0.1")  # the block that RFC 2544 reserves for test networks
FIRST_PORT, DISCARD_PORT = 10_000, 9
_PORTS, _MOST_BYTES = 55_000, 65_000
# Nanosecond timestamps, version 2.4, and link type 101: raw IP.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65_535, 101)
_ENTRY = struct.Struct("<IIII")


def _datagram(tail: int, head: int, link: int, payload: bytes) -> bytes:
    addresses = (FIRST_ADDRESS + tail).packed + (FIRST_ADDRESS + head).packed
    start = struct.pack(">BBHIBB", 0x45, 0, 28 + len(payload), 0, 64, 17)
    checksum = -int.from_bytes(start + addresses) % 0xFFFF
    udp = struct.pack(">HHHH", FIRST_PORT + link % _PORTS, DISCARD_PORT, 8 + len(payload), 0)
    return start + checksum.to_bytes(2) + addresses + udp + payload


@contextmanager
def capturing(plan: Plan, path: Path) -> Iterator[Watcher]:
    """Yield a watcher that records each packet on arrival. The file appears after the block."""
    network, packets = plan.wiring.network, PacketFormat(plan.code)
    number = numbered(network)[1]
    sequence: Counter[int] = Counter()
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(_FILE_HEADER)
        latest = 0.0

        def write(transfer: bytes, time: float, message: Message) -> None:
            nonlocal latest
            latest = max(latest, time)  # the clocks of the nodes in one process differ a little
            stamp = divmod(round(latest * 1e9), 10**9)
            if stamp[0] >> 32:
                cause = "the virtual clock passed 2^32 s, where pcap times end"
                raise ScenarioError("--capture", cause)
            index, link = message._link, network.links[message._link]
            record = packets.record(transfer, sequence[index] % MODULUS, message)
            sequence[index] += 1
            data = _datagram(number[link.tail], number[link.head], index, record[:_MOST_BYTES])
            file.write(_ENTRY.pack(*stamp, len(data), len(data)) + data)

        yield lambda transfer, codewords: partial(write, transfer)


def _entries(file: BinaryIO) -> Iterator[tuple[int, int, bytes]]:
    file.seek(len(_FILE_HEADER))
    while head := file.read(_ENTRY.size):
        seconds, nanoseconds, length, _ = _ENTRY.unpack(head)
        yield seconds, nanoseconds, head + file.read(length)


def merge_captures(parts: Sequence[Path], path: Path) -> None:
    with replacing(path) as draft, ExitStack() as stack:
        merged = stack.enter_context(draft.open("wb"))
        merged.write(_FILE_HEADER)
        files = [stack.enter_context(part.open("rb")) for part in parts]
        merged.writelines(entry for _, _, entry in heapq.merge(*map(_entries, files)))
