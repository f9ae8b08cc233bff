"""Reads OpenQASM, and says on which line a program goes wrong."""

import bisect
import contextlib
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2

from ...core import limits
from ...core.errors import ScenarioError
from .conditions import Unsupported
from .flattening import from_qiskit
from .includes import COMMENT, written_out
from ..operations import Wiring, check_width

__all__ = ["from_qasm"]


def _parser(code: str, folder: Path) -> Callable[[str], QuantumCircuit]:
    version = re.search(r"OPENQASM\s+(\d)", code)
    if version[1] == "3" if version else re.search(r"stdgates\.inc|\bqubit\b", code):
        from qiskit import qasm3

        return qasm3.loads  # type: ignore[no-any-return]
    own = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", COMMENT.sub("", written_out(code, folder))))
    legacy = [instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if instruction.name not in own]
    return lambda text: qasm2.loads(
        text, include_path=[folder], custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _first_unsupported(code: str, parse: Callable[[str], QuantumCircuit]) -> int:
    """Return the line of the first statement that makes the program unsupported."""
    ends, depth = [0], 0
    for mark in re.finditer(r"[;{}]", code):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if not depth:
            ends.append(mark.end())

    def unsupported(end: int) -> bool:
        try:
            from_qiskit(parse(code[:end]))
        except Exception as error:
            return isinstance(error, Unsupported)
        return False

    start = ends[bisect.bisect_left(ends, True, 1, len(ends) - 1, key=unsupported) - 1]
    return code.count("\n", 0, len(code) - len(code[start:].lstrip())) + 1


def _unexpected_token(error: BaseException | None) -> Any:
    """Return what OpenQASM 3's parser stumbled over, which it hides among an error's causes."""
    while error:
        for argument in error.args:
            if token := getattr(argument, "offendingToken", None):
                return token
        error = error.__cause__
    return None


def from_qasm(text: str, name: str, folder: Path) -> Wiring:
    """Read OpenQASM 2 or 3. An error names the line."""
    code = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") + " ", text)
    declared = sum(map(int, re.findall(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*(\d{1,18})\s*\]", code)))
    bits = sum(map(int, re.findall(r"\b(?:creg\s+\w+|bit)\s*\[\s*(\d{1,18})\s*\]", code)))
    parse, complaints = _parser(code, folder), io.StringIO()
    with contextlib.redirect_stderr(complaints):  # OpenQASM 3's parser prints its own
        try:
            check_width(declared or 1)
            if bits > limits.CIRCUIT_GATES:
                raise ValueError(f"it declares {bits} classical bits, and the limit is {limits.CIRCUIT_GATES}")
            return from_qiskit(parse(code))
        except Unsupported as error:
            raise ScenarioError(f"{name}:{_first_unsupported(code, parse)}: {error}") from None
        except Exception as error:
            problem = getattr(error, "message", None) or str(error) or complaints.getvalue().strip()
            if token := _unexpected_token(error):
                problem = f'{token.line},0: unexpected "{token.text}"'
            place = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:?\s*", problem)
            where, problem = (f"{name}:{place[1]}", problem[place.end() :]) if place else (name, problem)
            raise ScenarioError(f"{where}: {problem or 'this is not valid OpenQASM'}") from None
