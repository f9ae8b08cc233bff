"""A cut circuit as each node's steps, and what crosses between the nodes."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qiskit.synthesis import OneQubitEulerDecomposer

from ..core.arrays import Complexes
from ..core.gates import Gate
from ..protocols.circuit import steps
from ..theory.decompositions.gate_cuts import GateCut
from ..theory.galois import MAX_QUBITS
from .blocks import Block, Blocks
from .cutting.costs import CutCosts
from .cutting.gate_cut_assignment import Deal, Loan, Nodes, cover, loan_of
from .light_cones import Anchor
from .operations import Clause
from .ordering import NodeStep, in_rounds

__all__ = ["CutCircuit", "CutGroup", "Fragment", "divide"]

_TO_Z = (("h",), ("sdg", "h"), ())  # for RXX, RYY and RZZ
_FROM_Z = (("h",), ("h", "s"), ())


class CutGroup(NamedTuple):
    """Wires that go from one node to another together, or gates between them that share a decomposition."""

    source: int
    target: int
    wires: list[int]  # for gates: those of the first, in its order
    after: list[int]  # how many of each wire's gates on two or more qubits come before
    anchors: list[Anchor]  # one for each wire; or one for the gates
    gate_cut: GateCut | None = None

    @property
    def qubits(self) -> int:
        return len(self.anchors)


class Fragment(NamedTuple):
    wires: set[int]  # all of the circuit's that it ever holds
    acts: list[NodeStep]
    measured: list[int]

    @property
    def steps(self) -> list[steps.Step]:
        return [act.step for act in self.acts]


class CutCircuit(NamedTuple):
    blocks: Blocks
    nodes: Nodes
    homes: Mapping[int, int]  # where each wire begins
    fragments: dict[int, Fragment]  # by node
    crossings: list[CutGroup]
    acts: list[NodeStep]  # of all nodes, in an order in which they can happen


def divide(blocks: Blocks, nodes: Nodes, homes: Mapping[int, int], costs: CutCosts) -> CutCircuit:
    walker = _Walker(blocks, nodes, homes, cover(blocks, nodes, costs))
    used = sorted({*homes.values(), *(node for own in nodes.values() for node in own)})
    decaying = {node for node in used if not all(costs.memory(node, receives).perfect for receives in (False, True))}
    acts = in_rounds(walker.acts, costs.shared, late=decaying)
    fragments = {node: Fragment(set(), [], []) for node in used}
    for act in acts:
        fragments[act.node].acts.append(act)
        fragments[act.node].wires.update(wire for wire in act.step.wires if wire in homes)
    for wire, node in walker.location.items():
        fragments[node].wires.add(wire)
        fragments[node].measured.append(wire)
    return CutCircuit(blocks, nodes, homes, fragments, walker.crossings, acts)


def _u(matrix: Complexes, wire: int) -> Gate:
    return Gate("u", (wire,), tuple(map(float, OneQubitEulerDecomposer("U").angles(matrix))))


class _Ends(NamedTuple):
    """The nodes and the wires of a gate between nodes."""

    source: int
    target: int
    control: int
    wire: int


class _Walker:
    """Runs every node as far as it can go before any wire moves, so that as many as possible move together."""

    def __init__(self, blocks: Blocks, nodes: Nodes, homes: Mapping[int, int], deals: dict[int, Deal]) -> None:
        self._blocks = blocks.all
        self._nodes = nodes
        self._deals = deals
        self.location = dict(homes)
        self.acts = list[NodeStep]()
        self.crossings = list[CutGroup]()
        self._qubits = blocks.flat.qubits
        self._queues = [collections.deque[int]() for _ in range(self._qubits)]
        for number, block in enumerate(blocks.all):
            for wire in block.wires:
                self._queues[wire].append(number)
        self._passed = collections.Counter[int]()  # by wire: its gates on two or more qubits
        self._stand = [Anchor(stretch=(wire, -1)) for wire in range(self._qubits)]
        self._knowing: dict[int, list[int]] = {}  # by bit: the nodes, its measurer first
        self._sharing = collections.defaultdict[Loan, list[int]](list)
        for number, (control, gate_cuts) in deals.items():
            if self._blocks[number].runs and gate_cuts[0].way == "remote":
                self._sharing[loan_of(self._blocks[number], nodes[number], control)].append(number)
        self._lent: dict[Loan, tuple[int, bool]] = {}  # its hop, and whether its copy is turned over
        while self._run_all_that_can():
            self._move_wires()

    def _run_all_that_can(self) -> bool:
        """Say whether any block is left."""
        queues = self._queues
        waiting = list(range(len(self._queues)))
        while waiting:
            if not (queue := queues[waiting.pop()]):
                continue
            number = queue[0]
            block = self._blocks[queue[0]]
            here = tuple(self.location[wire] for wire in block.wires)
            next_on_all = all(queues[wire][0] == number for wire in block.wires)
            if next_on_all and self._nodes.get(number, here) == here and all(b in self._knowing for b in block.reads):
                self._run(number, block, here)
                measured = any(operation.bit is not None for operation in block.operations)
                waiting += range(len(queues)) if measured else block.wires
        return any(queues)

    def _wanted(self, wire: int) -> int:
        """Return the node on which a wire's next block needs it."""
        queue = self._queues[wire]
        if queue and queue[0] in self._nodes:
            return self._nodes[queue[0]][self._blocks[queue[0]].wires.index(wire)]
        return self.location[wire]

    def _move_wires(self) -> None:
        blocked = self._blocks[min(queue[0] for queue in self._queues if queue)]
        source, target = next(
            (self.location[w], self._wanted(w)) for w in blocked.wires if self.location[w] != self._wanted(w)
        )
        ready = [w for w, node in self.location.items() if node == source and self._wanted(w) == target]
        moving = sorted(sorted(ready, key=lambda wire: self._queues[wire][0])[:MAX_QUBITS])
        hop = self._cross(source, target, moving, [self._stand[wire] for wire in moving])
        self._act(source, steps.Send(hop, moving))
        self._act(target, steps.Receive(hop, moving))
        for wire in moving:
            self.location[wire] = target

    def _cross(
        self, source: int, target: int, wires: Sequence[int], anchors: list[Anchor], gate_cut: GateCut | None = None
    ) -> int:
        self.crossings.append(
            CutGroup(source, target, list(wires), [self._passed[w] for w in wires], anchors, gate_cut)
        )
        return len(self.crossings) - 1

    def _act(self, node: int, step: steps.Step) -> None:
        qubits = self._qubits
        stand = {w: self._stand[w] if w < qubits else self.crossings[w - qubits].anchors[0] for w in step.wires}
        self.acts.append(NodeStep(node, step, stand))

    def _apply(self, node: int, gates: Iterable[Gate], condition: Clause = ()) -> None:
        if gates := list(gates):
            wires = list(dict.fromkeys(wire for gate in gates for wire in gate.qubits))
            own = [gate._replace(qubits=tuple(map(wires.index, gate.qubits))) for gate in gates]
            self._act(node, steps.Apply(own, wires, condition))

    def _run(self, number: int, block: Block, here: tuple[int, ...]) -> None:
        for node in dict.fromkeys(here):
            for bit in block.reads:
                if node not in (knowing := self._knowing[bit]):
                    self._act(knowing[0], steps.SendBit(bit, [], node))
                    self._act(node, steps.ReceiveBit(bit, [], knowing[0]))
                    knowing.append(node)
        if number in self._deals:
            self._run_apart(number, block, here)
        self._pass(number, block)
        if number in self._deals and block.form:
            for node, wire, matrix in zip(here, block.wires, block.form.after, strict=True):
                self._apply(node, [_u(matrix, wire)], block.operations[0].condition)
        elif block.operations:
            self._run_whole(here[0], block)

    def _run_whole(self, node: int, block: Block) -> None:
        first = block.operations[0]
        wires = list(block.wires)
        if first.bit is not None:
            self._act(node, steps.Measure(first.bit, wires, first.condition, first.otherwise))
            self._knowing[first.bit] = [node]
        elif first.name == "reset":
            self._act(node, steps.Reset(True, wires, first.condition))
        else:
            self._apply(node, (operation.gate for operation in block.operations), first.condition)

    def _pass(self, number: int, block: Block) -> None:
        for wire in block.wires:
            self._queues[wire].popleft()
            self._stand[wire] = Anchor(stretch=(wire, number))
            self._passed[wire] += sum(len(operation.qubits) > 1 for operation in block.operations)

    def _run_apart(self, number: int, block: Block, here: tuple[int, ...]) -> None:
        """Run a block whose wires lie on two nodes, up to its last one-qubit gates."""
        assert block.form
        condition = block.operations[0].condition
        (control, gate_cuts) = self._deals[number]
        for node, wire, matrix in zip(here, block.wires, block.form.before, strict=True):
            self._apply(node, [_u(matrix, wire)], condition)
        ends = _Ends(here[control], here[1 - control], block.wires[control], block.wires[1 - control])
        turning = [(axis, angle) for axis, angle in enumerate(block.form.angles, 3 - len(block.form.angles)) if angle]
        if len(gate_cuts) < len(turning):
            self._cut(number, ends, gate_cuts[0])
            return
        for (axis, angle), gate_cut in zip(turning, gate_cuts, strict=True):
            self._on_both(ends, _TO_Z[axis])
            if gate_cut.way == "remote":
                self._remote(number, ends, angle)
            else:
                self._cut(number, ends, gate_cut)
            self._on_both(ends, _FROM_Z[axis])

    def _on_both(self, ends: _Ends, names: Sequence[str]) -> None:
        self._apply(ends.source, (Gate(name, (ends.control,)) for name in names))
        self._apply(ends.target, (Gate(name, (ends.wire,)) for name in names))

    def _open(self, numbers: Sequence[int], ends: _Ends, gate_cut: GateCut) -> int:
        hop = self._cross(ends.source, ends.target, self._blocks[numbers[0]].wires, [Anchor(tuple(numbers))], gate_cut)
        lends = gate_cut.way != "link-free"
        self._act(ends.source, steps.CatEntangle(hop, [ends.control] * lends))
        self._act(ends.target, steps.ReceiveCopy(hop, [self._copy(hop)] * lends))
        return hop

    def _close(self, hop: int, ends: _Ends) -> None:
        self._act(ends.target, steps.CatDisentangle(hop, [self._copy(hop)]))
        self._act(ends.source, steps.CorrectControl(hop, [ends.control]))

    def _copy(self, hop: int) -> int:
        return self._qubits + hop

    def _cut(self, number: int, ends: _Ends, gate_cut: GateCut) -> None:
        hop = self._open([number], ends, gate_cut)
        lends = gate_cut.way != "link-free"
        self._act(ends.source, steps.Cut(hop, [ends.control]))
        self._act(ends.target, steps.Cut(hop, [ends.wire] + [self._copy(hop)] * lends))
        if lends:
            self._close(hop, ends)

    def _remote(self, number: int, ends: _Ends, angle: float) -> None:
        """RZZ(θ) is RZ(θ) on both wires, and a phase of −2θ that the copy controls."""
        block = self._blocks[number]
        control = self._deals[number].source
        condition = block.operations[0].condition
        loan = loan_of(block, self._nodes[number], control) if block.runs else Loan(-1, ends.source, ends.target)
        sharing = self._sharing.get(loan, [number])
        turned = bool(block.runs) and block.turned[control]
        hop, was_turned = self._lent.get(loan) or (self._open(sharing, ends, GateCut("remote")), turned)
        self._lent[loan] = hop, turned
        self._apply(ends.target, [Gate("x", (self._copy(hop),))] * (turned != was_turned))
        self._apply(ends.source, [Gate("rz", (ends.control,), (angle,))], condition)
        gates = [Gate("rz", (ends.wire,), (angle,)), Gate("cp", (self._copy(hop), ends.wire), (-2 * angle,))]
        self._apply(ends.target, gates, condition)
        if number == sharing[-1]:
            self._close(self._lent.pop(loan)[0], ends)
