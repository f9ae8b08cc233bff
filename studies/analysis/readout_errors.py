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

_UNINFORMATIVE = 0.5  # the error probability at which a measurement cannot be inverted
_MARGIN = 3  # standard errors by which a calibration must stay below that


class ReadoutErrors:
    """The calibrated error probability of each corrected measurement, and the weights that cancel it."""

    def __init__(self, measurements: Mapping[int, Measurement]) -> None:
        """`measurements` are the corrected measurements, by the numbers of their sampling sites."""
        self._measurements = measurements
        self._shots = collections.Counter[int]()
        self._wrong = collections.Counter[int]()

    def count(self, site: int, wrong: Integers, calibrating: Mask) -> None:
        """Add the shots that are `calibrating` a site, and those among them that read the `wrong` bit."""
        self._shots[site] += int(np.count_nonzero(calibrating))
        self._wrong[site] += int(np.count_nonzero(wrong[calibrating]))

    def probability(self, site: int) -> Estimate:
        """Return a site's error probability. One pseudo-count keeps the standard error above zero.

        Raises `RunError` if the calibration cannot tell the measurement from a coin toss.
        """
        shots = self._shots[site]
        measurement = self._measurements[site]
        probability = self._wrong[site] / max(shots, 1)
        stderr = float(np.sqrt(probability * (1 - probability) * shots + 1) / max(shots, 1))
        if probability + _MARGIN * stderr >= _UNINFORMATIVE:
            raise RunError(
                f"{measurement.node} misread {self._wrong[site]} of {shots} calibration shots at its measurement "
                f'"{measurement.site.name}", which is too little to correct it by; raise protocol.calibration.shots'
            )
        return Estimate(float(probability), stderr)

    def worst(self) -> Iterator[tuple[str, Estimate]]:
        """Yield each node that measures, with its largest error probability."""
        for node in dict.fromkeys(measurement.node for measurement in self._measurements.values()):
            sites = (site for site, measurement in self._measurements.items() if measurement.node == node)
            yield node, max(map(self.probability, sites))

    def factor(self, site: int, parts: Integers) -> Factor:
        """Return the weights that cancel a site's errors. Cell 0 is for shots that did not make the measurement."""
        probability = self.probability(site).value
        weights = np.zeros((2, 3))
        weights[0, UNREAD] = 1
        weights[1, [KEPT, FLIPPED]] = np.array([1 - probability, -probability]) / (1 - 2 * probability)
        return Factor((self, site), (parts != UNREAD).astype(np.int64), parts, weights, np.ones(2))

    def variance(self, linear: LinearisedEstimate) -> Reals | float:
        """Return what the calibrations' errors add to an estimate's variance in each state."""
        variance: Reals | float = 0.0
        for site in self._measurements:
            if (slopes := linear.slopes.get((self, site))) is not None:
                probability, stderr = self.probability(site)
                variance += ((slopes[:, 1, KEPT] - slopes[:, 1, FLIPPED]) * stderr / (1 - 2 * probability) ** 2) ** 2
        return variance
