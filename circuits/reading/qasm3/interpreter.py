"""Runs an OpenQASM 3 program as far as that can be done without qubits, and keeps what it does to them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.exceptions import QiskitError

from ...classical_bits import Clause
from ...operations import FlatCircuit
from ..builder import Size
from ..classical.casts import cast, is_true
from ..classical.decision_trees import DecisionTree
from ..classical.storage import Array, BitSlice, Variable
from ..classical.values import BOOL, INT, Type, Value, bits_of, from_bits
from ..scanning import LocatedError
from .expanded_size import SizeCounter
from .gate_application import Definition
from .indexing import Qubits
from .syntax import Program
from .variables import VariableKeeper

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
    **dict.fromkeys((TypeError, LookupError, AttributeError), "a value is not of the kind that is needed here"),
    QiskitError: "this gate cannot be modified so",
}
_MAX_ITERATIONS = 2**62  # that `len` can count


class _Jump(Exception):
    """Unwinds the interpreter for `break`, `continue`, `return` or `end`."""

    def __init__(self, tree: Any, result: DecisionTree = None) -> None:
        self.tree = tree
        self.result = result


class _Interpreter(VariableKeeper):
    """Executes the classical part of a program, and collects its quantum operations."""

    def __init__(self, include: Callable[[str], Program | None], version_2: bool) -> None:
        super().__init__(version_2)
        self._include = include
        self._loop_clause: Clause = ()  # that under which the innermost loop began
        self._call_clause: Clause = ()  # likewise for the innermost subroutine
        self._return_type: Type | None = None

    def run_file(self, program: Program) -> None:
        for warning in program.source.notes:
            self.builder.note(warning)
        self.run(program, program.trees)

    def run(self, program: Program, trees: list[Any], *, user_code: bool = True) -> None:
        outer = self.numbers, self.where
        try:
            for line, tree, numbers in program.statements(trees):
                self.numbers = numbers
                self.where = f"{program.name}:{line}" if user_code else self.where
                self.builder.step()
                self._statement(program, tree)
        except (ValueError, *_ERROR_MESSAGES) as error:
            if not user_code:
                raise
            worded = (words for kind, words in _ERROR_MESSAGES.items() if isinstance(error, kind))
            problem = next(worded, str(error).replace("math domain error", "it has no real value"))
            raise LocatedError(program.name, line, problem) from None
        finally:
            self.numbers, self.where = outer

    def _statement(self, program: Program, tree: Any) -> None:
        match tree:
            case ast.QuantumGate() | ast.QuantumPhase():
                self.gate_statement(program, tree)
            case ast.QuantumMeasurementStatement(measurement, target):
                self.measure(measurement, target)
            case ast.QuantumReset(operand):
                self._reset(operand)
            case ast.QuantumBarrier(operands) | ast.DelayInstruction(_, operands) | ast.QuantumNop(operands):
                check = self.reference if self.version_2 else self.qubits  # pytket's barriers also hold bits
                self.by_outcome(lambda: list(map(check, operands)))
            case ast.ClassicalAssignment(target, op, source):
                self.assign(target, op.name[:-1], source)
            case ast.ExpressionStatement(expression):
                self.by_outcome(lambda: self.reference(expression))
            case _:
                self._control_flow(program, tree)

    def _control_flow(self, program: Program, tree: Any) -> None:
        """Run a branch, loop, block, jump or include. Any other statement is taken for a declaration."""
        match tree:
            case ast.BranchingStatement(condition, then, otherwise):
                self._branch(program, [otherwise, then], lambda: int(self.holds(condition)))
            case ast.SwitchStatement():
                self._switch(program, tree)
            case ast.ForInLoop():
                self._loop(program, tree.block, self._for_iterations(program, tree))
            case ast.WhileLoop(condition, body):
                self._loop(program, body, self._while_iterations(condition))
            case ast.Box(_, body) | ast.CompoundStatement(body):
                self._branch(program, [body], lambda: 0)
            case ast.BreakStatement() | ast.ContinueStatement() | ast.ReturnStatement() | ast.EndStatement():
                self._jump(tree)
            case ast.Include(filename):
                if included := self._include(filename):
                    self.run_file(included)
                else:
                    self.includes_library = True
            case _:
                self._declaration(program, tree)

    def _declaration(self, program: Program, tree: Any) -> None:
        match tree:
            case ast.QubitDeclaration(name, size):
                self.declare_qubits(name.name, size)
            case ast.QuantumGateDefinition():
                self.define_gate(self._definition(program, tree))
            case ast.SubroutineDefinition(name):
                self.define(name.name, self._definition(program, tree))
            case ast.AliasStatement(name, source):
                self.declare_alias(name.name, source)
            case ast.IODeclaration() | ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self.declare(tree)
            case _:
                raise ValueError(_UNSUPPORTED.get(type(tree), "this kind of statement is not supported"))

    def _counter(self, program: Program) -> SizeCounter:
        def size(definition: Any) -> Size | None:
            return definition.size if isinstance(definition, Definition) else None

        return SizeCounter(program, lambda name: size(self.gate_definition(name)), lambda n: size(self.names.get(n)))

    def _definition(self, program: Program, tree: Any) -> Definition:
        return Definition(tree, program, self._counter(program).of_block(tree.body), self.defined_gates)

    def _reset(self, operand: Any) -> None:
        self.check_unmodified("reset")
        for clause, qubits in self.cases(lambda: self.qubits(operand)):
            self.builder.step(len(qubits))
            for qubit in qubits:
                self.builder.reset(qubit, clause)

    def _branch(self, program: Program, bodies: Sequence[list[Any]], choose: Callable[[], int]) -> None:
        """Run, in each case of the measurements, the body whose number `choose` gives."""
        for clause, number in self.cases(choose):
            with self.scope({}, clause):
                self.run(program, bodies[number])

    def _switch(self, program: Program, tree: Any) -> None:
        body_of: dict[int, int] = {}
        for number, (labels, _) in enumerate(tree.cases):
            for label in self.constant(lambda: list(map(self.integer, labels)), "a case"):  # noqa: B023
                if label in body_of:
                    raise ValueError(f"the case {label} is repeated")
                body_of[label] = number

        def choose() -> int:
            target = self.value(tree.target)
            is_equal = (is_true(self.combined("==", target, Value(INT, label)), self.clause) for label in body_of)
            return next((number for number, equal in zip(body_of.values(), is_equal, strict=True) if equal), -1)

        bodies = [body.statements for _, body in tree.cases]
        self._branch(program, [*bodies, tree.default.statements if tree.default else []], choose)

    def _loop_values(self, source: Any, type_: Type) -> tuple[int, Iterator[DecisionTree]]:
        """Return how many values a `for` loop takes, and the decision tree of each."""
        if isinstance(source, ast.DiscreteSet):
            return len(source.values), iter([self.result_of(member, type_) for member in source.values])
        if isinstance(source, ast.RangeDefinition):
            numbers = self.constant(lambda: self.range_of(source), "the range of a loop").members()
            return len(numbers[:_MAX_ITERATIONS]), (cast(Value(INT, number), type_, ()) for number in numbers)
        item = self.constant(lambda: self.reference(source), "the range of a loop")
        if isinstance(item, Array) and item.elements.ndim == 1:
            return len(item.elements), (self.loaded_as(element, type_) for element in item.elements)
        if isinstance(item, Array | Qubits | Definition) or item is None or item.type.kind != "bit":
            raise ValueError("a loop runs over a range, a set, a register of bits or an array of one dimension")
        bits = bits_of(item.load(self.clause) if isinstance(item, Variable | BitSlice) else item)
        return len(bits), (self.loaded_as(Variable.holding(BOOL, from_bits(BOOL, [bit])), type_) for bit in bits)

    def _for_iterations(self, program: Program, tree: Any) -> Iterator[dict[str, Any]]:
        """Yield the loop variable, by its name, for each iteration."""
        type_ = self.type_of(tree.type)
        count, values = self._loop_values(tree.set_declaration, type_)
        self.expect(self._counter(program).of_loop(tree.block, count))
        for value in values:
            yield {tree.identifier.name: Variable.holding(type_, value)}

    def _while_iterations(self, condition: Any) -> Iterator[dict[str, Any]]:
        while True:
            (_, holds), *others = self.cases(lambda: self.holds(condition))
            if others:
                raise ValueError(
                    "`while` is not supported on a measured bit, since it has no bound; use `for` and `if`"
                )
            if not holds:
                return
            yield {}

    def _loop(self, program: Program, body: list[Any], iterations: Iterator[dict[str, Any]]) -> None:
        outer = self._loop_clause
        self._loop_clause = self.clause
        try:
            for names in iterations:
                self.builder.step()
                try:
                    with self.scope(names, self.clause):
                        self.run(program, body)
                except _Jump as jump:
                    if isinstance(jump.tree, ast.BreakStatement):
                        break
                    if not isinstance(jump.tree, ast.ContinueStatement):
                        raise
        finally:
            self._loop_clause = outer

    def _jump(self, tree: Any) -> None:
        is_return = isinstance(tree, ast.ReturnStatement)
        at_start = () if isinstance(tree, ast.EndStatement) else self._call_clause if is_return else self._loop_clause
        if self.clause != at_start:
            remedy = "assign to a variable, and return it at the end" if is_return else "put what follows under `else`"
            raise ValueError(f"a jump cannot depend on a measurement; {remedy}")
        if not is_return or not tree.expression:
            raise _Jump(tree)
        if not self._return_type:
            raise ValueError("a subroutine that returns a value needs its type, as in `-> bit`")
        raise _Jump(tree, self.result_of(tree.expression, self._return_type))

    def _argument(self, parameter: Any, source: Any) -> Qubits | Variable | Array:
        """Pass qubits and arrays by reference, and all else by value."""
        name = parameter.name.name
        if isinstance(parameter, ast.QuantumArgument):
            qubits = self.qubits(source)
            with self.scope({}, self.clause, isolated=True):
                wanted = self.size(parameter.size, least=0) if parameter.size else 1
            if len(qubits) != wanted:
                raise ValueError(f'"{name}" takes {wanted} qubits, and is given {len(qubits)}')
            return qubits
        is_array = isinstance(parameter.type, ast.ArrayReferenceType)
        with self.scope({}, self.clause, isolated=True):
            type_ = self.type_of(parameter.type.base_type if is_array else parameter.type)
        if not is_array:
            return Variable.holding(type_, self.value_as(source, type_))
        array = self.reference(source)
        if not isinstance(array, Array) or array.type != type_:
            raise ValueError(f'"{name}" takes an array of {type_}')
        is_mutable = parameter.access.name == "mutable"
        if is_mutable and not array.writable:
            raise ValueError(f'"{name}" is mutable, and is given an array that cannot be assigned to')
        return Array(type_, array.elements, writable=is_mutable)

    def call(self, name: str, arguments: Sequence[Any]) -> DecisionTree:
        definition = self.names.get(name)
        if not isinstance(definition, Definition):
            raise ValueError(f'there is no function "{name}"')
        parameters = definition.tree.arguments
        if len(arguments) != len(parameters):
            raise ValueError(f"{name} takes {len(parameters)} arguments, and is given {len(arguments)}")
        names = {
            each.name.name: self._argument(each, source) for each, source in zip(parameters, arguments, strict=True)
        }
        qubits = [qubit for item in names.values() if isinstance(item, Qubits) for qubit in item]
        if len(set(qubits)) < len(qubits):
            raise ValueError(f"{name} is given the same qubit twice")
        outer = self._call_clause, self._return_type
        self._call_clause = self.clause
        with self.scope({}, self.clause, isolated=True):
            self._return_type = self.type_of(definition.tree.return_type) if definition.tree.return_type else None
        try:
            self.run_definition(definition, names, self.clause)
        except _Jump as jump:
            if not isinstance(jump.tree, ast.ReturnStatement):
                raise
            return jump.result
        finally:
            self._call_clause, self._return_type = outer
        return None


def interpret(program: Program, include: Callable[[str], Program | None], *, version_2: bool) -> FlatCircuit:
    """Unroll a program into a flat circuit. Raises LocatedError.

    `include` gives a file's program, or None if its gates are built in. `version_2` is for that version's dialects.
    """
    interpreter = _Interpreter(include, version_2)
    with contextlib.suppress(_Jump):  # `end`. The parser refuses any other jump that has nowhere to go
        interpreter.run_file(program)
    if not interpreter.width:
        raise LocatedError(program.name, 1, "the program has no qubits")
    try:
        outputs = [bit.output() for bit in interpreter.output_bits()]
    except ValueError as error:
        last_line = program.source.code.rstrip().count("\n") + 1
        raise LocatedError(program.name, last_line, f"a bit's final value cannot be followed, since {error}") from None
    return interpreter.builder.flat(interpreter.width, outputs)
