"""The rules of docs/contributing.md that ruff cannot hold."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ["api", "circuits", "core", "nodes", "protocols", "scenarios", "sim", "studies", "theory"]
VAGUE_NAMES = {"own", "luck", "met", "mine", "theirs"}
LONGEST_WITHOUT_DOCSTRING = 6  # lines


def is_boolean(node):
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id == "bool"
    return isinstance(node, ast.Compare) or (isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not))


def assigns_unrelated_values(node):
    """Tell `a, b = 1, f()` from an exchange such as `a, b = b, a + b`, which has to be one statement."""
    target = node.targets[0]
    if not isinstance(target, ast.Tuple) or not isinstance(node.value, ast.Tuple):
        return False
    assigned = {ast.unparse(part) for part in target.elts}
    return not any(ast.unparse(part) in assigned for part in ast.walk(node.value) if isinstance(part, ast.expr))


def faults(node):
    if isinstance(node, ast.Name) and node.id in VAGUE_NAMES:
        yield f"`{node.id}` does not say what it holds"
    if isinstance(node, ast.Assign) and assigns_unrelated_values(node):
        yield "assign one value to a line"
    arithmetic = ast.Add | ast.Sub | ast.Mult | ast.Pow
    if (
        isinstance(node, ast.BinOp)
        and isinstance(node.op, arithmetic)
        and any(map(is_boolean, (node.left, node.right)))
    ):
        yield "a boolean is used as a number"
    if isinstance(node, ast.AugAssign) and isinstance(node.op, arithmetic) and is_boolean(node.value):
        yield "a boolean is used as a number"


def undocumented(module):
    for node in module.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and not node.name.startswith("_"):
            is_long = node.end_lineno - node.lineno > LONGEST_WITHOUT_DOCSTRING
            if is_long and not ast.get_docstring(node):
                yield node


def findings(path):
    for file in [path] if path.is_file() else sorted(path.rglob("*.py")):
        module = ast.parse(file.read_text())
        yield from (f"{file}:{node.lineno}: {fault}" for node in ast.walk(module) for fault in faults(node))
        yield from (f"{file}:{node.lineno}: {node.name} has no docstring" for node in undocumented(module))


@pytest.mark.parametrize("folder", FOLDERS)
def test_steps_are_written_out(folder):
    assert list(findings(ROOT / folder)) == []


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        for finding in findings(Path(argument)):
            print(finding)
