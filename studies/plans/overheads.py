"""What a run's sampling sites are predicted to cost: κ, whose square is the sampling overhead."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...protocols.circuit.idle_mitigation import decomposition_of
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.experiment.sampling_sites import IdleSite
from ...scenarios.timing.circuit_batches import CircuitBatches
from ...scenarios.workloads.qubit_layout import Measurement
from ...theory.decompositions.terms import MAX_KAPPA, kappa_product
from .forecast import Forecast

__all__ = ["Overheads"]


class _LocalCost(NamedTuple):
    """The cost of correcting an idle period or a measurement, in each batch of the sample or once for all."""

    kappa: Reals
    widening: Reals  # of a standard error: more than κ, since its terms are drawn before their weights are known


def _of_idle_period(experiment: Experiment, site: IdleSite, batches: CircuitBatches) -> _LocalCost:
    decomposition = decomposition_of(site.period)
    memory = experiment.hardware.node_settings(site.node).decay
    fidelities = memory.fidelity(batches.waits[:, site.period.number, None])
    weights = np.abs(decomposition.weigh(fidelities))
    drawn = np.abs(decomposition.weigh([max(fidelities.mean(), 0.5)])) + 1e-9
    return _LocalCost(weights.sum(1), np.sqrt(weights**2 @ (drawn.sum() / drawn)))


def _of_measurement(experiment: Experiment, measurement: Measurement, forecasts: Sequence[Forecast]) -> _LocalCost:
    _, hop = measurement.owner
    if measurement.spare and not forecasts[hop].used.classical:  # so it is never made
        return _LocalCost(np.ones(1), np.ones(1))
    error = sum(experiment.hardware.node_settings(measurement.node).misread) / 2
    flipped = experiment.flip_probability(measurement.node)
    weights = np.array([1 - error, error]) / (1 - 2 * error)
    return _LocalCost(np.array([weights.sum()]), np.sqrt([weights**2 @ [1 / (1 - flipped), 1 / flipped]]))


class Overheads:
    """The cost of any set of sites, which are given by their numbers."""

    def __init__(self, experiment: Experiment, forecasts: Sequence[Forecast], batches: CircuitBatches | None) -> None:
        self._sampling = sampling = experiment.sampling
        self._of_hops = {
            number: forecasts[hop.number].kappa ** (1 / hop.groups) for number, (hop, _) in sampling.hop_sites.items()
        }
        local = dict[int, _LocalCost]()
        for number, site in sampling.idle_sites.items():
            assert batches
            local[number] = _of_idle_period(experiment, site, batches)
        for number, measurement in sampling.readout_sites.items():
            local[number] = _of_measurement(experiment, measurement, forecasts)
        self._kappas = {number: cost.kappa for number, cost in local.items()}
        self._widenings = {number: cost.widening for number, cost in local.items()}

    def of(self, sites: Iterable[int] | None = None) -> float:
        """Return the κ of some sites, or of all: the root mean square over the batches, as a run gives it."""
        return self._together(range(len(self._sampling.sites)) if sites is None else sites, self._kappas)

    def of_idle_periods(self) -> Reals:
        """Return the κ of all idle periods together, in each batch of the sample."""
        of_sites = [self._kappas[site] for site in self._sampling.idle_sites]
        kappas: Reals = np.minimum(np.prod(of_sites or [np.ones(1)], axis=0), MAX_KAPPA)
        return kappas

    def widening(self, sites: Iterable[int]) -> float:
        """Return the factor by which some sites widen a standard error."""
        return self._together(sites, self._widenings)

    def _together(self, sites: Iterable[int], local: Mapping[int, Reals]) -> float:
        by_batch = np.ones(1)
        of_hops = []
        for site in sites:
            if site in local:
                by_batch = np.minimum(by_batch * local[site], MAX_KAPPA)
            else:
                of_hops.append(self._of_hops[site])
        return kappa_product([math.sqrt(np.mean(by_batch**2)), *of_hops])
