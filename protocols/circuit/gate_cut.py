"""A gate between two nodes as local actions. Both ends take the same term, and each acts on its own wire.

    source  ── gates ── (measure: ±1) ──
    target  ── gates ── (measure: ±1) ──        the shot counts with its term's weight and both signs

That is all of the link-free cut. The cut of a small angle also gives the target a copy of its control, as a remote gate
does, and two of its terms have the target act on that copy.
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

__all__ = ["apply_term", "receive_choice", "send_choice"]


def send_choice(batch: Batch, endpoint: HopEndpoint) -> Choice:
    """At the source of a cut that shares no control: draw the variants, and send them unless the target has them."""
    (choice,) = endpoint.choose(batch, endpoint.variants.slot())
    endpoint.send_outcomes(batch, [choice], None)
    return choice


async def receive_choice(batch: Batch, endpoint: HopEndpoint) -> Choice:
    """At the target of a cut that shares no control: return the source's choice, as the target infers it."""
    fields = None if endpoint.silent else await endpoint.receive_outcomes(batch)
    (choice,) = endpoint.infer_choices(batch, endpoint.variants.slot(), fields)
    return choice


async def apply_term(batch: Batch, endpoint: HopEndpoint, choice: Choice, qubits: Qubits) -> None:
    """At either end: apply each shot's local operation to the wire, which is the first qubit, and record its sign."""
    qpu = batch.qpu
    end = endpoint.hop.ends.index(batch.node.name)
    actions = [term.actions[end] for term in endpoint.sampler.terms]
    ancilla = qpu.allocate() if any(action.signed == 1 for action in actions) else ()
    if ancilla and endpoint.hop.seats:
        qpu.pin(ancilla, [helper_seat(endpoint.hop.number, end)])
    qubits = (qubits[0], *ancilla, *qubits[1:])

    qpu.apply(_table(tuple(endpoint.sampler.terms), end), qubits, choice.term)
    for index in {action.signed for action in actions if action.signed is not None}:
        signed = np.take([action.signed == index for action in actions], choice.term)
        sign = await endpoint.reader(batch, "sign").measure(qubits[index], where=signed)
        batch.record(**{column("sign", endpoint.hop.number): sign})
    if ancilla:
        qpu.discard(*ancilla)


@functools.lru_cache(maxsize=4096)
def _table(terms: tuple[Term, ...], end: int) -> GateTable:
    return GateTable(term.actions[end].gates for term in terms)
