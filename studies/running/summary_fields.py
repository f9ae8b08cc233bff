"""The entries that a transfer or a circuit has in its summary."""

import collections
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import Reals
from ...core.errors import RunError
from ...core.units import SECOND
from ...protocols.task import Hop
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.workloads.workload import Workload
from ...theory.decompositions.gate_cuts import gate_decomposition
from ...theory.decompositions.terms import Decomposition
from ...theory.estimator import Estimate, LinearisedEstimate
from ..analysis.analysis import Analysis
from ..analysis.shot_counts import ShotCounts
from ..analysis.shots import Shots
from ..audit import warnings
from ..audit.audit import Audit
from ..audit.run_warning import BIAS, coded, warning_fields

__all__ = ["decomposed_results"]

_RAW_SHOTS = 30  # fewer say nothing about the raw interconnect


def _as_entry(figure: Estimate | None) -> dict[str, float] | None:
    return figure and figure._asdict()


def _worst(figures: Iterable[Estimate | None]) -> dict[str, float] | None:
    return _as_entry(min(filter(None, figures), default=None))


def _ideals(workload: Workload, analysis: Analysis) -> Reals:
    """Return the ideal values by estimate and state: the observables, then the bit strings. NaN is not known."""
    rows = [workload.ideal(terms)[None] for terms in workload.observables]
    rows += [
        workload.ideal_distribution(bits, analysis.listed_strings(key)) for key, bits in workload.distributions.items()
    ]
    return np.concatenate(rows)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _estimates(experiment: Experiment, analysis: Analysis, ideals: Reals) -> list[dict[str, Any]]:
    workload = experiment.workload
    untouched = analysis.data.where(analysis.data.untouched == 1)
    enough = experiment.hops and untouched.shots.sum() >= _RAW_SHOTS * workload.states * len(workload.bases.cycle)

    def figures(linear: LinearisedEstimate) -> list[dict[str, float]]:
        return [Estimate(*both)._asdict() for both in zip(linear.value, analysis.stderr(linear), strict=True)]

    estimates = []
    for number, (text, linear) in enumerate(zip(workload.estimate_names, analysis.estimates, strict=True)):
        raw = figures(analysis.observable(number, untouched, raw=True)) if enough else None
        kappa = analysis.max_term_kappa(number)
        for state, figure in enumerate(figures(linear)):
            entry = {"state": state, "observable": text, **figure}
            entry |= {"ideal": _known(ideals[number, state]), "raw": raw and raw[state], "kappa": kappa}
            estimates.append(entry | ({"label": workload.labels[state]} if workload.labels else {}))
    return sorted(estimates, key=lambda entry: entry["state"])


def _distributions(analysis: Analysis, ideals: Reals) -> dict[str, list[dict[str, Any]]]:
    entries = collections.defaultdict(list)
    for (key, string, linear), ideal in zip(analysis.outcome_estimates, ideals, strict=True):
        for state, (value, stderr) in enumerate(zip(linear.value, analysis.stderr(linear), strict=True)):
            figure = {"value": value, "stderr": stderr, "ideal": _known(ideal[state])}
            entries[key].append({"state": state, "bits": string, **figure})
    return {key: sorted(listed, key=lambda entry: (entry["state"], entry["bits"])) for key, listed in entries.items()}


def _stretches(shot_counts: ShotCounts, analysis: Analysis) -> list[dict[str, Any]]:
    ends = np.zeros(shot_counts.stages[-1].stretch + 1, np.int64)
    np.maximum.at(ends, shot_counts.block_stretch, shot_counts.block_end)
    calibrated = [channel for channel in analysis.channels if channel.hop.calibrated]
    return [
        {
            "shots": count,
            "end_seconds": ends[stretch] / SECOND,
            "fidelity": _worst(channel.fidelity(stretch) for channel in calibrated),
        }
        for stretch, count in analysis.stretches.items()
    ]


