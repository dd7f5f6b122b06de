"""A station runs one node on a real transport. This is what the source's and the others' share."""

import asyncio
import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from emulator.network.clock import Clock
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.protocols.modes import transfer_for
from emulator.protocols.transfer import Host, Transfer
from emulator.results.traffic import Traffic
from emulator.threads import first_of
from emulator.transports.job import Job, Outcome
from emulator.transports.packets import PacketFormat
from emulator.transports.session.carrier import TICK_SECONDS, Session
from emulator.transports.session.control import Control, Signer, read_control
from emulator.transports.session.host_load import busy_seconds, is_host_limited
from emulator.transports.wire import NO_TRANSFER, Kind, Record, WireError
from topologies.building.network import numbered

RESTARTED = "has started again; a transfer cannot be resumed, so start every node again"


class Station(ABC):
    """A station emulates a node's outgoing links, and gives each packet to a carrier when due.

    `secret` is the one that the node's role needs, if any.
    """

    def __init__(self, job: Job, session: Session, name: str, secret: bytes | None) -> None:
        self.name, self.transfer_id = name, NO_TRANSFER
        self._job, self._session = job, session
        self._plan, self._network = job.plan, job.plan.wiring.network
        self._number = numbered(self._network)[1]
        self._signer, self._nonce = Signer(secret, session.run), secrets.token_hex(8)
        self._clock, self._has_begun = Clock(), False
        self._transfer: Transfer[Any] | None = None
        self._began, self._busy_before = 0.0, 0.0
        self._last_heartbeat, self._news = -math.inf, asyncio.Event()
        self._carrier = session.carrier(job.plan, session, self)

    async def run(self) -> Outcome:
        return await first_of(self._main(), self._carrier.maintain())

    def on_record(self, record: Record) -> None:
        if record.kind != Kind.CONTROL:
            raise WireError("not a record for this node")
        self._news.set()
        self._on_control(record, read_control(record))

    def on_packet(self, message: Message) -> None:
        if self._transfer is None:
            raise WireError("from outside the run")
        self._begin(0.0)
        if self._transfer.admit(message) is None:
            raise WireError("not of this protocol")
        self._transfer.network._deliver(self.name, message)

    def tick(self) -> None:
        """Send a heartbeat at the tick that is nearest to when it is due."""
        self._news.set()
        now = self._clock.loop.time()
        if now - self._last_heartbeat > self._session.heartbeat - TICK_SECONDS / 2:
            self._last_heartbeat = now
            self._send_heartbeat()

    @abstractmethod
    async def _main(self) -> Outcome: ...

    @abstractmethod
    def _send_heartbeat(self) -> None: ...

    @abstractmethod
    def _on_control(self, record: Record, message: Control) -> None: ...

    @abstractmethod
    def _send_out_of_band(self, to: str, message: Message) -> None:
        """Send a protocol's control message, under the tag that its receiver trusts."""

    def _join(self, preamble: bytes, **parts: Any) -> Transfer[Any]:
        """Set the node up. The arguments are the fields of `Host` that differ by role."""
        host = Host(
            plan=self._plan,
            nodes=[self.name],
            seed=self._plan.scenario.seed,
            transfer_id=self.transfer_id,
            progress=self._job.show_progress,
            watchers=self._job.watchers,
            preamble=preamble,
            clock=self._clock,
            leave=self._leave,
            on_news=self._send_heartbeat,
            **parts,
        )
        self._transfer = transfer_for(host)
        return self._transfer

    def _begin(self, elapsed: float) -> None:
        """Start the node's program, `elapsed` seconds after the source has started its own."""
        if self._transfer is not None and not self._has_begun:
            self._has_begun = True
            self._clock.set(elapsed)
            self._began, self._busy_before = elapsed, busy_seconds()
            self._transfer.start()

    def _leave(self, to: str, message: Message) -> None:
        """Send a message that leaves this node's part of the emulated network."""
        if message._link != OUT_OF_BAND:
            self._carrier.send(message)
        elif message._stamp is not None:  # what an attacker overhears needs no tag
            record = PacketFormat(self._plan.code).record(self.transfer_id, 0, message)
            self._carrier.post(self._number[to], record)
        else:
            self._send_out_of_band(to, message)

    def _send_control(self, node: str | None, message: Control) -> None:
        """Send a control message to one node, or to all."""
        record = self._signer.write(self.transfer_id, message)
        self._carrier.post(None if node is None else self._number[node], record)

    def _is_host_limited(self, lost_seconds: float = 0.0) -> bool:
        seconds, busy = self._clock.time() - self._began, busy_seconds() - self._busy_before
        return self._has_begun and is_host_limited(seconds, busy, lost_seconds)

    def _outcome(self, transfer: Transfer[Any], **parts: Any) -> Outcome:
        """Add what this node has counted to `parts`, the fields that differ by role."""
        carrier = self._carrier
        counts = Traffic(transport_losses=carrier.lost, rejected=carrier.rejected)
        largest = carrier.largest_ip_packet
        return Outcome(transfer.traffic() + counts, largest_ip_packet=largest, **parts)

    async def _until(self, holds: Callable[[], object], timeout: float | None = None) -> bool:
        """Wait until a condition holds, looking again after each tick and each control message."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not holds():
                    self._news.clear()
                    await self._news.wait()
        return bool(holds())
