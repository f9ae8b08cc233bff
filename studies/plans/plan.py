"""What a scenario will cost, predicted without running it."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Reals
from ...core.errors import QuasilinkError, ScenarioError
from ...core.units import LONGEST, SECOND
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.blueprint.feasibility import check_cost, prepare
from ...scenarios.blueprint.physics import hop_channel, ideal_values
from ...scenarios.blueprint.stages import plan_stages
from ...scenarios.model.scenario import Scenario
from ...theory.bounds import bias_bound, chi_bound, exact_twirl, hoeffding_shots
from ...theory.observables import norm
from ...theory.pauli_maps import kraus_operators, marginal, on_each, transfer_matrix
from ..audit import cautions
from ..running.target import best_split
from .forecast import Forecast
from .timing import Timing, predict_timing

__all__ = ["closed_form", "plan"]


def _timing(blueprint: Blueprint, hop: Hop, classical: bool = False, onward: float = 0) -> Timing:
    if timing := predict_timing(blueprint, hop, classical, onward):
        return timing
    raise blueprint.scenario.error(
        ("link",), f"no shot would get from {hop.source} to {hop.target}: all are lost or discarded"
    )


def _eigenvalues(blueprint: Blueprint, hop: Hop, waits: Reals, held: Reals) -> Reals:
    return on_each(transfer_matrix(hop_channel(blueprint, hop, waits, held)), hop.qubits).diagonal()


def _forecast(blueprint: Blueprint, hop: Hop) -> Forecast:
    if blueprint.decomposition(hop).classical:
        return Forecast(blueprint, hop, None)
    timing = _timing(blueprint, hop)
    return Forecast(blueprint, hop, _eigenvalues(blueprint, hop, timing.waits, timing.held))


def _break_even(blueprint: Blueprint, hop: Hop, timing: Timing) -> float | None:
    """Return the latency from which the classical cut is cheaper, if any, with the rest of each wait as it is."""
    shared = (
        blueprint.scenario.protocol.coordination != "message" and hop.kind == "direct" and blueprint.workload.punctual
    )

    def pays(latency: float) -> bool:
        lead = hop.flight if hop.kind == "direct" else 0
        extra = timing.waits - max(hop.latency - lead, 0)
        waits = timing.waits if shared else np.maximum(extra + latency - lead, 0)
        return Forecast(blueprint, hop, _eigenvalues(blueprint, hop, waits, timing.held)).pays(1e-9)

    low, high = 0.0, float(LONGEST)
    if pays(high):
        return None
    for _ in range(62 if pays(0) else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if pays(middle) else (low, middle)
    return low / SECOND


def _error_analysis(blueprint: Blueprint, hop: Hop, timing: Timing, weight: float) -> dict[str, Any]:
    """Return the paper's bounds on the bias of a hop's decomposition, which is weighted by the fidelity `weight`."""
    channel = on_each(transfer_matrix(hop_channel(blueprint, hop, timing.waits, timing.held)), hop.qubits)
    kraus = kraus_operators(marginal(channel, 0, hop.width))
    twirl = blueprint.scenario.protocol.twirl
    analysis = {"smallest_exact_twirl": exact_twirl(kraus), "chi_bound": chi_bound(kraus), "bias_bound": None}
    with contextlib.suppress(QuasilinkError):  # cvxpy is an extra
        if hop.width <= 2 or twirl == "two-design":
            analysis["bias_bound"] = bias_bound(kraus, twirl, weight)
    return analysis


def _variances(blueprint: Blueprint, forecasts: Sequence[Forecast]) -> Iterator[tuple[float, float]]:
    """Yield each estimate's variance from one data shot, and from one shot of each calibration."""
    workload, bases = blueprint.workload, blueprint.workload.bases
    cost = math.prod(forecast.kappa for forecast in forecasts)
    states = workload.ideal_states()
    calibration = sum(
        sum(own.calibration_noise() for own in forecasts if own.hop.calibrated_by == hop.number) ** 2
        for hop in blueprint.calibrated
    )
    # With one decomposition its terms' means are known, and they take something off κ².
    known = forecasts[0].explained() if len(blueprint.groups) == 1 and not workload.fragmented else 0.0
    for grouped in bases.terms:
        data, value = np.zeros(workload.states), np.zeros(workload.states)
        for basis, terms in grouped.items():
            own = np.zeros(workload.states) if states is None else ideal_values(states, terms)
            square = sum(w**2 for w in terms.values()) if len(terms) == 1 or states is None else _square(states, terms)
            share = bases.cycle.count(basis) / len(bases.cycle) / workload.states
            data += np.maximum(cost**2 * square - known * own**2, 0) / share
            value += norm(terms) if states is None else own
        yield from zip(data, value**2 * calibration, strict=True)


def _square(states: Any, terms: dict[str, float]) -> Any:
    """Return the mean square of commuting terms' sum, or its value on a mixed state if that is larger."""
    products: dict[str, float] = {}
    for a, x in terms.items():
        for b, y in terms.items():
            pauli = "".join("I" if p == q else p if q == "I" else q for p, q in zip(a, b, strict=True))
            products[pauli] = products.get(pauli, 0) + x * y
    return np.maximum(ideal_values(states, products), sum(weight**2 for weight in terms.values()))


