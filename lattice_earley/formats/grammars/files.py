"""Reading a grammar in any format, and writing one."""

from __future__ import annotations

import unicodedata

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.detection import detect_format, head_text, read_grammar_text
from lattice_earley.formats.grammars.nltk_grammar import nltk_lines, parse_nltk
from lattice_earley.formats.opener import PathLike, atomic_write, source_name
from lattice_earley.grammar.rules import Grammar

GRAMMAR_FORMATS = ("nltk", "jsgf", "abnf", "grxml")


def read_grammar(
    path: PathLike, *, start: str | None = None, format: str | None = None, encoding: str | None = None
) -> Grammar:
    """The grammar in a file, gzipped or not, or on standard input for `-`. Raises GrammarError."""
    text = read_grammar_text(path, encoding)
    return parse_grammar(text, start=start, format=format, source=source_name(path), encoding=encoding)


def parse_grammar(
    text: str,
    *,
    start: str | None = None,
    format: str | None = None,
    source: str | None = None,
    encoding: str | None = None,
) -> Grammar:
    """The grammar in the text of the file `source`; `encoding` is that of any files it refers to."""
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise GrammarError("binary data, not a grammar", source, text.count("\n", 0, text.index("\0")) + 1)
    start = start and unicodedata.normalize("NFC", start)
    format = format or detect_format(text) or "nltk"
    if format not in GRAMMAR_FORMATS:
        raise GrammarError(f"{format!r} is none of the grammar formats {', '.join(GRAMMAR_FORMATS)}", source)
    if format == "nltk":
        return parse_nltk(unicodedata.normalize("NFC", text), source, start)
    from lattice_earley.formats.grammars.rule_linking import parse_document
    from lattice_earley.formats.grammars.rule_lowering import lower

    return lower(parse_document(text, format, source), start, encoding)


def write_grammar(grammar: Grammar, path: PathLike) -> None:
    """Write NLTK notation, atomically. It reads back as the same grammar."""
    with atomic_write(path) as file:
        file.writelines(nltk_lines(grammar))


def looks_like_grammar(head: bytes) -> bool:
    """Whether a file that begins with these bytes, once unpacked, is a grammar."""
    return detect_format(head_text(head)) is not None
