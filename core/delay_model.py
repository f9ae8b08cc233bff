"""How long things take between two nodes, for working out the course of a batch without running it."""

from abc import ABC, abstractmethod

__all__ = ["DelayModel"]


class DelayModel(ABC):
    """Nodes are numbers, and times are in picoseconds."""

    @abstractmethod
    def message(self, source: int, target: int, needed: bool = True) -> int:
        """Return the time until a message has come. The batch can do without one that is not `needed`."""

    @abstractmethod
    def pairing(self, source: int, target: int) -> int:
        """Return the time until the source has its halves of a batch's pairs."""

    def work(self, node: int, gates: int, measurements: int) -> int:
        """Return the time of so many gates on two or more qubits, and so many measurements, one after another."""
        return 0
