"""One hop as a run would find it: what its calibration would measure, and which decomposition the nodes would use."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Reals
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...theory.decompositions.methods import affordable, decompose
from ...theory.pauli_maps import strings_on

__all__ = ["Forecast"]


class Forecast:
    def __init__(self, blueprint: Blueprint, hop: Hop, eigenvalues: Reals | None) -> None:
        """`eigenvalues` are those of the hop's channel. None stands for the classical cut in its place."""
        self.hop, self.asked = hop, blueprint.decomposition(hop)
        self.fidelity: float | None = None
        self.measured: ArrayLike = ()
        self.eigenvalues = np.ones(4**hop.width)
        """Of the worst group."""
        self.used = decompose("wire-cut", hop.width)
        if eigenvalues is not None:
            self.eigenvalues = min((eigenvalues[strings_on(g, hop.width)] for g in range(hop.groups)), key=np.sum)
            self.fidelity = float(self.eigenvalues.mean())
            if self.asked.probe:
                self.measured = hop.known or self.asked.probe.exact(self.eigenvalues)
            self.used = affordable(self.asked, self.measured)

    @property
    def kappa(self) -> float:
        return float(self.used.kappa(self.measured)) ** self.hop.groups

    def pays(self, margin: float) -> bool:
        """Say whether the channel costs less than the classical cut, plus a margin. `raw` is judged as `qpd` is."""
        judged = self.asked if self.asked.probe else decompose("qpd", self.hop.width)
        assert judged.probe
        cost = judged.kappa(judged.probe.exact(self.eigenvalues))
        return bool(cost < decompose("wire-cut", self.hop.width).kappa() + margin)

    def _terms_eigenvalues(self) -> Reals:
        """By term, and by Pauli string other than the identity."""
        return np.array([term.response @ self.eigenvalues for term in self.used.terms])[:, 1:]

    def explained(self) -> float:
        """Return what the terms' own means take off κ², for a Pauli whose value is ±1 and one group."""
        sizes = np.abs(self.used.weigh(self.measured))
        return float(sizes.sum() * (sizes @ self._terms_eigenvalues() ** 2).min())

    def spread(self, covariance: Reals) -> float:
        """Return the standard deviation that such an error of calibration gives a value of ±1 in one group."""
        if not self.used.probe:
            return 0.0
        gradients = self._terms_eigenvalues().T @ self.used.slopes(np.asarray(self.measured))
        return float(np.sqrt(np.einsum("pq,qr,pr->p", gradients, covariance, gradients).max()))

    def calibration_noise(self) -> float:
        """Return the standard deviation that one shot of calibration leaves in a value of ±1, over all groups."""
        if not (probe := self.used.probe):
            return 0.0
        survivals = np.clip(probe.survivals(self.eigenvalues), 0, 1)
        covariance = probe.slopes.T * (survivals * (1 - survivals) * len(survivals)) @ probe.slopes
        return self.spread(covariance) * math.sqrt(self.hop.groups)
