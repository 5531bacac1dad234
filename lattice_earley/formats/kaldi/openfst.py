"""OpenFst's files: one FST, as text or binary, or a FAR of several."""

from __future__ import annotations

from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id
from lattice_earley.formats.head import Head
from lattice_earley.formats.kaldi.fst_binary import take_fst
from lattice_earley.formats.kaldi.fst_text import automaton_format, read
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.registry import FAR_MAGICS, FST_MAGIC


def recognises(head: Head) -> bool:
    return automaton_format(head) == "openfst"


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), read, stream.read_all(), stream.source, 1)


def split_binary(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """One FST, or a FAR."""
    fields = Fields(stream)
    if stream.peek(4) == FST_MAGIC:
        entry = take_fst(fields, file_id(stream.source))
        if not fields.at_end():
            raise fields.error("corrupt: more data follows the last state")
        yield entry
        return
    magic, _ = fields.unpack("4si", "the header")
    count, key = 0, None
    try:
        while not _at_end_of_far(fields, magic == FAR_MAGICS[0], count):
            key = fields.string("a key")
            yield take_fst(fields, key)
            count, key = count + 1, None
    except InputError as error:
        yield failed(key, error)


def _at_end_of_far(fields: Fields, has_index: bool, count: int) -> bool:
    """A table ends with an index, which begins by counting the entries; a list ends with an empty key."""
    if not has_index:
        return fields.stream.peek(4) == bytes(4)
    if fields.stream.peek(8) != count.to_bytes(8, "little"):
        return False
    fields.take(8 * (count + 2), "the index")
    return True
