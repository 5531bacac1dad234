"""A grammar file as an INPUT."""

from __future__ import annotations

from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, file_id
from lattice_earley.formats.grammars.files import looks_like_grammar, parse_grammar
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.grammar.rules import Grammar

_ENDINGS = (".cfg", ".pcfg", ".fcfg", ".gram", ".jsgf", ".grxml", ".abnf", ".gbnf", ".fsg")


def recognises(head: Head) -> bool:
    return looks_like_grammar(head.data) or head.name.endswith(_ENDINGS)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), _read, stream.read_all(), stream.source)


def _read(entry: Entry, options: ReadOptions) -> Grammar:
    text = decode_guessing(entry.data, entry.source)
    return parse_grammar(text, source=entry.source, encoding=options.encoding)
