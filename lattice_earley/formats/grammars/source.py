"""A grammar's file, folder or text, as its reader gets it."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.opener import PathLike, Stream, decode, decode_guessing, open_stream, source_name

HEAD_SIZE = 1 << 16

_DECLARED_ENCODING = re.compile(
    rb"""\s*(?:\#[ \t]*(?i:JSGF|ABNF)[ \t]+[\w.]+[ \t]+|<\?xml[^>]*?encoding\s*=\s*["'])([\w.:-]+)"""
    rb"|(?:\#.*\n)?\#.*?coding[:=][ \t]*([\w.-]+)"
)
_COMMENT_LINE = re.compile(rb"(?m)^[ \t]*#(?!%).*")
_ARROW = re.compile(rb"(?m)^\S+[ \t]*->")
# Java's and IANA's names that Python lacks, once _NAME_NOISE is taken out.
_ENCODING_NAMES = {
    "windows31j": "cp932",
    "sjis": "cp932",
    "shiftjis": "cp932",
    "jis": "iso2022_jp",
    "eucjp": "euc_jp",
    "euckr": "cp949",
    "ksc56011987": "cp949",
    "gb2312": "gb18030",
    "euccn": "gb18030",
    "gbk": "gb18030",
    "macroman": "mac_roman",
    "maccyrillic": "mac_cyrillic",
    "iso88598i": "iso8859_8",
    "unicode": "utf-16",
    "unicodebig": "utf-16",
    "unicodelittle": "utf-16",
}
_NAME_NOISE = re.compile(r"^x-|[-_.:]")


class GrammarSource:
    """A reader takes `text()`, or `stream()` for a file too big for that, or the folder at `path`.

    `name` is for messages. `symbols` is the path of a word table, and `extras` holds the options
    that only some formats have.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        *,
        text: str | None = None,
        name: str | None = None,
        start: str | None = None,
        encoding: str | None = None,
        symbols: Any = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = None if path is None else os.fspath(path)
        self.name = name if self.path is None else source_name(self.path)
        self.start = start and unicodedata.normalize("NFC", start)
        self.encoding, self.symbols, self.extras = encoding, symbols, dict(extras or {})
        self._text = text
        self.is_stated = False
        """Whether the user named its format."""

    @property
    def is_folder(self) -> bool:
        return self.path not in (None, "-") and os.path.isdir(self.path or "")

    @cached_property
    def _stream(self) -> Stream:
        if self.path is None:
            return Stream([(self._text or "").encode(errors="surrogatepass")], self.name or "")
        return open_stream(self.path)

    def stream(self) -> Stream:
        """The bytes, unpacked but not decoded. They can be read once."""
        return self._stream

    @cached_property
    def head(self) -> str:
        """The first characters. Nothing is consumed."""
        return head_text(self._stream.peek(HEAD_SIZE))

    @cached_property
    def input_format(self) -> str | None:
        """The format that the file would have as an INPUT, if any. Nothing is consumed."""
        # Imported by name, since an input may in turn be a grammar.
        identify = import_module("lattice_earley.formats.inputs.detection").identify
        head = Stream([self._stream.peek(4 * HEAD_SIZE)], self._stream.source)
        try:
            return str(identify(head, self.as_input).format.name)
        except InputError:
            return None

    @property
    def as_input(self) -> ReadOptions:
        return ReadOptions(symbols=self.symbols, encoding=self.encoding)

    def text(self) -> str:
        """The whole text in NFC with LF line ends. Raises GrammarError if it is binary."""
        if self._text is None:
            self._text = self._decoded()
        text = self._text.removeprefix("\ufeff")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise GrammarError("binary data, not a grammar", self.name, line)
        return unicodedata.normalize("NFC", text)

    def _decoded(self) -> str:
        """In the encoding that a byte-order mark shows, else as given, else UTF-8, else as declared."""
        stream = self._stream
        declared = _declared_encoding(stream.peek(256))
        data = stream.as_text(self.encoding).read_all()
        # Editors convert files to UTF-8 and leave the header. Legacy text is hardly ever valid UTF-8,
        # unless it keeps to seven bits.
        if _is_utf8(data) and not (declared and data.isascii() and not self.encoding):
            return data.decode()
        if declared:
            return decode(data, stream.source, declared)
        if _ARROW.search(data) and _is_utf8(bare := _COMMENT_LINE.sub(b"", data)):
            return bare.decode()
        return decode_guessing(data, stream.source)


def head_text(head: bytes) -> str:
    """Enough of a file's first bytes to tell its format by, though they may end within a character."""
    try:
        head = Stream([head], "").as_text().peek(len(head))
    except InputError:
        return ""
    return head.decode(errors="replace")


def _declared_encoding(head: bytes) -> str | None:
    """The header's encoding, unless it is unknown or one that the bytes show anyway."""
    if not (match := _DECLARED_ENCODING.match(head)):
        return None
    written = (match[1] or match[2]).decode().lower()
    bare = _NAME_NOISE.sub("", written)
    numbered = re.sub(r"^(?:iso)?8859", "iso8859_", re.sub(r"^(?:ms|windows|ibm)(?=\d)", "cp", bare))
    for name in (_ENCODING_NAMES.get(bare, written), numbered):
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            continue
        name = codecs.lookup(name).name
        return None if name == "ascii" or name.startswith("utf") else name
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
