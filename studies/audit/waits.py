"""Checks that the data's qubits waited as the calibration's did. If not, F is not the data's."""

import math

import numpy as np

from ...core.arrays import Integers
from ...scenarios.blueprint.blueprint import Blueprint

__all__ = ["Waits"]

_MATTERS = 0.003  # a difference in the mean of exp(−t/T2)


class Waits:
    """The coherence that the receiver of a transfer kept in each batch, while it waited for the message."""

    def __init__(self, blueprint: Blueprint) -> None:
        receiver = blueprint.node_settings("receiver")
        shared = blueprint.scenario.protocol.coordination != "message"
        waits = (
            any(hop.kind == "teleport" or not shared for hop in blueprint.calibrated) and blueprint.workload.punctual
        )
        self._t2 = receiver.decay.t2 if waits and not receiver.decay.perfect else 0
        self._cutoff = math.inf if receiver.cutoff is None else receiver.cutoff
        self._sums = np.zeros((3, 3))  # by purpose: the count, the sum and the sum of squares

    def add(self, purpose: Integers, waits: Integers) -> None:
        """`purpose` is 0 for data, 1 for calibration and 2 for tuning."""
        if self._t2:
            kept = waits <= self._cutoff
            coherence = np.exp(-waits[kept] / self._t2)
            self._sums += np.array([np.bincount(purpose[kept], coherence**power, 3) for power in range(3)]).T

    def warnings(self) -> list[str]:
        (data, data_sum, _), (probes, probe_sum, squares), _ = self._sums
        if not data or not probes:
            return []
        theirs, ours = probe_sum / probes, data_sum / data
        chance = math.sqrt(max(squares / probes - theirs**2, 0) * (1 / probes + 1 / data))
        if abs(ours - theirs) <= max(4 * chance, _MATTERS):
            return []
        return [
            f"the data's qubits did not wait as the calibration's did (they kept {ours:.3f} of their coherence, not "
            f"{theirs:.3f}), so F is not theirs and the estimates are biased; calibrate for longer, or more often"
        ]
