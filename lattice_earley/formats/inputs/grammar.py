"""A grammar file as an INPUT."""

from __future__ import annotations

import os
from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, file_id
from lattice_earley.formats.grammars.files import looks_like_grammar, parse_grammar
from lattice_earley.formats.grammars.registry import FORMATS, by_opening
from lattice_earley.formats.grammars.source import HEAD_SIZE, head_text
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.grammar.rules import Grammar

_ENDINGS = tuple(ending for format in FORMATS for ending in format.endings)


def recognises(head: Head) -> bool:
    return looks_like_grammar(head.data) or head.name.endswith(_ENDINGS)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    format = by_opening(head_text(stream.peek(HEAD_SIZE)))
    if format and format.name == "arpa":
        # It may be huge, and only `check` has a use for it, which opens a file again.
        data = b"" if os.path.isfile(stream.source) else stream.read_all()
        yield Entry(file_id(stream.source), _refuse_model, data, stream.source)
    else:
        yield Entry(file_id(stream.source), _read, stream.read_all(), stream.source)


def _refuse_model(entry: Entry, options: ReadOptions) -> Grammar:
    raise InputError("an n-gram model can be the GRAMMAR, which comes first, but not an input", entry.source)


def _read(entry: Entry, options: ReadOptions) -> Grammar:
    text = decode_guessing(entry.data, entry.source)
    return parse_grammar(text, source=entry.source, encoding=options.encoding)
