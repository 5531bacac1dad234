"""Kaldi's matrices, alone or in archives: text, `FM`, `DM`, and the compressed `CM`, `CM2` and `CM3`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.emissions.matrices import Array, read_matrix
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id, shown
from lattice_earley.formats.opener import Stream, check_size, decode_guessing
from lattice_earley.lattice.emissions import Emissions

_BINARY = b"\0B"
_QUARTILE_CODES = (0, 64, 192, 255)  # the bytes that stand for a column's least value, quartiles and greatest


def split_binary(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    fields = Fields(stream)
    while (key := file_id(stream.source) if stream.peek(2) == _BINARY else fields.key()) is not None:
        try:
            yield Entry(key, read_matrix, _binary_matrix(fields), stream.source)
        except InputError as error:
            yield failed(key, error)
            return


def _binary_matrix(fields: Fields) -> Array:
    mark, kind = fields.unpack("2s3s", "a matrix")
    if mark != _BINARY or kind not in (b"FM ", b"DM ", b"CM ", b"CM2", b"CM3"):
        raise fields.error(f"expected a binary matrix, not {shown(mark + kind)}", fields.stream.offset - 5)

    def take(dtype: str, rows: int, columns: int) -> Array:
        if min(rows, columns) < 0:
            raise fields.error(f"corrupt: a matrix of {rows} by {columns}")
        data = fields.take(rows * columns * np.dtype(dtype).itemsize, "a matrix")
        return np.frombuffer(data, dtype).reshape(rows, columns)

    if kind in (b"FM ", b"DM "):
        return take("<f4" if kind == b"FM " else "<f8", *fields.unpack("xixi", "a matrix"))
    least, extent, rows, columns = fields.unpack("ffii" if kind == b"CM " else "xffii", "a matrix")
    if kind != b"CM ":
        codes = take("<u2" if kind == b"CM2" else "u1", rows, columns)
        return np.asarray(least + codes * (extent / np.iinfo(codes.dtype).max))
    # Each column has its quartiles, and a byte for each row that interpolates between them.
    quartiles = least + take("<u2", columns, 4) * (extent / 65535)
    values = [
        np.interp(codes, _QUARTILE_CODES, own) for own, codes in zip(quartiles, take("u1", columns, rows))
    ]
    return np.array(values).reshape(columns, rows if columns else 0).T


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """`key [`, a line for each row, and `]` after the last."""
    key, first, size = None, 0, 0
    rows: list[bytes] = []
    for number, line in enumerate(stream.lines(), 1):
        if key is None:
            if not line.strip():
                continue
            name, bracket, line = line.partition(b"[")
            if not bracket or len(name.split()) > 1:
                raise InputError(f"expected a key and [, not {shown(name)}", stream.source, number)
            key = decode_guessing(name.strip(), stream.source) or file_id(stream.source)
            first, size, rows = number, 0, []
        rows.append(line.rstrip().removesuffix(b"]"))
        check_size(size := size + len(line), stream.source)
        if line.rstrip().endswith(b"]"):
            yield Entry(key, _read_text, rows, stream.source, first)
            key = None
    if key is not None:
        yield failed(key, InputError("truncated: the matrix has no closing ]", stream.source, first))


def _read_text(entry: Entry, options: ReadOptions) -> Emissions:
    rows: list[Array] = []
    for number, line in enumerate(entry.data, entry.line or 1):
        if fields := line.split():
            try:
                rows.append(np.array(fields, np.float64))
            except ValueError:
                raise entry.error(f"expected numbers, not {shown(line.strip())}", number) from None
            if len(fields) != len(rows[0]):
                raise entry.error(f"this row has {len(fields)} numbers, the first {len(rows[0])}", number)
    if not rows:
        raise entry.error("the matrix is empty")
    return read_matrix(entry, options, np.array(rows))
