"""Where a text stands since its last word ended: an automaton over bytes, built as it is visited.

It knows how words are written and nothing of the grammar's rules, so all of a guide's states share it.
"""

from __future__ import annotations

import unicodedata
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Flags, Ints, offsets_of
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.guide.forms import Edge, Form, Writing, is_unspaced
from lattice_earley.guide.pieces import PieceTree

_NONE = np.zeros(0, np.int64)
_CONTINUATIONS = range(0x80, 0xC0)
_LEAD_BYTES = {2: range(0xC2, 0xE0), 3: range(0xE0, 0xF0), 4: range(0xF0, 0xF1)}
_FIRST_BYTES = [*range(0x20, 0x7F), *range(0xC2, 0xF1)]
_UNSPACED_BYTES = 3
_LEAST_CODE = {2: 0x80, 3: 0x800, 4: 0x10000}


class Finish(NamedTuple):
    """An entry whose form is complete."""

    entry: int
    edge: Edge


class _Table:
    """Forms in the order of their bytes."""

    def __init__(self, forms: list[Form]) -> None:
        self.forms, self.texts = forms, [form.text for form in forms]
        self.entries = np.array([form.entry for form in forms], np.int64)


@dataclass(frozen=True)
class _InForms:
    """After the `depth` bytes with which the forms from `first` to `last` begin."""

    table: _Table
    first: int
    last: int
    depth: int

    def finished(self) -> list[Finish]:
        last = self.first
        while last < self.last and len(self.table.texts[last]) == self.depth:
            last += 1
        return [Finish(form.entry, form.right) for form in self.table.forms[self.first : last]]

    def reach(self) -> Ints:
        return self.table.entries[self.first : self.last]

    def steps(self) -> Iterator[tuple[int, Place]]:
        texts, at = self.table.texts, self.first + len(self.finished())
        while at < self.last:
            stop = bisect_left(texts, texts[at][: self.depth + 1] + b"\xff", at, self.last)
            yield texts[at][self.depth], _InForms(self.table, at, stop, self.depth + 1)
            at = stop


@dataclass(frozen=True)
class _InGap:
    """Before the bytes that are still `owed` to a gap."""

    owed: bytes
    then: Place

    def finished(self) -> list[Finish]:
        return []

    def reach(self) -> Ints:
        return self.then.reach()

    def steps(self) -> Iterator[tuple[int, Place]]:
        yield self.owed[0], _after_gap(self.owed[1:], self.then)


@dataclass(frozen=True)
class _InOpenWord:
    """In a run of letters and digits of one kind of script, with apostrophes after the first."""

    entry: int
    by_script: bool
    """Whether unspaced scripts are a kind of their own."""
    runs_on: bool
    """Whether a word of those may have more than one character."""
    edges: frozenset[Edge]
    """The kinds of character that may come next."""
    begun: bool = False
    pending: bytes = b""
    """The first bytes of a character."""

    def finished(self) -> list[Finish]:
        edge = Edge.WORD if Edge.WORD in self.edges else Edge.UNSPACED
        return [Finish(self.entry, edge)] if self.begun and not self.pending else []

    def reach(self) -> Ints:
        return np.array([self.entry])

    def steps(self) -> Iterator[tuple[int, Place]]:
        for byte in _CONTINUATIONS if self.pending else _FIRST_BYTES:
            text = self.pending + bytes([byte])
            if len(text) < _length(text[0]):
                if any(_can_begin(text, edge, self.by_script) for edge in self.edges):
                    yield byte, replace(self, pending=text)
                continue
            edge = Edge.WORD if text == b"'" and self.begun else _kind(text.decode(), self.by_script)
            if edge is not None and edge in self.edges:
                onward = frozenset({edge} if edge is Edge.WORD or self.runs_on else ())
                yield byte, replace(self, edges=onward, begun=True, pending=b"")


Place = _InForms | _InGap | _InOpenWord


def _after_gap(gap: bytes, then: Place) -> Place:
    return _InGap(gap, then) if gap else then


def _length(first_byte: int) -> int:
    return next((length for length, leads in _LEAD_BYTES.items() if first_byte in leads), 1)


def _kind(character: str, by_script: bool) -> Edge | None:
    if unicodedata.category(character)[0] not in "LMN":
        return None
    return Edge.UNSPACED if by_script and is_unspaced(character) else Edge.WORD


