"""The native lattices of PocketSphinx and Sphinx-3."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lattice_earley.formats.entries import Entry, ReadOptions, parse_count, parse_number, shown, split_at
from lattice_earley.formats.opener import Stream
from lattice_earley.lattice.assembly import Builder, with_new_end
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.spelling import is_silent

_DEFAULT_BASE = 1.0001
_ONE_NUMBER = ("Frames", "Nodes", "Initial", "Final", "BestSegAscr")


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    return split_at(stream, read, lambda previous, fields: previous == [b"End"])


def read(entry: Entry, options: ReadOptions) -> Lattice:
    """A node is a word and its first frame. The word's score lies on the edges that leave the node."""
    base, part, line = _DEFAULT_BASE, "", entry.line
    header: dict[str, int] = {}
    states: dict[int, int] = {}
    words, frames, arcs = list[str](), list[int](), Builder()

    def state(node: int) -> int:
        if node not in states:
            raise ValueError(f"node {node} is not defined")
        return states[node]

    try:
        for line, fields in entry.numbered_lines():  # noqa: B007
            if fields[0].startswith("#"):
                if "-logbase" in fields[:-1]:
                    base = parse_number(fields[fields.index("-logbase") + 1], "the log base")
                    if base <= 1:
                        raise ValueError("the log base must be above 1")
            elif fields[0] in (*_ONE_NUMBER, "Edges", "End"):
                part = fields[0]
                if part in _ONE_NUMBER:
                    header[part] = parse_count("".join(fields[1:2]), f"what follows {part}")
                if part in ("Initial", "Final"):
                    header[part] = state(header[part])
            elif part == "Nodes" and len(fields) >= 5:
                if states.setdefault(parse_count(fields[0], "a node"), len(words)) != len(words):
                    raise ValueError(f"node {fields[0]} is defined twice")
                words.append(fields[1])
                frames.append(parse_count(fields[2], "a frame"))
            elif part == "Edges" and len(fields) == 3:
                source, target = (state(parse_count(field, "a node")) for field in fields[:2])
                arcs.add(source, target, words[source], parse_number(fields[2], "a score") * math.log(base))
            elif part != "BestSegAscr":
                raise ValueError(f"{shown(' '.join(fields))} does not belong here")
        if part != "End":
            raise ValueError("truncated: the closing End is missing")
        if missing := [name for name in ("Nodes", "Initial", "Final") if name not in header]:
            raise ValueError(f"the line {missing[0]} is missing")
        if header["Nodes"] != len(words):
            raise ValueError(f"the header promises {header['Nodes']} nodes, but there are {len(words)}")
    except ValueError as error:
        raise entry.error(str(error), line) from None
    final = header["Final"]
    last_label = arcs.label(words[final])
    times = np.array(frames) * options.lattice_frame_shift
    lattice = arcs.lattice(
        len(words), header["Initial"], final, times=times, producer="pocketsphinx", source=entry.source
    )
    if is_silent(words[final]):
        return lattice
    last_time = max(header.get("Frames", 0), frames[final]) * options.lattice_frame_shift
    return with_new_end(lattice, [final], last_label, time=last_time)
