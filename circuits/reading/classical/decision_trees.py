"""Values that depend on measurement outcomes, as binary decision trees. Anything but a `Fork` is a leaf."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ....core import limits
from ....core.arrays import WORD
from ...classical_bits import Clause

__all__ = ["DecisionTree", "Fork", "Undecided", "cases", "decision_tree", "mapped", "resolved", "under"]

DecisionTree = Any
"""A `Fork`, or a value that depends on no measurement."""


class Fork(NamedTuple):
    """A value that is `zero` if a measurement's outcome is 0, and `one` if it is 1."""

    place: int  # of the measurement
    zero: DecisionTree
    one: DecisionTree


class Undecided(Exception):
    """A value depends on a measurement that the current clause leaves open."""

    def __init__(self, place: int) -> None:
        self.place = place


def _fork(place: int, zero: DecisionTree, one: DecisionTree) -> DecisionTree:
    return zero if zero == one else Fork(place, zero, one)


def resolved(tree: DecisionTree, clause: Clause) -> Any:
    """Return the leaf that applies where `clause` holds. Raises Undecided if that needs another measurement."""
    if not isinstance(tree, Fork):
        return tree
    outcomes = dict(clause)
    while isinstance(tree, Fork):
        if tree.place not in outcomes:
            raise Undecided(tree.place)
        tree = tree.one if outcomes[tree.place] else tree.zero
    return tree


def _extended(clause: Clause, place: int, outcome: int) -> Clause:
    return tuple(sorted((*clause, (place, outcome))))


def decision_tree(compute: Callable[[Clause], Any], clause: Clause) -> DecisionTree:
    """Call `compute` within `clause`, once for each combination of the outcomes that it turns out to read.

    Raises ValueError if there are too many combinations.
    """
    forks = itertools.count(1)

    def subtree(assumed: Clause) -> DecisionTree:
        try:
            return compute(assumed)
        except Undecided as undecided:
            place = undecided.place
        if len(assumed) == WORD or next(forks) >= limits.CLASSICAL_CASES:
            raise ValueError(
                f"it depends on too many measurements: the limit is {WORD} bits, in {limits.CLASSICAL_CASES} cases"
            )
        return _fork(place, subtree(_extended(assumed, place, 0)), subtree(_extended(assumed, place, 1)))

    return subtree(clause)


def cases(tree: DecisionTree, clause: Clause) -> Iterator[tuple[Clause, Any]]:
    """Yield each leaf of a tree that `decision_tree` made within `clause`, with the clause in which it applies."""
    if isinstance(tree, Fork):
        yield from cases(tree.zero, _extended(clause, tree.place, 0))
        yield from cases(tree.one, _extended(clause, tree.place, 1))
    else:
        yield clause, tree


def mapped(tree: DecisionTree, function: Callable[[Any], DecisionTree]) -> DecisionTree:
    """Return a tree with a function applied to each of its leaves."""
    if isinstance(tree, Fork):
        return _fork(tree.place, mapped(tree.zero, function), mapped(tree.one, function))
    return function(tree)


def under(clause: Clause, new: DecisionTree, old: DecisionTree) -> DecisionTree:
    """Return the tree that is `new` where a clause holds, and `old` elsewhere."""
    if not clause or new is old:
        return new
    (place, outcome), *others = clause
    branches = [old.zero, old.one] if isinstance(old, Fork) and old.place == place else [old, old]
    branches[outcome] = under(tuple(others), new, branches[outcome])
    zero, one = branches
    return Fork(place, zero, one) if isinstance(zero, Fork) else _fork(place, zero, one)
