"""An attempt at a generation is computed node by node, in topological order."""

import math
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from codec import Code
from codec.field import Symbols
from codec.field.backend import Indices
from emulator.coding.encoder import Encoder
from emulator.coding.filter import KeyDealer, NullKeyCheck, secret_matrix
from emulator.coding.relays import MemorylessRelay, Relay, checked_emit, new_relay, recodes
from emulator.coding.slots import Slot
from emulator.planning.model import kernels
from emulator.planning.model.layout import Mask, Ports, Times, layout_of
from emulator.planning.model.links import Batch, ModelLinks
from emulator.planning.plan import MulticastPlan
from emulator.randomness import derive_word
from emulator.scenario.keys import filter_secret, seed_secret

# The coefficients of so many slots are drawn at once, which bounds the memory for them.
_BLOCK = 1024
# Rounding must not decide whether a packet of the same instant has come.
_ROUNDING = 1e-10


class Arrivals(NamedTuple):
    """A sink has received these packets in these rounds, and its last round ended at `time`."""

    packets: Symbols
    rounds: Indices
    time: float


class SynchronousModel:
    """The model holds a plan's network and its random state, from one attempt to the next."""

    def __init__(self, plan: MulticastPlan, code: Code, seed: int) -> None:
        self.plan, self.code, self.seed = plan, code, seed
        self.layout = layout_of(plan.wiring)
        self.links = ModelLinks(plan.wiring, self.layout, code, seed)
        self.coding = plan.source_coding(code.field, seed)
        nodes, secret = plan.wiring.network.nodes, seed_secret(seed)
        self.node_seeds = np.array([derive_word(seed, "node", name) for name in nodes], np.uint64)
        self.contexts = {}
        if not recodes(plan.relay):
            self.contexts = {name: plan.relay_context(name, code, seed) for name in nodes}
        matrices = {
            name: secret_matrix(code, plan.filter_symbols, filter_secret(secret, name), b"")
            for name in plan.wiring.filters
        }
        self.dealer = KeyDealer(code, matrices) if matrices else None
        self.checks = {name: NullKeyCheck(code, matrices[name]) for name in plan.wiring.filtering}


