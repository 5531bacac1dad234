"""Symbol tables, which give the words that integer labels stand for."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

from lattice_earley.automata.openfst import word_of_symbol
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions, shown
from lattice_earley.formats.opener import PathLike, read_text
from lattice_earley.lattice.spelling import Numerals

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


class WordTable(dict[int | str, str]):
    """The word of each label, by the file's `own` table or else the options'; each is worked out once.

    Label 0 and the likes of #0 give the empty word.
    """

    def __init__(self, options: ReadOptions, own: Mapping[int, str] | None = None) -> None:
        self.options, self._own = options, own

    @cached_property
    def _table(self) -> Mapping[int, str] | None:
        if self._own is not None or self.options.symbols is None:
            return self._own
        return symbol_table(self.options.symbols, self.options.encoding)

    def __missing__(self, label: int | str) -> str:
        number = int(label) if isinstance(label, int) or len(label) < 19 else -1
        if not number or self._table is None:
            word = str(label) if number else ""
        elif number in self._table:
            word = word_of_symbol(self._table[number])
        else:
            where = (
                "the table of --symbols; is it the right one?"
                if self._own is None
                else "the file's own table"
            )
            raise InputError(f"the label {str(label)[:40]} is not in {where}")
        self[label] = word
        return word

    def of_labels(self, labels: Sequence[int | str]) -> list[str]:
        words = map(self.__getitem__, labels)
        return Numerals(words) if self._table is None else list(words)

    def of_tokens(self, tokens: Sequence[str]) -> list[str]:
        """For text, whose labels are either all integers or already words."""
        if are_integers(tokens):
            return self.of_labels(tokens)
        silent = None if "<eps>" in tokens else "0", self._table and self._table.get(0)
        return ["" if token in silent else word_of_symbol(token) for token in tokens]


def are_integers(tokens: Sequence[str]) -> bool:
    joined = "".join(tokens)
    return joined.isascii() and (joined.isdigit() or not joined)
