"""From a run's counts to its fidelities and estimates."""

import functools
from typing import Any

import numpy as np

from ...core.arrays import Integers, Reals
from ...core.units import SECOND
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...theory.estimator import Counts, Factor, Figure, Linear, estimate
from ...theory.factorised import contract, read_wires
from ...theory.observables import Terms, norm
from ...theory.scatter import between_blocks
from .history import History
from .known import KnownChannel
from .tally import FEW_BLOCKS, Rows, Tally

__all__ = ["Analysis"]


def _values(terms: Terms, result: Integers) -> Reals:
    total = np.zeros(len(result))
    for pauli, weight in terms.items():
        qubits = sum(1 << qubit for qubit, letter in enumerate(pauli[::-1]) if letter != "I")
        total += weight * (1 - 2.0 * (np.bitwise_count(result & qubits) & 1))
    return total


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
        spec = self._blueprint.interconnect(*hop.ends)
        steps = spec.noise + (spec.drift.to if spec.drift else [])
        joint_noise = any(step.kraus and len(step.kraus[0]) > 2 for step in steps)
        groups = list(range(hop.groups))
        return [[group] for group in groups] if joint_noise or self._blueprint.scenario.backend.device else [groups]

    def channels_of(self, hop: Hop) -> list[KnownChannel]:
        """Return the channel of each of a hop's groups."""
        return [channel for (own, _), channel in zip(self._blueprint.groups, self.channels, strict=True) if own == hop]

    def _factors(self, rows: Rows) -> list[Factor]:
        stretch, factors = self._stretch_of[rows.block], []
        for (hop, _), channel, part in zip(self._blueprint.groups, self.channels, rows.parts.T, strict=True):
            weighting = channel.weighting
            cell = weighting.cell_of[stretch, rows.levels[:, hop.number]]
            factors.append(Factor(channel, cell, part, weighting.weights, weighting.importance))
        return factors

    def kappa(self, hop: Hop | None = None) -> float:
        """Return the root mean square over the shots, which is what widens the error: of the run, or of one hop."""
        costs, importance = np.ones((2, len(self.data.shots)))
        for (own, _), factor in zip(self._blueprint.groups, self._factors(self.data), strict=True):
            if hop in (None, own):
                costs *= np.abs(factor.weights).sum(1)[factor.cell]
                importance *= factor.importance[factor.cell]
        importance /= np.average(importance, weights=self.data.shots)
        return float(np.sqrt(np.average((importance * costs) ** 2, weights=self.data.shots)))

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

    def _mean(self, rows: Rows, values: Reals, bound: float, raw: bool = False) -> Linear:
        state = rows.setting // len(self._workload.bases.labels)
        counts = Counts(rows.block, self._stretch_of[rows.block] * (not raw), state, values, rows.shots)
        factors = [] if raw else self._factors(rows)
        return estimate(counts, factors, self._workload.states, len(self._stretch_of), bound)

    def _with_luck(self, linear: Linear, rows: Rows, raw: bool = False) -> Linear:
        """Widen the variance of independent shots by the luck that the shots of a batch share.

        It shows as scatter between a stretch's blocks. Where those are too few, it is taken from the known waits.
        """
        if not self._tally.batches_differ or not len(rows.shots):
            return linear
        scatter = between_blocks(linear.residuals, None if raw else self._stretch_of)
        blocks = np.unique(rows.block)
        if raw or len(blocks) >= FEW_BLOCKS * len(np.unique(self._stretch_of[blocks])):
            return linear._replace(variance=np.maximum(linear.variance, scatter))
        variance = linear.variance
        for channel, factor in {factor.source: factor for factor in self._factors(rows)}.items():
            if isinstance(channel, KnownChannel) and channel in linear.slopes:
                weighting = channel.weighting
                batches = np.bincount(factor.cell, rows.shots, len(weighting.cells)) / self._blueprint.batching.size
                luck = weighting.luck / np.maximum(batches, 1)[:, None, None]
                variance = variance + weighting.variance(linear.slopes[channel], luck)
        return linear._replace(variance=variance if self.luck_known else np.maximum(variance, scatter))

    @property
    def luck_known(self) -> bool:
        """Whether the waits tell all of how batches differ."""
        return all(channel.luck_known for channel in self.channels) and not self.history.idling

    def observable(self, number: int, rows: Rows | None = None, *, raw: bool = False) -> Linear:
        """Estimate an observable in every state. `raw` takes the plain mean of the rows."""
        workload, rows = self._workload, self.data if rows is None else rows
        constant = workload.observables[number].get("I" * workload.qubits, 0.0)
        total = Linear.exact(np.full(workload.states, constant), len(self._stretch_of))
        for basis, terms in workload.bases.terms[number].items():
            own = self._in_basis(rows, basis)
            sharper = None if raw else self._factorised(own, terms)
            total = total.plus(sharper or self._mean(own, _values(terms, own.result), norm(terms), raw))
        return self._with_luck(total, rows, raw)

    def _factorised(self, rows: Rows, terms: Terms) -> Linear | None:
        blueprint = self._blueprint
        if not blueprint.factorises or self._tally.batches_differ:
            return None
        place = blueprint.nodes.index
        wires = read_wires(rows.crossing, [(place(h.source), place(h.target), 2**h.width) for h, _ in blueprint.groups])
        measured = [sum(1 << qubit for qubit in self._workload.measured(node)) for node in blueprint.nodes]
        value, influence = 0.0, np.zeros(len(rows.shots))
        for pauli, weight in terms.items():
            found = contract(wires, [_values({pauli: 1}, rows.result & mask) for mask in measured], rows.shots)
            if found is None:
                return None
            value, influence = value + weight * found[0], influence + weight * found[1]
        # As elsewhere, one imagined shot keeps equal outcomes from claiming to be exact.
        variance = rows.shots @ influence**2 + (norm(terms) / rows.shots.sum()) ** 2
        return Linear.exact(np.array([value]), len(self._stretch_of))._replace(variance=np.array([variance]))

    @functools.cached_property
    def estimates(self) -> list[Linear]:
        return [self.observable(number) for number in range(len(self._workload.observables))]

    @functools.cached_property
    def probabilities(self) -> list[Linear]:
        """The probability of each bit string in every state, if the scenario asks for them."""
        if not self._workload.probabilities:
            return []
        (basis,) = self._workload.bases.terms[-1]
        rows = self._in_basis(self.data, basis)
        totals = rows.without_outcomes()

        def probability(outcome: int) -> Linear:
            """Count all shots as misses, less the hits as misses, plus the hits as hits: far fewer rows."""
            hits = rows.where(rows.result == outcome)
            parts = totals, hits._replace(shots=-hits.shots), hits
            values = np.repeat([0.0, 0.0, 1.0], [len(part.shots) for part in parts])
            return self._with_luck(self._mean(Rows(*map(np.concatenate, zip(*parts, strict=True))), values, 1), totals)

        return [probability(outcome) for outcome in range(2**self._workload.qubits)]

    def stderr(self, linear: Linear) -> Reals:
        variance = linear.variance + linear.unseen**2
        for channel in dict.fromkeys(self.channels):
            if channel in linear.slopes:
                variance = variance + channel.weighting.variance(linear.slopes[channel])
        return np.sqrt(variance)

    def convergence(self, ideals: Reals | None) -> list[dict[str, Any]]:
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
                    "error": None if ideals is None else float(np.abs(values - ideals).mean()),
                    "stderr": float(np.mean([self.stderr(linear) for linear in linears])),
                }
            )
        return points
