"""NumPy's `.npy`. Nothing is ever unpickled."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.emissions.matrices import Array, array_entries, batch_entries, is_batch
from lattice_earley.formats.entries import Entry, ReadOptions, file_id
from lattice_earley.formats.opener import Stream

_MAGIC = b"\x93NUMPY"
_TYPE = re.compile(rb"""descr['"]: *['"]([<>|=]?(?:f[248]|f16|[iu][1248]))['"]""")
_SHAPE = re.compile(rb"""shape['"]: *\(((?: *\d{1,18}L?,?){0,32}) *\)""")
_BY_COLUMNS = re.compile(rb"""fortran_order['"]: *True""")


class _Header(NamedTuple):
    dtype: np.dtype
    shape: tuple[int, ...]
    by_columns: bool


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Arrays saved one after another into a file are NAME-1, NAME-2 and so on."""
    fields, name, count = Fields(stream), file_id(stream.source), 0
    while not count or not fields.at_end():
        header, count = _header(fields), count + 1
        if is_batch(header.shape) and not header.by_columns:
            size, member = header.shape[0], header._replace(shape=header.shape[1:])
            members = (_values(fields, member) for _ in range(size))
            yield from batch_entries(f"{name}-{count}" if count > 1 else name, members, size, stream.source)
        else:
            values = _values(fields, header)
            is_alone = count == 1 and not stream.peek(1)
            yield from array_entries(name if is_alone else f"{name}-{count}", values, stream.source)


def read_array(stream: Stream) -> Array:
    fields = Fields(stream)
    return _values(fields, _header(fields))


def _header(fields: Fields) -> _Header:
    magic, version, _ = fields.unpack("6sBB", "the header")
    if magic != _MAGIC:
        raise fields.error("expected an array as numpy.save writes it", fields.stream.offset - 8)
    text = fields.take(fields.unpack("H" if version == 1 else "I", "the header")[0], "the header")
    if not (shape := _SHAPE.search(text)):
        raise fields.error("corrupt: the header gives no shape")
    if not (kind := _TYPE.search(text)):
        held = "pickled objects, which are never loaded" if b"|O" in text else "no real numbers"
        remedy = "save each matrix as floats, or several with numpy.savez"
        raise InputError(f"the array holds {held}; {remedy}", fields.stream.source)
    sizes = tuple(map(int, re.findall(rb"\d+", shape[1])))
    if len(sizes) > 2 and 0 in sizes:
        raise InputError(f"the batch is empty: its shape is {sizes}", fields.stream.source)
    return _Header(np.dtype(kind[1].decode()), sizes, bool(_BY_COLUMNS.search(text)))


def _values(fields: Fields, header: _Header) -> Array:
    data = fields.take(math.prod(header.shape) * header.dtype.itemsize, "the array")
    return np.frombuffer(data, header.dtype).reshape(header.shape, order="F" if header.by_columns else "C")
