"""A grammar file's encoding and format, which its content decides: endings mislead."""

from __future__ import annotations

import codecs
import re

from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.opener import PathLike, Stream, decode, decode_guessing, open_stream

_DECLARED_ENCODING = re.compile(
    rb"""\s*(?:\#(?:JSGF|ABNF)[ \t]+[\w.]+[ \t]+|<\?xml[^>]*?encoding\s*=\s*["'])([\w.:-]+)"""
)
_COMMENT_LINE = re.compile(rb"(?m)^[ \t]*#(?!%).*")
_C_COMMENTS = r"(?:\s|//[^\n]*|/\*.*?\*/)*+"
_SIGNATURES = {
    "nltk": r"(?:\s|#(?![ \t]*(?i:JSGF|ABNF)[ \t]*[vV;\d])[^\n]*)*+"
    r"(%start\s|Grammar with \d+ productions|(?!<[!?])[^\s=]+?[ \t]*->)",
    "jsgf": _C_COMMENTS + r"(#\s*(?i:JSGF)\b|grammar\s+[^\s;]+\s*;|import\s*<|(public\s*)?<[^<>\n]+>\s*=)",
    "abnf": r"\s*#ABNF\b|(\s*#[^\n]*)?"
    + _C_COMMENTS
    + r"((language|mode|root)\s+\S+\s*;|((public|private)\s+)?\$\w+\s*=)",
    "grxml": r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?grammar[\s>])",
}


def detect_format(text: str) -> str | None:
    """The format of a grammar that begins with this text."""
    return next((name for name, opening in _SIGNATURES.items() if re.match(opening, text, re.DOTALL)), None)


def head_text(head: bytes) -> str:
    """Enough of a file's first bytes to tell its format by, though they may end within a character."""
    try:
        head = Stream([head], "").as_text().peek(len(head))
    except InputError:
        return ""
    return head.decode(errors="replace")


def read_grammar_text(path: PathLike, encoding: str | None) -> str:
    """The text in the encoding that a byte-order mark shows, else as given, else as the header declares."""
    try:
        stream = open_stream(path)
        declared = _declared_encoding(stream.peek(256))
        # Editors convert Latin-1 files to UTF-8 and leave the header, so that claim is tried second.
        western = declared in (None, "iso8859-1", "iso8859-15", "cp1252")
        data = stream.as_text(encoding or (None if western else declared)).read_all()
        if _is_utf8(data):
            return data.decode()
        if declared:
            return decode(data, stream.source, declared)
        if detect_format(data.decode("latin-1")) == "nltk" and _is_utf8(bare := _COMMENT_LINE.sub(b"", data)):
            return bare.decode()
        return decode_guessing(data, stream.source)
    except InputError as error:
        raise GrammarError(error.cause, error.source, error.line) from None


def _declared_encoding(head: bytes) -> str | None:
    """The header's encoding, unless it is unknown or one that the bytes show anyway."""
    match = _DECLARED_ENCODING.match(head)
    try:
        name = codecs.lookup(match[1].decode()).name if match else "ascii"
    except LookupError:
        return None
    return None if name == "ascii" or name.startswith("utf") else name


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
