"""Runs an OpenQASM 3 program as far as that can be done without qubits, and keeps what it does to them."""

import contextlib
import copy
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.exceptions import QiskitError

from ..operations import COMPUTED, Clause, FlatCircuit, check_width
from .classical import Fork, Qubits, Register, Variable, converted, under
from .gate_application import Definition, GateApplier
from .syntax import LocatedError, Program

__all__ = ["interpret"]

_UNSUPPORTED = {
    ast.CalibrationGrammarDeclaration: "pulses (defcalgrammar) are not supported",
    ast.CalibrationStatement: "pulses (cal) are not supported",
    ast.CalibrationDefinition: "pulses (defcal) are not supported",
    ast.ExternDeclaration: "external functions (extern) are not supported",
}
_ERROR_MESSAGES = {
    OverflowError: "a number is too large",
    ZeroDivisionError: "it divides by zero",
    RecursionError: "it calls itself, or is nested too deeply",
    **dict.fromkeys((TypeError, IndexError, AttributeError), "a value is not of the kind that is needed here"),
    QiskitError: "this gate cannot be modified so",
}


class _Jump(Exception):
    """Unwinds the interpreter for `break`, `continue`, `return` or `end`."""

    def __init__(self, tree: Any, value: Any = None) -> None:
        self.tree = tree
        self.value = value


def _place(bit: Any) -> int | None:
    """Return the measurement that a bit is: None if it is 0, and COMPUTED if it is anything else."""
    if bit == 0:
        return None
    if isinstance(bit, Fork) and (bit.zero, bit.one) == (0, 1):
        return bit.place
    return COMPUTED


