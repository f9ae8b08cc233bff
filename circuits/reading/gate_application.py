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

__all__ = ["Applier", "Defined"]


class Defined(NamedTuple):
    """A gate or a subroutine, with the program that has its body. A dialect's has no lines of the user's."""

    tree: Any
    program: Program
    own: bool = True


@functools.cache
def _of_dialect(name: str) -> Defined:
    program = Program(f"gate __{name}{DEFINITIONS[name]}", name)
    return Defined(program.trees[0], program, own=False)


class Applier(Evaluator):
    def __init__(self, real_division: bool) -> None:
        super().__init__(real_division)
        self.builder, self._globals = Builder(), self.names
        self._gates: dict[str, Defined] = {}
        self._where = ""  # the file and line of the user's statement
        self._capturing: Any = None  # the circuit of a gate that is to be modified

    @abstractmethod
    def run(self, program: Program, trees: list[Any], *, own: bool = True) -> None:
        """Run the statements of a block."""

    @contextlib.contextmanager
    def _scope(self, names: dict[str, Any], clause: Clause | None = None, *, apart: bool = False) -> Iterator[None]:
        """With `apart`, only global names show through."""
        outer = self.names, self.clause
        self.names = (self._globals if apart else self.names).new_child(names)
        self.clause = self.clause if clause is None else clause
        try:
            yield
        finally:
            self.names, self.clause = outer

    def _point_out_division(self) -> None:
        for cut_circuit in self.truncated[:1]:
            self.builder.note(
                f"{self._where}: {cut_circuit} is a division of integers, which in OpenQASM 3 drops the remainder; "
                f"write {cut_circuit}.0 for the fraction"
            )

    def _gate_statement(self, tree: Any) -> None:
        phase = isinstance(tree, ast.QuantumPhase)

        def compute() -> tuple[Any, ...]:
            params = tuple(float(self.number(own)) for own in ([tree.argument] if phase else tree.arguments))
            modifiers = [(own.modifier.name, own.argument and self.number(own.argument)) for own in tree.modifiers]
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
        defined = self._gates.get(name) or (_of_dialect(name) if name in DEFINITIONS else None)
        standard = None if defined else STANDARD.get(ALIASES.get(name, name))
        if defined:
            wanted = len(defined.tree.qubits), len(defined.tree.arguments)
        elif standard:
            wanted = standard.num_qubits, len(standard.params)
        else:
            hint = "; a subroutine is called with brackets" if isinstance(self.names.get(name), Defined) else ""
            raise ValueError(f'there is no gate "{name}"{hint}')
        if (len(qubits), len(params)) != wanted:
            raise ValueError(
                f"{name} takes {wanted[0]} qubits and {wanted[1]} parameters, not {len(qubits)} and {len(params)}"
            )
        if defined:
            self._defined_gate(defined, params, qubits, clause)
        elif standard and self._capturing is not None:
            append_gates(self._capturing, [Operation(standard.name, qubits, params).gate], self._capturing.qubits)
        elif standard and len(qubits) > 3:
            self._emit(standard.base_class(*params), qubits, clause)
        elif standard:
            self.builder.keep(Operation(standard.name, qubits, params, clause))

    def _defined_gate(self, defined: Defined, params: Sequence[float], qubits: Sequence[int], clause: Clause) -> None:
        tree = defined.tree
        if tree.name.name == MARKER and not tree.body and len(qubits) == 1:
            self.builder.keep(Operation(MARKER, tuple(qubits)))
        names: dict[str, Any] = {own.name: value for own, value in zip(tree.arguments, params, strict=True)}
        names |= {own.name: Qubits((qubit,)) for own, qubit in zip(tree.qubits, qubits, strict=True)}
        gates = self._gates
        self._gates = gates if defined.own else {}  # a dialect's gates mean the standard ones
        with self._scope(names, clause, apart=True):
            self.run(defined.program, tree.body, own=defined.own)
        self._gates = gates

    def _modified(
        self, name: str, params: tuple[float, ...], qubits: tuple[int, ...], modifiers: Sequence[Any], clause: Clause
    ) -> None:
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
            alone = len(body.data) == 1 and not body.global_phase and list(body.data[0].qubits) == body.qubits
            self._emit(self._with(body.data[0].operation if alone else body.to_gate(), modifiers), qubits, clause)

    def _modified_phase(self, angle: float, qubits: tuple[int, ...], modifiers: Sequence[Any], clause: Clause) -> None:
        """The last control takes the phase, as a gate."""
        states = [kind == "ctrl" for kind, count in modifiers if kind.endswith("ctrl") for _ in range(int(count or 1))]
        angle = math.remainder(angle, math.tau)
        angle *= math.prod(-1 if kind == "inv" else count if kind == "pow" else 1 for kind, count in modifiers)
        if not qubits:
            self._capturing.global_phase += angle
            return
        last = QuantumCircuit(1, global_phase=0 if states[-1] else angle)
        last.p(angle if states[-1] else -angle, 0)
        earlier = [("ctrl" if state else "negctrl", 1) for state in states[:-1]]
        self._emit(self._with(last.to_gate(), earlier), qubits, clause)

    def _with(self, gate: Any, modifiers: Sequence[Any]) -> Any:
        for kind, count in reversed(modifiers):
            if kind == "inv":
                gate = gate.inverse()
            elif kind != "pow":
                gate = gate.control(int(count or 1), ctrl_state=None if kind == "ctrl" else 0, annotated=False)
            elif gate.num_qubits <= 2 or count != int(count):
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
