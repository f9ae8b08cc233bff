"""Observables as sums of Pauli strings, in Qiskit's order, and the bases in which they are measured."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Complexes, Reals
from ..core.limits import CIRCUIT_QUBITS
from ..core.units import number

__all__ = [
    "Bases",
    "Terms",
    "group",
    "ideal_values",
    "letters_of",
    "mean_square",
    "norm",
    "parse_observable",
    "shuffled_cycle",
    "times",
]

Terms = dict[str, float]

_COEFFICIENT = r"[\d._]+(?:E[+-]?\d+)?|\([\d.E+-]+J?\)"
_NUMBERED = r"[IXYZ](?:_?\d{1,9}|\(\d{1,9}\)|\[\d{1,9}\])"
_TERM = re.compile(rf"([+-]*)({_COEFFICIENT})?(?:(?(2)\*?)({_NUMBERED}(?:[*·@]?{_NUMBERED})*|[IXYZ]+))?")
_FLIPS = str.maketrans("IXYZ", "0110")
_SIGNS = str.maketrans("IXYZ", "0011")
_SHUFFLED = 1000  # the least length of a shuffled cycle
_CYCLE_STEPS = 8  # how finely an observable's shots are shared among its bases


def _coefficient(text: str | None) -> float:
    if not text or not text.startswith("("):
        return number(text) if text else 1.0
    value = complex(text.lower())
    if value.imag or not math.isfinite(value.real):
        raise ValueError(f"an observable must be Hermitian, and {text.lower()} is not a real number")
    return value.real


def _letters(text: str) -> str | dict[int, str]:
    """Return a string with a letter for every qubit as it is, and one such as Z0 Z3 by qubit."""
    factors = re.findall(r"([IXYZ])\D?(\d+)", text)
    if len({int(qubit) for _, qubit in factors}) < len(factors):
        raise ValueError(f'"{text}" in an observable names a qubit twice')
    return {int(qubit): letter for letter, qubit in factors} if factors or not text else text


def parse_observable(text: str, qubits: int | None = None) -> Terms:
    """Read a sum such as "0.5*XX - 0.25*ZI" or "Z0 Z3 + 1". Letter case and spaces do not matter.

    Terms that number their qubits are written out for `qubits`, or without that for as many as they need.
    """
    compact = "".join(text.upper().replace("−", "-").split())
    position = 0
    read: list[tuple[str | dict[int, str], float]] = []
    while position < len(compact) and (match := _TERM.match(compact, position)) and (match[2] or match[3]):
        if position and not match[1]:
            break
        read.append((_letters(match[3] or ""), (-1) ** match[1].count("-") * _coefficient(match[2])))
        position = match.end()
    if position < len(compact) or not any(letters for letters, _ in read) or re.search(r"\d\s+\d", text):
        raise ValueError(
            f'the observable "{text[:200]}" is no sum of Pauli strings; write for example "0.5*XX - 0.25*ZI" or "Z0 Z3"'
        )
    widths = {len(letters) for letters, _ in read if isinstance(letters, str)}
    if len(widths) > 1:
        raise ValueError(f'the terms of the observable "{text[:200]}" differ in length')
    needed = 1 + max((max(letters) for letters, _ in read if letters and isinstance(letters, dict)), default=0)
    width = max(widths, default=qubits or min(needed, CIRCUIT_QUBITS))
    if needed > width:
        raise ValueError(f'the observable "{text[:200]}" names qubit {needed - 1}, and the last is {width - 1}')
    terms: Terms = {}
    for letters, weight in read:
        pauli = letters if isinstance(letters, str) else "".join(letters.get(q, "I") for q in reversed(range(width)))
        terms[pauli] = terms.get(pauli, 0.0) + weight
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


def _masks(pauli: str) -> tuple[int, int]:
    """Return the qubits that a string flips, and those whose sign it reads."""
    return int(pauli.translate(_FLIPS), 2), int(pauli.translate(_SIGNS), 2)


def _applied(states: Complexes, terms: Terms) -> Complexes:
    index = np.arange(states.shape[1])
    total = np.zeros_like(states)
    for pauli, weight in terms.items():
        flips, signs = _masks(pauli)
        phases = weight * 1j ** pauli.count("Y") * (1 - 2.0 * (np.bitwise_count(index & signs) & 1))
        total += (phases * states)[:, index ^ flips]
    return total


def ideal_values(states: Complexes, terms: Terms) -> Reals:
    """Return an observable's expectation in each state."""
    return np.asarray((states.conj() * _applied(states, terms)).sum(1).real, np.float64)


def mean_square(states: Complexes, terms: Terms) -> Reals:
    """Return the expectation of an observable's square in each state."""
    return np.asarray((np.abs(_applied(states, terms)) ** 2).sum(1), np.float64)


class Bases(NamedTuple):
    """Product bases that serve all observables. Terms that agree on every qubit share one, even across observables."""

    labels: list[str]  # a letter X, Y or Z for each qubit
    terms: list[dict[int, Terms]]  # for each observable: by basis, the terms read from it
    cycle: list[int]  # the bases in the order in which shots take them, each as often as it is worth


def group(observables: Sequence[Terms]) -> Bases:
    """Find bases greedily, the terms on the most qubits first. An identity term needs none."""
    paulis = dict.fromkeys(p for terms in observables for p, weight in terms.items() if weight and p.strip("I"))
    partial: list[tuple[int, int]] = []  # of each basis so far, as masks
    basis_of = {}
    for pauli in sorted(paulis, key=lambda pauli: pauli.count("I")):
        x, z = _masks(pauli)
        fits = (b for b, (bx, bz) in enumerate(partial) if not (x | z) & (bx | bz) & ((x ^ bx) | (z ^ bz)))
        basis = basis_of[pauli] = next(fits, len(partial))
        bx, bz = partial[basis] if basis < len(partial) else (0, 0)
        partial[basis : basis + 1] = [(x | bx, z | bz)]
    qubits = range(len(next(iter(observables[0]))))[::-1]
    labels = ["".join("ZXZY"[(x >> q & 1) + 2 * (z >> q & 1)] for q in qubits) for x, z in partial or [(0, 0)]]

    grouped: list[dict[int, Terms]] = []
    worth = np.zeros(len(labels))
    for terms in observables:
        grouped.append({})
        for pauli, weight in terms.items():
            if weight and pauli in basis_of:
                grouped[-1].setdefault(basis_of[pauli], {})[pauli] = weight
        spreads = {basis: math.hypot(*part.values()) for basis, part in grouped[-1].items()}
        whole = sum(spreads.values())
        for basis, spread in spreads.items():
            worth[basis] += spread / whole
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
