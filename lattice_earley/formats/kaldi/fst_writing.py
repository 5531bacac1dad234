"""A lattice as a binary OpenFst acceptor with tropical weights, and several as a FAR."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import IO

import numpy as np

from lattice_earley.core.arrays import Floats, group_by
from lattice_earley.formats.registry import FAR_MAGICS, FST_MAGIC, SYMBOLS_MAGIC
from lattice_earley.lattice.lattice import Lattice

_VECTOR_VERSION, _FAR_VERSION = 2, 1
_OPENING = FST_MAGIC + b"\6\0\0\0vector\10\0\0\0standard"
_HEADER = "<iiQqqq"
"""Version, flags, properties, start, and the numbers of states and arcs."""
_BOTH_TABLES = 3
_EXPANDED_MUTABLE_ACCEPTOR = 0x10003


def fst_bytes(lattice: Lattice, scores: Floats, labels: Sequence[int]) -> bytes:
    """With no table of symbols. `labels` has an integer for each word and, last, 0."""
    header = _OPENING + struct.pack(
        _HEADER, _VECTOR_VERSION, 0, _EXPANDED_MUTABLE_ACCEPTOR, lattice.start, lattice.n_states, 0
    )
    # A state is three 32-bit words, its final cost and a 64-bit count, followed by four words an arc.
    offsets, order = group_by(lattice.sources, lattice.n_states)
    body = np.zeros(3 * lattice.n_states + 4 * lattice.n_arcs, "<i4")
    costs = body.view("<f4")
    states = 3 * np.arange(lattice.n_states) + 4 * offsets[:-1]
    arcs = 3 * (lattice.sources[order].astype(np.int64) + 1) + 4 * np.arange(lattice.n_arcs)
    costs[states], body[states + 1] = np.inf, np.diff(offsets)
    costs[states[lattice.end]] = 0.0
    body[arcs] = body[arcs + 1] = np.array(labels)[lattice.labels[order]]
    with np.errstate(over="ignore"):
        costs[arcs + 2] = 0.0 - scores[order]
    body[arcs + 3] = lattice.targets[order]
    return header + body.tobytes()


def with_table(fst: bytes, table: bytes) -> bytes:
    flags, body = len(_OPENING) + 4, len(_OPENING) + struct.calcsize(_HEADER)
    return b"".join(
        [fst[:flags], struct.pack("<i", _BOTH_TABLES), fst[flags + 4 : body], table, table, fst[body:]]
    )


def table_bytes(words: Mapping[int, str], name: str, next_label: int | None = None) -> bytes:
    counts = struct.pack("<qq", max(words, default=0) + 1 if next_label is None else next_label, len(words))
    symbols = (_string(word) + struct.pack("<q", label) for label, word in words.items())
    return SYMBOLS_MAGIC + _string(name) + counts + b"".join(symbols)


def write_far(file: IO[bytes], entries: Iterable[tuple[str, bytes]], indexed: bool) -> None:
    """The entries must come in order of key. OpenFst seeks in a FAR with an index, which a pipe forbids."""
    positions, position = [], file.write(FAR_MAGICS[not indexed] + struct.pack("<i", _FAR_VERSION))
    for key, fst in entries:
        positions.append(position)
        position += file.write(_string(key) + fst)
    index = struct.pack(f"<{len(positions) + 2}q", len(positions), *positions, len(positions))
    file.write(index if indexed else _string(""))


def _string(text: str) -> bytes:
    data = text.encode(errors="replace")
    return struct.pack("<i", len(data)) + data
