"""Searches for the ways to cut a circuit that are worth running, the cheapest first."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from ...core import limits
from ..blocks import Blocks
from ..cut_costs import CutCosts
from ..fragments import CutCircuit, divide
from ..operations import MARKER, FlatCircuit
from ..reading.flattening import narrowed
from ..timeline import Timeline
from .annealing import Placement, Rules, anneal
from .initial_partitions import partitions
from .min_wire_cuts import Found, components, fewest_cuts, given_cuts

__all__ = ["Candidate", "Cutting", "Search"]

Cutting = Literal["best", "wires", "gates"]

_MOVES_PER_END = 400
_MOVES_PER_SECOND = 50_000
_MIN_MOVES = 2000
_NARROWEST_NODE = 2  # that can run a multi-qubit gate; wider gates must be decomposed for it


class Candidate(NamedTuple):
    """One way to cut a circuit, with its cost."""

    cut_circuit: CutCircuit
    cost: float  # log κ of all cuts and idle periods
    proven: bool | None = None  # to have the fewest wire cuts; None if that was not what was asked


class Search:
    """The ways to choose a circuit's cuts. Each method raises ValueError if the circuit cannot be cut that way."""

    def __init__(self, flat: FlatCircuit, sizes: int | Sequence[int] | None, costs: CutCosts, seconds: float) -> None:
        """`sizes` is each node's qubit count, or one count for any number of nodes.

        `seconds` is converted to a fixed amount of work, so the result does not depend on the machine.
        """
        self._flat = flat
        self._sizes = sizes
        self._costs = costs
        self._seconds = seconds
        self.marked = any(gate.name == MARKER for gate in flat.gates)

    def given(self, cuts: Sequence[tuple[int, int | None]]) -> Candidate:
        """Cut exactly these wires, each given as (wire, number of its multi-qubit gates before the cut)."""
        return self._checked_for_size(self._from_wire_cuts(self._flat, given_cuts(self._flat.entangling, cuts)))

    def as_marked(self) -> Candidate:
        """Cut the wires where they are marked, and nothing else."""
        blocks = Blocks(self._flat)
        last = dict[int, int]()
        edges = list[tuple[int, int]]()
        anchored = [number for number, block in enumerate(blocks.all) if block.anchored]
        for number in anchored:
            wires = blocks.all[number].wires
            edges += [(last[wire], number) for wire in wires if wire in last and number not in blocks.marked]
            last.update(dict.fromkeys(wires, number))
        node = components(len(blocks.all), edges)
        if joined := [number for number in blocks.marked if node[number] == node[number - 1]]:
            raise ValueError(
                f"the markers do not divide the circuit: the sides of that on qubit {blocks.all[joined[0]].wires[0]} "
                "stay joined by other wires; give node_qubits, so that further cuts are found"
            )
        nodes = {number: (node[number],) * len(blocks.all[number].wires) for number in anchored}
        return self._checked_for_size(self._candidate(blocks, Placement(nodes, {}), renumber=True))

    def partitioned(self, parts: Sequence[Sequence[int]]) -> Candidate:
        """Keep the wires of each part on one node, and cut the gates between parts."""
        homes = {wire: node for node, wires in enumerate(parts) for wire in wires}
        blocks = Blocks(narrowed(self._flat))
        return self._candidate(blocks, _fixed_placement(blocks, homes), renumber=False)

    def fewest(self, width: int, below: float = math.inf) -> Candidate:
        """Find the fewest wire cuts, whatever each costs."""
        flat = narrowed(self._flat) if width == _NARROWEST_NODE else self._flat
        if width == 1 and flat.entangling:
            first, second, *_ = flat.entangling[0]
            raise ValueError(
                f"no wire cut can part the gate on qubits {first} and {second}, so κ is infinite; "
                "raise node_qubits to at least 2, or set cutting: best"
            )
        return self._from_wire_cuts(flat, fewest_cuts(flat.entangling, width, self._seconds, below), width)

    def cheapest(self, cutting: Cutting, named: int) -> list[Candidate]:
        """Return candidates from partitioning, minimum wire cuts and annealing, the cheapest first.

        `named` is the number of nodes up to the last that the scenario names.
        """
        assert self._sizes
        sizes = self._sizes
        qubits = len(self._flat.active)
        if isinstance(sizes, int):
            needed = math.ceil(qubits / sizes)
            sizes = [sizes] * max(min(max(2 * needed, 4), limits.NODES), needed, named)
        blocks = Blocks(narrowed(self._flat))
        rules = Rules(sizes, cutting != "gates", cutting != "wires")
        found = list[Candidate]()
        starts = list[Placement]()
        if qubits <= max(sizes) and not self.marked:
            on_largest_node = dict.fromkeys(self._flat.active, sizes.index(max(sizes)))
            return [self._candidate(blocks, _fixed_placement(blocks, on_largest_node))]
        if rules.gates:
            distinct = {tuple(homes.values()): homes for homes in partitions(blocks, sizes, self._costs)}.values()
            initial = [_fixed_placement(blocks, homes) for homes in distinct]
            found += [self._candidate(blocks, placement) for placement in initial]
            starts.append(min(zip(found, initial, strict=True), key=lambda both: both[0].cost)[1])
        if rules.wires and (max(sizes) > 1 or not rules.gates):
            cheapest_wire = min(self._costs.cost(0, 1, None, count) / count for count in (1, 4))
            below = min((candidate.cost for candidate in found), default=math.inf) / cheapest_wire + 1.001
            fewest = self.fewest(max(sizes), below)
            if isinstance(self._sizes, int):
                found.append(fewest)
            if fewest.cost <= 2 * min(candidate.cost for candidate in [*found, fewest]):
                starts.append(_placement_like(blocks, fewest.cut_circuit, sizes))
        if self.marked:  # the candidates so far ignore the markers, and only serve as starting points
            found = []
        if all(candidate.cost for candidate in found):
            found += self._annealed(blocks, starts, rules)
        if not found:
            raise ValueError(f"no way was found to cut the circuit for these nodes with cutting: {cutting}")
        return sorted(found, key=lambda candidate: (round(candidate.cost, 9), candidate.proven is None))

    def _annealed(self, blocks: Blocks, starts: Sequence[Placement], rules: Rules) -> Iterator[Candidate]:
        ends = sum(len(block.wires) for block in blocks.all if block.anchored)
        wanted = max(_MOVES_PER_END * ends, _MIN_MOVES)
        allowed = _MOVES_PER_SECOND * self._seconds / max(len(starts), 1)
        work = int(min(wanted, allowed)) + 1
        for start in starts:
            if placement := anneal(blocks, start, rules, self._costs, work):
                yield self._candidate(blocks, placement)

    def _from_wire_cuts(self, flat: FlatCircuit, found: Found, width: int | None = None) -> Candidate:
        blocks = Blocks(flat._replace(gates=tuple(g for g in flat.gates if g.name != MARKER)), found.nodes)
        nodes = {n: (found.nodes[b.gate],) * len(b.wires) for n, b in enumerate(blocks.all) if b.gate is not None}
        return self._candidate(blocks, Placement(nodes, {}), renumber=True, width=width)._replace(proven=found.proven)

    def _candidate(
        self, blocks: Blocks, placement: Placement, renumber: bool | None = None, width: int | None = None
    ) -> Candidate:
        """Build the fragments of a placement, and work out its cost.

        Nodes are renumbered in the order of their first gates: all if `renumber` is True, none if it is False, and only
        the interchangeable ones if it is None.
        """
        if renumber or (renumber is None and isinstance(self._sizes, int)):
            placement = _renumbered(placement, () if renumber else self._costs.named)
        width = width or (self._sizes if isinstance(self._sizes, int) else None)
        cut_circuit = divide(blocks, placement.nodes, _with_all_homes(blocks, placement, width), self._costs)
        cuts = sum(self._costs.cost(c.source, c.target, c.gate_cut, c.qubits) for c in cut_circuit.crossings)
        return Candidate(cut_circuit, cuts + Timeline(cut_circuit, self._costs).idle_cost)

    def _capacity(self, node: int) -> int | None:
        """Return the most wires that a node may hold, or None if there is no limit."""
        if self._sizes is None or isinstance(self._sizes, int):
            return self._sizes
        return self._sizes[node] if node < len(self._sizes) else 0

    def _checked_for_size(self, candidate: Candidate) -> Candidate:
        for node, fragment in candidate.cut_circuit.fragments.items():
            room = self._capacity(node)
            if room is not None and len(fragment.wires) > room:
                raise ValueError(
                    f"they leave a fragment of {len(fragment.wires)} wires, and node_qubits is {self._sizes}"
                )
        return candidate


