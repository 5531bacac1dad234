"""Kaldi's script files, whose lines say where each utterance is."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, failed
from lattice_earley.formats.head import Head
from lattice_earley.formats.inputs.detection import identify
from lattice_earley.formats.opener import Stream, decode_guessing, open_stream

_PLACE = re.compile(r"(.+):(\d{1,18})")


def recognises(head: Head) -> bool:
    places = [len(row) == 2 and re.fullmatch(r".*[A-Za-z].*:\d+", row[1][-300:]) for row in head.rows]
    return bool(places) and (head.name.endswith(".scp") or all(places))


def split(script: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Each line has a key, and a file or a place in an archive."""
    options = replace(options, format=None)
    for number, line in enumerate(script.lines(), 1):
        if fields := decode_guessing(line, script.source).split(maxsplit=1):
            try:
                listed = identify(_open("".join(fields[1:]).strip(), os.path.dirname(script.source)), options)
                entry = next(listed.entries(options), None) if listed.format.name != "scp" else None
                if entry is None:
                    raise InputError("holds no lattice", listed.stream.source)
                yield entry._replace(id=fields[0], format=listed.format.name)
            except InputError as error:
                yield failed(fields[0], InputError(str(error), script.source, number))


def _open(place: str, folder: str) -> Stream:
    if place.endswith("|"):
        raise InputError("commands are never run; a script file may list plain files only")
    if place in ("", "-"):
        raise InputError("expected a key and the name of a file")
    match = _PLACE.fullmatch(place)
    path, offset = (match[1], int(match[2])) if match else (place, 0)
    # Kaldi's paths are relative to where it ran, which is often where the list is.
    if not os.path.exists(path) and os.path.exists(beside := os.path.join(folder, path)):
        path = beside
    if not offset:
        return open_stream(path)
    stream = open_stream(path, offset)
    if not stream.peek(1):
        stream.read(1)
        raise InputError(f"truncated: there is nothing at byte {offset}", path)
    # The offset points just past the key, so any key makes the rest an archive again.
    key = b"_ "
    archive = Stream(itertools.chain([key + stream.read(len(stream.arrived(1)))], stream.chunks()), path)
    archive.offset = offset - len(key)
    return archive
