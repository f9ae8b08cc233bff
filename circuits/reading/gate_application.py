"""Applies OpenQASM 3's gates: standard ones, those of other tools, a program's own, and any of them modified."""

import contextlib
import functools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from openqasm3 import ast
from qiskit import QuantumCircuit

from ...core import limits
from ...theory.unitaries import STANDARD, append_gates
from ..operations import MARKER, Clause, Operation
from .builder import Builder
from .classical import Qubits
from .dialects import ALIASES, DEFINITIONS
from .expressions import Evaluator
from .flattening import add_circuit
from .syntax import Program

__all__ = ["Definition", "GateApplier"]

_MAX_GATE_QUBITS = 3  # a wider standard gate is decomposed
_MAX_MATRIX_POWER_QUBITS = 2  # a wider gate's integer power is a repetition


class Definition(NamedTuple):
    """A gate's or subroutine's definition, with the program that has its body. A dialect's is not `user_code`."""

    tree: Any
    program: Program
    user_code: bool = True


@functools.cache
def _of_dialect(name: str) -> Definition:
    program = Program(f"gate __{name}{DEFINITIONS[name]}", name)
    return Definition(program.trees[0], program, user_code=False)


class GateApplier(Evaluator):
    """The part of the interpreter that turns gate statements into operations of its `builder`."""

    def __init__(self, real_division: bool) -> None:
        super().__init__(real_division)
        self.builder = Builder()
        self._globals = self.names
        self._gates: dict[str, Definition] = {}
        self._where = ""  # the file and line of the user's statement
        self._capturing: Any = None  # the circuit of a gate that is to be modified

    @abstractmethod
    def run(self, program: Program, trees: list[Any], *, user_code: bool = True) -> None:
        """Run the statements of a block."""

    @contextlib.contextmanager
    def _scope(self, names: dict[str, Any], clause: Clause | None = None, *, isolated: bool = False) -> Iterator[None]:
        """Enter a scope with these names. If it is `isolated`, only global names are visible besides them."""
        outer = self.names, self.clause
        self.names = (self._globals if isolated else self.names).new_child(names)
        self.clause = self.clause if clause is None else clause
        try:
            yield
        finally:
            self.names, self.clause = outer

    def _point_out_division(self) -> None:
        if self.truncated:
            division = self.truncated[0]
            self.builder.note(
                f"{self._where}: {division} is a division of integers, which in OpenQASM 3 drops the remainder; "
                f"write {division}.0 for the fraction"
            )

    def _gate_statement(self, tree: Any) -> None:
        """Apply a gate statement, broadcast over registers, in each case of the measured bits that it reads."""
        phase = isinstance(tree, ast.QuantumPhase)

        def compute() -> tuple[Any, ...]:
            params = tuple(float(self.number(argument)) for argument in ([tree.argument] if phase else tree.arguments))
            modifiers = [
                (modifier.modifier.name, modifier.argument and self.number(modifier.argument))
                for modifier in tree.modifiers
            ]
            self._point_out_division()
            return params, modifiers, list(map(self.qubits, tree.qubits))

        self.truncated.clear()
        name = "gphase" if phase else tree.name.name
        for clause, (params, modifiers, operands) in self.cases(compute):
            if not all(map(math.isfinite, params)):
                raise ValueError(f"a parameter of {name} is not a finite number")
            if len(sizes := {len(operand) for operand in operands} - {1}) > 1:
                raise ValueError(f"the registers given to {name} differ in size")
            for place in range(max(sizes, default=1)):
                qubits = tuple(operand[place % len(operand)] for operand in operands)
                if len(set(qubits)) < len(qubits):
                    raise ValueError(f"{name} is given the same qubit twice")
                if modifiers:
                    self._modified(name, params, qubits, modifiers, clause)
                else:
                    self._gate(name, params, qubits, clause)

    def _gate(self, name: str, params: tuple[float, ...], qubits: tuple[int, ...], clause: Clause) -> None:
        if name == "gphase":
            if self._capturing is not None:
                self._capturing.global_phase += params[0]
            return
        definition = self._gates.get(name) or (_of_dialect(name) if name in DEFINITIONS else None)
        standard = None if definition else STANDARD.get(ALIASES.get(name, name))
        if definition:
            wanted = len(definition.tree.qubits), len(definition.tree.arguments)
        elif standard:
            wanted = standard.num_qubits, len(standard.params)
        else:
            hint = "; a subroutine is called with brackets" if isinstance(self.names.get(name), Definition) else ""
            raise ValueError(f'there is no gate "{name}"{hint}')
        if (len(qubits), len(params)) != wanted:
            raise ValueError(
                f"{name} takes {wanted[0]} qubits and {wanted[1]} parameters, not {len(qubits)} and {len(params)}"
            )
        if definition:
            self._defined_gate(definition, params, qubits, clause)
        elif standard and self._capturing is not None:
            append_gates(self._capturing, [Operation(standard.name, qubits, params).gate], self._capturing.qubits)
        elif standard and len(qubits) > _MAX_GATE_QUBITS:
            self._emit(standard.base_class(*params), qubits, clause)
        elif standard:
            self.builder.keep(Operation(standard.name, qubits, params, clause))

    def _defined_gate(
        self, definition: Definition, params: Sequence[float], qubits: Sequence[int], clause: Clause
    ) -> None:
        tree = definition.tree
        if tree.name.name == MARKER and not tree.body and len(qubits) == 1:
            self.builder.keep(Operation(MARKER, tuple(qubits)))
        names: dict[str, Any] = {formal.name: value for formal, value in zip(tree.arguments, params, strict=True)}
        names |= {formal.name: Qubits((qubit,)) for formal, qubit in zip(tree.qubits, qubits, strict=True)}
        gates = self._gates
        self._gates = gates if definition.user_code else {}  # a dialect's gates mean the standard ones
        with self._scope(names, clause, isolated=True):
            self.run(definition.program, tree.body, user_code=definition.user_code)
        self._gates = gates

    def _modified(
        self, name: str, params: tuple[float, ...], qubits: tuple[int, ...], modifiers: Sequence[Any], clause: Clause
    ) -> None:
        """Apply a gate under `ctrl`, `negctrl`, `inv` or `pow` modifiers, by capturing it as a Qiskit gate."""
        controls = sum(int(count or 1) for kind, count in modifiers if kind.endswith("ctrl"))
        if controls > len(qubits) or any(
            kind.endswith("ctrl") and count is not None and count < 1 for kind, count in modifiers
        ):
            raise ValueError(f"{name} cannot have {controls} controls among {len(qubits)} qubits")
        if not qubits and self._capturing is None:
            return  # a global phase
        body = QuantumCircuit(max(len(qubits) - controls, 1))  # a controlled phase needs a qubit to stand on
        outer = self._capturing
        self._capturing = body
        self._gate(name, params, tuple(range(len(qubits) - controls)), ())
        self._capturing = outer
        if len(qubits) == controls:
            self._modified_phase(float(body.global_phase), qubits, modifiers, clause)
        else:
            single_gate = len(body.data) == 1 and not body.global_phase and list(body.data[0].qubits) == body.qubits
            self._emit(
                self._with_modifiers(body.data[0].operation if single_gate else body.to_gate(), modifiers),
                qubits,
                clause,
            )

    def _modified_phase(self, angle: float, qubits: tuple[int, ...], modifiers: Sequence[Any], clause: Clause) -> None:
        """Apply a modified global phase. If it is controlled, it becomes a phase gate on the last control."""
        states = [kind == "ctrl" for kind, count in modifiers if kind.endswith("ctrl") for _ in range(int(count or 1))]
        angle = math.remainder(angle, math.tau)
        angle *= math.prod(-1 if kind == "inv" else count if kind == "pow" else 1 for kind, count in modifiers)
        if not qubits:
            self._capturing.global_phase += angle
            return
        last = QuantumCircuit(1, global_phase=0 if states[-1] else angle)
        last.p(angle if states[-1] else -angle, 0)
        earlier = [("ctrl" if state else "negctrl", 1) for state in states[:-1]]
        self._emit(self._with_modifiers(last.to_gate(), earlier), qubits, clause)

    def _with_modifiers(self, gate: Any, modifiers: Sequence[Any]) -> Any:
        for kind, count in reversed(modifiers):
            if kind == "inv":
                gate = gate.inverse()
            elif kind != "pow":
                gate = gate.control(int(count or 1), ctrl_state=None if kind == "ctrl" else 0, annotated=False)
            elif gate.num_qubits <= _MAX_MATRIX_POWER_QUBITS or count != int(count):
                if gate.num_qubits > limits.ROOTED_QUBITS:
                    raise ValueError(f"a gate with a fractional power may have {limits.ROOTED_QUBITS} qubits at most")
                gate = gate.power(count)
            else:
                self.builder.step(abs(int(count)))
                gate = (gate if count >= 0 else gate.inverse()).repeat(abs(int(count)))
        return gate

    def _emit(self, gate: Any, qubits: Sequence[int], clause: Clause) -> None:
        if self._capturing is not None:
            self._capturing.append(gate, qubits)
            return
        circuit = QuantumCircuit(len(qubits))
        circuit.append(gate, circuit.qubits)
        add_circuit(self.builder, circuit, qubits, clause)