class _Interpreter(GateApplier):
    """Executes the classical part of a program, and collects its quantum operations."""

    def __init__(self, include: Callable[[str], Program | None], real_division: bool) -> None:
        super().__init__(real_division)
        self.width = 0
        self._include = include
        self.registers: list[Register] = []
        self._declared = False  # whether any qubit has been declared
        self._entry: Clause = ()  # the clause under which the innermost loop or subroutine began

    def run(self, program: Program, trees: list[Any], *, user_code: bool = True) -> None:
        for line, tree, numbers in program.statements(trees):
            self._where = f"{program.name}:{line}" if user_code else self._where
            try:
                self.builder.step()
                self._globals.maps[-1].update(numbers)
                self._statement(program, tree)
            except (ValueError, *_ERROR_MESSAGES) as error:
                if not user_code:
                    raise
                worded = (words for kind, words in _ERROR_MESSAGES.items() if isinstance(error, kind))
                problem = next(worded, str(error).replace("math domain error", "it has no real value"))
                raise LocatedError(program.name, line, problem) from None

    def _statement(self, program: Program, tree: Any) -> None:
        match tree:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._gate_statement(tree)
            case ast.QuantumMeasurementStatement(measure, target):
                self._measure(measure, target)
            case ast.QuantumReset(operand):
                for clause, qubits in self.cases(lambda: self.qubits(operand)):
                    for qubit in qubits:
                        self.builder.reset(qubit, clause)
            case ast.QuantumBarrier() | ast.DelayInstruction():
                self.cases(lambda: list(map(self.qubits, tree.qubits)))
            case ast.ClassicalAssignment(target, op, source):
                self._assignment(target, op.name[:-1], source)
            case ast.ExpressionStatement(expression):
                self.cases(lambda: self.value(expression))
            case ast.Pragma(command):
                if re.match(r"\s*braket\s+(noise|unitary)", command):
                    raise ValueError("this pragma changes the state, and is not supported")
            case _:
                self._control_flow(program, tree)

    def _control_flow(self, program: Program, tree: Any) -> None:
        """Run a branch, loop, block, jump or include. Any other statement is taken for a declaration."""
        match tree:
            case ast.BranchingStatement(condition, then, otherwise):
                self._branch(program, lambda: then if self.number(condition) else otherwise)
            case ast.SwitchStatement():
                self._branch(program, lambda: self._case(tree))
            case ast.ForInLoop() | ast.WhileLoop():
                self._loop(program, tree)
            case ast.Box(_, body) | ast.CompoundStatement(body):
                self._branch(program, lambda: body)
            case ast.BreakStatement() | ast.ContinueStatement() | ast.ReturnStatement() | ast.EndStatement():
                self._jump(tree)
            case ast.Include(filename):
                if included := self._include(filename):
                    self.run(included, included.trees)
            case _:
                self._declaration(program, tree)

    def _declaration(self, program: Program, tree: Any) -> None:
        match tree:
            case ast.QubitDeclaration(name, size):
                first = self.width
                self._declared = True
                self.width += int(self.constant(size)) if size else 1
                check_width(self.width)
                self._define(name.name, Qubits(range(first, self.width)))
            case ast.QuantumGateDefinition(name):
                self._gates[name.name] = Definition(tree, program)
            case ast.SubroutineDefinition(name):
                self._define(name.name, Definition(tree, program))
            case ast.AliasStatement(name, source):
                self._define(name.name, self.cases(lambda: self.qubits(source))[0][1])
            case ast.IODeclaration(direction, kind, name) if direction.name == "input":
                self._define(name.name, Variable(*self.type_of(kind), None))
            case (
                ast.IODeclaration(_, kind, name)
                | ast.ClassicalDeclaration(kind, name)
                | ast.ConstantDeclaration(kind, name)
            ):
                self._variable(kind, name, getattr(tree, "init_expression", None))
                self.names[name.name].constant = isinstance(tree, ast.ConstantDeclaration)
            case _:
                raise ValueError(_UNSUPPORTED.get(type(tree), "this kind of statement is not supported"))

    def _define(self, name: str, value: Any) -> None:
        if name in self.names.maps[0]:
            raise ValueError(f'"{name}" is already defined')
        self.names[name] = value

    def _variable(self, kind: Any, name: Any, source: Any) -> None:
        variable = Variable(*self.type_of(kind), math.nan if isinstance(kind, ast.StretchType) else 0)
        if isinstance(kind, ast.ArrayType):
            sizes = [int(self.constant(size)) for size in kind.dimensions]
            self.builder.step(math.prod(sizes))
            variable.kind, variable.size = self.type_of(kind.base_type)
            for size in reversed(sizes):
                variable.value = [copy.deepcopy(variable.value) for _ in range(size)]
        else:
            variable.value = converted(variable.value, variable.kind, variable.size)
        self._define(name.name, variable)
        if variable.kind == "bit" and isinstance(variable.value, Register) and self.names is self._globals:
            self.registers.append(variable.value)
        if isinstance(source, ast.QuantumMeasurement):
            self._measure(source, name)
        elif source:
            self._assignment(name, "", source)

    def _target(self, tree: Any) -> tuple[Variable, Any, Sequence[int] | None, bool]:
        """Resolve the left side of an assignment.

        Returns the variable, the list that holds the indexed items, their indices if any, and whether a single index
        was given.
        """
        name, indices = (tree.name.name, tree.indices) if isinstance(tree, ast.IndexedIdentifier) else (tree.name, [])
        variable = self.names.get(name)
        if not isinstance(variable, Variable) or variable.constant:
            raise ValueError(f'"{name}" {"cannot be assigned to" if name in self.names else "is not defined"}')
        holder = variable.value.bits if isinstance(variable.value, Register) else variable.value
        if not indices:
            return variable, holder, range(len(holder)) if isinstance(holder, list) else None, False
        *outer, last = (index for bracket in indices for index in (bracket if isinstance(bracket, list) else [bracket]))
        for index in outer:
            holder = holder[self.places(index, len(holder))[0][0]]
        if not isinstance(holder, list):
            raise ValueError(f'only bits and arrays can be assigned to by index, and "{name}" is neither')
        return variable, holder, *self.places(last, len(holder))

    def _assignment(self, target: Any, symbol: str, source: Any) -> None:
        def compute() -> tuple[Any, ...]:
            variable, holder, places, single = self._target(target)
            value = self.combined(symbol, target, source) if symbol else self.value(source)
            if isinstance(variable.value, Register) and not isinstance(value, Register):
                whole = variable.value.angle and isinstance(target, ast.Identifier)
                value = converted(self.as_number(value), "angle" if whole else "bit", len(places or ()))
            if not isinstance(variable.value, Register) and type(value) is not list:
                value = converted(self.as_number(value), variable.kind, variable.size)
            values = value.bits if isinstance(variable.value, Register) else [value] if single else value
            return variable, holder, places, copy.deepcopy(values)

        self.truncated.clear()
        for clause, (variable, holder, places, values) in self.cases(compute):
            if places is None:
                variable.value = under(clause, values, variable.value)
                continue
            if not isinstance(values, list) or len(values) != len(places):
                raise ValueError("the two sides differ in size")
            if clause and not isinstance(variable.value, Register):
                raise ValueError("an array cannot depend on a measurement")
            for place, value in zip(places, values, strict=True):
                holder[place] = under(clause, value, holder[place])
        if variable.kind in ("float", "angle"):
            self._point_out_division()

    def _measure(self, measurement: Any, target: Any) -> None:
        def compute() -> tuple[Any, ...]:
            return self.qubits(measurement.qubit), self._target(target) if target else None

        for clause, (qubits, found) in self.cases(compute):
            discarded: list[Any] = [0] * len(qubits)
            variable, holder, places, _ = found or (None, discarded, range(len(qubits)), False)
            if (variable and not isinstance(variable.value, Register)) or len(places) != len(qubits):
                raise ValueError(f"measuring {len(qubits)} qubits needs as many bits")
            for qubit, place in zip(qubits, places, strict=True):
                old = _place(holder[place])
                bit = Fork(self.builder.measure(qubit, clause, None if old == COMPUTED else old), 0, 1)
                holder[place] = under(clause, bit, holder[place]) if old == COMPUTED else bit

    def _branch(self, program: Program, choose: Callable[[], list[Any]]) -> None:
        for clause, body in self.cases(choose):
            with self._scope({}, clause):
                self.run(program, body)

    def _case(self, tree: Any) -> list[Any]:
        value = self.number(tree.target)
        bodies = (body for values, body in tree.cases if value in map(self.number, values))
        chosen = next(bodies, tree.default)
        return list(chosen.statements) if chosen else []

    def _iterations(self, tree: Any) -> Iterator[dict[str, Any]]:
        """Yield the loop variable, by name, for each iteration. A `while` loop has none."""
        if isinstance(tree, ast.ForInLoop):
            source = tree.set_declaration
            listed = isinstance(source, ast.DiscreteSet | ast.RangeDefinition)
            (_, values), *others = self.cases(lambda: self.span(source) if listed else self.value(source))
            if others:
                raise ValueError("the range of a loop cannot depend on a measurement")
            kind, size = self.type_of(tree.type)
            for value in [Register([bit]) for bit in values.bits] if isinstance(values, Register) else values:
                loop_value = value if isinstance(value, Register) else converted(value, kind, size)
                yield {tree.identifier.name: Variable(kind, size, loop_value)}
            return
        while True:
            answers = {holds for _, holds in self.cases(lambda: bool(self.number(tree.while_condition)))}
            if answers == {False}:
                return
            if len(answers) > 1:
                raise ValueError(
                    "`while` is not supported on a measured bit, since it has no bound; use `for` and `if`"
                )
            yield {}

    def _loop(self, program: Program, tree: Any) -> None:
        outer = self._entry
        self._entry = self.clause
        try:
            for names in self._iterations(tree):
                self.builder.step()
                try:
                    with self._scope(names):
                        self.run(program, tree.block)
                except _Jump as jump:
                    if isinstance(jump.tree, ast.BreakStatement):
                        break
                    if not isinstance(jump.tree, ast.ContinueStatement):
                        raise
        finally:
            self._entry = outer

    def _jump(self, tree: Any) -> None:
        source = getattr(tree, "expression", None)
        if self.clause != (() if isinstance(tree, ast.EndStatement) else self._entry):
            raise ValueError("a jump cannot depend on a measurement; put what follows under `else`")
        if isinstance(source, ast.QuantumMeasurement):
            bits = [Fork(self.builder.measure(qubit, self.clause, None), 0, 1) for qubit in self.qubits(source.qubit)]
            raise _Jump(tree, Register(bits))
        (_, value), *others = self.cases(lambda: source and self.value(source))
        if others:
            raise ValueError("a subroutine can return measured bits, and nothing that is computed from them")
        raise _Jump(tree, value)

    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        if not isinstance(defined := self.names.get(name), Definition):
            raise ValueError(f'there is no function "{name}"')
        if len(arguments) != len(defined.tree.arguments):
            raise ValueError(f"{name} takes {len(defined.tree.arguments)} arguments, and is given {len(arguments)}")
        names = {}
        for parameter, value in zip(defined.tree.arguments, arguments, strict=True):
            if isinstance(parameter, ast.ClassicalArgument):
                kind, size = self.type_of(getattr(parameter.type, "base_type", parameter.type))
                if isinstance(value, Register) and kind == "bit":
                    value = copy.deepcopy(value)
                elif type(value) is not list:  # an array is passed by reference
                    value = converted(self.as_number(value), kind, size)
                value = Variable(kind, size, value)
            names[parameter.name.name] = value
        numbers = dict(self._globals.maps[-1])
        outer = self._entry
        self._entry = self.clause
        try:
            with self._scope(names, isolated=True):
                self.run(defined.program, defined.tree.body)
        except _Jump as jump:
            if not isinstance(jump.tree, ast.ReturnStatement):
                raise
            return jump.value
        finally:
            self._entry = outer
            self._globals.maps[-1].update(numbers)  # those of the statement that called
        return None

    def physical(self, number: int) -> Qubits:
        if self._declared:
            raise ValueError("physical qubits cannot be mixed with declared ones")
        check_width(number + 1)
        self.width = max(self.width, number + 1)
        return Qubits((number,))


def interpret(program: Program, include: Callable[[str], Program | None], *, real_division: bool) -> FlatCircuit:
    """Unroll an OpenQASM 3 program into a flat circuit. Raises LocatedError.

    `include` gives a file's program, or None if its gates are built in.
    """
    interpreter = _Interpreter(include, real_division)
    with contextlib.suppress(_Jump):  # `end`
        interpreter.run(program, program.trees)
    if not interpreter.width:
        raise LocatedError(program.name, 1, "the program has no qubits")
    bits = (_place(bit) for register in interpreter.registers for bit in register.bits)
    return interpreter.builder.flat(interpreter.width, bits)
