"""A CNOT between two nodes over one pair, after Eisert et al. It makes a Bell pair of |+⟩ and |0⟩.

Over a Werner pair of fidelity F, both ⟨XX⟩ and ⟨ZZ⟩ are (4F − 1)/3. Even batches measure ZZ, and odd ones XX.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import quasilink


async def measure(batch: quasilink.Batch, qubit: str) -> None:
    """Measure and record a qubit: in Z in even batches, and in X in odd ones."""
    if in_x := batch.number % 2:
        batch.qpu.gate("h", qubit)
    batch.record(in_x=in_x, bit=await batch.qpu.measure(qubit))


async def control(batch: quasilink.Batch) -> None:
    """At Alice: copy the control |+⟩ to Bob's half of a pair, and correct its phase once he has measured the copy."""
    qpu = batch.qpu
    (half,) = await qpu.entangle("bob")
    (qubit,) = qpu.allocate()
    qpu.gate("h", qubit)
    qpu.gate("cx", qubit, half)
    batch.send("bob", "parity", bit=await qpu.measure(half))
    qpu.gate("z", qubit, condition=(await batch.receive("bob", "phase")).fields["bit"])
    await measure(batch, qubit)


async def target(batch: quasilink.Batch) -> None:
    """At Bob: apply the CNOT from the copy of the control to |0⟩, and measure the copy in X."""
    qpu = batch.qpu
    (copy,) = (await batch.receive("alice", "qubits")).qubits
    qpu.gate("x", copy, condition=(await batch.receive("alice", "parity")).fields["bit"])
    (qubit,) = qpu.allocate()
    qpu.gate("cx", copy, qubit)
    qpu.gate("h", copy)
    batch.send("alice", "phase", bit=await qpu.measure(copy))
    await measure(batch, qubit)


async def alice(node: quasilink.Node) -> None:
    await quasilink.Batches(node, control).start()


async def bob(node: quasilink.Node) -> None:
    quasilink.Batches(node, target)


def correlation(shots: Mapping[str, Any], in_x: int) -> Any:
    """Return the product of both nodes' ±1 outcomes in the shots of one basis, and NaN in the others."""
    return np.where(shots["alice.in_x"] == in_x, 1 - 2 * (shots["alice.bit"] ^ shots["bob.bit"]), np.nan)


protocol = quasilink.Protocol(
    nodes={"alice": alice, "bob": bob},
    interconnects=[("alice", "bob")],
    estimates={"ZZ": lambda shots: correlation(shots, 0), "XX": lambda shots: correlation(shots, 1)},
    invariants={"one basis": lambda shots: shots["alice.in_x"] == shots["bob.in_x"]},
    round_trips=2,
)
