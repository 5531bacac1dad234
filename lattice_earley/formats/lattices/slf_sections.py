"""The syntax of HTK SLF: a file's bytes as headers and tables of nodes and links."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeVar

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, parse_count, parse_number, shown
from lattice_earley.formats.lattices import slf_scanner as scanner
from lattice_earley.formats.opener import decode_guessing

Value = TypeVar("Value")

_LONG_NAMES = {"V": "VERSION", "U": "UTTERANCE", "S": "SUBLAT", "N": "NODES", "L": "LINKS"}
_HEADER_FIELD = re.compile(
    rb"""\s*([^\s=]+)=("(?:\\.|[^"\\])*"(?!\S)|'(?:\\.|[^'\\])*'(?!\S)|(?:\\.|\S)*)""",
)
_QUOTED = re.compile(rb""""((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'""")
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)")
_COMMENTS = re.compile(rb"(?:[ \t]*+(?:#.*+)?\n)*+")
_RECORD = re.compile(rb"[ \t]*[IJ][=~]")
_FULL_STOP = re.compile(rb"\n[ \t]*+\.\s")
_SHORTEST_LINE = len(b"I=0\n")
_FAULTS = {
    scanner.NO_EQUALS: "expected a field such as W=word, not {}",
    scanner.BAD_INTEGER: "{} should hold a whole number below 2^31",
    scanner.BAD_NUMBER: "{} should hold a number",
    scanner.EXTRA_NODE: "more nodes than the header's N= says",
    scanner.EXTRA_LINK: "more links than the header's L= says",
    scanner.HALF_LINK: "a link needs both S= and E=",
}


class Section:
    """One lattice or sub-lattice. The rows of its tables are named in the scanner."""

    def __init__(self, entry: Entry, data: bytes, at: int, line: int) -> None:
        self.entry, self.data, self.at, self.line = entry, data, at, line
        self.header: dict[str, tuple[bytes, int]] = {}
        self.comments = b""
        while self._skip_comments() and not _RECORD.match(data, self.at) and self._read_header_line():
            pass
        self._read_records()

    def text(self, name: str) -> str | None:
        return unquote(self.header[name][0], self.entry.source) if name in self.header else None

    def number(self, name: str) -> float | None:
        return self._parsed(name, parse_number)

    def count(self, name: str) -> int | None:
        return self._parsed(name, parse_count)

    def error(self, cause: str, name: str) -> InputError:
        """An error at this field of the header."""
        return self.entry.error(cause, self.header[name][1])

    def has(self, real: int) -> bool:
        return bool(self.reals_seen >> real & 1)

    def _parsed(self, name: str, parse: Callable[[str, str], Value]) -> Value | None:
        text = self.text(name)
        try:
            return None if text is None else parse(text, f"{name}=")
        except ValueError as error:
            raise self.error(str(error), name) from None

    def _skip_comments(self) -> bool:
        """Whether anything follows them."""
        match = _COMMENTS.match(self.data, self.at)
        if match and (comments := match[0]):
            self.comments = self.comments[:4096] + comments
            self.at, self.line = match.end(), self.line + comments.count(b"\n")
        return self.at < len(self.data)

    def _read_header_line(self) -> bool:
        """False at the full stop that ends a section."""
        end = self.data.index(b"\n", self.at)
        text, at = self.data[self.at : end].strip(), 0
        if text == b".":
            return False
        while at < len(text):
            match = _HEADER_FIELD.match(text, at)
            if not match:
                if text[at:].lstrip().startswith(b"#"):
                    break
                raise self.entry.error(
                    _FAULTS[scanner.NO_EQUALS].format(shown(text[at:].lstrip())), self.line
                )
            name, at = match[1].decode("latin-1"), match.end()
            if name in ("I", "J"):
                raise self.entry.error(f"{name}= must come first on its line", self.line)
            self.header[_LONG_NAMES.get(name, name)] = match[2], self.line
        self.at, self.line = end + 1, self.line + 1
        return True

    def _room(self, name: str, letter: bytes) -> int:
        """How many records to allow for: what the header says, if the bytes could hold that many."""
        claimed = self.count(name)
        if claimed is not None and claimed * _SHORTEST_LINE <= len(self.data) - self.at:
            return claimed
        stop = _FULL_STOP.search(self.data, self.at)
        end = stop.start() if stop else len(self.data)
        return sum(self.data.count(letter + sign, self.at, end) for sign in (b"=", b"~"))

    def _read_records(self) -> None:
        first_link = self._room("NODES", b"I")
        size = first_link + self._room("LINKS", b"J")
        base = self.number("base")
        integers = np.full((6, size), scanner.ABSENT, np.int32)
        reals = np.ones((5, size)) if base == 0 else np.zeros((5, size))
        reals[scanner.TIME] = np.nan
        most_tokens = size + first_link
        table, spans = np.zeros(2 << most_tokens.bit_length(), np.int32), np.empty((most_tokens, 2), np.int32)
        cursor, data = np.zeros(7, np.int64), np.frombuffer(self.data, np.uint8)
        # PocketSphinx writes words as they are: its 'n' is no quoted n.
        quoting = b"generated by PocketSphinx" not in self.comments
        while True:
            cursor[scanner.AT], cursor[scanner.LINE_NUMBER] = self.at, self.line
            status = scanner.scan(data, cursor, quoting, first_link, integers, reals, table, spans)
            self.at, self.line, n_nodes, n_links, n_tokens, self.reals_seen, posteriors = cursor.tolist()
            if status in _FAULTS:
                field = self.data[self.at : self.at + 64].split()[:1]
                raise self.entry.error(_FAULTS[status].format(shown(b"".join(field))), self.line)
            if status == scanner.FINISHED:
                break
            if not self._read_header_line():
                self.at, self.line = self.data.index(b"\n", self.at) + 1, self.line + 1
                break
        self._check_counts(n_nodes, n_links)
        self.has_posteriors = bool(posteriors)
        links = slice(first_link, first_link + n_links)
        self.nodes, self.node_reals = integers[:, :n_nodes], reals[:, :n_nodes]
        self.links, self.link_reals = integers[:, links], reals[:, links]
        read, source = unquote if quoting else decode_guessing, self.entry.source
        self.tokens = [read(self.data[begin:end], source) for begin, end in spans[:n_tokens].tolist()]

    def _check_counts(self, n_nodes: int, n_links: int) -> None:
        # Where words are on links, a file may leave out all its node lines.
        for name, found in (("NODES", n_nodes or None), ("LINKS", n_links)):
            claimed = self.count(name)
            if claimed is not None and found not in (None, claimed):
                cause = f"truncated: the header promises {claimed} {name.lower()}, but there are {found}"
                raise self.entry.error(cause, self.line - 1)
        if not n_nodes and not n_links:
            raise self.entry.error("the lattice has no nodes and no links", max(self.line - 1, 1))


def sections(entry: Entry) -> Iterator[Section]:
    data = entry.data if entry.data.endswith(b"\n") else entry.data + b"\n"
    at, line = 0, entry.line or 1
    while True:
        section = Section(entry, data, at, line)
        yield section
        at, line = section.at, section.line
        if _COMMENTS.fullmatch(data, at):
            return


def unquote(value: bytes, source: str) -> str:
    """Undo HTK's quotes and escapes. An octal escape is one byte, so decoding comes last."""
    return decode_guessing(value if value.isalpha() else _unescaped(value), source)


@lru_cache(maxsize=1 << 14)
def _unescaped(value: bytes) -> bytes:
    if quoted := _QUOTED.fullmatch(value):
        value = quoted[1] or quoted[2] or b""
    return _ESCAPE.sub(lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], value)
