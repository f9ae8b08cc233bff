"""The shots, error and virtual time of a run whose hops are as forecast."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Complexes, Reals
from ...protocols.task import Hop, Stage
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.blueprint.physics import ideal_values
from ...scenarios.blueprint.stages import plan_stages
from ...theory.observables import Terms, norm
from ..running.target import best_split
from .forecast import Forecast, timing_of
from .timing import Timing

__all__ = ["Cost", "predict_cost"]


class Cost(NamedTuple):
    kappa: float
    data: int
    calibration: int
    stderrs: Reals  # by estimate and state; any probabilities have one row, the last
    picoseconds: float


class _Variances(NamedTuple):
    """By estimate and state, from a single shot."""

    data: Reals
    calibration: Reals  # of one shot of each calibration


def _square(states: Complexes | None, terms: Terms) -> Reals | float:
    """Return the mean square of commuting terms' sum, or its value on a mixed state if that is larger."""
    on_mixed = sum(weight**2 for weight in terms.values())
    if len(terms) == 1 or states is None:
        return on_mixed
    products: Terms = {}
    for (a, x), (b, y) in itertools.product(terms.items(), repeat=2):
        pauli = "".join("I" if p == q else p if q == "I" else q for p, q in zip(a, b, strict=True))
        products[pauli] = products.get(pauli, 0) + x * y
    return np.maximum(ideal_values(states, products), on_mixed)


def _variances(blueprint: Blueprint, forecasts: Sequence[Forecast], states: Complexes | None) -> _Variances:
    workload, bases, size = blueprint.workload, blueprint.workload.bases, blueprint.batching.size
    cost = math.prod(forecast.kappa for forecast in forecasts)
    # The shots of a batch share its luck, so each brings `size` times the variance of one.
    luck = size * sum(forecast.batch_noise(calibrating=False) ** 2 for forecast in forecasts)
    calibration = 0.0
    for hop in blueprint.calibrated:
        sharing = [forecast for forecast in forecasts if forecast.hop.calibrated_by == hop.number]
        calibration += sum(forecast.calibration_noise() for forecast in sharing) ** 2
        batch = min(size, blueprint.scenario.protocol.calibration.shots)
        calibration += batch * sum(forecast.batch_noise(calibrating=True) for forecast in sharing) ** 2
    # With one decomposition its terms' means are known, and they take something off κ².
    known = forecasts[0].explained() if len(blueprint.groups) == 1 and not workload.fragmented else 0.0
    data, values = np.zeros((2, len(bases.terms), workload.states))
    for number, grouped in enumerate(bases.terms):
        for basis, terms in grouped.items():
            own = np.zeros(workload.states) if states is None else ideal_values(states, terms)
            share = bases.cycle.count(basis) / len(bases.cycle) / workload.states
            data[number] += np.maximum(cost**2 * _square(states, terms) - known * own**2, 0) / share
            values[number] += norm(terms) if states is None else own
    return _Variances(data + values**2 * luck, values**2 * calibration)


class _Clock:
    """Predicts stages one after another. Most have the same length, which is worked out once."""

    def __init__(self, blueprint: Blueprint, forecasts: Sequence[Forecast]) -> None:
        self._blueprint, self._forecasts = blueprint, forecasts
        self.data, self._probing = functools.cache(self._data), functools.cache(self._probe)

    def _data(self, shots: int) -> list[Timing]:
        place, onward, timings = self._blueprint.nodes.index, dict[str, float](), []
        for forecast in reversed(self._forecasts):  # a node answers when the later ones have
            hop = forecast.hop
            if place(hop.source) < place(hop.target):
                timings.append(
                    timing_of(self._blueprint, hop, shots, forecast.used.classical, onward.get(hop.target, 0))
                )
                onward[hop.source] = max(onward.get(hop.source, 0), timings[-1].round_trip + hop.flight)
        return timings

    def _probe(self, hop: Hop, shots: int) -> float:
        asking = self._blueprint.link(hop.source, hop.target).least + self._blueprint.link(hop.target, hop.source).least
        return timing_of(self._blueprint, hop, shots).duration + asking

    def total(self, stages: Iterable[Stage]) -> float:
        batching, data = self._blueprint.batching, 0.0
        probing = dict.fromkeys(self._blueprint.nodes, 0.0)  # the sources calibrate side by side
        for stage in stages:
            if stage.hop is None:
                alone = (stage.batches(batching.size) - 1) * batching.period
                data += max((timing.duration for timing in self.data(stage.shots)), default=alone)
            else:
                hop = self._blueprint.hops[stage.hop]
                probing[hop.source] += self._probing(hop, stage.shots)
        return data + max(probing.values())


def predict_cost(
    blueprint: Blueprint, forecasts: Sequence[Forecast], states: Complexes | None, target: float | None
) -> Cost:
    """For a target error if there is one, and else for the scenario's shots. `states` are the ideal ones."""
    scenario, clock = blueprint.scenario, _Clock(blueprint, forecasts)
    calibrates = any(forecast.met for forecast in forecasts)
    channels = len(blueprint.calibrated) * calibrates
    data, probes = scenario.shots * blueprint.workload.settings, scenario.protocol.calibration.shots if channels else 0
    completed = math.prod(float(timing.kept.mean()) for timing in clock.data(data))
    of_data, of_probes = (variance / completed for variance in _variances(blueprint, forecasts, states))
    if target:
        needs = np.max(
            [best_split(a, b * channels, target) for a, b in zip(of_data.flat, of_probes.flat, strict=True)], axis=0
        )
        data = max(math.ceil(needs[0]), 1)
        if channels and not scenario.protocol.calibration.every:
            probes = math.ceil(needs[1] / channels)
    stages = [stage for stage in plan_stages(blueprint, data, probes) if calibrates or stage.hop is None]
    calibration = sum(stage.shots for stage in stages if stage.purpose == "calibration")
    stderrs = np.sqrt(of_data / data + (of_probes * channels / calibration if calibration else 0))
    return Cost(math.prod(forecast.kappa for forecast in forecasts), data, calibration, stderrs, clock.total(stages))
