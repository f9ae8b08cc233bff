"""Improves a placement by simulated annealing, with wire cuts and gate cuts together.

Each anchored block has an *end* on each of its wires, and each end a node. Where two ends of a wire differ, the wire is
cut; where those of a block do, the gate is. The work is counted and the draws are fixed, so every machine agrees.
"""

import collections
import itertools
import math
import random
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from ..blocks import Block, Blocks
from .costs import CutCosts
from .gate_cut_assignment import Loan, Nodes, loan_of, on_its_own

__all__ = ["Placement", "Rules", "anneal"]

_HOT, _COLD = 0.4, 0.02  # temperatures, in the cost of a typical cut
_BREACH = 4  # and what a broken rule costs


class Placement(NamedTuple):
    nodes: Nodes
    homes: dict[int, int]  # of wires that have no anchored block, if they have been placed


class Rules(NamedTuple):
    sizes: Sequence[int]  # the most wires that each node may ever hold
    wires: bool  # whether they may be cut, besides where they are marked
    gates: bool


_Change = list[tuple[int, int]]  # ends, each with a node


class _State:
    """A placement with its cost and its broken rules, both kept up as ends move."""

    def __init__(self, blocks: Blocks, start: Placement, rules: Rules, costs: CutCosts) -> None:
        self._rules = rules
        self._cut_costs = costs
        self.owner: list[int | None] = []  # by end: its block
        self.wire: list[int] = []
        self.node: list[int] = []
        self.of_wire: list[list[int]] = [[] for _ in range(blocks.flat.qubits)]
        self.of_block: dict[int | None, list[int]] = collections.defaultdict(list)
        ends = [(n, *end) for n, own in start.nodes.items() for end in zip(blocks.all[n].wires, own, strict=True)]
        for end, (number, wire, node) in enumerate([*ends, *((None, *home) for home in start.homes.items())]):
            self.owner.append(number)
            self.wire.append(wire)
            self.node.append(node)
            self.of_wire[wire].append(end)
            self.of_block[number].append(end)
        self._blocks = {number: blocks.all[number] for number in start.nodes if len(blocks.all[number].wires) > 1}
        self._before = {later: earlier for own in self.of_wire for earlier, later in itertools.pairwise(own)}
        self._after = {earlier: later for later, earlier in self._before.items()}
        self.marked = {self.of_block[number][0] for number in blocks.marked}
        self._costs: dict[Hashable, float] = {}
        lengths = collections.Counter(run for block in self._blocks.values() for run in block.runs)
        self.control = {n: int(lengths[b.runs[1]] > lengths[b.runs[0]]) for n, b in self._blocks.items() if b.runs}
        """By block: the wire whose loan it would share."""
        self._loans = collections.defaultdict[Loan, float](float)  # what their gates would cost by themselves
        self.held = [collections.Counter[int]() for _ in rules.sizes]  # by node: the ends of each wire
        self.cost = 0.0
        self.breaches = 0
        self._count(range(len(self.node)), 1)

    def move(self, change: _Change) -> _Change:
        """Return the change that undoes it."""
        ends = [end for end, _ in change]
        undo = [(end, self.node[end]) for end in ends]
        self._count(ends, -1)
        for end, node in change:
            self.node[end] = node
        self._count(ends, 1)
        return undo

    def lend_other_wire(self, number: int) -> None:
        self._count_block(number, self._blocks[number], -1)
        self.control[number] ^= 1
        self._count_block(number, self._blocks[number], 1)

    def _count(self, ends: Iterable[int], sign: int) -> None:
        """Add or take away all that depends on some ends."""
        later = set[int]()
        numbers = set[int | None]()
        for end in ends:
            held = self.held[self.node[end]]
            wire = self.wire[end]
            if held[wire] == (sign < 0):  # the node gains or loses the wire
                self.breaches += sign * (len(held) + (sign > 0) > self._rules.sizes[self.node[end]])
            held[wire] += sign
            if not held[wire]:
                del held[wire]
            later.update((end, self._after.get(end, end)))
            numbers.add(self.owner[end])
        for end in later:
            if end in self._before:
                self._count_wire(self.node[self._before[end]], self.node[end], end in self.marked, sign)
        for number in numbers:
            if number is not None and number in self._blocks:
                self._count_block(number, self._blocks[number], sign)

    def _count_wire(self, source: int, target: int, marked: bool, sign: int) -> None:
        if source == target:
            self.breaches += sign * marked
            return
        if (source, target) not in self._costs:
            self._costs[source, target] = self._cut_costs.cost(source, target, None)
        self.cost += sign * self._costs[source, target]
        self.breaches += sign * (not marked and not self._rules.wires)

    def _count_block(self, number: int, block: Block, sign: int) -> None:
        nodes = tuple(self.node[end] for end in self.of_block[number])
        if min(nodes) == max(nodes):
            return
        if not (block.form and self._rules.gates):
            self.breaches += sign
            return
        if (key := (block.form.angles, bool(block.reads), nodes)) not in self._costs:
            self._costs[key] = on_its_own(block, nodes, self._cut_costs)[0]
        if not block.runs:
            self.cost += sign * self._costs[key]
            return
        loan = loan_of(block, nodes, self.control[number])
        price = self._cut_costs.remote(loan.source, loan.target).cost
        earlier = self._loans[loan]
        self._loans[loan] += sign * self._costs[key]
        self.cost += min(self._loans[loan], price) - min(earlier, price)

    def placement(self, nodes: Sequence[int]) -> Placement:
        placed = {n: tuple(nodes[end] for end in ends) for n, ends in self.of_block.items() if n is not None}
        return Placement(placed, {self.wire[end]: nodes[end] for end in self.of_block[None]})


