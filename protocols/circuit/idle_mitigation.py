"""Cancels the decay of a qubit that waits, by taking the wait as a transfer from the node to itself.

    twirl(C)     U  ────── the wait ────── U†
    D₀           V† ─ measure ═══ k ═════  prepare l ≠ k ─ V

The node records how long it waited, so that each shot is weighted by the F of its own wait.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from ...core.bits import Bits
from ...theory.decoherence import Decay
from ...theory.decompositions.methods import decompose, with_fallback
from ...theory.decompositions.sampling import Sampler
from ...theory.decompositions.terms import Decomposition
from .. import qpd
from ..circuit_steps import IdlePeriod
from ..hop_endpoint import TIME_BITS
from ..interface.batches import Batch
from ..readout_mitigation import ReadoutMitigator, site_name

__all__ = ["IdleMitigator", "decomposition_of", "idle_column"]

_MIN_FIDELITY = 0.5  # at this F the sampling overhead is that of the classical cut
_PART_BITS = 2


def decomposition_of(period: IdlePeriod) -> Decomposition:
    """Return the QPD of an idle period, or the classical cut if the expected F is too low for it to be cheaper."""
    return with_fallback(decompose("qpd", 1), [period.fidelity])


def idle_column(name: str, period: IdlePeriod) -> str:
    """Name a column of an idle period in a node's record."""
    return f"rest {name} {period.number}"


class IdleMitigator:
    """Cancels the decay of one wire in one idle period, in every batch."""

    def __init__(self, period: IdlePeriod, memory: Decay, mitigator: ReadoutMitigator) -> None:
        self._period = period
        self._memory = memory
        self._mitigator = mitigator
        self._decomposition = decomposition_of(period)
        # The mean F of the waits so far sets the share of D₀. The expected F counts as the first.
        self._fidelity_sum = period.fidelity
        self._wait_count = 1

    def begin(self, batch: Batch, qubit: str) -> Callable[[], Awaitable[None]]:
        """Begin the idle period of a qubit, and return the async function that ends it."""
        qpu = batch.qpu
        since = batch.node.monotonic()
        decomposition = self._decomposition
        fidelity = max(self._fidelity_sum / self._wait_count, _MIN_FIDELITY)
        sampler = Sampler(decomposition.terms, decomposition.weigh([fidelity]))
        choice = sampler.choice(sampler.sample(batch.node.random.integers(2**64, size=batch.shots, dtype=np.uint64)))
        qpd.apply_each(qpu, choice.before, (qubit,))  # U, or V†
        k = self._mitigator.reader(batch, [site_name("rest", self._period.number)]).measure(
            qubit, where=choice.measured
        )

        async def end() -> None:
            qpd.apply_each(qpu, choice.after_channel, (qubit,))  # U†
            qpd.prepare_again(qpu, choice, (qubit,), [await k], [choice.other])
            waited = batch.node.monotonic() - since
            self._fidelity_sum += float(self._memory.fidelity(waited))
            self._wait_count += 1
            columns = {"part": Bits(choice.part, _PART_BITS), "waited": Bits(np.full(batch.shots, waited), TIME_BITS)}
            batch.record(**{idle_column(name, self._period): bits for name, bits in columns.items()})

        return end
