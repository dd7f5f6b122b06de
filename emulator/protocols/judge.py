"""The judge ends the run of any protocol but a multicast, and checks what was delivered."""

import asyncio
import hashlib
import math

from emulator.network.link_model import LinkSpec
from emulator.network.virtual_loop import VirtualLoop
from emulator.planning.plan import Plan
from emulator.protocols.inflow import Inflow
from emulator.protocols.live import LiveCopy
from emulator.protocols.payload import Payload
from emulator.protocols.transfer import Host, Receipt
from emulator.results.tally import ProgressSample, Tally

# The automatic patience is the longest of so many seconds, so many rounds, and so many times the
# time to store and forward the payload. A protocol may then have timers in seconds or in rounds,
# and may send the whole payload several times before a sink can deliver any of it.
_LEAST_SECONDS, _LEAST_ROUNDS, _CROSSINGS = 10.0, 10_000, 10
# A live stream has no known length, so its patience is that for a payload of so many bytes.
_LIVE_BYTES = 1 << 16
# A Poisson stream pauses for longer than so many mean gaps less than once in 10^13 messages.
_GAPS = 30
# On a real transport, packets may still be on their way when the last program returns.
_SETTLING_SECONDS = 1.0
_READ_BYTES = 1 << 20


def _automatic_patience(plan: Plan, size: int) -> float:
    wiring, traffic = plan.wiring, plan.scenario.traffic
    packets = 1 + (_LIVE_BYTES if plan.is_live else size) / plan.code.payload_bytes

    def store_and_forward(link: LinkSpec) -> float:
        sharing = len(wiring.blueprint.links_at[link.tail][1]) if link.tail in wiring.uploads else 1
        seconds = link.model.longest_seconds(sharing * packets, wiring.round_seconds)
        return link.model.longest_delay + seconds

    crossing = max(wiring.shortest_paths(store_and_forward).values())
    least = max(_LEAST_SECONDS, _LEAST_ROUNDS * wiring.round_seconds, _CROSSINGS * crossing)
    gap = 0 if traffic is None else _GAPS * 8 * traffic.message_size / traffic.rate
    return float(least + gap + plan.is_real_time * plan.scenario.transport.timeout)