@cache
def _can_begin(text: bytes, edge: Edge, by_script: bool) -> bool:
    """Whether these are the first bytes of some character of this kind."""
    length = _length(text[0])
    code = text[0] & 0xFF >> length + 1
    for byte in text[1:]:
        code = code << 6 | byte & 0x3F
    free = 6 * (length - len(text))
    codes = range(max(code << free, _LEAST_CODE[length]), code + 1 << free)
    if edge is Edge.UNSPACED and length != _UNSPACED_BYTES:
        return False
    return any(_kind(chr(code), by_script) is edge for code in codes)


def _among(values: Ints, ordered: Ints) -> Flags:
    return ordered[ordered.searchsorted(values).clip(max=len(ordered) - 1)] == values


def _distinct(values: Ints) -> Ints:
    """As np.unique, which is several times as slow since it hashes."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) > 1 else ordered


class _Walk(NamedTuple):
    """Pairs of a token and an entry that it leads towards, and what a `Fan` keeps besides."""

    tokens: Ints
    entries: Ints
    targets: dict[bytes, Position]
    exits: dict[bytes, list[Finish]]


class Fan(NamedTuple):
    """The tokens that can be written from one position."""

    entries: Ints
    tokens: Ints
    """In order, those in which no word ends before the last byte."""
    first_link: Ints
    links: Ints
    """By token: the places in `entries` of what it may be a part of. None of them begins another."""
    targets: dict[bytes, Position]
    """Where those tokens lead, by their bytes."""
    exits: dict[bytes, list[Finish]]
    """The words that end inside the other tokens, by the token's bytes so far."""
    has_phrases: bool


class Position:
    """The places that the bytes since the last word may lead to."""

    def __init__(self, automaton: Positions, places: tuple[Place, ...]) -> None:
        self._automaton, self._places = automaton, places
        found = dict.fromkeys(finish for place in places for finish in place.finished())
        self.finished = [finish for finish in found if finish.entry != automaton.writing.end]
        self.may_end = len(found) > len(self.finished)
        self._fans: dict[bytes, Fan] = {}

    @cached_property
    def steps(self) -> dict[int, Position]:
        onward = defaultdict(list)
        for place in self._places:
            for byte, following in place.steps():
                onward[byte].append(following)
        return {byte: self._automaton.position(places) for byte, places in onward.items()}

    @cached_property
    def reach(self) -> Ints:
        """The entries that tokens can finish from here, each once."""
        writing = self._automaton.writing
        if self._automaton.has_every_byte:
            return _distinct(np.concatenate([place.reach() for place in self._places]))
        done = [finish.entry for finish in self.finished] + [writing.end] * self.may_end
        return np.union1d(
            np.array(done, np.int64), _NONE if writing.open in done else self._walk(b"").entries
        )

    def fan(self, lead: bytes = b"") -> Fan:
        """For the tokens that begin with `lead`, what their further bytes do from here."""
        return self._fans.get(lead) or self._fans.setdefault(lead, self._automaton.make_fan(self._walk(lead)))

    def _walk(self, lead: bytes) -> _Walk:
        tokens, ids, reaches, targets, exits = self._automaton.tokens, [], [], {}, {}
        pending = [(lead, self)]
        while pending:
            text, position = pending.pop()
            if position.finished and text != lead and text in tokens.following:
                exits[text] = position.finished
            steps = position.steps
            for byte in tokens.following.get(text, b""):
                if byte in steps:
                    longer = text + bytes([byte])
                    pending.append((longer, steps[byte]))
                    for token in tokens.ids.get(longer, ()):
                        targets[longer] = steps[byte]
                        ids.append(token)
                        reaches.append(steps[byte].reach)
        repeated = np.repeat(np.array(ids, np.int64), np.array(list(map(len, reaches)), np.int64))
        return _Walk(repeated, np.concatenate([_NONE, *reaches]), targets, exits)


