"""OpenQASM programs with the files that they include written out. Nothing is parsed here."""

import re
from pathlib import Path

from ...core.errors import ScenarioError
from ...core.limits import FILE_BYTES
from ...core.text import read_text

__all__ = ["BUILT_IN", "COMMENT", "written_out"]

COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)

_INCLUDE = re.compile(rf'{COMMENT.pattern}|\binclude\s*"([^"]+)"\s*;', re.DOTALL)
BUILT_IN = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")


def written_out(program: str, folder: Path, within: tuple[Path, ...] = ()) -> str:
    """Return a program that needs no other file. A missing or circular include is left for the parser to name."""
    size = len(program)

    def replacement(match: re.Match[str]) -> str:
        nonlocal size
        if not match[1] or match[1] in BUILT_IN:  # a comment, or a file that the parser knows
            return match[0]
        path = folder / match[1]
        if not path.is_file() or path.resolve() in within:
            return match[0]
        text = written_out(read_text(path), folder, (*within, path.resolve()))
        size += len(text)
        if size > FILE_BYTES:
            raise ScenarioError(f"{path}: with it the program is larger than the limit of {FILE_BYTES // 2**20} MiB")
        return f"\n{text}\n"

    return _INCLUDE.sub(replacement, program)