def _used(analysis: Analysis, hop: Hop) -> list[Decomposition]:
    """Return what each of a hop's groups sampled in the last stretch."""
    return [
        gate_decomposition(channel.used(max(analysis.stretches)), hop.gate) for channel in analysis.channels_of(hop)
    ]


def _cut(experiment: Experiment, analysis: Analysis, hop: Hop) -> dict[str, Any]:
    method: str = "wire-cut" if _used(analysis, hop)[0].classical else hop.method
    if hop.gate and hop.gate.way != "remote":
        method = "link-free" if method == "wire-cut" else hop.gate.way
    kappa = analysis.kappa(experiment.sampling.sites_of(hop.number))
    return {"method": method, "fidelity": _as_entry(analysis.fidelity(hop)), "hop_kappa": kappa}


def _shot_totals(shot_counts: ShotCounts, completed: int) -> dict[str, int]:
    planned = shot_counts.planned()
    return {
        "requested": planned["data"],
        "completed": completed,
        "lost": planned["data"] - completed,
        "mismatched": shot_counts.mismatched["data"],
        "calibration": planned["calibration"],
        "tuning": planned["tuning"],
    }


def _readout(experiment: Experiment, shot_counts: ShotCounts, analysis: Analysis) -> dict[str, Any]:
    errors = {node: _as_entry(probability) for node, probability in shot_counts.readout_errors.worst()}
    return {"errors": errors, "kappa": analysis.kappa(experiment.sampling.readout_sites)}


def decomposed_results(
    experiment: Experiment, shots: Shots, analysis: Analysis, altered: int, details: dict[str, Any] | None
) -> dict[str, Any]:
    """Return the summary's entries for a transfer or a circuit. Raises `RunError` if no shot was completed.

    `altered` counts the shots that a scripted fault damaged. `details` is filled with what a report needs.
    """
    shot_counts = shots.shot_counts
    workload = experiment.workload
    planned = shot_counts.planned()
    completed = int(analysis.data.shots.sum())
    if not completed:
        raise RunError(f"none of the {planned['data']} shots was completed: the link lost them, or they were discarded")
    ideals = _ideals(workload, analysis)
    count = len(workload.observables)
    causes = Audit(experiment, shot_counts, analysis, ideals).causes(altered)
    biases = coded(BIAS, (cause.warning for cause in causes))
    results: dict[str, Any] = {
        "fidelity": _worst(map(analysis.fidelity, experiment.hops)),
        "kappa": analysis.kappa(),
        "circuit_variants": math.prod(used.variants for hop in experiment.hops for used in _used(analysis, hop)),
        "estimates": _estimates(experiment, analysis, ideals),
        "shots": _shot_totals(shot_counts, completed),
        "first_mismatch_seconds": None if shot_counts.first_mismatch is None else shot_counts.first_mismatch / SECOND,
        "latency": {"transfer": shots.transfers.percentiles()},
        "bias_causes": [cause.name for cause in causes],
        **warning_fields([*biases, *warnings.of_results(experiment, shot_counts, analysis)]),
    }
    results |= _distributions(analysis, ideals[count:])
    if idle_sites := experiment.sampling.idle_sites:
        results["idle"] = {"waits": len(idle_sites), "kappa": analysis.kappa(idle_sites)}
    if experiment.sampling.readout_sites:
        results["shots"]["readout"] = planned["readout"]
        results["readout"] = _readout(experiment, shot_counts, analysis)
    if workload.in_flight or any(experiment.hardware.node_settings(node).memory for node in experiment.nodes):
        results["batching"] = {"batch": experiment.batching.size, "window": experiment.batching.window}
    if len(analysis.stretches) > 1:
        results["stretches"] = _stretches(shot_counts, analysis)
    results |= workload.describe()
    of_hops = [_cut(experiment, analysis, hop) for hop in experiment.hops] if "cuts" in results else []
    for cut in results.get("cuts", ()):
        cut |= of_hops[cut["hop"]]
    if details is not None:
        details["convergence"] = analysis.convergence(ideals[:count])
        details["waits"] = {"transfer": shots.transfers.quantiles()}
        details["drawing"] = workload.drawing()
    return results
