"""The paper's four methods, all computed from the stored shots of one two-design run's 15 circuits, and our fifth."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from ...core.arrays import Reals
from ...core.errors import RunError

__all__ = ["METHODS", "Circuits", "corrected_curve"]

METHODS = {"raw": 1, "none": 1, "pauli-mixing": 3, "two-design": 12}  # each uses so many of the first twirls
_TWIRLS = 12
_FLIPPED_COLUMN = "turned_receiver_qubit_0"


class Circuits:
    """Running sums of each circuit's outcomes, for each state and for X and Z."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.ideals = np.array([estimate["ideal"] for estimate in summary["estimates"]])
        self._variants = summary["circuit_variants"]
        corrected = "readout" in summary
        self._scale = summary["readout"]["kappa"] if corrected else 1  # 1/R
        keys = []
        outcomes = []
        for path in sorted((folder / "shots").glob("*.parquet")):
            columns = ["state", "basis", "variant", "result"]
            if corrected:
                columns.append(_FLIPPED_COLUMN)
            table = pq.ParquetFile(path).read(columns).drop_null()
            if table.num_rows:
                basis = table["basis"].combine_chunks()
                is_z = (np.array(basis.dictionary.to_pylist()) == "Z")[basis.indices.to_numpy()]
                setting = table["state"].to_numpy() * 2 + is_z.astype(np.int8)
                keys.append((setting * self._variants + table["variant"].to_numpy()).astype(np.uint16))
                bits = table["result"].to_numpy().astype(np.int8)
                outcomes.append(bits ^ table[_FLIPPED_COLUMN].to_numpy() if corrected else bits)
        key = np.concatenate(keys)
        self._counts = np.bincount(key, minlength=len(self.ideals) * self._variants).reshape(-1, self._variants)
        self._starts = self._counts.cumsum().reshape(self._counts.shape) - self._counts
        self._ones = np.append(
            np.int32(0), np.concatenate(outcomes)[np.argsort(key, kind="stable")].cumsum(dtype=np.int32)
        )

    def _shares(self, method: str, coefficient: float) -> Reals:
        """Return each circuit's probability."""
        twirls = METHODS[method]
        first = 1 if method == "raw" else coefficient / (2 * coefficient - 1)
        d0 = self._variants - _TWIRLS
        return np.array([first / twirls] * twirls + [0] * (_TWIRLS - twirls) + [(1 - first) / d0] * d0)

    def most_shots(self, method: str, coefficient: float) -> int:
        """Return the largest N for which every circuit has its share stored."""
        shares = self._shares(method, coefficient)
        return int((self._counts.min(0)[shares > 0] / shares[shares > 0]).min())

    def errors(self, method: str, coefficient: float, shots: int) -> tuple[Reals, Reals]:
        """Return each setting's error and its variance, from the first ⌊pN⌋ shots of each circuit.

        Each circuit is averaged by itself, so that the rounding biases nothing.
        """
        shares = self._shares(method, coefficient)
        used = shares > 0
        taken = np.minimum(np.maximum(shares[used] * shots, 1).astype(np.int64), self._counts[:, used])
        if not taken.all():
            raise RunError("a circuit has no stored shots; the run is too short")
        starts = self._starts[:, used]
        means = 1 - 2 * (self._ones[starts + taken] - self._ones[starts]) / taken
        signs = np.where(np.arange(self._variants) < _TWIRLS, 1, -1)
        weights = (shares * signs * (1 if method == "raw" else 2 * coefficient - 1))[used] * self._scale
        return means @ weights - self.ideals, (1 - means**2) / np.maximum(taken - 1, 1) @ weights**2

    def curve(self, method: str, coefficient: float, common: int) -> dict[str, Any]:
        """Return the mean absolute error against shots, and what is left of it as shots go to infinity."""
        most = self.most_shots(method, coefficient)
        shots = sorted({round(n) for n in 50 * 2 ** np.arange(0, 16, 0.5) if n < most / 1.2} | {most})
        errors, variances = self.errors(method, coefficient, most)
        excess = errors**2 - variances
        return {
            "shots": shots,
            "error": [float(np.abs(self.errors(method, coefficient, n)[0]).mean()) for n in shots],
            "at_common_shots": float(np.abs(self.errors(method, coefficient, common)[0]).mean()),
            "bias": float(np.sqrt(max(excess.mean(), 0))),
            # How many standard errors the squared error lies above what sampling alone would give.
            "bias_score": float(excess.sum() / np.sqrt(2 * (variances**2).sum())),
        }

    def curves(self, fidelity: float) -> dict[str, Any]:
        """Return each method's curve at the coefficient 1/F, and the most shots that all methods have in common."""
        common = min(self.most_shots(method, 1 / fidelity) for method in METHODS)
        curves = {method: self.curve(method, 1 / fidelity, common) for method in METHODS}
        return {"settings": len(self.ideals), "common_shots": common, "methods": curves}

    def scan(self, shots: int) -> dict[str, Any]:
        """Return the mean absolute error of X and of Z against the coefficient c."""
        coefficients = np.linspace(1, 2, 101).round(2).tolist()
        errors = {
            method: np.array([np.abs(self.errors(method, c, shots)[0]).reshape(-1, 2).mean(0) for c in coefficients]).T
            for method in list(METHODS)[1:]
        }
        curves = {
            method: dict(zip("XZ", by_observable.tolist(), strict=True)) for method, by_observable in errors.items()
        }
        return {"shots": shots, "coefficients": coefficients, "methods": curves}


def corrected_curve(folder: Path, summary: dict[str, Any], common: int) -> dict[str, Any]:
    """Return the curve of a run with `readout: corrected`, whose κ is (2w − 1)/R."""
    weight = (summary["kappa"] / summary["readout"]["kappa"] + 1) / 2
    return Circuits(folder, summary).curve("two-design", weight, common)
