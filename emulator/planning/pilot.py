"""Pilot runs measure the ranks that attempts bring, by sending seeded ones through the model.

Their payloads are short and uncoded. The work is counted and not timed, so that every machine makes
the same plan.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from codec.channel import errors_in
from codec.field import Symbols
from emulator.coding.ranks import Growth
from emulator.coding.relays import BufferedRelay, recodes
from emulator.network.attacks import ATTACKS
from emulator.planning.codes import CodeSpec
from emulator.planning.flows import Period, Reals, cap_of, held_in
from emulator.planning.model.attempts import Arrivals, ModelAttempt, SynchronousModel
from emulator.planning.plan import MulticastPlan
from emulator.planning.randomness import can_slip, has_plug_ins, is_calm, is_lossy, minds_timing
from emulator.planning.samples import Samples, extended
from emulator.randomness import derive, stream
from emulator.scenario.settings import TransferSettings

# Work is counted in microseconds of a laptop. A pilot run may take `BUDGET`, but its first
# attempts may take `MOST_WORK`, since fewer say next to nothing of a deviation.
BUDGET, MOST_WORK, _FIRST_ATTEMPTS = 300_000, 2_000_000, 8
# These attempts are the fewest that give a deviation, enough to show unlucky coefficients where
# nothing else is random, and enough to meet a failure as rare as `samples.RISK`.
FEWEST, FEW, MOST = 3, 24, 400
# With fewer attempts than these, the sizes allow for unlucky coefficients even if none showed.
_ATTEMPTS_FOR_SLIPS = 200
# A run ends early if so many attempts all leave a sink short.
_HOPELESS_ATTEMPTS = 6
# A large generation is tried at a smaller size, of some rounds at least, and then stretched.
# Under random damage, more attempts are worth more than longer ones.
LARGEST_CALM, LARGEST, FEWEST_ROUNDS = 256, 64, 16
# Every pass through the network has a fixed cost, so an attempt should need few. The first pass has
# some rounds more than the flows need, and each further one adds a share of the rounds so far.
# Later attempts take a share of what was added into their first pass.
_SPARE_ROUNDS, _ROUND_GROWTH, _LEARNT_SHARE = 2, 0.5, 0.25
# A sink that gains nothing in so many times the expected rounds is stuck.
_STUCK_LENGTHS = 8
# Without a pilot run, random damage gets a margin of so many deviations of a Poisson count. The
# flows are followed for so many times the expected rounds, by when an attacker's budget is spent.
_FLOW_DEVIATIONS, _FLOW_LENGTHS = 4, 2
# A payload shows only as many injected dimensions as it has symbols. It starts with a multiple of
# those that the flows expect and some more, and is multiplied whenever too few symbols are spare.
_PAYLOAD_FACTOR, _LEAST_PAYLOAD, _PAYLOAD_GROWTH, _SPARE_SYMBOLS = 3, 32, 4, 8
# Errors in single symbols need a long payload, or they would fall in the same places.
_SYMBOLS_FOR_FLIPS = 2048

# The microseconds of a pass, and those that each of its nodes, sinks, and attackers or filters add.
_PASS_COST, _NODE_COST, _SINK_COST, _CHECK_COST = 100, 45, 90, 40
# The microseconds of a packet at a relay that does not recode, and under noise or an attack.
_RELAYED_COST, _CORRUPTED_COST = 5, 15
# The microseconds of a symbol's product, in a field with the fast kernels and in any other.
_FAST_PRODUCT_COST, _SLOW_PRODUCT_COST = 1 / 20_000, 1 / 500
# The microseconds of drawing a coding coefficient, and of a sink's pivoting on one.
_COEFFICIENT_COST, _PIVOT_COST = 0.002, 1 / 10_000

# So many runs are kept, since the points of a sweep over the code share theirs.
_REMEMBERED = 64
_known: dict[bytes, Samples] = {}


def pilot_run(plan: MulticastPlan, period: Period, rounds: int | None, most: int = MOST) -> Samples:
    """Run up to `most` attempts of so many rounds, or with None, until every sink can decode.

    `plan.rounds` is the most that an attempt may have, and `plan.code` any of the scheme's.
    """
    if has_plug_ins(plan):  # they may have changed since they were last seen
        return _Pilot(plan, period, rounds).samples(most)
    sizes = replace(plan.code, scheme="", error_rank=0, options=())
    key = derive(replace(plan, wiring=period.wiring, code=sizes).description(), rounds, most)
    if key not in _known:
        if len(_known) == _REMEMBERED:
            del _known[next(iter(_known))]
        _known[key] = _Pilot(plan, period, rounds).samples(most)
    return _known[key]


class _Pilot:
    """A pilot run sends attempts over a stand-in for the plan, with a small, uncoded generation."""

    def __init__(self, plan: MulticastPlan, period: Period, rounds: int | None) -> None:
        self._plan, self._period, self._is_open_ended = plan, period, rounds is None
        self._has_plug_ins, size = has_plug_ins(plan), plan.code.generation_size
        largest = LARGEST_CALM if is_calm(plan, period) else LARGEST
        largest = max(largest, math.ceil(FEWEST_ROUNDS * plan.wiring.min_cut))
        self._size = size if self._has_plug_ins else min(size, largest)
        self._factor = size / self._size
        flows = period.step_flows
        usual = self._size / (flows.clean.min() or plan.wiring.min_cut)
        first = rounds / self._factor if rounds else usual + _SPARE_ROUNDS
        self._first = min(plan.rounds, math.ceil(first))
        # A sink that gains nothing for long is stuck, unless it is only waiting for luck.
        has_hope = flows.clean.min() > 0 or plan.relay is not BufferedRelay
        self._patience = math.inf if has_hope and is_lossy(period) else _STUCK_LENGTHS * self._first
        self._limit = max(self._first, int(plan.rounds / self._factor))
        self._work = 0.0
        self._stage(
            math.ceil(_PAYLOAD_FACTOR * self._first * flows.injected.max()) + _LEAST_PAYLOAD
        )

    def samples(self, most: int) -> Samples:
        plan, attempts = self._plan, list[tuple[Reals, Reals]]()
        slips = can_slip(plan)
        if self._cost(self._first, self._first) > MOST_WORK:
            return self._by_flows()
        enough = (FEW if slips else FEWEST) if is_calm(plan, self._period) else most
        generations = count(1)
        if any(ATTACKS[placed.attack].needs_history for placed in self._period.wiring.attackers):
            self._attempt(next(generations))
        while len(attempts) < most and self._can_afford(len(attempts)):
            clean, injected = self._attempt(next(generations))
            is_full = injected.max() > self._symbols - _SPARE_SYMBOLS
            if is_full and self._symbols < plan.code.payload_symbols:
                self._stage(_PAYLOAD_GROWTH * self._symbols)
                continue
            attempts.append((clean, injected))
            is_hopeless = len(attempts) == _HOPELESS_ATTEMPTS and all(
                ranks[:, -1].min() < self._size for ranks, _ in attempts
            )
            is_alike = len(attempts) == enough and all(
                np.array_equal(ranks[:, : self._first], clean[:, : self._first])
                for ranks, _ in attempts
            )
            if is_alike or (is_hopeless and self._is_open_ended):
                break
        longest = max(clean.shape[1] for clean, _ in attempts) - 1
        samples = Samples(
            np.array([self._uncapped(extended(clean, longest)) for clean, _ in attempts]),
            np.array([extended(injected, longest) for _, injected in attempts]),
            int(slips and len(attempts) < _ATTEMPTS_FOR_SLIPS),
        )
        if self._factor == 1:
            return samples
        buffers = plan.relay is BufferedRelay and plan.scenario.relays.wait is None
        buffers &= all(cap_of(placed) is None for placed in self._period.wiring.attackers)
        return samples.stretched(self._factor, self._period.step_flows.clean if buffers else None)

    def _can_afford(self, done: int) -> bool:
        return done < FEWEST or self._work < (MOST_WORK if done < _FIRST_ATTEMPTS else BUDGET)

    def _by_flows(self) -> Samples:
        """Take the flows with a Poisson count's margin, where even one attempt is too much work."""
        size = self._plan.code.generation_size
        rounds = math.ceil(_FLOW_LENGTHS * self._first * self._factor)
        spread = 0 if is_calm(self._plan, self._period) else _FLOW_DEVIATIONS
        flows = Samples.of_flows(self._period, rounds, 1 + math.ceil(spread * math.sqrt(size)))
        return replace(flows, injected=flows.injected + spread * np.sqrt(flows.injected))

    def _stage(self, symbols: int) -> None:
        """Set up the network, with payloads long enough to show that many injected dimensions."""
        plan, wiring, spec = self._plan, self._period.wiring, self._plan.code
        states = [model.at(0) for model in wiring.models]
        has_flips = any(placed.attack == "flip" for placed in wiring.attackers)
        if has_flips or any(state.noise for state in states):
            symbols = max(symbols, _SYMBOLS_FOR_FLIPS)
        if not self._has_plug_ins:
            # The nearest field below that has the fast kernels. It is never luckier.
            field = min(256, 1 << spec.field.bit_length() - 1)
            least = math.ceil(256 / math.log2(field) / self._size)  # for a digest of 256 bits
            symbols = max(least, min(symbols, plan.code.payload_symbols))
            spec = CodeSpec("plain", field, self._size, symbols, 0, ())
        self._symbols = spec.payload_symbols
        longer = plan.code.packet_symbols / spec.packet_symbols
        # An attempt's first rounds stand for a shorter one only if no later packet overtakes.
        is_timeless = self._is_open_ended and not minds_timing(plan)
        models = []
        for model, state in zip(wiring.models, states, strict=True):
            state = state._replace(noise=1 - (1 - state.noise) ** longer)
            state = state._replace(delay=0, jitter=0) if is_timeless else state
            models.append(held_in(model, state, math.inf if is_timeless else model.capacity))
        attackers = tuple(
            replace(placed, budget=placed.budget and math.ceil(placed.budget / self._factor))
            for placed in wiring.attackers
        )
        self._wiring = replace(wiring, models=tuple(models), attackers=attackers)
        scenario = plan.scenario
        if is_timeless:
            scenario = scenario.model_copy(update={"transfer": TransferSettings()})
        staged = replace(plan, scenario=scenario, wiring=self._wiring, code=spec)
        # This label is the pilot runs' seed. Another would change the plans of stored sweeps.
        self._code, self._rng = spec.build(derive("rehearsal")), stream("rehearsal")
        self._model, self._now = SynchronousModel(staged, self._code, 0), 0.0

    def _attempt(self, generation: int) -> tuple[Reals, Reals]:
        """Run one attempt, and return its uncorrupted and injected dimensions by sink and round."""
        code, most = self._code, self._work + MOST_WORK / FEWEST
        codeword = code.encode(self._rng.bytes(code.data_bytes), generation)
        attempt = ModelAttempt(self._model, generation, codeword)
        rounds = end = self._first
        while True:
            received = attempt.run(rounds, self._now)
            self._now += rounds * self._wiring.step_seconds
            self._work += self._cost(rounds, end)
            ranks = np.array([self._growth(held, codeword, end) for held in received], float)
            clean, injected = ranks[:, 0], ranks[:, 1]
            lacking = clean[clean[:, -1] < self._size]
            is_stuck = end >= self._patience and (lacking[:, -1] - lacking[:, end // 2] < 1).any()
            if not (self._is_open_ended and len(lacking)) or is_stuck:
                break
            if end >= self._limit or self._work > most:
                break
            rounds = min(max(_SPARE_ROUNDS, int(_ROUND_GROWTH * end)), self._limit - end)
            end += rounds
        if self._is_open_ended and len(lacking) == 0:
            self._first += math.ceil(_LEARNT_SHARE * (end - self._first))
        return clean, injected

    def _growth(self, held: Arrivals, codeword: Symbols, rounds: int) -> Growth:
        field, headers = self._code.field, held.packets[:, : self._size]
        errors = errors_in(field, held.packets, codeword)
        clean, injected = Growth.by_round(field, headers, errors, held.rounds, rounds)
        # Injected dimensions beyond what a payload can show would pass for uncorrupted ones.
        return Growth(np.maximum.accumulate(clean * (injected < self._symbols)), injected)

    def _uncapped(self, clean: Reals) -> Reals:
        """Let the rank of a sink that has all ℓ dimensions keep growing at its earlier pace."""
        last, steps = (clean < self._size).sum(axis=1) - 1, np.arange(clean.shape[1])
        had = clean[np.arange(len(clean)), last]
        pace = np.where(last > 0, had / np.maximum(last, 1), self._period.step_flows.clean)
        return np.where(clean < self._size, clean, np.maximum(self._size, np.outer(pace, steps)))

    def _cost(self, rounds: int, end: int) -> float:
        """Estimate the microseconds of a pass of `rounds`, which brings an attempt to `end`."""
        wiring, symbols = self._wiring, self._code.packet_symbols
        is_fast = 256 % self._code.field.order == 0
        product = symbols * (_FAST_PRODUCT_COST if is_fast else _SLOW_PRODUCT_COST)
        work: float = _PASS_COST + _CHECK_COST * (len(wiring.attackers) + len(wiring.filtering))
        for inward, outward in wiring.slot_counts.values():
            held, sent = inward * end or self._size, outward * rounds
            if recodes(self._plan.relay):
                work += _NODE_COST + held * sent * (product + _COEFFICIENT_COST)
            else:
                work += _NODE_COST + (held + sent) * _RELAYED_COST
        for sink in wiring.network.sinks:
            held = wiring.slot_counts[sink][0] * end
            work += _SINK_COST + held * min(held, symbols) * (product + held * _PIVOT_COST)
        noisy = sum(wiring.shares[i] for i, link in enumerate(wiring.models) if link.at(0).noise)
        # A jammer corrupts a whole batch at once, and any other attacker packet by packet.
        struck = sum(len(placed.links) for placed in wiring.attackers if placed.attack != "jam")
        return work + _CORRUPTED_COST * rounds * (noisy + struck)
