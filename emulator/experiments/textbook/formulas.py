"""These closed forms come from the theory of network coding. Nothing here runs the emulator."""

from math import prod

import numpy as np
from scipy.stats import binom

from codec.code import DIGEST_BYTES


def full_rank(q: int, size: int, packets: int) -> float:
    """The probability that a number of uniform packets span a generation of `size` packets.

    >>> full_rank(2, 2, 2)  # 6 of the 16 binary matrices
    0.375
    """
    return prod(1 - float(q) ** (i - packets) for i in range(size))


def spare_packets(q: int, size: int) -> float:
    """The mean number of uniform packets, beyond ℓ, that it takes to span a generation."""
    return sum(1 / (q**i - 1) for i in range(1, size + 1))


def butterfly_success(q: int) -> float:
    """Both sinks decode if the source's matrix is invertible and 8 relay coefficients are not 0."""
    return full_rank(q, 2, 2) * (1 - 1 / q) ** 8


def broadcast_rounds(sinks: int, loss: float, size: int) -> float:
    """The mean rounds until every sink, behind a lossy link of its own, holds `size` packets."""
    rounds = np.arange(int(20 * size / (1 - loss)))  # the sum's later terms are negligible
    return float(np.sum(1 - binom.sf(size - 1, rounds, 1 - loss) ** sinks))


def queueing_wait(load: float) -> float:
    """The mean wait of an M/D/1 queue in packet times, by the Pollaczek-Khinchine formula."""
    return load / (2 * (1 - load))


def batch_rank(q: int, hops: int, loss: float, size: int) -> float:
    """The mean rank of a batch after `hops` hops, at each of which it is recoded uniformly.

    This is a Markov chain on the rank. Each of a hop's packets arrives with probability 1 - loss,
    and is then innovative unless it lies in the span of those before it.
    """
    ranks = np.arange(size + 1)
    step = np.zeros((size + 1, size + 1))
    for sent in ranks:
        gains = (1 - loss) * np.maximum(0, 1 - float(q) ** (ranks - sent))
        one_packet = np.diag(1 - gains) + np.diag(gains[:-1], 1)
        step[sent] = np.linalg.matrix_power(one_packet, size)[0]
    return float(np.linalg.matrix_power(step, hops)[size] @ ranks)


def rate_with_secret(cut: int, bad: int, rounds: int, payload: int, trap: int) -> float:
    """The rate C - z, less what the trap, the chain's last check and the digest take in GF(256).

    The columns outside the trap are the variables, and each check takes one of them as parity.
    """
    variables = payload - trap
    checks = (variables - 1) * bad // cut + 2
    return (cut * rounds * (variables - checks) - DIGEST_BYTES) / payload / rounds


def rate_against_insider(cut: int, bad: int, rounds: int, payload: int) -> float:
    """The rate C - 2z, less what the digest takes in GF(256)."""
    return ((cut - 2 * bad) * rounds * payload - DIGEST_BYTES) / payload / rounds
