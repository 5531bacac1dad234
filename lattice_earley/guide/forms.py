"""The ways to write a grammar's words, and what may stand between two of them.

An entry is something that may come next: a terminal, the end, an open word (one that `<any>` or `<unk>`
reads), or a phrase of terminals that is written as one, as "twenty one" is in "21".
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum, auto
from itertools import chain, product
from typing import NamedTuple

from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.written.numbers import Words, number_words
from lattice_earley.written.spoken import is_letter, spoken_forms

_MARKS, _LAST_MARKS = ",.?!;:", ".?!。？！؟।"
_WIDE_MARKS = "，、。？！"
# Thai and Lao, Myanmar, Khmer, kana and Han
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff]")
_MOST_SPOKEN = 4
_FURTHER_DIGIT = re.compile(r"_\d")  # how templates continue a long numeral


def is_unspaced(character: str) -> bool:
    """Whether its script puts no blanks between words."""
    return bool(_UNSPACED.match(character)) and is_letter(character)


class Edge(IntEnum):
    """How a form begins or ends, as far as that lets it touch its neighbour."""

    START = auto()
    WORD = auto()
    DIGIT = auto()
    NUMERAL = auto()
    SIGN = auto()
    POINT = auto()
    MARK = auto()
    UNSPACED = auto()
    JOINING = auto()
    """On the left, it may touch any word; on the right, any word may touch it."""
    JOINING_NUMERAL = auto()
    """Any word but another numeral may touch it."""
    FURTHER_DIGIT = auto()


class Form(NamedTuple):
    text: bytes
    entry: int
    left: Edge
    right: Edge


_NUMERIC = frozenset({Edge.DIGIT, Edge.NUMERAL})
_WORDS = _NUMERIC | {Edge.WORD, Edge.UNSPACED, Edge.JOINING}
_ALWAYS_TOUCHING = frozenset({Edge.UNSPACED, Edge.JOINING})
_TOUCHING = {
    Edge.WORD: _ALWAYS_TOUCHING,
    Edge.DIGIT: _ALWAYS_TOUCHING | {Edge.DIGIT, Edge.SIGN, Edge.FURTHER_DIGIT},
    Edge.NUMERAL: _ALWAYS_TOUCHING | {Edge.SIGN, Edge.FURTHER_DIGIT},
    Edge.POINT: _NUMERIC,
    Edge.UNSPACED: _WORDS,
    Edge.JOINING: _WORDS | {Edge.SIGN},
    Edge.JOINING_NUMERAL: _WORDS - _NUMERIC | {Edge.SIGN, Edge.FURTHER_DIGIT},
}
"""By a form's right edge: the left edges that may follow it with nothing between."""


