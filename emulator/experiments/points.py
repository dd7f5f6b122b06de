"""Each point of a sweep is planned and hashed, or else gets the reason why it cannot run."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from codec import Field
from codec.channel import MultiplicativeChannel, SymmetricChannel
from codec.schemes import SCHEMES
from emulator.errors import ScenarioError, Undeliverable, at_key
from emulator.experiments.earlier import first_description
from emulator.experiments.trials import Experiment, channel_use, first_attempt, whole_transfer
from emulator.planning.codes import CodeSpec, CodeSummary, protection_for, with_fixed_sizes
from emulator.planning.pilot import FEW
from emulator.planning.plan import FixedPlan, Plan, Prediction
from emulator.planning.planner import make_plan
from emulator.protocols.payload import open_payload
from emulator.randomness import derive, stream
from emulator.results.path_conflicts import inputs_of
from emulator.scenario.changes import grid, point_count
from emulator.scenario.settings import Channel, PayloadSettings, Scenario, TransferSettings
from emulator.scenario.transport import Transport

# Part of every point's hash. Raise one with any change that alters the outcome of a seeded trial.
ATTEMPT_MODEL, TRANSFER_MODEL, CHANNEL_MODEL = 2, 4, 1
# A notice may differ at every point, and thousands of them would bury the results.
NOTICES_PER_KEY = 3
# The tables that do not describe the network.
_BESIDE_NETWORK = {"format", "seed", "code", "payload", "transport", "channel", "sweep"}


@dataclass(frozen=True)
class Point:
    """A point is one combination of a sweep's values, and `key` is the hash of its settings.

    `earlier_key` is its hash in an earlier release, whose trials drew other random numbers.
    `predicted` holds the ranks that the flows give for the worst sink.
    """

    values: Mapping[str, Any]
    key: str
    experiment: Experiment | None = None
    code: CodeSummary | None = None
    predicted: Prediction = None, None
    plan: Plan | None = None
    earlier_key: str | None = None
    reason: str = ""
    notices: tuple[str, ...] = ()
    inputs: Sequence[tuple[str, Path]] = ()

    @property
    def sinks(self) -> tuple[str, ...]:
        return ("channel",) if self.plan is None else self.plan.wiring.network.sinks

    @property
    def rounds(self) -> int | None:
        plan = self.plan
        return plan.wiring.whole_rounds(plan.rounds) if isinstance(plan, FixedPlan) else None


def _key(model: int, *settings: object) -> str:
    # The letter keeps spreadsheets from reading it as a number.
    return "p" + derive("point", model, *settings).hex()[:15]


def points_of(scenario: Scenario) -> Iterator[Point]:
    """Plan each point. A mistake that every point has is raised, since no table could help."""
    mistakes = []
    for values, varied in grid(scenario):
        try:
            if varied.channel is None:
                point = _over_network(values, varied)
            else:
                point = _over_channel(values, varied, varied.channel)
        except ScenarioError as error:
            if error.key and error.key.isupper():  # an environment variable, which no point varies
                raise
            if not isinstance(error, Undeliverable) and error.key != "code.error_rank":
                mistakes.append(error)
            key = _key(ATTEMPT_MODEL, values, error.cause)
            point = Point(values, key, reason=f"{error.key}: {error.cause}")
        notices = point.plan.wiring.notices if point.plan else point.notices
        yield replace(point, notices=notices, inputs=inputs_of(varied))
    if len(mistakes) == point_count(scenario):
        raise mistakes[0]


def notices_of(points: Sequence[Point]) -> Iterator[str]:
    """Yield the points' notices, each once, and only a few for any one key."""
    told: Counter[str] = Counter()
    for notice, count in Counter(text for point in points for text in point.notices).items():
        told[key := notice.partition(": ")[0]] += 1
        if told[key] <= NOTICES_PER_KEY:
            yield notice + f" (at {count:,} of {len(points):,} points)" * (count < len(points))
    for key, count in told.items():
        if count > NOTICES_PER_KEY:
            yield f"{key}: and {count - NOTICES_PER_KEY:,} more"


