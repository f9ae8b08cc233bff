"""What the shots of a calibration measured, and how well."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals, group_bits
from ...core.errors import RunError
from ...theory.decompositions.terms import Probe
from .shot_counts import Rows

__all__ = ["Calibrated", "calibrate", "check_range"]

_ALLOWED_ERRORS = 6  # standard errors: with ten thousand calibrations, a right run fails once in 100,000
_MAX_EXCESS = 1.0  # beyond this no error bar of a ratio means anything


class Calibrated(NamedTuple):
    """The quantities that a calibration's probe measured, with their covariances."""

    measured: Reals
    shot_noise: Reals  # their covariance, if all shots are independent
    between_batches: Reals  # their covariance as measured between blocks, without Student's factor
    blocks: int
    shots: int


def calibrate(probe: Probe, rows: Rows, groups: Mapping[int, int]) -> Calibrated | None:
    """Return what a calibration's shots measured, or None if a term of the probe has no shot.

    `groups` gives, for each group of the hop that is counted, its column of `rows.parts`.
    """
    width = probe.terms[0].ensemble.qubits
    terms = len(probe.terms)
    sent, survived = np.zeros((2, len(rows.shots), terms))
    for group, column in groups.items():
        taken = rows.parts[:, column, None] == [term.part.code for term in probe.terms]
        sent += taken
        survived += taken & (group_bits(rows.result, group, width) == 0)[:, None]
    totals = rows.shots @ sent
    if not totals.all():
        return None
    survival = rows.shots @ survived / totals
    slopes = probe.slopes(survival)
    influence = (survived - sent * survival) / totals @ slopes
    # One more failure of each term keeps the variance above zero when all outcomes are equal.
    pseudo_count = slopes.T / totals**2 @ slopes
    blocks, block = np.unique(rows.block, return_inverse=True)
    block_influence = np.zeros((len(blocks), influence.shape[1]))
    np.add.at(block_influence, block, rows.shots[:, None] * influence)
    return Calibrated(
        measured=probe.read(survival),
        shot_noise=influence.T * rows.shots @ influence + pseudo_count,
        between_batches=block_influence.T @ block_influence * len(blocks) / max(len(blocks) - 1, 1),
        blocks=len(blocks),
        shots=int(rows.shots.sum()),
    )


def check_range(probe: Probe, measured: Reals, covariance: Reals, where: str) -> None:
    """Raise `RunError` if a calibration measured what no channel has, by more than its error allows."""
    for (name, low, high), value, variance in zip(probe.ranges, measured, covariance.diagonal(), strict=True):
        stderr = float(np.sqrt(variance))
        allowed = min(_ALLOWED_ERRORS * stderr, _MAX_EXCESS)
        if not low - allowed <= value <= high + allowed:
            raise RunError(
                f"the calibration {where} gave {name} = {value:.4g} ± {stderr:.2g}, and every channel has one from "
                f"{low:g} to {high:g}, so it cannot weight the data. Check the nodes' readout and coordination, any "
                "faults, and any protocol of your own; if the error is wide, raise protocol.calibration.shots"
            )