class ModelAttempt:
    """An attempt holds the time, the presence and the symbols of every slot of every link.

    A node sends a round once that round has ended on all its incoming links. On the network, a
    node learns this from later packets or from a timer. Here a lost packet keeps its time.
    """

    def __init__(self, model: SynchronousModel, generation: int, codeword: Symbols) -> None:
        self._model, self._generation = model, generation
        self._encoder, self._encoded = Encoder(model.coding, codeword), 0
        self._keys = model.dealer.deal(codeword) if model.dealer else {}
        self._relays: dict[str, tuple[Relay, list[tuple[float, int, Slot, Symbols]]]] = {}
        self._first = self._end = 0
        self._start = math.nan
        columns = len(model.layout.columns)
        self._times: Times = np.empty((0, columns))
        self._filled: Mask = np.empty((0, columns), bool)
        self._symbols = model.code.field.zeros(0, columns, model.code.packet_symbols)

    def run(self, rounds: int, now: float) -> list[Arrivals]:
        """Send so many rounds from the time `now` on, and return what each sink then holds.

        A pilot run, which has yet to find the length of an attempt, calls this again for more.
        """
        model, sinks = self._model, dict.fromkeys(self._model.plan.wiring.network.sinks)
        self._start = self._start if self._end else now
        self._first, self._end = self._end, self._end + rounds
        self._times, self._filled, self._symbols = map(
            self._lengthened, (self._times, self._filled, self._symbols)
        )
        self._transmit(self._from_source(now), model.layout.ports[0])
        for number, ports in enumerate(model.layout.ports[1:], start=1):
            if ports.name in model.checks:
                self._filter(ports)
            times = self._times.take(ports.reads, 1).ravel()
            places = self._filled.take(ports.reads, 1).ravel().nonzero()[0]
            in_round, column = np.divmod(places, len(ports.reads))
            held = self._symbols[in_round, ports.reads[column]]
            if ports.name in sinks:
                sinks[ports.name] = Arrivals(held, in_round, float(times.max()))
            if ports.writes.start < ports.writes.stop:
                self._transmit(self._relay(number, ports, times, places, held), ports)
        return [arrivals for arrivals in sinks.values() if arrivals is not None]

    def arrivals(self) -> Iterator[tuple[float, Slot, Symbols]]:
        """Yield every packet that a node has accepted, with its time and slot, for a capture."""
        places = np.flatnonzero(self._filled)
        packets = self._symbols.reshape(self._filled.size, -1)[places]
        slots = self._model.layout.slots(slice(None), places)
        return zip(self._times.ravel()[places].tolist(), slots, packets, strict=True)

    def _lengthened(self, array: np.ndarray) -> np.ndarray:
        longer = np.empty((self._end, *array.shape[1:]), array.dtype)
        longer[: len(array)] = array
        return longer

    def _places(self, ports: Ports) -> Indices:
        count = ports.writes.stop - ports.writes.start
        return np.arange(self._first * count, self._end * count, dtype=np.int64)

    def _open(self, ports: Ports, places: Indices) -> Mask:
        is_open = np.empty(len(places), bool)
        kernels.find_open(is_open, places, self._model.layout.columns[ports.writes])
        return is_open

    def _from_source(self, now: float) -> Batch:
        plan, layout = self._model.plan, self._model.layout
        ports = layout.ports[0]
        places = self._places(ports)
        if (timetable := plan.timetable.rows) is None:
            filled = self._open(ports, places)
            numbers = filled.cumsum() + (self._encoded - 1)
            self._encoded = int(numbers[-1]) + 1
        else:
            slots = layout.slots(ports.writes, places)
            numbers = np.array([timetable.get(slot, -1) for slot in slots])
            filled = numbers >= 0
        times = now + (places // ports.writes.stop - self._first) * plan.wiring.step_seconds
        return Batch(places, times, filled, self._encoder.packets(numbers))

    def _transmit(self, batch: Batch, ports: Ports) -> None:
        self._model.links.transmit(batch, ports, self._generation)
        rounds, where = self._end - self._first, np.s_[self._first :, ports.writes]
        self._times[where] = batch.times.reshape(rounds, -1)
        self._filled[where] = batch.filled.reshape(rounds, -1)
        self._symbols[where] = batch.symbols.reshape(rounds, -1, self._symbols.shape[2])

    def _filter(self, ports: Ports) -> None:
        """Drop the polluted packets, and hold the others until the keys have come."""
        model, where = self._model, np.s_[self._first :, ports.reads]
        packets, filled = self._symbols[where], self._filled[where]
        check, keys = model.checks[ports.name], self._keys[ports.name]
        filled[filled] = ~check.are_polluted(keys, packets[filled])
        self._filled[where] = filled
        keys_come = self._start + model.plan.key_delays[ports.name]
        self._times[where] = np.maximum(self._times[where], keys_come)

    def _relay(
        self, number: int, ports: Ports, times: Times, held_places: Indices, held: Symbols
    ) -> Batch:
        model, places, inputs = self._model, self._places(ports), len(ports.reads)
        plan, field, ready = model.plan, model.code.field, np.empty(len(places))
        kernels.departures(ready, times[self._first * inputs :], inputs, plan.relay_wait)
        arrived = times[held_places]
        if not recodes(plan.relay):
            batch = Batch(places, ready, self._open(ports, places), field.zeros(0))
            return self._packet_by_packet(ports, batch, arrived, held_places, held)
        filled, parts = np.empty(len(places), bool), []
        for start in range(0, len(places), _BLOCK):
            block = slice(start, start + _BLOCK)
            coefficients = np.empty((min(_BLOCK, len(places) - start), len(held)), field.dtype)
            kernels.draw_coefficients(
                coefficients,
                filled[block],
                model.node_seeds[number:],
                plan.least_coefficient,
                field.order,
                arrived,
                held_places,
                inputs * (plan.relay is MemorylessRelay),
                ready[block],
                places[block],
                model.layout.columns[ports.writes],
            )
            parts.append(field._backend.matmul(coefficients, held))
        return Batch(places, ready, filled, parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _packet_by_packet(
        self, ports: Ports, batch: Batch, arrived: Times, held_places: Indices, held: Symbols
    ) -> Batch:
        """Show a `Relay` its packets one at a time, in the order of the clock."""
        model, node = self._model, self._model.contexts[ports.name]
        if ports.name not in self._relays:
            self._relays[ports.name] = new_relay(model.plan.relay, node, self._generation), []
        relay, coming = self._relays[ports.name]
        is_new = held_places >= self._first * len(ports.reads)
        slots = model.layout.slots(ports.reads, new := held_places[is_new])
        for entry in zip(arrived[is_new].tolist(), new.tolist(), slots, held[is_new], strict=True):
            heappush(coming, entry)
        batch.symbols = node.field.zeros(len(batch.places), node.packet_symbols)
        slots = model.layout.slots(ports.writes, batch.places)
        for row, (time, slot) in enumerate(zip(batch.times.tolist(), slots, strict=True)):
            while coming and coming[0][0] <= time + _ROUNDING:
                _, _, incoming, packet = heappop(coming)
                relay.store(*incoming, packet)
            sent = checked_emit(relay, node, *slot) if batch.filled[row] else None
            batch.filled[row] = sent is not None
            if sent is not None:
                batch.symbols[row] = sent
        return batch
