"""Reads OpenQASM 2 with Qiskit's parser, and prepares its dialects for the interpreter of version 3."""

import bisect
import re
from collections.abc import Callable
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

from ...core import limits
from ..operations import FlatCircuit, check_width
from .builder import Builder, Size
from .flattening import from_qiskit
from .includes import BUILT_IN, COMMENT, written_out
from .scanning import STRING, LocatedError, Source, line_at

__all__ = ["ParseError", "as_version_3", "read"]

_HUGE_INTEGER = re.compile(r"(?<![\w.])(?<!==)(?<!== )\d{19,}(?![\w.])")  # a long register may be compared with one
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_INCLUDED_NAME = re.compile(r'\binclude\s*"([^"]+)"')
_CALL = re.compile(r"(?:^|(?<=[;})]))\s*(\w+)")
_VERSION_3_KEYWORDS = (
    "angle|array|bit|bool|box|break|cal|case|complex|const|continue|ctrl|def|default|defcal|duration|end|extern|false|"
    "float|for|im|in|input|int|inv|let|negctrl|nop|output|pow|qubit|return|stretch|switch|true|uint|void|while"
)


class ParseError(LocatedError):
    """Qiskit's parser does not take the program, which may yet be in a dialect."""


def _parser(whole_code: str, folder: Path) -> Callable[[str], QuantumCircuit]:
    """Return Qiskit's parser, with those of its legacy gates that the program does not define."""
    defined_gates = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", whole_code))
    legacy = [instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if instruction.name not in defined_gates]
    return lambda text: qasm2.loads(
        text, include_path=[folder], custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _first_failing_line(code: str, parse: Callable[[str], QuantumCircuit]) -> int:
    """Return the line of the first statement with which a program that parses cannot be flattened."""
    ends = [0]
    depth = 0
    for mark in re.finditer(r"[;{}]", code):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if not depth:
            ends.append(mark.end())

    def fails(end: int) -> bool:
        try:
            if (circuit := parse(code[:end])).num_qubits:
                from_qiskit(circuit)
        except Exception:
            return True
        return False

    start = ends[bisect.bisect_left(ends, True, 1, len(ends) - 1, key=fails) - 1]
    return line_at(code, len(code) - len(code[start:].lstrip()))


def _check_numbers(source: Source) -> None:
    """Refuse the integers and registers that are too large for Qiskit's parser to refuse in good time."""
    if huge := _HUGE_INTEGER.search(source.code):
        raise LocatedError(source.name, line_at(source.code, huge.start()), f"the integer {huge[0][:20]}… is too large")
    totals = {"q": 0, "c": 0}
    for register in re.finditer(r"\b([qc])reg\s+\w+\s*\[\s*(\d+)\s*\]", source.code):
        totals[register[1]] += int(register[2])
        try:
            check_width(totals["q"] or 1)
            if totals["c"] > limits.CIRCUIT_GATES:
                raise ValueError(f"it declares {totals['c']} classical bits, and the limit is {limits.CIRCUIT_GATES}")
        except ValueError as error:
            raise LocatedError(source.name, line_at(source.code, register.start()), str(error)) from None


def _check_expanded_size(source: Source, whole_code: str) -> None:
    """Count what the program's own gates expand to, without expanding them."""
    sizes: dict[str, Size] = {}
    for name, body in _DEFINITION.findall(whole_code):
        calls = re.findall(r"(\w+)[^;]*(?:;|\Z)", body)
        sizes[name] = Size.total(Size.of_call(called, sizes.get(called)) for called in calls)
    outside_definitions = _DEFINITION.sub(lambda definition: "\n" * definition[0].count("\n") + ";", source.code)
    total = Size()
    for call in _CALL.finditer(outside_definitions) if sizes else ():
        if call[1] in sizes:
            total = Size.total([total, sizes[call[1]]])
            try:
                Builder().expect(total)
            except ValueError as error:
                raise LocatedError(source.name, line_at(outside_definitions, call.start(1)), str(error)) from None


def read(source: Source, folder: Path) -> FlatCircuit:
    """Read a program in plain OpenQASM 2. Raises LocatedError."""
    whole_code = COMMENT.sub("", written_out(source.code, folder))
    if any(name not in BUILT_IN for name in _INCLUDED_NAME.findall(whole_code)):
        # Qiskit's parser would follow a circle of includes until no file could be opened.
        raise ParseError(source.name, 0, "an included file is missing, or includes itself")
    _check_numbers(source)
    _check_expanded_size(source, whole_code)
    parse = _parser(whole_code, folder)
    try:
        circuit = parse(source.code)
    except Exception as error:
        problem = getattr(error, "message", None) or str(error) or "this is not valid OpenQASM"
        place = re.match(r"<input>:(\d+),\d+:\s*", problem)
        line, problem = (int(place[1]), problem[place.end() :]) if place else (1, problem)
        raise ParseError(source.name, line, problem) from None
    try:
        return from_qiskit(circuit)
    except Exception as error:  # Qiskit evaluates the parameters in a definition only now
        problem = getattr(error, "message", None) or str(error)
        raise LocatedError(source.name, _first_failing_line(source.code, parse), problem) from None


def _with_powers(statement: re.Match[str]) -> str:
    """Respell ^ in a statement, unless it is an assignment."""
    is_assignment = re.search(r"(?<![=!<>])=(?!=)", statement[0])
    return statement[0] if is_assignment else statement[0].replace("^", "**")


def as_version_3(source: Source) -> Source:
    """Respell what pytket and PennyLane write as version 2.

    There ^ is a power in a gate's parameters, and an exclusive or in an assignment. And a register may have a name that
    version 3 reserves.
    """
    code = re.sub(
        rf"{STRING}|\b({_VERSION_3_KEYWORDS})\b", lambda word: word[0] + ("_" if word[1] else ""), source.code
    )
    code = re.sub(r"\bZZ\s*\(\s*\)", "ZZ", code)
    return source._replace(code=re.sub(r"[^;{}]+", _with_powers, code) if "^" in code else code)