def _over_network(values: Mapping[str, Any], scenario: Scenario) -> Point:
    if scenario.transfer.mode == "planned":
        # A planned trial is over before any of the sinks' reports could have an effect.
        quiet = TransferSettings(rounds=scenario.transfer.rounds)
        scenario = scenario.model_copy(update={"transfer": quiet})
    elif scenario.payload.file is not None:
        # Workers read no files, and only the payload's size has an effect.
        with open_payload(scenario) as payload:
            scenario = scenario.model_copy(update={"payload": PayloadSettings(size=payload.size)})
    scenario = scenario.model_copy(update={"transport": Transport()})
    plan = make_plan(scenario, predicts=scenario.sweep.trials >= FEW)
    seed, seconds = scenario.seed, plan.wiring.round_seconds
    if not isinstance(plan, FixedPlan):
        fixed = scenario.code.error_rank, scenario.code.trap_size, scenario.payload.size
        transfer = scenario.transfer.model_dump(exclude={"key_file", "flush"})
        offered = (scenario.traffic, scenario.transfer.flush) if scenario.traffic else ()
        settings = seed, plan.description(), seconds, fixed, transfer, *offered
        key = _key(TRANSFER_MODEL, *settings)
        experiment = Experiment(key, seed, plan.code, partial(whole_transfer, plan))
        return Point(values, key, experiment, plan=plan, earlier_key=_key(2, *settings))
    key, earlier = _key(ATTEMPT_MODEL, seed, plan.description(), seconds), first_description(plan)
    experiment = Experiment(key, seed, plan.code, partial(first_attempt, plan))
    code = CodeSummary.of(plan.code.emulated(seed))
    earlier_key = None if earlier is None else _key(1, seed, earlier, seconds)
    return Point(values, key, experiment, code, plan.predicted_worst, plan, earlier_key)


def _network_keys(scenario: Scenario) -> Iterator[str]:
    """Yield the network's keys that are set, with the topology, which the others need, last."""
    tables = scenario.model_fields_set - _BESIDE_NETWORK
    for name in sorted(tables - {"topology"}):
        if isinstance(table := getattr(scenario, name), tuple):
            yield from [name] * bool(table)
        else:
            yield from (f"{name}.{key}" for key in sorted(table.model_fields_set))
    if scenario.topology is not None:
        yield "topology"


def _channel_code(
    scenario: Scenario, settings: Channel, gf: Field, surplus: int
) -> tuple[CodeSpec, tuple[str, ...]]:
    """Size the code by the topology if there is one, or else for the channel, and give notices."""
    code = scenario.code
    if scenario.topology is not None and code.error_rank == "auto":
        planned = scenario.transfer.model_copy(update={"mode": "planned"})
        plan = make_plan(scenario.model_copy(update={"transfer": planned, "channel": None}))
        return plan.code, plan.wiring.notices
    scheme = SCHEMES[code.scheme]
    if code.error_rank != "auto":
        erased, injected = code.error_rank, code.error_rank + max(0, surplus)
    elif settings.rank != "auto":
        erased, injected = max(0, settings.rank - surplus), settings.rank
    elif scheme.corrects_errors:
        raise ScenarioError("channel.rank", 'and code.error_rank cannot both be "auto"')
    else:
        erased = injected = 0
    sizes = with_fixed_sizes(code, protection_for(code, gf, erased, injected))
    idle = ", ".join(_network_keys(scenario))
    notice = f"{idle}: no effect, since trials go over the [channel] and no network sizes the code"
    return CodeSpec.of(code, *sizes), (notice,) * bool(idle)


def _over_channel(values: Mapping[str, Any], scenario: Scenario, settings: Channel) -> Point:
    with at_key("code"):
        gf = Field(scenario.code.field)
    surplus = 0 if settings.kind == "snc" else settings.surplus
    code, notices = _channel_code(scenario, settings, gf, surplus)
    summary = CodeSummary.of(code.emulated(scenario.seed))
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
    key = _key(CHANNEL_MODEL, scenario.seed, code, channel)
    experiment = Experiment(key, scenario.seed, code, partial(channel_use, channel))
    return Point(values, key, experiment, summary, (max(0, rank - surplus), rank), notices=notices)
