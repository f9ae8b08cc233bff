"""Takes comments, pragmas and annotations out of OpenQASM of either version. Every line stays where it was."""

import re
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Complexes
from .includes import COMMENT

__all__ = ["MATRIX_GATE", "STRING", "LocatedError", "Source", "line_at", "scanned"]

MATRIX_GATE = "__matrix"  # stands for Braket's unitary pragma. Its parameter is the number of the matrix
STRING = r'"[^"\n]*"'

_TOKEN = re.compile(
    rf"(?P<comment>{COMMENT.pattern})|{STRING}|(?P<directive>#[ \t]*pragma\b|\bpragma\b|@(?=[^\W\d]))", re.DOTALL
)
_BRAKET_UNITARY = re.compile(r"braket\s+unitary\s*\((?P<matrix>[^()]*)\)(?P<qubits>[^;/]*)")
_WITHOUT_EFFECT = re.compile(r"braket\s+(verbatim|result)\b")
_UNITARITY_TOLERANCE = 1e-6  # a file may round the entries
_QUOTED_CHARACTERS = 40


class LocatedError(Exception):
    """A problem at a line of a file."""

    def __init__(self, name: str, line: int, problem: str) -> None:
        super().__init__(f"{name}:{line}: {problem}")
        self.line = line


class Source(NamedTuple):
    """A file's statements, and what its pragmas gave."""

    name: str
    code: str
    matrices: list[Complexes]
    notes: list[str]  # warnings about the pragmas that are ignored


def line_at(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def _unitary(text: str) -> Complexes:
    """Read a matrix as Braket writes it, and return the unitary nearest to it."""
    rows = re.findall(r"\[([^\[\]]*)\]", "".join(text.split()).replace("im", "j"))
    sizes = [2**qubits for qubits in range(1, limits.MATRIX_QUBITS + 1)]
    if len(rows) not in sizes or any(row.count(",") != len(rows) - 1 for row in rows):
        raise ValueError(f"a unitary needs a square matrix for 1 to {limits.MATRIX_QUBITS} qubits")
    try:
        matrix = np.array([[complex(entry) for entry in row.split(",")] for row in rows])
    except ValueError:
        raise ValueError("the entries of a unitary are numbers such as 0.5 - 0.5im") from None
    if np.isfinite(matrix).all():
        left, singular_values, right = np.linalg.svd(matrix)
        if np.allclose(singular_values, 1, rtol=0, atol=_UNITARITY_TOLERANCE):
            return np.asarray(left @ right, np.complex128)
    raise ValueError("the matrix is not unitary")


def _pragma(command: str, source: Source, line: int) -> str:
    """Return the statement that stands for a pragma, which is none unless the pragma changes the state."""
    if unitary := _BRAKET_UNITARY.match(command):
        source.matrices.append(_unitary(unitary["matrix"]))
        return f"{MATRIX_GATE}({len(source.matrices) - 1}) {unitary['qubits']};"
    if re.match(r"braket\s+(noise|unitary)", command):
        raise ValueError("this pragma changes the state, and is not supported; a scenario's keys set the noise")
    if not _WITHOUT_EFFECT.match(command) and not source.notes:
        source.notes.append(f'{source.name}:{line}: pragmas such as "{command[:_QUOTED_CHARACTERS]}" are ignored')
    return ""


def scanned(text: str, name: str) -> Source:
    """Return a file's statements alone. Raises LocatedError for a pragma that cannot be carried out."""
    source = Source(name, "", [], [])
    pieces = []
    position = 0
    line = 1
    last = ";"  # the last character of code
    while token := _TOKEN.search(text, position):
        before = text[position : token.start()]
        last = before.rstrip()[-1:] or last
        line += before.count("\n")
        position = token.end()
        word = token[0]
        if token["comment"]:
            replacement = "\n" * word.count("\n") + " "
            line += word.count("\n")
        elif token["directive"] and (last in ";{}" or word.startswith("#")):
            end = text.find("\n", position)
            command = text[position : end if end >= 0 else None]
            position += len(command)
            try:
                replacement = "" if word == "@" else _pragma(command.strip(), source, line)
            except ValueError as error:
                raise LocatedError(name, line, str(error)) from None
        else:
            replacement = "@ " if word == "@" else word  # a modifier's, which the parser wants a space after
            last = word[-1]
        pieces += [before, replacement]
    return source._replace(code="".join([*pieces, text[position:]]))
