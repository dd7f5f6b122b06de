"""Any node but the source: trains in, trains out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from emulator.network.loops import admit, departures
from emulator.network.packet import Attempt, Burst, Times, Train
from emulator.network.relays import Buffered, Forwarder, Relay, RelayContext, forwarder

# The bursts of one attempt follow each other, so few are ever under way together.
_MOST_PASSAGES = 4


class Listener(Protocol):
    """A sink's side of one attempt."""

    def take(self, train: Train) -> None:
        """New packets, with no empty slot among them."""

    def end(self, burst: Burst, time: float) -> None:
        """The burst's last slot came at this time."""


@dataclass(slots=True)
class _Passage:
    """A burst on its way through: when each slot came, how many have, and the rounds sent on."""

    arrived: Times
    slots: int = 0
    sent: int = 0


@dataclass(slots=True)
class _Holding:
    relay: Forwarder | None
    listener: Listener | None
    passages: dict[Burst, _Passage]
    slots: int = 0


class Node:
    """Keeps rounds: it sends round r when all its incoming links have finished r, or after `wait`.

    An attempt under the plan's code is freed after its one burst. One under a learnt code is kept
    for top-ups. No more than `limit` are ever held, whatever numbers the packets claim; `refused`
    counts the slots that were repeated, out of range or pushed out.
    """

    def __init__(
        self,
        context: RelayContext,
        relay: type[Relay] | type[Buffered],
        limit: int,
        wait: float = math.inf,
        listen: Callable[[Attempt], Listener] | None = None,
    ) -> None:
        self._context, self._relay, self._listen = context, relay, listen
        self._limit, self._wait = limit, wait
        self._held: dict[Attempt, _Holding] = {}
        self._closed: dict[Burst, None] = {}
        #: When each burst's next round goes out, if no more of it arrives.
        self.due: dict[Burst, float] = {}
        self.refused = 0

    def receive(self, train: Train, now: float = math.inf) -> Train | None:
        """Take slots, and return the rounds of their burst that are ready by `now`."""
        burst, inputs = train.burst, self._context.incoming.count
        if burst in self._closed:
            self.refused += len(train.places)
            return None
        # Entered anew, so that the attempt that was heard of longest ago is the first to go.
        attempt, held = burst.attempt, self._held
        holding = held[attempt] = held.pop(attempt) if attempt in held else self._begin(attempt)
        passage = holding.passages.get(burst)
        if passage is None:
            if holding.slots >= self._context.rounds * inputs:  # more than any attempt has
                self.refused += len(train.places)
                return None
            if len(holding.passages) >= _MOST_PASSAGES:
                self._make_room(holding.passages)
            passage = holding.passages[burst] = _Passage(np.empty(burst.rounds * inputs))
            passage.arrived.fill(math.inf)
        keep = np.empty(len(train.places), bool)
        kept, fresh = admit(
            keep, passage.arrived, burst.first * inputs, train.places, train.times, train.filled
        )
        self.refused += len(keep) - fresh
        passage.slots += fresh
        holding.slots += fresh
        if kept:
            packets = train if kept == len(keep) else train.only(keep)
            if holding.relay is not None:
                holding.relay.take(packets)
            if holding.listener is not None:
                holding.listener.take(packets)
        outgoing = self._send(holding, burst, passage, now)
        if passage.slots == len(passage.arrived):
            self._finish(holding, burst, passage)
        return outgoing

    def release(self, now: float) -> list[Train]:
        """The rounds whose wait has run out."""
        trains = []
        for burst in [burst for burst, due in self.due.items() if due <= now]:
            del self.due[burst]
            holding = self._held.get(burst.attempt)
            if holding is not None and burst in holding.passages:
                trains.append(self._send(holding, burst, holding.passages[burst], now))
        return [train for train in trains if train is not None]

    def forget(self, attempt: Attempt) -> None:
        self._held.pop(attempt, None)

    def _begin(self, attempt: Attempt) -> _Holding:
        if len(self._held) >= self._limit:
            self._make_room(self._held)
        context, listen = self._context, self._listen
        return _Holding(
            forwarder(self._relay, context, attempt.generation) if context.outgoing.count else None,
            None if listen is None else listen(attempt),
            {},
        )

    def _make_room(self, table: dict[Any, Any]) -> None:
        # A forged number brings one packet, so those go before the oldest real entry.
        lone = (key for key, entry in table.items() if entry.slots <= 1)
        gone = table.pop(next(lone, next(iter(table))))
        passages = gone.passages.values() if isinstance(gone, _Holding) else [gone]
        self.refused += sum(passage.slots for passage in passages)

    def _send(self, holding: _Holding, burst: Burst, passage: _Passage, now: float) -> Train | None:
        sent, ports = passage.sent, self._context.outgoing
        if holding.relay is None or sent == burst.rounds:
            return None
        times, inputs = np.empty((burst.rounds - sent) * ports.count), self._context.incoming.count
        rounds, due = departures(times, passage.arrived, sent, inputs, self._wait, now)
        if due < math.inf:
            self.due[burst] = due
        if rounds == 0:
            return None
        passage.sent += rounds
        places = ports.places(burst.first + sent, burst.first + passage.sent)
        return holding.relay.send(burst, places, times[: len(places)])

    def _finish(self, holding: _Holding, burst: Burst, passage: _Passage) -> None:
        del holding.passages[burst]
        if burst.attempt.sizes is None:
            self.forget(burst.attempt)
        self._closed[burst] = None
        if len(self._closed) > self._limit:
            del self._closed[next(iter(self._closed))]
        if holding.listener is not None:
            holding.listener.end(burst, float(passage.arrived.max()))
