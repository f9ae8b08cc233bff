"""What a valid scenario can still ask that cannot be done, or would be done wrongly.

Checked before any process starts.
"""

import math

from ...core import limits
from ...core.units import spell_time
from ...theory.decompositions.terms import kappa
from ..model.loader import seeded
from ..model.scenario import Scenario
from ..readers.document import key_form
from .blueprint import Blueprint
from .physics import hop_fidelity

__all__ = ["check_cost", "prepare"]

_COSTLY = 30  # κ, so about a thousand times the shots
_USELESS = 0.25  # a standard error


def prepare(scenario: Scenario, *, costly: bool = False) -> Blueprint:
    """Work a scenario out and check it. `costly` lets through a circuit whose cuts cost too much to run."""
    blueprint = Blueprint(seeded(scenario))
    for check in (_names, _interconnects, _protocol, _backend):
        check(blueprint)
    if not costly:
        check_cost(blueprint)
    return blueprint


def _names(blueprint: Blueprint) -> None:
    scenario = blueprint.scenario
    for name, settings in scenario.nodes.items():
        is_role = key_form(name) in ("sender", "receiver")
        if not is_role or (not blueprint.division and settings != type(settings)()):
            blueprint.node(name, ("nodes", name))
        elif blueprint.division and settings.address:
            raise scenario.error(("nodes", name, "address"), "in a circuit, give an address to one node, such as node0")
    for number, fault in enumerate(scenario.faults):
        for key in ("source", "target", "node"):
            if getattr(fault, key) is not None:
                blueprint.node(getattr(fault, key), ("faults", number, key))
    names = scenario.workload.observables if scenario.workload and blueprint.standard else blueprint.protocol.estimates
    for number, expected in enumerate(scenario.expect.estimates if scenario.expect else ()):
        if key_form(expected.observable) not in map(key_form, names) or expected.state >= blueprint.states:
            raise scenario.error(
                ("expect", "estimates", number), f"there is no such estimate; the names are {', '.join(names)}"
            )
    if scenario.expect and scenario.expect.within is not None and not blueprint.standard:
        raise scenario.error(
            ("expect", "within"), "a protocol's own estimates have no ideal values; use expect.estimates"
        )


def _interconnects(blueprint: Blueprint) -> None:
    scenario = blueprint.scenario
    for (source, target), spec in blueprint.interconnects.items():
        hops = [hop for hop in blueprint.hops if (hop.source, hop.target) == (source, target)]
        for key in ("swaps", "resource", "generation", "tuning"):
            if getattr(spec, key) and spec.kind != "teleport":
                raise scenario.error(
                    blueprint.interconnect_key(source, target, key), "it needs interconnect.kind: teleport"
                )
        if scenario.protocol.name != "qpd" and not scenario.protocol.file and spec.kind != "teleport":
            raise scenario.error(("protocol", "name"), f"{scenario.protocol.name} needs interconnect.kind: teleport")
        for key, drifted in (("noise", False), ("drift", True)):
            for kraus in blueprint.noise(source, target, drifted=drifted):
                width = kraus.shape[1].bit_length() - 1
                if blueprint.plain and width > 1 and (odd := [hop.qubits for hop in hops if hop.qubits != width]):
                    raise scenario.error(
                        blueprint.interconnect_key(source, target, key),
                        f"the Kraus operators act on {width} qubits, and {odd[0]} travel together",
                    )
    for hop in blueprint.hops:
        if hop.kind == "none" and (scenario.protocol.method == "raw" or not blueprint.plain):
            path = blueprint.interconnect_key(hop.source, hop.target, "kind")
            raise scenario.error(path, f"this protocol needs an interconnect from {hop.source} to {hop.target}")


def _protocol(blueprint: Blueprint) -> None:
    scenario, settings = blueprint.scenario, blueprint.scenario.protocol
    heralded = any(spec.generation for spec in blueprint.interconnects.values())
    if settings.coordination == "shared-clock" and (blueprint.division or heralded or not blueprint.plain):
        raise scenario.error(
            ("protocol", "coordination"),
            "shared-clock needs qubits that arrive a known time after their batch starts: a transfer with the "
            "protocol qpd, without heralded generation",
        )
    if settings.clock_sync and (settings.coordination != "shared-clock" or settings.method == "raw"):
        raise scenario.error(("protocol", "clock_sync"), "only coordination: shared-clock reads the clocks")
    if scenario.target_error and not blueprint.standard:
        raise scenario.error(("target_error",), "it works for a transfer or a circuit; give `shots`")
    if len(blueprint.nodes) > limits.NODES:
        raise scenario.error((), f"it needs {len(blueprint.nodes)} nodes, and the limit is {limits.NODES}")
    if blueprint.batching.timeout > 2**60:
        raise scenario.error(
            ("link",), f"a round trip of {spell_time(blueprint.batching.timeout)} is too long to emulate"
        )


