"""Kaldi's archives of lattices or FSTs, text or binary."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id
from lattice_earley.formats.head import Head
from lattice_earley.formats.kaldi.fst_binary import take_fst
from lattice_earley.formats.kaldi.fst_text import automaton_format, read
from lattice_earley.formats.opener import Stream, check_size, decode_guessing


def recognises(head: Head) -> bool:
    return automaton_format(head) == "kaldi"


def split_binary(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    fields, key = Fields(stream), None
    try:
        while (key := fields.key()) is not None:
            if stream.peek(2) == b"\0B":
                stream.read(2)
            yield take_fst(fields, key)
            key = None
    except InputError as error:
        yield failed(key, error)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Each entry is a key line, then arcs and final states, then a blank line."""
    key, first, lines, size = None, 1, list[bytes](), 0
    after_blank, has_final, is_empty, failure = True, False, True, None

    def all_lines() -> Iterator[bytes]:
        nonlocal failure
        try:
            yield from stream.lines()
        except InputError as error:
            failure = error
        yield b""

    def entry() -> Entry:
        name = file_id(stream.source) if key is None else key
        return Entry(name, read, b"\n".join(lines), stream.source, first)

    for number, (line, following) in enumerate(itertools.pairwise(all_lines()), 1):
        fields = line.split()
        if 0 < len(fields) < 3 and _is_key(
            line, fields, following, after_blank, has_final, key is None and is_empty
        ):
            if key is not None or not is_empty:
                yield entry()
            key = " ".join(decode_guessing(field, stream.source) for field in fields).replace("\xa0", " ")
            first, lines, size, has_final, is_empty = number + 1, [], 0, False, True
        else:
            lines.append(line)
            size += len(line) + 1
            check_size(size, stream.source)
            if fields:
                has_final, is_empty = has_final or len(fields) < 3, False
        after_blank = not fields
    if failure is None and not lines:
        failure = InputError("truncated: nothing follows the key", stream.source, first - 1)
    if failure is None or (after_blank and has_final):
        yield entry()
        key = None
    if failure is not None:
        yield failed(key, failure)


def _is_key(
    line: bytes, fields: list[bytes], following: bytes, after_blank: bool, has_final: bool, first: bool
) -> bool:
    if not fields[0].isdigit():
        return after_blank or (has_final and len(fields) == 1)
    # A number alone is a final state, unless it stands where and as Kaldi writes a key.
    if len(fields) > 1 or not after_blank:
        return False
    return first or line.endswith(b" ") or (has_final and bool(following.strip()))
