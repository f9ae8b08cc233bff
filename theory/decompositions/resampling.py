"""Ordinary samples from signed ones.

A QPD gives bit strings with weights of either sign. Dropping the negative ones would bias every marginal, and over many
bits, where no string is seen twice, the nearest probability distribution does little else. So the distribution is the
nearest one that also keeps the estimated marginals, in the form of the parities of sets of bits.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Mask, Reals

__all__ = ["SignedSamples", "nearest_distribution", "resampled"]

_ALL_SETS_BITS = 16  # up to so many bits, the parity of every set is checked
_TRIPLES_WORK = 2e10  # the most multiplications that are spent on the parities of three bits
_TOLERANCE = 0.5  # in standard errors
_ROUNDS = 8
_SETS_PER_ROUND = 128
# No distribution may have all the estimated parities, since they are noisy. So each is restored only up to about this
# share of its shift, and single bits take precedence.
_SLACK_OF_ONE_BIT = 1e-4
_SLACK = 1e-2


class SignedSamples(NamedTuple):
    """Distinct bit strings, with their estimated quasiprobabilities."""

    strings: Mask  # by string and bit
    weights: Reals
    stderr: float  # the most that the standard error of a parity can be

    @property
    def negative_weight(self) -> float:
        return float(-self.weights[self.weights < 0].sum())


class _Shift(NamedTuple):
    """By how much the mean parity of a set of bits has moved."""

    size: float
    bits: tuple[int, ...]


def _onto_simplex(vector: Reals) -> Reals:
    """Return the probabilities nearest to a vector (Smolin, Gambetta and Smith, 2012)."""
    descending = np.sort(vector)[::-1]
    levels = (descending.cumsum() - 1) / np.arange(1, len(vector) + 1)
    level = float(levels[descending > levels][-1])
    return np.maximum(vector - level, 0)


def _largest(shifts: Reals) -> list[int]:
    """Return the flat indices of the shifts that are largest in size."""
    sizes = np.abs(shifts).ravel()
    count = min(_SETS_PER_ROUND, len(sizes))
    indices: list[int] = np.argpartition(-sizes, count - 1)[:count].tolist()
    return indices


def _shifts_of_all_sets(strings: Mask, change: Reals) -> Iterator[_Shift]:
    """Yield the largest shifts, by a Walsh–Hadamard transform."""
    width = strings.shape[1]
    table = np.zeros((2,) * width)
    table[tuple(strings.T.astype(np.int64))] = change
    for axis in range(width):
        zero, one = np.split(table, 2, axis)
        table = np.concatenate([zero + one, zero - one], axis)
    for index in _largest(table):
        yield _Shift(abs(table.flat[index]), tuple(np.flatnonzero(np.unravel_index(index, table.shape)).tolist()))


def _shifts_of_pairs(signs: Reals, change: Reals, others: tuple[int, ...] = ()) -> Iterator[_Shift]:
    """Yield the largest shifts among the sets that are `others` and two later bits."""
    start = max(others, default=-1) + 1
    later = signs[:, start:]
    table = np.triu((later.T * (change * signs[:, others].prod(1))) @ later, 1)
    for index in _largest(table):
        first, second = divmod(index, len(table))
        if first < second:
            yield _Shift(abs(table.flat[index]), (*others, start + first, start + second))


def _shifts(strings: Mask, signs: Reals, change: Reals) -> Iterator[_Shift]:
    """Yield the largest shifts that a change of weights makes, among as many sets of bits as can be afforded."""
    count, width = strings.shape
    yield from (_Shift(abs(shift), (bit,)) for bit, shift in enumerate(change @ signs))
    yield from _shifts_of_pairs(signs, change)
    if width <= _ALL_SETS_BITS:
        yield from _shifts_of_all_sets(strings, change)
        return
    yield _Shift(abs(change @ signs.prod(1)), tuple(range(width)))
    if count * width**3 / 3 <= _TRIPLES_WORK:
        yield from itertools.chain(*(_shifts_of_pairs(signs, change, (bit,)) for bit in range(width - 2)))


def _tolerance(samples: SignedSamples, change: Reals, set_size: int) -> float:
    """Return the shift of a parity that is left alone.

    Sets of several bits are so many that some shift by chance, and keeping those would only fit the noise. The spread
    of such a shift is the norm of the change.
    """
    least = _TOLERANCE * samples.stderr
    if set_size == 1:
        return least
    spread = min(float(np.linalg.norm(change)), samples.stderr)
    sets = math.comb(samples.strings.shape[1], set_size)
    return max(least, math.sqrt(2 * math.log(sets)) * spread)


def _with_parities_kept(sets: Sequence[tuple[int, ...]], signs: Reals, weights: Reals) -> Reals:
    """Return the probabilities nearest to `weights` that keep the mean parity of each of some sets of bits.

    The dual problem is solved, which has one multiplier for each set.
    """
    from scipy.optimize import minimize  # slow to import

    count = len(weights)
    parities = np.column_stack([signs[:, bits].prod(1) for bits in sets])
    slack = np.array([_SLACK_OF_ONE_BIT if len(bits) == 1 else _SLACK for bits in sets])

    def probabilities(multipliers: Reals) -> Reals:
        return _onto_simplex(weights - parities @ multipliers / count)

    def negated_dual(multipliers: Reals) -> tuple[float, Reals]:
        change = probabilities(multipliers) - weights
        shifts = change @ parities
        dual = count * (change @ change) / 2 + multipliers @ shifts - slack @ multipliers**2 / 2
        return -float(dual), slack * multipliers - shifts

    return probabilities(minimize(negated_dual, np.zeros(len(sets)), jac=True, method="L-BFGS-B").x)


def nearest_distribution(samples: SignedSamples) -> Reals:
    """Return a probability for each string, so that the marginals stay within the errors of their estimates.

    In each round, the parities that have moved furthest are added to those that are kept.
    """
    strings = samples.strings
    if not samples.negative_weight:
        return np.asarray(samples.weights / samples.weights.sum(), np.float64)
    probabilities = _onto_simplex(samples.weights)
    signs = 1 - 2.0 * strings
    kept: list[tuple[int, ...]] = []
    for _ in range(_ROUNDS):
        change = probabilities - samples.weights
        tolerances = {size: _tolerance(samples, change, size) for size in range(1, strings.shape[1] + 1)}
        excess = {
            bits: shift / tolerances[len(bits)]
            for shift, bits in _shifts(strings, signs, change)
            if bits and bits not in kept
        }
        moved = sorted((bits for bits in excess if excess[bits] > 1), key=lambda bits: -excess[bits])
        if not moved:
            break
        kept += moved[:_SETS_PER_ROUND]
        probabilities = _with_parities_kept(kept, signs, samples.weights)
    return probabilities


def resampled(samples: SignedSamples, shots: int, rng: np.random.Generator) -> Mask:
    """Return so many strings in a random order, each as often as its probability asks, rounded up or down.

    This is systematic resampling. From as many equal weights, it returns the very samples.
    """
    order = rng.permutation(len(samples.weights))
    ends = nearest_distribution(samples)[order].cumsum()
    points = (np.arange(shots) + rng.random()) / shots * ends[-1]
    chosen = order[np.searchsorted(ends[:-1], points, "right")]
    return np.asarray(samples.strings[rng.permutation(chosen)], np.bool_)
