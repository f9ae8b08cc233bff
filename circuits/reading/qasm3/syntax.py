"""OpenQASM 3 as the reference parser's trees.

That parser takes milliseconds for a statement. But a long program is nearly all gates that differ only in their
numbers, so each such *shape* is parsed once, and the parser sees one placeholder for every sequence of them.
"""

import contextlib
import functools
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import openqasm3
from openqasm3 import ast

from ..scanning import STRING, LocatedError, Source, line_at

__all__ = ["Program", "Statement", "concatenated"]

_HINTS = {  # by what a statement that cannot be parsed contains
    r"\bif\s*\([^)]*\bin\b": "`in` is not supported here, so write for example i == 0 || i == 3",
    r"\bpow\s*\([^()]*,": "a power is written as 2 ** 3",
}
_QUOTED_CHARACTERS = 80
_PLACEHOLDER = "__sequence"
# The language has ++ in any expression, and the parser only after `let`. So it is given `a || __concatenated || b`.
_CONCATENATED = "__concatenated"
_COMPOUND_MEASUREMENT = re.compile(r"[-+*/&|^%~<>]=\s*measure\b")  # the parser would drop the operator
_KEYWORDS = (
    "OPENQASM|include|defcalgrammar|def|cal|defcal|gate|extern|box|let|break|continue|if|else|end|return|for|while|"
    "switch|case|default|pragma|input|output|const|readonly|mutable|qreg|qubit|creg|bool|bit|int|uint|float|angle|"
    "complex|array|void|duration|stretch|delay"
)
_PIECE = re.compile(r"[^;{}]*(?:[;{}]|\Z)")
_PLAIN = re.compile(rf"\s*(?!(?:{_KEYWORDS})\b)[A-Za-z_](?:[^\"#\d]|\d(?!\s*(?:[nuµm]?s|dt|im)\b))*;")
_NUMBER = re.compile(r"(?<![\w.$])(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])")


class Statement(NamedTuple):
    """A statement's syntax tree, with its line in the file."""

    line: int
    tree: Any
    numbers: dict[str, int | float]  # what the names in a shape stand for


def _unexpected_token(error: BaseException | None) -> Any:
    """Return the token at which parsing failed, which is found among an error's causes."""
    while error:
        for argument in error.args:
            if token := getattr(argument, "offendingToken", None):
                return token
        error = error.__cause__
    return None


def _hint(code: str) -> str:
    return next((hint for form, hint in _HINTS.items() if re.search(form, code)), "is a ; or a bracket missing?")


def _line_and_problem(error: Exception, printed: str, code: str) -> tuple[int, str]:
    """Reword an error of the parser, which may have `printed` its message instead."""
    if token := _unexpected_token(error):
        hint = _hint(code.split("\n")[token.line - 1])
        if token.text == _PLACEHOLDER:
            return token.line, f"a statement begins before the last has ended; {hint}"
        text = "the end" if token.text == "<EOF>" else f'"{token.text}"'
        return token.line, f"{text} is unexpected here; {hint}"
    problem = str(error) or printed
    place = re.match(r"(?:line |L)?(\d+)[,:]C?\d+:?\s*", problem)
    return (int(place[1]), problem[place.end() :]) if place else (1, problem)


def _parse(code: str, name: str, first_line: int = 1, original: str | None = None) -> list[Any]:
    stderr = io.StringIO()
    try:
        with contextlib.redirect_stderr(stderr):  # it prints its own
            return list(openqasm3.parse(code).statements) if code.strip() else []
    except RecursionError:
        raise LocatedError(name, first_line, "it is nested too deeply") from None
    except openqasm3.parser.QASM3ParsingError as error:
        line, problem = _line_and_problem(error, stderr.getvalue().strip(), code)
        if original:
            as_written = " ".join(original.split()).replace(f" || {_CONCATENATED} || ", "++")
            problem = f'"{as_written[:_QUOTED_CHARACTERS]}" is no statement; {_hint(original)}'
            line = 1
        raise LocatedError(name, first_line + line - 1, problem) from None


@functools.lru_cache(maxsize=2**14)
def _shape(text: str) -> Any:
    """Parse one statement whose numbers have been replaced by names. Returns None if it is not valid."""
    with contextlib.suppress(LocatedError, ValueError):
        (tree,) = _parse(text, "")
        return tree
    return None


def concatenated(tree: Any) -> tuple[Any, Any] | None:
    """Return the two sides of `a ++ b`, or None for any other expression."""
    match tree:
        case ast.BinaryExpression(_, ast.BinaryExpression(_, left, ast.Identifier(name)), right) if (
            name == _CONCATENATED
        ):
            return left, right
    return None


def _for_the_parser(source: Source) -> str:
    if compound := _COMPOUND_MEASUREMENT.search(source.code):
        problem = "a measurement can only be assigned with =; measure into a bit first"
        raise LocatedError(source.name, line_at(source.code, compound.start()), problem)
    code = re.sub(r"OPENQASM\s+[\d.]+\s*;", lambda header: "\n" * header[0].count("\n"), source.code, count=1)
    code = re.sub(r"\bgphase(\s*-[^;{}]*);", r"gphase(\1);", code)  # as the specification's own example has it
    return re.sub(rf"({STRING})|\+\+", lambda token: token[1] or f" || {_CONCATENATED} || ", code)


class Program:
    """A parsed OpenQASM 3 file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name = source.name
        self._sequences: list[list[tuple[int, str]]] = []
        skeleton = list[str]()
        line = 1
        before = ";"
        in_sequence = False
        for piece in _PIECE.findall(_for_the_parser(source)):
            breaks = piece.count("\n")
            # After a } may come the lone statement of `for i in {1, 2}`, which must take no others with it.
            if before != "}" and _PLAIN.fullmatch(piece):
                text = piece.lstrip()
                if not in_sequence:
                    self._sequences.append([])
                    skeleton.append(f" {_PLACEHOLDER}({len(self._sequences) - 1}) q;")
                self._sequences[-1].append((line + breaks - text.count("\n"), text))
                skeleton.append("\n" * breaks)
                in_sequence = True
            else:
                skeleton.append(piece)
                in_sequence = False
            line += breaks
            before = piece[-1:]
        self.trees = _parse("".join(skeleton), self.name)

    def statements(self, trees: list[Any]) -> Iterator[Statement]:
        """Yield the statements of the program or of a block in it, with each placeholder expanded."""
        for tree in trees:
            if isinstance(tree, ast.QuantumGate) and tree.name.name == _PLACEHOLDER:
                yield from (self._of_shape(*each) for each in self._sequences[tree.arguments[0].value])
            else:
                yield Statement(tree.span.start_line if tree.span else 1, tree, {})

    def _of_shape(self, line: int, text: str) -> Statement:
        numbers: dict[str, int | float] = {}

        def named(number: re.Match[str]) -> str:
            name = f"__n{len(numbers)}"
            numbers[name] = int(number[0]) if number[0].isdigit() else float(number[0])
            return name

        if tree := _shape(_NUMBER.sub(named, text)):
            return Statement(line, tree, numbers)
        return Statement(line, _parse(text, self.name, line, text)[0], {})
