"""A protocol's estimates and invariants, applied to the shots that have the columns which they read."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...core.arrays import Reals
from ...core.errors import RunError

__all__ = ["ShotFunction"]


class _MissingColumn(KeyError):
    """A function read a column that these shots lack."""


class _Columns(dict[str, Any]):
    """Columns by name. Reading a missing one raises `_MissingColumn`, so that it differs from other errors."""

    def __missing__(self, name: str) -> Any:
        raise _MissingColumn(name)


class ShotFunction:
    """One of a protocol's functions from columns to a value per shot."""

    def __init__(self, kind: str, name: str, function: Callable[..., Any]) -> None:
        """`kind` is what messages call it: "estimate" or "invariant"."""
        self.name = name
        self._title = f'the {kind} "{name}"'
        self._function = function
        self._evaluated = 0
        self._left_out = 0
        self._missing: _MissingColumn | None = None
        self._columns_seen: dict[str, None] = {}

    def values(self, columns: Mapping[str, Any], shots: int) -> Reals | None:
        """Return the function's value for each shot, or None if it reads a column that the shots lack."""
        self._columns_seen.update(dict.fromkeys(columns))
        try:
            values = np.broadcast_to(np.asarray(self._function(_Columns(columns)), np.float64), (shots,))
        except _MissingColumn as missing:
            self._missing = missing
            self._left_out += shots
            return None
        except Exception as error:
            raise self._failure(repr(error)) from error
        self._evaluated += shots
        return values

    def warnings(self) -> Iterator[str]:
        """Yield a warning if the function left shots out. Raises `RunError` if it left out all of them."""
        if self._missing is None:
            return
        (column,) = self._missing.args
        if not self._evaluated:
            together = " together with the others that it reads" if column in self._columns_seen else ""
            raise self._failure(f"no shot has the column {column!r}{together}")
        yield (
            f"{self._title} leaves out {self._left_out:,} of {self._left_out + self._evaluated:,} shots, "
            f'since their batches did not record "{column}"'
        )

    def _failure(self, reason: str) -> RunError:
        code = getattr(self._function, "__code__", None)
        line = f"{code.co_filename}:{code.co_firstlineno}: " if code else ""
        return RunError(f"{line}{self._title} failed: {reason}; the columns are {', '.join(self._columns_seen)}")
