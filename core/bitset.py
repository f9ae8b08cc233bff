"""A set of batch numbers that stays small over millions of batches."""

__all__ = ["BitSet"]


class BitSet:
    def __init__(self) -> None:
        self._pages: dict[int, int] = {}

    def add(self, number: int) -> bool:
        """Add a number, and say whether it is new."""
        page = number >> 10
        bit = 1 << (number & 1023)
        bits = self._pages.get(page, 0)
        self._pages[page] = bits | bit
        return not bits & bit
