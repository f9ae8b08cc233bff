"""Calibrations that keep state preparation and measurement (SPAM) errors out of what they measure.

Each adds a reference: shots in which the receiver reads a |0…0⟩ that passed through no channel. A twirled readout error
scales every depolarizing channel's λ by one factor R, which the reference measures and which is divided out.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...core.arrays import Reals
from ..ensembles import twirl_ensemble
from .terms import FIDELITY_RANGE, Decomposition, Part, Probe, Range, Term, TermKind
from .twirled import D0, fidelity_probe

__all__ = ["Use", "misread_survivals", "needs_true_outcomes", "with_calibrated_d0", "with_spam_reference"]

Use = Literal["wires", "gates"]

_REFERENCE = Part(18, "reference")
_REFERENCE_SHARE = 0.15  # of the shots, for the reference
_MIN_READOUT_FACTOR = 1e-3  # so that an uninformative readout gives a finite F, which the range check rejects


def _reference(qubits: int, use: Use) -> Term:
    """Return the reference term. For a remote gate both halves are equal, so the bit m is read as in other shots."""
    return Term(_REFERENCE, TermKind.SAME if use == "gates" else TermKind.NONE, twirl_ensemble("none", qubits))


def _corrected_survivals(survivals: Reals, qubits: int) -> Reals:
    """Return the survival probabilities with R divided out. The reference is last on input, and is dropped."""
    d = 2**qubits
    polarization = (d * survivals - 1) / (d - 1)
    return np.asarray(
        (1 + (d - 1) * polarization[..., :-1] / np.maximum(polarization[..., -1:], _MIN_READOUT_FACTOR)) / d, np.float64
    )


@functools.cache
def _probe_with_reference(probe: Probe, use: Use) -> Probe:
    qubits = probe.terms[0].ensemble.qubits
    count = len(probe.terms)
    return Probe(
        terms=(*probe.terms, _reference(qubits, use)),
        read=lambda survivals: probe.read(_corrected_survivals(survivals, qubits)),
        fidelity=probe.fidelity,
        shares=(*((1 - _REFERENCE_SHARE) * share for share in probe.shares or [1 / count] * count), _REFERENCE_SHARE),
        ranges=probe.ranges,
    )


def with_spam_reference(decomposition: Decomposition, use: Use) -> Decomposition:
    """Return the decomposition with a reference term added to its calibration, if it has one."""
    probe = decomposition.probe
    return dataclasses.replace(decomposition, probe=_probe_with_reference(probe, use)) if probe else decomposition


@functools.cache
def _probe_of_twirl_and_d0(qubits: int) -> Probe:
    """Return the calibration that measures F, and the factor μ by which D₀ scales a Pauli."""
    d = 2**qubits
    twirl_probe = fidelity_probe(qubits)

    def read(survivals: Reals) -> Reals:
        return np.concatenate([twirl_probe.read(survivals[..., :1]), (d * survivals[..., 1:] - 1) / (d - 1)], -1)

    d0 = Term(D0, TermKind.OTHER, twirl_ensemble("two-design", qubits))
    return Probe(
        (*twirl_probe.terms, d0),
        read,
        twirl_probe.fidelity,
        shares=(0.72, 0.28),
        ranges=(FIDELITY_RANGE, Range("μ", -1, 1)),
    )


def with_calibrated_d0(qpd: Decomposition) -> Decomposition:
    """Return the twirled decomposition with D₀ calibrated too, so that the sender may misread k.

    Its V comes from the two-design, which leaves D₀ depolarizing whatever is misread.
    """
    d = 2**qpd.qubits
    probe = _probe_of_twirl_and_d0(qpd.qubits)

    def weights(measured: Reals) -> list[Reals]:
        fidelity, mu = measured
        first = (1 - mu) / ((d**2 * fidelity - 1) / (d**2 - 1) - mu)
        return [first, 1 - first]

    return Decomposition((qpd.terms[0], probe.terms[1]), weights, _probe_with_reference(probe, "wires"), qpd.caveat)


def needs_true_outcomes(terms: Sequence[Term]) -> bool:
    """Say whether the sender measures a k in some term whose errors no calibration has measured."""
    calibrated = _probe_of_twirl_and_d0(terms[0].ensemble.qubits).terms
    return any(term.kind in (TermKind.SAME, TermKind.OTHER) and term not in calibrated for term in terms)


def misread_survivals(
    probe: Probe,
    eigenvalues: Reals,
    sender: tuple[float, float],
    receiver: tuple[float, float],
    *,
    twirled: bool,
    use: Use,
) -> Reals:
    """Return each term's survival on a channel, if the nodes misread 0 and 1 with these probabilities.

    The sender of a wire measures only in the terms that it prepares again. A remote gate's bit m is read in all.
    """
    qubits = probe.terms[0].ensemble.qubits
    d = 2**qubits
    misread_zero, misread_one = [sum(receiver) / 2] * 2 if twirled else receiver
    polarization = (d * probe.survivals(eigenvalues) - 1) / (d - 1)
    sender_polarization = (d * (1 - sum(sender) / 2) ** qubits - 1) / (d - 1)
    measures = (use == "gates" or term.kind in (TermKind.SAME, TermKind.OTHER) for term in probe.terms)
    polarization *= [sender_polarization if measured else 1 for measured in measures]
    return np.asarray(
        polarization * (1 - misread_zero) ** qubits
        + (1 - polarization) * ((1 - misread_zero + misread_one) / 2) ** qubits,
        np.float64,
    )
