"""Kaldi's confusion networks, text or binary."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    failed,
    split_fields,
)
from lattice_earley.formats.lattices.mesh import Bin, confusion_network, parse_bin
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.symbols import WordTable
from lattice_earley.formats.text import sentences
from lattice_earley.lattice.lattice import Lattice

_SIZE_BYTE = 4


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Kaldi's `key [ word posterior word posterior ] [ ... ]`, one utterance a line."""
    for entry in sentences.numbered(stream):
        if entry.read is not sentences.read:
            yield entry
        elif fields := entry.data.split(maxsplit=1):
            yield entry._replace(id=decode_guessing(fields[0], entry.source), read=_read_text)


def _read_text(entry: Entry, options: ReadOptions) -> Lattice:
    fields, bins, at = split_fields(entry.text()), list[Bin](), 1
    try:
        while at < len(fields):
            end = at + 1
            while end < len(fields) and fields[end] != "]":
                end += 1
            if fields[at] != "[" or end == len(fields):
                raise ValueError(f"bin {len(bins) + 1} should lie between [ and ]")
            bins.append(parse_bin(fields[at + 1 : end]))
            at = end + 1
    except ValueError as error:
        raise entry.error(str(error)) from None
    return _read_bins(entry._replace(data=bins), options)


def _read_bins(entry: Entry, options: ReadOptions) -> Lattice:
    lattice = confusion_network([rivals or [("0", 0.0)] for rivals in entry.data], entry)
    return replace(lattice, words=WordTable(options).of_tokens(lattice.words))


def split_binary(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    fields, key = Fields(stream), None
    try:
        while (key := fields.key()) is not None:
            if fields.take(2, "the binary marker") != b"\0B":
                raise fields.error("corrupt: the binary marker should follow the key")
            yield Entry(
                key, _read_bins, [_take_bin(fields) for _ in range(_take_count(fields))], stream.source
            )
            key = None
    except InputError as error:
        yield failed(key, error)


def _take_count(fields: Fields) -> int:
    size, count = fields.unpack("bi", "a count")
    if size != _SIZE_BYTE or count < 0:
        raise fields.error("corrupt: a count should end here")
    return int(count)


def _take_bin(fields: Fields) -> Bin:
    """Every number is preceded by its size."""
    pair, rivals = struct.Struct("<bibf"), []
    for size, word, next_size, posterior in pair.iter_unpack(
        fields.take(_take_count(fields) * pair.size, "a bin")
    ):
        if size != _SIZE_BYTE or next_size != _SIZE_BYTE or word < 0 or not 0 <= posterior < math.inf:
            raise fields.error("corrupt: the bin that ends here is not pairs of word and posterior")
        rivals.append((str(word), math.log(posterior) if posterior else -math.inf))
    return rivals
