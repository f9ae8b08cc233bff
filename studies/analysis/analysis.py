"""From a run's counts to its fidelities and estimates."""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from ...core.arrays import Integers, Reals
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...theory.decompositions.terms import kappa
from ...theory.estimator import Counts, Factor, Figure, Linear, calibrate, estimate
from ...theory.factorised import Wire, contract
from ...theory.observables import Terms
from .tally import Rows, Tally

__all__ = ["Analysis"]


def _values(terms: Terms, result: Integers) -> Reals:
    total = np.zeros(len(result))
    for pauli, weight in terms.items():
        qubits = sum(1 << qubit for qubit, letter in enumerate(pauli[::-1]) if letter != "I")
        total += weight * (1 - 2.0 * (np.bitwise_count(result & qubits) & 1))
    return total


class Analysis:
    def __init__(self, blueprint: Blueprint, tally: Tally) -> None:
        self._blueprint, self._tally = blueprint, tally
        self.batches_differ = blueprint.batches_differ or tally.first_mismatch is not None
        rows = tally.rows()
        stages = [tally.stages[number] for number in tally.block_stage]
        self._stretch_of = np.array([stage.stretch for stage in stages])
        purpose_of = np.array([stage.purpose for stage in stages])
        hop_of = np.array([-1 if stage.hop is None else stage.hop for stage in stages])
        self.data = rows.where((purpose_of == "data")[rows.block])
        self.stretches: dict[int, int] = {s: int(own.shots.sum()) for s, own in self._by_stretch(self.data)}
        """The completed data shots of each."""
        self.calibrations: dict[Any, Figure] = {}
        """By stretch, hop and group. The group is None where all of a hop's groups meet the same noise."""
        probes = rows.where((purpose_of == "calibration")[rows.block])
        for hop in blueprint.calibrated:
            for stretch, own in self._by_stretch(probes.where(hop_of[probes.block] == hop.number)):
                survived = [own.result >> group * hop.width & 2**hop.width - 1 == 0 for group in range(hop.groups)]
                groups = dict(enumerate(survived)) if self._groups_differ(hop) else {None: np.mean(survived, axis=0)}
                for group, values in groups.items():
                    block = own.block - own.block.min()
                    figure = calibrate(
                        block,
                        values.astype(np.float64),
                        own.shots,
                        hop.width,
                        self.batches_differ,
                        len(self.stretches) or 1,
                    )
                    self.calibrations[stretch, hop.number, group] = figure

    def _by_stretch(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        stretch = self._stretch_of[rows.block]
        order = np.argsort(stretch, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(stretch[order])) + 1) if len(order) else ():
            yield int(stretch[chosen[0]]), rows.where(chosen)

    def _groups_differ(self, hop: Hop) -> bool:
        blueprint = self._blueprint
        spec = blueprint.interconnect(hop.source, hop.target)
        steps = spec.noise + (spec.drift.to if spec.drift else [])
        correlated = any(step.kraus and len(step.kraus[0]) > 2 for step in steps)
        return hop.groups > 1 and (correlated or blueprint.scenario.backend.device)

    def _key(self, stretch: int, hop: Hop, group: int) -> Hashable:
        return stretch, hop.calibrated_by, group if self._groups_differ(hop) else None

    def factors(self, stretch: int) -> list[Factor]:
        """Return the F by which each decomposition is weighted."""
        factors = []
        for hop in self._blueprint.hops:
            for group in range(hop.groups):
                if hop.method == "raw":
                    factors.append(Factor(1))
                elif hop.method == "wire-cut" or (stretch, hop.number) in self._tally.classical:
                    factors.append(Factor(2**-hop.width))
                elif hop.fidelity is not None:
                    factors.append(Factor(max(hop.fidelity, 2**-hop.width)))
                elif (key := self._key(stretch, hop, group)) in self.calibrations:
                    fidelity, stderr = self.calibrations[key]
                    # 1/F̂ is too large by a share (σ/F)². Over many stretches that would add up while the error falls.
                    unbiased = fidelity + stderr**2 / fidelity if len(self.stretches) > 1 and fidelity > 0 else fidelity
                    factors.append(Factor(max(unbiased, 1e-9), key))
                else:
                    factors.append(Factor(2**-hop.width))
        return factors

    def kappa(self) -> float:
        """Return the root mean square over the shots, which is what widens the error."""
        costs = [np.prod([kappa(factor.fidelity) for factor in self.factors(s)]) for s in self.stretches]
        return float(np.sqrt(np.average(np.square(costs), weights=list(self.stretches.values()))))

    def fidelity(self, hop: Hop) -> Figure | None:
        """Return the F of a hop's worst group, averaged over the stretches."""
        if hop.method != "qpd":
            return None
        if hop.fidelity is not None:
            return Figure(hop.fidelity, 0.0)
        figures = []
        for group in range(hop.groups):
            keys = {self._key(stretch, hop, group): shots for stretch, shots in self.stretches.items()}
            known = [(*self.calibrations[key], shots) for key, shots in keys.items() if key in self.calibrations]
            if known:
                values, errors, shots = np.array(known).T
                weights = shots / shots.sum()
                figures.append(Figure(float(weights @ values), float(np.linalg.norm(weights * errors))))
        return min(figures, default=None)

    def _combine(self, rows: Rows, part: Callable[[Rows, list[Factor], int], Linear]) -> Linear:
        """Estimate each stretch by itself, and weight it by its share of each state's shots."""
        states, bases = self._blueprint.workload.states, len(self._blueprint.workload.bases.labels)
        parts, weights = [], []
        for stretch, own in self._by_stretch(rows):
            own = own._replace(block=own.block - own.block.min())
            parts.append(part(own, self.factors(stretch), int(own.block.max()) + 1))
            weights.append(np.bincount(own.setting // bases, own.shots, states) + 1e-9)
        return Linear.stack(parts, list(np.array(weights) / np.sum(weights, axis=0)))

    def observable(self, number: int, rows: Rows | None = None, *, raw: bool = False) -> Linear:
        """Estimate an observable in every state. `raw` takes the plain mean of the rows."""
        blueprint = self._blueprint
        states, bases = blueprint.workload.states, len(blueprint.workload.bases.labels)
        constant = blueprint.workload.observables[number].get("I" * blueprint.workload.qubits, 0.0)

        def part(own: Rows, factors: list[Factor], blocks: int) -> Linear:
            zeros = np.zeros(states)
            total = Linear(zeros + constant, zeros, np.zeros((states, blocks)), {}, zeros)
            for basis, terms in blueprint.workload.bases.terms[number].items():
                mine = own.where(own.setting % bases == basis)
                if not raw and (sharper := self._factorised(mine, terms, blocks)):
                    total = total.plus(sharper)
                    continue
                counts = Counts(
                    mine.block, mine.setting // bases, mine.pattern, _values(terms, mine.result), mine.shots
                )
                total = total.plus(
                    estimate(counts, [] if raw else factors, states, blocks, sum(map(abs, terms.values())))
                )
            return total

        return self._combine(self.data if rows is None else rows, part)

    def _factorised(self, rows: Rows, terms: Terms, blocks: int) -> Linear | None:
        blueprint, wires, digits = self._blueprint, [], rows.crossing
        if not blueprint.factorises or self.batches_differ:
            return None
        for hop, _ in reversed(blueprint.groups):
            d = 1 << hop.width
            digits, own = np.divmod(digits, (d + 1) * d * d)
            ends = blueprint.nodes.index(hop.source), blueprint.nodes.index(hop.target)
            wires.append(Wire(*ends, d, own // (d * d), own // d % d, own % d))
        measured = [sum(1 << qubit for qubit in blueprint.workload.measured(node)) for node in blueprint.nodes]
        value, influence = 0.0, np.zeros(len(rows.shots))
        for pauli, weight in terms.items():
            found = contract(wires, [_values({pauli: 1}, rows.result & mask) for mask in measured], rows.shots)
            if found is None:
                return None
            value, influence = value + weight * found[0], influence + weight * found[1]
        # As elsewhere, one imagined shot keeps equal outcomes from claiming to be exact.
        variance = rows.shots @ influence**2 + (sum(map(abs, terms.values())) / rows.shots.sum()) ** 2
        return Linear(np.array([value]), np.array([variance]), np.zeros((1, blocks)), {}, np.zeros(1))

    def probabilities(self) -> list[Linear]:
        """Estimate the probability of each bit string in every state."""
        blueprint = self._blueprint
        states, bases = blueprint.workload.states, len(blueprint.workload.bases.labels)
        (basis,) = blueprint.workload.bases.terms[-1]
        rows = self.data.where(self.data.setting % bases == basis)
        keys, inverse = np.unique(np.stack(rows[:3], 1), axis=0, return_inverse=True)
        nothing = np.zeros(len(keys), np.int64)
        totals = Rows(
            keys[:, 0],
            keys[:, 1],
            keys[:, 2],
            nothing,
            nothing,
            nothing,
            np.bincount(inverse, rows.shots).astype(np.int64),
        )

        def part(own: Rows, factors: list[Factor], blocks: int) -> Linear:
            counts = Counts(own.block, own.setting // bases, own.pattern, own.result.astype(np.float64), own.shots)
            return estimate(counts, factors, states, blocks, 1)

        def indicator(outcome: int) -> Rows:
            """Return all shots as misses, less the hits as misses, plus the hits as hits."""
            hits = rows.where(rows.result == outcome)
            ones = np.ones(len(hits.shots), np.int64)
            parts = totals, hits._replace(result=0 * ones, shots=-hits.shots), hits._replace(result=ones)
            return Rows(*map(np.concatenate, zip(*parts, strict=True)))

        return (
            [self._combine(indicator(outcome), part) for outcome in range(2**blueprint.workload.qubits)]
            if len(keys)
            else []
        )

    def stderr(self, linear: Linear) -> Reals:
        return linear.stderr(self.calibrations, self.batches_differ)

    @functools.cached_property
    def estimates(self) -> list[Linear]:
        return [self.observable(number) for number in range(len(self._blueprint.workload.observables))]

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
                    "virtual_seconds": float(self._tally.block_end[blocks[:count]].max() / 1e12),
                    "error": None if ideals is None else float(np.abs(values - ideals).mean()),
                    "stderr": float(np.mean([self.stderr(linear) for linear in linears])),
                }
            )
        return points
