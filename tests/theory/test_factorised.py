"""Fragments averaged by themselves, against a sum over the terms of the classical wire cuts."""

import itertools

import numpy as np
import pytest

from quasilink.theory.factorised import Wire, contract, read_wires, write_wire

ROWS = 20_000
RANDOM = np.random.default_rng(3)
# A chain of three fragments, with a cut of one qubit and then one of two.
WIRES = [
    Wire(source, source + 1, size, RANDOM.integers(size + 1, size=ROWS), *RANDOM.integers(size, size=(2, ROWS)))
    for source, size in enumerate((2, 4))
]
SIGNS = RANDOM.normal(0.5, 1, size=(3, ROWS))
SHOTS = RANDOM.integers(1, 4, ROWS)


def test_the_value_is_the_weighted_sum_of_products_of_the_fragments_means():
    first, second = WIRES

    def mean(values, rows):
        return np.average(values[rows], weights=SHOTS[rows])

    def terms(wire):
        """Yield the weight, and the rows of the basis, of the outcome and of the prepared state."""
        for basis, seen, prepared in np.ndindex(wire.size + 1, wire.size, wire.size):
            weight = (wire.size if seen == prepared else -1) / (wire.size + 1)
            yield weight, wire.basis == basis, wire.seen == seen, wire.prepared == prepared

    total = 0
    for (weight, basis, seen, prepared), later in itertools.product(terms(first), terms(second)):
        later_weight, later_basis, later_seen, later_prepared = later
        total += (
            weight
            * later_weight
            * mean(SIGNS[0] * seen, basis)
            * mean(SIGNS[1] * later_seen, basis & prepared & later_basis)
            * mean(SIGNS[2], later_basis & later_prepared)
        )
    assert contract(WIRES, SIGNS, SHOTS)[0] == pytest.approx(total)


def test_a_rows_influence_is_what_one_more_such_shot_adds():
    value, influence = contract(WIRES, SIGNS, SHOTS)
    for row in range(5):
        more = SHOTS + 0.01 * (np.arange(ROWS) == row)
        assert (contract(WIRES, SIGNS, more)[0] - value) / 0.01 == pytest.approx(influence[row], rel=1e-3)


def test_a_basis_with_few_shots_gives_no_value():
    assert contract(WIRES, SIGNS, np.where(WIRES[0].basis == 1, 1e-3, SHOTS)) is None


def test_what_happened_at_the_cuts_is_read_as_it_was_written():
    digits = 0
    for wire in WIRES:
        variant = wire.basis + 2 * (wire.size + 1)
        digits = write_wire(digits, wire.size, variant, wire.seen, wire.seen ^ wire.prepared)
    np.testing.assert_equal(read_wires(digits, [wire[:3] for wire in WIRES]), WIRES)
