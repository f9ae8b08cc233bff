"""A lower-variance estimate for circuits whose cuts are all classical wire cuts, and form no cycle.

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


_MIN_SHOTS = 30  # for each combination of a fragment's inputs and bases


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
    """Return each row's entry in a fragment's tensor, each entry's cell (inputs and bases), the shape and the axes."""
    entry = np.zeros(rows, np.int64)
    cell = np.zeros(1, np.int64)
    shape = []
    axes = []
    for number, wire in enumerate(wires):
        if fragment in (wire.source, wire.target):
            incoming = wire.target == fragment
            length = wire.size * (wire.size + 1)
            entry = entry * length + wire.basis * wire.size + (wire.prepared if incoming else wire.seen)
            wire_cell = np.arange(length) if incoming else np.arange(length) // wire.size
            cell = (cell[:, None] * (wire_cell[-1] + 1) + wire_cell).ravel()
            shape.append(length)
            axes.append(2 * number + 1 if incoming else 2 * number)
    return entry, cell, shape, axes


def contract(wires: Sequence[Wire], signs: Sequence[Reals], shots: Integers) -> tuple[float, Reals] | None:
    """Return a Pauli string's value, and what one shot of each row adds to its error. None if the shots are too few.

    `signs` holds, for each fragment, each row's product of the string's outcomes there.
    """
    # Measuring k and preparing l weighs d/(d + 1) if l = k, and −1/(d + 1) if not.
    cut_tensors: list[Any] = []
    for number, wire in enumerate(wires):
        cut_tensors += [
            np.kron(np.eye(wire.size + 1), np.eye(wire.size) - 1 / (wire.size + 1)),
            [2 * number, 2 * number + 1],
        ]
    layouts = [_cells(fragment, wires, len(shots)) for fragment in range(len(signs))]
    counts = [np.bincount(cell[entry], shots, cell[-1] + 1) for entry, cell, _, _ in layouts]
    if min(count.min() for count in counts) < _MIN_SHOTS:
        return None
    means = [
        (np.bincount(entry, shots * sign, math.prod(shape)) / count[cell]).reshape(shape)
        for (entry, cell, shape, _), sign, count in zip(layouts, signs, counts, strict=True)
    ]
    value = 0.0
    influence = np.zeros(len(shots))
    for fragment, (entry, cell, _, axes) in enumerate(layouts):
        others: list[Any] = []  # operands of einsum: each tensor, and then its axes
        for other, (_, _, _, other_axes) in enumerate(layouts):
            if other != fragment:
                others += [means[other], other_axes]
        slope = np.ravel(np.einsum(*cut_tensors, *others, axes, optimize="greedy"))
        shares = np.bincount(cell, slope * means[fragment].ravel())
        value = float(shares.sum())
        influence += (slope[entry] * signs[fragment] - shares[cell[entry]]) / counts[fragment][cell[entry]]
    return value, influence
