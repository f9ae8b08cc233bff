"""Puts a shot's steps in their order in time, so that qubits which wait together on a device wait only once."""

import itertools
from collections.abc import Sequence

import numpy as np

from ....core.arrays import Integers
from ....theory.decoherence import Decay
from .structure import Step, Structure

__all__ = ["in_layers", "order_in_time"]


def order_in_time(times: Sequence[Integers]) -> tuple[list[Integers], list[int]]:
    """Return, for each distinct moment, how many others come before it in each shot; and each operation's moment."""
    distinct = {id(time): time for time in times}
    if not distinct:
        return [], []
    changes = np.zeros(len(times[0]), np.bool_)
    for time in distinct.values():
        changes[1:] |= time[1:] != time[:-1]
    # Neighbouring shots mostly have equal times, so only the first of each run of them is ranked.
    firsts = np.append(0, np.flatnonzero(changes))
    run = changes.cumsum()
    table = np.array([time[firsts] for time in distinct.values()])
    ranks = [(table < row).sum(0).astype(np.uint16)[run] for row in table]
    numbers = {key: number for number, key in enumerate(distinct)}
    return ranks, [numbers[id(time)] for time in times]


def _live_after(structure: Structure) -> set[tuple[int, str]]:
    """Return the steps, each with a qubit, after which that qubit holds something that a later step will use."""
    needed: set[str] = set()
    live = set()
    for number, step in reversed(list(enumerate(structure))):
        if step.kind == "reset":
            needed.difference_update(step.qubits)
        elif step.kind != "wait":
            live |= {(number, qubit) for qubit in needed.intersection(step.qubits)}
            needed.update(step.qubits)
    return live


def in_layers(structure: Structure, moments: Sequence[int]) -> Structure:
    """Replace the waits of single qubits by one wait before each moment, of all the qubits that are in use."""
    layered: list[Step] = []
    live = _live_after(structure)
    pending_wait: dict[str, int] = {}  # by qubit in use: what it has waited since its last step, less the layers since
    for _, numbers in itertools.groupby(range(len(structure)), moments.__getitem__):
        steps = {number: structure[number] for number in numbers}
        for step in steps.values():
            if step.kind == "wait" and step.qubits[0] in pending_wait:
                pending_wait[step.qubits[0]] += step.what[1]
        acting = {number: step for number, step in steps.items() if step.kind != "wait"}
        gap = max((pending_wait.get(qubit, 0) for step in acting.values() for qubit in step.qubits), default=0)
        if gap > 0:
            layered.append(Step("wait", tuple(sorted(pending_wait)), (Decay(), gap)))
            pending_wait = {qubit: time - gap for qubit, time in pending_wait.items()}
        for number, step in acting.items():
            layered.append(step)
            for qubit in step.qubits:
                pending_wait.pop(qubit, None)
                if (number, qubit) in live:
                    pending_wait[qubit] = 0
    return tuple(layered)