class Positions:
    """The automaton of one grammar's words and one tokenizer's pieces."""

    def __init__(self, writing: Writing, tokens: PieceTree) -> None:
        self.writing, self.tokens = writing, tokens
        self._positions: dict[tuple[Place, ...], Position] = {}
        self._tables: dict[frozenset[Edge], _Table] = {}
        self._beginnings: dict[tuple[Edge, bool], Position] = {}
        self._end = _InForms(_Table([Form(b"", writing.end, Edge.WORD, Edge.WORD)]), 0, 1, 0)
        self._parents = np.array(writing.parents, np.int64)
        self.has_open_words = max(writing.wildcard, writing.unknown) >= 0
        gaps = "".join(gap for gap, _ in writing.gaps(Edge.DIGIT)) + "".join(writing.endings(Edge.WORD))
        needed = set(b"".join(form.text for form in writing.forms) + gaps.encode())
        needed.update([*_FIRST_BYTES, *_CONTINUATIONS] if self.has_open_words else ())
        self.has_every_byte = all(bytes([byte]) in tokens.ids for byte in needed)
        """Then tokens can finish whatever they have begun."""

    def position(self, places: Iterable[Place]) -> Position:
        key = tuple(dict.fromkeys(places))
        return self._positions.get(key) or self._positions.setdefault(key, Position(self, key))

    def after(self, edge: Edge, is_open: bool) -> Position:
        """Where the text stands after a word, on its way to a known word or the end, or else an open word."""
        if position := self._beginnings.get((edge, is_open)):
            return position
        places = [*self._towards(self.writing.gaps(edge), is_open)]
        if not is_open:
            places += (_after_gap(ending.encode(), self._end) for ending in self.writing.endings(edge))
        return self._beginnings.setdefault((edge, is_open), self.position(places))

    def unwritable(self) -> list[str]:
        """The terminals that the tokens cannot write after a blank."""
        if self.has_every_byte:
            return []
        writing = self.writing
        gaps = [(gap, edges) for gap, edges in writing.gaps(Edge.WORD) if gap == " "]
        written = set(self.position(self._towards(gaps, False)).reach.tolist())
        found = [word for word, entry in writing.ids.items() if entry not in written]
        if self.has_open_words and not len(self.position(self._towards(gaps, True)).reach):
            found += [writing.terminals[k] for k in (writing.wildcard, writing.unknown) if k >= 0]
        return found

    def _towards(self, gaps: list[tuple[str, frozenset[Edge]]], is_open: bool) -> Iterator[Place]:
        writing = self.writing
        for gap, edges in gaps:
            if is_open:
                by_script = writing.is_unspaced
                if kinds := edges & ({Edge.WORD, Edge.UNSPACED} if by_script else {Edge.WORD}):
                    yield _after_gap(
                        gap.encode(), _InOpenWord(writing.open, by_script, writing.wildcard < 0, kinds)
                    )
                continue
            if edges not in self._tables:
                self._tables[edges] = _Table([form for form in writing.forms if form.left in edges])
            if (table := self._tables[edges]).forms:
                yield _after_gap(gap.encode(), _InForms(table, 0, len(table.forms), 0))

    def make_fan(self, walk: _Walk) -> Fan:
        pairs = _distinct(walk.tokens << 32 | walk.entries)
        # The sentences that begin with a phrase are among those that begin with a part of it.
        kept, ancestors = np.ones(len(pairs), bool), self._parents[pairs & LOW_HALF]
        while len(phrases := np.flatnonzero(ancestors >= 0)):
            kept[phrases] &= ~_among(pairs[phrases] & ~LOW_HALF | ancestors[phrases], pairs)
            ancestors[phrases] = self._parents[ancestors[phrases]]
        tokens, counts = np.unique(pairs[kept] >> 32, return_counts=True)
        entries, links = np.unique(pairs[kept] & LOW_HALF, return_inverse=True)
        exits = {
            lead: onward
            for lead, finished in walk.exits.items()
            if (onward := [finish for finish in finished if self._goes_on(lead, finish.edge)])
        }
        has_phrases = bool(len(entries) and entries[-1] > self.writing.open)
        return Fan(entries, tokens, offsets_of(counts), links, walk.targets, exits, has_phrases)

    def _goes_on(self, lead: bytes, edge: Edge) -> bool:
        """Whether some token can continue the text, if a word ends after its first bytes `lead`."""
        for is_open in (False, True)[: 1 + self.has_open_words]:
            position = self.after(edge, is_open)
            if not position.steps.keys().isdisjoint(self.tokens.following[lead]):
                fan = position.fan(lead)
                if len(fan.tokens) or fan.exits:
                    return True
        return False
