"""SRILM's probabilistic finite-state grammars, in which it also writes lattices."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterator

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    file_id,
    one_lattice,
    parse_count,
    parse_score,
    shown,
    warn,
)
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.lattice.assembly import MAX_EXPANDED_ARCS, Builder, substitute, with_new_start
from lattice_earley.lattice.lattice import Lattice

_UNITS_PER_NAT = 10000.5
_NAME = re.compile(rb"^[ \t]*name[ \t]+(\S+)", re.MULTILINE)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    data = one_lattice(stream)
    name = _NAME.search(data)
    yield Entry(
        decode_guessing(name[1], stream.source) if name else file_id(stream.source),
        read,
        data,
        stream.source,
        1,
    )


class _Tokens:
    """The format takes no notice of line ends."""

    def __init__(self, entry: Entry) -> None:
        self.line = 1
        lines = ((line, fields) for line, fields in entry.numbered_lines() if not fields[0].startswith("#"))
        self.remaining = [(line, field) for line, fields in lines for field in fields][::-1]

    def take(self, what: str) -> str:
        if not self.remaining:
            raise ValueError(f"truncated: the file ends before {what}")
        self.line, token = self.remaining.pop()
        return token

    def after(self, keyword: str) -> str:
        if (token := self.take(keyword)) != keyword:
            raise ValueError(f"expected {keyword}, not {shown(token)}")
        return self.take(f"the value of {keyword}")


def read(entry: Entry, options: ReadOptions) -> Lattice:
    """The first PFSG of the file, with any others put in place of the nodes that name them."""
    tokens, parts = _Tokens(entry), dict[str, Lattice]()
    try:
        while tokens.remaining or not parts:
            if (name := tokens.after("name")) in parts:
                raise ValueError(f"{shown(name)} is defined twice")
            parts[name] = _take_lattice(tokens, entry)
    except ValueError as error:
        raise entry.error(str(error), tokens.line) from None
    main = next(iter(parts))
    # A lattice may well be named after a word that it holds.
    calls = {name: [w for w in part.words if w in parts and w != main] for name, part in parts.items()}
    try:
        order = list(graphlib.TopologicalSorter(calls).static_order())
    except graphlib.CycleError as error:
        raise entry.error(f"the lattice is cyclic: {shown(error.args[1][0])} contains itself") from None
    if unused := set(parts).difference([main], *calls.values()):
        warn(entry.source, f"only the first PFSG is read, and it does not use {shown(min(unused))}")
    room = MAX_EXPANDED_ARCS
    for name in order:
        if calls[name]:
            parts[name] = substitute(parts[name], {word: parts[word] for word in calls[name]}, room)
            room -= max(parts[name].n_arcs, parts[name].n_states)
    return parts[main]


def _take_lattice(tokens: _Tokens, entry: Entry) -> Lattice:
    names = [tokens.take("the last node") for _ in range(parse_count(tokens.after("nodes"), "a count"))]
    words = [None if name == "NULL" else name for name in names]

    def node(text: str) -> int:
        if (number := parse_count(text, "a node")) >= len(words):
            raise ValueError(f"there is no node {number}")
        return number

    start, end, arcs = node(tokens.after("initial")), node(tokens.after("final")), Builder()
    for _ in range(parse_count(tokens.after("transitions"), "a count")):
        source, target = node(tokens.take("the last transition")), node(tokens.take("the last transition"))
        arcs.add(source, target, words[target], parse_score(tokens.take("the last score")) / _UNITS_PER_NAT)
    first_label = arcs.label(words[start])
    lattice = arcs.lattice(len(words), start, end, producer="srilm", source=entry.source)
    return lattice if words[start] is None else with_new_start(lattice, [start], first_label)
