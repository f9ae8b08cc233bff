"""The scenario's quantum interconnects."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from ...core import units
from ...theory import noise
from ...theory.galois import MAX_QUBITS
from ...theory.noise import Kraus
from .values import (
    Angle,
    Complex,
    Count,
    Duration,
    Flag,
    Length,
    Many,
    Model,
    Number,
    Positive,
    PositiveDuration,
    Probability,
    Rate,
    Word,
    at,
)

__all__ = ["Generation", "Interconnect", "NoiseStep", "Resource"]

_ROUNDING = 3e-4  # what typing four decimals can leave
_MOST_SWAPS = 10_000
_ATTENUATION = 0.2  # dB/km


class _OneOf(Model):
    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(f"give exactly one of {', '.join(type(self).model_fields)}")
        return self


class Fidelity(Model):
    fidelity: Probability
    """The entanglement fidelity."""


class Pauli(Model):
    x: Probability = 0
    """The chance of an X error."""
    y: Probability = 0
    """The chance of a Y error."""
    z: Probability = 0
    """The chance of a Z error."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.x + self.y + self.z > 1 + 1e-12:
            raise ValueError(f"x, y and z add up to {self.x + self.y + self.z:g}, and may add up to at most 1")
        return self


class Rotation(Model):
    """exp(−i·angle·n·σ/2)."""

    angle: Angle
    """Of the turn."""
    axis: list[Number]
    """Three numbers, normalised to n."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.axis) != 3 or not 1e-100 < math.hypot(*self.axis) < 1e100:
            raise at(("axis",), "it needs three numbers, not all zero; write for example [1, 0, 0]")
        return self


class Damping(Model):
    gamma: Probability
    """The chance that |1⟩ falls to |0⟩."""


class Random(Fidelity):
    """The paper's error model: a Pauli channel and then a rotation, both drawn from the seed."""

    angle: Angle = 0
    """Of the rotation."""


def _square(rows: Sequence[Sequence[complex]], size: int) -> bool:
    return len(rows) == size and all(len(row) == size for row in rows)


class NoiseStep(_OneOf):
    """One channel: one of these keys."""

    depolarizing: Fidelity | None = None
    pauli: Pauli | None = None
    rotation: Rotation | None = None
    amplitude_damping: Damping | None = None
    random: Random | None = None
    kraus: list[list[list[Complex]]] | None = None
    """Kraus matrices: 2 × 2 for each qubit by itself, or 2ⁿ × 2ⁿ for the n qubits of a transfer together."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kraus is not None:
            size = len(self.kraus[0]) if self.kraus else 0
            if size not in [2 << n for n in range(MAX_QUBITS)] or not all(_square(rows, size) for rows in self.kraus):
                raise at(("kraus",), "it needs square matrices of one size: 2, 4, 8 or 16")
            with np.errstate(all="ignore"):
                off = np.abs(np.einsum("kji,kjl->il", np.conj(self.kraus), self.kraus) - np.eye(size)).max()
            if not off <= _ROUNDING:
                raise at(("kraus",), f"the channel is not CPTP: the sum of K†K differs from the identity by {off:.3g}")
        return self

    def operators(self, random: np.random.Generator) -> Kraus:
        if self.depolarizing:
            return noise.depolarizing(self.depolarizing.fidelity)
        if self.pauli:
            return noise.pauli(self.pauli.x, self.pauli.y, self.pauli.z)
        if self.rotation:
            return noise.rotation(self.rotation.angle, self.rotation.axis)
        if self.amplitude_damping:
            return noise.amplitude_damping(self.amplitude_damping.gamma)
        if self.random:
            return noise.random_channel(self.random.fidelity, self.random.angle, random)
        kraus = np.array(self.kraus, np.complex128)
        values, vectors = np.linalg.eigh(np.einsum("kji,kjl->il", kraus.conj(), kraus))
        exact: Kraus = kraus @ (vectors / np.sqrt(values)) @ vectors.conj().T
        return exact


class NoiseDrift(Model):
    """Noise that changes: a growing share of the shots meets `to` instead of `noise`."""

    to: Annotated[list[NoiseStep], Many]
    """The noise that it drifts to, as for `noise`."""
    over: PositiveDuration
    """The time by which all shots meet it."""
    periodic: Flag = False
    """Swing to and fro along a cosine, instead of going in a straight line and staying."""


class Pure(Model):
    angle: Angle
    """The pair is cos(angle)|00⟩ + sin(angle)|11⟩."""


class Resource(_OneOf):
    """The pair as it is made, before `swaps` and `noise`: one of these keys."""

    werner: Fidelity | None = None
    bell_diagonal: list[Probability] | None = None
    """The weights of Φ⁺, Φ⁻, Ψ⁺ and Ψ⁻."""
    pure: Pure | None = None
    density_matrix: list[list[Complex]] | None = None
    """4 × 4, with the sender's half as qubit 0 (the lowest bit)."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        weights = self.bell_diagonal
        rows = self.density_matrix
        if weights is not None and (len(weights) != 4 or abs(sum(weights) - 1) > _ROUNDING):
            raise at(("bell_diagonal",), "it needs four weights that add up to 1")
        if rows is not None:
            if not _square(rows, 4):
                raise at(("density_matrix",), "it must be 4 × 4")
            matrix = np.array(rows)
            hermitian = np.abs(matrix - matrix.conj().T).max() <= _ROUNDING
            if not hermitian or abs(matrix.trace() - 1) > _ROUNDING or np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
                raise at(("density_matrix",), "it must be Hermitian, with trace 1 and no negative eigenvalue")
        return self

    def mixture(self) -> list[tuple[float, Kraus]]:
        """Return the pair as weights and pure states."""
        states = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]], np.complex128) / 2**0.5
        if self.pure:
            return [(1.0, np.array([math.cos(self.pure.angle), 0, 0, math.sin(self.pure.angle)], np.complex128))]
        if self.density_matrix:
            weights, columns = np.linalg.eigh(np.array(self.density_matrix, np.complex128))
            states = np.ascontiguousarray(columns.T)
        else:
            good = self.werner.fidelity if self.werner else 0
            weights = np.array(self.bell_diagonal or [good] + [(1 - good) / 3] * 3)
        kept = weights > 1e-12
        return list(zip((weights[kept] / weights[kept].sum()).tolist(), states[kept], strict=True))


