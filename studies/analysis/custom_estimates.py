"""The shots and results of a protocol that records custom columns and defines custom estimates."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import spans
from ...core.errors import RunError
from ...scenarios.experiment.experiment import Experiment
from ...theory.moments import BatchMoments
from .columns import arrow
from .join import Joined
from .shot_counts import BLOCKS
from .shot_functions import ShotFunction

__all__ = ["CustomShots", "custom_results"]


class CustomShots:
    """Counts the shots of a protocol with custom estimates, and accumulates each estimate's moments."""

    def __init__(self, experiment: Experiment) -> None:
        self.recorded = 0
        self.completed = 0
        functions = (ShotFunction("estimate", *named) for named in experiment.loaded.protocol.estimates.items())
        self.moments = {function: BatchMoments() for function in functions}

    def take(self, joined: Joined) -> Any:
        """Count joined shots, and return them as an Arrow table."""
        sizes = joined.sizes
        lost = joined.lost()
        self.recorded += len(lost)
        self.completed += int(np.count_nonzero(~lost))
        batch_of_shot = joined.batches.repeat(sizes)
        for shots, columns in joined.by_columns():
            for function, moments in self.moments.items():
                values = function.values(columns, len(shots))
                if values is None:
                    continue
                if np.isinf(values).any():
                    raise RunError(f'the estimate "{function.name}" is infinite for some shots')
                known = ~np.isnan(values)
                moments.add(batch_of_shot[shots[known]], values[known])
        table = {"batch": arrow(batch_of_shot), "shot": arrow(spans(np.zeros_like(sizes), sizes)), "lost": arrow(lost)}
        for node, columns in joined.columns.items():
            times = joined.times[node].repeat(sizes)
            table[f"{node}.time_ps"] = arrow(times, times >= 0)
            for name, column in columns.items():
                table[f"{node}.{name}"] = arrow(column, joined.recorded[node][name].repeat(sizes))
        return pa.table(table)


def _custom_estimate(name: str, moments: BatchMoments) -> dict[str, Any]:
    entry = {"state": 0, "observable": name, "value": None, "stderr": None, "ideal": None, "raw": None}
    if (estimate := moments.mean(BLOCKS)) is None:
        return entry
    if not np.isfinite(estimate).all():
        raise RunError(f'the values of the estimate "{name}" differ too much in size to be averaged')
    return entry | estimate._asdict()


def custom_results(shots: CustomShots) -> dict[str, Any]:
    """Return the results of a protocol with estimates of its own. What counts as requested is what a node recorded."""
    lost = shots.recorded - shots.completed
    estimates = [_custom_estimate(function.name, moments) for function, moments in shots.moments.items()]
    warnings = []
    if lost:
        warnings.append(f"{lost} of {shots.recorded} shots were lost or discarded, and the estimates leave them out")
    warnings += [warning for function in shots.moments for warning in function.warnings()]
    unestimated = [entry["observable"] for entry in estimates if entry["value"] is None]
    warnings += [f'the estimate "{name}" has too few shots' for name in unestimated]
    return {
        "fidelity": None,
        "kappa": 1.0,
        "circuit_variants": None,
        "estimates": estimates,
        "shots": {
            "requested": shots.recorded,
            "completed": shots.completed,
            "lost": lost,
            "mismatched": 0,
            "calibration": 0,
        },
        "latency": {"transfer": None},
        "bias_causes": [],  # its estimates have no ideal values to be biased from
        "warnings": warnings,
    }
