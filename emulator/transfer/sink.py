"""A sink: decoding an attempt, and saying how it went."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codec import Code, DecodeError
from codec.channel import error_ranks
from codec.field import Symbols
from emulator.results.tally import Report

REMEMBERED = 4096


class Sink:
    """Decodes from the received packets and the key alone.

    `truth` gives the codeword that was sent, if this process knows it. It is read only after the
    decoder has answered, to measure ranks; without it, a decoded generation is encoded again.
    """

    def __init__(
        self,
        index: int,
        code: Code,
        store: Callable[[int, bytes], None],
        truth: Callable[[int], Symbols | None] | None,
    ) -> None:
        self._index, self._code, self._store, self._truth = index, code, store, truth
        self._successes: dict[int, Report] = {}

    def decode(self, generation: int, attempt: int, packets: list[Symbols] | Symbols) -> Report:
        code = self._code
        if generation in self._successes:  # another sink needed it again, or a report was lost
            return replace(self._successes[generation], attempt=attempt)
        received = np.asarray(packets, code.field.dtype).reshape(len(packets), code.packet_symbols)
        data = None
        try:
            data = code.decode(received, generation)
        except DecodeError as error:
            report = Report(self._index, generation, attempt, False, reason=str(error))
        else:
            report = Report(self._index, generation, attempt, True, zlib.crc32(data))
            self._store(generation, data)

        if self._truth is not None:
            sent = self._truth(generation)
        else:
            sent = None if data is None else code.encode(data, generation)
        if sent is not None:
            erased, injected = error_ranks(code.field, sent, received)
            report = replace(report, error_rank=erased, injected_rank=injected)
        if report.decoded:
            self._successes[generation] = report
            if len(self._successes) > REMEMBERED:
                del self._successes[next(iter(self._successes))]
        return report
