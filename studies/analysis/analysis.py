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
from ...scenarios.experiment.experiment import Blueprint
from ...theory.batch_means import between_blocks, chi_square_limit, student
from ...theory.decompositions.terms import MOST_KAPPA
from ...theory.estimator import Counts, Factor, Figure, Linear, Summand, Variances, estimate_sum
from ...theory.factorised import contract, read_wires
from ...theory.observables import Terms, letters_of, norm
from .calibrated_channel import KnownChannel
from .distributions import Distribution
from .shot_counts import FEW_BLOCKS, MANY_BLOCKS, Rows, Tally
from .wait_history import History
from .weighting import rest_factor

__all__ = ["Analysis", "Chance"]


class Chance(NamedTuple):
    """The estimate of one bit string of a distribution, in every state."""

    distribution: Distribution
    outcome: int
    linear: Linear


def _values(terms: Terms, rows: Rows) -> Reals:
    return sum(
        (w * (1 - 2.0 * rows.parity(letters_of(pauli))) for pauli, w in terms.items()), np.zeros(len(rows.shots))
    )


class Analysis:
    def __init__(self, blueprint: Blueprint, tally: Tally, history: History) -> None:
        self.history = history
        self._blueprint, self._workload, self._tally = blueprint, blueprint.workload, tally
        rows = tally.rows()
        stages = [tally.stages[number] for number in tally.block_stage]
        self._stretch_of = tally.block_stretch
        self.data = rows.where(np.array([stage.purpose == "data" for stage in stages])[rows.block])
        self.stretches: dict[int, int] = {s: int(own.shots.sum()) for s, own in tally.by_stretch(self.data)}
        """The completed data shots of each."""
        calibrated = np.array([stage.hop if stage.purpose == "calibration" else -1 for stage in stages])[rows.block]
        known: dict[tuple[int, int], KnownChannel] = {}
        for hop in blueprint.hops:
            for groups in self._alike(hop) if hop.calibrated_by == hop.number else ():
                probes = rows.where(calibrated == hop.number)
                channel = KnownChannel(blueprint, tally, history, hop, groups, probes)
                known.update(((hop.number, group), channel) for group in groups)
        self.channels = [known[hop.calibrated_by, group] for hop, group in blueprint.groups]
        """One for each decomposition. Those that share a calibration are the same object."""

    def _alike(self, hop: Hop) -> list[list[int]]:
        """Part a hop's groups into those that meet the same noise, and so are calibrated together."""
        groups = list(range(hop.groups))
        edges = (self._blueprint.interconnects.get(ends) for ends in itertools.pairwise(hop.route or hop.ends))
        apart = any(spec and spec.joint for spec in edges) or self._blueprint.scenario.backend.device
        return [[group] for group in groups] if apart else [groups]

    def channels_of(self, hop: Hop) -> list[KnownChannel]:
        """Return the channel of each of a hop's groups."""
        return [channel for (own, _), channel in zip(self._blueprint.groups, self.channels, strict=True) if own == hop]

    def _factor(self, rows: Rows, column: int) -> Factor:
        """Return one decomposition: of the blueprint's groups, of the rests, or of the readings."""
        blueprint, rest = self._blueprint, column - len(self._blueprint.groups)
        if column in blueprint.reading_columns:
            return self._tally.misreadings.factor(column - blueprint.reading_columns.start, rows.parts[:, column])
        if rest >= 0:
            levels = rows.levels[:, len(blueprint.hops) + rest]
            return rest_factor(decomposition_of(self._workload.rests[rest][1]), levels, rows.parts[:, column])
        hop = blueprint.groups[column][0]
        weighting = self.channels[column].weightings[hop.gate]
        cell = weighting.cell_of[self._stretch_of[rows.block], rows.levels[:, hop.number]]
        return Factor(weighting, cell, rows.parts[:, column], weighting.weights, weighting.importance)

    def kappa(self, columns: Iterable[int] | None = None) -> float:
        """Return the root mean square over the shots, which is what widens the error: of the run, or of a part."""
        costs, importance = np.ones((2, len(self.data.shots)))
        for column in range(self.data.parts.shape[1]) if columns is None else columns:
            factor = self._factor(self.data, column)
            costs = np.minimum(costs * np.abs(factor.weights).sum(1)[factor.cell], MOST_KAPPA)
            importance *= factor.importance[factor.cell]
        importance /= np.average(importance, weights=self.data.shots)
        return float(np.sqrt(np.average((importance * costs) ** 2, weights=self.data.shots)))

    def dearest_term(self, number: int) -> float:
        """Return the most κ that any term of an observable pays."""
        summands = self._blueprint.summands[number].values()
        return max((self.kappa(columns) for own in summands for columns in own), default=1.0)

    def fidelity(self, hop: Hop) -> Figure | None:
        """Return the F of a hop's worst group, averaged over the stretches."""
        figures = []
        for channel in self.channels_of(hop):
            known = [(*figure, shots) for s, shots in self.stretches.items() if (figure := channel.fidelity(s))]
            if known:
                values, errors, shots = np.array(known).T
                weights = shots / shots.sum()
                figures.append(Figure(float(weights @ values), float(np.linalg.norm(weights * errors))))
        return min(figures, default=None)

    def _in_basis(self, rows: Rows, basis: int) -> Rows:
        return rows.where(rows.setting % len(self._workload.bases.labels) == basis)

    def _summand(self, rows: Rows, values: Reals, bound: float, columns: Sequence[int] | None) -> Summand:
        """Weight some values by these decompositions, and their signs. None takes the plain mean of all stretches."""
        blueprint, state = self._blueprint, rows.setting // len(self._workload.bases.labels)
        hops = (blueprint.groups[column][0].number for column in columns or () if column < len(blueprint.groups))
        if signs := [blueprint.sign_places[hop] for hop in hops if hop in blueprint.sign_places]:
            values = values * (1 - 2 * rows.parity(signs))
        counts = Counts(rows.block, self._stretch_of[rows.block] * (columns is not None), state, values, rows.shots)
        return Summand(counts, [self._factor(rows, column) for column in columns or ()], bound)

    def _sum(self, summands: Iterable[Summand]) -> Linear:
        return estimate_sum(summands, self._workload.states, len(self._stretch_of))

    def _with_luck(self, linear: Linear, rows: Rows, raw: bool = False) -> Linear:
        """Widen the variance of independent shots by the luck that the shots of a batch share.

        It shows as scatter between a stretch's blocks. Where those are few, it is taken from the known waits, unless
        the blocks contradict them.
        """
        if not self._tally.batches_differ or not len(rows.shots):
            return linear
        observed = between_blocks(linear.residuals, None if raw else self._stretch_of)
        from_blocks = np.maximum(observed - linear.variance, 0)
        blocks = np.unique(rows.block)
        stretches = len(np.unique(self._stretch_of[blocks]))
        if raw or len(blocks) >= (MANY_BLOCKS if self.luck_known else FEW_BLOCKS) * stretches:
            return linear._replace(scatter=from_blocks)
        from_waits = np.zeros_like(observed)
        for channel, column in {channel: column for column, channel in enumerate(self.channels)}.items():
            cell, weighting = self._factor(rows, column).cell, channel.weighting
            batches = np.bincount(cell, rows.shots, len(weighting.cells)) / self._blueprint.batching.size
            from_waits += channel.variance(linear, weighting.luck / np.maximum(batches, 1)[:, None, None])
        if not self.luck_known:
            return linear._replace(scatter=np.maximum(from_waits, from_blocks))
        freedom = len(blocks) - stretches
        contradicted = observed > (linear.variance + from_waits) * student(freedom) * chi_square_limit(freedom)
        return linear._replace(scatter=np.where(contradicted, from_blocks, from_waits))

    @property
    def luck_known(self) -> bool:
        """Whether the waits tell all of how batches differ."""
        return all(channel.luck_known for channel in self.channels) and not self.history.idling

    def observable(self, number: int, rows: Rows | None = None, *, raw: bool = False) -> Linear:
        """Estimate an observable in every state. `raw` takes the plain mean of the rows."""
        workload, rows = self._workload, self.data if rows is None else rows
        constant = workload.observables[number].get("I" * workload.qubits, 0.0)
        total = Linear.exact(np.full(workload.states, constant), len(self._stretch_of))
        for basis, summands in self._blueprint.summands[number].items():
            own = self._in_basis(rows, basis)
            weighted = (
                self._summand(own, _values(terms, own), norm(terms), None if raw else columns)
                for columns, terms in summands.items()
            )
            total = total.plus((None if raw else self._factorised(own, summands)) or self._sum(weighted))
        return self._with_luck(total, rows, raw)

    def _factorised(self, rows: Rows, summands: Mapping[tuple[int, ...], Terms]) -> Linear | None:
        blueprint = self._blueprint
        if not blueprint.factorises or self._tally.batches_differ:
            return None
        place = blueprint.nodes.index
        wires = read_wires(rows.crossing, [(place(h.source), place(h.target), 2**h.width) for h, _ in blueprint.groups])
        measured = [set(self._workload.measured(node)) for node in self._workload.nodes]
        value, influence, bound = 0.0, np.zeros(len(rows.shots)), sum(map(norm, summands.values()))
        for columns, terms in summands.items():
            for pauli, weight in terms.items():
                signs = [1 - 2.0 * rows.parity(own & letters_of(pauli).keys()) for own in measured]
                found = contract([wires[column] for column in columns], signs, rows.shots)
                if found is None:
                    return None
                value, influence = value + weight * found[0], influence + weight * found[1]
        # As elsewhere, one imagined shot keeps equal outcomes from claiming to be exact.
        variance = rows.shots @ influence**2 + (bound / rows.shots.sum()) ** 2
        return Linear.exact(np.array([value]), len(self._stretch_of))._replace(variance=np.array([variance]))

    @functools.cached_property
    def estimates(self) -> list[Linear]:
        return [self.observable(number) for number in range(len(self._workload.observables))]

    @functools.cached_property
    def chances(self) -> list[Chance]:
        """The bit strings of each distribution that the scenario asks for."""
        return [
            chance for each in self._workload.distributions.items() for chance in self._chances(Distribution(*each))
        ]

    @property
    def linears(self) -> list[Linear]:
        """The observables, and after them the bit strings."""
        return [*self.estimates, *(chance.linear for chance in self.chances)]

    def _chances(self, distribution: Distribution) -> Iterator[Chance]:
        ((basis, (columns,)),) = self._blueprint.summands[-1].items()
        rows = self._in_basis(self.data, basis)
        totals, outcomes = rows.without_outcomes(), distribution.read(rows)
        for outcome in distribution.listed(rows).tolist():
            # All shots count as misses, less the hits as misses, plus the hits as hits: far fewer rows.
            hits = rows.where(outcomes == outcome)
            parts = totals, hits._replace(shots=-hits.shots), hits
            values = np.repeat([0.0, 0.0, 1.0], [len(part.shots) for part in parts])
            summand = self._summand(Rows(*map(np.concatenate, zip(*parts, strict=True))), values, 1, columns)
            yield Chance(distribution, outcome, self._with_luck(self._sum([summand]), totals))

    def variances(self, linear: Linear) -> Variances:
        zeros = np.zeros_like(linear.variance)
        channels = dict.fromkeys(self.channels)
        of_channels = sum((channel.variance(linear) for channel in channels), zeros)
        shot_noise = sum((channel.variance(linear, channel.weighting.shot_noise) for channel in channels), zeros)
        return Variances(
            data=linear.variance + linear.unseen**2,
            data_scatter=linear.scatter + zeros,
            calibration=shot_noise + self._tally.misreadings.variance(linear),
            calibration_scatter=of_channels - shot_noise,
        )

    def stderr(self, linear: Linear) -> Reals:
        return np.sqrt(self.variances(linear).total)

    def convergence(self, ideals: Reals) -> list[dict[str, Any]]:
        """Return the mean error and error bar as they stood after growing shares of the data."""
        blocks, points = np.unique(self.data.block), []
        counts = np.unique(
            np.append(np.geomspace(1, len(blocks), 7), np.linspace(1, len(blocks), 7)).round().astype(int)
        )
        for count in counts if self.estimates else ():
            rows = self.data.where(self.data.block <= blocks[count - 1])
            linears = [self.observable(number, rows) for number in range(len(self.estimates))]
            values = np.array([linear.value for linear in linears])
            points.append(
                {
                    "shots": int(rows.shots.sum()),
                    "virtual_seconds": float(self._tally.block_end[blocks[:count]].max() / SECOND),
                    "error": None if np.isnan(ideals).any() else float(np.abs(values - ideals).mean()),
                    "stderr": float(np.mean([self.stderr(linear) for linear in linears])),
                }
            )
        return points