class Judge:
    """The judge watches the nodes' receipts from outside. No node learns anything from it."""

    def __init__(self, host: Host, payload: Payload, inflow: Inflow) -> None:
        self._host, self._payload, self._inflow, self._clock = host, payload, inflow, host.clock
        network, scenario = host.plan.wiring.network, host.plan.scenario
        if (given := scenario.transfer.patience) == "auto":
            self._patience = _automatic_patience(host.plan, payload.size)
            # The wait starts only when the last outage has ended.
            self._last_gain = max((outage.until or 0.0 for outage in scenario.failures), default=0)
        else:
            self._patience, self._last_gain = given, 0.0
        self._live = {sink: copy for sink, copy in host.copies.items() if type(copy) is LiveCopy}
        self._receipts = dict.fromkeys(network.sinks, Receipt())
        self._tallies = {sink: Tally() for sink in network.sinks}
        self._lacking = set(network.sinks if payload.size else ())
        self._running = set(network.nodes)
        self._total, self._cause = 0, ""
        self._over: asyncio.Future[float] = host.clock.loop.create_future()

    def note(self, name: str, receipt: Receipt) -> None:
        if (before := self._receipts.get(name)) is not None and receipt.length >= before.length:
            self._receipts[name] = receipt
            if receipt.length > before.length:
                self._note_gain(name, before, receipt)
        if receipt.has_returned and name in self._running:
            self._running.remove(name)
            if not self._running and self._clock.is_real:
                settled = self._clock.time() + _SETTLING_SECONDS
                self._clock.schedule(settled, self._end_if_no_gain, self._total)
        if receipt.has_returned and receipt.failure and name in self._lacking:
            self._give_up(name)

    async def wait(self) -> float:
        """Wait until the run is over, and return the time at which it ended."""
        if isinstance(self._clock.loop, VirtualLoop):
            self._clock.loop.on_idle = lambda: self._end_if_no_gain(self._total)
        if not self._lacking:
            return 0.0
        self._check_patience(None)
        return await self._over

    def note_last_offer(self) -> None:
        """Take note that a live stream's length is now known."""
        for name in self._receipts:
            self._release_if_whole(name)

    def tallies(self) -> tuple[Tally, ...]:
        size, wrong = self._inflow.size, self._wrong_sinks()
        for name, receipt in self._receipts.items():
            tally, length = self._tallies[name], receipt.length
            if length > size:
                tally.wrong = 1
                tally.last_failure = f"it delivered {length:,} bytes of a payload of {size:,}"
            elif name in wrong:
                tally.wrong, tally.last_failure = 1, "it delivered other bytes than were sent"
            else:
                tally.data_bytes, tally.arrival = length, receipt.time
                if length < size:
                    whole = "" if self._live else f" of {size:,}"
                    cause = receipt.failure or self._cause
                    tally.last_failure = f"it has {length:,}{whole} bytes, and {cause}"
        return tuple(self._tallies.values())

    def _wrong_sinks(self) -> set[str]:
        """Compare what each sink has delivered with that much of the payload."""
        if self._live:
            return {name for name, copy in self._live.items() if copy.is_damaged}
        payload, digest, read, wrong = self._payload, hashlib.sha256(), 0, set()
        for name, receipt in sorted(self._receipts.items(), key=lambda item: item[1].length):
            while count := min(_READ_BYTES, min(receipt.length, payload.size) - read):
                digest.update(payload.read_again(count))
                read += count
            if receipt.length and receipt.digest != digest.hexdigest():
                wrong.add(name)
        payload.check()
        return wrong

    def _note_gain(self, name: str, before: Receipt, receipt: Receipt) -> None:
        size = self._inflow.size
        self._total += min(receipt.length, size) - min(before.length, size)
        self._tallies[name].progress.add(
            ProgressSample(receipt.time, min(receipt.length, size), 0.0)
        )
        if name in self._lacking and not self._live:
            self._last_gain = max(self._last_gain, self._clock.time())
            self._host.progress(self._total, size * len(self._receipts))
        self._release_if_whole(name)

    def _release_if_whole(self, name: str) -> None:
        if self._receipts[name].length >= self._inflow.size:
            self._lacking.discard(name)
            if not self._lacking:
                self._end(max(receipt.time for receipt in self._receipts.values()))

    def _check_patience(self, _: None) -> None:
        """Give up the sinks that have waited for too long, and schedule the next check."""
        now, next_due = self._clock.time(), math.inf
        for name in sorted(self._lacking):
            since, what = self._last_gain, "no sink gained anything"
            if self._live:  # it may pause or go on for ever, so each sink is timed by itself
                since = max(since, self._receipts[name].time, self._live[name].owed_since(now))
                what = "it gained nothing"
            if now < since + self._patience:
                next_due = min(next_due, since + self._patience)
            else:
                self._cause = f"{what} for {self._patience:,.3g} s"
                self._give_up(name)
        if self._lacking:
            # This timer must not keep a network in which nothing can happen from being idle.
            self._clock.schedule_in_background(next_due, self._check_patience)

    def _give_up(self, name: str) -> None:
        self._lacking.remove(name)
        self._host.on_give_up(name, self._receipts[name].failure or self._cause)
        if not self._lacking:
            self._end(self._clock.time())

    def _end_if_no_gain(self, total: int) -> None:
        """End a run in which nothing happens, unless the sinks have passed this total of bytes."""
        if total == self._total and not self._over.done():
            waiting = f"{len(self._running):,} of the nodes wait for ever"
            cause = waiting if self._running else "every node has returned"
            self._cause = f"nothing more can happen: {cause}"
            self._end(self._clock.time())

    def _end(self, time: float) -> None:
        if not self._over.done():
            self._over.set_result(time)
