"""From a scenario to its experiment: loads the protocol, cuts any circuit, and routes the hops."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...protocols.interface.node import Protocol
from ...protocols.loading.registry import bundled, load_protocol
from ...protocols.task import Hop
from ...theory.decompositions.methods import decompose
from ..hardware.hardware import Hardware
from ..hardware.topology import Ends
from ..model.interconnect import Interconnect
from ..model.scenario import Scenario
from ..model.values import suggestion
from ..readers.document import key_form
from ..timing.route_choice import Router
from ..timing.routing import Routing
from ..workloads.custom_protocol import CustomProtocol
from ..workloads.qubit_layout import QubitLayout
from ..workloads.transfer import RelayedTransfer, StateTransfer
from ..workloads.workload import Workload
from .experiment import Experiment, LoadedProtocol, Replica
from .sampling_sites import Sampling

__all__ = ["compile_scenario"]

_TRUTH_WORDS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def _like_default(value: Any, default: Any) -> Any:
    """Give an option the type of its default, if that is a bool or a number and the value plainly means one."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if type(default) is bool:
        return _TRUTH_WORDS.get(text, value)
    if type(default) is float and re.fullmatch(r"[+-]?\d+(\.\d*)?(e[+-]?\d{1,2})?", text):
        return float(text)
    if type(default) is int and re.fullmatch(r"\+\d+", text):
        return int(text)
    is_whole = type(default) is int and type(value) is float and value.is_integer()
    return int(value) if is_whole else value


def _option(scenario: Scenario, name: str, value: Any, defaults: Mapping[str, Any]) -> tuple[str, Any]:
    """Return an option as the protocol spells and types it."""
    for option, default in defaults.items():
        if key_form(option) == key_form(name):
            return option, _like_default(value, default)
    hint = suggestion(name, defaults) if defaults else "this protocol has none"
    raise scenario.error(("protocol", "options", name), f"unknown option; {hint}")


def _load_protocol(scenario: Scenario) -> LoadedProtocol:
    settings = scenario.protocol
    route_purifies = settings.name == "purification" and bool(scenario.network)
    name = "qpd" if route_purifies else settings.name
    protocol = bundled(name) or Protocol(nodes={})
    file = load_protocol(settings.file) if settings.file else None
    defaults = file.defaults if file else protocol.options
    options = dict(_option(scenario, key, value, defaults) for key, value in settings.options.items())
    if file:
        return LoadedProtocol(file.protocol(options), file.identity, options)
    return LoadedProtocol(protocol, name, options)


def _workload(scenario: Scenario, loaded: LoadedProtocol) -> Workload:
    if scenario.circuit:
        from ..workloads.circuit import CircuitWorkload  # imports Qiskit

        if loaded.identity != "qpd":
            raise scenario.error(("protocol",), "a circuit runs with the protocol qpd only")
        return CircuitWorkload(scenario, loaded.protocol)
    if loaded.protocol.estimates or not scenario.transfer:
        return CustomProtocol(scenario, loaded.protocol)
    if loaded.identity == "qpd":
        return StateTransfer(scenario, loaded.protocol)
    return RelayedTransfer(scenario, loaded.protocol)


def _hop(workload: Workload, hardware: Hardware, router: Router, number: int) -> Hop:
    """Return the hop that serves one of a workload's requests."""
    scenario = workload.scenario
    settings = scenario.protocol
    request = workload.hop_requests[number]
    source, target, qubits, gate = request
    latency = hardware.path(source, target).least

    route = None
    if not workload.predictable:
        first_edge = hardware.interconnect(source, target)
    elif route := router.route(source, target):
        first_edge = hardware.interconnect(*route.segments[0])
    else:
        first_edge = Interconnect(kind="none")
    method = "wire-cut" if first_edge.kind == "none" or request.link_free else settings.method
    if method == "wire-cut":
        route = None
    repeaters = route.repeaters if route else ()

    groups = qubits if settings.grouping == "parallel" and method != "raw" else 1
    try:
        probe = decompose(method, qubits // groups).probe
    except ValueError as error:
        raise scenario.error(("protocol", "method"), f"{method} {error}") from None
    calibrated_by = number  # on a device, each hop has qubits of its own
    if not scenario.backend.device:
        calibrated_by = [other.channel for other in workload.hop_requests].index(request.channel)
    return Hop(
        number=number,
        source=source,
        target=target,
        qubits=qubits,
        groups=groups,
        kind="teleport" if repeaters else first_edge.kind,
        method=method,
        calibrated_by=calibrated_by,
        fidelity=workload.assumed_fidelity(qubits // groups) if probe else None,
        flight=first_edge.delay,
        latency=latency,
        gate=gate,
        corrected=settings.readout == "corrected",
        route=(source, *repeaters, target) if repeaters else (),
        latencies=tuple(hardware.path(source, repeater).least for repeater in repeaters),
        purify=route.purify if route else None,
        lossy=bool(first_edge.loss),
    )


def _interconnects(workload: Workload, hardware: Hardware, hops: Sequence[Hop]) -> dict[Ends, Interconnect]:
    """Return those that the protocol names, or else those that the hops cross."""
    crossed = [ends for hop in hops for ends in itertools.pairwise(hop.route or hop.ends) if hardware.joined(*ends)]
    specs = {ends: hardware.interconnect(*ends) for ends in workload.interconnects or crossed}
    return {ends: spec for ends, spec in specs.items() if spec.kind != "none"}


def compile_scenario(
    scenario: Scenario, hardware_seed: int | None = None, replica: Replica | None = None
) -> Experiment:
    """Work out a scenario that has a seed. This executes its protocol file, if it names one.

    `hardware_seed` draws `noise: random`, for runs of different seeds that share their interconnects.
    """
    assert scenario.seed is not None
    on_device = scenario.backend.device
    corrects_readout = scenario.protocol.readout == "corrected"
    loaded = _load_protocol(scenario)
    workload = _workload(scenario, loaded)
    hardware = Hardware(scenario, workload.nodes, workload.role, workload.spare_nodes, hardware_seed)
    router = Router(hardware)
    hops = [_hop(workload, hardware, router, number) for number in range(len(workload.hop_requests))]
    nodes = workload.with_repeaters([node for hop in hops for node in hop.route])

    layout = QubitLayout(nodes, hops, on_device=on_device)
    if on_device or corrects_readout:
        workload.lay_out(layout)
    if on_device:
        hops = layout.hops

    routing = Routing(
        hardware=hardware,
        router=router,
        hops=hops,
        nodes=nodes,
        interconnects=_interconnects(workload, hardware, hops),
        protocol_route=workload.protocol_route,
        fixed_arrival=workload.single_hop and not any(hop.route or hop.purify for hop in hops),
    )
    sampling = Sampling.of(workload, routing, layout.measurements if corrects_readout else ())
    seed = replica.seed if replica else scenario.seed
    return Experiment(scenario, seed, replica, loaded, workload, hardware, routing, sampling, layout)
