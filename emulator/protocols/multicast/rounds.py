"""A node must know when a round is over, although nobody tells it which packets were lost.

A round is over on a link once its last packet, or any later one, has come over that link. Failing
that, it is over when it is overdue by the network's known delays. A round's *number* counts within
its attempt, and its *position* counts all the rounds that the source has sent.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, TypeVar

from emulator.coding.slots import slots_in_round
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.header import Attempt, Burst, remembered

#: A node's store for the packets of one attempt: a relay, or a sink's reception.
S = TypeVar("S")
#: Takes a round that is over: its burst, its number, when the source sent it, its store, and the
#: present time. There is no store in a burst that only the node's attacker has overheard.
RoundTaker = Callable[[Burst, int, float, S | None, float], None]

# On a real transport one link's packets may all come before another's. A node that first hears of
# a burst in its middle therefore still sends up to so many of the rounds before.
EARLIER_ROUNDS = 4
# On a real transport, a node stops waiting for a link that has missed so many slots, until it hears
# the link again. Random loss seldom takes that many in a row.
SILENT_SLOTS = 24
# A timer that is late by this share of the slack shows that the host has stalled, not the link.
STALL_SHARE = 0.25

_POSITION = attrgetter("burst.position")
#: As a store's `most_packets`, this stands for no limit.
UNLIMITED = -1


@dataclass(slots=True)
class _Holding(Generic[S]):
    """A node's store for an attempt, with the packets that have gone into it and their limit."""

    store: S | None
    most_packets: int
    packets: int = 0


@dataclass(slots=True, eq=False)
class _Passage(Generic[S]):
    """A burst on its way through a node. Its rounds are given by their positions."""

    burst: Burst
    holding: _Holding[S]
    #: A round's position less its number.
    shift: int
    #: The next round to finish, and the end, which comes early if the source cut the burst short.
    next: int
    end: int
    #: The latest round from which a packet has come, and when the source sent that round.
    newest: int
    newest_time: float
    #: How much later than the known delays its packets have come.
    lateness: float
    packets: int = 0


class _Input(Generic[S]):
    """An incoming link, and how far the rounds have come on it."""

    __slots__ = "due", "is_whole", "overtaking", "passage", "passed", "share", "width"

    def __init__(self, plan: MulticastPlan, link: int) -> None:
        wiring, model = plan.wiring, plan.wiring.models[link]
        self.share, self.width = wiring.shares[link], wiring.widths[link]
        self.is_whole = self.share % 1 == 0
        spread = model.longest_delay - min(state.delay for state in model.states)
        packets = spread * model.capacity / wiring.round_seconds
        #: By so many rounds jitter lets a packet overtake earlier ones.
        self.overtaking = math.ceil(packets / self.share) + 1 if spread else 0
        #: The most seconds from the source's sending of a round to its arrival over this link.
        self.due = plan.timing.link_arrival[link]
        #: The position before which all rounds are over on this link.
        self.passed: float = 0
        #: The open passage of the last packet, which is nearly always that of the next one too.
        self.passage: _Passage[S] | None = None


