"""Raising a pair's fidelity with a unitary on the sender's half (Bechtold et al., section 3.3).

Write the unitary as a unit quaternion q. The fidelity is then a quadratic form qᵀMq, so ten measured fidelities fix M,
and its top eigenvector reaches the fully entangled fraction. A unitary on the other half could add nothing.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..core.gates import Gate, GateTable

__all__ = ["PROBES", "best_quaternion", "rotation"]

_PAIRS = list(itertools.combinations_with_replacement(range(4), 2))
PROBES = [[(k in pair) / len(set(pair)) ** 0.5 for k in range(4)] for pair in _PAIRS]


def best_quaternion(fidelities: Sequence[float]) -> list[float]:
    """Return the best unitary, from the fidelity measured with each of `PROBES`."""
    measured = dict(zip(_PAIRS, fidelities, strict=True))
    form = np.zeros((4, 4))
    for (i, j), fidelity in measured.items():
        form[i, j] = form[j, i] = fidelity if i == j else fidelity - (measured[i, i] + measured[j, j]) / 2
    return [float(part) for part in np.linalg.eigh(form)[1][:, -1]]


def rotation(quaternion: Sequence[float]) -> GateTable:
    """Return the gate w − i(xX + yY + zZ)."""
    w, x, y, z = quaternion
    total = np.arctan2(z, w)
    difference = np.arctan2(-x, y)
    angles = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)), total + difference, total - difference
    return GateTable([(Gate("u", (0,), tuple(map(float, angles))),)])
