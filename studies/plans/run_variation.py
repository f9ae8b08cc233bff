"""Monte Carlo draws of how far one run's κ and error bar can lie from their predictions."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...protocols.task import Stage
from ...theory.batch_means import student_factor
from ...theory.decompositions.gate_cuts import gate_decomposition
from ...theory.decompositions.methods import decompose
from ..analysis.shot_counts import MANY_BLOCKS
from .cost import Cost, CostModel
from .error_model import readout_shots
from .forecast import Forecast
from .session_time import DRAWS

__all__ = ["Draws", "draw_runs"]

_MAX_BATCHES = 200  # of a stage that are drawn; more vary too little to matter
_MAX_STRETCHES = 8  # likewise
_TUNING_LOSS = 20  # over its shots: about the most that a tuning's noise takes off a survival
_NEGLIGIBLE_VARIANCE = 1e-12  # of F between batches


class Draws(NamedTuple):
    """Randomly drawn runs. Their figures are given as multiples of the predicted ones."""

    kappa: Reals
    stderr: Reals
    switches: bool  # some use the classical cut where the prediction does not, or the reverse


class _Calibrations(NamedTuple):
    """Randomly drawn calibrations of one channel."""

    measured: Reals  # by draw and quantity
    classical: Reals  # 1 where the nodes would fall back on the classical cut
    variance: Reals  # its shot noise, as a multiple of the predicted


def _consecutive(values: Reals, count: int, random: np.random.Generator) -> Reals:
    """Return, for each draw, the values of so many batches in a row, which keeps their bursts."""
    first = random.integers(len(values), size=(DRAWS, 1))
    return values[(first + np.arange(min(count, _MAX_BATCHES))) % len(values)]


def _calibrations(model: CostModel, forecast: Forecast, shots: int, random: np.random.Generator) -> _Calibrations:
    hop = forecast.hop
    probe = forecast.asked.probe
    experiment = model.experiment
    assert forecast.effective and probe
    kept = forecast.effective.weight.mean(1)
    survivals = forecast.survivals_by_batch()
    batches = _consecutive(np.column_stack([kept, survivals]), math.ceil(shots / experiment.batching.size), random)
    weight = batches[..., :1] + 1e-300
    probability = (weight * batches[..., 1:]).sum(1) / weight.sum(1)
    if tuning := experiment.hardware.interconnect(*(hop.route or hop.ends)[:2]).tuning:
        probability *= 1 - random.random((DRAWS, 1)) * min(_TUNING_LOSS / tuning.shots, 1)
    of_terms = shots * hop.groups * np.array(probe.shares or [1 / len(probe.terms)] * len(probe.terms))
    sent = np.rint(of_terms * weight.mean(1)).astype(np.int64)
    seen = random.binomial(sent, np.clip(probability, 0, 1)) / np.maximum(sent, 1)
    measured = probe.read(seen)
    affordable = forecast.asked.kappa(measured) < decompose("wire-cut", hop.width).kappa()

    def variance(survival: Reals, count: Reals) -> Reals:
        return np.asarray(np.sum(survival * (1 - survival) / count + 1 / count**2, axis=-1))

    expected = variance(np.average(survivals, 0, kept), of_terms * kept.mean())
    falls_back = np.where(affordable & sent.all(1), 0.0, 1.0)
    return _Calibrations(measured, falls_back, variance(seen, np.maximum(sent, 1.0)) / expected)


def _kappa_ratio(forecast: Forecast, calibrations: _Calibrations) -> Reals:
    hop = forecast.hop
    of_cut = gate_decomposition(decompose("wire-cut", hop.width), hop.gate).kappa()
    drawn = np.where(
        calibrations.classical, of_cut, gate_decomposition(forecast.asked, hop.gate).kappa(calibrations.measured)
    )
    ratio: Reals = (drawn / gate_decomposition(forecast.used, hop.gate).kappa(forecast.measured)) ** hop.groups
    return ratio


def _readout_ratios(model: CostModel, shots: int, random: np.random.Generator) -> tuple[Reals, Reals]:
    """Return the readout's κ and its calibration's variance, over their predictions."""
    experiment = model.experiment
    kappa = np.ones(DRAWS)
    variance = np.ones(DRAWS)
    if not shots:  # a perfect readout is predicted to need none
        return kappa, variance
    for measurement in (
        measurement for measurement in experiment.sampling.readout_sites.values() if not measurement.spare
    ):
        probability = sum(experiment.hardware.node_settings(measurement.node).misread) / 2
        wrong = random.binomial(shots, probability, DRAWS)
        kappa *= (1 - 2 * probability) / np.maximum(1 - 2 * wrong / shots, 0.01)
        variance = max(variance, (wrong + 1) / (shots * probability + 1), key=np.var)
    return kappa, variance


def _batch_variance_ratio(model: CostModel, batches: int, random: np.random.Generator) -> Reals:
    """Return the variance between batches as a run of so many would estimate it, over its true value."""
    ratios = []
    for effective in (forecast.effective for forecast in model.forecasts if forecast.effective):
        fidelities = effective.eigenvalues.mean((1, 2))[effective.weight.any(1)]
        if fidelities.var() > _NEGLIGIBLE_VARIANCE:
            ratios.append(_consecutive(fidelities, max(batches, 2), random).var(1, ddof=1) / fidelities.var())
    return max(ratios, key=np.var, default=np.ones(DRAWS)) * student_factor(batches - 2)


def _few_batches_inflation(model: CostModel, batches: int, random: np.random.Generator) -> Reals:
    """Return how much a variance is overestimated if it must be taken from so few batches, and not from the waits."""
    experiment = model.experiment
    decays = not all(experiment.hardware.node_settings(node).decay.perfect for node in experiment.nodes)
    idles = experiment.workload.fragmented and decays and not experiment.workload.idle_periods
    purified = any(route.purify for route in experiment.routing.routes)
    if not experiment.batches_differ or batches <= 1 or not (idles or purified or batches >= MANY_BLOCKS):
        return np.ones(DRAWS)
    return np.maximum(random.chisquare(batches - 1, DRAWS) / (batches - 1) * student_factor(batches - 1), 1)


def _kept_ratio(model: CostModel, shots: int, batches: int, random: np.random.Generator) -> Reals:
    """Return the share of the data's batches that is not lost whole, over its mean."""
    mean = math.prod(float(timing.kept.any(1).mean()) for timing in model.clock.data(shots))
    mean = min(mean, model.batches.completed) if model.batches else mean
    burst = max((link.burst.length for link in model.experiment.routing.links.values() if link.burst), default=1)
    independent = math.ceil(batches / burst)
    return np.maximum(random.binomial(independent, mean, DRAWS) / independent, 1 / batches) / mean


