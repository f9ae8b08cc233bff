"""RZZ(θ) from a remote RZZ(φ) of a larger angle, run seldom, and not corrected by itself.

Over a twirled pair the remote gate N errs in two ways only: it rotates by −φ, or it adds a Z on the control. Local Zs
cancel both. The sum is exact for any φ, given F; φ only sets its cost.
"""

import math

import numpy as np

from ...core.arrays import Reals
from ...core.gates import Gate
from ..ensembles import Ensemble
from .link_free import local_term
from .terms import Action, Decomposition, Part, Term, TermKind
from .twirled import fidelity_probe

__all__ = ["best_angle", "small_angle", "small_angle_kappa"]

_Z = (Gate("z", (0,)),)


def best_angle(angle: float, fidelity: float) -> float:
    """Return the φ of least κ, for 0 < |θ| ≤ π/2."""
    eigenvalue = min((4 * fidelity - 1) / 3, 1)
    size = max(
        math.acos(eigenvalue), math.atan2((1 + eigenvalue) * abs(math.sin(angle)), 2 * eigenvalue * math.cos(angle))
    )
    return math.copysign(size, angle)


def _weights(angle: float, remote_angle: float, fidelity: Reals | float) -> list[Reals]:
    eigenvalue = (4 * np.asarray(fidelity, np.float64) - 1) / 3  # λ
    sine_ratio = math.sin(angle) / (eigenvalue * math.sin(remote_angle))
    excess = sine_ratio * math.cos(remote_angle)
    total = excess + 2 * (1 - math.cos(angle)) / (1 + eigenvalue)
    return [
        (total + sine_ratio) / 2,
        (total - sine_ratio) / 2,
        1 - (1 + eigenvalue) * total / 2,
        -(1 - eigenvalue) * (total + excess) / 4,
        -(1 - eigenvalue) * (total - excess) / 4,
    ]


def small_angle(angle: float, remote_angle: float, twirl: Ensemble) -> Decomposition:
    """Return the decomposition of RZZ(`angle`) that uses a remote RZZ(`remote_angle`).

    The target's ancilla, qubit 1 of its actions, is its copy of the control.
    """
    remote = (Gate("rzz", (0, 1), (remote_angle,)),)
    terms = (
        Term(Part(13, "remote"), TermKind.CHANNEL, twirl, actions=(Action(), Action(remote))),
        Term(Part(14, "remote-zz"), TermKind.CHANNEL, twirl, actions=(Action(_Z), Action(remote + _Z))),
        local_term(Part(15, "nothing"), Action(), Action()),
        local_term(Part(16, "z-source"), Action(_Z), Action()),
        local_term(Part(17, "z-target"), Action(), Action(_Z)),
    )
    return Decomposition(terms, lambda measured: _weights(angle, remote_angle, measured[0]), fidelity_probe(1))


def small_angle_kappa(angle: float, fidelity: float) -> float:
    """Return the κ of the small-angle decomposition of RZZ(`angle`) at the best remote angle."""
    return float(np.abs(_weights(angle, best_angle(angle, fidelity), fidelity)).sum())
