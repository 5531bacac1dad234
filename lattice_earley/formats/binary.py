"""Little-endian fields from a stream, with errors that give the byte offset."""

from __future__ import annotations

import struct
from typing import Any

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import shown
from lattice_earley.formats.opener import MAX_BYTES, Stream, decode_guessing

MAX_STRING = 1 << 16
"""The longest key, symbol or type name."""


class Fields:
    def __init__(self, stream: Stream) -> None:
        self.stream = stream

    def error(self, cause: str, offset: int | None = None) -> InputError:
        return InputError(
            f"byte {self.stream.offset if offset is None else offset}: {cause}", self.stream.source
        )

    def at_end(self) -> bool:
        if self.stream.peek(1):
            return False
        self.stream.read(1)  # raises if the end is that of damaged gzip data
        return True

    def take(self, size: int, what: str) -> bytes:
        """Memory is spent only on bytes that are really there."""
        if not 0 <= size <= MAX_BYTES:
            raise self.error(
                f"corrupt: {what} would take {size} bytes, and the limit is {MAX_BYTES >> 20} MiB"
            )
        data = self.stream.read(size)
        if len(data) < size:
            raise self.error(f"truncated: the file ends within {what}")
        return data

    def unpack(self, layout: str, what: str) -> tuple[Any, ...]:
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout), what))

    def string(self, what: str) -> str:
        (size,) = self.unpack("i", what)
        if not 0 <= size <= MAX_STRING:
            raise self.error(f"corrupt: {what} would be {size} bytes long")
        return decode_guessing(self.take(size, what), self.stream.source)

    def key(self) -> str | None:
        """The next key of a Kaldi archive and its space; None at the end."""
        while self.stream.peek(1).isspace():
            self.stream.read(1)
        if self.at_end():
            return None
        head = bytes(self.stream.arrived(1)[:256])
        while (
            b" " not in head
            and len(head) < MAX_STRING
            and len(self.stream.arrived(len(head) + 1)) > len(head)
        ):
            head = bytes(self.stream.arrived(1)[:MAX_STRING])
        key = head.partition(b" ")[0]
        if min(key) < ord(" "):
            raise self.error(f"corrupt: expected the key of an utterance, not {shown(key)}")
        self.take(len(key) + 1, "a key")
        return decode_guessing(key, self.stream.source)
