"""The entries that a transfer or a circuit has in its summary."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import Complexes, Reals
from ...core.errors import RunError
from ...core.units import SECOND
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.blueprint.physics import ideal_values
from ...scenarios.blueprint.workload import Workload
from ...theory.estimator import Figure, Linear
from ..analysis.analysis import Analysis
from ..analysis.shots import Shots
from ..analysis.tally import Tally
from ..audit import cautions
from ..audit.audit import Audit

__all__ = ["decomposed_results"]

_RAW_SHOTS = 30  # fewer say nothing about the raw interconnect


def _figure(figure: Figure | None) -> dict[str, float] | None:
    return figure and figure._asdict()


def _worst(figures: Iterable[Figure | None]) -> dict[str, float] | None:
    return _figure(min(filter(None, figures), default=None))


def _ideals(workload: Workload, states: Complexes) -> Reals:
    """By estimate and state: the observables, and after them any probabilities."""
    probabilities = list(np.abs(states.T) ** 2) if workload.probabilities else []
    return np.array([ideal_values(states, terms) for terms in workload.observables] + probabilities)


def _estimates(blueprint: Blueprint, analysis: Analysis, ideals: Reals | None) -> list[dict[str, Any]]:
    workload = blueprint.workload
    untouched = analysis.data.where(analysis.data.untouched == 1)
    enough = blueprint.hops and untouched.shots.sum() >= _RAW_SHOTS * workload.states * len(workload.bases.cycle)

    def figures(linear: Linear) -> list[dict[str, float]]:
        return [Figure(*both)._asdict() for both in zip(linear.value, analysis.stderr(linear), strict=True)]

    estimates = []
    for number, (text, linear) in enumerate(zip(workload.estimate_names, analysis.estimates, strict=True)):
        raw = figures(analysis.observable(number, untouched, raw=True)) if enough else None
        for state, figure in enumerate(figures(linear)):
            entry = {"state": state, "observable": text, **figure}
            entry |= {"ideal": None if ideals is None else ideals[number, state], "raw": raw and raw[state]}
            estimates.append(entry | ({"label": workload.labels[state]} if workload.labels else {}))
    return sorted(estimates, key=lambda entry: entry["state"])


def _probabilities(blueprint: Blueprint, analysis: Analysis, states: Any) -> list[dict[str, Any]]:
    figures = [(linear.value, analysis.stderr(linear)) for linear in analysis.probabilities]
    return [
        {
            "state": state,
            "bits": format(outcome, f"0{blueprint.workload.qubits}b"),
            "value": values[state],
            "stderr": errors[state],
            "ideal": abs(states[state, outcome]) ** 2,
        }
        for state in range(blueprint.workload.states)
        for outcome, (values, errors) in enumerate(figures)
    ]


def _stretches(tally: Tally, analysis: Analysis) -> list[dict[str, Any]]:
    ends = np.zeros(tally.stages[-1].stretch + 1, np.int64)
    np.maximum.at(ends, tally.block_stretch, tally.block_end)
    calibrated = [channel for channel in analysis.channels if channel.hop.calibrated]
    return [
        {
            "shots": count,
            "end_seconds": ends[stretch] / SECOND,
            "fidelity": _worst(channel.fidelity(stretch) for channel in calibrated),
        }
        for stretch, count in analysis.stretches.items()
    ]


def _cut(analysis: Analysis, hop: Hop) -> dict[str, Any]:
    used = analysis.channels_of(hop)[0].used(max(analysis.stretches))
    method = "wire-cut" if used.classical else hop.method
    return {"method": method, "fidelity": _figure(analysis.fidelity(hop)), "hop_kappa": analysis.kappa(hop)}


def decomposed_results(
    blueprint: Blueprint, shots: Shots, analysis: Analysis, altered: int, details: dict[str, Any] | None
) -> dict[str, Any]:
    """`altered` counts the shots that a scripted fault damaged. `details` is filled with what a report needs."""
    tally, workload = shots.tally, blueprint.workload
    planned, completed = tally.planned(), int(analysis.data.shots.sum())
    if not completed:
        raise RunError(f"none of the {planned['data']} shots was completed: the link lost them, or they were discarded")
    states = workload.ideal_states()
    ideals = None if states is None else _ideals(workload, states)
    causes = Audit(blueprint, tally, analysis, states, ideals).causes(altered)
    results: dict[str, Any] = {
        "fidelity": _worst(map(analysis.fidelity, blueprint.hops)),
        "kappa": analysis.kappa(),
        "circuit_variants": math.prod(channel.used(max(analysis.stretches)).variants for channel in analysis.channels),
        "estimates": _estimates(blueprint, analysis, ideals),
        "shots": {
            "requested": planned["data"],
            "completed": completed,
            "lost": planned["data"] - completed,
            "mismatched": tally.mismatched["data"],
            "calibration": planned["calibration"],
            "tuning": planned["tuning"],
        },
        "first_mismatch_seconds": None if tally.first_mismatch is None else tally.first_mismatch / SECOND,
        "latency": {"transfer": shots.transfers.percentiles()},
        "bias_causes": [cause.name for cause in causes],
        "warnings": [*(cause.warning for cause in causes), *cautions.of_results(blueprint, tally, analysis)],
    }
    if workload.probabilities:
        results["probabilities"] = _probabilities(blueprint, analysis, states)
    if len(analysis.stretches) > 1:
        results["stretches"] = _stretches(tally, analysis)
    results |= workload.describe()
    of_hops = [_cut(analysis, hop) for hop in blueprint.hops] if "cuts" in results else []
    for cut in results.get("cuts", ()):
        cut |= of_hops[cut["hop"]]
    if details is not None:
        details["convergence"] = analysis.convergence(None if ideals is None else ideals[: len(workload.observables)])
    return results
