"""The points of a sweep, each ready to run or with the reason why it cannot."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from codec import Field
from codec.channel import MultiplicativeChannel, SymmetricChannel
from codec.schemes import SCHEMES
from emulator.errors import ScenarioError, Undeliverable, at_key
from emulator.experiments.trials import Experiment, OverChannel, OverNetwork
from emulator.planning.codes import CodeSpec, CodeSummary
from emulator.planning.plan import make_plan
from emulator.randomness import derive, stream
from emulator.scenario.changes import grid
from emulator.scenario.effects import code_options
from emulator.scenario.settings import Channel, Scenario

# Part of every point's hash. Raise it with any change that alters the outcome of a seeded trial.
TRIAL_MODEL = 1


@dataclass(frozen=True)
class Point:
    """`predicted` is the error rank and the injected rank, at the worst sink."""

    values: Mapping[str, Any]
    key: str
    experiment: Experiment | None = None
    code: CodeSummary | None = None
    predicted: tuple[float, float] | None = None
    rounds: int | None = None
    attempt_seconds: float | None = None
    sinks: tuple[str, ...] = field(default=("channel",))
    reason: str = ""


def _key(*settings: object) -> str:
    # The letter keeps spreadsheets from reading it as a number.
    return "p" + derive("point", TRIAL_MODEL, *settings).hex()[:15]


def points_of(scenario: Scenario) -> Iterator[Point]:
    mistakes, count = [], 0
    for count, (values, own) in enumerate(grid(scenario), start=1):  # noqa: B007
        try:
            yield (
                _over_network(values, own)
                if own.channel is None
                else _over_channel(values, own, own.channel)
            )
        except ScenarioError as error:
            if error.key and error.key.isupper():
                raise
            if not isinstance(error, Undeliverable) and error.key != "code.error_rank":
                mistakes.append(error)
            yield Point(values, _key(values, error.cause), reason=f"{error.key}: {error.cause}")
    if len(mistakes) == count:
        raise mistakes[0]


def _summary(code: CodeSpec, scenario: Scenario) -> CodeSummary:
    return CodeSummary.of(code.emulated(scenario.seed))


def _over_network(values: Mapping[str, Any], scenario: Scenario) -> Point:
    plan = make_plan(scenario)
    sinks = plan.wiring.network.sinks
    key = _key(scenario.seed, plan.description(), scenario.links.round)
    erased, injected = zip(*map(plan.predicted, range(len(sinks))), strict=True)
    return Point(
        values,
        key,
        Experiment(key, scenario.seed, plan.code, OverNetwork(plan)),
        _summary(plan.code, scenario),
        (max(erased), max(injected)),
        plan.rounds,
        plan.attempt_seconds,
        sinks,
    )


def _channel_code(scenario: Scenario, settings: Channel, gf: Field, surplus: int) -> CodeSpec:
    """Sized by the topology if there is one, or else for the channel."""
    code = scenario.code
    if scenario.topology is not None and code.error_rank == "auto":
        return make_plan(scenario).code
    scheme = SCHEMES[code.scheme]
    if code.error_rank != "auto":
        erased, injected = code.error_rank, code.error_rank + max(0, surplus)
    elif settings.rank != "auto":
        erased, injected = max(0, settings.rank - surplus), settings.rank
    elif scheme.corrects_errors:
        raise ScenarioError("channel.rank", 'and code.error_rank cannot both be "auto"')
    else:
        erased = injected = 0
    need = scheme.protection(
        erased=erased,
        injected=injected,
        generation_size=code.generation_size,
        payload_symbols=code.payload_symbols,
        field=gf,
        **code_options(code),
    )
    rank = (
        code.error_rank if code.error_rank != "auto" and scheme.corrects_errors else need.error_rank
    )
    return CodeSpec.of(code, rank, need.trap_size if code.trap_size == "auto" else code.trap_size)


def _over_channel(values: Mapping[str, Any], scenario: Scenario, settings: Channel) -> Point:
    with at_key("code"):
        gf = Field(scenario.code.field)
    surplus = 0 if settings.kind == "snc" else settings.surplus
    code = _channel_code(scenario, settings, gf, surplus)
    summary = _summary(code, scenario)
    rank = code.error_rank if settings.rank == "auto" else settings.rank
    channel = (
        SymmetricChannel(gf, rank)
        if settings.kind == "snc"
        else MultiplicativeChannel(gf, rank, surplus, settings.errors, settings.full_rank)
    )
    with at_key("channel"):  # a channel checks its settings against the packets that it is given
        channel.transmit(
            gf.zeros(code.generation_size, code.generation_size + code.payload_symbols), stream()
        )
    key = _key(scenario.seed, code, channel)
    experiment = Experiment(key, scenario.seed, code, OverChannel(channel))
    return Point(values, key, experiment, summary, (max(0, rank - surplus), rank))
