"""A node's record of its shots, buffered and handed to the network in chunks."""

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


def _concatenated(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], Bits):
        return Bits(Bits.column(parts), parts[0].width)
    return np.concatenate(parts)


class Records:
    """Recorded columns that the network has not been given yet, grouped by their names and types."""

    def __init__(self) -> None:
        self._by_schema: dict[tuple[Any, ...], list[_Entry]] = {}
        self._unsettled: list[_Entry] = []
        self.shots = 0
        """The number of shots that have not been handed over."""

    def add(
        self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], columns: Mapping[str, object]
    ) -> None:
        """Check and keep columns with one value for each shot of these batches. A scalar stands for all shots."""
        shots = sum(sizes)
        checked: dict[str, Any] = {}
        schema: list[object] = []
        settled = True
        for name, value in columns.items():
            if type(value) is Bits:
                length = value.shots
                column_type = str(value.width)
                settled = settled and not value.handles
            else:
                value = np.array(value)
                value = np.full(shots, value) if value.ndim == 0 else value
                length = len(value) if value.ndim == 1 else -1
                column_type = value.dtype.kind
                if column_type not in "biuf":
                    raise TypeError(f'the column "{name}" must hold numbers, booleans or Bits')
            if length != shots:
                raise ValueError(f'the column "{name}" needs one value for each of the batch\'s {shots} shots')
            checked[name] = value
            schema += name, column_type
        entries = self._by_schema.setdefault(tuple(schema), []) if settled else self._unsettled
        entries.append((batches, sizes, times, checked))
        self.shots += shots

    def settle(self, read: Callable[[Sequence[tuple[int, Bits]]], Sequence[Integers]]) -> None:
        """Replace compiled mode's measurement handles by the values that `read` gives for them."""
        entries = self._unsettled
        self._unsettled = []
        unknown = [
            (batches[0], columns, name)
            for batches, _, _, columns in entries
            for name, value in columns.items()
            if isinstance(value, Bits) and value.handles
        ]
        settled = read([(batch, columns[name]) for batch, columns, name in unknown])
        for (_, columns, name), values in zip(unknown, settled, strict=True):
            columns[name] = Bits(values, columns[name].width)
        for entry in entries:
            self.add(*entry)

    def hand_over(self, reply: node_pb2.Reply) -> None:
        """Move every record that has no handles left into the reply."""
        for entries in self._by_schema.values():
            batches, sizes, times, columns = zip(*entries, strict=True)
            joined = {name: _concatenated([entry[name] for entry in columns]) for name in columns[0]}
            record = reply.records.add(
                batches=itertools.chain.from_iterable(batches),
                shots=itertools.chain.from_iterable(sizes),
                times=itertools.chain.from_iterable(times),
            )
            write_fields(joined, record.columns)
        self._by_schema.clear()
        self.shots = 0
