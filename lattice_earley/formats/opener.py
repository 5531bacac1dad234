"""The one opener: files, standard input, gzip and encodings. A name never launches a command."""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import IO, Any

from lattice_earley.core.errors import InputError, InputWarning, OutputError
from lattice_earley.formats.ledger import note_read, note_written

try:
    zlib = import_module("isal.isal_zlib")
except ImportError:
    zlib = import_module("zlib")

PathLike = str | os.PathLike[str]

STANDARD_INPUT = "<stdin>"
MAX_BYTES = 1 << 30
"""The most that one lattice or grammar may take once unpacked. An archive may be any size."""
MAX_LINE = 1 << 27

_CHUNK = 1 << 18
_UNPACKED_CHUNK = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 31
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Stream:
    """Bytes that arrive in chunks, with look-ahead. `offset` counts those consumed."""

    def __init__(self, chunks: Iterable[bytes], source: str) -> None:
        self.source, self.offset = source, 0
        self._chunks, self._buffer, self._at = iter(chunks), b"", 0
        self._failure: InputError | None = None

    def peek(self, size: int) -> bytes:
        """Up to `size` bytes, not consumed. Damage further on is raised only by reading into it."""
        self._fill(size)
        return self._buffer[self._at : self._at + size]

    def arrived(self, at_least: int) -> memoryview:
        """Whatever is in hand, not consumed. On a pipe this waits for no more than it must."""
        self._fill(at_least)
        return memoryview(self._buffer)[self._at :]

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        data = self.peek(size)
        if len(data) < size and self._failure:
            raise self._failure
        self._at += len(data)
        self.offset += len(data)
        return data

    def read_all(self) -> bytes:
        parts, size = [], 0
        for chunk in self.chunks():
            parts.append(chunk)
            size += len(chunk)
            check_size(size, self.source)
        return b"".join(parts)

    def chunks(self) -> Iterator[bytes]:
        """Consume the rest."""
        held, self._buffer, self._at = self._buffer[self._at :], b"", 0
        yield from filter(None, itertools.chain([held], self._chunks))
        if self._failure:
            raise self._failure

    def lines(self) -> Iterator[bytes]:
        """Consume the rest a line at a time, without the line ends."""
        partial: list[bytes] = []
        size = 0
        for chunk in self.chunks():
            *whole, rest = chunk.split(b"\n")
            if whole:
                whole[0] = b"".join([*partial, whole[0]])
                partial, size = [], 0
                yield from whole
            partial.append(rest)
            size += len(rest)
            if size > MAX_LINE:
                raise InputError(f"one line may take at most {MAX_LINE >> 20} MiB", self.source)
        if size:
            yield b"".join(partial)

    def as_text(self, encoding: str | None = None) -> Stream:
        """The rest with LF line ends and no byte-order mark, in UTF-8 if its encoding is marked or given."""
        encoding = _marked_encoding(bytes(self.arrived(2)[:256])) or encoding
        chunks = self.chunks() if encoding is None else _transcoded(self.chunks(), encoding, self.source)
        return Stream(_with_plain_line_ends(chunks), self.source)

    def _fill(self, size: int) -> None:
        held = len(self._buffer) - self._at
        if held >= size:
            return
        parts = [self._buffer[self._at :]] if held else []
        try:
            while held < size and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                held += len(chunk)
        except InputError as error:
            self._failure = error
        self._buffer, self._at = b"".join(parts), 0


def source_name(path: PathLike) -> str:
    """What messages call this file."""
    return STANDARD_INPUT if os.fspath(path) == "-" else os.fspath(path)


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"one lattice or grammar may take at most {MAX_BYTES >> 20} MiB", source)


def open_stream(path: PathLike, offset: int = 0) -> Stream:
    """A file from this offset, or standard input for `-`, unpacked if it is gzipped."""
    note_read(path)
    stream = Stream(_file_chunks(path, offset), source_name(path))
    return Stream(_gunzipped(stream), stream.source) if stream.peek(2) == _GZIP_MAGIC else stream


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A whole file, as `decode` reads it."""
    stream = open_stream(path)
    return decode(stream.read_all(), stream.source, encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with LF line ends, in the encoding that the data marks, else as given, else guessed."""
    return decode_guessing(Stream([data], source).as_text(encoding).read_all(), source)


