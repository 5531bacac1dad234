"""From words back to the integers of a symbol table."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from functools import cached_property

from lattice_earley.automata.openfst import word_of_symbol
from lattice_earley.formats.kaldi.fst_writing import table_bytes
from lattice_earley.lattice.spelling import Spelling


class Numbering(dict[str, int | None]):
    """Each word's label, or None. Reading may have changed a word's case or form, so those come second."""

    def __init__(self, table: Mapping[int, str]) -> None:
        self._table = {label: symbol for label, symbol in table.items() if label < 2**31}
        self._embedded: dict[str, bytes] = {}
        super().__init__((word_of_symbol(symbol) or symbol, label) for label, symbol in self._table.items())

    @cached_property
    def _by_folded(self) -> dict[str, int]:
        spelling = Spelling()
        spelled = (
            (spelling[word_of_symbol(symbol)], label) for label, symbol in reversed(self._table.items())
        )
        return {_folded(word): label for word, label in spelled if word}

    def __missing__(self, word: str) -> int | None:
        return self._by_folded.get(_folded(word))

    def embedded(self, name: str) -> bytes:
        """The whole table, as a binary FST holds it."""
        if name not in self._embedded:
            self._embedded[name] = table_bytes(self._table, name)
        return self._embedded[name]


def _folded(word: str) -> str:
    return unicodedata.normalize("NFC", word.replace("\xa0", " ")).casefold()
