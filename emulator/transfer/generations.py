"""What the source keeps of the data that is under way."""

from dataclasses import dataclass, field

from codec import Code
from codec.field import Symbols
from emulator.network.mixer import Mixer
from emulator.network.packet import Burst
from emulator.results.tally import Report


@dataclass
class Piece:
    """Bytes of the stream, and the sinks that have yet to decode them."""

    offset: int
    data: bytes
    lacking: set[int]
    first_sent: float
    failures: int = 0
    strongest: int = 0


@dataclass
class Generation:
    piece: Piece
    code: Code
    codeword: Symbols
    fingerprint: int
    mixer: Mixer
    #: The latest, and when each one left.
    burst: Burst
    left: dict[tuple[int, int], float] = field(default_factory=dict)
    awaited: set[int] = field(default_factory=set)
    reports: dict[int, Report] = field(default_factory=dict)
    dry_bursts: int = 0


def plausible(report: Report, state: Generation) -> Report:
    """Held to what was sent, so that a false report can do no more than a network could."""
    if report.sizes is None:
        return report
    size, rounds = state.code.generation_size, report.rounds
    return report.but(
        lacking=min(max(report.lacking, 0), size),
        clean=min(max(report.clean, 0), size),
        junk=min(max(report.junk, 0), state.code.packet_symbols),
        junk_share=min(max(report.junk_share, 0), 1),
        needed=min(max(report.needed, 1), rounds),
        flow=min(max(report.flow, state.code.least_rank / rounds), size),
        early=max(report.early, 0),
    )


def is_final(state: Generation, sink: int) -> bool:
    """Whether the sink has said that no top-up would help."""
    report = state.reports.get(sink)
    return report is not None and not report.lacking
