"""From a run's counts to its fidelities and estimates."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...core.units import SECOND
from ...protocols.circuit.idle_mitigation import decomposition_of
from ...protocols.task import Hop
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.experiment.sampling_sites import HopSite, IdleSite
from ...theory.batch_means import chi_square_limit, student_factor, variance_between_blocks
from ...theory.decompositions.resampling import SignedSamples
from ...theory.decompositions.terms import MAX_KAPPA
from ...theory.estimator import (
    Counts,
    Estimate,
    Factor,
    LinearisedEstimate,
    Summand,
    Variances,
    estimate_sum,
    shot_weights,
)
from ...theory.factorised import contract, read_wires
from ...theory.observables import Terms, letters_of, norm
from .calibrated_channel import CalibratedChannel
from .distributions import SeenStrings
from .shot_counts import FEW_BLOCKS, MANY_BLOCKS, Rows, ShotCounts
from .wait_history import WaitHistory
from .weighting import idle_factor

__all__ = ["Analysis", "OutcomeEstimate"]

_CONVERGENCE_POINTS = 7  # spaced evenly, and as many again spaced geometrically


class OutcomeEstimate(NamedTuple):
    """The estimate of one bit string of a distribution, in every state."""

    key: str  # the distribution's, in a summary
    string: str
    linear: LinearisedEstimate


def _values(terms: Terms, rows: Rows) -> Reals:
    return sum(
        (weight * (1 - 2.0 * rows.parity(letters_of(pauli))) for pauli, weight in terms.items()),
        np.zeros(len(rows.shots)),
    )


class Analysis:
    """The fidelities, estimates and error bars of one run, computed from its shot counts."""

    def __init__(self, experiment: Experiment, shot_counts: ShotCounts, history: WaitHistory) -> None:
        self.history = history
        self._experiment = experiment
        self._workload = experiment.workload
        self._shot_counts = shot_counts
        rows = shot_counts.rows()
        stages = [shot_counts.stages[number] for number in shot_counts.block_stage]
        self._stretch_of = shot_counts.block_stretch
        self.data = rows.where(np.array([stage.purpose == "data" for stage in stages])[rows.block])
        self.stretches: dict[int, int] = {
            stretch: int(of_stretch.shots.sum()) for stretch, of_stretch in shot_counts.by_stretch(self.data)
        }
        """The number of completed data shots in each stretch."""
        calibrated = np.array([stage.hop if stage.purpose == "calibration" else -1 for stage in stages])[rows.block]
        channel_of: dict[tuple[int, int], CalibratedChannel] = {}
        for hop in experiment.hops:
            if hop.calibrated_by != hop.number:
                continue
            for groups in self._calibrated_together(hop):
                probes = rows.where(calibrated == hop.number)
                channel = CalibratedChannel(experiment, shot_counts, history, hop, groups, probes)
                channel_of.update(((hop.number, group), channel) for group in groups)
        self.channels = [channel_of[hop.calibrated_by, group] for hop, group in experiment.sampling.hop_sites.values()]
        """The channel of each hop's sampling site. Sites that share a calibration have the same object."""

    def _calibrated_together(self, hop: Hop) -> list[list[int]]:
        """Partition a hop's groups into sets that have the same noise, and so share a calibration."""
        groups = list(range(hop.groups))
        edges = (self._experiment.routing.interconnects.get(ends) for ends in itertools.pairwise(hop.route or hop.ends))
        apart = any(spec and spec.joint for spec in edges) or self._experiment.scenario.backend.device
        return [[group] for group in groups] if apart else [groups]

    def channels_of(self, hop: Hop) -> list[CalibratedChannel]:
        """Return the channel of each of a hop's groups."""
        return [self.channels[site] for site in self._experiment.sampling.sites_of(hop.number)]

    def _factor(self, rows: Rows, column: int) -> Factor:
        """Return the weights that one sampling site gives to some rows."""
        site = self._experiment.sampling.sites[column]
        parts = rows.parts[:, column]
        if isinstance(site, HopSite):
            weighting = self.channels[column].weightings[site.hop.gate]
            cell = weighting.cell_of[self._stretch_of[rows.block], rows.levels[:, site.hop.number]]
            return Factor(weighting, cell, parts, weighting.weights, weighting.importance)
        if isinstance(site, IdleSite):
            levels = rows.levels[:, len(self._experiment.hops) + site.period.number]
            return idle_factor(decomposition_of(site.period), levels, parts)
        return self._shot_counts.readout_errors.factor(column, parts)

    def kappa(self, columns: Iterable[int] | None = None) -> float:
        """Return the root mean square of κ over the shots, which is the factor by which the standard error grows.

        `columns` are the sampling sites that count; all of them by default.
        """
        costs, importance = np.ones((2, len(self.data.shots)))
        for column in range(self.data.parts.shape[1]) if columns is None else columns:
            factor = self._factor(self.data, column)
            costs = np.minimum(costs * np.abs(factor.weights).sum(1)[factor.cell], MAX_KAPPA)
            importance *= factor.importance[factor.cell]
        importance /= np.average(importance, weights=self.data.shots)
        return float(np.sqrt(np.average((importance * costs) ** 2, weights=self.data.shots)))

    def max_term_kappa(self, number: int) -> float:
        """Return the largest κ among the Pauli terms of an observable."""
        return max(map(self.kappa, self._experiment.sampling.light_cones(number)), default=1.0)

    def fidelity(self, hop: Hop) -> Estimate | None:
        """Return the F of a hop's worst group, averaged over the stretches."""
        of_groups = []
        for channel in self.channels_of(hop):
            of_stretches = [
                (*estimate, shots) for s, shots in self.stretches.items() if (estimate := channel.fidelity(s))
            ]
            if of_stretches:
                values, errors, shots = np.array(of_stretches).T
                weights = shots / shots.sum()
                of_groups.append(Estimate(float(weights @ values), float(np.linalg.norm(weights * errors))))
        return min(of_groups, default=None)

    def _in_basis(self, rows: Rows, basis: int) -> Rows:
        return rows.where(rows.setting % len(self._workload.bases.labels) == basis)

    def _summand(self, rows: Rows, values: Reals, bound: float, columns: Sequence[int] | None) -> Summand:
        """Weight the rows' values by the sampling sites in `columns`, and by those sites' signs.

        If `columns` is None, the result is the plain mean over all stretches.
        """
        experiment = self._experiment
        state = rows.setting // len(self._workload.bases.labels)
        hops = (hop.number for hop in experiment.sampling.hops_at(columns or ()))
        if signs := [experiment.sampling.sign_places[hop] for hop in hops if hop in experiment.sampling.sign_places]:
            values = values * (1 - 2 * rows.parity(signs))
        stretch = np.zeros_like(rows.block) if columns is None else self._stretch_of[rows.block]
        counts = Counts(rows.block, stretch, state, values, rows.shots)
        return Summand(counts, [self._factor(rows, column) for column in columns or ()], bound)

    def _sum(self, summands: Iterable[Summand]) -> LinearisedEstimate:
        return estimate_sum(summands, self._workload.states, len(self._stretch_of))

    def _with_batch_variance(self, linear: LinearisedEstimate, rows: Rows, raw: bool = False) -> LinearisedEstimate:
        """Add the between-batch variance to an estimate that treats its shots as independent.

        That variance is measured between the blocks of a stretch. Where the blocks are few, it is predicted from the
        logged waits, unless the blocks contradict the prediction.
        """
        if not self._shot_counts.batches_differ or not len(rows.shots):
            return linear
        observed = variance_between_blocks(linear.residuals, None if raw else self._stretch_of)
        from_blocks = np.maximum(observed - linear.variance, 0)
        blocks = np.unique(rows.block)
        stretches = len(np.unique(self._stretch_of[blocks]))
        if raw or len(blocks) >= (MANY_BLOCKS if self.waits_explain_variance else FEW_BLOCKS) * stretches:
            return linear._replace(between_batches=from_blocks)
        from_waits = self._variance_from_waits(linear, rows)
        if not self.waits_explain_variance:
            return linear._replace(between_batches=np.maximum(from_waits, from_blocks))
        degrees = len(blocks) - stretches
        contradicted = observed > (linear.variance + from_waits) * student_factor(degrees) * chi_square_limit(degrees)
        return linear._replace(between_batches=np.where(contradicted, from_blocks, from_waits))

    def _variance_from_waits(self, linear: LinearisedEstimate, rows: Rows) -> Reals:
        """Return the between-batch variance that the logged waits predict for an estimate, in each state."""
        variance = np.zeros_like(linear.variance)
        for channel, column in {channel: column for column, channel in enumerate(self.channels)}.items():
            cell = self._factor(rows, column).cell
            weighting = channel.weighting
            batches = np.bincount(cell, rows.shots, len(weighting.cells)) / self._experiment.batching.size
            variance += channel.variance(linear, weighting.batch_variance / np.maximum(batches, 1)[:, None, None])
        return variance

    @property
    def waits_explain_variance(self) -> bool:
        """Whether the logged waits account for all of the between-batch variance."""
        return all(channel.waits_explain_variance for channel in self.channels) and not self.history.idling

    def observable(self, number: int, rows: Rows | None = None, *, raw: bool = False) -> LinearisedEstimate:
        """Estimate an observable in every state. `raw` takes the plain mean of the rows."""
        workload = self._workload
        rows = self.data if rows is None else rows
        constant = workload.observables[number].get("I" * workload.qubits, 0.0)
        total = LinearisedEstimate.exact(np.full(workload.states, constant), len(self._stretch_of))
        for basis, summands in self._experiment.sampling.summands[number].items():
            in_basis = self._in_basis(rows, basis)
            weighted = (
                self._summand(in_basis, _values(terms, in_basis), norm(terms), None if raw else columns)
                for columns, terms in summands.items()
            )
            factorised = None if raw else self._factorised(in_basis, summands)
            total = total.plus(factorised or self._sum(weighted))
        return self._with_batch_variance(total, rows, raw)

    def _factorised(self, rows: Rows, summands: Mapping[tuple[int, ...], Terms]) -> LinearisedEstimate | None:
        """Estimate Pauli terms by contracting the fragments' results, or return None where that is not valid."""
        experiment = self._experiment
        if not experiment.sampling.factorises or self._shot_counts.batches_differ:
            return None
        place = experiment.nodes.index
        wires = read_wires(
            rows.crossing,
            [(place(h.source), place(h.target), 2**h.width) for h, _ in experiment.sampling.hop_sites.values()],
        )
        measured = [set(self._workload.measured(node)) for node in self._workload.nodes]
        value = 0.0
        influence = np.zeros(len(rows.shots))
        bound = sum(map(norm, summands.values()))
        for columns, terms in summands.items():
            for pauli, weight in terms.items():
                signs = [1 - 2.0 * rows.parity(qubits & letters_of(pauli).keys()) for qubits in measured]
                found = contract([wires[column] for column in columns], signs, rows.shots)
                if found is None:
                    return None
                value = value + weight * found[0]
                influence = influence + weight * found[1]
        # One pseudo-count keeps the variance above zero when all outcomes are equal.
        variance = rows.shots @ influence**2 + (bound / rows.shots.sum()) ** 2
        return LinearisedEstimate.exact(np.array([value]), len(self._stretch_of))._replace(
            variance=np.array([variance])
        )

    @functools.cached_property
    def estimates(self) -> list[LinearisedEstimate]:
        return [self.observable(number) for number in range(len(self._workload.observables))]

    @functools.cached_property
    def outcome_estimates(self) -> list[OutcomeEstimate]:
        """The bit strings of each distribution that the scenario asks for."""
        return [estimate for key in self._workload.distributions for estimate in self._outcome_estimates_of(key)]

    def listed_strings(self, key: str) -> list[str]:
        """Return the bit strings of a distribution that are estimated."""
        return [estimate.string for estimate in self.outcome_estimates if estimate.key == key]

    @property
    def linears(self) -> list[LinearisedEstimate]:
        """The estimates of the observables, followed by those of the bit strings."""
        return [*self.estimates, *(estimate.linear for estimate in self.outcome_estimates)]

    def _distribution_rows(self) -> tuple[Rows, Sequence[int]]:
        """Return the data that was measured for the distributions, and the sampling sites in their light cone."""
        ((basis, (columns,)),) = self._experiment.sampling.summands[-1].items()
        return self._in_basis(self.data, basis), columns

    def _outcome_estimates_of(self, key: str) -> Iterator[OutcomeEstimate]:
        rows, columns = self._distribution_rows()
        totals = rows.without_outcomes()
        seen = SeenStrings(self._workload.distributions[key], rows)
        for string, number in seen.listed().items():
            # All shots count as misses, less the hits as misses, plus the hits as hits: far fewer rows.
            hits = rows.where(seen.of_row == number)
            parts = totals, hits._replace(shots=-hits.shots), hits
            values = np.repeat([0.0, 0.0, 1.0], [len(part.shots) for part in parts])
            summand = self._summand(Rows(*map(np.concatenate, zip(*parts, strict=True))), values, 1, columns)
            yield OutcomeEstimate(key, string, self._with_batch_variance(self._sum([summand]), totals))

    def signed_samples(self, key: str) -> SignedSamples:
        """Return every string of a circuit's distribution that was seen, with its estimated quasiprobability."""
        rows, columns = self._distribution_rows()
        seen = SeenStrings(self._workload.distributions[key], rows)
        signs, factors, _ = self._summand(rows, np.ones(len(rows.shots)), 1, columns)
        weights = shot_weights(signs, factors, states=1) * signs.value
        stderr = float(np.sqrt(rows.shots @ weights**2))
        return SignedSamples(seen.values, np.bincount(seen.of_row, rows.shots * weights).astype(np.float64), stderr)

    def variances(self, linear: LinearisedEstimate) -> Variances:
        """Split an estimate's variance by origin: data or calibration, and shot noise or between batches."""
        zeros = np.zeros_like(linear.variance)
        channels = dict.fromkeys(self.channels)
        of_channels = sum((channel.variance(linear) for channel in channels), zeros)
        shot_noise = sum((channel.variance(linear, channel.weighting.shot_noise) for channel in channels), zeros)
        return Variances(
            data=linear.variance + linear.unseen**2,
            data_between_batches=linear.between_batches + zeros,
            calibration=shot_noise + self._shot_counts.readout_errors.variance(linear),
            calibration_between_batches=of_channels - shot_noise,
        )

    def stderr(self, linear: LinearisedEstimate) -> Reals:
        return np.sqrt(self.variances(linear).total)

    def convergence(self, ideals: Reals) -> list[dict[str, Any]]:
        """Return the mean error and error bar as they stood after growing shares of the data."""
        blocks = np.unique(self.data.block)
        points = []
        geometric = np.geomspace(1, len(blocks), _CONVERGENCE_POINTS)
        even = np.linspace(1, len(blocks), _CONVERGENCE_POINTS)
        counts = np.unique(np.append(geometric, even).round().astype(int))
        for count in counts if self.estimates else ():
            rows = self.data.where(self.data.block <= blocks[count - 1])
            linears = [self.observable(number, rows) for number in range(len(self.estimates))]
            values = np.array([linear.value for linear in linears])
            points.append(
                {
                    "shots": int(rows.shots.sum()),
                    "virtual_seconds": float(self._shot_counts.block_end[blocks[:count]].max() / SECOND),
                    "error": None if np.isnan(ideals).any() else float(np.abs(values - ideals).mean()),
                    "stderr": float(np.mean([self.stderr(linear) for linear in linears])),
                }
            )
        return points
