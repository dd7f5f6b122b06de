"""A sink: decoding an attempt, and saying how it went."""

from collections.abc import Callable

from codec import Code
from codec.channel import errors_in
from codec.field import Symbols
from emulator.network.packet import Attempt, Held
from emulator.planning.assembly import Assembly
from emulator.results.tally import Report
from emulator.transfer.eager import EagerReception
from emulator.transfer.payload import unframed
from emulator.transfer.reception import Reception, measured

#: The codeword of a generation in flight, for measurement only.
Truth = Callable[[int], Symbols | None]


class Sink:
    """Decodes from the received packets and the key alone, and hands each report to `tell`.

    `truth` gives the codeword that was sent, if this process knows it. It is read only after the
    decoder has answered, to measure ranks; without it, a decoded generation is encoded again.
    """

    def __init__(
        self,
        index: int,
        assembly: Assembly,
        store: Callable[[int, bytes], None],
        tell: Callable[[Report, float], None],
        truth: Truth | None,
    ) -> None:
        self.index, self.tell = index, tell
        self.settings, self.codes = assembly.plan.scenario.code, assembly.codes
        self._sightings, base = assembly.sightings, assembly.codes.base
        self.is_watching = assembly.names_suspects
        self.nothing = base.field.zeros(0, base.packet_symbols)
        self._store, self._truth = store, truth
        self._remembered = 4 * assembly.limit
        self.successes: dict[tuple[int, object], Report] = {}

    def listen(self, attempt: Attempt) -> Reception:
        return (Reception if attempt.sizes is None else EagerReception)(self, attempt)

    def keep(self, code: Code, data: bytes, report: Report) -> Report:
        if report.sizes is None:
            self._store(report.generation * len(data), data)
        elif piece := unframed(
            data, report.generation, code.generation_size * code.payload_symbols
        ):
            self._store(*piece)
        else:
            return report.but(decoded=False, reason="the data claims a place outside the file")
        return report

    def errors(self, code: Code, held: Held, generation: int, data: bytes | None) -> Symbols | None:
        """A row for each packet, zero if it is clean; None if the sink cannot tell.

        The links that brought junk are noted.
        """
        errors = code.syndromes(held.symbols, generation)
        if errors is None and data is not None:
            if not code.corrects_errors and len(held.times) == code.generation_size:
                errors = code.field.zeros(len(held.times), 1)  # or the digest would have failed
            else:
                errors = errors_in(code.field, held.symbols, code.encode(data, generation))
        if errors is not None and errors.size:
            self._sightings.note(held.links, errors.max(axis=1) > 0)
        return errors

    def conclude(self, code: Code, packets: Symbols, data: bytes | None, report: Report) -> Report:
        if self._truth is not None:
            sent = self._truth(report.generation)
        else:
            sent = None if data is None else code.encode(data, report.generation)
        if sent is not None:
            report = measured(code, packets, sent, report)
        if report.decoded:
            self.successes[report.generation, report.sizes] = report
            if len(self.successes) > self._remembered:
                del self.successes[next(iter(self.successes))]
        return report
