"""Sentences in a table whose heading names a column of words, and none of scores."""

from __future__ import annotations

from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.text import sentences
from lattice_earley.formats.text.columns import find_columns


def recognises(head: Head) -> bool:
    return not head.may_be_numerals and find_columns(head) is not None


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """With no column of ids, each is its line's number."""
    if (columns := find_columns(Head(stream, options))) is None:
        raise InputError("no column is headed words, text or hypothesis", stream.source, 1)
    for line, cells in columns.rows(stream):
        cells += [""] * (len(columns.heading) - len(cells))
        id = "" if columns.id is None else cells[columns.id]
        yield Entry(id or str(line), sentences.read, cells[columns.words].encode(), stream.source, line)
