"""A transfer is the interface between a transport and the protocol that the nodes run."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, TypeVar

from codec import Code
from codec.field import Symbols
from emulator.network.attacker import Labeller
from emulator.network.clock import Clock
from emulator.network.network import EmulatedNetwork, Exit, Tap
from emulator.network.node import Node, Surroundings
from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.protocols.copies import Copy
from emulator.protocols.inflow import DelayMeter, Inflow, offers
from emulator.protocols.payload import Payload
from emulator.results.run import CopyRecord, SourceRecord
from emulator.results.traffic import Traffic

N = TypeVar("N", bound=Node)

#: The codewords of the generations in flight. They serve measurement only: no decoder sees them.
Codewords = dict[int, Symbols]
#: A watcher makes a tap, from the transfer's id and the codewords if this process has them.
Watcher = Callable[[bytes, Codewords | None], Tap]
#: This is called with the amount done and the total. It may raise to stop the transfer.
Progress = Callable[[int, int], None]


class Receipt(NamedTuple):
    """A node tells the judge its state in a receipt, which is no part of the protocol."""

    #: The bytes that a sink has delivered, their SHA-256, and when it delivered the last.
    length: int = 0
    digest: str = ""
    time: float = 0.0
    has_returned: bool = False
    #: Why the sink says that it cannot deliver more.
    failure: str = ""


@dataclass(frozen=True)
class Host:
    """A host runs all the nodes of a transfer in memory, or one of them on a real transport.

    `key` is the transfer's key, and `filter_secrets` are by node. A host has only the secrets
    that its `nodes` need, the `payload` only if it runs the source, and `copies` for its sinks.
    """

    plan: Plan
    nodes: Collection[str]
    seed: int
    transfer_id: bytes
    key: bytes | None
    filter_secrets: Mapping[str, bytes]
    payload: Payload | None
    copies: Mapping[str, Copy]
    progress: Progress
    watchers: Sequence[Watcher] = ()
    codewords: Codewords | None = None
    #: The payload's size and suffix, for the copies of a protocol that does not carry them itself.
    preamble: bytes = b""
    #: A live stream's messages, which take the place of the payload.
    inflow: Inflow | None = None
    clock: Clock = field(default_factory=Clock)
    #: This takes the packets for nodes that run elsewhere.
    leave: Exit | None = None
    #: This is called when a receipt has news that should not wait for the next heartbeat.
    on_news: Callable[[], None] = lambda: None
    #: This is called with a sink that has been given up, and the reason.
    on_give_up: Callable[[str, str], None] = lambda sink, reason: None


class Transfer(ABC, Generic[N]):
    """A transfer runs a host's nodes: enter `network`, `start`, and at the source `lead`."""

    #: Whether a judge checks what the sinks deliver. Otherwise they verify it themselves.
    is_judged: ClassVar[bool] = False

    def __init__(
        self, host: Host, kind: Callable[[str, Surroundings], N], label: Labeller | None = None
    ) -> None:
        self.host, self._began = host, 0.0
        if (traffic := host.plan.scenario.traffic) is not None:
            for copy in host.copies.values():
                copy.meter = copy.meter or DelayMeter(host.clock, offers(traffic, host.seed))
        self.network = EmulatedNetwork(
            host.plan.wiring.blueprint,
            self.code,
            host.seed,
            kind,
            clock=host.clock,
            local=host.nodes,
            leave=host.leave,
            label=label,
            taps=[watch(host.transfer_id, host.codewords) for watch in host.watchers],
        )

    @property
    def code(self) -> Code:
        """The plan's code, under the transfer's key if this host has it."""
        return self.host.plan.code.build(self.host.key or b"")

    @cached_property
    def inflow(self) -> Inflow:
        """At the source's host: the payload as it is offered."""
        host = self.host
        assert host.payload is not None
        return host.inflow or Inflow(host.payload, offers(host.plan.scenario.traffic, host.seed))

    def start(self) -> None:
        """Start the tasks of this host's nodes."""
        self._began = time.perf_counter()

    @abstractmethod
    async def lead(self) -> SourceRecord:
        """At the source's host: wait until the transfer is over, and say how it went."""

    def note_last_offer(self) -> None:
        """At the source's host: take note that a program has closed its stream."""

    def admit(self, message: Message) -> Message | None:
        """Check a message from a real transport, which anybody may have sent."""
        return message if message._stamp is None and message._link >= 0 else None

    def receipt(self, name: str) -> Receipt | None:
        """This node's receipt for the judge, or None if the protocol has no judge."""
        return None

    def note_receipt(self, name: str, receipt: Receipt) -> None:
        """At the source's host: take the receipt of a node that runs elsewhere."""

    @abstractmethod
    def refusals(self, record: SourceRecord | None) -> list[int]:
        """At the source's host: for each sink, a count above 0 if its copy must not be kept."""

    def finish_copy(self, sink: str, *, is_right: bool) -> CopyRecord:
        return self.host.copies[sink].finish(is_right=is_right)

    def traffic(self) -> Traffic:
        network = self.network
        return Traffic(
            packet_hops=network.packet_hops,
            emulated_losses=network.emulated_losses,
            queue_drops=network.queue_drops,
            rejected=sum(attacker.forged for attacker in network._attackers),
            altered=tuple((i, link.altered) for i, link in network._links.items() if link.altered),
        )

    @property
    def _wall_seconds(self) -> float:
        return time.perf_counter() - self._began
