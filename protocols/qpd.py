"""The sender and the receiver of the quasiprobability decomposition, as in the paper's circuit for theorem 1.

                 sender                 receiver
    twirl(C)     U  ───────── C ──────  U†
    D₀           V† ─ measure ═══ k ══  prepare l ≠ k ─ V

The classical cut replaces the first line with the second and l = k. The raw interconnect is the first line with no U,
and the other methods choose other U and V. Every shot of a batch has its own variant, so each step is applied
`where` a shot needs it.
"""

from collections.abc import Awaitable, Callable, Sequence

from ..core.arrays import Mask
from ..core.bits import Bits
from ..theory.decompositions.sampling import Choice
from ..theory.ensembles import Selection
from .channels import Qubits
from .hop_endpoint import HopEndpoint
from .interface.batches import Batch
from .interface.node import Qpu

__all__ = ["apply_each", "prepare_again", "receive", "send"]


async def send(batch: Batch, endpoint: HopEndpoint, prepare: Callable[[], Awaitable[Qubits]]) -> None:
    """Send the qubits that `prepare` returns."""
    qpu = batch.qpu
    channel = endpoint.channel

    choices = endpoint.choose(batch, endpoint.variants.slot())
    twirled = endpoint.twirled(choices)
    halves = await channel.open(batch, twirled)
    qubits = await prepare()

    for group, choice in endpoint.by_group(qubits, choices):
        apply_each(qpu, choice.before, group)  # U, or V†
    outcomes = await endpoint.send(batch, qubits, twirled, halves)  # into C, or measure k

    endpoint.send_outcomes(batch, choices, outcomes)


async def receive(
    batch: Batch, endpoint: HopEndpoint, on_arrival: Callable[[Qubits, Sequence[Choice]], Awaitable[None]] | None = None
) -> tuple[Qubits, Sequence[Choice]]:
    """Return the qubits that hold what was sent, and the sender's choices as the receiver infers them.

    If the twirled shots need no message, they are finished at once and handed to `on_arrival`.
    """
    qpu = batch.qpu
    channel = endpoint.channel

    qubits = await channel.arrive(batch)
    arrival = batch.node.monotonic()
    slot = endpoint.variants.slot(channel.delay)

    if on_arrival and endpoint.variants.shared and not channel.needs_outcomes:
        choices = endpoint.infer_choices(batch, slot)
        for group, choice in endpoint.by_group(qubits, choices):
            apply_each(qpu, choice.after_channel, group)  # U†
        await on_arrival(qubits, choices)
        outcomes = (await endpoint.receive_outcomes(batch))["outcomes"]
    else:
        fields = await endpoint.receive_outcomes(batch)
        endpoint.record_wait(batch, arrival)
        choices = endpoint.infer_choices(batch, slot, fields)
        outcomes = fields["outcomes"]
        channel.correct(batch, qubits, endpoint.twirled(choices), outcomes)
        for group, choice in endpoint.by_group(qubits, choices):
            apply_each(qpu, choice.after_channel, group)  # U†

    for number, (group, choice) in enumerate(endpoint.by_group(qubits, choices)):
        flips = endpoint.flips(batch, number, choice)  # l = k ⊕ flips: for D₀, any other state at random
        k = [outcomes[number * len(group) + index] for index in range(len(group))]
        prepare_again(qpu, choice, group, k, flips)
    return qubits, choices


def prepare_again(qpu: Qpu, choice: Choice, qubits: Qubits, k: Sequence[Bits], flips: Sequence[Mask]) -> None:
    """Prepare V|k ⊕ flips⟩ in the shots that were measured."""
    qpu.reset(*qubits, where=~choice.twirled)
    for qubit, bit, flip in zip(qubits, k, flips, strict=True):
        qpu.gate("x", qubit, where=choice.measured, condition=bit)
        qpu.gate("x", qubit, where=flip)
    apply_each(qpu, choice.after_preparing, qubits)


def apply_each(qpu: Qpu, gates: Sequence[Selection], qubits: Qubits) -> None:
    """Apply each selection of gates to the qubits, in the shots that it selects."""
    for table, option, where in gates:
        qpu.apply(table, qubits, option, where=where)
