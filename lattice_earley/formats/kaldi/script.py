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
from lattice_earley.formats.inputs.detection import Identified, identify
from lattice_earley.formats.ledger import has_claims, note_read
from lattice_earley.formats.opener import Stream, decode_guessing, open_stream

_PLACE = re.compile(r"(.+):(\d{1,18})")


def recognises(head: Head) -> bool:
    places = [len(row) == 2 and re.fullmatch(r".*[A-Za-z].*:\d+", row[1][-300:]) for row in head.rows]
    return bool(places) and (head.name.endswith(".scp") or all(places))


def split(script: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Each line has a key, and a file or a place in an archive."""
    options = replace(options, format=None)
    if has_claims():
        # A list that comes through a pipe could not be looked at ahead.
        data = script.read_all()
        note_places(Stream([data], script.source))
        script = Stream([data], script.source)
    for number, key, place in _lines(script):
        try:
            listed = _open(place, script, options)
            entry = next(listed.entries(options), None) if listed.format.name != "scp" else None
            if entry is None:
                raise InputError("holds no lattice", listed.stream.source)
            yield entry._replace(id=key, format=listed.format.name, has_id=True)
        except InputError as error:
            yield failed(key, InputError(str(error), script.source, number))


def note_places(script: Stream) -> None:
    for _, _, place in _lines(script):
        if place != "-":
            note_read(_locate(place, script)[0])


def _lines(script: Stream) -> Iterator[tuple[int, str, str]]:
    for number, line in enumerate(script.lines(), 1):
        if fields := decode_guessing(line, script.source).split(maxsplit=1):
            yield number, fields[0], "".join(fields[1:]).strip()


def _locate(place: str, script: Stream) -> tuple[str, int]:
    match = _PLACE.fullmatch(place)
    path, offset = (match[1], int(match[2])) if match else (place, 0)
    # Kaldi's paths are relative to where it ran, which is often where the list is.
    beside = os.path.join(os.path.dirname(script.source), path)
    return beside if not os.path.exists(path) and os.path.exists(beside) else path, offset


def _open(place: str, script: Stream, options: ReadOptions) -> Identified:
    if place.endswith("|"):
        raise InputError("commands are never run; a script file may list plain files only")
    if place in ("", "-"):
        raise InputError("expected a key and the name of a file")
    path, offset = _locate(place, script)
    if not offset:
        return identify(open_stream(path), options)
    stream = open_stream(path, offset)
    if not stream.peek(1):
        stream.read(1)
        raise InputError(f"truncated: there is nothing at byte {offset}", path)
    # The offset points just past the key, so any key makes the rest an archive again.
    key = b"_ "
    archive = Stream(itertools.chain([key + stream.read(len(stream.arrived(1)))], stream.chunks()), path)
    archive.offset = offset - len(key)
    # Nothing but a lattice or an FST begins on the line after its key.
    is_text_lattice = archive.peek(len(key) + 1).endswith((b"\n", b"\r"))
    return identify(archive, replace(options, format="kaldi") if is_text_lattice else options)