def decode_guessing(data: bytes, source: str) -> str:
    """UTF-8 where the data is that; else Latin-1 as Windows extends it, with a warning."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        message = f"{source}: not UTF-8, so read as Latin-1; if it is something else, give --encoding"
        warnings.warn(message, InputWarning, stacklevel=2)
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def decode_lines(data: bytes, source: str) -> list[str]:
    """Lines that each end with a newline, as `decode_guessing` would read each."""
    try:
        return data.decode().split("\n")[:-1]
    except UnicodeDecodeError:
        return [decode_guessing(line, source) for line in data.split(b"\n")[:-1]]


@contextlib.contextmanager
def atomic_write(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    """Write UTF-8 or bytes to a file that appears only when complete. `.gz` packs; `-` is standard output."""
    name = os.fspath(path)
    try:
        with contextlib.ExitStack() as stack:
            file: Any = sys.stdout.buffer if name == "-" else stack.enter_context(_replacing(name))
            if name.endswith(".gz"):
                import gzip

                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            if not binary:
                file = io.TextIOWrapper(file, "utf-8", newline="\n")
                stack.callback(file.detach)
            yield file
            file.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot be written: {error.strerror or error}", name) from None


@contextlib.contextmanager
def _replacing(name: str) -> Iterator[IO[bytes]]:
    if os.path.exists(name) and (not os.path.isfile(name) or name.startswith(("/dev/std", "/dev/fd/"))):
        # A device or a pipe must be written to, not replaced.
        with open(name, "wb") as file:
            yield file
        return
    note_written(name, replacing=True)
    target = os.path.realpath(name)
    folder, base = os.path.split(target)
    temporary = os.path.join(folder, f".{base[:40]}.{os.urandom(4).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
        with contextlib.suppress(OSError):
            os.chmod(temporary, os.stat(target).st_mode)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _file_chunks(path: PathLike, offset: int) -> Iterator[bytes]:
    try:
        if os.fspath(path) == "-":
            standard_input: Any = sys.stdin.buffer
            yield from iter(lambda: standard_input.read1(_CHUNK), b"")
            return
        with open(path, "rb", buffering=0) as file:
            if offset:
                file.seek(offset)
            # A place in an archive is opened for one entry only.
            yield from iter(lambda: file.read(_CHUNK >> 4 if offset else _CHUNK), b"")
    except (OSError, ValueError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", source_name(path)) from None


def _gunzipped(packed: Stream) -> Iterator[bytes]:
    """Whatever precedes any damage is still yielded. Members may follow one another, as `cat` leaves them."""
    member, offset = zlib.decompressobj(_GZIP_WINDOW), 0
    for data in packed.chunks():
        offset += len(data)
        more = True
        while more:
            if member.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(_GZIP_WINDOW)
            try:
                chunk = member.decompress(data, _UNPACKED_CHUNK)
            except zlib.error as error:
                cause = f"the gzip data is corrupt before byte {offset} ({error})"
                raise InputError(cause, packed.source) from None
            yield chunk
            data = member.unused_data if member.eof else member.unconsumed_tail
            more = bool(data) or len(chunk) == _UNPACKED_CHUNK
    if not member.eof:
        raise InputError(f"truncated: the gzip data ends early, at byte {offset}", packed.source)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by the zero high byte of every space, digit and Latin letter.
    if b"\0" in head and b"\0\0" not in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) >= max(len(head) // 16, 8 * min(even, odd)):
            return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(chunks: Iterable[bytes], encoding: str, source: str) -> Iterator[bytes]:
    try:
        "a".encode(encoding)
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not the name of a text encoding", source) from None
    line = 1
    try:
        for chunk in itertools.chain(chunks, [b""]):
            text = decoder.decode(chunk, final=not chunk)
            line += text.count("\n")
            # Files joined by `cat` keep their marks in the middle.
            yield text.replace("\ufeff", "").encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        cause = f"not valid {encoding} ({getattr(error, 'reason', error)}); --encoding names another"
        raise InputError(cause, source, line) from None


def _with_plain_line_ends(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
