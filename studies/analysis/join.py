"""Joins the nodes' records into whole shots, a chunk at a time. Nothing is repaired here, only counted."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Integers, Mask, spans
from ...core.errors import RunError
from ...sim.emulation import Record

__all__ = ["Joined", "Joiner"]

# A chunk is joined after this much has come in. Counts and not the clock decide, so stored runs are reproducible.
_CHUNK_SHOTS = 2**18
_CHUNK_BATCHES = 2**15
_CHUNK_RECORDS = 2**11
_BACKLOG = 2**21  # shots whose batches lack a record, before old ones are written off
_REMEMBERED_WRITE_OFFS = 2**16  # batches, whose records are ignored if they still arrive


class Joined(NamedTuple):
    """The records of all nodes for some batches, in order of number. A column is 0 where it was not recorded."""

    batches: Integers
    sizes: Integers
    times: dict[str, Integers]  # by node, for each batch; -1 without a record
    columns: dict[str, dict[str, NDArray[Any]]]  # by node and name, for each shot
    recorded: dict[str, dict[str, Mask]]  # by node and name, for each batch: whether it has that column
    missing: Mask  # for each batch: a node that should have recorded it did not

    def finished(self) -> Integers:
        """Return when the last node recorded each batch."""
        latest: Integers = np.max(list(self.times.values()), axis=0)
        return latest

    def sent(self) -> Integers:
        """Return when the first node recorded each batch."""
        times = np.array(list(self.times.values()))
        earliest: Integers = np.where(times < 0, self.finished(), times).min(0)
        return earliest

    def lost(self) -> Mask:
        """Say for each shot whether it must not be used."""
        lost = self.missing.repeat(self.sizes)
        for columns in self.columns.values():
            if "lost" in columns:
                lost |= columns["lost"] != 0
        return lost

    def by_columns(self) -> Iterator[tuple[Integers, dict[str, NDArray[Any]]]]:
        """Group the completed shots by the columns that they have.

        Yields each group's shots, and their columns as a protocol's own functions get them.
        """
        names = [(node, name) for node, columns in self.columns.items() for name in columns]
        # A batch without the column `lost` has lost nothing, so its zeros are values.
        present = np.array([self.recorded[node][name] | (name == "lost") for node, name in names], np.bool_)
        patterns, pattern_of_batch = np.unique(present.reshape(-1, len(self.batches)), axis=1, return_inverse=True)
        pattern_of_shot = np.where(self.lost(), -1, pattern_of_batch.repeat(self.sizes))
        for number, pattern in enumerate(patterns.T):
            if len(shots := np.flatnonzero(pattern_of_shot == number)):
                chosen = itertools.compress(names, pattern)
                yield shots, {f"{node}.{name}": self.columns[node][name][shots] for node, name in chosen}


class _Table(NamedTuple):
    """Some batches of one node's record, which need not all have the same columns."""

    batches: Integers
    sizes: Integers
    times: Integers
    columns: dict[str, NDArray[Any]]
    recorded: dict[str, Mask]  # by column, for each batch


def _keep_freed_memory() -> None:
    """Avoid page faults in each chunk. glibc keeps twice the size of the largest block under 32 MiB that was freed."""
    np.empty(31 * 2**20, np.uint8)


def _concatenated(tables: Sequence[_Table]) -> _Table:
    if len(tables) == 1:
        return tables[0]
    kinds = {name: values.dtype for table in tables for name, values in table.columns.items()}
    columns = {
        name: np.concatenate([t.columns[name] if name in t.columns else np.zeros(t.sizes.sum(), kind) for t in tables])
        for name, kind in kinds.items()
    }
    recorded = {
        name: np.concatenate([t.recorded[name] if name in t.columns else np.zeros(len(t.sizes), bool) for t in tables])
        for name in kinds
    }
    batches, sizes, times = (np.concatenate([table[field] for table in tables]) for field in range(3))
    return _Table(batches, sizes, times, columns, recorded)


def _shots(sizes: Integers, chosen: Integers) -> Integers | slice:
    """Return the shots of the chosen batches."""
    ends = sizes.cumsum()
    if np.all(np.diff(chosen) == 1):
        return slice(ends[chosen[0]] - sizes[chosen[0]], ends[chosen[-1]]) if len(chosen) else slice(0)
    return spans((ends - sizes)[chosen], sizes[chosen])


def _taken(table: _Table, chosen: Integers) -> _Table:
    shots = _shots(table.sizes, chosen)
    columns = {name: values[shots] for name, values in table.columns.items()}
    recorded = {name: present[chosen] for name, present in table.recorded.items()}
    return _Table(table.batches[chosen], table.sizes[chosen], table.times[chosen], columns, recorded)


