"""The route of least κ² × time. That is no sum over edges, so Dijkstra's algorithm fails, and paths are listed."""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...protocols.task import Purify
from ..hardware.channel_model import eigenvalues, fresh_segment
from ..hardware.hardware import Hardware
from .pair_generation import PairGeneration, Route

__all__ = ["RouteEstimate", "Router"]

_SAMPLES = 400
_MOST_PATHS = 3000  # begun in one search, and a tenth as many worked out
_BETTER = 1 - 1e-9


class RouteEstimate(NamedTuple):
    """What a course is expected to give, at the links' least latencies."""

    channel: Reals  # the eigenvalues of one qubit's
    pairing: float  # picoseconds until the source can use its halves
    time: float  # that a batch of shots that are kept takes, with a full window


def _kappa(fidelity: float) -> float:
    return min(2 / max(fidelity, 0.25) - 1, 3)


class Router:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._scenario = hardware.scenario
        settings = self._scenario.protocol
        self._purify: Purify | None = "whole" if settings.name == "purification" else settings.purify
        self.course, self.estimate = functools.cache(self._course), functools.cache(self._estimate)
        self.gave_up = False
        """Whether a search ended before it had ruled out every other path."""

    def over(self, route: tuple[str, ...]) -> Route:
        paired = len(route) > 2 or self._hardware.interconnect(*route).kind == "teleport"
        return Route(route, paired, self._purify)

    def _estimate(self, course: Route) -> RouteEstimate:
        hardware = self._hardware
        settings = self._scenario.protocol
        (source, *_, target) = course.route
        heralded = any(hardware.interconnect(*ends).generation for ends in course.segments)
        supply = PairGeneration(hardware, course, settings.batch, 1, _SAMPLES if heralded else 1)

        def lag(first: str, second: str) -> int:
            return hardware.path(first, second).least

        moments = supply.moments(supply.lead(lag), lag)
        finished = np.maximum(moments.usable, moments.sent + supply.sending() + lag(source, target))
        segments, kept, purified = supply.supplied(moments, finished)
        by_row = eigenvalues(hardware, segments, 1) if purified is None else purified
        channel = np.average(by_row, 0, kept.ravel() + 1e-300)
        paces = [
            (finished.mean() + lag(target, source)) / settings.window,
            *(own.work.mean() for own in supply.attempts),
        ]
        time = max(*paces, settings.period, 1) / max(kept.mean(), 1e-200)
        return RouteEstimate(channel, float(moments.sent.mean()) * course.paired, float(time))

    def cost(self, route: tuple[str, ...]) -> float:
        estimate = self.estimate(self.over(route))
        return _kappa(float(estimate.channel.mean())) ** 2 * estimate.time

    def _course(self, source: str, target: str) -> Route | None:
        """None if no interconnects lead there. Raises `ScenarioError` if no links do either."""
        hardware = self._hardware
        hardware.path(source, target)
        if given := self._given(source, target):
            return self.over(given)
        if not self._scenario.network:
            return None if hardware.interconnect(source, target).kind == "none" else self.over((source, target))
        best = self._cheapest(source, target)
        return self.over(best) if best else None

    def _given(self, source: str, target: str) -> tuple[str, ...] | None:
        hardware = self._hardware
        scenario = self._scenario
        route = tuple(hardware.node(name, ("route", number)) for number, name in enumerate(scenario.route or ()))
        if not route or {route[0], route[-1]} != {source, target}:
            return None
        for number, ends in enumerate(itertools.pairwise(route), 1):
            if not hardware.joined(*ends) or hardware.interconnect(*ends).kind == "none":
                raise scenario.error(("route", number), f"no interconnect joins {ends[0]} and {ends[1]}")
        return route if route[0] == source else route[::-1]

    @functools.cached_property
    def _graph(self) -> Any:
        """The edges with an interconnect: each with the least `noise`, as −log λ, and the least `time` of a batch."""
        import networkx as nx

        graph = nx.DiGraph()
        hardware = self._hardware
        settings = self._scenario.protocol
        graph.add_nodes_from(hardware.graph)
        for ends in hardware.graph.edges:
            if (spec := hardware.interconnect(*ends)).kind != "none":
                supply = PairGeneration(hardware, Route(ends), settings.batch, 1, _SAMPLES if spec.generation else 1)
                (made,), fresh = supply.attempts, eigenvalues(hardware, [fresh_segment(hardware, ends)], 1)
                kept = 1 if self._purify or spec.tuning else float(np.abs(fresh[0, 1:]).max())
                time = max((made.last.mean() + spec.delay) / settings.window, made.work.mean())
                graph.add_edge(
                    *ends, noise=-math.log(min(max(kept, 1e-9), 1)), time=0.9 * time
                )  # less the sample's luck
        return graph

    def _guesses(self, source: str, target: str) -> Iterator[tuple[str, ...]]:
        import networkx as nx

        for weight in (None, "noise", "time"):
            yield tuple(nx.shortest_path(self._graph, source, target, weight))

    def _cheapest(self, source: str, target: str) -> tuple[str, ...] | None:
        """Extend paths in the order of the least that they could cost, until none could beat the best."""
        import networkx as nx

        graph = self._graph
        settings = self._scenario.protocol
        onward: Mapping[str, float] = nx.shortest_path_length(graph, target=target, weight="noise")
        if source not in onward:
            return None
        best = min(self._guesses(source, target), key=self.cost)
        evaluated = 0
        talking = sum(self._hardware.path(*ends).least for ends in ((source, target), (target, source)))
        paths: list[tuple[float, tuple[str, ...], float, float]] = [
            (0.0, (source,), 0.0, max(talking / settings.window, settings.period, 1))
        ]
        for _ in range(_MOST_PATHS):
            if not paths or paths[0][0] >= _BETTER * self.cost(best):
                return best
            _, path, noise, time = heapq.heappop(paths)
            if path[-1] == target:
                best = min(best, path, key=self.cost)
                evaluated = evaluated + 1
            if evaluated > _MOST_PATHS // 10:
                break
            for node, edge in graph[path[-1]].items() if path[-1] != target else ():
                if node not in path and node in onward:
                    total = noise + edge["noise"]
                    slowest = max(time, edge["time"])
                    least = _kappa((1 + 3 * math.exp(-total - onward[node])) / 4) ** 2 * slowest
                    heapq.heappush(paths, (least, (*path, node), total, slowest))
        self.gave_up = True
        return best