class Generation(Model):
    """Heralded pairs. Each shot of a batch makes attempts for a memory of its own, and the batch waits for the last."""

    rate: Rate
    """Attempts per second."""
    success: Probability = 1
    """The chance that an attempt succeeds, before the fibre's loss."""
    distance: Length = 0
    """The fibre that a photon must survive. If not given, the scenario's `fibre`."""
    attenuation: Number = _ATTENUATION
    """Of that fibre, in dB/km."""
    herald_delay: Duration = 0
    """From a pair's arrival until both ends know of it."""
    modes: Positive | None = None
    """The attempts that it makes at once, for all shots and flows, which take their turns. Unlimited if not given."""

    @property
    def success_probability(self) -> float:
        return float(self.success * 10 ** (-self.attenuation * self.distance / 10_000))

    @property
    def attempt(self) -> int:
        return round(units.SECOND / self.rate)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.attenuation < 0:
            raise at(("attenuation",), "it cannot be negative")
        return self.feasible()

    def feasible(self) -> Self:
        if self.attempt > self.success_probability * 3600 * units.SECOND:
            raise ValueError(
                f"an attempt succeeds with a chance of {self.success_probability:.3g}, so a pair would take over an hour"
            )
        return self


class Tuning(Model):
    """Find, by measuring over the link, the unitary on the sender's half that gives the best pair."""

    shots: Positive = 10_000
    """For each of ten trial unitaries."""


class Interconnect(Model):
    """The quantum interconnect."""

    kind: Annotated[Literal["direct", "teleport", "none"], Word] = "direct"
    """`direct`: the qubit travels. `teleport`: half of a pair does. `none`: only the classical cut is possible."""
    delay: Duration = 0
    """The flight time. The sender's half of a pair waits in its memory meanwhile."""
    noise: Annotated[list[NoiseStep], Many] = []  # noqa: RUF012 - pydantic copies it
    """Applied in order to each travelling qubit."""
    loss: Probability | None = None
    """The chance that a qubit is lost, and its shot or attempt with it. If not given, 0.2 dB/km of `fibre`."""
    drift: NoiseDrift | None = None
    swaps: Count = 0
    """For `teleport`: SWAP gates, as three CX each, run on the pair first."""
    resource: Resource | None = None
    generation: Generation | None = None
    tuning: Tuning | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.swaps > _MOST_SWAPS:
            raise at(("swaps",), f"{self.swaps} is over the limit of {_MOST_SWAPS}")
        return self

    def through(self, fibre: float | None) -> Self:
        """Return it with the photon's loss in a fibre, unless that is given. A heralded source only tries again."""
        made = self.generation
        if made and self.loss is not None:
            made = made.model_copy(update={"success": made.success * (1 - self.loss)})
        elif made and fibre is not None and "distance" not in made.model_fields_set:
            made = made.model_copy(update={"distance": fibre})
        if made:
            return self.model_copy(update={"generation": made.feasible(), "loss": None})
        if fibre is None or self.loss is not None:
            return self
        return self.model_copy(update={"loss": 1 - 10 ** (-_ATTENUATION * fibre / 10_000)})

    @property
    def joint(self) -> bool:
        """Whether its noise acts on several qubits together."""
        return any(step.kraus and len(step.kraus[0]) > 2 for step in self.noise + (self.drift.to if self.drift else []))

    def longest(self, pairs: int, queued: int = 0) -> int:
        """Return the time in which so many pairs are ready, 999 times in 1000, if they are the last of a queue."""
        made = self.generation
        if made is None:
            return self.delay
        attempts = (
            1
            if made.success_probability == 1
            else math.ceil(math.log(0.001 / pairs) / math.log1p(-made.success_probability))
        )
        before = max(queued - made.modes, 0) if made.modes else 0
        waiting = (before + 3.1 * math.sqrt(before)) / made.success_probability / (made.modes or 1)
        return self.delay + made.herald_delay + round((attempts + waiting) * made.attempt)
