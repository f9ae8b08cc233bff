"""A gate between two nodes as a weighted sum of local actions, with no interconnect.

RZZ(θ) costs κ = 1 + 2|sin θ|, after Mitarai and Fujii. Any other gate is Σ uᵢ Pᵢ⊗Pᵢ between one-qubit gates, and
costs 2(Σ|uᵢ|)² − 1, after Schmitt, Piveteau and Sutter.
"""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Complexes
from ...core.gates import Gate, Gates
from ..ensembles import twirl_ensemble
from ..noise import PAULIS
from .terms import Action, Decomposition, Part, Term, TermKind

__all__ = ["link_free", "link_free_kappa", "local_term"]

_LETTERS = "ixyz"
_NEGLIGIBLE_WEIGHT = 1e-15
_FIRST_PAULI_CODE = 20  # of the parts II, XX, YY and ZZ
_FIRST_HADAMARD_TEST_CODE = 28

_Weighted = tuple[Term, float]


def local_term(part: Part, source: Action, target: Action) -> Term:
    """Return a term in which each node applies a local action, and nothing crosses the interconnect."""
    return Term(part, TermKind.NONE, twirl_ensemble("none", 1), actions=(source, target))


def _pauli(number: int) -> Gates:
    return (Gate(_LETTERS[number], (0,)),) if number else ()


def _same_paulis(number: int) -> Term:
    return local_term(
        Part(_FIRST_PAULI_CODE + number, _LETTERS[number] * 2), Action(_pauli(number)), Action(_pauli(number))
    )


def _rzz_terms(angle: float) -> Iterator[_Weighted]:
    measure = Action(signed=0)
    s_gate = Action((Gate("s", (0,)),))
    sdg_gate = Action((Gate("sdg", (0,)),))
    yield _same_paulis(0), math.cos(angle / 2) ** 2
    yield _same_paulis(3), math.sin(angle / 2) ** 2
    yield local_term(Part(24, "measure-s"), measure, s_gate), math.sin(angle) / 2
    yield local_term(Part(25, "s-measure"), s_gate, measure), math.sin(angle) / 2
    yield local_term(Part(26, "measure-sdg"), measure, sdg_gate), -math.sin(angle) / 2
    yield local_term(Part(27, "sdg-measure"), sdg_gate, measure), -math.sin(angle) / 2


def _coefficients(angles: Sequence[float]) -> Complexes:
    """Return the uᵢ of RXX·RYY·RZZ with these angles."""
    doubled = np.array([np.kron(pauli, pauli) for pauli in PAULIS])
    gate = np.eye(4, dtype=np.complex128)
    for angle, axis in zip(angles, doubled[1:], strict=True):
        gate = gate @ (math.cos(angle / 2) * doubled[0] - 1j * math.sin(angle / 2) * axis)
    coefficients: Complexes = np.einsum("pij,ji->p", doubled, gate) / 4
    return coefficients


def _hadamard_test(first: int, second: int, angle: float) -> Action:
    """Return the action whose Kraus operators are (Pᵢ ± exp(−iα)Pⱼ)/2, with the sign ±."""
    third = first ^ second
    phase = cmath.phase(np.trace(PAULIS[third] @ PAULIS[second] @ PAULIS[first]))
    ancilla_gates = (
        Gate("h", (1,)),
        Gate("p", (1,), (phase - angle,)),
        Gate(f"c{_LETTERS[third]}", (1, 0)),
        Gate("h", (1,)),
    )
    return Action(_pauli(first) + ancilla_gates, signed=1)


def _general_gate_terms(angles: Sequence[float]) -> Iterator[_Weighted]:
    u = _coefficients(angles)
    codes = itertools.count(_FIRST_HADAMARD_TEST_CODE)
    for number in range(4):
        yield _same_paulis(number), abs(u[number]) ** 2
    for first, second in itertools.combinations(range(4), 2):
        product = u[first] * u[second].conjugate()
        for name, sign, phase_shift in (("plus", 1, 0), ("minus", -1, math.pi / 2)):
            test = _hadamard_test(first, second, cmath.phase(product) / 2 + phase_shift)
            part = Part(next(codes), f"{_LETTERS[first]}{_LETTERS[second]}-{name}")
            yield local_term(part, test, test), 2 * sign * abs(product)


def link_free(angles: Sequence[float]) -> Decomposition:
    """Return the cut of RZZ, for one angle, or of RXX·RYY·RZZ, for three. Each is at most π/2 in size."""
    weighted = _rzz_terms(*angles) if len(angles) == 1 else _general_gate_terms(angles)
    terms, weights = zip(
        *((term, weight) for term, weight in weighted if abs(weight) > _NEGLIGIBLE_WEIGHT), strict=True
    )
    return Decomposition(terms, lambda _: weights)


def link_free_kappa(angles: Sequence[float]) -> float:
    """Return the κ of `link_free(angles)`."""
    if len(angles) == 1:
        return 1 + 2 * abs(math.sin(angles[0]))
    return float(2 * np.abs(_coefficients(angles)).sum() ** 2 - 1)
