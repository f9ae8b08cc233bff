"""How often each measurement of a shot is misread, as calibration found, and the weights that cancel that."""

import collections
from collections.abc import Iterator, Mapping

import numpy as np

from ...core.arrays import Integers, Mask, Reals
from ...core.errors import RunError
from ...protocols.readout_mitigation import FLIPPED, KEPT, UNREAD
from ...scenarios.workloads.qubit_layout import Measurement
from ...theory.estimator import Estimate, Factor, LinearisedEstimate

__all__ = ["ReadoutErrors"]


class ReadoutErrors:
    def __init__(self, readings: Mapping[int, Measurement]) -> None:
        """`readings` are the corrected measurements, by the numbers of their sampling sites."""
        self._readings = readings
        self._shots = collections.Counter[int]()
        self._wrong = collections.Counter[int]()

    def count(self, site: int, wrong: Integers, calibrating: Mask) -> None:
        self._shots[site] += int(np.count_nonzero(calibrating))
        self._wrong[site] += int(np.count_nonzero(wrong[calibrating]))

    def chance(self, site: int) -> Estimate:
        """One imagined error keeps a site that made none from seeming exact."""
        shots = self._shots[site]
        reading = self._readings[site]
        chance = self._wrong[site] / max(shots, 1)
        stderr = float(np.sqrt(chance * (1 - chance) * shots + 1) / max(shots, 1))
        if chance + 3 * stderr >= 0.5:
            raise RunError(
                f"{reading.node} misread {self._wrong[site]} of {shots} calibration shots at its measurement "
                f'"{reading.site.name}", which is too little to correct it by; raise protocol.calibration.shots'
            )
        return Estimate(float(chance), stderr)

    def worst(self) -> Iterator[tuple[str, Estimate]]:
        """Yield each node that measures, with its largest chance."""
        for node in dict.fromkeys(reading.node for reading in self._readings.values()):
            yield node, max(self.chance(site) for site, own in self._readings.items() if own.node == node)

    def factor(self, site: int, parts: Integers) -> Factor:
        """The first cell is for stretches that did not make this measurement."""
        chance = self.chance(site).value
        weights = np.zeros((2, 3))
        weights[0, UNREAD] = 1
        weights[1, [KEPT, FLIPPED]] = np.array([1 - chance, -chance]) / (1 - 2 * chance)
        return Factor((self, site), (parts != UNREAD).astype(np.int64), parts, weights, np.ones(2))

    def variance(self, linear: LinearisedEstimate) -> Reals | float:
        """Return what the calibrations' errors add to an estimate's variance in each state."""
        variance: Reals | float = 0.0
        for site in self._readings:
            if (slopes := linear.slopes.get((self, site))) is not None:
                chance, stderr = self.chance(site)
                variance += ((slopes[:, 1, KEPT] - slopes[:, 1, FLIPPED]) * stderr / (1 - 2 * chance) ** 2) ** 2
        return variance
