"""A recording as an INPUT. Only a model can read it, and puts what it hears in the entry's place."""

from collections.abc import Iterator
from typing import NoReturn

from lattice_earley.formats.entries import Entry, ReadOptions, file_id
from lattice_earley.formats.opener import Stream


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), _refuse, bytes(stream.read_all()), stream.source)


def is_recording(entry: Entry) -> bool:
    return entry.read is _refuse


def _refuse(entry: Entry, options: ReadOptions) -> NoReturn:
    raise entry.error("this is a recording; `parse` hears it with --model NAME, such as openai/whisper-base")
