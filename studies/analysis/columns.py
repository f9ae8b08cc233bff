"""Arrow columns straight from NumPy's buffers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...core.arrays import Mask

__all__ = ["arrow", "numbered", "words"]


def arrow(values: NDArray[Any], valid: Mask | None = None) -> Any:
    """Return an Arrow array. `pyarrow.array` would import pandas, which takes longer than a small run."""
    bits = values.dtype == np.bool_
    data = np.packbits(values, bitorder="little") if bits else np.ascontiguousarray(values)
    nulls = None if valid is None or valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [nulls, pa.py_buffer(data)])


def words(codes: NDArray[Any], names: Sequence[str], valid: Mask | None = None) -> Any:
    """Return a dictionary-encoded column of strings: `names[code]` for each code, and null where not `valid`."""
    text = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, text)], dtype=np.int32)
    dictionary = pa.StringArray.from_buffers(len(text), pa.py_buffer(offsets), pa.py_buffer(b"".join(text)))
    return pa.DictionaryArray.from_arrays(arrow(codes.astype(np.int32), valid), dictionary, safe=False)


def numbered(table: Any, name: str, number: int) -> Any:
    """Return a table with one more column, which has this number in every row."""
    return table.append_column(name, arrow(np.full(table.num_rows, number, np.int32)))