def _aligned(
    table: _Table, places: Integers, chosen: Integers, sizes: Integers
) -> tuple[dict[str, NDArray[Any]], dict[str, Mask]]:
    """Return a node's columns for the chosen batches, and which of those batches have each."""
    _, among_chosen, among_recorded = np.intersect1d(chosen, places, assume_unique=True, return_indices=True)
    taken = _taken(table, among_recorded)
    if len(among_chosen) == len(chosen):
        return taken.columns, taken.recorded
    shots = _shots(sizes, among_chosen)
    columns = {name: np.zeros(sizes.sum(), values.dtype) for name, values in taken.columns.items()}
    recorded = {name: np.zeros(len(chosen), np.bool_) for name in columns}
    for name, values in taken.columns.items():
        columns[name][shots] = values
        recorded[name][among_chosen] = taken.recorded[name]
    return columns, recorded


class Joiner:
    """Holds each node's records until all nodes have recorded a batch, and passes the batches on as `Joined`."""

    def __init__(
        self,
        nodes: Sequence[str],
        expected: Callable[[str, Integers], Mask] | None,
        patience: int | None,
        on_joined: Callable[[Joined], None],
    ) -> None:
        """`expected` says which batches a node must record; without it, a node that records any must record all.

        `patience` is the virtual time after which a missing record will not come, if there is such a time.
        """
        _keep_freed_memory()
        self._expected = expected
        self._patience = patience
        self._on_joined = on_joined
        self._pending: dict[str, list[_Table]] = {node: [] for node in nodes}
        self._recorders: set[str] = set()
        self._written_off: Integers = np.empty(0, np.int64)
        self._shots = self._batches = self._records = 0

    def add(self, node: str, record: Record) -> None:
        """Hold a node's record until the next `join`."""
        if node not in self._pending:  # a repeater, whose losses its messages tell
            return
        everywhere = np.ones(len(record.batches), np.bool_)
        self._pending[node].append(_Table(*record, dict.fromkeys(record.columns, everywhere)))
        self._recorders.add(node)
        self._shots += int(record.sizes.sum())
        self._batches += len(record.batches)
        self._records += 1

    @property
    def chunk_ready(self) -> bool:
        return self._shots >= _CHUNK_SHOTS or self._batches >= _CHUNK_BATCHES or self._records >= _CHUNK_RECORDS

    def _record_times(
        self, records: dict[str, _Table], places: dict[str, Integers], batches: Integers, sizes: Integers
    ) -> dict[str, Integers]:
        """Return when each node recorded each batch, or -1. Raises `RunError` for repeated or conflicting records."""
        times = {node: np.full(len(batches), -1) for node in self._pending}
        for node, record in records.items():
            counts = np.bincount(places[node])
            if counts.max() > 1:
                raise RunError(
                    f"{node} recorded batch {batches[counts.argmax()]} twice; did it handle a repeated message again?"
                )
            if np.any(wrong_size := sizes[places[node]] != record.sizes):
                raise RunError(f"the nodes disagree on the number of shots in batch {record.batches[wrong_size][0]}")
            times[node][places[node]] = record.times
        return times

    def join(self, *, final: bool) -> None:
        """Pass on the batches that all nodes have recorded; if `final`, the others too."""
        self._shots = self._batches = self._records = 0
        records = {node: _concatenated(pending) for node, pending in self._pending.items() if pending}
        if not records:
            return
        batches, first = np.unique(np.concatenate([record.batches for record in records.values()]), return_index=True)
        sizes = np.concatenate([record.sizes for record in records.values()])[first]
        places = {node: np.searchsorted(batches, record.batches) for node, record in records.items()}
        times = self._record_times(records, places, batches, sizes)
        latest = np.max(list(times.values()), axis=0)
        backlog = final or sizes.sum() > _BACKLOG
        missing = np.zeros(len(batches), np.bool_)
        for node, of_node in times.items():
            wanted = self._expected(node, batches) if self._expected else node in self._recorders or not backlog
            missing |= (of_node < 0) & wanted
        due = ~missing | final
        if backlog and self._patience:
            due |= latest < latest.max() - self._patience
        late = np.isin(batches, self._written_off)
        self._written_off = np.append(self._written_off[-_REMEMBERED_WRITE_OFFS:], batches[due & missing & ~late])
        for node, record in records.items():
            waiting = np.flatnonzero(~(due | late)[places[node]])
            self._pending[node] = [_taken(record, waiting)] if len(waiting) else []
        chosen = np.flatnonzero(due & ~late)
        if len(chosen):
            aligned = {node: _aligned(record, places[node], chosen, sizes[chosen]) for node, record in records.items()}
            joined = Joined(
                batches=batches[chosen],
                sizes=sizes[chosen],
                times={node: of_node[chosen] for node, of_node in times.items()},
                columns={node: columns for node, (columns, _) in aligned.items()},
                recorded={node: recorded for node, (_, recorded) in aligned.items()},
                missing=missing[chosen],
            )
            self._on_joined(joined)
