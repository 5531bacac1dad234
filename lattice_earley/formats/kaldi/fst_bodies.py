"""The layouts that follow the header of a binary OpenFst file: vector, const and compact."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Floats, Ints, offsets_of, row_of_each
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import shown
from lattice_earley.formats.opener import MAX_BYTES


class Weight(NamedTuple):
    """So many costs of one NumPy type; then, in a compact lattice, a counted list of transition ids."""

    dtype: str
    n_costs: int
    has_ids: bool = False

    @property
    def size(self) -> int:
        return int(self.dtype[-1]) * self.n_costs


class Header(NamedTuple):
    layout: str
    weight: Weight
    aligned: bool
    start: int
    n_states: int
    n_arcs: int


class Automaton(NamedTuple):
    """Costs have a column for each of the weight's; `frames` count transition ids."""

    sources: Ints
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    frames: Ints
    final_costs: Floats
    final_frames: Ints


_STATE, _ARC = 1, 2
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


def take_body(fields: Fields, header: Header) -> bytes | Automaton:
    """Consume the body. That of a vector FST is only measured, and left to `read_vector`."""
    if header.layout == "vector":
        return _take_vector(fields, header)
    if header.weight.n_costs == 1 and header.n_states >= 0:
        if const := _CONST.fullmatch(header.layout):
            return _take_const(fields, header, _unsigned(const[1]))
        if (compact := _COMPACT.fullmatch(header.layout)) and compact[2] in _COMPACT_FIELDS:
            return _take_compact(fields, header, _unsigned(compact[1]), _COMPACT_FIELDS[compact[2]])
    raise fields.error(f"FSTs of type {shown(header.layout)} are not read; use fstconvert --fst_type=vector")


@subroutine
def _count(data: Bytes, at: int) -> int:
    """The 32 bits here, unsigned, so that a negative count is merely too large."""
    low = np.int64(data[at]) | np.int64(data[at + 1]) << 8
    return low | np.int64(data[at + 2]) << 16 | np.int64(data[at + 3]) << 24  # type: ignore[return-value]


@lean_kernel
def _walk(data: Bytes, n_states: int, weight_size: int, has_ids: bool, marks: Bytes) -> tuple[int, int, int]:
    """Step over up to `n_states` states, each a weight, a count and arcs, marking where each record begins.

    Returns the whole states found, where they end, and at least how far the next one goes.
    """
    fixed = weight_size + 4 * has_ids
    states = at = 0
    while states < n_states:
        end = at + fixed + 8
        if has_ids and end <= len(data):
            end += 4 * _count(data, at + weight_size)
        if end > len(data):
            return states, at, end
        if len(marks):
            marks[at >> 2] = _STATE
        for remaining in range(_count(data, end - 8) + (min(_count(data, end - 4), 1) << 32), 0, -1):
            if end + remaining * (fixed + 12) > len(data):
                return states, at, end + remaining * (fixed + 12)
            if len(marks):
                marks[end >> 2] = _ARC
            end += fixed + 12 + (4 * _count(data, end + 8 + weight_size) if has_ids else 0)
        if end > len(data):
            return states, at, end
        states, at = states + 1, end
    return states, at, 0


def _take_vector(fields: Fields, header: Header) -> bytes:
    # A count of -1 means as many as the file holds.
    remaining = header.n_states if header.n_states >= 0 else MAX_BYTES
    parts, size, needed, weight = [], 0, 1, header.weight
    while remaining and not (header.n_states < 0 and fields.at_end()):
        if size + needed > MAX_BYTES:
            raise fields.error(
                f"corrupt or too large: the lattice would take more than {MAX_BYTES >> 20} MiB"
            )
        data = np.frombuffer(fields.stream.arrived(needed), np.uint8)
        if len(data) < needed:
            fields.take(needed, "the states and arcs")
        states, end, reach = _walk(data, remaining, weight.size, weight.has_ids, np.empty(0, np.uint8))
        parts.append(fields.stream.read(end))
        remaining, size, needed = remaining - states, size + end, reach - end
    return b"".join(parts)


def read_vector(body: bytes, weight: Weight) -> Automaton:
    words = np.frombuffer(body, "<i4")
    marks = np.zeros(len(words), np.uint8)
    _walk(np.frombuffer(body, np.uint8), len(words), weight.size, weight.has_ids, marks)
    states, arcs = np.flatnonzero(marks == _STATE), np.flatnonzero(marks == _ARC)
    width = weight.size // 4

    def weights_at(places: Ints) -> tuple[Floats, Ints]:
        costs = words[places[:, None] + np.arange(width)].view(weight.dtype)
        return _doubles(costs), words[places + width] if weight.has_ids else np.zeros(len(places), int)

    costs, frames = weights_at(arcs + 2)
    targets = words[arcs + 2 + width + weight.has_ids + frames]
    sources = np.searchsorted(states, arcs) - 1
    return Automaton(sources, targets, words[arcs], words[arcs + 1], costs, frames, *weights_at(states))


def _doubles(costs: np.ndarray) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN is reported later, like any other
        return costs.astype(float)


def _unsigned(bits: str | None) -> str:
    return f"<u{int(bits or 32) // 8}"


def _take_table(fields: Fields, header: Header, row: np.dtype, count: int) -> np.ndarray:
    if header.aligned:
        fields.take(-fields.stream.offset % _ALIGNMENT, "padding")
    return np.frombuffer(fields.take(count * row.itemsize, "the states and arcs"), row)


def _record(**columns: str) -> np.dtype:
    return np.dtype(list(columns.items()), align=True)


def _take_const(fields: Fields, header: Header, unsigned: str) -> Automaton:
    cost = header.weight.dtype
    state = _record(w=cost, first=unsigned, count=unsigned, input_epsilons=unsigned, output_epsilons=unsigned)
    states = _take_table(fields, header, state, header.n_states)
    arcs = _take_table(fields, header, _record(i="<i4", o="<i4", w=cost, n="<i4"), header.n_arcs)
    offsets = offsets_of(np.minimum(states["count"].astype(np.uint64), len(arcs) + 1).astype(np.int64))
    if offsets[-1] != len(arcs) or (offsets[:-1] != states["first"]).any():
        raise fields.error("corrupt: the table of states does not match the table of arcs")
    costs, final_costs = _doubles(arcs["w"])[:, None], _doubles(states["w"])[:, None]
    no_frames = np.zeros(max(len(arcs), len(states)), int)
    return Automaton(
        *(row_of_each(offsets), arcs["n"], arcs["i"], arcs["o"]),
        *(costs, no_frames[: len(arcs)], final_costs, no_frames[: len(states)]),
    )


def _take_compact(fields: Fields, header: Header, unsigned: str, names: str) -> Automaton:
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
    costs = _doubles(rows["w"]) if "w" in names else np.zeros(len(rows))
    is_arc = rows["i"] != -1
    final_costs = np.full(header.n_states, np.inf)
    final_costs[owners[~is_arc]] = costs[~is_arc]
    arcs, sources = rows[is_arc], owners[is_arc]
    return Automaton(
        *(sources, arcs["n"] if "n" in names else sources + 1, arcs["i"], arcs["o" if "o" in names else "i"]),
        *(
            costs[is_arc, None],
            np.zeros(len(arcs), int),
            final_costs[:, None],
            np.zeros(header.n_states, int),
        ),
    )