class RoundKeeper(Generic[S]):
    """A round keeper follows the bursts that pass a node, and hands out each round when it is over.

    `begin` makes the node's store for a new attempt, or gives None to refuse it. A sink's keeper
    hands out only the last round of each burst.

    Whatever the packets claim, it holds a bounded number of attempts and bursts, and passes at most
    `most_packets` to each store. It counts the packets that it turns away as `rejected`.
    """

    def __init__(
        self,
        plan: MulticastPlan,
        name: str,
        begin: Callable[[Attempt], S | None],
        most_packets: int,
        *,
        is_sink: bool = False,
    ) -> None:
        wiring, timing = plan.wiring, plan.timing
        self._begin, self._most_packets, self._is_sink = begin, most_packets, is_sink
        # A round is overdue when the delay and the slack have passed since the source sent it.
        self._delay = (timing.arrival if is_sink else timing.departure)[name]
        self._slack, self._is_real = plan.slack(name), plan.is_real_time
        if self._is_real and plan.relay_wait < math.inf and not is_sink:
            self._slack = max(0.0, plan.relay_wait - (self._delay - timing.earliest[name]))
        self._longest_wait = self._delay + self._slack
        self._is_punctual = name in timing.punctual and not self._is_real
        self._step = wiring.step_seconds
        self._longest_step = timing.longest_round if plan.follows_links else self._step
        self._carries_remainder, self._limit = plan.carries_remainder, remembered(plan.window)
        self._inputs = {link: _Input[S](plan, link) for link in wiring.blueprint.links_at[name][0]}
        self._links = tuple(self._inputs.values())
        self._holdings: dict[Attempt, _Holding[S]] = {}
        self._passages: dict[Burst, _Passage[S]] = {}
        self._queue: list[_Passage[S]] = []  # the same passages, by their positions
        self._finished: dict[Burst, None] = {}
        self._reached = 0
        #: When `hand_out` will have a round, if no packet comes before then.
        self.deadline = math.inf
        #: Whether a packet could end a round before that deadline. If not, a relay may sleep.
        self.needs_packets = True
        self.rejected = 0

    def note(self, message: Message) -> S | None:
        """Take note of a packet's stamp, and return the store for its symbols if it is wanted."""
        if message._link == OUT_OF_BAND:
            self._overhear(message)
            return None
        link = self._inputs[message._link]
        burst, slot, time = message._stamp
        passage = link.passage
        if passage is not None and passage.burst is burst:
            shift = passage.shift
        else:
            shift = burst.position - burst.first
            passage = self._passages.get(burst) or self._open(message, slot // link.width + shift)
            link.passage = passage
        position = slot // link.width + shift
        if link.is_whole:
            link.passed = (slot + 1) // link.width + shift - link.overtaking
        else:
            counted = position if self._carries_remainder else position - shift
            is_last = slot % link.width + 1 >= slots_in_round(link.share, counted)
            link.passed = position + is_last - link.overtaking
        if passage is not None:
            passage.packets += 1
            if position > passage.newest:
                passage.newest, passage.newest_time = position, time
            if message._arrival - time - link.due > passage.lateness:
                passage.lateness = message._arrival - time - link.due
            holding = passage.holding
        elif burst.attempt in self._holdings:  # too late for its round, but of use in later ones
            holding = self._holdings[burst.attempt]
        else:
            return None
        if message.data is None:  # a filter has dropped the symbols
            return None
        if holding.packets == holding.most_packets:
            self.rejected += 1
            return None
        holding.packets += 1
        return holding.store

    def hand_out(self, now: float, take: RoundTaker[S]) -> None:
        """Call `take` for each round that is over, and set the deadline of the next."""
        while self._queue:
            passage = self._queue[0]
            position, time = passage.next, passage.newest_time
            if position != passage.newest:
                ahead = position - passage.newest
                time += ahead * (self._step if ahead < 0 else self._longest_step)
            deadline = time + self._longest_wait + passage.lateness
            if now < deadline:
                for link in self._links:
                    if link.passed <= position:
                        self.deadline = deadline
                        self.needs_packets = not (self._is_punctual and position == self._reached)
                        return
            elif self._is_real and self._waits_on(passage, now, deadline):
                return
            passage.next = self._reached = position + 1
            if passage.next >= passage.end:
                self._finish(passage)
            store = passage.holding.store if passage.packets else None
            take(passage.burst, position - passage.shift, time if time < now else now, store, now)
        self.deadline, self.needs_packets = math.inf, True

    def is_complete(self, burst: Burst) -> bool:
        """Whether no link is still to bring a round that another link has brought."""
        passage = self._passages.get(burst)
        return passage is None or self._passed > passage.newest

    @property
    def _passed(self) -> float:
        """The position before which all rounds are over on all links."""
        return min([link.passed for link in self._links])

    def _overhear(self, message: Message) -> None:
        """Follow a burst whose start an attacker at this relay has overheard."""
        if not self._is_sink and message._stamp and message._stamp[0] not in self._passages:
            self._open(message, message._stamp[0].position)

    def _open(self, message: Message, position: int) -> _Passage[S] | None:
        """Begin to follow a burst, of which this message and its round are the first sign."""
        burst, _, time = message._stamp
        if burst in self._finished:
            return None
        holding = self._holdings.get(burst.attempt) or self._hold(burst.attempt)
        lateness = message._arrival - time - self._delay
        shift, end = burst.position - burst.first, burst.position + burst.rounds
        if self._is_sink:
            first = end - 1
        elif lateness > self._slack + self._step and position < self._reached:
            return None  # later bursts have had the links since, and must not wait for this one
        else:  # the rounds that are overdue already have had their turn, with nothing in it
            in_time = int(max(0.0, -lateness) / self._step) + EARLIER_ROUNDS * bool(self._slack)
            first = max(burst.position, position - in_time)
        if len(self._passages) >= self._limit:
            # A forged burst brings a single packet, so those go before the oldest real one.
            passages = self._passages.values()
            gone = next((other for other in passages if other.packets <= 1), next(iter(passages)))
            self._finish(gone)
            self.rejected += gone.packets
        passage = _Passage(burst, holding, shift, first, end, position, time, max(0.0, lateness))
        self._passages[burst] = passage
        place = bisect_right(self._queue, burst.position, key=_POSITION)
        self._queue.insert(place, passage)
        if place:
            self._cut_short(self._queue[place - 1], burst.position)
        return passage

    def _cut_short(self, passage: _Passage[S], end: int) -> None:
        """The source stops a burst once the sinks have decoded it, and begins the next there."""
        if passage.burst.position < end < passage.end:
            passage.end = end
            if self._is_sink:
                passage.next = end - 1
            elif passage.next >= end:
                self._finish(passage)

    def _hold(self, attempt: Attempt) -> _Holding[S]:
        """Begin to hold an attempt. If there are too many, one that looks forged goes first."""
        holdings = self._holdings
        if len(holdings) >= self._limit:
            lone = (key for key, holding in holdings.items() if holding.packets <= 1)
            gone = holdings.pop(next(lone, next(iter(holdings))))
            self.rejected += gone.packets == 1
            if self._is_real and gone.packets == 1:  # a forged burst must not keep it alive
                for passage in [other for other in self._queue if other.holding is gone]:
                    self._finish(passage)
        store = self._begin(attempt)
        holding = holdings[attempt] = _Holding(store, 0 if store is None else self._most_packets)
        return holding

    def _finish(self, passage: _Passage[S]) -> None:
        """Stop following a burst, and forget the generations that will get no more packets."""
        self._queue.remove(passage)
        for link in self._links:
            if link.passage is passage:
                link.passage = None
        del self._passages[passage.burst]
        self._finished[passage.burst] = None
        if len(self._finished) > self._limit:
            del self._finished[next(iter(self._finished))]
        holdings, oldest = self._holdings, passage.burst.oldest
        if passage.packets > 1:  # a lone packet may be forged
            while holdings and (first := next(iter(holdings))).generation < oldest:
                del holdings[first]

    def _waits_on(self, passage: _Passage[S], now: float, deadline: float) -> bool:
        """On a real transport, decide whether to wait longer for a round that is overdue."""
        if not self._slack or passage.next < self._passed:
            return False
        if now - self.deadline > STALL_SHARE * self._slack:  # they may be waiting in a socket
            passage.lateness += now - deadline + self._slack
            self.deadline = now + self._slack
            return True
        awaited = [link for link in self._links if link.passed < math.inf]
        silent = [
            link for link in awaited if (passage.next - link.passed) * link.share >= SILENT_SLOTS
        ]
        if len(silent) < len(awaited):
            for link in silent:
                link.passed = math.inf
        self.deadline = math.inf
        return False
