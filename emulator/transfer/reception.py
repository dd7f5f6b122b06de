"""A sink's side of one attempt: its packets, and the decoder's answer."""

import zlib
from typing import TYPE_CHECKING

from codec import Code, DecodeError
from codec.channel import error_ranks
from codec.field import Symbols
from emulator.network.packet import Attempt, Burst, Held, Train
from emulator.results.tally import Report

if TYPE_CHECKING:
    from emulator.transfer.sink import Sink


def judge(code: Code, packets: Symbols, report: Report) -> tuple[bytes | None, Report]:
    """The data or None, and the report with the decoder's answer in it."""
    try:
        data = code.decode(packets, report.generation)
    except DecodeError as error:
        return None, report.but(reason=str(error))
    return data, report.but(decoded=True, fingerprint=zlib.crc32(data))


def measured(code: Code, packets: Symbols, sent: Symbols, report: Report) -> Report:
    if report.decoded and not code.corrects_errors and len(packets) == code.generation_size:
        return report.but(error_rank=0, injected_rank=0)  # or the digest would have failed
    erased, injected = error_ranks(code.field, sent, packets)
    return report.but(error_rank=erased, injected_rank=injected)


class Reception:
    """An attempt under the plan's code, which is decoded once, when its last slot is in."""

    def __init__(self, sink: "Sink", attempt: Attempt) -> None:
        self._sink = sink
        self._held = Held(sink.nothing)
        self._blank = Report(sink.index, *attempt[:2], False, sizes=attempt.sizes)
        self._attempt = attempt

    def take(self, train: Train) -> None:
        self._held.add(train)

    def end(self, burst: Burst, time: float) -> None:
        # Another sink may have needed it again, or a report was lost.
        known = self._sink.successes.get((self._attempt.generation, self._attempt.sizes))
        report = known.but(attempt=self._attempt.number) if known else self._report(burst, time)
        if report is not None:
            self._sink.tell(report.but(rounds=burst.end), time)

    def _report(self, burst: Burst, time: float) -> Report | None:
        sink, code, packets = self._sink, self._sink.codes.base, self._held.symbols
        data, report = judge(code, packets, self._blank)
        if data is not None:
            sink.keep(code, data, report)
        if sink.is_watching:
            sink.errors(code, self._held, report.generation, data)
        return sink.conclude(code, packets, data, report)