def _fixed_placement(blocks: Blocks, homes: Mapping[int, int]) -> Placement:
    """Return the placement in which no wire leaves its home."""
    nodes = {n: tuple(homes[wire] for wire in block.wires) for n, block in enumerate(blocks.all) if block.anchored}
    placed_wires = {wire for number in nodes for wire in blocks.all[number].wires}
    return Placement(nodes, {wire: home for wire, home in sorted(homes.items()) if wire not in placed_wires})


def _placement_like(blocks: Blocks, cut_circuit: CutCircuit, sizes: Sequence[int]) -> Placement:
    """Return a placement near to a circuit with only wire cuts, with its widest fragments on the largest nodes."""
    widest = sorted(cut_circuit.fragments, key=lambda node: -len(cut_circuit.fragments[node].wires))
    label = dict(zip(widest, itertools.cycle(sorted(range(len(sizes)), key=lambda node: -sizes[node])), strict=False))
    homes = {wire: label[node] for node, fragment in cut_circuit.fragments.items() for wire in fragment.wires}
    fixed_placement = _fixed_placement(blocks, homes)
    if cut_circuit.blocks.flat != blocks.flat:  # its gates are others, written out or marked
        return fixed_placement
    node_of = {
        cut_circuit.blocks.all[number].gate: label[block_nodes[0]] for number, block_nodes in cut_circuit.nodes.items()
    }
    return fixed_placement._replace(
        nodes={number: (node_of[blocks.all[number].gate],) * 2 for number in fixed_placement.nodes}
    )


