"""The calibration of a corrected measurement, from its counts."""

import numpy as np
import pytest

from quasilink import RunError
from quasilink.protocols.readout_mitigation import MeasurementSite
from quasilink.scenarios.workloads.qubit_layout import Measurement
from quasilink.studies.analysis.readout_errors import ReadoutErrors


def calibrated(wrong, shots):
    errors = ReadoutErrors({3: Measurement("receiver", MeasurementSite("qubit 0", "w0", final=True), ("qubit", 0))})
    errors.count(3, (np.arange(shots) < wrong).astype(np.int64), np.ones(shots, np.bool_))
    return dict(errors.worst())["receiver"]


def test_a_readout_must_be_three_standard_errors_better_than_a_coin():
    assert calibrated(35, 100) == pytest.approx((0.35, (0.35 * 0.65 * 100 + 1) ** 0.5 / 100))
    with pytest.raises(RunError, match="misread 36 of 100"):
        calibrated(36, 100)