class Writing:
    """With `verbatim`, words stand only as the grammar spells them, with one blank between."""

    def __init__(self, grammar: Grammar, language: str | None, verbatim: bool) -> None:
        self.terminals, self._language, self._verbatim = grammar.terminals, language, verbatim
        self._joining = grammar.joining
        self.ids = {word: k for k, word in enumerate(self.terminals)}
        self.wildcard, self.unknown = self.ids.pop(ANY_WORD, -1), self.ids.pop(UNKNOWN_WORD, -1)
        self.end, self.open = len(self.terminals), len(self.terminals) + 1
        self.words: list[Words] = [*((word,) for word in self.terminals), (), ()]
        """By entry."""
        self.parents = [-1] * len(self.words)
        """For a phrase, the entry of all its words but the last."""
        self._phrases: dict[Words, int] = {}
        # Such a grammar can go on with any number, and weighing them all would take most of the time.
        self._is_broad = self.unknown >= 0
        self.is_unspaced = 10 * sum(is_unspaced(word[:1]) for word in self.ids) > len(self.ids)
        """Whether more than a few words are in such a script. If not, an open word's does not matter."""
        self.forms = sorted(set(self._forms()))
        self.readings = {
            form.text: self.terminals[form.entry]
            for form in reversed(self.forms)
            if form.entry < self.end and form.left in _WORDS
        }
        """The first terminal that each form may be."""

    def gaps(self, after: Edge) -> list[tuple[str, frozenset[Edge]]]:
        """What may stand before the next word, each with the left edges that this word may then have."""
        if after is Edge.START:
            return [("", _WORDS), (" ", _WORDS)]
        if self._verbatim:
            joins = after in (Edge.JOINING, Edge.JOINING_NUMERAL)
            return [(" ", _WORDS), ("", _TOUCHING[after] if joins else frozenset({Edge.FURTHER_DIGIT}))]
        if after is Edge.MARK:
            return [(" ", _WORDS), ("", frozenset({Edge.UNSPACED}))]
        gaps = [(gap, _WORDS) for gap in (" ", "-", *(f"{mark} " for mark in _MARKS), *_WIDE_MARKS)]
        if after in _NUMERIC or after is Edge.JOINING_NUMERAL:
            gaps.append((":", _NUMERIC))
        return [*gaps, ("", _TOUCHING[after])]

    def endings(self, after: Edge) -> list[str]:
        """What may stand after the last word."""
        return [""] if self._verbatim or after in (Edge.START, Edge.MARK) else ["", *_LAST_MARKS]

    def _forms(self) -> Iterator[Form]:
        for word, entry in self.ids.items():
            yield self._form(word, entry)
            if _FURTHER_DIGIT.fullmatch(word):
                yield self._form(word[1:], entry)._replace(left=Edge.FURTHER_DIGIT)
        if not self._verbatim:
            others = ((text, entry) for word, entry in self.ids.items() for text in self._spellings(word))
            # A word that the grammar has as written is never read as another.
            yield from (
                self._form(*pair) for pair in chain(others, self._numerals()) if pair[0] not in self.ids
            )
            yield from self._signs()

    def _form(self, text: str, entry: int) -> Form:
        left, right = self._edge(text, text[:1]), self._edge(text, text[-1:])
        if text.startswith(("'", "’")):
            left = Edge.JOINING
        if not any(map(str.isalnum, text)):
            # If marks could touch each other, a token such as "....." would be many words in many ways.
            left, right = Edge.JOINING, Edge.WORD if text in ("%", "°") else Edge.MARK
        if self.words[entry][-1] in self._joining:
            right = Edge.JOINING_NUMERAL if right in _NUMERIC else Edge.JOINING
        return Form(text.encode(errors="replace"), entry, left, right)

    def _edge(self, text: str, character: str) -> Edge:
        if character.isdecimal():
            return Edge.DIGIT if len(text) == 1 and not self._is_broad else Edge.NUMERAL
        return Edge.UNSPACED if is_unspaced(character) else Edge.WORD

    def _spellings(self, word: str) -> set[str]:
        texts = {word}
        if not word.isalpha():
            for said in filter(None, spoken_forms(word, self._language)[:_MOST_SPOKEN]):
                texts.update(joint.join(said) for joint in " -")
            texts.update([text.replace("'", "’") for text in texts])
        if not word.isascii():
            texts.update([unicodedata.normalize("NFC", text) for text in texts])
        return {case(text) for text in texts for case in (str, str.lower, str.capitalize, str.upper)}

    def _entries(self, sayings: Iterable[Words], by_lower_case: dict[str, list[str]]) -> list[int]:
        """Of those sayings whose words the grammar has."""
        found: list[int] = []
        for said in sayings:
            for words in dict.fromkeys([said, tuple("".join(said)) if is_unspaced(said[0][0]) else said]):
                if len(words) <= 2 or not self._is_broad:
                    found += map(self._entry, product(*(by_lower_case.get(word, ()) for word in words)))
        return found

    def _entry(self, words: Words) -> int:
        if len(words) == 1:
            return self.ids[words[0]]
        if words not in self._phrases:
            self.parents.append(self._entry(words[:-1]))
            self._phrases[words] = len(self.words)
            self.words.append(words)
        return self._phrases[words]

    def _by_lower_case(self) -> dict[str, list[str]]:
        words = defaultdict(list)
        for word in self.ids:
            words[word.lower()].append(word)
        return words

    def _numerals(self) -> Iterator[tuple[str, int]]:
        """Digits for the number words: up to 999, years, round numbers, and any that is one word."""
        numbers, known = number_words(self._language), self._by_lower_case()
        number_terminals = [word for word in self.ids if numbers.is_number_word(word)]
        if not number_terminals:
            return
        endings = [ending for ending in numbers.habits.ordinal_endings.split("|") if ending.isalpha()]

        def ordinal(value: int) -> str:
            if endings[:1] != ["st"]:
                return f"{value}{endings[0] if endings else '.'}"
            return (
                f"{value}{endings[value % 10 - 1] if 0 < value % 10 < 4 and value // 10 % 10 != 1 else 'th'}"
            )

        def entries(sayings: Iterable[Words]) -> list[int]:
            return self._entries(sayings, known)

        for word in number_terminals:
            for number in numbers.read([word]).numbers:
                yield ordinal(int(number.digits)) if number.ordinal else number.digits, self.ids[word]
        yield from (("0", entry) for entry in entries(numbers.digit_by_digit("0")))
        yield from ((ordinal(n), entry) for n in range(1, 100) for entry in entries(numbers.ordinals(n)))
        values = [*range(100), *range(1000, 10_000, 100), *range(10_000, 100_001, 1000)]
        for hundred in range(100, 1000, 100):
            values += range(hundred, hundred + 100) if entries(numbers.cardinals(hundred)) else ()
        for century in () if self._is_broad else (1900, 2000):
            years = range(century, century + 100)
            if any(entries(numbers.years(year)) for year in years[::10]):
                values += years
                yield from ((str(year), entry) for year in years for entry in entries(numbers.years(year)))
        for value in values:
            for entry in entries(numbers.cardinals(value)):
                yield from ((text, entry) for text in (str(value), f"{value:,}"))

    def _signs(self) -> Iterator[Form]:
        numbers, known = number_words(self._language), self._by_lower_case()
        for sign in ("%", "°", ".", ":00"):
            for entry in self._entries(numbers.sign(sign), known):
                yield Form(sign.encode(), entry, Edge.SIGN, Edge.POINT if sign == "." else Edge.WORD)
