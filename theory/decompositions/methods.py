"""The decompositions by the name that `protocol.method` gives them."""

import functools
from collections.abc import Callable, Iterable
from typing import Literal

from numpy.typing import ArrayLike

from ..ensembles import Twirl
from . import twirled
from .pauli_inversion import pauli_inversion
from .pure_pair import pure_pair
from .spam_reference import Use, with_calibrated_d0, with_spam_reference
from .terms import Decomposition, Term

__all__ = ["Method", "decompose", "part_names", "possible_terms", "with_fallback"]

Method = Literal["qpd", "raw", "wire-cut", "pauli-inversion", "pure-pair"]

_METHODS: dict[Method, Callable[[int, Twirl], Decomposition]] = {
    "qpd": twirled.qpd,
    "raw": twirled.raw,
    "wire-cut": twirled.wire_cut,
    "pauli-inversion": pauli_inversion,
    "pure-pair": pure_pair,
}


@functools.cache
def decompose(method: Method, qubits: int, twirl: Twirl = "two-design", corrected: Use | None = None) -> Decomposition:
    """Return a method's decomposition of the identity on `qubits` qubits.

    With `corrected` ("wires" or "gates", by what is cut), the calibration is corrected for readout errors. Raises
    ValueError if the method cannot carry so many qubits at once.
    """
    plain = _METHODS[method](qubits, twirl)
    if corrected is None:
        return plain
    if method == "qpd" and corrected == "wires":
        return with_calibrated_d0(plain)
    return with_spam_reference(plain, corrected)


def with_fallback(decomposition: Decomposition, measured: ArrayLike) -> Decomposition:
    """Return what the nodes use after calibrating: the decomposition, or the classical cut if that costs no more."""
    cut = decompose("wire-cut", decomposition.qubits)
    return decomposition if decomposition.probe is None or decomposition.kappa(measured) < cut.kappa() else cut


def possible_terms(decomposition: Decomposition) -> tuple[Term, ...]:
    """Return every term that a hop with this decomposition can record: in data, in calibration and in tuning."""
    probe = decomposition.probe
    qubits = decomposition.qubits
    others = decompose("wire-cut", qubits).terms + twirled.fidelity_probe(qubits).terms
    return decomposition.terms + (probe.terms if probe else ()) + others


def part_names(terms: Iterable[Term]) -> list[str]:
    """Return, by code, the names of the parts of a run that can record these terms."""
    names = dict([*twirled.PARTS, *(term.part for term in terms)])
    return [names.get(code, f"part {code}") for code in range(max(names) + 1)]
