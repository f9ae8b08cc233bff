"""One channel as a run came to know it: its calibrations, and the weights that its decompositions got."""

from collections.abc import Sequence

import numpy as np

from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...theory.decompositions.methods import affordable, decompose, part_names
from ...theory.decompositions.terms import Decomposition
from ...theory.estimator import Figure
from ...theory.scatter import student
from .calibration import calibrate
from .tally import Rows, Tally
from .weighting import Cell, Weighting

__all__ = ["KnownChannel"]


class KnownChannel:
    """The channel of some of a hop's groups, and of later hops that share its calibration."""

    def __init__(
        self, blueprint: Blueprint, tally: Tally, hop: Hop, groups: Sequence[int], probes: Rows, differ: bool
    ) -> None:
        """`probes` are the hop's calibration shots, and `differ` says whether batches have luck of their own."""
        self.hop, self.groups = hop, groups
        self.decomposition = decomposition = blueprint.decomposition(hop)
        self._differ, self._stretches = differ, tally.stages[-1].stretch + 1
        self._columns = {group: blueprint.groups.index((hop, group)) for group in groups}
        self.calibrations: dict[int, Cell] = {}
        """By stretch."""
        if hop.calibrated:
            for stretch, rows in tally.by_stretch(probes):
                if cell := self._calibrated(rows):
                    self.calibrations[stretch] = cell
            cut = self._exact(decompose("wire-cut", hop.width), ())
            used = [s for s in self.calibrations if (s, hop.number) not in tally.classical]
            cells, cell_of = (
                [cut, *(self.calibrations[stretch] for stretch in used)],
                np.zeros(self._stretches, np.int64),
            )
            cell_of[used] = np.arange(1, len(cells))
        else:
            chosen = affordable(decomposition, hop.known or ())
            cells, cell_of = [self._exact(chosen, hop.known or ())], np.zeros(self._stretches, np.int64)
        self.weighting = Weighting(cells, cell_of, len(part_names([decomposition])))

    @staticmethod
    def _exact(decomposition: Decomposition, known: Sequence[float]) -> Cell:
        measured = np.array(known if decomposition.probe else (), np.float64)
        return Cell(decomposition, measured, np.zeros((len(measured), len(measured))))

    def _calibrated(self, rows: Rows) -> Cell | None:
        assert self.decomposition.probe
        found = calibrate(self.decomposition.probe, rows, self._columns)
        if found is None:
            return None
        scatter = found.scatter * student((found.blocks - 1) * self._stretches) * self._differ
        return Cell(self.decomposition, found.measured, max(found.shot_noise, scatter, key=np.trace))

    def fidelity(self, stretch: int) -> Figure | None:
        """Return F as it was measured before a stretch, or taken as known."""
        probe = self.decomposition.probe
        if probe is None or self.hop.fidelity is not None:
            return None if self.hop.fidelity is None else Figure(self.hop.fidelity, 0.0)
        if (cell := self.calibrations.get(stretch)) is None:
            return None
        fidelity = float(probe.fidelity(cell.measured))
        slopes = probe.fidelity(cell.measured + np.eye(len(cell.measured))) - fidelity
        return Figure(fidelity, float(np.sqrt(slopes @ cell.covariance @ slopes)))

    def used(self, stretch: int) -> Decomposition:
        return self.weighting.cells[int(self.weighting.cell_of[stretch])].decomposition
