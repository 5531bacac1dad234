"""The text of k2's automata. It is like OpenFst's, but has scores for costs and ends in arcs labelled -1."""

from __future__ import annotations

import re
from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, file_id, one_lattice, parse_count, parse_score
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.symbols import WordTable
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice, changed

_FINAL_ARC = re.compile(rb"^[ \t]*\d+[ \t]+(\d+)[ \t]+-1(?:[ \t].*)?\n(?:.*\n)*?[ \t]*\1\s*\Z", re.MULTILINE)
_TAIL = 1 << 14


def has_final_arcs(data: bytes) -> bool:
    """Arcs are sorted by source, so some into the final state come late."""
    return bool(_FINAL_ARC.search(data, max(len(data) - _TAIL, 0)))


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), read, one_lattice(stream), stream.source, 1)


def read(entry: Entry, options: ReadOptions) -> Lattice:
    """An arc is `source target label`, then any output label or `[ labels ]`, then its score."""
    arcs, states, end, n_arcs = Builder(), dict[object, int](), None, 0

    def state(name: object) -> int:
        return states.setdefault(name, len(states))

    state(0)
    for line, fields in entry.numbered_lines():
        fields = fields[fields[0] == "k2.Fsa:" :]
        if not fields or (end is not None and not fields[0].isdigit()):
            continue  # printing an Fsa adds its attributes
        try:
            source, *target = (state(parse_count(field, "a state")) for field in fields[:2])
            if not target:
                end = source
                continue
            label, *rest = " ".join(fields[2:]).replace("[", " [ ").replace("]", " ] ").split() or [""]
            has_score = (
                bool(rest) and rest[-1] != "]" and not (len(rest) == 1 and options.fst_kind == "transducer")
            )
            score = parse_score(rest.pop(), options.scores or "log") if has_score else 0.0
            if not label or rest.count("[") != rest.count("]") or end is not None:
                raise ValueError("expected an arc: two states, labels and a score, before the final state")
        except ValueError as error:
            raise entry.error(str(error), line) from None
        outputs = rest[rest.index("[") + 1 : rest.index("]")] if "[" in rest else rest[:1] or [label]
        words = [word for word in ([label] if options.side == "input" else outputs) if word != "-1"] or ["0"]
        for word in words[:-1]:
            arcs.add(source, source := state(object()), word)
        arcs.add(source, target[0], words[-1], score)
        n_arcs += 1
    if end is None:
        raise entry.error("there is no final state; is the file truncated?")
    size = sum(isinstance(name, int) for name in states), n_arcs
    lattice = arcs.lattice(len(states), 0, end, producer="k2", source=entry.source, size_in_file=size)
    return changed(lattice, words=WordTable(options).of_tokens(lattice.words))
