"""A filter's keys on their way from the source, and the packets that wait for them."""

import hmac
import struct
from dataclasses import dataclass, field

from codec.field import Symbols
from emulator.network.filter import Filter
from emulator.network.packet import Train
from emulator.planning.plan import Plan
from emulator.transports.mqtt.control import LONGEST_CONTROL, TAG_BYTES, Signer
from emulator.transports.wire import OVERHEAD, Kind, Record, SymbolFormat, WireError, frame

_PART = struct.Struct(">QI")  # generation, number of the part
_PERSON = b"ncemu/2 keys"
PART_BYTES = LONGEST_CONTROL - OVERHEAD - TAG_BYTES - _PART.size
MAX_WAITING_BYTES, _TRAIN_BYTES = 1 << 26, 1024
MOST_ASKED = 16
# How much later than their delay keys may be, before they count as lost.
_LATE_SECONDS = 0.5


def _layout(plan: Plan) -> SymbolFormat:
    return SymbolFormat(plan.code.field, plan.code.generation_size * plan.filter_symbols)


def key_records(
    plan: Plan, signer: Signer, transfer: bytes, generation: int, keys: Symbols
) -> list[bytes]:
    """In parts that any usable broker passes, each with its own tag."""
    data, records = _layout(plan).pack(keys.ravel()), []
    for number, start in enumerate(range(0, len(data), PART_BYTES)):
        body = _PART.pack(generation, number) + data[start : start + PART_BYTES]
        records.append(frame(Kind.KEYS, transfer, signer.tag(transfer, body, _PERSON) + body, 2))
    return records


@dataclass
class _Waiting:
    since: float
    trains: list[Train] = field(default_factory=list)
    size: int = 0


class Checkpoint:
    """Lets trains through a filter once their keys are here. `refused` counts slots pushed out."""

    def __init__(self, plan: Plan, name: str, screen: Filter, signer: Signer, limit: int) -> None:
        self._filter, self._signer, self._limit = screen, signer, limit
        self._layout, self._rows = _layout(plan), plan.code.generation_size
        self._delay, self._timeout = plan.key_delays[name], plan.scenario.transport.timeout
        self._parts: dict[int, dict[int, bytes]] = {}
        self._waiting: dict[int, _Waiting] = {}
        self._size = self.refused = 0

    def admit(self, train: Train, now: float) -> list[Train]:
        """The train without its junk, or nothing if it must wait."""
        generation = train.burst.attempt.generation
        if self._filter.knows(generation):
            return [self._filter.screen(train)]
        waiting = self._waiting.setdefault(generation, _Waiting(now))
        waiting.trains.append(train)
        waiting.size += (size := train.symbols.nbytes + _TRAIN_BYTES)
        self._size += size
        while self._size > MAX_WAITING_BYTES:
            self._drop(next(iter(self._waiting)))
        return []

    def learn(self, record: Record, now: float) -> list[Train]:
        """Take a part of a generation's keys. The last one frees the trains that waited."""
        tag, body = record.body[:TAG_BYTES], record.body[TAG_BYTES:]
        if not hmac.compare_digest(tag, self._signer.tag(record.transfer, body, _PERSON)):
            raise WireError("not authentic")
        generation, number = _PART.unpack_from(body)
        parts = self._parts.setdefault(generation, {})
        parts[number] = body[_PART.size :]
        if len(parts) * PART_BYTES < self._layout.size:
            if len(self._parts) > self._limit:
                del self._parts[next(iter(self._parts))]
            return []
        data = b"".join(part for _, part in sorted(self._parts.pop(generation).items()))
        self._filter.learn(generation, self._layout.unpack(data).reshape(self._rows, -1), now)
        return [self._filter.screen(train) for train in self._free(generation)]

    def overdue(self, now: float) -> list[int]:
        """The generations whose keys to ask for again. Those of a forged number never come."""
        ages = {own: now - waiting.since - self._delay for own, waiting in self._waiting.items()}
        for generation in [own for own, age in ages.items() if age > self._timeout]:
            self._drop(generation)
        late = [own for own in self._waiting if ages[own] > _LATE_SECONDS]
        return sorted(late, key=lambda own: -self._waiting[own].size)[:MOST_ASKED]

    def _free(self, generation: int) -> list[Train]:
        waiting = self._waiting.pop(generation, _Waiting(0))
        self._size -= waiting.size
        return waiting.trains

    def _drop(self, generation: int) -> None:
        self.refused += sum(len(train.places) for train in self._free(generation))
