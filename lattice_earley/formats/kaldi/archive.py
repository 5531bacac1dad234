"""Kaldi's archives of lattices or FSTs. Each entry may be text or binary, as after `cat`."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, check_count, failed
from lattice_earley.formats.head import Head
from lattice_earley.formats.kaldi import fst_scanner
from lattice_earley.formats.kaldi.fst_binary import FstReader
from lattice_earley.formats.kaldi.fst_text import automaton_format, read_pieces, warn_if_cut
from lattice_earley.formats.opener import Stream, check_size
from lattice_earley.formats.registry import FST_MAGIC
from lattice_earley.formats.symbols import WordTable

_TEXT_ENTRY = re.compile(rb"\s*+\S++[ \t\r]*+\n|[ -~\s]*+\Z")
_BINARY_ENTRY = re.compile(rb"\s*+\S++ (?:\0B)?" + re.escape(FST_MAGIC))
_CLOSED = re.compile(rb"\n[ \t\r]*\n\s*\Z")
_BLOCK = 1 << 18


def recognises(head: Head) -> bool:
    return automaton_format(head) == "kaldi"


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """The first entry is read alone, since a script file wants no other."""
    reader, is_binary, line, most = FstReader(Fields(stream), options), False, 0, 1
    while stream.peek(1):
        head = bytes(stream.arrived(1)[:4096])
        head = head if b"\n" in head.lstrip() else stream.peek(512)
        is_binary = bool(_BINARY_ENTRY.match(head)) or (is_binary and not _TEXT_ENTRY.match(head))
        if not is_binary:
            if (line := (yield from _take_text(stream, line, most, reader.words))) < 0:
                return
        elif not (yield from reader.take_entries(most)):
            return
        most = _BLOCK
    try:
        stream.read(1)
    except InputError as error:
        yield failed(None, error)


def _take_text(stream: Stream, line: int, most: int, words: WordTable) -> Generator[Entry, None, int]:
    """Up to `most` entries of those that have arrived. Returns the lines read so far, or -1 after a fault."""
    wanted, fields = 1, fst_scanner.room_for_fields()
    while True:
        data = bytes(stream.arrived(wanted))
        is_last, size = len(data) < wanted, len(data)
        if (binary := data.find(FST_MAGIC)) > 0 and (cut := data.rfind(b"\n", 0, binary) + 1):
            data, is_last = data[:cut], True
        text = data + b"\n" if is_last and not data.endswith(b"\n") else data[: data.rfind(b"\n") + 1]
        n_lines = text.count(b"\n")
        pieces = np.empty(min(most, n_lines) + 1, fst_scanner.PIECE)
        found = fst_scanner.find_pieces(np.frombuffer(text, np.uint8), fields, pieces)
        if found > 1:
            end = int(pieces["key"][found - 1])
            stream.read(end)
            yield from read_pieces(text, pieces[: found - 1], line, stream.source, words)
            return line + text.count(b"\n", 0, end)
        key = text[pieces["key"][0] : pieces["begin"][0]].decode(errors="replace").strip() if found else ""
        try:
            check_size(size, stream.source)
            check_count(n_lines, "lines", stream.source)
            if is_last and not _CLOSED.search(data[-80:]):
                stream.read(len(data) + (len(data) == size))  # raises if the gzip data is damaged
                if key and pieces["begin"][0] == len(text):
                    raise InputError("truncated: nothing follows the key", stream.source, line + n_lines)
            elif is_last:
                stream.read(len(data))
        except InputError as error:
            yield failed(key or None, error)
            return -1
        if is_last:
            for entry in read_pieces(text, pieces[:1], line, stream.source, words) if found else ():
                if not _CLOSED.search(data[-80:]):
                    warn_if_cut(entry)
                yield entry
            return line + n_lines
        wanted = size + 1 if size < _BLOCK else 2 * size
