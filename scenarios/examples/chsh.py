"""The CHSH game. Each node picks one of its two angles at random, and neither hears the other's.

Over a Werner pair of fidelity F, S = 2√2·(4F − 1)/3, which beats the classical 2 above F = 0.78.
"""

import math
from collections.abc import Mapping
from typing import Any

import quasilink


def rotations(*angles: float) -> quasilink.GateTable:
    """Return a table whose options rotate each angle in the X-Z plane onto Z."""
    return quasilink.GateTable([quasilink.Gate("ry", (0,), (-angle,))] for angle in angles)


ANGLES = {"alice": rotations(0, math.pi / 2), "bob": rotations(math.pi / 4, -math.pi / 4)}


async def play(batch: quasilink.Batch) -> None:
    """At either node: measure half of a pair at a random one of the node's two angles."""
    if batch.node.name == "alice":
        half = await batch.qpu.entangle("bob")
        batch.send("bob", "round")  # its acknowledgement paces the source
    else:
        half = (await batch.receive("alice", "qubits")).qubits
    question = batch.node.random.integers(2, size=batch.shots)
    batch.qpu.apply(ANGLES[batch.node.name], half, question)
    batch.record(question=question, answer=await batch.qpu.measure(*half))


async def alice(node: quasilink.Node) -> None:
    await quasilink.Batches(node, play).start()


async def bob(node: quasilink.Node) -> None:
    quasilink.Batches(node, play)


def score(shots: Mapping[str, Any]) -> Any:
    """Return +4 for a shot that wins the game and −4 for one that loses, whose mean is S."""
    game_lost = shots["alice.answer"] ^ shots["bob.answer"] ^ (shots["alice.question"] & shots["bob.question"])
    return 4 * (1 - 2 * game_lost)


protocol = quasilink.Protocol(
    nodes={"alice": alice, "bob": bob}, interconnects=[("alice", "bob")], estimates={"S": score}
)
