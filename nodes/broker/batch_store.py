"""Where the broker keeps batches. Those that one program touched stay together, so the next needs no copying."""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers, spans
from .errors import malformed
from .joint_state import JointState
from .wait_log import Origin

__all__ = ["BatchStore", "Held", "StoredBatches"]


class Held(NamedTuple):
    """Who holds a qubit, and for each shot since when, and when it was last acted on."""

    owner: str
    since: Integers
    touched: Integers
    origin: Origin | None = None  # if an interconnect brought or made it, and a logbook is kept


class StoredBatches:
    """Batches with the same qubits in the same hands, their shots one after another."""

    def __init__(self, batches: list[int], sizes: list[int], held: dict[str, Held], joint: JointState) -> None:
        self.batches = batches
        self.sizes = sizes
        self.held = held
        self.joint = joint

    @functools.cached_property
    def starts(self) -> list[int]:
        return list(itertools.accumulate(self.sizes, initial=0))

    def layout(self) -> Hashable:
        return tuple(sorted((qubit, held.owner, held.origin) for qubit, held in self.held.items())), self.joint.layout()

    def take(self, places: list[int]) -> "StoredBatches":
        first = places[0]
        count = len(places)
        if places == list(range(first, first + count)):
            if count == len(self.batches):
                return self
            shots: Integers | slice = slice(self.starts[first], self.starts[first + count])
        else:
            shots = spans(np.array(self.starts)[places], np.array(self.sizes)[places])
        sizes = [self.sizes[place] for place in places]
        held = {
            qubit: Held(owner, since[shots], touched[shots], origin)
            for qubit, (owner, since, touched, origin) in self.held.items()
        }
        return StoredBatches([self.batches[place] for place in places], sizes, held, self.joint.take(shots, sum(sizes)))

    @staticmethod
    def concatenate(parts: Sequence["StoredBatches"]) -> "StoredBatches":
        if len(parts) == 1:
            return parts[0]
        held = {
            qubit: Held(
                first.owner,
                np.concatenate([part.held[qubit].since for part in parts]),
                np.concatenate([part.held[qubit].touched for part in parts]),
                first.origin,
            )
            for qubit, first in parts[0].held.items()
        }
        joint = type(parts[0].joint).concatenate([part.joint for part in parts])
        batches = [batch for part in parts for batch in part.batches]
        return StoredBatches(batches, [size for part in parts for size in part.sizes], held, joint)


class BatchStore:
    def __init__(self, empty: Callable[[int], JointState]) -> None:
        self._empty = empty
        self.homes: dict[int, tuple[StoredBatches, int]] = {}

    def gather(
        self, batches: list[int], sizes: list[int]
    ) -> Iterator[tuple[StoredBatches, list[int] | None, Integers | None]]:
        """Take batches out, in as few cohorts as their layouts allow.

        With each come the places of its batches and of its shots among those asked for; None if it is all of them.
        """
        sources: dict[StoredBatches | None, tuple[list[int], list[int]]] = {}
        for asked, batch in enumerate(batches):
            source, place = self.homes.pop(batch, (None, 0))
            if source is not None and source.sizes[place] != sizes[asked]:
                raise malformed(f"batch {batch} has {source.sizes[place]} shots, not {sizes[asked]}")
            if source not in sources:
                sources[source] = [], []
            sources[source][0].append(place)
            sources[source][1].append(asked)
        alike: dict[Hashable, tuple[list[StoredBatches], list[int]]] = {}
        for source, (places, askeds) in sources.items():
            if source is None:
                new_sizes = [sizes[asked] for asked in askeds]
                part = StoredBatches([batches[asked] for asked in askeds], new_sizes, {}, self._empty(sum(new_sizes)))
            else:
                part = source.take(places)
            if len(sources) == 1:
                yield part, None, None
                return
            parts, order = alike.setdefault(part.layout(), ([], []))
            parts.append(part)
            order += askeds
        lengths = np.array(sizes)
        for parts, order in alike.values():
            if order == list(range(len(batches))):
                yield StoredBatches.concatenate(parts), None, None
            else:
                yield (
                    StoredBatches.concatenate(parts),
                    order,
                    spans((lengths.cumsum() - lengths)[order], lengths[order]),
                )

    def put(self, cohort: StoredBatches) -> None:
        self.homes.update(zip(cohort.batches, zip(itertools.repeat(cohort), itertools.count()), strict=False))
