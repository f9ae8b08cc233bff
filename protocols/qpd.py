"""The sender and the receiver of the quasiprobability decomposition, as in the paper's circuit for theorem 1.

                 sender                 receiver
    twirl(C)     U  ───────── C ──────  U†
    D₀           V† ─ measure ═══ k ══  prepare l ≠ k ─ V

The classical cut replaces the first line with the second and l = k. The raw link is the first line with no U.
Every shot of a batch has its own variant, so each step is applied `where` a shot needs it.
"""

from collections.abc import Awaitable, Callable, Sequence

from ..theory.decompositions.terms import Choice
from .channels import Qubits
from .interface.batches import Batch
from .passage import Passage

__all__ = ["receive", "send"]


async def send(batch: Batch, passage: Passage, prepare: Callable[[], Qubits]) -> None:
    """Send the qubits that `prepare` returns."""
    qpu, channel, decomposition = batch.qpu, passage.channel, passage.decomposition

    choices = passage.choose(batch, passage.chooser.slot())
    twirled = passage.twirled(choices)
    halves = await channel.open(batch, twirled)
    qubits = prepare()

    for group, choice in passage.by_group(qubits, choices):
        decomposition.twirl.apply(qpu, group, choice.member, where=choice.twirled)  # U
        decomposition.bases.undo(qpu, group, choice.member, where=choice.measured)  # V†
    outcomes = await channel.send(batch, qubits, twirled, halves)  # into C, or measure k

    passage.tell(batch, choices, outcomes)


async def receive(
    batch: Batch, passage: Passage, on_arrival: Callable[[Qubits, Sequence[Choice]], Awaitable[None]] | None = None
) -> Qubits:
    """Return the qubits that hold what was sent.

    If the twirled shots need no message, they are finished at once and handed to `on_arrival`.
    """
    qpu, channel, decomposition = batch.qpu, passage.channel, passage.decomposition

    qubits = await channel.arrive(batch)
    slot = passage.chooser.slot(channel.delay)

    if on_arrival and passage.chooser.shared and not channel.needs_outcomes:
        choices = passage.believe(batch, slot)
        for group, choice in passage.by_group(qubits, choices):
            decomposition.twirl.undo(qpu, group, choice.member, where=choice.twirled)  # U†
        await on_arrival(qubits, choices)
        outcomes = (await passage.hear(batch))["outcomes"]
    else:
        heard = await passage.hear(batch)
        choices, outcomes = passage.believe(batch, slot, heard), heard["outcomes"]
        channel.correct(batch, qubits, passage.twirled(choices), outcomes)
        for group, choice in passage.by_group(qubits, choices):
            decomposition.twirl.undo(qpu, group, choice.member, where=choice.twirled)  # U†

    for number, (group, choice) in enumerate(passage.by_group(qubits, choices)):
        flips = passage.flips(batch, number, choice)  # l = k ⊕ flips: for D₀, any other state at random
        qpu.reset(*group, where=choice.measured)
        for place, qubit in enumerate(group):
            qpu.gate("x", qubit, where=choice.measured, condition=outcomes[number * len(group) + place])
            qpu.gate("x", qubit, where=flips[place])
        decomposition.bases.apply(qpu, group, choice.member, where=choice.measured)  # V
    return qubits
