"""Reading a grammar in any format, and writing one."""

from __future__ import annotations

from typing import Any

from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.grammars.nltk_grammar import nltk_lines
from lattice_earley.formats.grammars.registry import BY_NAME, by_opening, detect
from lattice_earley.formats.grammars.source import GrammarSource, head_text
from lattice_earley.formats.opener import PathLike, atomic_write
from lattice_earley.grammar.rules import Grammar

GRAMMAR_FORMATS = tuple(BY_NAME)


def read_grammar(
    path: PathLike,
    *,
    start: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    symbols: Any = None,
    **extras: Any,
) -> Grammar:
    """The grammar in a folder, a file, gzipped or not, or on standard input for `-`. Raises GrammarError."""
    return _read(GrammarSource(path, start=start, encoding=encoding, symbols=symbols, extras=extras), format)


def parse_grammar(
    text: str,
    *,
    start: str | None = None,
    format: str | None = None,
    source: str | None = None,
    encoding: str | None = None,
    symbols: Any = None,
    **extras: Any,
) -> Grammar:
    """The grammar in the text of the file `source`; `encoding` is that of any files it refers to."""
    given = GrammarSource(
        text=text, name=source, start=start, encoding=encoding, symbols=symbols, extras=extras
    )
    return _read(given, format)


def _read(source: GrammarSource, name: str | None) -> Grammar:
    if name and name not in BY_NAME:
        cause = f"{name!r} is none of the grammar formats {', '.join(GRAMMAR_FORMATS)}"
        raise GrammarError(cause, source.name)
    source.is_stated = bool(name)
    try:
        format = BY_NAME[name] if name else detect(source)
        for extra, value in source.extras.items():
            if value and extra not in (*format.takes, "lists"):
                raise GrammarError(
                    f"{extra} cannot be given for a grammar in {format.name} format", source.name
                )
        return format.read(source)
    except InputError as error:
        raise GrammarError(error.cause, error.source or source.name, error.line) from None


def write_grammar(grammar: Grammar, path: PathLike) -> None:
    """Write NLTK notation, atomically. It reads back as the same grammar."""
    with atomic_write(path) as file:
        file.writelines(nltk_lines(grammar))


def looks_like_grammar(head: bytes) -> bool:
    """Whether a file that begins with these bytes, once unpacked, can only be a grammar."""
    format = by_opening(head_text(head))
    return format is not None and format.only_grammars
