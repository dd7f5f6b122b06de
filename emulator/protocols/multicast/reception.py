"""A reception holds a sink's packets of one attempt, and asks the decoder for its answer."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from codec import Code, DecodeError
from codec.channel import error_ranks, errors_in
from codec.field import Symbols
from emulator.protocols.multicast.header import Attempt
from emulator.protocols.transfer import Codewords
from emulator.results.tally import Report
from emulator.results.traffic import Sightings
from emulator.scenario.settings import CodeSettings


def decode(code: Code, packets: Symbols, report: Report) -> tuple[bytes | None, Report]:
    """The data or None, and the report with the decoder's answer in it."""
    try:
        data = code.decode(packets, report.generation)
    except DecodeError as error:
        return None, report.but(reason=str(error))
    return data, report.but(decoded=True, fingerprint=zlib.crc32(data))


def _leaves_no_room_for_errors(code: Code, packets: Symbols) -> bool:
    """Whether the code needs all ℓ packets, so that one polluted packet would make it fail."""
    return len(packets) == code.least_rank == code.generation_size


def measured(code: Code, packets: Symbols, sent: Symbols, report: Report) -> Report:
    """The report with the true ranks, which only measurement uses, from the codeword `sent`."""
    if report.decoded and _leaves_no_room_for_errors(code, packets):
        return report.but(error_rank=0, injected_rank=0)
    erased, injected = error_ranks(code.field, sent, packets)
    return report.but(error_rank=erased, injected_rank=injected)


@dataclass(frozen=True)
class SinkContext:
    """A sink context holds what all the receptions of one sink share.

    `codewords` are read only after the decoder has answered, to measure ranks. Without them, a
    generation that was decoded is encoded again.
    """

    index: int
    settings: CodeSettings
    store: Callable[[int, bytes], None]
    sightings: Sightings
    codewords: Codewords | None
    #: A planned sink keeps its reports on so many decoded generations, in case they come again.
    remembered: int
    decoded: dict[int, Report] = field(default_factory=dict)


class Reception:
    """A planned transfer's reception is decoded once, when the attempt's last round is over."""

    def __init__(self, sink: SinkContext, attempt: Attempt, code: Code) -> None:
        self._sink, self._code = sink, code
        self._blank = Report(sink.index, attempt.generation, attempt.number, False)
        self._packets: list[Symbols] = []
        self._links: list[int] = []

    def add(self, packet: Symbols, link: int, number: int) -> bool:
        """Take a packet of the round with this number. Returns whether `poll` may have news."""
        self._packets.append(packet)
        self._links.append(link)
        return False

    def poll(self, *, is_complete: bool) -> Report | None:
        """The report, if the packets so far have settled the attempt in the middle of a burst."""
        return None

    def report(self) -> Report:
        """The report at the end of a burst."""
        sink, generation = self._sink, self._blank.generation
        # Another sink may have needed the generation again, or a report may have been lost.
        if (report := sink.decoded.pop(generation, None)) is None:
            packets = self._matrix()
            data, report = decode(self._code, packets, self._blank)
            if data is not None:
                sink.store(generation * len(data), data)
            self._note_links(self._errors(packets, data))
            report = self._with_true_ranks(packets, data, report)
        if report.decoded:
            sink.decoded[generation] = report
            if len(sink.decoded) > sink.remembered:
                del sink.decoded[next(iter(sink.decoded))]
        return report.but(attempt=self._blank.attempt)

    def _matrix(self, first: int = 0) -> Symbols:
        """The packets that are held, from the one with this number on, a row each."""
        joined = np.frombuffer(bytearray().join(self._packets[first:]), self._code.field.dtype)  # type: ignore[arg-type]
        return joined.reshape(-1, self._code.packet_symbols)

    def _errors(self, packets: Symbols, data: bytes | None) -> Symbols | None:
        """A row for each packet, which is zero if it is uncorrupted; or None if that is unknown."""
        code, generation = self._code, self._blank.generation
        errors = code.syndromes(packets, generation)
        if errors is not None or data is None:
            return errors
        if _leaves_no_room_for_errors(code, packets):
            return code.field.zeros(len(packets), 1)
        return errors_in(code.field, packets, code.encode(data, generation))

    def _note_links(self, errors: Symbols | None) -> None:
        """Note which links have brought polluted packets, from which a run names its suspects."""
        if errors is not None and errors.size:
            self._sink.sightings.note(self._links, (errors.max(axis=1) > 0).tolist())

    def _with_true_ranks(self, packets: Symbols, data: bytes | None, report: Report) -> Report:
        if self._sink.codewords is not None:
            sent = self._sink.codewords.get(report.generation)
        else:
            sent = None if data is None else self._code.encode(data, report.generation)
        if sent is None:
            return report
        padding = len(sent) - self._code.generation_size
        return measured(self._code, packets, sent[padding:, padding:], report)
