"""The layouts that follow the header of a binary OpenFst file: vector, const and compact."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Floats, Ints, offsets_of, row_of_each
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import check_count, shown
from lattice_earley.formats.kaldi.rows import AUTOMATON, FINAL, ROW
from lattice_earley.formats.opener import MAX_BYTES
from lattice_earley.formats.scanning import SPACE, byte_at


class Weight(NamedTuple):
    """So many costs of one NumPy type; then, in a compact lattice, a counted list of transition ids."""

    dtype: str
    n_costs: int
    has_ids: bool = False

    @property
    def width(self) -> int:
        return int(self.dtype[-1])


class Header(NamedTuple):
    layout: str
    weight: Weight
    aligned: bool
    start: int
    n_states: int
    n_arcs: int


FOUND = np.dtype([(name, "i8") for name in ("key", "key_end", "fst", "end")])
"""Where an entry of an archive lies."""

_BITS = np.dtype([(name, "i8" if kind == "<f8" else kind) for name, kind in ROW.descr])  # type: ignore[misc]
_NO_ROWS = np.empty(0, _BITS)
_LARGEST = 2**31 - 1
# After the version and flags of a header: its properties, start, and counts of states and arcs.
_START, _N_STATES, _COUNTS = 8, 16, 32
_ALIGNMENT = 16
_CONST = re.compile(r"const(8|16|64)?")
_COMPACT = re.compile(r"compact(8|16|64)?_(\w+)")
# The fields of one element: input label, output label, weight, next state.
_COMPACT_FIELDS = {
    "string": "i",
    "weighted_string": "iw",
    "unweighted_acceptor": "in",
    "acceptor": "iwn",
    "unweighted": "ion",
}


def take_body(fields: Fields, header: Header) -> tuple[np.ndarray, int]:
    """Its rows, and how many states it has."""
    if header.layout == "vector":
        return _take_vector(fields, header)
    check_count(max(header.n_states, 0) + max(header.n_arcs, 0), "states and arcs", fields.stream.source)
    if header.weight.n_costs == 1 and header.n_states >= 0:
        if const := _CONST.fullmatch(header.layout):
            return _take_const(fields, header, _unsigned(const[1])), header.n_states
        if (compact := _COMPACT.fullmatch(header.layout)) and compact[2] in _COMPACT_FIELDS:
            return _take_compact(
                fields, header, _unsigned(compact[1]), _COMPACT_FIELDS[compact[2]]
            ), header.n_states
    raise fields.error(f"FSTs of type {shown(header.layout)} are not read; use fstconvert --fst_type=vector")


@subroutine
def _bits(data: Bytes, at: int) -> int:
    """The 32 here, unsigned, so that a negative count is merely too large."""
    low = byte_at(data, at) | byte_at(data, at + 1) << 8
    return low | byte_at(data, at + 2) << 16 | byte_at(data, at + 3) << 24


@subroutine
def _long(data: Bytes, at: int) -> int:
    low, high = _bits(data, at), _bits(data, at + 4)
    return low + ((high ^ 1 << 31) - (1 << 31)) * (1 << 32)


@subroutine
def _store_weight(data: Bytes, at: int, width: int, n_costs: int, row: np.ndarray) -> None:
    """Kaldi has the acoustic cost second."""
    last = at + width * (n_costs - 1)
    row["acoustic"] = _bits(data, last) if width == 4 else _long(data, last)
    row["lm"] = 0 if n_costs == 1 else _bits(data, at) if width == 4 else _long(data, at)


@lean_kernel
def _walk(
    data: Bytes,
    at: int,
    n_states: int,
    width: int,
    n_costs: int,
    has_ids: bool,
    rows: np.ndarray,
    n_rows: int,
) -> tuple[int, int, int, int]:
    """Step over up to `n_states` states, each a weight, a count and arcs, filling `rows` if there are any.

    Returns the whole states found, where they end, at least how far the next one goes, and the rows so far.
    """
    size = width * n_costs
    fixed = size + 4 * has_ids
    for state in range(n_states):
        end, frames = at + fixed + 8, 0
        if has_ids and end <= len(data):
            frames = _bits(data, at + size)
            end += 4 * frames
        if end > len(data):
            return state, at, end, n_rows
        n_arcs = _bits(data, end - 8) + (min(_bits(data, end - 4), 1) << 32)
        if len(rows):
            row = rows[n_rows]
            row["source"], row["target"], row["input"], row["output"], row["frames"] = (
                state,
                FINAL,
                0,
                0,
                frames,
            )
            _store_weight(data, at, width, n_costs, row)
        for arc in range(n_arcs):
            if end + (n_arcs - arc) * (fixed + 12) > len(data):
                return state, at, end + (n_arcs - arc) * (fixed + 12), n_rows
            begin, frames = end, _bits(data, end + 8 + size) if has_ids else 0
            end += fixed + 12 + 4 * frames
            if len(rows):
                row = rows[n_rows + 1 + arc]
                row["source"], row["target"] = state, min(_bits(data, end - 4), _LARGEST)
                # A negative label stays so.
                row["input"] = (_bits(data, begin) ^ 1 << 31) - (1 << 31)
                row["output"] = (_bits(data, begin + 4) ^ 1 << 31) - (1 << 31)
                # In Kaldi's other lattices a transition id as the input label is one frame.
                row["frames"] = frames if has_ids else n_costs == 2 and row["input"] != 0
                _store_weight(data, begin + 8, width, n_costs, row)
        if end > len(data):
            return state, at, end, n_rows
        at, n_rows = end, n_rows + 1 + n_arcs
    return n_states, at, 0, n_rows


@lean_kernel
def _walk_archive(
    data: Bytes,
    opening: Bytes,
    width: int,
    n_costs: int,
    has_ids: bool,
    rows: np.ndarray,
    automata: np.ndarray,
    found: np.ndarray,
) -> int:
    """Step over whole entries for as long as each is a key, this `opening` and the rest of a vector FST."""
    at = n_rows = len(found) * 0  # a literal 0 would have `_walk` compiled twice
    for number in range(len(found)):
        entry, automaton = found[number], automata[number]
        entry["key"] = at
        while at < len(data) and byte_at(data, at) > SPACE:
            at += 1
        entry["key_end"], entry["fst"] = at, at + 1
        if at == entry["key"] or at + len(opening) + _COUNTS > len(data):
            return number
        for byte in opening:
            if byte_at(data, at) != byte:
                return number
            at += 1
        automaton["start"], automaton["n_states"] = _long(data, at + _START), _long(data, at + _N_STATES)
        if automaton["n_states"] < 0:
            return number
        _, at, reach, n_rows = _walk(
            data, at + _COUNTS, automaton["n_states"], width, n_costs, has_ids, rows, n_rows
        )
        if reach:
            return number
        entry["end"], automaton["end_row"] = at, n_rows
    return len(found)


def read_archive(data: memoryview, opening: bytes, weight: Weight, most: int) -> tuple[np.ndarray, ...]:
    """The rows, automata and places of up to `most` entries at the beginning of `data`."""
    size = min(most, len(data) // (len(opening) + _COUNTS))
    automata, found = np.empty(size, AUTOMATON), np.empty(size, FOUND)
    arguments = np.frombuffer(data, np.uint8), np.frombuffer(opening, np.uint8), weight.width, *weight[1:]
    count = _walk_archive(*arguments, _NO_ROWS, automata, found)
    automata, found = automata[:count], found[:count]
    rows = np.empty(automata["end_row"][-1] if count else 0, _BITS)
    _walk_archive(*arguments, rows, automata, found)
    return _with_scores(rows, weight), automata, found


def _take_vector(fields: Fields, header: Header) -> tuple[np.ndarray, int]:
    # A count of -1 means as many as the file holds.
    wanted = header.n_states if header.n_states >= 0 else MAX_BYTES
    parts, size, needed, n_states, n_rows = [], 0, 1, 0, 0
    shape = header.weight.width, header.weight.n_costs, header.weight.has_ids
    while n_states < wanted and not (header.n_states < 0 and fields.at_end()):
        if size + needed > MAX_BYTES:
            raise fields.error(
                f"corrupt or too large: the lattice would take more than {MAX_BYTES >> 20} MiB"
            )
        data = np.frombuffer(fields.stream.arrived(needed), np.uint8)
        if len(data) < needed:
            fields.take(needed, "the states and arcs")
        states, end, reach, n_rows = _walk(data, 0, wanted - n_states, *shape, _NO_ROWS, n_rows)
        check_count(n_rows, "states and arcs", fields.stream.source)
        parts.append(fields.stream.read(end))
        n_states, size, needed = n_states + states, size + end, reach - end
    rows = np.empty(n_rows, _BITS)
    _walk(np.frombuffer(b"".join(parts), np.uint8), 0, n_states, *shape, rows, 0)
    return _with_scores(rows, header.weight), n_states


def _with_scores(bits: np.ndarray, weight: Weight) -> np.ndarray:
    rows = bits.view(ROW)
    for name in ("acoustic", "lm"):
        rows[name] = _scores(bits[name].astype(f"<u{weight.width}").view(weight.dtype))
    return rows


def _scores(costs: np.ndarray) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN is reported later, like any other
        return 0.0 - costs.astype(float)


def _rows(sources: Ints, targets: Any, inputs: Any, outputs: Any, costs: np.ndarray) -> np.ndarray:
    rows = np.zeros(len(sources), ROW)
    rows["source"], rows["target"], rows["acoustic"] = sources, targets, _scores(costs)
    rows["input"], rows["output"] = inputs, outputs
    return rows


def _real(targets: Ints) -> Ints:
    """So that no corrupt arc passes for a final weight."""
    return np.where(targets < 0, _LARGEST, targets)


def _unsigned(bits: str | None) -> str:
    return f"<u{int(bits or 32) // 8}"


def _take_table(fields: Fields, header: Header, row: np.dtype, count: int) -> np.ndarray:
    if header.aligned:
        fields.take(-fields.stream.offset % _ALIGNMENT, "padding")
    return np.frombuffer(fields.take(count * row.itemsize, "the states and arcs"), row)


def _record(**columns: str) -> np.dtype:
    return np.dtype(list(columns.items()), align=True)


def _take_const(fields: Fields, header: Header, unsigned: str) -> np.ndarray:
    cost = header.weight.dtype
    state = _record(w=cost, first=unsigned, count=unsigned, input_epsilons=unsigned, output_epsilons=unsigned)
    states = _take_table(fields, header, state, header.n_states)
    arcs = _take_table(fields, header, _record(i="<i4", o="<i4", w=cost, n="<i4"), header.n_arcs)
    offsets = offsets_of(np.minimum(states["count"].astype(np.uint64), len(arcs) + 1).astype(np.int64))
    if offsets[-1] != len(arcs) or (offsets[:-1] != states["first"]).any():
        raise fields.error("corrupt: the table of states does not match the table of arcs")
    finals = _rows(np.arange(len(states)), FINAL, 0, 0, states["w"])
    return np.append(_rows(row_of_each(offsets), _real(arcs["n"]), arcs["i"], arcs["o"], arcs["w"]), finals)


def _take_compact(fields: Fields, header: Header, unsigned: str, names: str) -> np.ndarray:
    """Each state has a run of elements, one an arc; an element labelled -1 makes it final."""
    element = _record(**{name: header.weight.dtype if name == "w" else "<i4" for name in names})
    if "n" in names:
        offsets = _take_table(fields, header, np.dtype(unsigned), header.n_states + 1).astype(np.int64)
        if offsets[0] or (offsets[1:] < offsets[:-1]).any():
            raise fields.error("corrupt: the table of states is out of order")
        rows = _take_table(fields, header, element, int(offsets[-1]))
        owners = row_of_each(offsets)
    else:
        rows = _take_table(fields, header, element, header.n_states)
        owners = np.arange(len(rows))
    targets = np.where(rows["i"] == -1, FINAL, _real(rows["n"]) if "n" in names else owners + 1)
    inputs, outputs = (
        np.where(targets == FINAL, 0, rows[name]) for name in ("i", "o" if "o" in names else "i")
    )
    return _rows(owners, targets, inputs, outputs, rows["w"] if "w" in names else np.zeros(len(rows)))
