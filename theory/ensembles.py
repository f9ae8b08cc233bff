"""The unitary ensembles of Bechtold et al.: three for the twirl, and the mutually unbiased bases of D₀."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from ..core.arrays import Integers, Mask
from ..core.gates import Gate, Gates, GateTable, inverse
from .galois import scaling, shear

__all__ = ["Ensemble", "Selection", "Twirl", "twirl_ensemble", "unbiased_bases"]

Twirl = Literal["two-design", "pauli-mixing", "none"]


class Selection(NamedTuple):
    """An option of a gate table for each shot where `where` is true."""

    table: GateTable
    option: Integers
    where: Mask


class Ensemble:
    """Equally likely unitaries, each the product of one option from each of a few short lists.

    An index is read as digits, one for each list, and the last list's digit is the lowest. So a member is built from
    its index, and the million members of the four-qubit two-design are never listed.
    """

    def __init__(self, qubits: int, factors: Iterable[Sequence[Gates]]) -> None:
        self.qubits = qubits
        self.factors = list(factors)
        self._forward = [GateTable(options) for options in self.factors]
        self._backward = [GateTable(map(inverse, table.options)) for table in self._forward]
        self._radices = [len(table.options) for table in self._forward]
        self._places = [math.prod(self._radices[position + 1 :]) for position in range(len(self._radices))]
        self.size = math.prod(self._radices)

    def member(self, index: int) -> Gates:
        """Return the gates of one member, in the order in which they run."""
        digits = (index // place % radix for place, radix in zip(self._places, self._radices, strict=True))
        return tuple(gate for table, digit in zip(self._forward, digits, strict=True) for gate in table.options[digit])

    @functools.cached_property
    def inverse(self) -> "Ensemble":
        """The adjoints of the members."""
        return Ensemble(self.qubits, [table.options for table in reversed(self._backward)])

    def applying(self, index: Integers, where: Mask) -> list[Selection]:
        """Return the gates of each shot's member."""
        return [Selection(table, digit, where) for table, digit in zip(self._forward, self._digits(index), strict=True)]

    def undoing(self, index: Integers, where: Mask) -> list[Selection]:
        """Return the gates of the adjoint of each shot's member."""
        pairs = zip(self._backward, self._digits(index), strict=True)
        return [Selection(table, digit, where) for table, digit in pairs][::-1]

    def _digits(self, index: Integers) -> list[Integers]:
        if len(self._radices) == 1:
            return [index]
        return [index // place % radix for place, radix in zip(self._places, self._radices, strict=True)]


def _paulis(qubit: int) -> list[Gates]:
    return [(), *((Gate(name, (qubit,)),) for name in "xyz")]


def _bases(qubits: int) -> list[Gates]:
    hadamards = tuple(Gate("h", (qubit,)) for qubit in range(qubits))
    return [(), *(hadamards + shear(c, qubits) for c in range(2**qubits))]


@functools.cache
def unbiased_bases(qubits: int) -> Ensemble:
    """Return the 2ⁿ + 1 unitaries V that turn the computational basis into mutually unbiased ones."""
    return Ensemble(qubits, [_bases(qubits)])


@functools.cache
def twirl_ensemble(twirl: Twirl, qubits: int) -> Ensemble:
    """Return the unitaries U of a twirl. Each ensemble is a subset of the next larger one."""
    if twirl == "none":
        return Ensemble(qubits, [])
    if qubits == 1:
        h = Gate("h", (0,))
        s = Gate("s", (0,))
        cycles: list[Gates] = [(), (s, h), (h, s)]  # I, HS and SH
        paulis = _paulis(0) if twirl == "two-design" else [()]
        return Ensemble(qubits, [[pauli + cycle for pauli in paulis for cycle in cycles]])
    # SL(2, GF(2ⁿ)) by its Bruhat decomposition: a change of basis, a scaling and a shear.
    mixing = [
        [inverse(basis) for basis in _bases(qubits)],
        [scaling(a, qubits) for a in range(1, 2**qubits)],
        [shear(c, qubits) for c in range(2**qubits)],
    ]
    return Ensemble(qubits, [*map(_paulis, range(qubits)), *mixing] if twirl == "two-design" else mixing)
