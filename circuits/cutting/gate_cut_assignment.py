"""How to run each block whose two wires lie on different nodes."""

from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx

from ...theory.decompositions.gate_cuts import GateCut
from ..blocks import Block, Blocks
from .costs import CutCosts

__all__ = ["Deal", "Loan", "Nodes", "cover", "loan_of", "on_its_own"]

Nodes = Mapping[int, tuple[int, ...]]
"""For each anchored block, the node of each of its wires."""

_STEPS = 10**9  # to a unit of cost; a flow needs whole numbers


class Deal(NamedTuple):
    source: int  # the place among the block's wires of the one at the source
    gate_cuts: tuple[GateCut, ...]  # one for each rotation, or one for the whole


class Loan(NamedTuple):
    """The copy of a wire for one of its runs. All the remote gates that it controls cost one κ."""

    run: int
    source: int
    target: int


def loan_of(block: Block, nodes: tuple[int, ...], control: int) -> Loan:
    return Loan(block.runs[control], nodes[control], nodes[1 - control])


def on_its_own(block: Block, nodes: tuple[int, ...], costs: CutCosts) -> tuple[float, Deal]:
    """Return the cheapest deal for a block that shares nothing. Among equals the earlier node is the source."""
    assert block.form
    deals = []
    for source in sorted(range(2), key=nodes.__getitem__):
        offers = costs.alone(nodes[source], nodes[1 - source], block.form.angles, bool(block.reads))
        deals.append((sum(offer.cost for offer in offers), Deal(source, tuple(offer.gate_cut for offer in offers))))
    return min(deals, key=lambda priced: priced[0])


def cover(blocks: Blocks, nodes: Nodes, costs: CutCosts) -> dict[int, Deal]:
    """Return the deals of least cost in all.

    An RZZ is paid for by itself, or by a loan of either wire. Between two nodes that is a weighted vertex cover of a
    bipartite graph, and so a minimum cut.
    """
    deals = dict[int, Deal]()
    loans = dict[int, list[Loan]]()
    graph = nx.DiGraph()
    for number, own in nodes.items():
        if len(set(own)) == 1:
            continue
        block = blocks.all[number]
        cost, deals[number] = on_its_own(block, own, costs)
        if block.runs:
            loans[number] = [loan_of(block, own, control) for control in range(2)]
            forth, back = sorted(loans[number], key=lambda loan: loan.source)
            for loan, edge in ((forth, ("forth", forth)), (back, (back, "back"))):
                # Among equals a loan wins over the same gate by itself, and the gate's own control is the one lent.
                price = round(costs.remote(loan.source, loan.target).cost * _STEPS) - 2 + loans[number].index(loan)
                graph.add_edge(*edge, capacity=price)
            earlier = graph.get_edge_data(forth, back, {"capacity": 0})["capacity"]
            graph.add_edge(forth, back, capacity=earlier + round(cost * _STEPS))
    reached = nx.minimum_cut(graph, "forth", "back")[1][0] if loans else set()
    for number, pair in loans.items():
        taken = [control for control, loan in enumerate(pair) if (loan in reached) == (loan.source > loan.target)]
        if taken:
            deals[number] = Deal(taken[0], (GateCut("remote"),))
    return deals