def _batches(model: CostModel, stages: list[Stage]) -> int:
    return sum(stage.batches(model.experiment.batching.size) for stage in stages)


class _ChannelDraws(NamedTuple):
    """What the drawn calibrations of all channels do to a run, as multiples of the predictions, by draw."""

    overhead: Reals  # the sampling overhead κ², averaged over the stretches
    variance: Reals  # the calibrations' shot noise
    inflation: Reals  # of their variance, if that is estimated from few batches
    switches: bool  # as in `Draws`
    batches: int  # of one channel's calibrations


def _draw_channels(model: CostModel, cost: Cost, stretches: int, random: np.random.Generator) -> _ChannelDraws:
    overheads = np.ones((min(stretches, _MAX_STRETCHES), DRAWS))  # by stretch
    variance = np.ones(DRAWS)
    inflation = np.ones(DRAWS)
    switches = False
    batches = 0
    for hop in model.experiment.sampling.calibrated:
        forecast = model.forecasts[hop.number]
        if not forecast.effective:
            continue
        probing = [stage for stage in cost.stages if (stage.purpose, stage.hop) == ("calibration", hop.number)]
        shots = sum(stage.shots for stage in probing) // stretches
        batches = _batches(model, probing)
        drawn = [_calibrations(model, forecast, shots, random) for _ in overheads]
        for sharing in (other for other in model.forecasts if other.hop.calibrated_by == hop.number):
            overheads *= [_kappa_ratio(sharing, calibrations) ** 2 for calibrations in drawn]
        variance *= np.mean([calibrations.variance for calibrations in drawn], axis=0)
        switches |= any(np.any(calibrations.classical != forecast.used.classical) for calibrations in drawn)
        inflation = _few_batches_inflation(model, batches // stretches, random)
    return _ChannelDraws(overheads.mean(0), variance, inflation, switches, batches)


def draw_runs(model: CostModel, cost: Cost) -> Draws:
    """Draw runs with the predicted stages, each with different calibrations, waits and lost batches."""
    random = np.random.default_rng(0)
    data = [stage for stage in cost.stages if stage.purpose == "data"]
    stretches = data[-1].stretch + 1
    calibrations = _draw_channels(model, cost, stretches, random)
    batches = _batches(model, data)
    idle_kappas = model.kappas.of_idle_periods()
    idle_overhead = (_consecutive(idle_kappas, batches, random) ** 2).mean(1)
    overhead = calibrations.overhead * idle_overhead / np.mean(idle_kappas**2)
    of_readout, readout_variance = _readout_ratios(model, readout_shots(cost.stages), random)
    overhead *= of_readout**2

    variances = model.errors.after(cost.stages)
    widest = np.unravel_index(variances.total.argmax(), variances.total.shape)
    shot_noise = variances.data[widest] + model.errors.square_of_data(cost.data)[widest] * (overhead - 1)
    shot_noise = np.maximum(shot_noise, variances.data[widest] * np.minimum(overhead, 1) / 4)
    batch_variance = _batch_variance_ratio(model, batches + calibrations.batches, random)
    kept = _kept_ratio(model, cost.data, batches, random)
    of_data = (shot_noise + variances.data_between_batches[widest] * batch_variance) / kept
    readout = model.errors.of_readout(readout_shots(cost.stages))[widest]
    channels = (variances.calibration[widest] - readout) * calibrations.variance
    of_probes = overhead * (
        channels + readout * readout_variance + variances.calibration_between_batches[widest] * batch_variance
    )
    total = of_data * _few_batches_inflation(model, batches // stretches, random) + of_probes * calibrations.inflation
    return Draws(np.sqrt(overhead), np.sqrt(total / max(variances.total[widest], 1e-300)), calibrations.switches)
