"""One hop as a run would find it: the channel that it would meet, and what its decomposition would cost there."""

import functools
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Reals
from ...core.errors import ScenarioError
from ...protocols.task import Hop
from ...scenarios.experiment.experiment import Blueprint
from ...scenarios.timing.pipeline import Timing, predict_timing
from ...theory.batch_means import between_batches
from ...theory.decompositions.gate_cuts import Gating, exposure, over
from ...theory.decompositions.methods import affordable, decompose
from ...theory.decompositions.spam_reference import misread_survivals
from ...theory.decompositions.terms import Probe
from ..analysis.calibrated_channel import importance_of
from ..analysis.effective_channel import LEVELS, Met, wait_level
from ..audit.channel_bias import Calibrating, Encounter

__all__ = ["Forecast", "timing_of"]


_predicted = functools.lru_cache(maxsize=64)(predict_timing)  # a circuit has many hops between the same nodes


def timing_of(
    blueprint: Blueprint, hop: Hop, shots: int, classical: bool = False, onward: float = 0, *, data: bool = False
) -> Timing:
    alike = hop._replace(number=0, calibrated_by=0, gate=hop.gate and Gating("remote"))
    flows = data and len(blueprint.hops) > 1
    batches = math.ceil(shots / blueprint.batching.size)
    if timing := _predicted(blueprint, alike, batches, math.ceil(shots / batches), classical, onward, flows):
        return timing
    raise blueprint.scenario.error(
        ("link",), f"no shot would get from {hop.source} to {hop.target}: all are lost or discarded"
    )


