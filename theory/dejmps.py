"""One round of DEJMPS purification on Bell-diagonal pairs, each given by the eigenvalues of teleporting with it."""

import numpy as np

from ..core.arrays import Reals

__all__ = ["dejmps"]

# Between the eigenvalues of I, X, Y and Z, and the chances of those errors: the weights of Φ⁺, Ψ⁺, Ψ⁻ and Φ⁻.
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], np.float64)


def dejmps(kept: Reals, spent: Reals) -> tuple[Reals, Reals]:
    """Return the eigenvalues of the pair that is left, on the last axis, and the chance that the round succeeds."""
    (i, x, y, z), (i2, x2, y2, z2) = (np.moveaxis(pair @ _SIGNS / 4, -1, 0) for pair in (kept, spent))
    weights = np.stack([i * i2 + y * y2, x * x2 + z * z2, x * z2 + z * x2, i * y2 + y * i2], -1)
    chance = weights.sum(-1)
    return weights @ _SIGNS / chance[..., None], chance
