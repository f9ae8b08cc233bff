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
from ..hop_endpoint import Passage
from ..interface.batches import Batch
from ..qpd import apply_each

__all__ = ["borrow", "give_back", "lend", "reclaim"]


async def lend(batch: Batch, passage: Passage, fetch: Callable[[], Awaitable[Qubits]]) -> Choice:
    """At the source: give the target a copy of the control that `fetch` returns."""
    qpu = batch.qpu

    (choice,) = passage.choose(batch, passage.chooser.slot())
    (half,) = await passage.channel.share(batch, choice.twirled)
    (control,) = await fetch()

    k = batch.node.random.integers(2, size=batch.shots) * choice.measured
    qpu.gate("x", half, where=k == 1)
    for table, option, where in reversed(choice.before):
        qpu.apply(_transposed(table), (half,), option, where=where)  # Uᵀ
    qpu.gate("cx", control, half, where=choice.twirled | choice.measured)
    m = await passage.reader(batch, "m").measure(half)

    passage.tell(batch, [choice], m, k=Bits(k, 1))
    return choice


async def borrow(batch: Batch, passage: Passage) -> tuple[Qubits, Sequence[Choice]]:
    """At the target: return the copy, and what it took the source's one choice to be."""
    qpu = batch.qpu

    copy = await passage.channel.arrive(batch)
    arrival = batch.node.monotonic()
    heard = await passage.hear(batch)
    passage.note_wait(batch, arrival)
    (choice,) = passage.believe(batch, passage.chooser.slot(), heard)

    apply_each(qpu, choice.after_channel, copy)  # U†
    qpu.reset(*copy, where=~choice.twirled)
    qpu.gate("x", *copy, where=choice.measured & np.logical_xor(heard["k"].values, choice.other))  # |l⟩
    apply_each(qpu, choice.after_preparing, copy)  # U†
    qpu.gate("x", *copy, condition=heard["outcomes"])
    return copy, [choice]


async def give_back(batch: Batch, passage: Passage, choice: Choice, copy: Qubits) -> None:
    """At the target: measure the copy in X, which leaves the control with a sign."""
    batch.qpu.gate("h", *copy, where=choice.twirled | choice.measured)
    s = await passage.reader(batch, "s").measure(*copy)
    batch.send(passage.hop.source, kind_of("return", passage.hop), outcomes=s)


async def reclaim(batch: Batch, passage: Passage, choice: Choice) -> Callable[[Qubits], None]:
    """At the source: wait for that sign, and return what mends the control."""
    s = (await batch.receive(passage.hop.target, kind_of("return", passage.hop))).fields["outcomes"]
    return lambda control: batch.qpu.gate("z", *control, where=choice.twirled | choice.measured, condition=s)


@functools.cache
def _transposed(table: GateTable) -> GateTable:
    """Each gate of a one-qubit twirl is its own transpose, up to a phase."""
    return GateTable(option[::-1] for option in table.options)
