"""What the broker writes down in compiled mode: the operations that the nodes asked for, shot by shot."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..protocols.gates import Gates

__all__ = ["Kraus", "Operation", "Recording"]

Kraus = tuple[tuple[tuple[complex, ...], ...], ...]


class Operation(NamedTuple):
    """One step of the joint circuit. Its column holds an integer per shot, whose meaning depends on `kind`.

    - `gates`: the index into `options`, or -1 for a shot that skips the step. The gates' qubit numbers are positions
      in `qubits`. With a `bit`, they run only if that earlier measurement gave 1.
    - `measure`: 0, or -1 to skip. Measures its one qubit into `bit`; a skipped shot's bit reads 0.
    - `reset`: 0, or -1 to skip.
    - `noise`: 0, or -1 to skip. Applies `kraus`, whose lowest qubit is the first of `qubits`.
    - `wait`: picoseconds for which its one qubit idles. `t1` and `t2` are in picoseconds too, and hold on Aer only.
    """

    kind: Literal["gates", "measure", "reset", "noise", "wait"]
    qubits: tuple[str, ...]
    options: tuple[Gates, ...] = ()
    bit: str | None = None
    kraus: Kraus = ()
    t1: float = float("inf")
    t2: float = float("inf")


@dataclass(frozen=True)
class Recording:
    """Shots that share a list of operations, with a column for each. Every qubit starts in |0⟩."""

    operations: tuple[Operation, ...]
    columns: tuple[NDArray[np.int64], ...]
    shots: int
