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
from ..cut_costs import CutCosts
from ..gate_cut_assignment import Nodes, SharedCopy, cheapest_unshared, shared_copy_of

__all__ = ["Placement", "Rules", "anneal"]

# In units of the cost of a typical cut.
_START_TEMPERATURE = 0.4
_END_TEMPERATURE = 0.02
_VIOLATION_PENALTY = 4

_NEIGHBOUR_PROBABILITY = 0.9  # that an end moves to the node of a neighbour, and not to a random one
_SWAP_CONTROL_PROBABILITY = 0.2  # that a move changes which wire of a block is copied
_COST_TOLERANCE = 1e-9


class Placement(NamedTuple):
    """An assignment of a circuit's anchored blocks, and of its remaining wires, to nodes."""

    nodes: Nodes
    homes: dict[int, int]  # of wires that have no anchored block, if they have been placed


class Rules(NamedTuple):
    """The constraints on a placement: the nodes' sizes, and which kinds of cut are allowed."""

    sizes: Sequence[int]  # the most wires that each node may ever hold
    wires: bool  # whether they may be cut, besides where they are marked
    gates: bool


_Change = list[tuple[int, int]]  # ends, each with a node


class _State:
    """A placement with its cost and its number of violated constraints, both updated incrementally."""

    def __init__(self, blocks: Blocks, start: Placement, rules: Rules, costs: CutCosts) -> None:
        self._rules = rules
        self._cut_costs = costs
        self.owner: list[int | None] = []  # by end: its block
        self.wire: list[int] = []
        self.node: list[int] = []
        self.of_wire: list[list[int]] = [[] for _ in range(blocks.flat.qubits)]
        self.of_block: dict[int | None, list[int]] = collections.defaultdict(list)
        ends: list[tuple[int | None, int, int]] = []  # block, wire and node
        for placed, block_nodes in start.nodes.items():
            ends += [(placed, wire, node) for wire, node in zip(blocks.all[placed].wires, block_nodes, strict=True)]
        ends += [(None, wire, node) for wire, node in start.homes.items()]
        for end, (number, wire, node) in enumerate(ends):
            self.owner.append(number)
            self.wire.append(wire)
            self.node.append(node)
            self.of_wire[wire].append(end)
            self.of_block[number].append(end)
        self._blocks = {number: blocks.all[number] for number in start.nodes if len(blocks.all[number].wires) > 1}
        self._before = {
            later: earlier for wire_ends in self.of_wire for earlier, later in itertools.pairwise(wire_ends)
        }
        self._after = {earlier: later for later, earlier in self._before.items()}
        self.marked = {self.of_block[number][0] for number in blocks.marked}
        self._costs: dict[Hashable, float] = {}
        lengths = collections.Counter(run for block in self._blocks.values() for run in block.runs)
        self.control = {n: int(lengths[b.runs[1]] > lengths[b.runs[0]]) for n, b in self._blocks.items() if b.runs}
        """By block: the wire (0 or 1) whose copy it would share."""
        self._unshared_costs = collections.defaultdict[SharedCopy, float](
            float
        )  # what their gates would cost by themselves
        self.held = [collections.Counter[int]() for _ in rules.sizes]  # by node: the ends of each wire
        self.cost = 0.0
        self.violations = 0
        self._count(range(len(self.node)), 1)

    def move(self, change: _Change) -> _Change:
        """Move ends to other nodes, and return the change that undoes this."""
        ends = [end for end, _ in change]
        undo = [(end, self.node[end]) for end in ends]
        self._count(ends, -1)
        for end, node in change:
            self.node[end] = node
        self._count(ends, 1)
        return undo

    def swap_control(self, number: int) -> None:
        self._count_block(number, self._blocks[number], -1)
        self.control[number] ^= 1
        self._count_block(number, self._blocks[number], 1)

    def _count(self, ends: Iterable[int], sign: int) -> None:
        """Add (`sign` 1) or subtract (−1) every cost and violation that depends on these ends."""
        later = set[int]()
        numbers = set[int | None]()
        for end in ends:
            held = self.held[self.node[end]]
            wire = self.wire[end]
            size = self._rules.sizes[self.node[end]]
            if sign > 0:
                if not held[wire] and len(held) >= size:  # the node gains a wire too many
                    self.violations += 1
            elif held[wire] == 1 and len(held) > size:  # it loses one
                self.violations -= 1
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
            if marked:
                self.violations += sign
            return
        if (source, target) not in self._costs:
            self._costs[source, target] = self._cut_costs.cost(source, target, None)
        self.cost += sign * self._costs[source, target]
        if not marked and not self._rules.wires:
            self.violations += sign

    def _count_block(self, number: int, block: Block, sign: int) -> None:
        nodes = tuple(self.node[end] for end in self.of_block[number])
        if min(nodes) == max(nodes):
            return
        if not (block.form and self._rules.gates):
            self.violations += sign
            return
        if (key := (block.form.angles, bool(block.reads), nodes)) not in self._costs:
            self._costs[key] = cheapest_unshared(block, nodes, self._cut_costs)[0]
        if not block.runs:
            self.cost += sign * self._costs[key]
            return
        shared_copy = shared_copy_of(block, nodes, self.control[number])
        copy_cost = self._cut_costs.remote(shared_copy.source, shared_copy.target).cost
        earlier = self._unshared_costs[shared_copy]
        self._unshared_costs[shared_copy] += sign * self._costs[key]
        self.cost += min(self._unshared_costs[shared_copy], copy_cost) - min(earlier, copy_cost)

    def placement(self, nodes: Sequence[int]) -> Placement:
        placed = {n: tuple(nodes[end] for end in ends) for n, ends in self.of_block.items() if n is not None}
        return Placement(placed, {self.wire[end]: nodes[end] for end in self.of_block[None]})


