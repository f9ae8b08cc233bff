"""Estimates and their standard errors, from counts of shots.

Each part of a decomposition is averaged by itself and the means are combined with 1/F and 1 − 1/F, so it does not
matter how many shots each part got or lost. With several decompositions, each pattern of parts is such a stratum.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Integers, Reals
from .decompositions.terms import calibrated_fidelity

__all__ = ["Counts", "Factor", "Figure", "Linear", "calibrate", "estimate"]


class Figure(NamedTuple):
    value: float
    stderr: float


class Counts(NamedTuple):
    """Rows of equal shots. A block is a run of consecutive batches: its shots may share their luck with the link."""

    block: Integers
    state: Integers
    pattern: Integers  # bit c is set where decomposition c took D₀
    value: Reals
    shots: Integers


class Factor(NamedTuple):
    """One decomposition's fidelity. Those with the same `calibration` share one error; None means it is exact."""

    fidelity: float
    calibration: Hashable | None = None


class Linear(NamedTuple):
    """An estimate for each state, with what its error is made of. Independent estimates add up."""

    value: Reals
    variance: Reals  # if all shots are independent
    residuals: Reals  # by state and block: what each block pulls the value by
    slopes: dict[Hashable, Reals]  # against each calibration's F
    unseen: Reals  # the most that strata without shots could add

    def plus(self, other: "Linear") -> "Linear":
        """Add an estimate from other shots of the same blocks."""
        slopes = self.slopes | {key: slope + self.slopes.get(key, 0) for key, slope in other.slopes.items()}
        return Linear(
            self.value + other.value,
            self.variance + other.variance,
            self.residuals + other.residuals,
            slopes,
            self.unseen + other.unseen,
        )

    @staticmethod
    def stack(parts: Sequence["Linear"], weights: Sequence[Reals]) -> "Linear":
        """Return the weighted sum of estimates from different blocks, such as those of a run's stretches."""
        pairs = list(zip(parts, weights, strict=True))
        slopes: dict[Hashable, Reals] = {}
        residuals = []
        for part, weight in pairs:
            for key, slope in part.slopes.items():
                slopes[key] = slopes.get(key, 0) + weight * slope
            blocks = np.maximum(np.count_nonzero(part.residuals, axis=1), 2)
            # Each part's residuals were taken from its own mean, which makes them too small.
            residuals.append(part.residuals * (weight * (np.sqrt(blocks / (blocks - 1)) if pairs[1:] else 1))[:, None])
        return Linear(
            np.sum([weight * part.value for part, weight in pairs], axis=0),
            np.sum([weight**2 * part.variance for part, weight in pairs], axis=0),
            np.hstack(residuals),
            slopes,
            np.sum([weight * part.unseen for part, weight in pairs], axis=0),
        )

    def stderr(self, calibrations: dict[Hashable, Figure], batches_differ: bool) -> Reals:
        variance = _widened(self.variance, self.residuals) if batches_differ else self.variance
        variance = variance + sum((slope * calibrations[key].stderr) ** 2 for key, slope in self.slopes.items())
        return np.sqrt(variance + self.unseen**2)


def _widened(variance: Reals, residuals: Reals, peers: int = 1) -> Reals:
    """Take the scatter between blocks where it is larger, with Student's allowance for how few they are.

    That allowance is smaller if the result will be averaged with others: `peers` counts them and itself.
    """
    own = np.maximum(np.count_nonzero(residuals, axis=1) - 1, 1)
    freedom = own * peers
    student = 1 + 2.42 / freedom + 4.3 / freedom**2 + 8 / freedom**3  # (t / 1.96)² at 95%
    between: Reals = (residuals**2).sum(1) * (1 + 1 / own) * student
    return np.maximum(variance, between)


def estimate(counts: Counts, factors: Sequence[Factor], states: int, blocks: int, bound: float) -> Linear:
    """Combine the strata of one stretch, for values within ±`bound`. No factors gives the plain mean."""
    strata, stratum = np.unique(counts.state << len(factors) | counts.pattern, return_inverse=True)
    state, pattern = strata >> len(factors), strata & (1 << len(factors)) - 1
    shots = np.bincount(stratum, counts.shots)
    means = np.bincount(stratum, counts.shots * counts.value) / shots
    deviation = counts.value - means[stratum]
    # One imagined shot at the bound keeps a few equal outcomes from claiming to be exact.
    spread = (np.bincount(stratum, counts.shots * deviation**2) + bound**2) / shots

    coefficients = [np.where(pattern >> c & 1, 1 - 1 / f.fidelity, 1 / f.fidelity) for c, f in enumerate(factors)]
    weight = np.prod([np.ones(len(strata)), *coefficients], axis=0)

    def by_state(values: Reals) -> Reals:
        return np.bincount(state, values, states).astype(np.float64)

    slopes: dict[Hashable, Reals] = {}
    for c, factor in enumerate(factors):
        if factor.calibration is not None:
            others = np.prod([np.ones(len(strata)), *coefficients[:c], *coefficients[c + 1 :]], axis=0)
            slope = by_state(others * np.where(pattern >> c & 1, 1, -1) / factor.fidelity**2 * means)
            slopes[factor.calibration] = slopes.get(factor.calibration, 0) + slope
    pull = (weight / shots)[stratum] * deviation * counts.shots
    residuals = np.bincount(counts.state * blocks + counts.block, pull, states * blocks).reshape(states, blocks)
    total = np.prod([abs(1 / f.fidelity) + abs(1 - 1 / f.fidelity) for f in factors])
    missing = total - by_state(np.abs(weight))
    unseen = np.where(missing > 1e-9 * total, missing * bound, 0)
    return Linear(
        by_state(weight * means), by_state(weight**2 * spread / shots), residuals.astype(np.float64), slopes, unseen
    )


def calibrate(
    block: Integers, survived: Reals, shots: Integers, qubits: int, batches_differ: bool, stretches: int = 1
) -> Figure:
    """Return F from how often |0…0⟩ survived, in one of a run's stretches."""
    zeros = np.zeros_like(block)
    linear = estimate(Counts(block, zeros, zeros, survived, shots), (), 1, int(block.max()) + 1, 1)
    variance = _widened(linear.variance, linear.residuals, stretches) if batches_differ else linear.variance
    return Figure(calibrated_fidelity(float(linear.value[0]), qubits), float(np.sqrt(variance[0]) * (1 + 2**-qubits)))
