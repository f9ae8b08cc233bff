"""The sender and the receiver of the quasiprobability decomposition, as in the paper's circuit for theorem 1.

                 sender                 receiver
    twirl(C)     U  ───────── C ──────  U†
    D₀           V† ─ measure ═══ k ══  prepare l ≠ k ─ V

The classical cut replaces the first line with the second and l = k. The raw interconnect is the first line with no U,
and the other methods choose other U and V. Every shot of a batch has its own variant, so each step is applied
`where` a shot needs it.
"""

from collections.abc import Awaitable, Callable, Sequence

from ..theory.decompositions.sampling import Choice
from ..theory.ensembles import Selection
from .channels import Qubits
from .interface.batches import Batch
from .interface.node import Qpu
from .passage import Passage

__all__ = ["receive", "send"]


async def send(batch: Batch, passage: Passage, prepare: Callable[[], Qubits]) -> None:
    """Send the qubits that `prepare` returns."""
    qpu, channel = batch.qpu, passage.channel

    choices = passage.choose(batch, passage.chooser.slot())
    twirled = passage.twirled(choices)
    halves = await channel.open(batch, twirled)
    qubits = prepare()

    for group, choice in passage.by_group(qubits, choices):
        _apply(qpu, choice.before, group)  # U, or V†
    outcomes = await channel.send(batch, qubits, twirled, halves)  # into C, or measure k

    passage.tell(batch, choices, outcomes)


async def receive(
    batch: Batch, passage: Passage, on_arrival: Callable[[Qubits, Sequence[Choice]], Awaitable[None]] | None = None
) -> tuple[Qubits, Sequence[Choice]]:
    """Return the qubits that hold what was sent, and what the receiver took the sender's choices to be.

    If the twirled shots need no message, they are finished at once and handed to `on_arrival`.
    """
    qpu, channel = batch.qpu, passage.channel

    qubits = await channel.arrive(batch)
    arrival, slot = batch.node.clock(), passage.chooser.slot(channel.delay)

    if on_arrival and passage.chooser.shared and not channel.needs_outcomes:
        choices = passage.believe(batch, slot)
        for group, choice in passage.by_group(qubits, choices):
            _apply(qpu, choice.after_channel, group)  # U†
        await on_arrival(qubits, choices)
        outcomes = (await passage.hear(batch))["outcomes"]
    else:
        heard = await passage.hear(batch)
        passage.note_wait(batch, arrival)
        choices, outcomes = passage.believe(batch, slot, heard), heard["outcomes"]
        channel.correct(batch, qubits, passage.twirled(choices), outcomes)
        for group, choice in passage.by_group(qubits, choices):
            _apply(qpu, choice.after_channel, group)  # U†

    for number, (group, choice) in enumerate(passage.by_group(qubits, choices)):
        flips = passage.flips(batch, number, choice)  # l = k ⊕ flips: for D₀, any other state at random
        qpu.reset(*group, where=choice.measured)
        for place, qubit in enumerate(group):
            qpu.gate("x", qubit, where=choice.measured, condition=outcomes[number * len(group) + place])
            qpu.gate("x", qubit, where=flips[place])
        _apply(qpu, choice.after_preparing, group)  # V
    return qubits, choices


def _apply(qpu: Qpu, gates: Sequence[Selection], qubits: Qubits) -> None:
    for table, option, where in gates:
        qpu.apply(table, qubits, option, where=where)
