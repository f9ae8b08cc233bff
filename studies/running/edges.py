"""A summary's routes, and what each edge of its network did."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.units import SECOND
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.hardware.channel_model import eigenvalues, fresh_segment
from ...scenarios.hardware.topology import Ends
from ...sim.traffic import Traffic

__all__ = ["describe_network"]


def _fidelity(experiment: Experiment, ends: Ends) -> float | None:
    """Of one qubit or pair as it arrives, before any wait."""
    spec = experiment.hardware.interconnect(*ends)
    if spec.kind == "none" or experiment.scenario.backend.device:
        return None
    used = (
        ends[::-1]
        if ends not in experiment.routing.interconnects and ends[::-1] in experiment.routing.interconnects
        else ends
    )
    return float(eigenvalues(experiment.hardware, [fresh_segment(experiment.hardware, used)], 1).mean())


def _edge(
    experiment: Experiment, ends: Ends, traffic: Traffic, sources: Sequence[Mapping[str, Any]], seconds: float
) -> dict[str, Any]:
    pairs, busy = (sum(own[key] for own in sources if set(own["between"]) == set(ends)) for key in ("pairs", "busy"))
    generation = experiment.hardware.interconnect(*ends).generation
    modes = generation.modes if generation else None
    loads = {own: traffic.loads.get(own, [0, 0]) for own in (ends, ends[::-1])}
    sending = [
        8 * size / rate for own, (_, size) in loads.items() if (rate := experiment.hardware.link(*own).bandwidth)
    ]
    return {
        "between": list(ends),
        "fidelity": _fidelity(experiment, ends),
        "pairs": pairs,
        "pairs_per_second": pairs / seconds if seconds else None,
        "load": busy / SECOND / modes / seconds if modes and seconds else None,
        "messages": sum(count for count, _ in loads.values()),
        "bytes": sum(size for _, size in loads.values()),
        "link_load": max(sending) / seconds if sending and seconds else None,
    }


def describe_network(
    experiment: Experiment, traffic: Traffic, reports: Sequence[Mapping[str, Any]], seconds: float
) -> dict[str, Any]:
    """Without a `network`, the edges are given only if a source has modes, whose load may then be asked for."""
    specs = experiment.routing.interconnects
    sources = [own for report in reports for own in report.get("sources", ())]
    limited = {frozenset(ends): ends for ends, spec in specs.items() if spec.generation and spec.generation.modes}
    edges = [
        _edge(experiment, ends, traffic, sources, seconds) for ends in experiment.hardware.edges or limited.values()
    ]
    return {"routes": experiment.routing.known_paths} | ({"edges": edges} if edges else {})