class _Mover:
    """Draws changes of a state."""

    def __init__(self, state: _State, rules: Rules, uniform: bool, draw: random.Random) -> None:
        self._state = state
        self._rules = rules
        self._draw = draw
        self._kinds = [self._whole_wire] * 3
        if rules.wires or state.marked:
            self._kinds += [self._part_of_wire] * 2 + [self._block]
        if not uniform:
            self._kinds.append(self._two_nodes)

    def change(self) -> _Change:
        state = self._state
        draw = self._draw
        end = draw.randrange(len(state.node))
        neighbour = draw.choice(state.of_block[state.owner[draw.choice(state.of_wire[state.wire[end]])]])
        node = state.node[neighbour] if draw.random() < 0.9 else draw.randrange(len(self._rules.sizes))
        return draw.choice(self._kinds)(end, node) if node != state.node[end] else []

    def _whole_wire(self, end: int, node: int) -> _Change:
        """If the node is full, one of its wires comes in exchange."""
        state = self._state
        wire = self._state.wire[end]
        change = [(own, node) for own in state.of_wire[wire]]
        held = state.held[node]
        if len(held) >= self._rules.sizes[node] and wire not in held:
            other = self._draw.choice(sorted(held))
            change += [(own, state.node[end]) for own in state.of_wire[other] if state.node[own] == node]
        return change

    def _part_of_wire(self, end: int, node: int) -> _Change:
        ends = self._state.of_wire[self._state.wire[end]]
        other = self._draw.choice([ends[0], ends[-1], self._draw.choice(ends)])
        return [(own, node) for own in ends if min(end, other) <= own <= max(end, other)]

    def _block(self, end: int, node: int) -> _Change:
        owner = self._state.owner[end]
        return [(own, node) for own in ([end] if owner is None else self._state.of_block[owner])]

    def _two_nodes(self, end: int, node: int) -> _Change:
        pair = {node: self._state.node[end], self._state.node[end]: node}
        return [(own, pair[home]) for own, home in enumerate(self._state.node) if home in pair]


def anneal(blocks: Blocks, start: Placement, rules: Rules, costs: CutCosts, work: int) -> Placement | None:
    """Return the cheapest placement that keeps the rules, among those seen in moving about so many ends."""
    state = _State(blocks, start, rules, costs)
    draw = random.Random(0)
    mover = _Mover(state, rules, not costs.named and len(set(rules.sizes)) == 1, draw)
    shared = list(state.control)
    typical = costs.cost(0, 1, None)
    best = None
    least = math.inf
    done = 0
    while done < work and least > 0:
        if not state.breaches and state.cost < least - 1e-9:
            best = list(state.node)
            least = max(state.cost - 1e-9, 0)
        before = state.cost + _BREACH * typical * state.breaches
        number = draw.choice(shared) if shared and draw.random() < 0.2 else None
        change = mover.change() if number is None else []
        done += 1 + len(change)
        if number is not None:
            state.lend_other_wire(number)
        undo = state.move(change) if change else []
        temperature = typical * _HOT * (_COLD / _HOT) ** (done / work)
        if state.cost + _BREACH * typical * state.breaches - before > -temperature * math.log(1 - draw.random()):
            if number is None:
                state.move(undo)
            else:
                state.lend_other_wire(number)
    return None if best is None else state.placement(best)
