"""The bundled protocol `purification`: the QPD over pairs that one round of DEJMPS has purified.

Like any user's protocol, this and `PurifiedPairs` use only names that `quasilink` exports.
"""

from .entanglement.purified_pairs import PurifiedPairs
from .interface.node import Node, Protocol
from .qpd_node import run_qpd

__all__ = ["protocol"]


async def _either_end(node: Node) -> None:
    await run_qpd(node, PurifiedPairs())


protocol = Protocol(
    nodes={"sender": _either_end, "receiver": _either_end}, interconnects=[("sender", "receiver")], round_trips=2
)
