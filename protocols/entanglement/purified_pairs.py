"""One round of DEJMPS purification: two pairs become one better pair, or none.

Deutsch, Ekert, Jozsa, Macchiavello, Popescu and Sanpera, Phys. Rev. Lett. 77, 2818 (1996). The sender learns whether
the round succeeded from the receiver's parity bit, so both halves wait for one more crossing of the link."""

import math
from collections.abc import Sequence

from ...core.arrays import Mask
from ...core.bits import Bits
from ..channels import Pairs
from ..interface.batches import Batch

__all__ = ["PurifiedPairs"]


async def _distil(batch: Batch, halves: Sequence[str], angle: float) -> tuple[Sequence[str], Bits]:
    """Apply one node's side of DEJMPS. Returns the halves that are kept, and the outcomes of measuring the others."""
    kept = halves[::2]
    sacrificed = halves[1::2]
    for control, target in zip(kept, sacrificed, strict=True):
        batch.qpu.gate("rx", control, params=[angle])
        batch.qpu.gate("rx", target, params=[angle])
        batch.qpu.gate("cx", control, target)
    return kept, await batch.qpu.measure(*sacrificed)


class PurifiedPairs(Pairs):
    """Makes each pair from two pairs of `source`, and discards the shots in which the two parities differ."""

    def __init__(self, source: Pairs | None = None) -> None:
        self.source = source or Pairs()

    async def near(self, batch: Batch, peer: str, count: int, kind: str, where: Mask) -> Sequence[str]:
        kept, local_parity = await _distil(
            batch, await self.source.near(batch, peer, 2 * count, kind, where), math.pi / 2
        )
        remote_parity = (await batch.receive(peer, kind.replace("qubits", "parity"))).fields["parity"]
        batch.discard(where & (local_parity.values != remote_parity.values))
        batch.qpu.reset(*kept, where=~where)  # a remote gate prepares |k⟩ from the |0⟩ of a shot without a pair
        return kept

    async def far(self, batch: Batch, peer: str, count: int, kind: str) -> Sequence[str]:
        kept, local_parity = await _distil(batch, await self.source.far(batch, peer, 2 * count, kind), -math.pi / 2)
        batch.send(peer, kind.replace("qubits", "parity"), parity=local_parity)
        return kept
