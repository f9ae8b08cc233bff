"""Observables as sums of Pauli strings, in Qiskit's order, and the bases in which they are measured."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Complexes, Reals
from ..core.units import number

__all__ = [
    "Bases",
    "Terms",
    "group",
    "ideal_values",
    "letters_of",
    "norm",
    "parse_observable",
    "shuffled_cycle",
    "times",
]

Terms = dict[str, float]

_TERM = re.compile(r"([+-]*)(?:([\d._]+(?:E[+-]?\d+)?)\*?)?([IXYZ]+)")
_SHUFFLED = 1000  # the least length of a shuffled cycle
_CYCLE_STEPS = 8  # how finely an observable's shots are shared among its bases


def parse_observable(text: str) -> Terms:
    """Read a sum such as "0.5*XX - 0.25*ZI". Letter case and spaces do not matter."""
    compact = "".join(text.upper().replace("−", "-").split())
    terms: Terms = {}
    position = 0
    while position < len(compact) or not terms:
        match = _TERM.match(compact, position)
        if not match or (position and not match[1]) or re.search(r"\d\s+\d", text):
            raise ValueError(
                f'the observable "{text}" is no sum of Pauli strings; write for example "0.5*XX - 0.25*ZI"'
            )
        coefficient = (-1) ** match[1].count("-") * (number(match[2]) if match[2] else 1.0)
        terms[match[3]] = terms.get(match[3], 0.0) + coefficient
        position = match.end()
    if len({len(pauli) for pauli in terms}) > 1:
        raise ValueError(f'the terms of the observable "{text}" differ in length')
    return terms


def norm(terms: Terms) -> float:
    """Return the most that a sum's value can lie from its constant."""
    return sum(abs(weight) for pauli, weight in terms.items() if pauli.strip("I"))


def letters_of(pauli: str) -> dict[int, str]:
    """Return the letter of each qubit on which a string acts."""
    return {qubit: letter for qubit, letter in enumerate(pauli[::-1]) if letter != "I"}


def times(first: str, second: str) -> str:
    """Return the product of two strings that agree wherever both act."""
    return "".join("I" if a == b else a if b == "I" else b for a, b in zip(first, second, strict=True))


def ideal_values(states: Complexes, terms: Terms) -> Reals:
    """Return an observable's expectation in each state."""
    index, total = np.arange(states.shape[1]), np.zeros(len(states))
    for pauli, weight in terms.items():
        flips, signs = (sum(1 << q for q, letter in enumerate(pauli[::-1]) if letter in pair) for pair in ("XY", "ZY"))
        phases = 1j ** pauli.count("Y") * (1 - 2.0 * (np.bitwise_count(index & signs) & 1))
        total += weight * (states[:, index ^ flips].conj() * phases * states).sum(1).real
    return total


class Bases(NamedTuple):
    """Product bases that serve all observables. Terms that agree on every qubit share one, even across observables."""

    labels: list[str]  # a letter X, Y or Z for each qubit
    terms: list[dict[int, Terms]]  # for each observable: by basis, the terms read from it
    cycle: list[int]  # the bases in the order in which shots take them, each as often as it is worth


def group(observables: Sequence[Terms]) -> Bases:
    """Find bases greedily, the terms on the most qubits first. An identity term needs none."""
    paulis = dict.fromkeys(p for terms in observables for p, weight in terms.items() if weight and p.strip("I"))
    partial: list[str] = []
    basis_of = {}
    for pauli in sorted(paulis, key=lambda pauli: pauli.count("I")):
        fits = (
            b
            for b, label in enumerate(partial)
            if all("I" in (x, y) or x == y for x, y in zip(label, pauli, strict=True))
        )
        basis = basis_of[pauli] = next(fits, len(partial))
        if basis == len(partial):
            partial.append(pauli)
        partial[basis] = "".join(y if x == "I" else x for x, y in zip(partial[basis], pauli, strict=True))
    labels = [label.replace("I", "Z") for label in partial] or ["Z" * len(next(iter(observables[0])))]

    grouped: list[dict[int, Terms]] = []
    worth = np.zeros(len(labels))
    for terms in observables:
        grouped.append({})
        for pauli, weight in terms.items():
            if weight and pauli in basis_of:
                grouped[-1].setdefault(basis_of[pauli], {})[pauli] = weight
        spreads = {basis: math.hypot(*part.values()) for basis, part in grouped[-1].items()}
        for basis, spread in spreads.items():
            worth[basis] += spread / sum(spreads.values())
    turns = np.maximum(np.rint(worth / (worth.mean() or 1) * _CYCLE_STEPS if np.any(worth % 1) else worth), 1).astype(
        int
    )
    turns //= np.gcd.reduce(turns)
    moments = sorted((turn / count, basis) for basis, count in enumerate(turns) for turn in range(count))
    return Bases(labels, grouped, [basis for _, basis in moments])


def shuffled_cycle(cycle: Sequence[int], random: Generator) -> list[int]:
    """Return rounds of a cycle, each in a random order. Their length is a prime, so it beats with no shorter period."""
    candidates = itertools.count(max(_SHUFFLED, 8 * len(cycle)))
    length = next(n for n in candidates if all(n % divisor for divisor in range(2, math.isqrt(n) + 1)))
    rounds = random.permuted(np.tile(cycle, (length // len(cycle) + 1, 1)), axis=1)
    return [int(basis) for basis in rounds.ravel()[:length]]
