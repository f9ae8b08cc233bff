"""One hop's decomposition, held against the channel that its data really met."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers, Reals
from ...theory.decompositions.gate_cuts import channel_sensitivity
from ...theory.decompositions.terms import Decomposition
from ...theory.pauli_maps import marginal, on_each, tensor
from ..analysis.effective_channel import EffectiveChannel
from .significance import BiasSource

__all__ = ["Calibrating", "ChannelBias"]

_NULL_BLOCKS = 10


class Calibrating(NamedTuple):
    """What a hop's calibrations met."""

    effective: EffectiveChannel
    cell: Integers  # by batch
    allowed: Reals  # by cell: the covariance from luck whose curvature the weights were corrected for


class ChannelBias:
    def __init__(
        self,
        effective: EffectiveChannel,
        decomposition: Decomposition,
        cell: Integers,
        exact: bool,
        calibrating: Calibrating | None = None,
    ) -> None:
        """Batches of one `cell` had the same weights. `exact` says that the theory covers all of the channel."""
        self.effective = effective
        self.hop = effective.hop
        self.decomposition = decomposition
        self.exact = exact
        self._cell = cell
        self._calibrating = calibrating
        self._cells = len(calibrating.allowed) if calibrating else int(cell.max()) + 1
        self._groups = range(self.hop.groups)
        self._responses = np.array([term.response for term in decomposition.terms])
        self.where = f"from {self.hop.source} to {self.hop.target}"

    def sources(self, suspects: Sequence[Reals]) -> Iterator[BiasSource]:
        """`suspects` are one-qubit channels that it may have been, if the theory cannot tell its shape."""
        share = channel_sensitivity(self.decomposition, self.hop.gate, self.fidelity)
        for source in (*self._unsuited(suspects), *self._assumed(), *self._stale(), *self._correlated()):
            yield source._replace(hop=self.hop.number, exposure=share)

    def _exact(self, eigenvalues: Reals) -> Reals:
        probe = self.decomposition.probe
        return probe.exact(eigenvalues) if probe else eigenvalues[..., :0]

    def _realised(self, weights: Reals, eigenvalues: Reals) -> Reals:
        """Return the eigenvalues of one group's weighted terms, by cell."""
        return np.asarray(
            np.nan_to_num(np.einsum("ct,tpq,cq->cp", weights, self._responses, eigenvalues, optimize=True)), np.float64
        )

    def _right_weights(self, eigenvalues: Reals) -> Reals:
        return np.nan_to_num(self.decomposition.weigh(self._exact(eigenvalues)), posinf=0, neginf=0)

    def _misweighted(self, eigenvalues: Reals, shares: Reals, weights: Sequence[Reals]) -> Reals:
        """Return the distortion from giving each group these weights, by cell, and not those that suit its channel."""
        used = []
        right = []
        for group in self._groups:
            own = self.effective.of_group(eigenvalues, group)
            used.append(np.diag(shares @ self._realised(weights[group], own)))
            right.append(np.diag(shares @ self._realised(self._right_weights(own), own)))
        return tensor(used) - tensor(right)

    def _shifted(self, shift: Reals) -> Reals:
        """Return the distortion from measuring every group's quantities off by so much."""
        mean = self.effective.channel.diagonal()[None]
        measured = (self._exact(self.effective.of_group(mean, group)) + shift for group in self._groups)
        return self._misweighted(mean, np.ones(1), [self.decomposition.weigh(own) for own in measured])

    @property
    def fidelity(self) -> float:
        return _fidelity(self.effective, self.effective.eigenvalues)

    def _left_by(self, channel: Reals) -> Reals:
        """Return the distortion that the decomposition leaves on a channel, though it is calibrated rightly."""
        channels = [marginal(channel, group, self.hop.width) for group in self._groups]
        realised = [self.decomposition.realised(own, self._right_weights(own.diagonal())) for own in channels]
        return tensor(realised) - np.eye(len(channel))

    def _unsuited(self, suspects: Sequence[Reals]) -> Iterator[BiasSource]:
        """The decomposition is not exact for the channel."""
        caveat = self.decomposition.caveat
        if caveat is None:
            return
        remedy = f"{caveat.remedy} is exact"
        if suspects:
            left = (self._left_by(on_each(channel, self.hop.qubits)) for channel in suspects)
            most = max(float(np.abs(distortion).sum(1).max()) for distortion in left)
            yield BiasSource(
                caveat.cause, f"{caveat.setting} may leave noise of the channel {self.where} uncorrected", remedy, most
            )
        else:
            what = f"{caveat.setting} leaves noise of the channel {self.where} uncorrected"
            yield BiasSource(caveat.cause, what, remedy, self._left_by(self.effective.channel))

    def _assumed(self) -> Iterator[BiasSource]:
        """The F that was taken as known is not the channel's."""
        if self.hop.known is not None and self.exact:
            mean = self.effective.channel.diagonal()[None]
            weights = [self.decomposition.weigh([self.hop.known])] * self.hop.groups
            yield BiasSource(
                "assumed-fidelity",
                f"F is taken as {self.hop.fidelity:.3f} {self.where}, but this channel's is {self.fidelity:.3f}",
                "give protocol.calibration.shots instead",
                self._misweighted(mean, np.ones(1), weights),
                self._shifted(_batch_variance(self.effective, self._cell * 0, self.effective)),
            )

    def _miscalibrated(self, calibrating: Calibrating, data: Reals, probes: Reals) -> Reals:
        shots, eigenvalues = self.effective.by_cell(data, self._cell, self._cells)
        calibrated, theirs = calibrating.effective.by_cell(probes, calibrating.cell, self._cells)
        both = (shots > 0) & (calibrated > 0)
        if not both.any():
            return np.zeros_like(self.effective.channel)
        weights = []
        for group in self._groups:
            measured = self._exact(self.effective.of_group(theirs[both], group))
            weights.append(self.decomposition.weigh(measured))
            for place in np.flatnonzero(calibrating.allowed[both].any((1, 2))):
                weights[-1][place] = self.decomposition.unbiased_weights(
                    measured[place], calibrating.allowed[both][place]
                )
        return self._misweighted(eigenvalues[both], shots[both] / shots[both].sum(), weights)

    def _stale(self) -> Iterator[BiasSource]:
        """The data met another channel than their calibration did: by their waits, or by drift."""
        if (calibrating := self._calibrating) is None:
            return
        data = self.effective
        probes = calibrating.effective
        by_waits = self._miscalibrated(calibrating, data.steady, probes.steady)
        # Luck is judged by the calibration's own batches, so that an outage in the data does not pass for luck.
        usual, cell = (probes, calibrating.cell) if len(probes.weight) >= _NULL_BLOCKS else (data, self._cell)
        batch_variance = np.hypot(
            *(
                _batch_variance(usual, cell * (self.hop in data.experiment.wait_weighted), effective)
                for effective in (data, probes)
            )
        )
        yield BiasSource(
            "waits",
            f"the data's qubits did not wait as the calibration's did {self.where} "
            f"(they met F = {_fidelity(data, data.steady):.3f}, and those {_fidelity(probes, probes.steady):.3f})",
            "calibrate for longer, or more often with protocol.calibration.every",
            by_waits,
            self._shifted(batch_variance),
        )
        if data.drifts or probes.drifts:
            yield BiasSource(
                "drift",
                f"the noise {self.where} drifts, so F moved between a calibration and its data",
                "calibrate more often, with protocol.calibration.every",
                self._miscalibrated(calibrating, data.eigenvalues, probes.eigenvalues) - by_waits,
            )

    def moved(self, lag: Reals) -> BiasSource:
        """The calibrations themselves moved, by so much on average from each to the middle of its stretch."""
        return BiasSource(
            "drift",
            f"the F {self.where} drifts from one calibration to the next",
            "calibrate more often, with protocol.calibration.every",
            self._shifted(-lag),
        )

    def _group_maps(self) -> tuple[Reals, Reals, list[Reals]]:
        """Return each cell's share and eigenvalues, and by group the rightly weighted response in each cell."""
        shots, eigenvalues = self.effective.by_cell(self.effective.eigenvalues, self._cell, self._cells)
        weights = (self._right_weights(self.effective.of_group(eigenvalues, group)) for group in self._groups)
        return shots / shots.sum(), eigenvalues, [np.tensordot(own, self._responses, 1) for own in weights]

    def _correlated(self) -> Iterator[BiasSource]:
        """Qubits that are decomposed one by one met the same noise."""
        if self.hop.groups == 1:
            return
        shares, eigenvalues, maps = self._group_maps()
        together = eigenvalues
        apart = np.ones((len(shares), 1))
        for group, own in enumerate(maps):
            split = together.reshape(len(shares), -1, 4, 4**group)
            together = np.einsum("cpq,chql->chpl", own, split).reshape(len(shares), -1)
            alone = np.einsum("cpq,cq->cp", own, self.effective.of_group(eigenvalues, group))
            apart = (alone[:, :, None] * apart[:, None, :]).reshape(len(shares), -1)
        yield BiasSource(
            "correlated",
            f"the qubits that cross in parallel {self.where} met correlated noise, "
            "such as a wait or a drift that they share",
            "use grouping: joint",
            np.diag(shares @ (together - apart)),
        )

    def scales(self) -> Reals:
        """Return by how much each batch scales a Pauli on all of the hop's qubits, against its cell's mean."""
        _, eigenvalues = self.effective.by_cell(self.effective.eigenvalues, self._cell, self._cells)
        of_batches = self.effective.eigenvalues.mean(1)
        scales = np.ones(len(of_batches))
        for group in self._groups:
            weights = self._right_weights(self.effective.of_group(eigenvalues, group))[self._cell]
            scales *= (weights * (self.effective.of_group(of_batches, group) @ self._responses[:, 1:].mean(1).T)).sum(1)
        _, means = self.effective.by_cell(
            np.broadcast_to(scales[:, None, None], (*self.effective.weight.shape, 1)), self._cell, self._cells
        )
        mean = means[self._cell, 0]
        return np.asarray(
            np.divide(scales, mean, out=np.ones_like(scales), where=mean != 0).astype(np.float64), np.float64
        )


def _fidelity(effective: EffectiveChannel, eigenvalues: Reals) -> float:
    return float(np.average(effective.of_group(eigenvalues, 0).mean(-1), weights=effective.weight))


def _batch_variance(usual: EffectiveChannel, cell: Integers, effective: EffectiveChannel) -> Reals:
    """Return by how much the mean quantities of some batches vary by chance, if they vary as `usual` does in a cell.

    Losses come in bursts, so it is also judged from runs of consecutive batches.
    """
    values = usual.measured(range(usual.hop.groups))
    _, means = usual.by_cell(values, cell, int(cell.max()) + 1)
    deviations = values - means[cell][:, None]
    batches = len(values)
    each, of_batches = usual.by_cell(deviations, np.arange(batches), batches)
    together, of_blocks = usual.by_cell(deviations, np.arange(batches) * _NULL_BLOCKS // batches, _NULL_BLOCKS)
    variance = np.maximum(each**2 @ of_batches**2, together**2 @ of_blocks**2) / (each**2).sum()
    sizes = effective.weight.sum(1)
    return np.asarray(np.sqrt(variance * (sizes**2).sum()) / sizes.sum(), np.float64)
