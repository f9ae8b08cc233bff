"""BB84 up to sifting, with or without an eavesdropper who measures some qubits and sends on what she saw.

Half of the shots are sifted. Over a depolarizing channel of fidelity F, a share e = 2(1 − F)/3 of those is wrong. If a
share `tapped` is intercepted, that grows by tapped·(1/2 − e)/2. Her own interconnect should be perfect for this.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

import quasilink

HALF = 0.5  # the probability of each bit, and of each basis


def protocol(tapped: float = 0) -> quasilink.Protocol:
    """Return BB84. `tapped` is the share of qubits that Eve intercepts and resends; with 0 she is left out."""
    chain = ["alice", "eve", "bob"] if tapped else ["alice", "bob"]

    async def send(batch: quasilink.Batch) -> None:
        bit, in_x = batch.node.random.random((2, batch.shots)) < HALF
        (qubit,) = batch.qpu.allocate()
        batch.qpu.gate("x", qubit, where=bit)
        batch.qpu.gate("h", qubit, where=in_x)
        batch.qpu.transmit(chain[1], [qubit])
        sifted = (await batch.receive("bob", "bases")).fields["in_x"] == in_x
        batch.send("bob", "sifted", sifted=sifted)
        batch.record(bit=bit, sifted=sifted)

    async def intercept(batch: quasilink.Batch) -> None:
        (qubit,) = (await batch.receive("alice", "qubits")).qubits
        intercepted, in_x = batch.node.random.random((2, batch.shots)) < [[tapped], [HALF]]
        batch.qpu.gate("h", qubit, where=intercepted & in_x)
        batch.record(taken=intercepted, bit=await batch.qpu.measure(qubit, where=intercepted))
        batch.qpu.gate("h", qubit, where=intercepted & in_x)
        batch.qpu.transmit("bob", [qubit])

    async def read(batch: quasilink.Batch) -> None:
        (qubit,) = (await batch.receive(chain[-2], "qubits")).qubits
        in_x = batch.node.random.random(batch.shots) < HALF
        batch.qpu.gate("h", qubit, where=in_x)
        bit = await batch.qpu.measure(qubit)
        batch.send("alice", "bases", in_x=in_x)
        batch.record(bit=bit, sifted=(await batch.receive("alice", "sifted")).fields["sifted"])

    async def program(node: quasilink.Node) -> None:
        batches = quasilink.Batches(node, {"alice": send, "eve": intercept, "bob": read}[node.name])
        if node.name == "alice":
            await batches.start()

    def errors(shots: Mapping[str, Any]) -> Any:
        return np.where(shots["bob.sifted"], shots["alice.bit"] != shots["bob.bit"], np.nan)

    return quasilink.Protocol(
        nodes=dict.fromkeys(chain, program),
        interconnects=list(itertools.pairwise(chain)),
        estimates={"QBER": errors, "sifted": lambda shots: shots["bob.sifted"]},
        invariants={"both keep the same shots": lambda shots: shots["alice.sifted"] == shots["bob.sifted"]},
        round_trips=2,
    )
