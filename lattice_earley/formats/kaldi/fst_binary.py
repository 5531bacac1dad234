"""Binary OpenFst files and FAR archives, and Kaldi's binary archives, which are keyed FSTs.

They are read here rather than by Pynini, which not every platform has, which knows no Kaldi weights,
and which trusts a header's counts.
"""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.openfst import scale_in_name
from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, failed, faulty, ready, shown, warn
from lattice_earley.formats.kaldi.fst_bodies import Header, Weight, read_archive, take_body
from lattice_earley.formats.kaldi.fst_writing import table_bytes
from lattice_earley.formats.kaldi.rows import AUTOMATON, FINAL, assemble, renumbered
from lattice_earley.formats.opener import decode_guessing
from lattice_earley.formats.registry import FST_MAGIC, SYMBOLS_MAGIC
from lattice_earley.formats.symbols import WordTable
from lattice_earley.lattice.lattice import Scales, unchecked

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
# A key and the header of a vector FST with no tables, which is all that Kaldi writes.
_PLAIN_ENTRY = re.compile(
    rb"[!-\xff]++( (?:\0B)?%b\x06\0\0\0vector.\0\0\0(%b)\x02\0{7})"
    % (re.escape(FST_MAGIC), "|".join(_WEIGHTS).encode()),
    re.DOTALL,
)


class _Table(NamedTuple):
    name: str
    words: Mapping[int, str]
    data: bytes
    """As the file has it, so that the same table need not be read again for each FST."""


class FstReader:
    """Takes FSTs from a stream, one after another."""

    def __init__(self, fields: Fields, options: ReadOptions) -> None:
        self._fields, self._options, self._source = fields, options, fields.stream.source
        self.words = WordTable(options)
        self._tables: list[_Table | None] = [None, None]
        self._latest: _Table | None = None

    def take_entries(self, most: int) -> Generator[Entry, None, bool]:
        """Of an archive: one, and up to `most` if they have arrived. Returns whether any more can be read."""
        stream, key = self._fields.stream, None
        data = stream.arrived(1)
        if plain := _PLAIN_ENTRY.match(data):
            weight = _WEIGHTS[plain[2].decode()]
            rows, automata, found = read_archive(data, plain[1], weight, most)
            if len(found):
                offset, block = stream.offset, stream.read(int(found["end"][-1]))
                places = [
                    (decode_guessing(block[begin:end], self._source), offset + fst)
                    for begin, end, fst, _ in found.tolist()
                ]
                yield from self._entries(rows, automata, places, weight, None)
                return True
        try:
            if (key := self._fields.key()) is not None:
                if stream.peek(2) == b"\0B":
                    stream.read(2)
                yield self.take_fst(key)
        except InputError as error:
            yield failed(key, error)
            return False
        return True

    def take_fst(self, key: str, inherit: bool = False) -> Entry:
        """One with no table may `inherit` the last: OpenFst gives one only to the first string of a FAR."""
        fields, offset = self._fields, self._fields.stream.offset
        if fields.take(4, "a header") != FST_MAGIC:
            raise fields.error("corrupt: no FST begins here", offset)
        layout, arc_type = fields.string("the FST's type"), fields.string("the arc type")
        version, flags, _, start, n_states, n_arcs = fields.unpack("iiQqqq", "a header")
        if arc_type not in _WEIGHTS:
            raise fields.error(
                f"arcs of type {shown(arc_type)} are not read, only {', '.join(_WEIGHTS)}", offset
            )
        if n_states < -1:
            raise fields.error(f"corrupt: the header counts {n_states} states", offset)
        tables = [
            self._take_table() if flags & flag else None for flag in (_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS)
        ]
        has_scale = any(table and scale_in_name(table.name) for table in self._tables)
        if any(tables) or not inherit or (self._options.symbols is not None and not has_scale):
            self._tables = tables
        weight, aligned = _WEIGHTS[arc_type], version == 1 or bool(flags & _IS_ALIGNED)
        rows, n_states = take_body(fields, Header(layout, weight, aligned, start, n_states, n_arcs))
        other, table = self._tables[:: 1 if self._options.side == "output" else -1]
        if table is None and np.array_equal(rows["input"], rows["output"]):
            table = other
        zero = table.words.get(0, "") if table else ""
        labels = rows[self._options.side]
        if zero.isalnum() and not zero.lower().startswith("eps") and 0 in labels[rows["target"] != FINAL]:
            warn(self._source, f"label 0 is epsilon, though the symbol table calls it {shown(zero)}")
        automata = np.array([(len(rows), n_states, start)], AUTOMATON)
        return next(self._entries(rows, automata, [(key, offset)], weight, table))

    def _take_table(self) -> _Table:
        fields, latest = self._fields, self._latest
        if latest and fields.stream.peek(len(latest.data)) == latest.data:
            fields.stream.read(len(latest.data))
            return latest
        if fields.take(4, "a symbol table") != SYMBOLS_MAGIC:
            raise fields.error("corrupt: the header announces a symbol table, but none is here")
        name, words = fields.string("the name of a symbol table"), dict[int, str]()
        next_label, size = fields.unpack("qq", "a symbol table")
        for _ in range(size):
            word = fields.string("a symbol")
            (label,) = fields.unpack("q", "a symbol table")
            if label in words and not word:
                raise fields.error("corrupt: the symbol table repeats itself")
            words[label] = word
        self._latest = _Table(name, words, table_bytes(words, name, next_label))
        return self._latest

    def _entries(
        self,
        rows: np.ndarray,
        automata: np.ndarray,
        places: list[tuple[str, int]],
        weight: Weight,
        table: _Table | None,
    ) -> Iterator[Entry]:
        """`places` has each one's key and offset."""
        options, source = self._options, self._source
        used, tokens = renumbered(rows[options.side], silent=0)
        made = assemble(rows, automata, tokens, used.tolist(), options.lattice_frame_shift)
        scales = Scales(scale_in_name(table.name) if table else None)
        details = {
            "source": source,
            "producer": "kaldi" if weight.n_costs == 2 else "openfst",
            "scales": scales,
        }
        has_negative, words = (
            used.min(initial=0) < 0,
            WordTable(options, table.words) if table else self.words,
        )
        for (key, offset), fields in zip(places, made):
            try:
                if isinstance(fields, str) or (has_negative and min(fields["words"], default=0) < 0):
                    fault = fields if isinstance(fields, str) else "a label is negative"
                    raise InputError(f"byte {offset}: corrupt: in the FST that begins here, {fault}")
                if options.scores not in (None, "cost"):
                    raise InputError("--scores does not apply to a binary FST, whose weights are costs")
                fields["words"] = words.of_labels(fields["words"])
            except InputError as error:
                yield faulty(key, error, source)
                continue
            fields.update(details, id=key)
            yield Entry(key, ready, unchecked(fields), source)
