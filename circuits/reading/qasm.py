"""Reads OpenQASM, and says on which line a program goes wrong."""

import bisect
import re
from collections.abc import Callable
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

from ...core import limits
from ...core.errors import ScenarioError
from ...core.text import find_file, read_text
from ..operations import FlatCircuit, check_width
from .conditions import Unsupported
from .flattening import from_qiskit
from .includes import BUILT_IN, COMMENT, written_out

__all__ = ["from_qasm"]


_HUGE_INTEGER = re.compile(r"(?<![\w.])(?<!==)(?<!== )\d{19,}(?![\w.])")  # a long register may be compared with one
_NEEDS_VERSION_3 = re.compile(r"hqslib1|\bgphase\b")  # what pytket and PennyLane write as version 2


def _parser(code: str, folder: Path) -> Callable[[str], QuantumCircuit]:
    """Return Qiskit's OpenQASM 2 parser, with those of its legacy gates that the program does not define."""
    defined_gates = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", COMMENT.sub("", written_out(code, folder))))
    legacy = [instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if instruction.name not in defined_gates]
    return lambda text: qasm2.loads(
        text, include_path=[folder], custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _first_unsupported(code: str, parse: Callable[[str], QuantumCircuit]) -> int:
    """Return the line of the first statement that makes the program unsupported."""
    ends = [0]
    depth = 0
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
    return _line(code, len(code) - len(code[start:].lstrip()))


def _without_comments(text: str, name: str) -> str:
    """Return a program without its comments, and with its lines where they were."""
    code = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") + " ", text)
    if huge := _HUGE_INTEGER.search(code):
        raise ScenarioError(f"{name}:{_line(code, huge.start())}: the integer {huge[0][:20]}… is too large")
    return code


def _line(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def _check_registers(code: str, name: str) -> None:
    totals = {"q": 0, "c": 0}
    for register in re.finditer(r"\b([qc])reg\s+\w+\s*\[\s*(\d+)\s*\]", code):
        totals[register[1]] += int(register[2])
        try:
            check_width(totals["q"] or 1)
            if totals["c"] > limits.CIRCUIT_GATES:
                raise ValueError(f"it declares {totals['c']} classical bits, and the limit is {limits.CIRCUIT_GATES}")
        except ValueError as error:
            raise ScenarioError(f"{name}:{_line(code, register.start())}: {error}") from None


def _version_2(code: str, name: str, folder: Path) -> FlatCircuit:
    _check_registers(code, name)
    parse = _parser(code, folder)
    try:
        return from_qiskit(parse(code))
    except Unsupported as error:
        raise ScenarioError(f"{name}:{_first_unsupported(code, parse)}: {error}") from None
    except Exception as error:
        problem = getattr(error, "message", None) or str(error)
        place = re.match(r"<input>:(\d+),\d+:\s*", problem)
        where, problem = (f"{name}:{place[1]}", problem[place.end() :]) if place else (name, problem)
        raise ScenarioError(f"{where}: {problem or 'this is not valid OpenQASM'}") from None


def _version_3(code: str, name: str, folder: Path, *, as_2: bool) -> FlatCircuit:
    """Read with the OpenQASM 3 interpreter. `as_2` is for version 2 programs that Qiskit's parser cannot read."""
    from .interpreter import interpret  # its parser is slow to import
    from .syntax import LocatedError, Program

    seen: set[Path] = set()

    def program(code: str, name: str) -> Program:
        code = re.sub(r"OPENQASM[ \t]+[\d.]+[ \t]*;", "", code, count=1)
        return Program(re.sub(r"\bZZ\s*\(\s*\)", "ZZ", code) if as_2 else code, name)

    def include(filename: str) -> Program | None:
        if filename in BUILT_IN:
            return None
        if (path := find_file(filename, folder)) in seen:
            raise ValueError(f'"{filename}" is included twice')
        seen.add(path)
        return program(_without_comments(read_text(path), str(path)), str(path))

    try:
        return interpret(program(code, name), include, real_division=as_2)
    except LocatedError as error:
        raise ScenarioError(str(error)) from None


def _is_version_3(code: str) -> bool:
    """Tell the version from the header or, without one, from the keywords."""
    if version := re.search(r"OPENQASM\s+(\d)", code):
        return version[1] == "3"
    return bool(re.search(r"stdgates\.inc|\bqubit\b", code)) or not re.search("qreg|include", code)


def from_qasm(text: str, name: str, folder: Path) -> FlatCircuit:
    """Read OpenQASM 2 or 3, with includes from `folder`. A ScenarioError gives the file's `name` and the line."""
    code = _without_comments(text, name)
    if _is_version_3(code):
        return _version_3(code, name, folder, as_2=False)
    if _NEEDS_VERSION_3.search(code) and not re.search(r"\b(gate|opaque)\s+gphase\b", code):
        # Within the brackets of a gate's parameters, version 2 means a power by ^.
        powers = re.sub(r"(?<!if)\([^;]*\)", lambda params: params[0].replace("^", "**"), code)
        return _version_3(powers, name, folder, as_2=True)
    return _version_2(code, name, folder)