class Forecast:
    def __init__(self, blueprint: Blueprint, hop: Hop, timing: Timing | None, *, starved: bool = False) -> None:
        """Without a timing, it is the classical cut in the hop's place: `starved` if its calibration keeps no shot."""
        self.starved = starved
        self.hop, self.timing, self.asked = hop, timing, blueprint.decomposition(hop)
        self._size = blueprint.batching.size
        self._readouts = [blueprint.node_settings(node).misread for node in hop.ends]
        self.met = timing and _met(blueprint, hop, timing)
        self.fidelity: float | None = None
        self.measured: ArrayLike = ()
        self.used = decompose("wire-cut", hop.width)
        self._eigenvalues, self._group = np.ones(4**hop.width), 0
        if self.met:
            of_groups = [self.met.of_group(self.met.channel.diagonal(), group) for group in range(hop.groups)]
            self._group = int(np.sum(of_groups, axis=1).argmin())  # the worst
            self._eigenvalues = of_groups[self._group]
            self.fidelity = float(self._eigenvalues.mean())
            if self.asked.probe:
                self.measured = hop.known or self.asked.probe.read(self._survivals(self.asked.probe))
                if not hop.known:
                    self.fidelity = float(self.asked.probe.fidelity(np.asarray(self.measured)))
            self.used = affordable(self.asked, self.measured)

    @classmethod
    def of(cls, blueprint: Blueprint, hop: Hop) -> Self:
        """The waits are those of the stage that decides the weights."""
        if blueprint.decomposition(hop).classical:
            return cls(blueprint, hop, None)
        scenario = blueprint.scenario
        shots = scenario.protocol.calibration.shots if hop.calibrated else scenario.shots * blueprint.workload.settings
        try:
            return cls(blueprint, hop, timing_of(blueprint, hop, shots))
        except ScenarioError:
            if not hop.calibrated:
                raise
            return cls(blueprint, hop, None, starved=True)

    def _survivals(self, probe: Probe, eigenvalues: Reals | None = None) -> Reals:
        eigenvalues = self._eigenvalues if eigenvalues is None else eigenvalues
        return misread_survivals(probe, eigenvalues, *self._readouts, twirled=self.hop.corrected, use=self.hop.use)

    def survivals_by_batch(self) -> Reals:
        """Return the chance that |0…0⟩ survives each term of the calibration, in each batch of the sample."""
        assert self.met and self.asked.probe
        weight = self.met.weight + 1e-300
        eigenvalues = np.einsum("bw,bwp->bp", weight, self.met.of_group(self.met.eigenvalues, self._group))
        return np.clip(self._survivals(self.asked.probe, eigenvalues / weight.sum(1)[:, None]), 0, 1)

    def encounter(self, blueprint: Blueprint, data_shots: int) -> Encounter | None:
        """Return what stages of so many data shots would meet. A queue makes them wait otherwise than a calibration."""
        if not self.met or self.used.classical:
            return None
        exact, data = (
            blueprint.instant,
            _met(blueprint, self.hop, timing_of(blueprint, self.hop, data_shots, data=True)),
        )
        if not self.hop.calibrated:
            return Encounter(data, self.used, data.level, exact)
        quantities = len(np.atleast_1d(self.measured))
        calibrating = Calibrating(self.met, self.met.level, np.zeros((LEVELS, quantities, quantities)))
        return Encounter(data, self.used, data.level, exact, calibrating)

    @functools.cached_property
    def kappa(self) -> float:
        """Where shots are weighted by their own waits, this is a root mean square, as in a run."""
        sampled = over(self.used, self.hop.gate)
        if not (self.met and self.used.probe and self.met.level.any()):
            return float(sampled.kappa(self.measured)) ** self.hop.groups
        shots, measured = self.met.by_cell(self.met.measured([self._group]), self.met.level, LEVELS)
        levels = np.flatnonzero(shots)
        importance = importance_of(levels) ** self.hop.groups
        costs = importance * sampled.kappa(measured[levels]) ** self.hop.groups
        return float(
            np.sqrt(np.average(costs**2, weights=shots[levels])) / np.average(importance, weights=shots[levels])
        )

    @property
    def _exposure(self) -> float:
        return exposure(self.used, self.hop.gate, self.fidelity or 1)

    def pays(self, margin: float) -> bool:
        """Say whether the channel costs less than the classical cut, plus a margin. `raw` is judged as `qpd` is."""
        judged = self.asked if self.asked.probe else decompose("qpd", self.hop.width)
        assert judged.probe
        cost = judged.kappa(judged.probe.exact(self._eigenvalues))
        return bool(cost < decompose("wire-cut", self.hop.width).kappa() + margin)

    def deciding_shots(self) -> float:
        """Return the calibration shots that tell, by three standard errors, whether F is above 1/d."""
        if self.fidelity is None or not self.hop.calibrated:
            return 0
        d = 2**self.hop.width
        deviation = (d + 1) / d / 2  # of one shot, at most
        return float((3 * deviation / max(abs(self.fidelity - 1 / d), 1e-6)) ** 2)

    def _terms_eigenvalues(self) -> Reals:
        """By term, and by Pauli string other than the identity."""
        return np.array([term.response @ self._eigenvalues for term in self.used.terms])[:, 1:]

    def explained(self) -> float:
        """Return what the terms' own means take off κ², for a Pauli whose value is ±1 and one group."""
        sizes = np.abs(self.used.weigh(self.measured))
        return float(sizes.sum() * (sizes @ self._terms_eigenvalues() ** 2).min())

    def calibration_noise(self, *, imagined: bool = False) -> float:
        """Return the standard deviation that one shot of calibration leaves in a value of ±1, through one group.

        With `imagined`, that of the one more failure which a run imagines for each term. It falls as 1/M, not 1/√M.
        """
        if not (probe := self.used.probe):
            return 0.0
        survivals = np.clip(self._survivals(probe), 0, 1)
        shots = np.array(probe.shares or 1 / len(survivals)) * self.hop.groups  # all groups share a calibration
        slopes = probe.slopes(survivals)
        covariance = slopes.T * (1 / shots**2 if imagined else survivals * (1 - survivals) / shots) @ slopes
        gradients = self._terms_eigenvalues().T @ self.used.slopes(np.asarray(self.measured))
        return self._exposure * math.sqrt(np.einsum("pq,qr,pr->p", gradients, covariance, gradients).max())

    def batch_noise(self, *, calibrating: bool) -> float:
        """Return the standard deviation that one batch's luck leaves in a value of ±1, through one group.

        A calibration measures only some of the channel, so less of that luck may reach the weights.
        """
        if not self.met or self.used.classical:
            return 0.0
        own = self.met.of_group(self.met.eigenvalues, self._group)
        _, means = self.met.by_cell(own, self.met.level, LEVELS)
        deviations = own - means[self.met.level][:, None]
        if calibrating and (probe := self.used.probe):
            gradients = self._terms_eigenvalues().T @ self.used.slopes(np.asarray(self.measured))
            effects = (probe.exact(self._eigenvalues + deviations) - probe.exact(self._eigenvalues)) @ gradients.T
        else:
            response = np.tensordot(self.used.weigh(self.measured), [term.response for term in self.used.terms], 1)
            effects = deviations @ response[1:].T
        scatter = between_batches(effects, self.met.weight, self._size).diagonal().max()
        return self._exposure * math.sqrt(scatter)


def _met(blueprint: Blueprint, hop: Hop, timing: Timing) -> Met:
    zeros = np.zeros(len(timing.kept), np.int64)
    level = wait_level(timing.legs[-1].memories[1], timing.heard) if hop in blueprint.timed else zeros
    return Met(blueprint, hop, timing.legs, timing.kept, zeros, level, purified=timing.purified)
