"""Kaldi's script files, whose lines say where each utterance is."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterator
from functools import partial

from lattice_earley.core.errors import InputError
from lattice_earley.formats.opener import Stream, decode_guessing, open_stream

_PLACE = re.compile(r"(.+):(\d{1,18})")


def script_streams(script: Stream) -> Iterator[tuple[str, int, Callable[[], Stream]]]:
    """Each line's key and number, and a function that opens what it names or raises InputError."""
    for number, line in enumerate(script.lines(), 1):
        if fields := decode_guessing(line, script.source).split(maxsplit=1):
            place = "".join(fields[1:]).strip()
            yield fields[0], number, partial(_open, place, os.path.dirname(script.source))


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
