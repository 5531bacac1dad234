"""Telling a file's format by its first bytes, as the registry describes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.registry import FORMATS, REGISTRY, Format

_FIRST_BYTES = 4096
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19]")
_MAGICS = [(format, re.compile(format.magic)) for format in REGISTRY if format.magic]
_OPENINGS = [(format, re.compile(format.opening)) for format in REGISTRY if format.opening]


class Identified(NamedTuple):
    format: Format
    stream: Stream
    split: Callable[[Stream, ReadOptions], Iterator[Entry]]

    def entries(self, options: ReadOptions) -> Iterator[Entry]:
        return self.split(self.stream, options)


def identify(stream: Stream, options: ReadOptions, is_archive: bool = False) -> Identified:
    """On a pipe, a format with a pattern is known without waiting for more than has arrived."""
    first = bytes(stream.arrived(1)[:_FIRST_BYTES])
    if b"\n" not in first:
        first = stream.peek(512)
    if not first:
        stream.read(1)
        raise InputError("the file is empty", stream.source)
    stated = FORMATS.get(options.format or "")
    binary = [format for format, magic in _MAGICS if magic.match(first)]
    if binary and (_NOT_TEXT.search(first) or (stated in (None, *binary) and options.encoding is None)):
        if stated not in (None, *binary):
            raise InputError(f"this is binary {binary[0].name}, not {options.format}", stream.source)
        code = (stated or binary[0]).code()
        return Identified(stated or binary[0], stream, getattr(code, "split_binary", None) or code.split)
    stream = stream.as_text(options.encoding)
    format = stated or _by_opening(bytes(stream.arrived(1)[:_FIRST_BYTES]).decode(errors="replace"))
    if format is None:
        head = Head(stream, options, is_archive)
        if control := _NOT_TEXT.search(head.data, 0, _FIRST_BYTES):
            cause = f"no known format: byte {control.start()} is not text, and no binary input begins so"
            raise InputError(cause + "; if it is compressed, gzip is the one kind read", stream.source)
        format = _by_opening(head.text) or next(f for f in REGISTRY if f.probed and f.code().recognises(head))
    return Identified(format, stream, format.code().split)


def _by_opening(text: str) -> Format | None:
    return next((format for format, opening in _OPENINGS if opening.match(text)), None)
