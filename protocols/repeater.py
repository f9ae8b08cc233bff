"""A repeater between sender and receiver, which swaps the entanglement of two interconnects into one pair.

Like any user's protocol, this uses only names that `quasilink` exports.
"""

from collections.abc import Sequence

from ..core.arrays import Mask
from .channels import Pairs
from .interface.batches import Batch, Batches
from .interface.node import Node, Protocol
from .qpd_node import run_qpd

__all__ = ["protocol"]


class SwappedPairs(Pairs):
    """Pairs between sender and receiver, which the repeater has joined by a Bell measurement."""

    async def near(self, batch: Batch, peer: str, count: int, kind: str, where: Mask) -> Sequence[str]:
        return await super().near(batch, "repeater", count, kind, where)

    async def far(self, batch: Batch, peer: str, count: int, kind: str) -> Sequence[str]:
        halves = await super().far(batch, "repeater", count, kind)
        swap = (await batch.receive("repeater", "swap")).fields
        for place, half in enumerate(halves):
            batch.qpu.gate("x", half, condition=swap["x"][place])
            batch.qpu.gate("z", half, condition=swap["z"][place])
        return halves


async def _swap(batch: Batch) -> None:
    left = (await batch.receive("sender", "qubits")).qubits
    right = await batch.qpu.entangle("receiver", len(left))
    for control, target in zip(left, right, strict=True):
        batch.qpu.gate("cx", control, target)
        batch.qpu.gate("h", control)
    z = batch.qpu.measure(*left)
    x = batch.qpu.measure(*right)
    batch.send("receiver", "swap", z=await z, x=await x)


async def _repeater(node: Node) -> None:
    Batches(node, _swap)


async def _either_end(node: Node) -> None:
    await run_qpd(node, SwappedPairs())


protocol = Protocol(
    nodes={"sender": _either_end, "repeater": _repeater, "receiver": _either_end},
    interconnects=[("sender", "repeater"), ("repeater", "receiver")],
    round_trips=2,
)
