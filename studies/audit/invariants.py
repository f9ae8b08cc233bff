"""Checks a protocol's invariants in every shot, as the records come in."""

from collections.abc import Iterator

import numpy as np

from ...protocols.interface.node import Protocol
from ..analysis.join import Joined
from ..analysis.shot_functions import ShotFunction

__all__ = ["Invariants"]

_COLUMNS_SHOWN = 8  # of the first shot that breaks an invariant


class Invariants:
    """Counts the shots that break each of a protocol's invariants, and remembers the first."""

    def __init__(self, protocol: Protocol) -> None:
        self._functions = [ShotFunction("invariant", *named) for named in protocol.invariants.items()]
        self._first: dict[str, tuple[int, int, str]] = {}  # the batch, the shot in it, and what was recorded
        self._counts = dict.fromkeys(protocol.invariants, 0)

    def take(self, joined: Joined) -> None:
        """Check every invariant on the completed shots of some batches."""
        if not self._functions:
            return
        starts = joined.sizes.cumsum() - joined.sizes
        for shots, columns in joined.by_columns():
            for function in self._functions:
                holds = function.values(columns, len(shots))
                if holds is None or holds.all():
                    continue
                broken = np.flatnonzero(holds == 0)
                shot = shots[broken[0]]
                place = int(np.searchsorted(starts, shot, "right")) - 1
                shown = list(columns.items())[:_COLUMNS_SHOWN]
                values = ", ".join(f"{name} = {column[broken[0]]}" for name, column in shown)
                first = int(joined.batches[place]), int(shot - starts[place]), values
                self._first[function.name] = min(self._first.get(function.name, first), first)
                self._counts[function.name] += len(broken)

    def warnings(self) -> list[str]:
        """Say which invariants could not be checked in every shot."""
        return [warning for function in self._functions for warning in function.warnings()]

    def breaches(self) -> Iterator[str]:
        """Yield a sentence for each invariant that some shot broke."""
        for name, (batch, shot, values) in self._first.items():
            count = self._counts[name]
            shots = "shots" if count > 1 else "shot"
            where = f"shot {shot} of batch {batch}"
            yield f'the invariant "{name}" is broken in {count:,} {shots}, first in {where} ({values})'
