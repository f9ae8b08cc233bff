"""Declarations, assignments and measurements in OpenQASM 3."""

import functools
import math
from typing import Any

import numpy as np
from openqasm3 import ast

from ...operations import check_width
from ..classical.casts import cast
from ..classical.decision_trees import DecisionTree
from ..classical.storage import Array, Bit, BitSlice, Scalar, Variable
from ..classical.values import DURATION, Operand, Type, Value
from .gate_application import GateApplier
from .indexing import Qubits

__all__ = ["VariableKeeper"]


class VariableKeeper(GateApplier):
    """The part of the interpreter that keeps the program's qubits and classical variables."""

    def __init__(self, version_2: bool) -> None:
        super().__init__(version_2)
        self.width = 0
        self._declares_qubits = False
        self._global_bits: list[Variable] = []
        self._outputs: list[Variable | Array] = []

    def output_bits(self) -> list[Bit]:
        """Return the bits of the registers that are declared as `output`, or without such a declaration of all."""
        registers = [bits for bits in self._global_bits if bits in self._outputs or not self._outputs]
        return [bit for register in registers for bit in register.bits()]

    def define(self, name: str, item: Any) -> None:
        if name in self.names.maps[0]:
            raise ValueError(f'"{name}" is already defined')
        self.names[name] = item

    def physical(self, number: int) -> Qubits:
        if self._declares_qubits:
            raise ValueError("physical qubits cannot be mixed with declared ones")
        check_width(number + 1)
        self.width = max(self.width, number + 1)
        return Qubits((number,))

    def declare_qubits(self, name: str, size: Any) -> None:
        if self.width and not self._declares_qubits:
            raise ValueError("physical qubits cannot be mixed with declared ones")
        first = self.width
        self._declares_qubits = True
        self.width += self.size(size, least=0) if size else 1
        check_width(self.width or 1)
        self.define(name, Qubits(range(first, self.width)))

    def declare_alias(self, name: str, source: Any) -> None:
        item = self.constant(lambda: self.reference(source), "what an alias refers to")
        if not isinstance(item, Qubits | Variable | BitSlice):
            raise ValueError("an alias refers to qubits or to bits")
        self.define(name, item)

    def declare(self, tree: Any) -> None:
        """Declare a variable, a constant, an input or an output, with its first value if it has one."""
        name = tree.identifier.name
        direction = tree.io_identifier.name if isinstance(tree, ast.IODeclaration) else ""
        item = self._new_storage(tree.type, unbound=name if direction == "input" else "")
        if source := getattr(tree, "init_expression", None):  # which may read an outer variable of the same name
            self._initialise(item, source)
        self.define(name, item)
        if direction == "output":
            self._outputs.append(item)
        if isinstance(item, Variable):
            item.writable = not isinstance(tree, ast.ConstantDeclaration)
            is_result = item.writable and direction != "input" and self.names is self.globals
            if is_result and isinstance(tree.type, ast.BitType):
                self._global_bits.append(item)

    def _new_storage(self, type_tree: Any, unbound: str) -> Variable | Array:
        if isinstance(type_tree, ast.StretchType):
            return Variable.holding(DURATION, Value(DURATION, None))
        if not isinstance(type_tree, ast.ArrayType):
            return Variable(self.type_of(type_tree), unbound=unbound)
        type_ = self.type_of(type_tree.base_type)
        shape = [self.size(size, least=0) for size in type_tree.dimensions]
        self.builder.step(math.prod(size or 1 for size in shape))
        elements = np.array([Variable(type_, unbound=unbound) for _ in range(math.prod(shape))], object)
        return Array(type_, elements.reshape(shape))

    def _initialise(self, item: Variable | Array, source: Any) -> None:
        if isinstance(item, Array):
            self._store_array(item, source)
        else:
            item.store(self.result_of(source, item.type), ())

    def result_of(self, source: Any, type_: Type) -> DecisionTree:
        """Return the decision tree of an expression's or a measurement's result, as a value of some type."""
        if not isinstance(source, ast.QuantumMeasurement | ast.QuantumCallExpression):
            return self.by_outcome(lambda: self.value_as(source, type_))
        result = Variable(type_)
        self._measure_into(result, source)
        return self.by_outcome(lambda: result.load(self.clause))

    def _writable(self, target: Any) -> Scalar | Array:
        name = target.name if isinstance(target, ast.Identifier) else target.name.name
        item = self.reference(target)
        if not getattr(self.names[name], "writable", False):
            raise ValueError(f'"{name}" cannot be assigned to')
        if not isinstance(item, Variable | BitSlice | Array):
            raise ValueError(f'"{name}" has no declared width, so its bits cannot be assigned to')
        return item

    def assign(self, target: Any, symbol: str, source: Any) -> None:
        """Run an assignment. `symbol` is the operator of a compound one, such as + for +=, and otherwise empty."""
        for clause, item in self.cases(lambda: self._writable(target)):
            with self.scope({}, clause):
                if not isinstance(item, Array):
                    item.store(self.by_outcome(functools.partial(self._new_value, item, symbol, source)), clause)
                elif symbol:
                    raise ValueError(f"{symbol}= is not defined for an array")
                else:
                    self._store_array(item, source)

    def _new_value(self, item: Scalar, symbol: str, source: Any) -> Operand:
        if not symbol:
            return self.value_as(source, item.type)
        return self.converted(lambda: self.combined(symbol, item.load(self.clause), self.value(source)), item.type)

    def _store_array(self, array: Array, source: Any) -> None:
        self.builder.step(array.elements.size)
        new_values = self._elements(source, array.elements.shape, array.type)  # all first, as the two may overlap
        for element, values in zip(array.elements.flat, new_values, strict=True):
            element.store(values, self.clause)

    def _elements(self, source: Any, shape: tuple[int, ...], type_: Type) -> list[DecisionTree]:
        """Return the decision tree of each element of an array or of a list in braces, which must have this shape."""
        if not shape:
            return [self.result_of(source, type_)]
        if isinstance(source, ast.ArrayLiteral):
            if len(source.values) == shape[0]:
                return [element for part in source.values for element in self._elements(part, shape[1:], type_)]
        else:
            array = self.constant(lambda: self.reference(source), "the choice of a part of an array")
            if isinstance(array, Array) and array.elements.shape == shape:
                return [self.loaded_as(element, type_) for element in array.elements.flat]
        raise ValueError("the two sides differ in size")

    def loaded_as(self, variable: Scalar, type_: Type) -> DecisionTree:
        """Return the decision tree of a variable's value, cast to a type."""
        return self.by_outcome(lambda: cast(variable.load(self.clause), type_, self.clause))

    def measure(self, measurement: Any, target: Any) -> None:
        """Run a measurement. Without a `target` its outcomes are discarded."""
        for clause, item in self.cases(lambda: self._writable(target) if target else None):
            with self.scope({}, clause):
                self._measure_into(item, measurement)

    def _measure_into(self, item: Scalar | Array | None, measurement: Any) -> None:
        if isinstance(measurement, ast.QuantumCallExpression):
            raise ValueError(f'"{measurement.name.name}" gives no value; pulses (defcal) are not supported')
        self.check_unmodified("measure")
        for clause, qubits in self.cases(lambda: self.qubits(measurement.qubit)):
            self.builder.step(len(qubits))
            bits = Variable(Type("bit", len(qubits) or 1)) if item is None else item
            if isinstance(bits, Array) or bits.type.kind not in ("bit", "bool") or bits.type.width != len(qubits):
                raise ValueError(f"measuring {len(qubits)} qubits needs as many bits")
            for qubit, bit in zip(qubits, bits.bits(), strict=True):
                bit.measure(self.builder, qubit, clause)
