"""How the bit strings of a distribution follow from the measurements of a shot.

An *outcome* is an integer with one bit for each place that is read, the first place lowest. A *string* is written as in
Qiskit, with bit 0 on the right. Several outcomes give one string if a program computes a bit from measurements.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..core import limits
from ..core.arrays import Mask
from .classical_bits import Computed, OutputBit, places_read

__all__ = ["OutputBits", "spelled"]

_MAX_CANDIDATES = 2**14  # outcomes that are tried, to find those which give some strings


def spelled(strings: Mask) -> list[str]:
    """Write rows of bits, the lowest first, as strings."""
    return [row.tobytes().decode() for row in strings[:, ::-1].astype(np.uint8) + ord("0")]


class OutputBits:
    """The bits of a distribution's strings, the lowest first."""

    def __init__(self, bits: Iterable[OutputBit]) -> None:
        self.bits = tuple(bits)
        self.places = places_read(self.bits)
        """The places in a shot's result that are read."""

    @property
    def lists_all(self) -> bool:
        """Whether the outcomes are so few that every possible string is estimated."""
        return len(self.places) <= limits.PROBABILITY_QUBITS

    def evaluated(self, measured: Mapping[int, Mask], shots: int) -> Mask:
        """Return the bits by shot, given each place's measurement by shot."""
        values = np.zeros((shots, len(self.bits)), np.bool_)
        for number, bit in enumerate(self.bits):
            if isinstance(bit, Computed):
                for clause in bit.clauses:
                    values[:, number] |= np.all([measured[place] == value for place, value in clause], axis=0)
            elif bit is not None:
                values[:, number] = measured[bit]
        return values

    def _strings_of(self, outcomes: Sequence[int]) -> list[str]:
        measured = {
            place: np.array([outcome >> number & 1 for outcome in outcomes], np.bool_)
            for number, place in enumerate(self.places)
        }
        return spelled(self.evaluated(measured, len(outcomes)))

    @functools.cached_property
    def possible_strings(self) -> list[str]:
        """The strings that some outcome gives, in order. Only for a distribution that `lists_all`."""
        return sorted(set(self._strings_of(range(2 ** len(self.places)))))

    def _candidates(self, strings: Sequence[str]) -> Sequence[int] | None:
        """Return outcomes among which are all that give these strings, or None if they are too many."""
        if self.lists_all:
            return range(2 ** len(self.places))
        shown_at = {bit: position for position, bit in enumerate(reversed(self.bits))}
        shown = [(number, shown_at[place]) for number, place in enumerate(self.places) if place in shown_at]
        hidden = [number for number, place in enumerate(self.places) if place not in shown_at]
        if len(strings) * 2 ** len(hidden) > _MAX_CANDIDATES:
            return None
        outcomes = {sum(int(string[position]) << number for number, position in shown) for string in strings}
        for number in hidden:
            outcomes |= {outcome | 1 << number for outcome in outcomes}
        return sorted(outcomes)

    def outcomes_of(self, strings: Sequence[str]) -> list[list[int]] | None:
        """Return the outcomes that give each string, or None if they are too many to find."""
        candidates = self._candidates(strings)
        if candidates is None:
            return None
        found: dict[str, list[int]] = {string: [] for string in strings}
        for outcome, string in zip(candidates, self._strings_of(candidates), strict=True):
            if string in found:
                found[string].append(outcome)
        return [found[string] for string in strings]

    def if_fully_mixed(self, strings: Sequence[str]) -> list[float]:
        """Return each string's probability if all outcomes are equally likely; or where that is not known, one's."""
        outcomes = self.outcomes_of(strings)
        counts = [1] * len(strings) if outcomes is None else map(len, outcomes)
        return [count / 2 ** len(self.places) for count in counts]
