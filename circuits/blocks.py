"""A circuit as blocks, in which each run of gates on one pair of qubits is merged into the interaction that it is.

Between one-qubit gates, a block on two wires is RXX·RYY·RZZ. If one angle is enough, it is taken as RZZ. Such blocks
commute along a wire for as long as what lies between them keeps Z, or turns it over: they are then one *run* of that
wire. A run can share one copy of its wire, and an observable that commutes with one of its blocks does with all.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit.synthesis import TwoQubitWeylDecomposition

from ..core.arrays import Complexes
from ..core.gates import Gate, Gates
from ..theory.noise import PAULIS
from ..theory.unitaries import STANDARD, unitary
from .operations import MARKER, FlatCircuit, Operation

__all__ = ["Block", "Blocks", "Form"]

_NO_ANGLE = 1e-6  # files round π to fewer digits than a float has
_H = unitary([Gate("h", (0,))], 1)


class Form(NamedTuple):
    before: tuple[Complexes, Complexes]  # on each wire
    angles: tuple[float, ...]  # none, that of RZZ, or those of RXX, RYY and RZZ
    after: tuple[Complexes, Complexes]


class Block(NamedTuple):
    wires: tuple[int, ...]
    operations: tuple[Operation, ...]  # none for a side of a marker
    gate: int | None = None  # the number of its first among the gates on two or more qubits
    form: Form | None = None
    runs: tuple[int, ...] = ()  # of each wire, if it is an RZZ
    turned: tuple[bool, ...] = ()  # whether Z has been turned over since that run began

    @property
    def anchored(self) -> bool:
        """Whether it needs a node. Any other block runs where its wire happens to be."""
        return len(self.wires) > 1 or not self.operations

    @property
    def reads(self) -> list[int]:
        return [place for operation in self.operations for place in operation.reads]


@functools.lru_cache(maxsize=2**14)
def _form(gates: Gates) -> Form:
    weyl = TwoQubitWeylDecomposition(unitary(gates, 2), fidelity=None)
    angles = tuple(-2 * float(own) * (abs(own) > _NO_ANGLE) for own in (weyl.a, weyl.b, weyl.c))
    if angles[1] or not angles[0]:
        return Form((weyl.K2r, weyl.K2l), angles if angles[0] else (), (weyl.K1r, weyl.K1l))
    return Form((_H @ weyl.K2r, _H @ weyl.K2l), angles[:1], (weyl.K1r @ _H, weyl.K1l @ _H))


def _merged(flat: FlatCircuit, nodes: Sequence[int] | None) -> Iterator[Block]:
    groups: list[list[Operation]] = []
    firsts: dict[int, int] = {}  # by group
    open_group: dict[int, int] = {}  # by wire: its last group, if that may still grow
    between: dict[int, list[int]] = {}  # by wire: the one-qubit groups since
    numbers = itertools.count()
    for operation in flat.gates:
        wires = operation.qubits
        number = next(numbers) if len(operation.qubits) > 1 else -1
        group = open_group.get(wires[0], -1)
        follows = len(wires) == 2 and group == open_group.get(wires[1]) and operation.plain
        if follows and (nodes is None or nodes[number] == nodes[firsts[group]]):
            for absorbed in between.pop(wires[0], []) + between.pop(wires[1], []):
                groups[group].append(groups[absorbed].pop())
            groups[group].append(operation)
            continue
        if len(wires) == 1 and operation.plain:
            between.setdefault(wires[0], []).append(len(groups))
        else:
            for wire in wires:
                open_group.pop(wire, None)
                between.pop(wire, None)
            open_group.update(dict.fromkeys(wires if len(wires) == 2 and operation.plain else (), len(groups)))
        firsts[len(groups)] = number
        groups.append([operation])
    for group, operations in enumerate(groups):
        if operations and operations[0].name == MARKER:
            yield from [Block(operations[0].qubits, ())] * 2
        elif operations:
            yield Block(operations[0].qubits, tuple(operations), firsts[group] if firsts[group] >= 0 else None)


def _turns_z(frame: Complexes) -> bool | None:
    """Return False if a matrix keeps Z, True if it turns it over, and None if it does neither."""
    return False if abs(frame[0, 1]) < _NO_ANGLE else True if abs(frame[0, 0]) < _NO_ANGLE else None


class _Run(NamedTuple):
    number: int
    turned: bool
    frame: Complexes  # all that has acted on the wire since its last RZZ


class Blocks:
    def __init__(self, flat: FlatCircuit, nodes: Sequence[int] | None = None) -> None:
        """With the `nodes` of the gates on two or more qubits, only gates of one node are merged."""
        self.flat = flat
        self._numbers = itertools.count()
        self._open: dict[int, _Run] = {}
        self.all = [self._followed(block) for block in _merged(flat, nodes)]
        self.marked = [number for number, block in enumerate(self.all) if not block.operations][1::2]
        """The blocks that must lie on another node than the one before them."""

    def last_run(self, wire: int, letter: str) -> int | None:
        """Return the wire's last run, if this Pauli at the circuit's end commutes with it."""
        run = self._open.get(wire)
        if run and _turns_z(run.frame.conj().T @ PAULIS["IXYZ".index(letter)] @ run.frame) is False:
            return run.number
        return None

    def _followed(self, block: Block) -> Block:
        """Work out a block's form, and follow the runs of its wires through it."""
        wires = block.wires
        plain = all(operation.plain for operation in block.operations)
        gates = tuple(
            Gate(own.name, tuple(map(wires.index, own.qubits)), own.params)
            for own in block.operations
            if own.name in STANDARD
        )
        form = _form(gates) if len(wires) == 2 else None
        if plain and len(wires) == 1:
            self._carry(wires[0], unitary(gates, 1))
        elif plain and form and not form.angles:
            for wire, before, after in zip(wires, form.before, form.after, strict=True):
                self._carry(wire, after @ before)
        elif form and len(form.angles) == 1:
            runs = [self._run_through(*each, plain) for each in zip(wires, form.before, form.after, strict=True)]
            return block._replace(form=form, runs=tuple(r.number for r in runs), turned=tuple(r.turned for r in runs))
        else:
            for wire in wires:
                self._open.pop(wire, None)
        return block._replace(form=form)

    def _carry(self, wire: int, matrix: Complexes) -> None:
        if run := self._open.get(wire):
            self._open[wire] = run._replace(frame=matrix @ run.frame)

    def _run_through(self, wire: int, before: Complexes, after: Complexes, plain: bool) -> _Run:
        """A block that depends on a bit has runs of its own."""
        last = self._open.pop(wire, None)
        turns = _turns_z(before @ last.frame) if last and plain else None
        if last is None or turns is None:
            run = _Run(next(self._numbers), False, after)
        else:
            run = _Run(last.number, last.turned != turns, after)
        if plain:
            self._open[wire] = run
        return run
