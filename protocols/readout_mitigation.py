"""A node's measurements, with their readout errors cancelled if the scenario asks for that.

A random X before each, undone afterwards, makes 0 and 1 equally likely to be misread (van den Berg, Minev and Temme).
What is left flips a bit by chance. The node cancels that by turning a few results over itself, in shots that count
negatively. So it also holds for a bit that a gate depends on.
"""

from collections.abc import Awaitable, Generator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Integers, Mask
from ..core.bits import Bits
from ..core.gates import Gate, GateTable
from .interface.batches import Batch

__all__ = [
    "FLIPPED",
    "KEPT",
    "UNREAD",
    "MeasurementSite",
    "Reader",
    "ReadoutMitigator",
    "reader_of",
    "site_column",
    "site_name",
]

UNREAD, KEPT, FLIPPED = range(3)  # what a node records of a site in a shot of data

_FLIP = GateTable([(), (Gate("x", (0,)),)])


class MeasurementSite(NamedTuple):
    """One measurement of a shot, whose errors are calibrated by themselves."""

    name: str
    seat: str
    final: bool  # nothing follows on its qubit, and no gate depends on it
    round: int = 0  # of the stages `readout`


def site_name(what: str, *numbers: int) -> str:
    return f"{what} {'.'.join(map(str, numbers))}"


def site_column(name: str) -> str:
    """Name a site's column in a node's record. In the stage `readout` it is 1 where a fresh |0⟩ was misread."""
    return f"read {name}"


class Reader(Protocol):
    """Makes one measurement of a batch, as `Qpu.measure` does."""

    def measure(self, *qubits: str, where: Mask | None = None, into: Bits | None = None) -> Awaitable[Bits]: ...


class _Mended(NamedTuple):
    """A measurement that is under way, and the flips that its result is to get."""

    pending: Awaitable[Bits]
    flips: Integers

    def __await__(self) -> Generator[Any, Any, Bits]:
        return (yield from self.pending.__await__()) ^ self.flips


class _Twirled(NamedTuple):
    """By qubit and shot: the X before the measurement, and whether the result is turned over besides."""

    batch: Batch
    flipped: Integers
    turned: Integers
    final: bool

    def hide(self, qubits: Sequence[str], masks: Sequence[Mask | None]) -> Integers:
        """Flip qubits that are about to be measured where these masks say. Returns the flips for the result."""
        flips = np.zeros(self.batch.shots, np.int64)
        for place, (qubit, where) in enumerate(zip(qubits, masks, strict=True)):
            self.batch.qpu.apply(_FLIP, (qubit,), self.flipped[place], where=where)
            flips |= (self.flipped[place] ^ self.turned[place]) * (1 if where is None else where) << place
        return flips

    def measure(self, *qubits: str, where: Mask | None = None, into: Bits | None = None) -> Awaitable[Bits]:
        flips = self.hide(qubits, [where] * len(qubits))
        pending = self.batch.qpu.measure(*qubits, where=where, into=into)
        if where is not None and not self.final:
            self.hide(qubits, [where] * len(qubits))
        return _Mended(pending, flips)


def reader_of(reader: Reader, place: int) -> Reader:
    """Return a reader of several qubits as that of one."""
    if not isinstance(reader, _Twirled):
        return reader
    return reader._replace(flipped=reader.flipped[place:], turned=reader.turned[place:])


class ReadoutMitigator:
    def __init__(self, sites: Sequence[MeasurementSite], turning: float, *, seated: bool = False) -> None:
        """`turning` is the share of results that are turned over; with 0 they are measured as they are."""
        self.sites = {site.name: site for site in sites}
        self._turning = turning
        self._seated = seated

    def probing(self) -> "ReadoutMitigator":
        """Return the meter for calibrating a hop. It twirls final measurements, and leaves the rest to a reference."""
        return ReadoutMitigator((), self._turning)

    def reader(self, batch: Batch, names: Sequence[str]) -> Reader:
        """Return what measures these sites in a batch."""
        return self.draw(batch, names) if self._turning else batch.qpu

    def draw(self, batch: Batch, names: Sequence[str]) -> _Twirled:
        random = batch.node.random
        shape = (len(names), batch.shots)
        flipped = random.integers(2, size=shape)
        if not self.sites:
            return _Twirled(batch, flipped, np.zeros_like(flipped), final=True)
        turned = (random.random(shape) < self._turning).astype(np.int64)
        batch.record(**{site_column(name): Bits(KEPT + own, 2) for name, own in zip(names, turned, strict=True)})
        return _Twirled(batch, flipped, turned, self.sites[names[0]].final)

    async def calibrate(self, batch: Batch, number: int) -> None:
        """Measure a fresh |0⟩ at each site of a round. Every other shot is flipped, so a device needs two circuits."""
        flipped = (batch.number + np.arange(batch.shots))[None] % 2
        results = {}
        for site in (site for site in self.sites.values() if site.round == number):
            qubit = batch.qpu.allocate()
            if self._seated:
                batch.qpu.pin(qubit, [site.seat])
            everywhere = None if site.final else np.ones(batch.shots, np.bool_)
            reader = _Twirled(batch, flipped, np.zeros_like(flipped), site.final)
            results[site_column(site.name)] = reader.measure(*qubit, where=everywhere)
            if not site.final:
                batch.qpu.discard(*qubit)
        for name, result in results.items():
            batch.record(**{name: await result})
