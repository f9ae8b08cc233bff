"""One channel as a run came to know it: its calibrations, and the weights that its decompositions got."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ...core.arrays import Integers, Reals
from ...protocols.task import Hop
from ...scenarios.experiment.experiment import Experiment
from ...theory.batch_means import chi_square_limit, covariance_between_batches, student_factor
from ...theory.decompositions.methods import decompose, part_names, with_fallback
from ...theory.decompositions.terms import Decomposition
from ...theory.estimator import Estimate, LinearisedEstimate
from .calibration import Calibrated, calibrate, check_range
from .effective_channel import LEVELS
from .shot_counts import FEW_BLOCKS, MANY_BLOCKS, Rows, ShotCounts
from .wait_history import WaitHistory
from .weighting import Cell, Weighting

__all__ = ["CalibratedChannel", "importance_of"]

_FEWEST_SHOTS = 500  # of calibration, for waits to have an F of their own
_DEAREST = 3  # times the classical cut's κ: weights beyond it are mostly noise


def importance_of(levels: Integers) -> Reals:
    """Return how much a shot counts after such a wait. It is about 1/κ², so that the longest waits add little noise."""
    return np.asarray((1 - (levels + 0.5) / LEVELS) ** 3, np.float64)


class CalibratedChannel:
    """The channel of some of a hop's groups, and of later hops that share its calibration."""

    def __init__(
        self,
        experiment: Experiment,
        shot_counts: ShotCounts,
        history: WaitHistory,
        hop: Hop,
        groups: Sequence[int],
        probes: Rows,
    ) -> None:
        """`probes` are the shots of the hop's calibrations."""
        self.hop = hop
        self.groups = groups
        self.decomposition = decomposition = experiment.sampling.decomposition(hop)
        self._size = experiment.batching.size
        self._differ = shot_counts.batches_differ
        self._stretches = shot_counts.stages[-1].stretch + 1
        self._columns = {group: experiment.sampling.sites_of(hop.number)[group] for group in groups}
        self._effectives = [
            effective for effective in (history.calibration.get(hop.number), history.data.get(hop.number)) if effective
        ]
        self._batch_variance = functools.cache(self._batch_variance_of)
        self.waits_explain_variance = decomposition.classical or (
            bool(self._effectives and hop.probe)
            and not (
                experiment.scenario.protocol.file
                or shot_counts.first_mismatch is not None
                or self._effectives[0].distilled
            )
        )
        """Whether the waits tell all of how its batches differ."""
        self.calibrations: dict[int, Cell] = {}
        """By stretch, over all waits."""
        self.calibration_cell_of = np.zeros((self._stretches, LEVELS), np.int64)
        """By stretch and level: the cell that shots of calibration went into, or 0 if they weight nothing."""
        if hop.calibrated:
            classical = {stretch for stretch, number in shot_counts.classical if number == hop.number}
            cells, cell_of = self._measured_cells(dict(shot_counts.by_stretch(probes)), classical)
        else:
            cell = Cell.exact(with_fallback(decomposition, hop.known or ()), hop.known or ())
            cells = [
                cell._replace(batch_variance=self._batch_variance(0, LEVELS)) if cell.decomposition.probe else cell
            ]
            cell_of = self.calibration_cell_of
        sharing = [own for own in experiment.hops if own.calibrated_by == hop.number]
        parts = len(part_names(term for own in sharing for term in experiment.sampling.possible_terms(own)))
        pooled = experiment.replica is not None and experiment.replica.among > 1
        self.weightings = {
            gate: Weighting(cells, cell_of, parts, gate, pooled=pooled) for gate in (None, *(o.gate for o in sharing))
        }
        """By the gates that it carries."""
        self.weighting = self.weightings[None]

    def variance(self, linear: LinearisedEstimate, covariance: Reals | None = None) -> Reals:
        """Return what the cells' errors, or these others, add to an estimate's variance in each state."""
        used = [own.gradients(linear.slopes[own]) for own in self.weightings.values() if own in linear.slopes]
        if not used:
            return np.zeros_like(linear.variance)
        gradients = np.sum(used, axis=0)
        covariance = self.weighting.covariance if covariance is None else covariance
        variance: Reals = np.einsum("scq,cqr,scr->s", gradients, covariance, gradients)
        return variance

    def _measured_cells(self, probes: Mapping[int, Rows], classical: set[int]) -> tuple[list[Cell], Integers]:
        """Return the cells, the classical cut first, and which of them each stretch's data have at each level."""
        assert self.decomposition.probe
        for stretch, rows in probes.items():
            if cell := self._calibrated(rows, 0, LEVELS):
                where = f"from {self.hop.source} to {self.hop.target}"
                check_range(self.decomposition.probe, cell.measured, cell.covariance, where)
                self.calibrations[stretch] = cell
        cells = [Cell.exact(decompose("wire-cut", self.hop.width))]
        cell_of = np.zeros_like(self.calibration_cell_of)
        for stretch in sorted(self.calibrations.keys() - classical):
            source = self._independent_of(stretch) if classical else stretch
            if not self.calibration_cell_of[source].any():
                for low, cell in self._by_wait(probes[source], self.calibrations[source]):
                    self.calibration_cell_of[source, low:] = len(cells)
                    cells.append(cell)
            cell_of[stretch] = self.calibration_cell_of[source]
        return cells, cell_of

    def _independent_of(self, stretch: int) -> int:
        """Return a neighbouring calibration, which had no part in the choice to use the interconnect in this stretch.

        Near the break-even F that choice falls on the calibrations that happened to read high.
        """
        neighbours = (other for other in (stretch + 1, stretch - 1) if self._usable(self.calibrations.get(other)))
        return next(neighbours, stretch)

    def _usable(self, cell: Cell | None) -> bool:
        max_kappas = _DEAREST * decompose("wire-cut", self.hop.width).kappa()
        return cell is not None and bool(cell.decomposition.kappa(cell.measured) < max_kappas)

    def _by_wait(self, rows: Rows, whole: Cell) -> list[tuple[int, Cell]]:
        """Part a calibration by the levels of its waits, as finely as its shots allow. Each has its lowest level."""
        level = rows.levels[:, self.hop.number]
        found = list[tuple[int, Cell]]()
        high = LEVELS
        present = np.unique(level).tolist()
        for shorter, own in reversed(list(itertools.pairwise(present))):
            low = (shorter + own + 1) // 2
            chosen = rows.where((low <= level) & (level < high))
            enough = min(chosen.shots.sum(), rows.shots[level < low].sum()) >= _FEWEST_SHOTS
            if enough and (cell := self._calibrated(chosen, low, high)) and self._usable(cell):
                found.append((low, cell))
                high = low
        shortest = self._calibrated(rows.where(level < high), 0, high) if found else None
        if shortest is None or not self._usable(shortest):
            return [(0, whole)]
        scale = np.average(importance_of(level), weights=rows.shots)
        return [(low, cell._replace(importance=cell.importance / scale)) for low, cell in [(0, shortest), *found[::-1]]]

    def _calibrated(self, rows: Rows, low: int, high: int) -> Cell | None:
        """Return the cell for shots whose waits have a level from `low` to below `high`."""
        assert self.decomposition.probe
        found = calibrate(self.decomposition.probe, rows, self._columns)
        if found is None:
            return None
        batch_variance = self._batch_variance(low, high)
        batches = max(found.shots / self._size, 1)
        covariance = self._covariance(found, batch_variance / batches)
        importance = float(np.average(importance_of(rows.levels[:, self.hop.number]), weights=rows.shots))
        if high - low == LEVELS:
            importance = 1.0
        return Cell(
            self.decomposition, found.measured, covariance, found.shot_noise, batch_variance, batches, importance
        )

    def _covariance(self, found: Calibrated, from_waits: Reals) -> Reals:
        """Add the variance between batches to a calibration's shot noise, by the same rule as for the data."""
        many = found.blocks >= (MANY_BLOCKS if self.waits_explain_variance else FEW_BLOCKS)
        expected = found.shot_noise if many else found.shot_noise + from_waits
        contradicted = found.between_batches.trace() > expected.trace() * chi_square_limit(found.blocks - 1)
        if self._differ and (many or contradicted or not self.waits_explain_variance):
            return max(
                expected, found.between_batches * student_factor((found.blocks - 1) * self._stretches), key=np.trace
            )
        return expected

    def _batch_variance_of(self, low: int, high: int) -> Reals:
        """Return how the channel varied between all the run's batches whose waits have such a level."""
        assert self.decomposition.probe
        if not self._effectives or not self._differ:
            return np.zeros((self.decomposition.probe.quantities,) * 2)
        # Calibration and data are each taken about their own mean: a difference between the two is no luck.
        weights = [
            effective.weight * ((low <= effective.level) & (effective.level < high))[:, None]
            for effective in self._effectives
        ]
        freedoms = [max(int(np.count_nonzero(weight.any(1))) - 1, 0) for weight in weights]
        each = [
            covariance_between_batches(effective.measured(self.groups), w, self._size)
            for effective, w in zip(self._effectives, weights, strict=True)
        ]
        pooled: Reals = np.tensordot(freedoms, each, 1) / max(sum(freedoms), 1)
        return pooled * student_factor(sum(freedoms))

    def fidelity(self, stretch: int) -> Estimate | None:
        """Return F as it was measured before a stretch, or taken as known."""
        probe = self.decomposition.probe
        if probe is None or self.hop.fidelity is not None:
            return None if self.hop.fidelity is None else Estimate(self.hop.fidelity, 0.0)
        if (cell := self.calibrations.get(stretch)) is None:
            return None
        fidelity = float(probe.fidelity(cell.measured))
        slopes = probe.fidelity(cell.measured + np.eye(len(cell.measured))) - fidelity
        return Estimate(fidelity, float(np.sqrt(slopes @ cell.covariance @ slopes)))

    def used(self, stretch: int) -> Decomposition:
        return self.weighting.cells[int(self.weighting.cell_of[stretch, 0])].decomposition
