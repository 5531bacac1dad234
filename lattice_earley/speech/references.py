"""What was really said, in any of its spellings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property

from lattice_earley.grammar.rules import Grammar, Rule, Word
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.respelling import Respeller, first_spelling
from lattice_earley.parser import Parser
from lattice_earley.speech.error_rates import oracle_errors, word_errors
from lattice_earley.written.folding import fold, plain_form


def _bare(word: str) -> str:
    return "".join(filter(str.isalnum, fold(plain_form(word)))) or word


def _plain(lattice: Lattice, words: Sequence[str]) -> Lattice:
    """With these words, and no memory of having been respelled."""
    return Lattice(
        **{**{field.name: getattr(lattice, field.name) for field in fields(Lattice)}, "words": words}
    )


class Reference:
    """Errors are counted against the nearest of its paths, and of its spellings if the parser respells."""

    def __init__(self, lattice: Lattice, parser: Parser) -> None:
        self._parser, self._respells = parser, bool(parser.respell)
        self._lattice = parser.respelled(lattice)
        self._counted: dict[tuple[tuple[str, ...], bool], int] = {}

    @cached_property
    def words(self) -> list[str]:
        """Its shortest path in the grammar's words, by which error rates are measured."""
        return first_spelling(self._lattice, frozenset(self._parser.grammar.terminals))

    def errors(self, words: Sequence[str], in_any_spelling: bool = False) -> int:
        if (key := (tuple(words), in_any_spelling or self._respells)) not in self._counted:
            self._counted[key] = self._count(*key)
        return self._counted[key]

    def _count(self, words: tuple[str, ...], in_any_spelling: bool) -> int:
        lattice = self._lattice
        if in_any_spelling and not self._is_plain(words):
            words = tuple(word for word in words if word in lattice.words or any(map(str.isalnum, word)))
            lattice = self._spelled_for(words)
        if lattice is self._lattice and lattice.n_arcs == len(self.words):
            return word_errors(self.words, words)
        return oracle_errors(words, lattice)

    def _is_plain(self, words: Sequence[str]) -> bool:
        return all(
            word.isascii() and word.isalpha() and word.islower() for word in (*words, *self._lattice.words)
        )

    def _spelled_for(self, words: Sequence[str]) -> Lattice:
        """The words may be a first pass's as it wrote them, so they are the vocabulary to respell for."""
        grammar = Grammar([Rule("S", tuple(map(Word, words)))], language=self._parser.grammar.language)
        return Respeller(grammar, self._parser.language, fold_case=True)(
            _plain(self._lattice, self._lattice.words)
        )

    def errors_but_for_case(self, words: Sequence[str]) -> int:
        return oracle_errors(
            list(map(fold, words)), _plain(self._lattice, list(map(fold, self._lattice.words)))
        )

    def oracle_errors(self, lattice: Lattice) -> int:
        """Of the lattice's path that is nearest."""
        if not self._respells or self._is_plain(lattice.words):
            return oracle_errors(self._lattice, lattice)
        return min(
            oracle_errors(*(_plain(each, list(map(_bare, each.words))) for each in (reference, lattice)))
            for reference in (self._lattice, self._spelled_for(lattice.words))
        )