def _backend(blueprint: Blueprint) -> None:
    scenario, backend = blueprint.scenario, blueprint.scenario.backend
    if backend.compiled:
        for number, fault in enumerate(scenario.faults):
            if fault.action == "alter" and fault.field != "variant":
                raise scenario.error(
                    ("faults", number), "in compiled mode no measured bit crosses the link to be altered"
                )
        if scenario.protocol.name == "purification" and not scenario.protocol.file:
            raise scenario.error(
                ("backend",), "purification branches in Python on a measured bit, so it needs live mode"
            )
        if not scenario.target_error and scenario.shots * blueprint.settings > limits.COMPILED_SHOTS:
            raise scenario.error(("shots",), f"compiled mode runs at most {limits.COMPILED_SHOTS} shots in all")
    if backend.device:
        for name, node in scenario.nodes.items():
            if not node.decay.perfect:
                raise scenario.error(
                    ("nodes", name), f"t1 and t2 cannot be set on {backend.name}: its qubits have their own"
                )
        for (source, target), spec in blueprint.interconnects.items():
            for key in ("noise", "drift"):
                if getattr(spec, key):
                    raise scenario.error(
                        blueprint.interconnect_key(source, target, key),
                        f"{backend.name} cannot apply a noise model; degrade its pairs with swaps or a resource, "
                        "or use aer",
                    )
        if blueprint.division and blueprint.calibrated:
            raise scenario.error(
                ("backend", "name"),
                "on a device a circuit's wires would cross on other qubits than were calibrated; "
                "give protocol.calibration.fidelity, use method: wire-cut, or use aer",
            )
        if scenario.real_time:
            raise scenario.error(("real_time",), "a device runs its circuits afterwards, not in real time")
    _width(blueprint)


def _width(blueprint: Blueprint) -> None:
    division, backend = blueprint.division, blueprint.scenario.backend
    halves = [hop.qubits * (1 if hop.method == "wire-cut" else 2 * (hop.kind == "teleport")) for hop in blueprint.hops]
    if backend.compiled:
        needed, mode = blueprint.qubits + sum(halves), f"compiled mode on {backend.name}"
        limit = limits.SIMULATED_DEVICE_QUBITS if backend.name.startswith("fake_") else limits.COMPILED_QUBITS
        if backend.real or backend.name == "custom":
            return
    elif division:
        # A fragment that gets no wire back is measured before its wires are used further.
        returning = any(crossing.source > crossing.target for crossing in division.crossings)
        needed = blueprint.qubits if returning else max(len(fragment.wires) for fragment in division.fragments)
        needed, limit, mode = needed + (2 if any(halves) else 0), limits.LIVE_QUBITS, "live mode"
    else:
        return
    if needed > limit:
        key = "circuit" if division else "transfer"
        raise blueprint.scenario.error((key,), f"it needs {needed} qubits at once, and the limit of {mode} is {limit}")


def check_cost(blueprint: Blueprint) -> None:
    """Refuse a circuit whose cuts would leave nothing to see."""
    scenario = blueprint.scenario
    if not blueprint.division:
        return
    cost = 1.0
    for hop in blueprint.hops:
        fidelity = (
            0.0 if hop.method == "wire-cut" else hop_fidelity(blueprint, hop) if hop.fidelity is None else hop.fidelity
        )
        cost *= 1 if hop.method == "raw" else min(kappa(max(fidelity, 2**-hop.width)) ** hop.groups, 1e300 / cost)
    shots = scenario.max_shots / blueprint.settings if scenario.target_error else scenario.shots
    count = sum(hop.groups for hop in blueprint.hops)
    if count <= limits.DECOMPOSITIONS and (
        cost <= _COSTLY or cost / math.sqrt(shots) <= (scenario.target_error or _USELESS)
    ):
        return
    cuts = sum(hop.qubits for hop in blueprint.hops)
    found = "the fewest found are" if blueprint.division.proven is False else "it takes"
    too_many = f", and the limit is {limits.DECOMPOSITIONS} decompositions" if count > limits.DECOMPOSITIONS else ""
    raise scenario.error(
        ("circuit",),
        f"{found} {cuts} cuts{too_many}. They cost κ = {cost:.3g}, "
        f"so an error of 0.1 needs about {min(cost, 1e150) ** 2 * 100:.2g} "
        "shots per observable. Ways out: raise node_qubits, use a better interconnect, or make the circuit shallower"
        + ("" if too_many else "; or ask for that many shots"),
    )
