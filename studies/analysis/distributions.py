"""The bit strings that a run's shots gave, and which of them are estimated."""

import numpy as np

from ...circuits.output_bits import OutputBits, spelled
from ...core import limits
from .shot_counts import Rows

__all__ = ["SeenStrings"]


class SeenStrings:
    """The distinct strings of a distribution among some rows."""

    def __init__(self, bits: OutputBits, rows: Rows) -> None:
        self._bits = bits
        values = bits.evaluated({place: rows.parity([place]) == 1 for place in bits.places}, len(rows.shots))
        packed = np.packbits(values, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, example, self.of_row = np.unique(keys, return_index=True, return_inverse=True)
        self.values = values[example]
        """By string and bit, the lowest first. `of_row` has the number of each row's string."""
        self._shots = np.bincount(self.of_row, rows.shots)

    def listed(self) -> dict[str, int | None]:
        """Return every possible string; or if they are too many, those seen most often. Each has its number if seen."""
        if self._bits.lists_all:
            numbers = {string: number for number, string in enumerate(spelled(self.values))}
            return {string: numbers.get(string) for string in self._bits.possible_strings}
        shuffled = np.random.default_rng(0).permutation(len(self._shots))  # so that no bit's value decides a tie
        chosen = shuffled[np.argsort(-self._shots[shuffled], kind="stable")[: limits.LISTED_OUTCOMES]]
        return dict(sorted(zip(spelled(self.values[chosen]), chosen.tolist(), strict=True)))
