"""Type aliases for arrays with one value per shot, and index arithmetic on such arrays."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["WORD", "Complexes", "Integers", "Mask", "Reals", "group_bits", "remainder", "spans", "split"]

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]

WORD = 62  # bits of a shot's result in one integer

_ROW_ZERO = np.zeros(1, np.int64)

# `split` numbers its keys with a lookup table, and without sorting, while the table is no longer than this.
_TABLE_ENTRIES_PER_SHOT = 16
_TABLE_BASE_ENTRIES = 4096


def spans(starts: Integers, sizes: Integers) -> Integers:
    """Return the numbers of the shots in batches that begin at `starts`, one batch after another."""
    shots: Integers = np.arange(sizes.sum()) + np.repeat(starts - sizes.cumsum() + sizes, sizes)
    return shots


def group_bits(values: Integers, group: int, width: int) -> Integers:
    """Return one group of `width` bits of each value. Group 0 is the lowest."""
    return (values >> (group * width)) & ((1 << width) - 1)


def remainder(values: Integers, divisor: int) -> Integers:
    """Return `values % divisor`, several times faster than NumPy's operator."""
    return values - values // divisor * divisor


def split(rows: Integers, count: int, option: Integers, options: int) -> tuple[Integers, Integers, Integers]:
    """Regroup shots that share rows of a table, so that each new row has one old row and one option.

    `rows` (each below `count`) and `option` (each below `options`) have one entry per shot. Returns each shot's new
    row, and for each new row its old row and its option, in order of option.
    """
    if len(rows) == 1:
        return _ROW_ZERO, rows, option
    keys = option * count + rows if count > 1 else option
    if count * options <= _TABLE_ENTRIES_PER_SHOT * len(rows) + _TABLE_BASE_ENTRIES:
        present = np.zeros(count * options, np.bool_)
        present[keys] = True
        used = present.nonzero()[0]
        numbers = np.empty(len(present), np.int64)
        numbers[used] = np.arange(len(used))
        rows = numbers.take(keys)
    else:
        used, rows = np.unique(keys, return_inverse=True)
    chosen = used // count
    return rows, used - chosen * count, chosen
