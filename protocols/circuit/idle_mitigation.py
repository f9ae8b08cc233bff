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
from ..interface.batches import Batch
from ..readout_mitigation import ReadoutMitigator, site_name

__all__ = ["IdleMitigator", "decomposition_of", "idle_column"]


def decomposition_of(rest: IdlePeriod) -> Decomposition:
    """A qubit that is expected to keep too little is measured in every shot, as in the classical cut."""
    return with_fallback(decompose("qpd", 1), [rest.fidelity])


def idle_column(name: str, rest: IdlePeriod) -> str:
    return f"rest {name} {rest.number}"


class IdleMitigator:
    """One wait of one wire, batch after batch."""

    def __init__(self, rest: IdlePeriod, memory: Decay, mitigator: ReadoutMitigator) -> None:
        self._rest = rest
        self._memory = memory
        self._mitigator = mitigator
        self._decomposition = decomposition_of(rest)
        self._fidelities, self._waits = rest.fidelity, 1  # the sum and the count so far, which set the share of D₀

    def begin(self, batch: Batch, qubit: str) -> Callable[[], Awaitable[None]]:
        """Lay a qubit down, and return what picks it up again."""
        qpu = batch.qpu
        since = batch.node.monotonic()
        decomposition = self._decomposition
        sampler = Sampler(decomposition.terms, decomposition.weigh([max(self._fidelities / self._waits, 0.5)]))
        choice = sampler.choice(sampler.sample(batch.node.random.integers(2**64, size=batch.shots, dtype=np.uint64)))
        qpd.apply_each(qpu, choice.before, (qubit,))  # U, or V†
        k = self._mitigator.reader(batch, [site_name("rest", self._rest.number)]).measure(qubit, where=choice.measured)

        async def end() -> None:
            qpd.apply_each(qpu, choice.after_channel, (qubit,))  # U†
            qpd.prepare_again(qpu, choice, (qubit,), [await k], [choice.other])
            waited = batch.node.monotonic() - since
            self._fidelities += float(self._memory.fidelity(waited))
            self._waits += 1
            columns = {"part": Bits(choice.part, 2), "waited": Bits(np.full(batch.shots, waited), 63)}
            batch.record(**{idle_column(name, self._rest): bits for name, bits in columns.items()})

        return end
