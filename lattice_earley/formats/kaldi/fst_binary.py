"""Binary OpenFst files and FAR archives, and Kaldi's binary archives, which are keyed FSTs.

They are read here rather than by Pynini, which not every platform has, which knows no Kaldi weights,
and which trusts a header's counts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.openfst import scale_in_name
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, shown, warn
from lattice_earley.formats.kaldi.fst_bodies import Automaton, Header, Weight, read_vector, take_body
from lattice_earley.formats.kaldi.fst_finals import Finals, finish, without_paths
from lattice_earley.formats.registry import FST_MAGIC
from lattice_earley.formats.symbols import words_of_labels
from lattice_earley.lattice.lattice import Lattice, Scales

SYMBOLS_MAGIC = (2125658996).to_bytes(4, "little")
_WEIGHTS = {
    "standard": Weight("<f4", 1),
    "log": Weight("<f4", 1),
    "tropical64": Weight("<f8", 1),
    "log64": Weight("<f8", 1),
    "lattice4": Weight("<f4", 2),
    "lattice8": Weight("<f8", 2),
    "compactlattice44": Weight("<f4", 2, has_ids=True),
    "compactlattice84": Weight("<f8", 2, has_ids=True),
}
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4


class _Table(NamedTuple):
    name: str
    words: dict[int, str]


class _Fst(NamedTuple):
    offset: int
    header: Header
    input_symbols: _Table | None
    output_symbols: _Table | None
    body: bytes | Automaton


def take_fst(fields: Fields, key: str) -> Entry:
    offset = fields.stream.offset
    if fields.take(4, "a header") != FST_MAGIC:
        raise fields.error("corrupt: no FST begins here", offset)
    layout, arc_type = fields.string("the FST's type"), fields.string("the arc type")
    version, flags, _, start, n_states, n_arcs = fields.unpack("iiQqqq", "a header")
    if arc_type not in _WEIGHTS:
        raise fields.error(f"arcs of type {shown(arc_type)} are not read, only {', '.join(_WEIGHTS)}", offset)
    if n_states < -1:
        raise fields.error(f"corrupt: the header counts {n_states} states", offset)
    header = Header(
        layout, _WEIGHTS[arc_type], version == 1 or bool(flags & _IS_ALIGNED), start, n_states, n_arcs
    )
    inputs = _take_table(fields) if flags & _HAS_INPUT_SYMBOLS else None
    outputs = _take_table(fields) if flags & _HAS_OUTPUT_SYMBOLS else None
    return Entry(
        key, _read, _Fst(offset, header, inputs, outputs, take_body(fields, header)), fields.stream.source
    )


def _take_table(fields: Fields) -> _Table:
    if fields.take(4, "a symbol table") != SYMBOLS_MAGIC:
        raise fields.error("corrupt: the header announces a symbol table, but none is here")
    table = _Table(fields.string("the name of a symbol table"), {})
    _, size = fields.unpack("qq", "a symbol table")
    for _ in range(size):
        word = fields.string("a symbol")
        (label,) = fields.unpack("q", "a symbol table")
        if label in table.words and not word:
            raise fields.error("corrupt: the symbol table repeats itself")
        table.words[label] = word
    return table


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    fst: _Fst = entry.data
    weight, start = fst.header.weight, fst.header.start
    automaton = read_vector(fst.body, weight) if isinstance(fst.body, bytes) else fst.body
    n_states = len(automaton.final_costs)
    if fault := _fault(automaton, start, n_states):
        raise entry.error(f"byte {fst.offset}: corrupt: in the FST that begins here, {fault}")
    size = (n_states, len(automaton.sources))
    if start < 0 or not n_states:
        return replace(without_paths(entry), size_in_file=size)
    labels, table = automaton.outputs, fst.output_symbols
    other_table = fst.input_symbols
    if options.side == "input":
        labels, table, other_table = automaton.inputs, other_table, table
    if table is None and np.array_equal(automaton.inputs, automaton.outputs):
        table = other_table
    used, labels = np.unique(labels, return_inverse=True)
    if (
        table
        and 0 in used
        and table.words.get(0, "").isalnum()
        and not table.words[0].lower().startswith("eps")
    ):
        warn(entry.source, f"label 0 is epsilon, though the symbol table calls it {shown(table.words[0])}")
    words = words_of_labels(used.tolist(), options, table.words if table else None)
    is_kaldi = weight.n_costs == 2

    def scores(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Acoustic, which Kaldi stores second, and language."""
        return 0.0 - costs[:, -1], 0.0 - costs[:, 0] if is_kaldi else np.zeros(len(costs))

    lattice = Lattice(
        *(
            n_states,
            start,
            start,
            automaton.sources,
            automaton.targets,
            labels,
            *scores(automaton.costs),
            words,
        ),
        scales=Scales(scale_in_name(table.name) if table else None),
        producer="kaldi" if is_kaldi else "openfst",
        size_in_file=size,
    )
    finals = Finals(np.arange(n_states), *scores(automaton.final_costs), automaton.final_frames)
    frames = automaton.frames if weight.has_ids else (automaton.inputs != 0).astype(int) if is_kaldi else None
    return finish(lattice, finals, frames, entry, options)


def _fault(automaton: Automaton, start: int, n_states: int) -> str | None:
    if not -1 <= start < max(n_states, 1):
        return f"the start state {start} does not exist"
    if ((automaton.targets < 0) | (automaton.targets >= n_states)).any():
        return "an arc leads to a state that does not exist"
    if (automaton.inputs < 0).any() or (automaton.outputs < 0).any():
        return "a label is negative"
    if not ((automaton.costs > -np.inf).all() and (automaton.final_costs > -np.inf).all()):
        return "a cost is not a number, or is infinitely good"
    return None
