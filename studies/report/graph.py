"""A run's network, with its routes."""

import itertools
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ...core.arrays import Reals
from .page import COLOURS, panels, shortened

__all__ = ["network_figure"]

_LABELLED = 40  # edges; of more, only those that carried qubits
_IN_A_ROW = 6  # nodes of a chain
_CHAIN_DEGREE = 2  # the most neighbours that a node of a chain has


def _places(graph: Any, first: str) -> dict[str, Reals]:
    """Return places about one apart. A chain winds in rows, and any other graph is drawn by its distances."""
    if nx.is_tree(graph) and max(degree for _, degree in graph.degree) <= _CHAIN_DEGREE:
        end = min((node for node, degree in graph.degree if degree == 1), key=lambda node: node != first)
        rows = (divmod(number, _IN_A_ROW) for number in itertools.count())
        return {
            node: np.array([_IN_A_ROW - 1 - column if row % 2 else column, -0.6 * row])
            for node, (row, column) in zip(nx.dfs_preorder_nodes(graph, end), rows, strict=False)
        }
    points = np.array(list(nx.kamada_kawai_layout(graph).values()))
    points = points @ np.linalg.svd(points - points.mean(0))[2].T  # lying along its length
    place = dict(zip(graph, points * (-1 if points[list(graph).index(first), 0] > 0 else 1), strict=True))
    unit = np.median([np.linalg.norm(place[a] - place[b]) for a, b in graph.edges])
    return {node: point / unit for node, point in place.items()}


def _label(edge: Mapping[str, Any]) -> str:
    parts = [] if edge["fidelity"] is None else [f"F = {edge['fidelity']:.3f}"]
    if edge["pairs"] and edge["pairs_per_second"]:
        rate = float(f"{edge['pairs_per_second']:.3g}")
        parts.append(f"{EngFormatter(sep='')(rate) if rate >= 1 else rate} pairs/s")
    if edge["load"] is not None and edge["pairs"]:
        parts.append(f"load {edge['load']:.0%}")
    return "\n".join(parts)


def network_figure(summary: Mapping[str, Any]) -> tuple[Figure, str]:
    """Return a figure of a run's network and routes, and its caption."""
    edges = summary["edges"]
    routes = summary["routes"]
    graph = nx.Graph(tuple(edge["between"]) for edge in edges)
    place = _places(graph, routes[0][0] if routes and routes[0][0] in graph else next(iter(graph)))
    width, height = np.ptp(list(place.values()), axis=0) + np.array([0.8, 0.7])
    scale = min(1.6, 11 / width)
    figure, (axes,) = panels(1, 1, scale * width, scale * height)
    for edge in edges:
        points = np.array([place[node] for node in edge["between"]])
        axes.plot(*points.T, color="#999999", linewidth=1, linestyle=":" if edge["fidelity"] is None else "-", zorder=1)
        if edge["pairs"] or len(edges) <= _LABELLED:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.9}
            axes.text(*points.mean(0), _label(edge), ha="center", va="center", fontsize=7, bbox=box)
    for number, route in enumerate(routes):
        points = np.array([place[node] for node in route if node in place]) + 0.03 * (number - (len(routes) - 1) / 2)
        axes.plot(*points.T, color=COLOURS[number % len(COLOURS)], linewidth=3, zorder=2)
    for node, point in place.items():
        colour = "#222222" if node in summary["processes"] else "#888888"
        box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": colour}
        axes.text(*point, shortened(node, 14), ha="center", va="center", fontsize=8, color=colour, bbox=box, zorder=4)
    low = np.min(list(place.values()), axis=0)
    high = np.max(list(place.values()), axis=0)
    axes.set(xlim=(low[0] - 0.4, high[0] + 0.4), ylim=(low[1] - 0.35, high[1] + 0.35))
    axes.set_axis_off()
    caption = (
        "The network, with each route in colour. An edge has the F of its pairs as they are made, their rate over the "
        "whole run, and the share of the time that its source's modes were busy. A dotted edge has only a link."
    )
    return figure, caption