def _renumbered(placement: Placement, fixed: Collection[int]) -> Placement:
    """Number the nodes in the order of their first gates, except for the `fixed` ones."""
    order = dict.fromkeys([*itertools.chain(*placement.nodes.values()), *placement.homes.values()])
    free = (number for number in itertools.count() if number not in fixed)
    number = {node: node if node in fixed else next(free) for node in order}
    nodes = {block: tuple(number[node] for node in block_nodes) for block, block_nodes in placement.nodes.items()}
    return Placement(nodes, {wire: number[node] for wire, node in placement.homes.items()})


def _with_all_homes(blocks: Blocks, placement: Placement, width: int | None) -> dict[int, int]:
    """Return where each wire begins. One that meets no other goes to any node with room, or to a new one."""
    homes = dict(placement.homes)
    held = {node: set[int]() for node in placement.homes.values()}
    for number, block_nodes in placement.nodes.items():
        for wire, node in zip(blocks.all[number].wires, block_nodes, strict=True):
            homes.setdefault(wire, node)
            held.setdefault(node, set()).add(wire)
    for wire in blocks.flat.active:
        if wire not in homes:
            if not held or (width and all(len(wires) >= width for wires in held.values())):
                held[len(held)] = set()
            homes[wire] = min(sorted(held), key=lambda node: len(held[node]))
            held[homes[wire]].add(wire)
    return dict(sorted(homes.items()))
