"""A run's summary."""

import importlib.metadata
import math
import time
from typing import Any

import numpy as np

from ...core.errors import RunError
from ...core.units import SECOND
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.blueprint.physics import ideal_values
from ...sim.emulation import Emulation
from ...theory.decompositions.terms import decompose, kappa
from ...theory.estimator import Figure
from ..analysis.analysis import Analysis
from ..analysis.shots import Shots
from ..audit import cautions
from .store import FORMAT

__all__ = ["standard_results", "summarise"]

_LIBRARIES = ("quasilink", "numpy", "simpy", "grpcio", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
_RAW_SHOTS = 30  # fewer say nothing about the raw interconnect


def _figure(figure: Figure | None) -> dict[str, float] | None:
    return figure and figure._asdict()


def _estimates(blueprint: Blueprint, analysis: Analysis, ideals: Any) -> list[dict[str, Any]]:
    workload, labels = blueprint.scenario.workload, blueprint.scenario.transfer and blueprint.scenario.transfer.labels()
    assert workload
    untouched = analysis.data.where(analysis.data.untouched == 1)
    enough = blueprint.hops and untouched.shots.sum() >= _RAW_SHOTS * blueprint.workload.states * len(
        blueprint.workload.bases.cycle
    )
    estimates = []
    for number, (text, linear) in enumerate(zip(workload.observables, analysis.estimates, strict=True)):
        stderr = analysis.stderr(linear)
        raw = analysis.observable(number, untouched, raw=True) if enough else None
        raw_stderr = raw and analysis.stderr(raw)
        for state in range(blueprint.workload.states):
            entry: dict[str, Any] = {
                "state": state,
                "observable": text,
                "value": linear.value[state],
                "stderr": stderr[state],
            }
            entry["ideal"] = None if ideals is None else ideals[number, state]
            entry["raw"] = None if raw is None else {"value": raw.value[state], "stderr": raw_stderr[state]}  # type: ignore[index]
            estimates.append(entry | ({"label": labels[state]} if labels else {}))
    return sorted(estimates, key=lambda entry: entry["state"])


def _probabilities(blueprint: Blueprint, analysis: Analysis, states: Any) -> list[dict[str, Any]]:
    figures = [(linear.value, analysis.stderr(linear)) for linear in analysis.probabilities()]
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


def standard_results(blueprint: Blueprint, shots: Shots, details: dict[str, Any] | None) -> dict[str, Any]:
    """Return the results of a transfer or a circuit. `details` is filled with what a report needs besides."""
    tally, scenario = shots.tally, blueprint.scenario
    analysis = Analysis(blueprint, tally)
    planned = tally.planned()
    completed = int(analysis.data.shots.sum())
    if not completed:
        raise RunError(f"none of the {planned['data']} shots was completed: the link lost them, or they were discarded")
    states = blueprint.workload.ideal_states()
    ideals = (
        None if states is None else np.array([ideal_values(states, terms) for terms in blueprint.workload.observables])
    )
    fidelities = [analysis.fidelity(hop) for hop in blueprint.hops]
    last = max(analysis.stretches)
    classical = [hop.method == "wire-cut" or (last, hop.number) in tally.classical for hop in blueprint.hops]
    variants = (
        decompose("wire-cut" if cut else hop.method, scenario.protocol.twirl, hop.width).variants ** hop.groups
        for hop, cut in zip(blueprint.hops, classical, strict=True)
    )
    results: dict[str, Any] = {
        "fidelity": _figure(min(filter(None, fidelities), default=None)),
        "kappa": analysis.kappa(),
        "circuit_variants": math.prod(variants),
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
        "warnings": [
            *cautions.of_results(blueprint, tally, analysis, planned["data"] - completed, planned["data"]),
            *shots.waits.warnings(),
            *cautions.of_scenario(blueprint),
        ],
    }
    if scenario.workload and scenario.workload.probabilities:
        results["probabilities"] = _probabilities(blueprint, analysis, states)
    if len(analysis.stretches) > 1:
        stage_of = {s.stretch: n for n, s in enumerate(tally.stages) if s.purpose == "data"}
        results["stretches"] = [
            {
                "shots": count,
                "end_seconds": tally.block_end[tally.block_stage == stage_of[stretch]].max() / SECOND,
                "fidelity": _figure(
                    min((f for key, f in analysis.calibrations.items() if key[0] == stretch), default=None)
                ),
            }
            for stretch, count in analysis.stretches.items()
        ]
    results |= blueprint.workload.describe()
    for cut in results.get("cuts", ()):
        hop, fidelity = blueprint.hops[cut["hop"]], fidelities[cut["hop"]]
        weight = 2**-hop.width if classical[hop.number] else fidelity.value if fidelity else 1
        method = "wire-cut" if classical[hop.number] else hop.method
        cut |= {"method": method, "fidelity": _figure(fidelity), "hop_kappa": kappa(weight) ** hop.groups}
    if details is not None:
        details["convergence"] = analysis.convergence(ideals)
    return results


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else value


def summarise(blueprint: Blueprint, emulation: Emulation, results: dict[str, Any]) -> dict[str, Any]:
    """Put a run's results together with what the network and the broker saw."""
    network, reports, shots = emulation.network, emulation.reports, results["shots"]
    seconds, every_shot = network.now / SECOND, shots["requested"] + shots["calibration"] + shots.get("tuning", 0)
    summary = {"version": 1, "seed": blueprint.seed, **results} | {
        "messages": network.traffic.summary(),
        "virtual_seconds": seconds,
        "wall_seconds": time.perf_counter() - emulation.began,
        "processes": emulation.processes,
        "latency": {"message": network.traffic.delays.percentiles()} | results["latency"],
        "shots_per_virtual_second": shots["completed"] / seconds if seconds else None,
        "bytes_per_shot": network.traffic.bytes / every_shot if every_shot else None,
        "memory_qubits": {node: max(report["memory_qubits"][node] for report in reports) for node in blueprint.nodes},
        "notes": emulation.notes,
        "warnings": list(dict.fromkeys(results["warnings"] + emulation.warnings)),
        "format": FORMAT,
        "libraries": {name: importlib.metadata.version(name) for name in _LIBRARIES},
    }
    if "device" in reports[-1]:
        totals = {key: sum(report["device"][key] for report in reports) for key in ("circuits", "shots", "jobs")}
        summary["device"] = reports[-1]["device"] | totals
    return _plain(summary)  # type: ignore[no-any-return]
