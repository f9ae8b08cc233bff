"""A gate between two nodes as local actions. Both ends take the same term, and each acts on its own wire.

    source  ── gates ── (measure: ±1) ──
    target  ── gates ── (measure: ±1) ──        the shot counts with its term's weight and both signs

That is all of the link-free cut. A small angle also lends its control, as a remote gate does, and two of its terms
have the target act on that copy.
"""

import functools

import numpy as np

from ...core.gates import GateTable
from ...theory.decompositions.sampling import Choice
from ...theory.decompositions.terms import Term
from ..channels import Qubits
from ..circuit_steps import helper_seat
from ..hop_endpoint import HopEndpoint, column
from ..interface.batches import Batch

__all__ = ["act", "announce", "learn"]


def announce(batch: Batch, endpoint: HopEndpoint) -> Choice:
    """At the source of a cut that lends nothing: draw the terms, and send them unless the target has them too."""
    (choice,) = endpoint.choose(batch, endpoint.variants.slot())
    endpoint.tell(batch, [choice], None)
    return choice


async def learn(batch: Batch, endpoint: HopEndpoint) -> Choice:
    """At its target: return what it takes the source's choice to be."""
    heard = None if endpoint.silent else await endpoint.hear(batch)
    (choice,) = endpoint.believe(batch, endpoint.variants.slot(), heard)
    return choice


async def act(batch: Batch, endpoint: HopEndpoint, choice: Choice, qubits: Qubits) -> None:
    """At either end: act on the wire, which is the first qubit."""
    qpu = batch.qpu
    end = endpoint.hop.ends.index(batch.node.name)
    actions = [term.actions[end] for term in endpoint.sampler.terms]
    helper = qpu.allocate() if any(action.signed == 1 for action in actions) else ()
    if helper and endpoint.hop.seats:
        qpu.pin(helper, [helper_seat(endpoint.hop.number, end)])
    qubits = (qubits[0], *helper, *qubits[1:])

    qpu.apply(_table(tuple(endpoint.sampler.terms), end), qubits, choice.term)
    for place in {action.signed for action in actions if action.signed is not None}:
        signed = np.take([action.signed == place for action in actions], choice.term)
        sign = await endpoint.reader(batch, "sign").measure(qubits[place], where=signed)
        batch.record(**{column("sign", endpoint.hop.number): sign})
    if helper:
        qpu.discard(*helper)


@functools.lru_cache(maxsize=4096)
def _table(terms: tuple[Term, ...], end: int) -> GateTable:
    return GateTable(term.actions[end].gates for term in terms)
