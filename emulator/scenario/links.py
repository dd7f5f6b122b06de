"""These tables of a scenario describe links. A key's docstring is its entry in the schema."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from emulator.scenario.values import (
    Duration,
    File,
    NodeName,
    NodePair,
    Number,
    Probability,
    Rate,
    Table,
    or_word,
    probability,
    whole,
)
from topologies.limits import MAX_CAPACITY, MAX_LINKS

MAX_QUEUE = 10**9


class GilbertElliott(Table):
    """Loss follows a Markov chain with a good and a bad state, which steps with each packet."""

    good: Probability
    """The share of packets that are lost in the good state."""
    bad: Probability
    """The share of packets that are lost in the bad state."""
    to_bad: Probability
    """The probability of a step from the good state to the bad one."""
    to_good: Probability
    """The probability of a step from the bad state to the good one."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not (self.to_bad or self.to_good):
            raise ValueError("to_bad or to_good must be above 0, or the state is never decided")
        return self

    @property
    def mean(self) -> float:
        """The share of packets that are lost in the long run."""
        return self.good + (self.bad - self.good) * self.to_bad / (self.to_bad + self.to_good)


def _loss(value: Any) -> Any:
    if isinstance(value, Mapping | GilbertElliott):
        return GilbertElliott.model_validate(value)
    return probability(value)


Loss = Annotated[
    float | GilbertElliott,
    BeforeValidator(_loss),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]


class LinkValues(Table):
    """These keys describe a link, in [links] and in its overrides."""

    capacity: Annotated[int, whole(1, MAX_CAPACITY)] = 1
    """Packets per round."""
    rate: Rate | None = None
    """Bits per second, such as "100 Mbit/s", in place of capacity and round."""
    trace: File | None = None
    """A file of the link's speed over time: Mahimahi's format, or rows of a time and a rate."""
    loss: Loss = 0.0
    """The share of packets that are lost; or a table of good, bad, to_bad and to_good."""
    burst: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    """The mean length of a run of losses, in packets. Losses are independent if left out."""
    noise: Probability = 0.0
    """The probability that a symbol is changed."""
    delay: Duration = 0.001
    """Time from one end to the other."""
    jitter: Duration = 0.0
    """Extra delay, uniform up to this, drawn for each packet. It reorders packets."""
    queue: Annotated[int, whole(0, MAX_QUEUE)] | None = None
    """Packets that may wait beside the one being sent. More are dropped. No limit if left out."""

    @model_validator(mode="after")
    def _has_no_conflict(self) -> Self:
        for key in ("capacity", "rate", "round") if self.trace else ():
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(f"{key} has no effect beside a trace")
        if self.burst and isinstance(self.loss, GilbertElliott):
            raise ValueError("burst has no effect beside a loss with to_bad and to_good")
        return self

    @property
    def is_in_bits(self) -> bool:
        """Whether this table gives a speed in bits, and not in packets per round."""
        return bool(self.rate or self.trace)


class Timed(Table):
    """These keys limit an override, a failure or an attack to a span of time."""

    at: Duration = 0.0
    """When it begins, from the start of the transfer."""
    until: Duration | None = None
    """When it ends. Never, if left out."""

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must come after at")
        return self

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end. A span from time 0 also covers a trial's warm-up before it."""
        return self.at or -math.inf, math.inf if self.until is None else self.until


class LinkOverride(LinkValues, Timed):
    """An override gives values to the links between two nodes, always or for a while."""

    link: NodePair
    """The two ends."""


class DelayRange(Table):
    """Each link draws its delay once, uniformly between two values."""

    min: Duration
    """The least delay."""
    max: Duration
    """The greatest delay."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max < self.min:
            raise ValueError("max must be at least min")
        return self


class Links(LinkValues):
    """These are the defaults for links to which the graph gives no value."""

    delay: Annotated[float | Literal["distance"] | DelayRange, *or_word("distance", DelayRange)] = (
        0.001  # type: ignore[assignment]
    )
    """Time from one end to the other; a range; or "distance", for its length at 200,000 km/s."""
    round: Annotated[Duration, Field(gt=0)] = 0.001
    """The length of a round."""
    overrides: tuple[LinkOverride, ...] = Field((), max_length=MAX_LINKS)
    """Values for single links."""

    @property
    def has_rates(self) -> bool:
        return any(values.is_in_bits for values in (self, *self.overrides))

    @property
    def traces(self) -> dict[str, Path]:
        """Each file of a trace, by the key that names it."""
        tables = {"links": self} | {f"links.overrides.{i}": o for i, o in enumerate(self.overrides)}
        return {f"{name}.trace": table.trace for name, table in tables.items() if table.trace}


class Failure(Timed):
    """A failed node or link carries nothing for a while."""

    node: NodeName | None = None
    """All links into and out of this node."""
    link: NodePair | None = None
    """The links between these two nodes."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        self.only_one_of("node", "link")
        return self
