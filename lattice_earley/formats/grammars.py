"""Reading a grammar in any format, and writing one."""

from __future__ import annotations

import os
import re
import unicodedata
from pathlib import Path

from lattice_earley.errors import GrammarError
from lattice_earley.formats.nltk_grammar import nltk_lines, parse_nltk
from lattice_earley.grammar.rules import Grammar


def read_grammar(
    path: str | os.PathLike[str],
    *,
    start: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> Grammar:
    """The grammar in a file. Raises GrammarError."""
    try:
        text = Path(path).read_bytes().decode(encoding or "utf-8-sig", "replace")
    except OSError as error:
        raise GrammarError(error.strerror or str(error), os.fspath(path)) from None
    return parse_grammar(text, start=start, format=format, source=os.fspath(path))


def parse_grammar(
    text: str, *, start: str | None = None, format: str | None = None, source: str | None = None
) -> Grammar:
    """The grammar in the text of a file. Raises GrammarError."""
    return parse_nltk(unicodedata.normalize("NFC", text), source, start)


def write_grammar(grammar: Grammar, path: str | os.PathLike[str]) -> None:
    """Write NLTK notation."""
    Path(path).write_text("".join(nltk_lines(grammar)), "utf-8")


def looks_like_grammar(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a grammar."""
    return bool(re.search(rb"(?m)^\s*(%start\s|[^\s#]+\s*->)", head))
