"""Warnings about a run's numbers: where they mean less than they seem to."""

from collections.abc import Iterator

import numpy as np

from ...core.units import spell_time
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.blueprint.physics import hop_channel, hop_fidelity
from ...theory.bounds import exact_twirl
from ..analysis.analysis import Analysis
from ..analysis.tally import Tally
from ..plans.timing import predict_timing

__all__ = ["of_results", "of_scenario"]

_TWIRLS = ("none", "pauli-mixing", "two-design")
_FEW_BATCHES = 10
_STALE = 0.005


def _true_fidelity(blueprint: Blueprint, hop: Hop) -> float | None:
    """Return F by the theory, where that covers the backend and the interconnect is used."""
    if not blueprint.scenario.backend.perfect or (hop.fidelity or 0) <= 2**-hop.width:
        return None
    if all(node.decay.perfect for node in map(blueprint.node_settings, (hop.source, hop.target))):
        return hop_fidelity(blueprint, hop)
    timing = predict_timing(blueprint, hop)
    return hop_fidelity(blueprint, hop, timing.waits, timing.held) if timing else None


def of_scenario(blueprint: Blueprint) -> Iterator[str]:
    scenario, settings, division = blueprint.scenario, blueprint.scenario.protocol, blueprint.scenario.circuit
    corrected = [hop for hop in blueprint.hops if hop.method == "qpd"]
    nodes = [blueprint.node_settings(node) for node in blueprint.nodes]
    decays = not all(node.decay.perfect for node in nodes)
    for hop in corrected if blueprint.workload.predictable else ():
        spec = blueprint.interconnect(hop.source, hop.target)
        if spec.drift and not settings.calibration.every:
            yield (
                "the noise drifts and F is not measured again, so the estimates are biased; "
                "set protocol.calibration.every"
            )
        if hop.fidelity is not None and (true := _true_fidelity(blueprint, hop)) and abs(true - hop.fidelity) > _STALE:
            yield f"F is taken as {hop.fidelity:.3f}, but this channel's is {true:.3f}, so the estimates are biased"
        if hop.groups > 1 and any(kraus.shape[1] > 2 for kraus in blueprint.noise(hop.source, hop.target)):
            yield "parallel decompositions do not correct noise that is correlated between qubits; use grouping: joint"
        if settings.twirl != "two-design" and not scenario.backend.device:
            waits = hop.kind == "teleport" or settings.coordination == "message" or division
            needed = exact_twirl(hop_channel(blueprint, hop, [hop.latency if waits else 0], [hop.flight]), hop.width)
            if _TWIRLS.index(needed) > _TWIRLS.index(settings.twirl):
                yield (
                    f"twirl: {settings.twirl} leaves a bias on this channel that the error bars do not show; "
                    f"{needed} is exact"
                )
    if any(hop.method != "raw" for hop in blueprint.hops) and not scenario.backend.perfect:
        yield "errors of preparation, readout and gates outside the twirl are absorbed in F or left uncorrected"
    if division and blueprint.hops and decays:
        yield "qubits that idle outside a transfer decohere, and the decomposition does not correct that"
    yield from blueprint.workload.remarks()
    if blueprint.calibrated and decays:
        slow = division and any(blueprint.link(hop.source, hop.target).bandwidth for hop in blueprint.calibrated)
        heralded = any(spec.generation for spec in blueprint.interconnects.values())
        if slow:
            yield "a circuit's messages queue differently from its calibration's, which biases the estimates"
        if heralded and settings.calibration.shots < settings.batch:
            yield "a calibration smaller than a batch waits less for its pairs, which biases the estimates"


def of_results(blueprint: Blueprint, tally: Tally, analysis: Analysis, lost: int, requested: int) -> Iterator[str]:
    for hop in blueprint.hops:
        used = sum((stretch, hop.calibrated_by) in tally.classical for stretch in analysis.stretches)
        if used and hop.probe:
            fidelity, stretches = analysis.fidelity(hop), len(analysis.stretches)
            found = f"F = {fidelity.value:.3f}" if fidelity and stretches == 1 else "F"
            when = f" in {used} of {stretches} stretches" if stretches > 1 else ""
            yield (
                f"{found} from {hop.source} to {hop.target} is not above 1/{2**hop.width}{when}, "
                "so the interconnect was not used: the classical wire cut is cheaper"
            )
    if tally.first_mismatch is not None:
        counts = " and ".join(f"{count} {purpose}" for purpose, count in sorted(tally.mismatched.items()) if count)
        yield (
            f"{counts} shots were mismatched, from virtual time {spell_time(tally.first_mismatch)} on: "
            "the two ends used different variants, so the estimates are biased"
        )
    if lost:
        yield (
            f"{lost} of {requested} shots ({lost / requested:.1%}) were lost or discarded; "
            "each part of the decomposition is averaged over the shots that it kept"
        )
    linears = analysis.estimates
    if any(np.any(linear.unseen > 0.5 * analysis.stderr(linear)) for linear in linears):
        yield (
            "a part of the decomposition has no shots for some estimates; "
            "their error bars include the most it could add"
        )
    if analysis.batches_differ:
        purposes = np.array([stage.purpose for stage in tally.stages])[tally.block_stage]
        for purpose in ("calibration", "data"):
            count = int(np.count_nonzero(purposes == purpose)) // (
                len(blueprint.calibrated) or 1 if purpose != "data" else 1
            )
            if 0 < count < _FEW_BATCHES:
                yield (
                    f"the {purpose} has only {count} batches, and each has its own luck with the link, "
                    "so the error bars are rough; use more shots or a smaller protocol.batch"
                )
