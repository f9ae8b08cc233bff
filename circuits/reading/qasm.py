"""Reads OpenQASM of either version, and says on which line a program goes wrong."""

import re
from pathlib import Path

from ...core.errors import ScenarioError
from ...core.text import find_file, read_text
from ..operations import FlatCircuit
from . import qasm2
from .includes import BUILT_IN
from .scanning import LocatedError, Source, line_at, scanned

__all__ = ["from_qasm"]


def _interpreted(source: Source, folder: Path, *, version_2: bool) -> FlatCircuit:
    """Read with the interpreter of OpenQASM 3, which also takes the dialects of version 2."""
    from .qasm3.interpreter import interpret  # its parser is slow to import
    from .qasm3.syntax import Program

    seen: set[Path] = set()

    def program(source: Source) -> Program:
        return Program(qasm2.as_version_3(source) if version_2 else source)

    def include(filename: str) -> Program | None:
        if filename in BUILT_IN:
            return None
        if (path := find_file(filename, folder)) in seen:
            raise ValueError(f'"{filename}" is included twice')
        seen.add(path)
        return program(scanned(read_text(path), str(path)))

    return interpret(program(source), include, version_2=version_2)


def _version_2(source: Source, folder: Path) -> FlatCircuit:
    """Read version 2 proper, or else a dialect. If neither works, the reader that came further gives the error."""
    try:
        return qasm2.read(source, folder)
    except qasm2.ParseError as error:
        strict_error = error
    try:
        return _interpreted(source, folder, version_2=True)
    except LocatedError as error:
        is_dialect = error.line > strict_error.line or "hqslib1" in source.code
        raise (error if is_dialect else strict_error) from None


def _is_version_3(source: Source) -> bool:
    """Tell the version from the header or, without one, from the keywords."""
    if header := re.search(r"OPENQASM\s+(\d+)", source.code):
        if header[1] not in ("2", "3"):
            line = line_at(source.code, header.start())
            raise LocatedError(source.name, line, f"there is no reader for version {header[1][:9]}, only for 2 and 3")
        return header[1] == "3"
    return bool(re.search(r"stdgates\.inc|\bqubit\b", source.code)) or not re.search("qreg|include", source.code)


def from_qasm(text: str, name: str, folder: Path) -> FlatCircuit:
    """Read OpenQASM 2 or 3, with includes from `folder`. A ScenarioError gives the file's `name` and the line."""
    try:
        source = scanned(text, name)
        return _interpreted(source, folder, version_2=False) if _is_version_3(source) else _version_2(source, folder)
    except LocatedError as error:
        raise ScenarioError(str(error)) from None