def _cost(
    blueprint: Blueprint, forecasts: Sequence[Forecast], target: float | None, calibrated: bool
) -> dict[str, Any]:
    scenario, hops, size = blueprint.scenario, blueprint.hops, blueprint.batching.size
    channels = len(blueprint.calibrated) * calibrated
    onward: dict[str, float] = {}
    timings = []
    for hop, forecast in reversed(list(zip(hops, forecasts, strict=True))):  # a node answers when the later ones have
        if blueprint.nodes.index(hop.source) < blueprint.nodes.index(hop.target):
            timings.append(_timing(blueprint, hop, forecast.used.classical, onward.get(hop.target, 0)))
            onward[hop.source] = max(onward.get(hop.source, 0), timings[-1].round_trip + hop.flight)
    completed = math.prod(timing.completed for timing in timings)
    variances = [(a / completed, b * calibrated / completed) for a, b in _variances(blueprint, forecasts)]
    data, probes = scenario.shots * blueprint.workload.settings, scenario.protocol.calibration.shots if channels else 0
    if target:
        needs = np.max([best_split(a, b * channels, target) for a, b in variances], axis=0)
        data, probes = max(math.ceil(needs[0]), 1), math.ceil(needs[1] / channels) if channels else 0
        probes = scenario.protocol.calibration.shots if channels and scenario.protocol.calibration.every else probes
    stages = [stage for stage in plan_stages(blueprint, data, probes) if calibrated or stage.hop is None]
    alone = {hop.number: _timing(blueprint, hop) for hop in hops if any(stage.hop == hop.number for stage in stages)}
    seconds: dict[str, float] = dict.fromkeys(["", *blueprint.nodes], 0.0)  # the sources calibrate side by side
    for stage in stages:
        batches = -(-stage.shots // size)
        if stage.hop is None:
            seconds[""] += max(
                (t.duration(batches) for t in timings), default=(batches - 1) * blueprint.batching.period
            )
        else:
            ends = hops[stage.hop][1:3]
            asking = blueprint.link(*ends).least + blueprint.link(*ends[::-1]).least
            seconds[hops[stage.hop].source] += alone[stage.hop].duration(batches) + asking
    calibration = sum(stage.shots for stage in stages if stage.purpose == "calibration")
    return {
        "kappa": math.prod(forecast.kappa for forecast in forecasts),
        "shots": {"per_setting": -(-data // blueprint.workload.settings), "data": data, "calibration": calibration},
        "stderr": math.sqrt(max(a / data + (b * channels / calibration if calibration else 0) for a, b in variances)),
        "virtual_seconds": (seconds.pop("") + max(seconds.values())) / SECOND,
    }


def closed_form(scenario: Scenario) -> tuple[float, float] | None:
    """Return the F and κ that a transfer must show, if the theory covers all that the scenario asks for."""
    backend, settings = scenario.backend, scenario.protocol
    if not scenario.transfer or settings.file or settings.name != "qpd" or scenario.faults:
        return None
    if not backend.perfect or scenario.interconnect.drift:
        return None
    blueprint = prepare(scenario)
    (hop,) = blueprint.hops
    timing = predict_timing(blueprint, hop)
    if timing is None or hop not in blueprint.calibrated or settings.coordination in ("shared-stream", "shared-clock"):
        return None
    forecast = _forecast(blueprint, hop)
    return forecast.fidelity or 0.0, forecast.kappa


def plan(scenario: Scenario, target_error: float | None = None) -> dict[str, Any]:
    """Predict κ, shots and virtual time, for a target error if there is one and else for the scenario's shots."""
    if scenario.protocol.file or scenario.protocol.name != "qpd":
        raise scenario.error(("protocol",), "only the protocol qpd can be predicted; run this one to see its cost")
    if target_error is not None and not 1e-6 <= target_error < math.inf:
        raise ScenarioError(f"a target error of {target_error} is out of range: it must be at least 1e-6")
    blueprint, target = prepare(scenario, costly=True), target_error or scenario.target_error
    forecasts, hops = [_forecast(blueprint, hop) for hop in blueprint.hops], []
    for hop, forecast in zip(blueprint.hops, forecasts, strict=True):
        entry: dict[str, Any] = {
            "source": hop.source,
            "target": hop.target,
            "qubits": hop.qubits,
            "fidelity": forecast.fidelity,
        }
        if forecast.fidelity is not None:
            timing = _timing(blueprint, hop)
            entry |= {"beats_wire_cut": forecast.pays(-1e-9), "break_even_latency": _break_even(blueprint, hop, timing)}
            if hop.method == "qpd" and not forecast.used.classical:
                entry |= _error_analysis(blueprint, hop, timing, min(hop.fidelity or forecast.fidelity, 1))
        hops.append(entry | {"kappa": forecast.kappa})
    classical = [Forecast(blueprint, hop, None) for hop in blueprint.hops]
    cost = _cost(blueprint, forecasts, target, calibrated=True)
    warnings = list(cautions.of_scenario(blueprint))
    if not scenario.backend.perfect:
        warnings.append("the backend's own errors are left out of this prediction, so it is a best case")
    if scenario.faults or any(spec.drift for spec in blueprint.interconnects.values()):
        warnings.append("scripted faults and drifting noise are left out of this prediction")
    try:
        check_cost(blueprint)
    except ScenarioError as refusal:
        warnings.append(f"a run would be refused: {refusal}")
    return {
        "fidelity": min((hop["fidelity"] for hop in hops if hop["fidelity"] is not None), default=None),
        "target_error": target,
        **cost,
        "hoeffding_shots": hoeffding_shots(min(cost["kappa"], 1e100), target or cost["stderr"] or 1),
        "wire_cut": _cost(blueprint, classical, target or cost["stderr"] or 1, calibrated=False),
        "hops": hops,
        **blueprint.workload.describe(),
        "warnings": warnings,
    }
