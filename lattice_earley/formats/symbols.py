"""Symbol tables, which give the words that integer labels stand for."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from lattice_earley.automata.openfst import word_of_symbol
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions, shown
from lattice_earley.formats.opener import PathLike, read_text
from lattice_earley.lattice.spelling import Numerals as Numerals

_LINE = re.compile(r"[ \t]*+(.*[^ \t])[ \t]+(\d{1,18})[ \t]*")


def symbol_table(symbols: PathLike | Mapping[int, str], encoding: str | None = None) -> Mapping[int, str]:
    """A file is read once in each process, for as long as it does not change."""
    if isinstance(symbols, Mapping):
        return symbols
    path = os.fspath(symbols)
    status = os.stat(path) if os.path.isfile(path) else None
    return _read(path, encoding, status and (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _read(path: str, encoding: str | None, version: object) -> dict[int, str]:
    table: dict[int, str] = {}
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if not line.strip():
            continue
        fields = _LINE.fullmatch(line) if len(line) < 10_000 else None
        if not fields:
            raise InputError(f"expected a word and its number, not {shown(line)}", path, number)
        if table.setdefault(int(fields[2]), fields[1]) != fields[1]:
            raise InputError(f"the number {fields[2]} already stands for another word", path, number)
    return table


def words_of_labels(
    labels: Sequence[int], options: ReadOptions, own: Mapping[int, str] | None = None
) -> list[str]:
    """By the file's `own` table, else by the options'. Label 0 and the likes of #0 give the empty word."""
    if own is None and options.symbols is None:
        return Numerals(str(label) if label else "" for label in labels)
    table = own if own is not None else symbol_table(options.symbols or {}, options.encoding)
    for label in labels:
        if label and label not in table:
            where = (
                "the file's own table" if own is not None else "the table of --symbols; is it the right one?"
            )
            raise InputError(f"the label {label} is not in {where}")
    return [word_of_symbol(table[label]) if label else "" for label in labels]


def words_of_tokens(tokens: Sequence[str], options: ReadOptions) -> list[str]:
    """For text, whose labels are either all integers or already words."""
    if all(token.isascii() and token.isdigit() and len(token) < 19 for token in tokens):
        return words_of_labels([int(token) for token in tokens], options)
    epsilon = None if "<eps>" in tokens else "0"
    named = None if options.symbols is None else symbol_table(options.symbols, options.encoding).get(0)
    return ["" if token in (epsilon, named) else word_of_symbol(token) for token in tokens]
