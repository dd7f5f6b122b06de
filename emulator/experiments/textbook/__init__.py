"""`ncemu validate` compares formulas from the theory with what the emulated network measures."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isclose
from typing import NamedTuple

from emulator.experiments.textbook import formulas, measures, programs
from emulator.experiments.textbook.estimates import CONFIDENCE, Estimate

#: A quick validation takes this many times fewer samples.
QUICK = 5


class Claim(NamedTuple):
    """A claim pairs a formula with its measurement, a function of the sample count and the seed."""

    quantity: str
    setting: str
    formula: float
    measure: Callable[[int, int], Estimate]
    samples: int


class Finding(NamedTuple):
    """A finding is a claim together with the value that was measured."""

    claim: Claim
    estimate: Estimate

    @property
    def agrees(self) -> bool:
        formula, estimate = self.claim.formula, self.estimate
        # If no trial fails, a rate is at the very end of its interval, give or take rounding.
        return estimate.low <= formula <= estimate.high or isclose(formula, estimate.value)

    def cells(self) -> dict[str, str]:
        claim, estimate = self
        return {
            "quantity": claim.quantity,
            "setting": claim.setting,
            "formula": f"{claim.formula:.3f}",
            "measured": f"{estimate.value:.3f}",
            f"{CONFIDENCE:.1%} interval": f"{estimate.low:.3f} to {estimate.high:.3f}",
            "samples": f"{estimate.samples:,}",
            "agrees": "yes" if self.agrees else "NO",
        }


def claims() -> Iterator[Claim]:
    for packets in (16, 18):
        yield Claim(
            "full rank",
            f"GF(2), n = {packets}",
            formulas.full_rank(2, 16, packets),
            partial(measures.decoded, measures.LINK, 2, 16, packets),
            2500,
        )
    for q in (2, 4, 16):
        spare = partial(measures.spare_packets, q, 16)
        yield Claim("spare packets", f"GF({q})", formulas.spare_packets(q, 16), spare, 3000)
    for q in (4, 16, 256):
        both = partial(measures.decoded, {"kind": "butterfly"}, q, 2, 1)
        yield Claim("butterfly", f"GF({q})", formulas.butterfly_success(q), both, 2000)
    star = 100, 0.1, 32
    rounds = partial(measures.broadcast_rounds, *star)
    yield Claim("broadcast rounds", "100 sinks", formulas.broadcast_rounds(*star), rounds, 150)
    wait = partial(programs.queueing_wait, 0.7)
    yield Claim("M/D/1 wait", "load 0.7", formulas.queueing_wait(0.7), wait, 150_000)
    line = 4, 0.2, 32
    rank = partial(programs.batch_rank, *line)
    yield Claim("batch rank", "4 hops, 20% loss", formulas.batch_rank(256, *line), rank, 1500)
    cut, sizes = 5, (measures.ROUNDS, measures.PAYLOAD_SYMBOLS)
    for bad in (1, 2):
        trap = bad * measures.ROUNDS + measures.SPARE_TRAP
        rate = partial(measures.rate_under_attack, "sparse-graph", "jam", cut, bad, trap)
        formula = formulas.rate_with_secret(cut, bad, *sizes, trap)
        yield Claim("rate, secret", f"C = {cut}, z = {bad}", formula, rate, 100)
    for bad in (1, 2):
        rate = partial(measures.rate_under_attack, "gabidulin", "insider", cut, bad, 0)
        formula = formulas.rate_against_insider(cut, bad, *sizes)
        yield Claim("rate, insider", f"C = {cut}, z = {bad}", formula, rate, 100)


def validate(*, quick: bool, seed: int, progress: Callable[[int, int], None]) -> list[Finding]:
    findings: list[Finding] = []
    for claim in (listed := list(claims())):
        progress(len(findings), len(listed))
        samples = claim.samples // QUICK if quick else claim.samples
        findings.append(Finding(claim, claim.measure(samples, seed)))
    return findings
