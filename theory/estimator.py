"""Estimates, and what their errors are made of, from counts of shots.

Each shot counts with the weights of its terms, over the share of the shots that took those terms and were kept. With
one decomposition that averages each term by itself, so it does not matter how many shots a term got or lost. Several
decompositions form a cluster, in which each pattern of terms is averaged by itself, for as long as the patterns all
have shots. The next then begin a new cluster, so the work grows with the number of decompositions and not of patterns.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import Integers, Reals

__all__ = ["Counts", "Estimate", "Factor", "LinearisedEstimate", "Summand", "Variances", "estimate", "estimate_sum"]

_MOST_PATTERNS = 256  # in one cluster
_UNSEEN = 0.25  # the weight that all clusters together may leave without shots, in standard errors


class Estimate(NamedTuple):
    value: float
    stderr: float


class Variances(NamedTuple):
    """The parts of some estimates' variances, which add up to their squared standard errors."""

    data: Reals  # the data's shot noise
    data_scatter: Reals  # what the variance between its batches adds
    calibration: Reals
    calibration_scatter: Reals

    @property
    def total(self) -> Reals:
        return self.data + self.data_scatter + self.calibration + self.calibration_scatter


class Counts(NamedTuple):
    """Rows of equal shots. A block is a run of consecutive batches: its shots may share their luck with the link."""

    block: Integers
    stretch: Integers
    state: Integers
    value: Reals
    shots: Integers


class Factor(NamedTuple):
    """One decomposition. Rows of one cell met the same channel, and so have the same weights."""

    source: Hashable  # factors of one source have one table of weights, and share its error; None has none
    cell: Integers  # by row
    term: Integers  # by row
    weights: Reals  # by cell and term
    importance: Reals  # by cell: how much its shots count


class Summand(NamedTuple):
    """A part of an observable, with the decompositions that can reach it. Its values lie within ±`bound`."""

    counts: Counts
    factors: Sequence[Factor]
    bound: float


class LinearisedEstimate(NamedTuple):
    """An estimate for each state, with what its error is made of. Independent estimates add up."""

    value: Reals
    variance: Reals  # if all shots are independent
    residuals: Reals  # by state and block: what each block pulls the value by
    slopes: dict[Hashable, Reals]  # by source, state, cell and term: against that weight
    unseen: Reals  # the most that terms without shots could add
    scatter: Reals | float = 0.0  # what the variance between batches adds to `variance`

    @classmethod
    def exact(cls, value: Reals, blocks: int) -> Self:
        return cls(value, np.zeros(len(value)), np.zeros((len(value), blocks)), {}, np.zeros(len(value)))

    def plus(self, other: "LinearisedEstimate") -> "LinearisedEstimate":
        """Add an estimate from other shots of the same blocks."""
        slopes = self.slopes | {key: slope + self.slopes.get(key, 0) for key, slope in other.slopes.items()}
        return LinearisedEstimate(
            self.value + other.value,
            self.variance + other.variance,
            self.residuals + other.residuals,
            slopes,
            self.unseen + other.unseen,
            self.scatter + other.scatter,
        )


def _numbered(first: Integers, second: Integers) -> tuple[Integers, Integers]:
    """Return each row's number among the distinct pairs of two columns, and a row of each pair."""
    _, example, number = np.unique(first * (second.max() + 1) + second, return_index=True, return_inverse=True)
    return number, example


class _Cluster:
    """Decompositions whose patterns of terms are averaged apart, within each place: a state and their cells."""

    def __init__(self, counts: Counts, states: int, place: Integers, pattern: Integers, weights: Reals) -> None:
        """`place` and `pattern` are by row, and `weights` by place and pattern."""
        self._counts = counts
        self._states = states
        self._weights = weights
        self.place = place
        self._pattern = pattern
        self.stratum = place * weights.shape[1] + pattern
        self._shots = np.bincount(self.stratum, counts.shots, weights.size).reshape(weights.shape)
        self._state = np.zeros(len(weights), np.int64)
        self._state[place] = counts.state
        mass = np.abs(weights) * self._shots.sum(1, keepdims=True)
        self._mass, self._seen_mass = self._by_state(mass), self._by_state(mass * (self._shots > 0))

    @classmethod
    def empty(cls, counts: Counts, states: int) -> Self:
        return cls(counts, states, counts.state, np.zeros_like(counts.state), np.ones((states, 1)))

    @property
    def patterns(self) -> int:
        return int(self._weights.shape[1])

    def joined(self, factor: Factor) -> "_Cluster":
        place, example = _numbered(self.place, factor.cell)
        used = np.count_nonzero(factor.weights, axis=0) > 0
        used[factor.term] = True
        own = factor.weights[factor.cell[example]][:, used]
        weights = self._weights[self.place[example]][:, :, None] * own[:, None, :]
        pattern = self._pattern * own.shape[1] + (used.cumsum() - 1)[factor.term]
        return _Cluster(self._counts, self._states, place, pattern, weights.reshape(len(example), -1))

    def _by_state(self, table: Reals) -> Reals:
        total = np.zeros((self._states, table.shape[1]))
        np.add.at(total, self._state, table)
        return total

    def unseen(self) -> Reals:
        """Return each state's share of the weight that lies in patterns without any shot."""
        total = self._mass.sum(1)
        missing = (self._mass * (self._seen_mass == 0)).sum(1)
        return np.asarray(np.divide(missing, total, out=np.ones(self._states), where=total > 0), np.float64)

    def scale(self) -> Reals:
        """Return what a row's weights are multiplied by, to make up for how often its pattern was sampled and kept.

        A pattern that has no shot in one place is made up for by its shots in the state's other places.
        """
        stand_in = np.divide(self._mass, self._seen_mass, out=np.ones_like(self._mass), where=self._seen_mass > 0)
        frequency = self._shots.ravel()[self.stratum] / self._shots.sum(1)[self.place]
        scale: Reals = stand_in[self._counts.state, self._pattern] / frequency
        return scale


