"""Light cones: which parts of a circuit can change a Pauli's value.

Once its sign is dropped, every term of a decomposition is a channel. So a cut outside a Pauli's backward light cone
needs no weight in its estimate. Nor does a cut RZZ that commutes with the Pauli there: all its terms are diagonal.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .blocks import Block, Blocks

__all__ = ["Anchor", "LightCone", "light_cone"]

_ANY = -1  # in place of the run with which an operator commutes


class Anchor(NamedTuple):
    """Where a decomposition acts: in some blocks, or on a wire just after a block (−1 for before its first)."""

    blocks: tuple[int, ...] = ()
    stretch: tuple[int, int] | None = None


class LightCone(NamedTuple):
    """The backward light cone of a Pauli string. A *stretch* is a piece of a wire between two blocks."""

    blocks: set[int]  # those that do not commute with the operator
    stretches: set[tuple[int, int]]  # the wires on which it acts, each with the block just before

    def reaches(self, anchor: Anchor) -> bool:
        """Return whether a cut at `anchor` can change the Pauli's value."""
        return anchor.stretch in self.stretches or not self.blocks.isdisjoint(anchor.blocks)

    @property
    def wires(self) -> set[int]:
        return {wire for wire, _ in self.stretches}


def _is_local_unitary(block: Block) -> bool:
    """Return whether a block is unconditional, and a product of one-qubit gates."""
    is_product = len(block.wires) == 1 or (block.form is not None and not block.form.angles)
    return block.operations[0].plain and is_product


def light_cone(blocks: Blocks, letters: Mapping[int, str], scrambled: Iterable[tuple[int, int]] = ()) -> LightCone:
    """Return the backward light cone of the Pauli string that has `letters` at some places of the result.

    Before a `scrambled` stretch, the operator on that wire is taken to be arbitrary.
    """
    qubits = blocks.flat.qubits
    scrambled = set(scrambled)
    cone = LightCone(set(), set())
    runs = {wire: blocks.last_run(wire, letter) for wire, letter in letters.items() if wire < qubits}
    support = {wire: _ANY if run is None else run for wire, run in runs.items()}
    # `support` gives, for each wire on which the operator acts, the run that it commutes with there.
    bits = {place for place in letters if place >= qubits}
    for number in reversed(range(len(blocks.all))):
        block = blocks.all[number]
        touched = [wire for wire in block.wires if wire in support]
        first = block.operations[0] if block.operations else None
        if not touched and not (first and first.bit in bits):
            continue
        cone.stretches.update((wire, number) for wire in touched)
        support.update((wire, _ANY) for wire in touched if (wire, number) in scrambled)
        if block.runs and not block.reads:
            noncommuting = [w for w, run in zip(block.wires, block.runs, strict=True) if support.get(w, run) != run]
            if not noncommuting:
                continue
            support |= dict(zip(block.wires, block.runs, strict=True)) | dict.fromkeys(noncommuting, _ANY)
        elif first and first.name == "reset" and not first.condition:
            del support[touched[0]]
        elif first and not _is_local_unitary(block):
            support |= dict.fromkeys(block.wires, _ANY)
            bits.update(block.reads)
        cone.blocks.add(number)
    cone.stretches.update((wire, -1) for wire in support)
    return cone
