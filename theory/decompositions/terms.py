"""The quasiprobability decomposition of Bechtold, Barzen, Leymann and Mandl (their theorem 1).

    identity = (1/F) · twirl(C) − (1/F − 1) · D₀

C is the channel between the nodes and F its entanglement fidelity. D₀ measures in one of d + 1 unbiased bases and
prepares any other state of that basis. The optimal classical wire cut is the case in which C measures in such a
basis and prepares what it saw, with F = 1/d.
"""

import enum
import functools
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Integers, Mask
from ..ensembles import Twirl, twirl_ensemble, unbiased_bases

__all__ = ["Choice", "Decomposition", "Method", "Part", "calibrated_fidelity", "calibration", "decompose", "kappa"]

Method = Literal["qpd", "raw", "wire-cut"]

_SHARE_BITS = 24
_LEAST_D0_SHARE = 0.005  # so that D₀ has shots even if a later, better estimate of F gives it weight


class Part(enum.IntEnum):
    """What happens to a shot."""

    TWIRL = 0
    D0 = 1
    CLASSICAL = 2
    RAW = 3


def kappa(fidelity: float) -> float:
    """Return the factor by which the decomposition widens a standard error."""
    return 2 / fidelity - 1


def calibrated_fidelity(survival: float, qubits: int) -> float:
    """Return F from the probability that |0…0⟩ comes through the twirled channel unchanged."""
    d = 1 << qubits
    return ((d + 1) * survival - 1) / d


class Choice(NamedTuple):
    """Each shot's variant, and what that means."""

    variant: Integers
    part: Integers
    member: Integers  # the index of U, or of V
    twirled: Mask  # goes through the interconnect
    measured: Mask  # is measured and prepared again
    d0: Mask  # is prepared in another state than was seen


class Decomposition:
    """The variants for one channel: those of its first part, and after them the bases of D₀."""

    def __init__(self, qubits: int, first: Part, twirl: Twirl, d0_share: float) -> None:
        self.qubits = qubits
        self.first = first
        self.d0_share = d0_share
        self.twirl = twirl_ensemble(twirl, qubits)
        self.bases = unbiased_bases(qubits)
        self.classical = first is Part.CLASSICAL
        self.first_variants = self.bases.size if self.classical else self.twirl.size
        self.variants = self.first_variants + (0 if first is Part.RAW else self.bases.size)
        # As wide as calibration's index, so that data and calibration wait alike on a slow link.
        self.index_bits = (twirl_ensemble("two-design", qubits).size + self.bases.size - 1).bit_length()

    def sample(self, draws: NDArray[np.uint64]) -> Integers:
        """Turn 64 random bits per shot into its variant: the low 24 pick the part, and the rest the index."""
        d0 = (draws & np.uint64(2**_SHARE_BITS - 1)) < np.uint64(int(self.d0_share * 2**_SHARE_BITS))
        rest = (draws >> np.uint64(_SHARE_BITS)).astype(np.int64)
        first, bases = self.first_variants, self.bases.size
        return np.where(d0, first + rest - rest // bases * bases, rest - rest // first * first)

    def choice(self, variant: Integers) -> Choice:
        """Say what variants mean. A damaged index beyond the last variant wraps around."""
        if len(variant) == 1:
            return self._single(int(variant[0]))
        return self._choice(variant)

    @functools.lru_cache(maxsize=4096)  # noqa: B019 - decompositions are few and small
    def _single(self, variant: int) -> Choice:
        return self._choice(np.array([variant]))

    def _choice(self, variant: Integers) -> Choice:
        if variant.max() >= self.variants:
            variant = variant % self.variants
        d0 = variant >= self.first_variants
        measured = d0 | self.classical
        part = self.first.value + d0 * (Part.D0 - self.first)
        return Choice(variant, part, variant - d0 * self.first_variants, ~measured, measured, d0)


@functools.lru_cache(maxsize=256)
def decompose(method: Method, twirl: Twirl, qubits: int, fidelity: float = 1.0) -> Decomposition:
    """Return what to sample for a channel of this fidelity. At or below 1/d that is the classical cut."""
    if method == "raw":
        return Decomposition(qubits, Part.RAW, "none", 0)
    first = Part.TWIRL
    if method == "wire-cut" or fidelity <= 2**-qubits:
        first, fidelity = Part.CLASSICAL, 2**-qubits
    return Decomposition(qubits, first, twirl, max((1 / fidelity - 1) / kappa(fidelity), _LEAST_D0_SHARE))


@functools.cache
def calibration(qubits: int) -> Decomposition:
    """Return the twirled channel alone. Only the two-design measures F of any channel, whatever the data use."""
    return Decomposition(qubits, Part.TWIRL, "two-design", 0)
