"""A network connects nodes by links, and owns the tasks that run on it."""

import asyncio
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import TracebackType
from typing import Any, Self, TypeVar

from codec import Code
from emulator.network.attacker import Attacker, Labeller, PlacedAttack
from emulator.network.clock import Clock
from emulator.network.link import Link, Medium
from emulator.network.link_model import LinkSpec
from emulator.network.node import Node, Surroundings
from emulator.network.packet import Message
from emulator.network.uplink import SharedLink
from emulator.network.virtual_loop import is_unhandled
from emulator.randomness import stream
from emulator.threads import cancel_all
from topologies.basics.graph import clean_name
from topologies.building.network import Link as GraphLink

N = TypeVar("N", bound=Node)

#: A tap sees each message as it arrives, with the time. It must not modify the message.
Tap = Callable[[float, Message], None]
#: An exit takes a message for a node in another process, at the moment that it is due there.
Exit = Callable[[str, Message], None]

# A failed task's exception counts as unhandled after so many turns of the event loop. It takes a
# few turns to reach a task that awaits it through `asyncio.wait` or `wait_for`.
_RETRIEVAL_TURNS = 16


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A blueprint describes a whole network. A link is known by its index in `links`."""

    nodes: Sequence[str]
    links: Sequence[LinkSpec]
    attackers: Sequence[PlacedAttack]
    round_seconds: float
    notices: tuple[str, ...] = ()
    #: The coded packets per second that the links out of a node share, for the nodes with a limit.
    uploads: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def links_at(self) -> dict[str, tuple[list[int], list[int]]]:
        return links_at(self.nodes, self.links)


def links_at(
    nodes: Sequence[str], links: Sequence[LinkSpec | GraphLink]
) -> dict[str, tuple[list[int], list[int]]]:
    """Return the indices of the links into and out of each node."""
    found: dict[str, tuple[list[int], list[int]]] = {name: ([], []) for name in nodes}
    for index, link in enumerate(links):
        found[link.head][0].append(index)
        found[link.tail][1].append(index)
    return found


class EmulatedNetwork(Mapping[str, N]):
    """A running network is a mapping from names to nodes.

    It counts the `packet_hops` put on links, the `emulated_losses` among them, and the
    `queue_drops`. Its `notices` say what was assumed or left out of the scenario.

    Inside `async with`, an exception that nobody handles, in any task that has used a node, is
    raised from the block. Leaving the block cancels those tasks.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        code: Code,
        seed: int,
        kind: Callable[[str, Surroundings], N],
        *,
        clock: Clock | None = None,
        local: Collection[str] | None = None,
        leave: Exit | None = None,
        label: Labeller | None = None,
        taps: Sequence[Tap] = (),
    ) -> None:
        """With `leave`, only the `local` nodes are here, and their packets go to that function."""
        self.notices = blueprint.notices
        self._clock, self._leave, self._taps = clock or Clock(), leave, taps
        self._clock.on_error = self._fail
        bits = code.packet_symbols * (code.field.order - 1).bit_length()
        surroundings = Surroundings(self._clock, code.field, bits, seed, self._adopt)
        self._nodes = {name: kind(name, surroundings) for name in local or blueprint.nodes}
        self._links: dict[int, Link] = {}
        self._attackers: list[Attacker] = []
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._owner: asyncio.Task[Any] | None = None
        self._error: BaseException | None = None
        self._is_closed = False
        attackers = self._place_attackers(blueprint, code, seed, label)
        for name, node in self._nodes.items():
            medium = Medium(code.field, blueprint.round_seconds, seed, name)
            self._connect(node, blueprint, medium, attackers)

    def __getitem__(self, name: object) -> N:
        return self._nodes[name if type(name) is str and name in self._nodes else clean_name(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    @property
    def packet_hops(self) -> int:
        return sum(link.carried for link in self._links.values())

    @property
    def emulated_losses(self) -> int:
        return sum(link.lost for link in self._links.values())

    @property
    def queue_drops(self) -> int:
        return sum(link.dropped for link in self._links.values())

    async def __aenter__(self) -> Self:
        self._owner = asyncio.current_task()
        if self._error is not None and self._owner is not None:
            self._owner.cancel()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._is_closed = True
        self._clock.close()
        for node in self._nodes.values():
            node._coming.clear()
            node._task = self  # so that the next task to use it is told that it has closed
        if self._error is not None and self._owner is not None:
            with suppress(asyncio.CancelledError):  # the cancellation may not have been raised yet
                await asyncio.sleep(0)
            self._owner.uncancel()
        elif error is None:
            self._error = next(
                (task.exception() for task in self._tasks if is_unhandled(task)), None
            )
        await cancel_all([*self._tasks])
        if self._error is not None:
            raise self._error from self._error.__cause__

    def _start(self, name: str, program: Coroutine[Any, Any, object]) -> asyncio.Task[object]:
        """Run a node's program as a task of this network."""
        task = self._clock.loop.create_task(program, name=f"node {name}")
        self._nodes[name]._used_by(task)
        return task

    def _deliver(self, name: str, message: Message) -> None:
        """Hand a message to a node that is here, after the taps have seen it."""
        now = self._clock.time()
        for tap in self._taps if message._link >= 0 else ():
            tap(now, message)
        self._nodes[name]._expect(now, message)

    def _entrance(self, name: str) -> Callable[[float, Message], None]:
        """Return the function that takes this node's messages, with their arrival times."""
        if self._leave is None and not self._taps:
            return self._nodes[name]._expect
        take, schedule = partial(self._leave or self._deliver, name), self._clock.schedule
        return lambda arrival, message: schedule(arrival, take, message)

    def _send_out_of_band(self, to: str, message: Message, delay: float) -> None:
        """Carry a control message past the links and their attackers."""
        self._entrance(to)(self._clock.time() + delay, message)

    def _place_attackers(
        self, blueprint: Blueprint, code: Code, seed: int, label: Labeller | None
    ) -> dict[int, tuple[Attacker, ...]]:
        on_link: dict[int, tuple[Attacker, ...]] = {}
        for number, placed in enumerate(blueprint.attackers):
            if placed.node in self._nodes:
                attacker = Attacker(placed, code, stream(seed, "attack", number), label)
                self._attackers.append(attacker)
                on_link |= {index: (*on_link.get(index, ()), attacker) for index in placed.links}
        return on_link

    def _connect(
        self,
        node: Node,
        blueprint: Blueprint,
        medium: Medium,
        attackers: Mapping[int, tuple[Attacker, ...]],
    ) -> None:
        specs, (incoming, outgoing) = blueprint.links, blueprint.links_at[node.name]
        upload = blueprint.uploads.get(node.name)
        kind, node._uplink.packet_seconds = (SharedLink, 1 / upload) if upload else (Link, 0.0)
        for index in outgoing:
            spec = specs[index]
            link = kind(index, spec, medium, self._entrance(spec.head), attackers.get(index, ()))
            if isinstance(link, SharedLink):
                link.uplink = node._uplink
            self._links[index] = link
            node._links_to.setdefault(spec.head, []).append(link)
        node.neighbours = tuple(node._links_to)
        node.successors = tuple({specs[i].head: 0 for i in outgoing if not specs[i].is_way_back})
        node.predecessors = tuple({specs[i].tail: 0 for i in incoming if not specs[i].is_way_back})

    def _adopt(self, task: asyncio.Task[Any] | None) -> None:
        if self._is_closed:
            raise RuntimeError("the network is closed: use its nodes inside the async with block")
        if task is not None and task is not self._owner and task not in self._tasks:
            self._tasks[task] = None
            task.add_done_callback(self._task_ended)

    def _task_ended(self, task: asyncio.Task[Any], turns_left: int = _RETRIEVAL_TURNS) -> None:
        if is_unhandled(task) and turns_left:
            self._clock.loop.call_soon(self._task_ended, task, turns_left - 1)
            return
        del self._tasks[task]
        if is_unhandled(task) and (error := task.exception()) is not None:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if self._error is None and not self._is_closed:
            self._error = error
            if self._owner is not None:
                self._owner.cancel()
