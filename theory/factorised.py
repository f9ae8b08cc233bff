"""A sharper estimate for circuits whose cuts are all classical, and never lead back.

Given the states prepared at its incoming cuts, such a fragment is independent of all the others. So each fragment is
averaged by itself, and the averages are multiplied along the cuts. One fragment's shot noise then no longer
multiplies another's.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Integers, Reals

__all__ = ["Wire", "contract", "read_wires", "write_wire"]


_FEWEST_SHOTS = 30  # for each combination of a fragment's inputs and bases


class Wire(NamedTuple):
    """A classical cut between two fragments, with each row's basis j, outcome k and prepared state l."""

    source: int
    target: int
    size: int  # d
    basis: Integers
    seen: Integers
    prepared: Integers


def write_wire(digits: Integers | int, size: int, variant: Integers, seen: Integers, flips: Integers) -> Integers:
    """Append what happened at one more cut to a number that stands for the cuts before it."""
    basis = variant % (size + 1)
    prepared = seen ^ flips
    return ((digits * (size + 1) + basis) * size + seen) * size + prepared


def read_wires(digits: Integers, cuts: Sequence[tuple[int, int, int]]) -> list[Wire]:
    """Undo `write_wire`, for cuts given by their source, target and size."""
    wires = []
    for source, target, size in reversed(cuts):
        digits, prepared = np.divmod(digits, size)
        digits, seen = np.divmod(digits, size)
        digits, basis = np.divmod(digits, size + 1)
        wires.append(Wire(source, target, size, basis, seen, prepared))
    return wires[::-1]


def _cells(fragment: int, wires: Sequence[Wire], rows: int) -> tuple[Integers, Integers, list[int], list[int]]:
    """Return each row's place in a fragment's tensor, each place's cell (its inputs and bases), shape and axes."""
    place = np.zeros(rows, np.int64)
    cell = np.zeros(1, np.int64)
    shape = []
    axes = []
    for number, wire in enumerate(wires):
        if fragment in (wire.source, wire.target):
            incoming = wire.target == fragment
            length = wire.size * (wire.size + 1)
            place = place * length + wire.basis * wire.size + (wire.prepared if incoming else wire.seen)
            own = np.arange(length) if incoming else np.arange(length) // wire.size
            cell = (cell[:, None] * (own[-1] + 1) + own).ravel()
            shape.append(length)
            axes.append(2 * number + incoming)
    return place, cell, shape, axes


def contract(wires: Sequence[Wire], signs: Sequence[Reals], shots: Integers) -> tuple[float, Reals] | None:
    """Return a Pauli string's value, and what one shot of each row adds to its error. None if the shots are too few.

    `signs` holds, for each fragment, each row's product of the string's outcomes there.
    """
    # Measuring k and preparing l weighs d/(d + 1) if l = k, and −1/(d + 1) if not.
    joints: list[Any] = []
    for number, wire in enumerate(wires):
        joints += [
            np.kron(np.eye(wire.size + 1), np.eye(wire.size) - 1 / (wire.size + 1)),
            [2 * number, 2 * number + 1],
        ]
    layouts = [_cells(fragment, wires, len(shots)) for fragment in range(len(signs))]
    counts = [np.bincount(cell[place], shots, cell[-1] + 1) for place, cell, _, _ in layouts]
    if min(count.min() for count in counts) < _FEWEST_SHOTS:
        return None
    means = [
        (np.bincount(place, shots * sign, math.prod(shape)) / count[cell]).reshape(shape)
        for (place, cell, shape, _), sign, count in zip(layouts, signs, counts, strict=True)
    ]
    value = 0.0
    influence = np.zeros(len(shots))
    for fragment, (place, cell, _, axes) in enumerate(layouts):
        others = [
            part for other, layout in enumerate(layouts) if other != fragment for part in (means[other], layout[3])
        ]
        slope = np.ravel(np.einsum(*joints, *others, axes, optimize="greedy"))
        shares = np.bincount(cell, slope * means[fragment].ravel())
        value = float(shares.sum())
        influence += (slope[place] * signs[fragment] - shares[cell[place]]) / counts[fragment][cell[place]]
    return value, influence
