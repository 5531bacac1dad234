"""OpenFst's files: one FST, as text or binary, or a FAR of several."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id, one_lattice
from lattice_earley.formats.head import Head
from lattice_earley.formats.kaldi.fst_binary import FstReader
from lattice_earley.formats.kaldi.fst_scanner import PIECE
from lattice_earley.formats.kaldi.fst_text import automaton_format, read_pieces, warn_if_cut
from lattice_earley.formats.lattices import k2
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.registry import FAR_MAGICS, FST_MAGIC
from lattice_earley.formats.symbols import WordTable


def recognises(head: Head) -> bool:
    return automaton_format(head) == "openfst"


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    data = one_lattice(stream)
    # Only its last arcs tell k2's text from OpenFst's.
    if k2.has_final_arcs(data):
        yield Entry(file_id(stream.source), k2.read, data, stream.source, 1, format="k2")
        return
    text = data if data.endswith(b"\n") else data + b"\n"
    for entry in read_pieces(
        text, np.array([(0, 0, len(text), 0)], PIECE), 0, stream.source, WordTable(options)
    ):
        if text is not data:
            warn_if_cut(entry)
        yield entry


def split_binary(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    fields = Fields(stream)
    reader = FstReader(fields, options)
    if stream.peek(4) == FST_MAGIC:
        entry = reader.take_fst(file_id(stream.source))
        if not fields.at_end():
            raise fields.error("corrupt: more data follows the last state")
        yield entry
        return
    count, key = 0, None
    try:
        magic, _ = fields.unpack("4si", "the header")
        while not _at_end_of_far(fields, magic == FAR_MAGICS[0], count):
            key = fields.string("a key")
            yield reader.take_fst(key, inherit=True)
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
