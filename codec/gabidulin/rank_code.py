"""Encodes interleaved Gabidulin codes, and decodes them from the span of lifted packets."""

import numpy as np

from codec.errors import DecodeError
from codec.field import Field, Symbols
from codec.gabidulin.extension import extension_field
from codec.gabidulin.syndromes import BEYOND_BOUND, Syndromes

WORK_SYMBOLS = 1 << 24  # bounds the memory that computing syndromes takes


class RankCode:
    """The codewords are ℓ × (blocks·M) matrices, at rank distance `redundancy` + 1 or more.

    Each block of M columns is a word (y_0, ..., y_ℓ-1) over GF(q^M) with Σ_i y_i^(q^j)·α^i = 0
    for j < redundancy. A column vector over GF(q) is thus its own error locator.
    """

    def __init__(self, field: Field, size: int, degree: int, redundancy: int) -> None:
        self._field, self._size, self._redundancy = field, size, redundancy
        self._extension = extension_field(field, degree)
        self._frobenius_inverse = field.inverse(self._extension.frobenius)
        powers = [field.identity(degree)]
        while len(powers) < redundancy:
            powers.append(field.matmul(powers[-1], self._extension.frobenius))
        self._powers = np.concatenate(powers, axis=1)[:, : redundancy * degree]

    def encode(self, data: Symbols) -> Symbols:
        """The codeword that starts with these ℓ - redundancy rows."""
        word = np.concatenate([data, self._field.zeros(self._redundancy, data.shape[1])])
        return self._fill(word, self._field.identity(self._size)[len(data) :])

    def decode(self, received: Symbols) -> Symbols:
        """The x whose lifting [I | x] is within subspace distance `redundancy` of `received`.

        That distance is 2·errors + erasures + deviations. Correcting one block shows which
        combinations of packets are wrong in it, and those are dropped; once none that remain are
        wrong in any block, only erasures are left. One pass suffices unless errors hide in blocks.
        """
        field, size, degree = self._field, self._size, self._extension.degree
        packets = field.row_space(received)
        rank, block = len(packets), 0
        while True:
            columns = slice(size + block * degree, size + (block + 1) * degree)
            headers, part = packets[:, :size], packets[:, columns]
            word = self._correct(np.concatenate([headers, part], axis=1))
            wrong = field.subtract(part, field.matmul(headers, word))
            if block and not wrong.any():
                raise DecodeError(BEYOND_BOUND)
            packets = field.matmul(field.null_space(wrong.T), packets)
            if size + rank - 2 * len(packets) > self._redundancy:
                raise DecodeError(BEYOND_BOUND)

            word, erasures, deviations = self._reduce(packets)
            syndromes = self._syndromes(word)
            rest, _ = syndromes.without(self._locators(erasures))
            by_block = deviations.reshape(len(deviations), rest.terms.shape[1], degree)
            suspects = np.flatnonzero(rest.terms.any(axis=(0, 2)) | by_block.any(axis=(0, 2)))
            if len(suspects) == 0:
                return self._fill(word, erasures, syndromes)
            block = int(suspects[0])
            if block == 0:
                raise DecodeError(BEYOND_BOUND)

    def _reduce(self, packets: Symbols) -> tuple[Symbols, Symbols, Symbols]:
        """Packets as a noisy word, known error columns (erasures) and known error rows."""
        field, size = self._field, self._size
        reduced, pivots = field.echelon(packets)
        rank = int(np.searchsorted(pivots, size))
        word = field.zeros(size, packets.shape[1] - size)
        word[pivots[:rank]] = reduced[:rank, size:]
        erasures = field._null_space(reduced[:rank, :size], pivots[:rank])
        return word, erasures, reduced[rank : len(pivots), size:]

    def _correct(self, packets: Symbols) -> Symbols:
        """Decode packets of one block: find the errors' values, then their locators."""
        field, size = self._field, self._size
        word, erasures, deviations = self._reduce(packets)
        syndromes = self._syndromes(word)
        unerased, on_locators = syndromes.without(self._locators(erasures))
        by_value = unerased.dual()
        errors_only, on_values = by_value.without(deviations)
        values = field.null_space(field.matmul(on_values, errors_only.factor_annihilator()).T)
        images = by_value.solve(values)[0]
        try:
            locators = field.solve(on_locators[:size].T, images.T).T
        except np.linalg.LinAlgError:
            raise DecodeError(BEYOND_BOUND) from None
        return self._fill(word, field.row_space(np.concatenate([erasures, locators])), syndromes)

    def _fill(
        self, word: Symbols, erasures: Symbols, syndromes: Syndromes | None = None
    ) -> Symbols:
        """The codeword that differs from `word` only by columns in the span of `erasures`."""
        if len(erasures) == 0:
            return word
        values = (syndromes or self._syndromes(word)).solve(self._locators(erasures))
        rows = values.transpose(1, 0, 2).reshape(len(erasures), -1)
        return self._field.subtract(word, self._field.matmul(erasures.T, rows))

    def _locators(self, columns: Symbols) -> Symbols:
        locators = self._field.zeros(len(columns), self._extension.degree)
        locators[:, : self._size] = columns
        return locators

    def _syndromes(self, word: Symbols) -> Syndromes:
        extension = self._extension
        # Some blocks at a time, because the work is `redundancy` times the size of the word.
        a_block = self._size * extension.degree * max(1, self._redundancy)
        span = max(1, WORK_SYMBOLS // a_block) * extension.degree
        parts = [self._terms(word[:, at : at + span]) for at in range(0, word.shape[1], span)]
        terms = np.concatenate(parts, axis=1)
        return Syndromes(extension, terms, extension.frobenius, self._frobenius_inverse)

    def _terms(self, word: Symbols) -> Symbols:
        field, extension = self._field, self._extension
        degree, blocks = extension.degree, word.shape[1] // extension.degree
        twisted = field.matmul(word.reshape(-1, degree), self._powers)
        # Multiplying by α^i is a shift. Neighbouring rows are summed pairwise, level by level.
        sums = twisted.reshape(self._size, blocks * self._redundancy, degree)
        shift = 1
        while len(sums) > 1:
            even, odd, width = sums[::2], sums[1::2], sums.shape[2]
            low, high = (field.zeros(len(even), sums.shape[1], width + shift) for _ in range(2))
            low[:, :, :width], high[: len(odd), :, shift:] = even, odd
            sums, shift = field.add(low, high), 2 * shift
        terms = extension.reduce(sums[0, :, : degree + self._size - 1])
        return terms.reshape(blocks, self._redundancy, degree).transpose(1, 0, 2)
