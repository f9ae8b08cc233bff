"""A node's own record of its shots, handed to the network some at a time."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Integers
from ...core.bits import Bits
from ...core.fields import write_fields
from ...proto import node_pb2

__all__ = ["Records"]

_Entry = tuple[Sequence[int], Sequence[int], Sequence[int], dict[str, Any]]  # batches, their sizes and times, columns


class Records:
    def __init__(self) -> None:
        self._alike: dict[tuple[Any, ...], list[_Entry]] = {}
        self._unsettled: list[_Entry] = []
        self.shots = 0
        """Those that have not been handed over."""

    def add(
        self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], columns: Mapping[str, object]
    ) -> None:
        shots = sum(sizes)
        checked: dict[str, Any] = {}
        shape: list[object] = []
        settled = True
        for name, value in columns.items():
            if type(value) is Bits:
                length = value.shots
                form = str(value.width)
                settled = settled and not value.handles
            else:
                value = np.array(value)
                value = np.full(shots, value) if value.ndim == 0 else value
                length = len(value) if value.ndim == 1 else -1
                form = value.dtype.kind
                if form not in "biuf":
                    raise TypeError(f'the column "{name}" must hold numbers, booleans or Bits')
            if length != shots:
                raise ValueError(f'the column "{name}" needs one value for each of the batch\'s {shots} shots')
            checked[name] = value
            shape += name, form
        entries = self._alike.setdefault(tuple(shape), []) if settled else self._unsettled
        entries.append((batches, sizes, times, checked))
        self.shots += shots

    def settle(self, read: Callable[[Sequence[tuple[int, Bits]]], Sequence[Integers]]) -> None:
        """Put values in the place of handles."""
        entries = self._unsettled
        self._unsettled = []
        places = [
            (batches[0], columns, name)
            for batches, _, _, columns in entries
            for name, value in columns.items()
            if isinstance(value, Bits) and value.handles
        ]
        settled = read([(batch, columns[name]) for batch, columns, name in places])
        for (_, columns, name), values in zip(places, settled, strict=True):
            columns[name] = Bits(values, columns[name].width)
        for entry in entries:
            self.add(*entry)

    def hand_over(self, reply: node_pb2.Reply) -> None:
        for entries in self._alike.values():
            *lists, columns = zip(*entries, strict=True)
            batches, shots, times = (itertools.chain.from_iterable(own) for own in lists)
            joined = {
                name: Bits(Bits.column([entry[name] for entry in columns]), first.width)
                if isinstance(first, Bits)
                else np.concatenate([entry[name] for entry in columns])
                for name, first in columns[0].items()
            }
            write_fields(joined, reply.records.add(batches=batches, shots=shots, times=times).columns)
        self._alike.clear()
        self.shots = 0