class _MoveProposer:
    """Draws random moves for the annealing."""

    def __init__(self, state: _State, rules: Rules, uniform: bool, rng: random.Random) -> None:
        self._state = state
        self._rules = rules
        self._rng = rng
        self._move_kinds = [self._whole_wire] * 3
        if rules.wires or state.marked:
            self._move_kinds += [self._part_of_wire] * 2 + [self._block]
        if not uniform:
            self._move_kinds.append(self._two_nodes)

    def change(self) -> _Change:
        state = self._state
        rng = self._rng
        end = rng.randrange(len(state.node))
        neighbour = rng.choice(state.of_block[state.owner[rng.choice(state.of_wire[state.wire[end]])]])
        node = state.node[neighbour] if rng.random() < _NEIGHBOUR_PROBABILITY else rng.randrange(len(self._rules.sizes))
        return rng.choice(self._move_kinds)(end, node) if node != state.node[end] else []

    def _whole_wire(self, end: int, node: int) -> _Change:
        """Move all ends of a wire. If the node is full, one of its wires moves the other way."""
        state = self._state
        wire = self._state.wire[end]
        change = [(moved, node) for moved in state.of_wire[wire]]
        held = state.held[node]
        if len(held) >= self._rules.sizes[node] and wire not in held:
            other = self._rng.choice(sorted(held))
            change += [(moved, state.node[end]) for moved in state.of_wire[other] if state.node[moved] == node]
        return change

    def _part_of_wire(self, end: int, node: int) -> _Change:
        ends = self._state.of_wire[self._state.wire[end]]
        other = self._rng.choice([ends[0], ends[-1], self._rng.choice(ends)])
        return [(moved, node) for moved in ends if min(end, other) <= moved <= max(end, other)]

    def _block(self, end: int, node: int) -> _Change:
        owner = self._state.owner[end]
        return [(moved, node) for moved in ([end] if owner is None else self._state.of_block[owner])]

    def _two_nodes(self, end: int, node: int) -> _Change:
        """Exchange the contents of two nodes."""
        pair = {node: self._state.node[end], self._state.node[end]: node}
        return [(moved, pair[home]) for moved, home in enumerate(self._state.node) if home in pair]


def anneal(blocks: Blocks, start: Placement, rules: Rules, costs: CutCosts, work: int) -> Placement | None:
    """Return the cheapest valid placement seen while about `work` ends are moved, or None if none was valid."""
    state = _State(blocks, start, rules, costs)
    rng = random.Random(0)
    identical_nodes = not costs.named and len(set(rules.sizes)) == 1
    proposer = _MoveProposer(state, rules, identical_nodes, rng)
    shared = list(state.control)
    typical = costs.cost(0, 1, None)
    best = None
    least = math.inf
    done = 0
    while done < work and least > 0:
        if not state.violations and state.cost < least - _COST_TOLERANCE:
            best = list(state.node)
            least = max(state.cost - _COST_TOLERANCE, 0)
        before = state.cost + _VIOLATION_PENALTY * typical * state.violations
        number = rng.choice(shared) if shared and rng.random() < _SWAP_CONTROL_PROBABILITY else None
        change = proposer.change() if number is None else []
        done += 1 + len(change)
        if number is not None:
            state.swap_control(number)
        undo = state.move(change) if change else []
        temperature = typical * _START_TEMPERATURE * (_END_TEMPERATURE / _START_TEMPERATURE) ** (done / work)
        increase = state.cost + _VIOLATION_PENALTY * typical * state.violations - before
        if increase > -temperature * math.log(1 - rng.random()):  # the Metropolis rule rejects the move
            if number is None:
                state.move(undo)
            else:
                state.swap_control(number)
    return None if best is None else state.placement(best)
