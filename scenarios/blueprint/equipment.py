"""The memories, links and interconnects of some nodes, with every key that the scenario gives for each."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...core.randomness import derive
from ...theory.noise import Kraus, compose
from ..model.interconnect import Interconnect, NoiseStep
from ..model.link import Direction
from ..model.scenario import NodeSettings, Pair, Scenario
from ..model.values import suggestion
from ..readers.document import KeyPath, key_form

__all__ = ["Equipment"]


class Equipment:
    def __init__(
        self,
        scenario: Scenario,
        nodes: list[str],
        role: Callable[[str], str | None],
        spare: Sequence[str] = (),
        hardware_seed: int | None = None,
    ) -> None:
        """`role` gives the entry of the scenario's `nodes` that stands for a node. `spare` nodes are only named.

        `hardware_seed` draws `noise: random`, for runs of different seeds that share their interconnects.
        """
        self.scenario, self.nodes, self._spare = scenario, nodes, spare
        self._hardware_seed = (scenario.seed or 0) if hardware_seed is None else hardware_seed
        self._node_settings = {node: self.settings_as(node, role(node)) for node in nodes}
        self._pairs = {
            frozenset(self.node(name, ("pairs", number, "between")) for name in pair.between): (number, pair)
            for number, pair in enumerate(scenario.pairs)
        }
        if len(self._pairs) < len(scenario.pairs):
            raise scenario.error(("pairs",), "two entries are for the same nodes")

    def node(self, name: str, path: KeyPath) -> str:
        """Return the node that a name in the scenario means."""
        for node in [*self.nodes, *self._spare]:
            if key_form(node) == key_form(name):
                return node
        raise self.scenario.error(path, f'there is no node "{name}"; {suggestion(name, self.nodes)}')

    def node_settings(self, node: str) -> NodeSettings:
        return self._node_settings[node]

    def settings_as(self, node: str, role: str | None) -> NodeSettings:
        """Return the settings of a node's role, with the keys that are given under its own name."""
        given = {key_form(name): settings for name, settings in self.scenario.nodes.items()}
        settings = given.get(role or "", NodeSettings()).merged(given.get(key_form(node)))
        if problem := settings.memory_problem():
            raise self.scenario.error(("nodes", node), f"with the keys of nodes.{role}, t2: {problem}")
        return settings

    def _pair(self, a: str, b: str) -> Pair | None:
        return self._pairs.get(frozenset((a, b)), (0, None))[1]

    def link(self, source: str, target: str) -> Direction:
        pair = self._pair(source, target)
        link = self.scenario.link.merged(pair.link if pair else None)
        if self.nodes.index(source) < self.nodes.index(target):
            return link
        everywhere = self.scenario.link.reverse if link.reverse else None  # unless the pair takes it away
        return link.merged(everywhere).merged(link.reverse)  # type: ignore[arg-type]

    def interconnect(self, source: str, target: str) -> Interconnect:
        pair = self._pair(source, target)
        return self.scenario.interconnect.merged(pair.interconnect if pair else None)

    def interconnect_key(self, source: str, target: str, key: str) -> KeyPath:
        """Return where in the scenario a key of this interconnect stands."""
        number, pair = self._pairs.get(frozenset((source, target)), (0, None))
        own = pair and pair.interconnect and key in pair.interconnect.model_fields_set
        return ("pairs", number, "interconnect", key) if own else ("interconnect", key)

    def noise(self, source: str, target: str, *, drifted: bool = False) -> list[Kraus]:
        """Return an interconnect's channels, with neighbours of one width multiplied out."""
        spec, key = self.interconnect(source, target), "drift" if drifted else "noise"
        steps: Sequence[NoiseStep] = (spec.drift.to if spec.drift else []) if drifted else spec.noise
        channels = []
        for number, step in enumerate(steps):
            try:
                channels.append(
                    step.operators(np.random.default_rng(derive(self._hardware_seed, key, source, target, number)))
                )
            except ValueError as error:
                path = (*self.interconnect_key(source, target, key), *(("to",) if drifted else ()), number)
                raise self.scenario.error(path, str(error)) from None
        return [compose(alike) for _, alike in itertools.groupby(channels, lambda kraus: kraus.shape[1])]
