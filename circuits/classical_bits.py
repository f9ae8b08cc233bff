"""The classical bits of a circuit, and conditions on them.

A shot's result has a *place* for each qubit, as it is measured at the end, and after those one for each measurement in
the middle. So a bit never changes, and a condition names the very measurements that it depends on.
"""

from collections.abc import Iterable
from typing import NamedTuple

__all__ = ["Clause", "Computed", "OutputBit", "places_read"]

Clause = tuple[tuple[int, int], ...]
"""Places, each with the value that its bit must have."""


class Computed(NamedTuple):
    """A classical bit that a program sets, or works out from measurements."""

    clauses: tuple[Clause, ...]  # it is 1 where one of them holds. No two hold together, and an empty one always does


OutputBit = int | Computed | None
"""A classical bit at the end of a program: the place of the measurement that it is, a computed bit, or None for 0."""


def places_read(bits: Iterable[OutputBit]) -> list[int]:
    """Return the places on which some classical bits depend, in order."""
    places: set[int] = set()
    for bit in bits:
        if isinstance(bit, Computed):
            places.update(place for clause in bit.clauses for place, _ in clause)
        elif bit is not None:
            places.add(bit)
    return sorted(places)
