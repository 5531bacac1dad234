"""Array types, and rows of unequal length kept as flat arrays with offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def offsets_of(lengths: Any) -> Ints:
    """Row r of a flat array is `flat[offsets[r] : offsets[r + 1]]`."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def group_by(keys: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """(offsets, order): `order[offsets[k] : offsets[k + 1]]` are the positions that hold key k."""
    return offsets_of(np.bincount(keys, minlength=n_keys)), np.argsort(keys, kind="stable")


def row_of_each(offsets: Ints) -> Ints:
    """The row that each entry of the flat array lies in."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def entries_of(offsets: Ints, rows: Ints) -> Ints:
    """The positions in the flat array of these rows' entries, row after row."""
    lengths = offsets[rows + 1] - offsets[rows]
    return np.arange(lengths.sum()) + np.repeat(offsets[rows] - offsets_of(lengths)[:-1], lengths)


def lengthened(array: NDArray[Any], length: int) -> NDArray[Any]:
    """A longer copy, its end uninitialised. As bytes, records are copied many times as fast as by field."""
    longer = np.empty(length, array.dtype)
    longer.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return longer
