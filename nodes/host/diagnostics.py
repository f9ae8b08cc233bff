"""Catches the mistakes in a user's protocol that would otherwise pass in silence, or hang."""

import contextlib
import difflib
import functools
import io
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

from ...core.errors import QuasilinkError, RunError
from ...core.gates import GateTable
from ...protocols.interface.node import Batching, Message
from .scheduler import ScheduledSignal

__all__ = [
    "Qubit",
    "WatchedBatching",
    "WatchedSignal",
    "check_qubits",
    "check_table",
    "describe",
    "not_awaited",
    "refuse_debuggers",
    "watching_awaits",
]

_OURS = tuple(str(Path(__file__).parents[2] / folder) + os.sep for folder in ("core", "nodes", "protocols", "theory"))
_COMMON = {"h": (1, 0), "x": (1, 0), "y": (1, 0), "z": (1, 0), "s": (1, 0), "sdg": (1, 0), "cx": (2, 0), "cz": (2, 0)}
_COMMON |= dict.fromkeys(("rx", "ry", "rz"), (1, 1))  # by their qubits and parameters; for the others Qiskit is asked
_watch = threading.local()


def _is_theirs(file: str) -> bool:
    return not file.startswith((*_OURS, "<frozen")) and "site-packages" not in file


def describe(error: BaseException) -> str:
    """Say what failed, and on which line of the user's own code."""
    what = str(error) if isinstance(error, QuasilinkError) else f"{type(error).__name__}: {error}"
    if re.search(r"'coroutine' object|non-iterable coroutine|<coroutine object", what):
        what += "; is an `await` missing?"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if _is_theirs(frame.filename) and "contextlib" not in frame.filename]
    where = "".join(f"\n  {frame.filename}:{frame.lineno}: {frame.line or frame.name}" for frame in theirs[-5:])
    if not theirs and not isinstance(error, QuasilinkError):
        where = f" (in {Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return what + where


def _show(usual: Callable[..., None], message: Warning | str, *place: Any) -> None:
    """Python warns when a coroutine that was never awaited is freed, and says where it was made."""
    forgotten = getattr(_watch, "forgotten", None)
    if forgotten is None or "was never awaited" not in str(message):
        usual(message, *place)
        return
    origins = re.findall(r'File "(.+)", line (\d+), in .+(?:\n +(\S.*))?', str(message))
    forgotten += [f"{file}:{line}: {code}" for file, line, code in origins if _is_theirs(file)][-1:]


@contextlib.contextmanager
def watching_awaits() -> Iterator[None]:
    """Raise if the code that this thread runs meanwhile drops something that it should have awaited."""
    if getattr(warnings.showwarning, "func", None) is not _show:
        warnings.showwarning = functools.partial(_show, warnings.showwarning)
        warnings.filterwarnings("always", "(?s)coroutine .* was never awaited")
    forgotten = _watch.forgotten = list[str]()
    sys.set_coroutine_origin_tracking_depth(3)
    try:
        yield
    finally:
        sys.set_coroutine_origin_tracking_depth(0)
        _watch.forgotten = None
    if forgotten:
        raise RunError(f"this call does nothing without `await` before it\n  {forgotten[0]}")


class Qubit(str):
    """A qubit's name that knows its batch, since the qubits of different batches have the same names."""

    batch: int

    @classmethod
    def all_of(cls, names: Sequence[str], batch: int) -> tuple[Self, ...]:
        qubits = tuple(map(cls, names))
        for qubit in qubits:
            qubit.batch = batch
        return qubits


@functools.lru_cache(maxsize=4096)
def check_table(table: GateTable) -> None:
    """Refuse a gate at once, where the broker would do so some lines later."""
    for name, qubits, params in (gate for option in table.options for gate in option):
        if name in ("barrier", "prepare") or _COMMON.get(name) == (len(qubits), len(params)):
            continue
        from ...theory.unitaries import STANDARD  # slow to import

        if name not in STANDARD:
            close = difflib.get_close_matches(str(name).lower().replace("cnot", "cx"), STANDARD, 1)
            hint = f'; did you mean "{close[0]}"?' if close else ""
            raise RunError(f'"{name}" is not one of Qiskit\'s standard gates{hint}')
        wanted = STANDARD[name].num_qubits, len(STANDARD[name].params)
        if (len(qubits), len(params)) != wanted:
            raise RunError(
                f"{name} takes {wanted[0]} qubits and {wanted[1]} parameters, not {len(qubits)} and {len(params)}"
            )


def check_qubits(qubits: Sequence[str], batch: int) -> None:
    for qubit in qubits:
        if isinstance(qubit, Qubit) and qubit.batch != batch:
            raise RunError(
                f"{qubit} is a qubit of batch {qubit.batch}, and this is batch {batch}; "
                "`store` and `retrieve` hand qubits on to another batch"
            )


def not_awaited(*_: object, **__: object) -> NoReturn:
    raise RunError("a measurement gives its bits only with `await` before it")


class WatchedSignal(ScheduledSignal):
    """Notes whether anything has waited for it. A `Batch` keeps each message in a signal."""

    heeded = False

    def wait(self, timeout: int | str | None = None) -> Any:
        self.heeded = True
        return super().wait(timeout)

    @property
    def unread(self) -> Message | None:
        return self._value if isinstance(self._value, Message) and not self.heeded else None


class WatchedBatching(Batching):
    """Notes which of its fields have been read."""

    @functools.cached_property
    def unread(self) -> set[str]:
        return set(Batching._fields)

    def __getattribute__(self, name: str) -> Any:
        if name in Batching._fields:
            self.unread.discard(name)
        return super().__getattribute__(name)

    def __iter__(self) -> Iterator[Any]:
        self.unread.clear()
        return super().__iter__()

    def __getitem__(self, place: Any) -> Any:
        self.unread.clear()
        return super().__getitem__(place)


def _no_terminal(*_: object, **__: object) -> NoReturn:
    raise RunError(
        "a node that the run started has no terminal for breakpoint() or input(). Use print() or node.note(); or serve "
        "the node in a terminal of its own with `quasilink node --protocol FILE --token-file token`, and give the "
        "scenario its nodes.NAME.address and token_file, and `patience: 1 h`"
    )


class _NoInput(io.StringIO):
    read = readline = _no_terminal


def refuse_debuggers() -> None:
    """For a child process, whose stdin is its parent's pipe."""
    sys.breakpointhook = _no_terminal
    sys.stdin = _NoInput()
