"""The kinds of array that hold a value for each shot, and ways to pick from them."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["Complexes", "Integers", "Mask", "Reals", "group_bits", "remainder", "spans"]

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]


def spans(starts: Integers, sizes: Integers) -> Integers:
    """Return the numbers of the shots in batches that begin at `starts`, one batch after another."""
    shots: Integers = np.arange(sizes.sum()) + np.repeat(starts - sizes.cumsum() + sizes, sizes)
    return shots


def group_bits(values: Integers, group: int, width: int) -> Integers:
    """Return one group of `width` bits of each value. Group 0 is the lowest."""
    return (values >> (group * width)) & ((1 << width) - 1)


def remainder(values: Integers, divisor: int) -> Integers:
    """NumPy's % is several times slower."""
    return values - values // divisor * divisor