def _clusters(counts: Counts, factors: Sequence[Factor], states: int) -> list[_Cluster]:
    shots = np.maximum(np.bincount(counts.state, counts.shots, states), 1)
    allowance = _UNSEEN / np.sqrt(shots) / max(len(factors) - 1, 1)
    empty = _Cluster.empty(counts, states)
    clusters: list[_Cluster] = []
    for factor in factors:
        alone = empty.joined(factor)
        if clusters and clusters[-1].patterns * alone.patterns <= _MOST_PATTERNS:
            larger = clusters[-1].joined(factor)
            if np.mean(larger.unseen() - clusters[-1].unseen() - alone.unseen() - allowance) <= 0:
                clusters[-1] = larger
                continue
        clusters.append(alone)
    return clusters or [empty]


def _without_each(columns: Sequence[Reals], rows: int) -> Iterator[Reals]:
    """Yield, for each column, the product of all the others."""
    after = list(itertools.accumulate(reversed(columns), np.multiply, initial=np.ones(rows)))
    before = np.ones(rows)
    for number, column in enumerate(columns, 1):
        yield before * after[len(columns) - number]
        before = before * column


def estimate(counts: Counts, factors: Sequence[Factor], states: int, blocks: int, bound: float) -> LinearisedEstimate:
    """Return the weighted mean of values that lie within ±`bound`. No factors gives the plain mean."""
    return estimate_sum([Summand(counts, factors, bound)], states, blocks)


def estimate_sum(summands: Iterable[Summand], states: int, blocks: int) -> LinearisedEstimate:
    """Add up weighted means of the same shots. What a shot adds to their errors is summed before it is squared."""
    total = LinearisedEstimate.exact(np.zeros(states), blocks)
    influence = np.zeros(())
    for counts, factors, bound in summands:
        linear, own = _mean(counts, factors, bound, states, blocks)
        total = total.plus(linear)
        influence = influence + own
    return total._replace(variance=total.variance + np.bincount(counts.state, counts.shots * influence**2, states))


def _mean(
    counts: Counts, factors: Sequence[Factor], bound: float, states: int, blocks: int
) -> tuple[LinearisedEstimate, Reals]:
    """Return a weighted mean without its shot noise, and what one shot of each row adds to its error."""
    rows = len(counts.shots)
    shots = counts.shots
    largest = bound * math.prod(float(np.abs(factor.weights).sum(1).max()) for factor in factors)
    if not rows:
        return LinearisedEstimate.exact(np.zeros(states), blocks)._replace(unseen=np.full(states, largest)), np.zeros(0)

    def by_state(values: Reals) -> Reals:
        return np.bincount(counts.state, shots * values, states).astype(np.float64)

    def mean_within(kind: Integers, values: Reals) -> Reals:
        means: Reals = np.bincount(kind, shots * values)[kind] / np.bincount(kind, shots)[kind]
        return means

    share = np.ones(rows)
    for factor in factors:
        share *= factor.importance[factor.cell]
    total = by_state(share)
    clusters = _clusters(counts, factors, states)
    scale = math.prod((cluster.scale() for cluster in clusters), start=share)
    own_weights = [factor.weights[factor.cell, factor.term] for factor in factors]
    # Summed before it is divided, so that equal outcomes give their value exactly.
    value = by_state(math.prod(own_weights, start=scale) * counts.value) / np.where(total > 0, total, 1)
    share = share / total[counts.state]
    scale = scale / total[counts.state]
    weight = math.prod(own_weights, start=scale)
    weighted = weight * counts.value

    stretch, _ = _numbered(counts.state, counts.stretch)
    influence = weighted - share * mean_within(stretch, weighted) / mean_within(stretch, share)
    imagined = np.zeros(rows)  # one shot at the bound in each stratum keeps a few equal outcomes from seeming exact
    for cluster in clusters:
        influence -= mean_within(cluster.stratum, weighted) - mean_within(cluster.place, weighted)
        imagined += (weight * bound) ** 2 / np.bincount(cluster.stratum, shots)[cluster.stratum]
    residuals = np.bincount(counts.state * blocks + counts.block, shots * influence, states * blocks)

    slopes: dict[Hashable, Reals] = {}
    for factor, others in zip(factors, _without_each(own_weights, rows), strict=True):
        if factor.source is None:
            continue
        shape = (states, *factor.weights.shape)
        places = np.ravel_multi_index((counts.state, factor.cell, factor.term), shape)
        slope = np.bincount(places, shots * scale * others * counts.value, math.prod(shape)).reshape(shape)
        slopes[factor.source] = slopes.get(factor.source, np.zeros(shape)) + slope

    costs = math.prod((np.abs(factor.weights).sum(1)[factor.cell] for factor in factors), start=share)
    cost = by_state(costs)
    unseen = np.where(cost > 0, bound * cost * np.sum([cluster.unseen() for cluster in clusters], axis=0), largest)
    by_block = residuals.reshape(states, blocks).astype(np.float64)
    return LinearisedEstimate(value, by_state(imagined), by_block, slopes, unseen), influence
