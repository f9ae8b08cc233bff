"""The interface for delays between nodes, used to predict a batch's timeline without running it."""

from abc import ABC, abstractmethod

__all__ = ["DelayModel"]


class DelayModel(ABC):
    """The delays of messages, entangled pairs and local operations, in picoseconds. Nodes are given by number."""

    @abstractmethod
    def message(self, source: int, target: int, needed: bool = True) -> int:
        """Return the time until a message arrives. `needed` is False if the batch can finish without it."""

    @abstractmethod
    def pairing(self, source: int, target: int) -> int:
        """Return the time until the source has its halves of a batch's pairs."""

    def work(self, node: int, gates: int, measurements: int) -> int:
        """Return the time that a node takes for some multi-qubit gates and measurements, run in sequence."""
        return 0
