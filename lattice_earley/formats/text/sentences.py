"""Plain text, one sentence a line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, failed
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.lattice.lattice import Lattice


def recognises(head: Head) -> bool:
    return True


def numbered(stream: Stream) -> Iterator[Entry]:
    """An entry for each line, blank or not, and last one for any damage to the file."""
    number = 0
    try:
        for number, line in enumerate(stream.lines(), 1):
            yield Entry(str(number), read, line, stream.source, number)
    except InputError as error:
        yield failed(str(number + 1), error)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Blank lines are skipped, unless there is nothing else: then the file holds the empty sentence."""
    found = False
    for entry in numbered(stream):
        if entry.read is not read or entry.data.strip():
            found = True
            yield entry
    if not found:
        yield Entry("1", read, b"", stream.source, 1)


def read(entry: Entry, options: ReadOptions) -> Lattice:
    if b"\0" in entry.data:
        raise entry.error("binary data in a file of sentences")
    words = decode_guessing(entry.data, entry.source).replace("\ufeff", "").split()
    return replace(Lattice.from_words(words, id=entry.id), producer="text", source=entry.source)
