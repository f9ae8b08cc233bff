"""Draws each shot's variant, and says what the two ends do for it.

Variants are numbered through the terms in order, and within a term as the members of its ensemble.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.arrays import Integers, Mask, Reals, remainder
from ...core.gates import GateTable
from ..ensembles import Selection
from .methods import decompose
from .terms import Decomposition, Term, TermKind

__all__ = ["Choice", "Sampler", "index_bits", "sampling_probabilities"]

_SHARE_BITS = 24
_LEAST_SHARE = 0.005  # so that a term has shots even if a later, better calibration gives it weight


class Choice(NamedTuple):
    """Each shot's variant, and what that means."""

    variant: Integers
    term: Integers  # its place in the decomposition
    part: Integers
    twirled: Mask  # goes through the interconnect
    measured: Mask  # is measured and prepared again
    other: Mask  # is prepared in another state than was seen
    before: list[Selection]  # the sender's gates
    after_channel: list[Selection]  # the receiver's, where the shot went through the interconnect
    after_preparing: list[Selection]  # and where it did not


def index_bits(decomposition: Decomposition) -> int:
    """Return the width of a variant on the link: the same in every stage, so that all wait alike on a slow link."""
    probe = decomposition.probe
    counts = decomposition.variants, decompose("qpd", decomposition.qubits).variants
    return (max(*counts, sum(term.ensemble.size for term in probe.terms) if probe else 0) - 1).bit_length()


def sampling_probabilities(weights: ArrayLike) -> Reals:
    """Return each term's probability of being drawn: in proportion to the size of its weight, but never near 0.

    The first term pays for raising the rare ones, unless that would make it rare itself. Then all terms pay.
    """
    sizes = np.abs(np.asarray(weights, np.float64))
    shares: Reals = np.maximum(sizes / sizes.sum(), _LEAST_SHARE)
    left_for_first = 1 - shares[1:].sum()
    if left_for_first < _LEAST_SHARE:
        return shares / float(shares.sum())
    shares[0] = left_for_first
    return shares


class Sampler:
    """Samples terms in proportion to the sizes of their weights."""

    def __init__(self, terms: Sequence[Term], weights: ArrayLike = 1) -> None:
        self.terms = terms
        self.qubits = terms[0].ensemble.qubits
        self.classical = all(term.route is not TermKind.CHANNEL for term in terms)
        self.local = all(term.route is TermKind.NONE for term in terms)
        self.part_bits = max(2, *(term.part.code.bit_length() for term in terms))
        self._sizes = [term.ensemble.size for term in terms]
        self._firsts = list(itertools.accumulate(self._sizes, initial=0))
        shares = sampling_probabilities(np.broadcast_to(weights, len(terms)))
        self._bounds = [np.uint64(int(shares[term:].sum() * 2**_SHARE_BITS)) for term in range(1, len(terms))]
        self._corrections = GateTable(term.correction for term in terms) if any(t.correction for t in terms) else None
        self._single = functools.lru_cache(maxsize=4096)(lambda variant: self._choice(np.array([variant])))

    def sample(self, draws: NDArray[np.uint64]) -> Integers:
        """Turn 64 random bits per shot into its variant: the low 24 pick the term, and the rest the member."""
        low = draws & np.uint64(2**_SHARE_BITS - 1)
        rest = (draws >> np.uint64(_SHARE_BITS)).astype(np.int64)
        variant = remainder(rest, self._sizes[0])
        for bound, first, size in zip(self._bounds, self._firsts[1:], self._sizes[1:], strict=False):
            variant = np.where(low < bound, first + remainder(rest, size), variant)
        return variant

    def choice(self, variant: Integers) -> Choice:
        """Say what variants mean. A damaged index beyond the last variant wraps around."""
        return self._single(int(variant[0])) if len(variant) == 1 else self._choice(variant)

    def _choice(self, variant: Integers) -> Choice:
        if variant.max() >= self._firsts[-1]:
            variant = variant % self._firsts[-1]
        term = np.zeros(len(variant), np.int64)
        for first in self._firsts[1:-1]:
            term += variant >= first
        member = variant - np.take(self._firsts, term)

        def shots_of(chosen: Iterable[bool]) -> Mask:
            return np.take(list(chosen), term)

        twirled, other = (
            shots_of(own.route is route for own in self.terms) for route in (TermKind.CHANNEL, TermKind.OTHER)
        )
        measured = shots_of(own.route in (TermKind.SAME, TermKind.OTHER) for own in self.terms)
        part = np.take([own.part.code for own in self.terms], term)
        choice = Choice(variant, term, part, twirled, measured, other, [], [], [])
        kinds = [(own.ensemble, own.route is TermKind.CHANNEL) for own in self.terms]
        for kind in dict.fromkeys(kinds):  # terms with the same gates share their instructions
            (ensemble, through), where = kind, shots_of(own == kind for own in kinds)
            choice.before.extend(ensemble.applying(member, where))
            (choice.after_channel if through else choice.after_preparing).extend(ensemble.undoing(member, where))
        if self._corrections:
            choice.after_channel.append(Selection(self._corrections, term, choice.twirled))
            choice.after_preparing.append(Selection(self._corrections, term, choice.measured))
        return choice
