"""Counts the least that statements expand to, without running them, so that a huge program is refused at once."""

from collections.abc import Callable, Iterator
from typing import Any

from openqasm3 import ast

from ..builder import Size
from .indexing import Range
from .syntax import Program

__all__ = ["SizeCounter"]

_EXITS = (ast.BreakStatement, ast.ReturnStatement, ast.EndStatement)
_JUMPS = (*_EXITS, ast.ContinueStatement)
_SIMPLE_STATEMENTS = (ast.ExpressionStatement, ast.ClassicalAssignment, ast.ClassicalDeclaration, ast.ReturnStatement)


def _nodes(tree: Any) -> Iterator[Any]:
    """Yield a syntax tree and all below it."""
    if isinstance(tree, ast.QASMNode):
        yield tree
        tree = list(vars(tree).values())
    for part in tree if isinstance(tree, list | tuple) else ():
        yield from _nodes(part)


def _contains(tree: Any, kinds: tuple[type, ...]) -> bool:
    return not isinstance(tree, ast.QuantumGate) and any(isinstance(node, kinds) for node in _nodes(tree))


def _known_iterations(values: Any) -> int:
    """Return how many values a loop takes, if they are written as numbers; and otherwise 0."""
    match values:
        case ast.DiscreteSet(members):
            return len(members)
        case ast.RangeDefinition(ast.IntegerLiteral(start), ast.IntegerLiteral(end), None):
            return len(Range(start, end, None).members()[: 2**62])
    return 0


class SizeCounter:
    """`of_gate` and `of_subroutine` give the size of a definition by its name, or None if there is none."""

    def __init__(
        self, program: Program, of_gate: Callable[[str], Size | None], of_subroutine: Callable[[str], Size | None]
    ) -> None:
        self._program = program
        self._of_gate = of_gate
        self._of_subroutine = of_subroutine

    def of_block(self, trees: list[Any]) -> Size:
        """Count the statements that surely run: none in a branch, and none after a jump."""
        sizes = []
        for statement in self._program.statements(trees):
            sizes.append(self._of_statement(statement.tree))
            if _contains(statement.tree, _JUMPS):
                break
        return Size.total(sizes)

    def of_loop(self, body: list[Any], iterations: int) -> Size:
        if any(_contains(tree, _EXITS) for tree in body):
            iterations = min(iterations, 1)
        return Size.total([Size(steps=1), self.of_block(body)]).repeated(iterations)

    def _of_statement(self, tree: Any) -> Size:
        match tree:
            case ast.QuantumGate(modifiers, name):
                size = Size.of_call(name.name, self._of_gate(name.name))
                is_power = any(modifier.modifier.name == "pow" for modifier in modifiers)
                return Size(size.steps) if is_power else size  # a power may be fewer gates than its base
            case ast.ForInLoop(set_declaration=values, block=body):
                return self.of_loop(body, _known_iterations(values))
            case ast.Box(_, body) | ast.CompoundStatement(body):
                return self.of_block(body)
        nodes = _nodes(tree) if isinstance(tree, _SIMPLE_STATEMENTS) else ()
        called = (self._of_subroutine(node.name.name) for node in nodes if isinstance(node, ast.FunctionCall))
        return Size.total([Size(steps=1), *filter(None, called)])
