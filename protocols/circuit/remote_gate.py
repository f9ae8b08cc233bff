"""Gates between two nodes over one noisy pair: the telegate of Eisert et al., with the pair decomposed.

    control  ─────────●──────────────────────────────────── Zˢ ──
    source   ┌─ Uᵀ ───X── measure ══ m ══╗               ║
    target   └─────────────────────── U† Xᵐ ──●──●── H ─ measure s
    its wires ────────────────────────────────G──G───────────────

The target's half becomes a copy of the control, and can control any number of gates for the one κ. The terms are those
of a transfer. Where that would measure k and prepare l, no pair is used: the halves start as |k⟩ and |l⟩.
"""

import functools
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from ...core.bits import Bits
from ...core.gates import GateTable
from ...theory.decompositions.sampling import Choice
from ..channels import Qubits, kind_of
from ..hop_endpoint import HopEndpoint
from ..interface.batches import Batch
from ..qpd import apply_each

__all__ = ["cat_disentangle", "cat_entangle", "correct_control", "receive_copy"]


async def cat_entangle(batch: Batch, endpoint: HopEndpoint, fetch: Callable[[], Awaitable[Qubits]]) -> Choice:
    """At the source: give the target a copy of the control that `fetch` returns."""
    qpu = batch.qpu

    (choice,) = endpoint.choose(batch, endpoint.variants.slot())
    (half,) = await endpoint.channel.share(batch, choice.twirled)
    (control,) = await fetch()

    k = np.where(choice.measured, batch.node.random.integers(2, size=batch.shots), 0)
    qpu.gate("x", half, where=k == 1)
    for table, option, where in reversed(choice.before):
        qpu.apply(_transposed(table), (half,), option, where=where)  # Uᵀ
    qpu.gate("cx", control, half, where=choice.twirled | choice.measured)
    m = await endpoint.reader(batch, "m").measure(half)

    endpoint.send_outcomes(batch, [choice], m, k=Bits(k, 1))
    return choice


async def receive_copy(batch: Batch, endpoint: HopEndpoint) -> tuple[Qubits, Sequence[Choice]]:
    """At the target: return the copy of the control, and the source's one choice as the target infers it."""
    qpu = batch.qpu

    copy = await endpoint.channel.arrive(batch)
    arrival = batch.node.monotonic()
    fields = await endpoint.receive_outcomes(batch)
    endpoint.record_wait(batch, arrival)
    (choice,) = endpoint.infer_choices(batch, endpoint.variants.slot(), fields)

    apply_each(qpu, choice.after_channel, copy)  # U†
    qpu.reset(*copy, where=~choice.twirled)
    qpu.gate("x", *copy, where=choice.measured & np.logical_xor(fields["k"].values, choice.other))  # |l⟩
    apply_each(qpu, choice.after_preparing, copy)  # U†
    qpu.gate("x", *copy, condition=fields["outcomes"])
    return copy, [choice]


async def cat_disentangle(batch: Batch, endpoint: HopEndpoint, choice: Choice, copy: Qubits) -> None:
    """At the target: measure the copy in X, which leaves the control with a sign."""
    batch.qpu.gate("h", *copy, where=choice.twirled | choice.measured)
    s = await endpoint.reader(batch, "s").measure(*copy)
    batch.send(endpoint.hop.source, kind_of("return", endpoint.hop), outcomes=s)


async def correct_control(batch: Batch, endpoint: HopEndpoint, choice: Choice) -> Callable[[Qubits], None]:
    """At the source: wait for the outcome of `cat_disentangle`, and return a function that corrects the control."""
    s = (await batch.receive(endpoint.hop.target, kind_of("return", endpoint.hop))).fields["outcomes"]
    return lambda control: batch.qpu.gate("z", *control, where=choice.twirled | choice.measured, condition=s)


@functools.cache
def _transposed(table: GateTable) -> GateTable:
    """Each gate of a one-qubit twirl is its own transpose, up to a phase."""
    return GateTable(option[::-1] for option in table.options)
