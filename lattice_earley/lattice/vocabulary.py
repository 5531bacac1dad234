"""A grammar's words, found by what they are made of.

Words of the input and of the grammar are both cut into pieces (a run of letters, a numeral, a sign).
Each piece can be read as a few sequences of *units*: itself folded, its number, its spoken words.
A terminal is found where the units of the input are those of the terminal.
"""

from __future__ import annotations

import bisect
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.written.folding import casings, fold, plain_form
from lattice_earley.written.numbers import Number, Words, number_words
from lattice_earley.written.spoken import MAX_FORMS, has_digit, is_letter, meanings, pieces, said

_HAN_AND_KANA = "\u3005-\u3007\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff\U00020000-\U0003ffff"
_HANGUL = "\uac00-\ud7af"
_THAI_AND_KIN = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
_LONGEST_CUT = 200
_PLAIN_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9])?")


class Pending(NamedTuple):
    """The units read so far of a terminal that has more."""

    units: Words = ()
    from_digits: bool = False
    """Digits were said aloud on the way. That must not lead back to digits: 21 is not 20 and 1."""


def _number_unit(number: Number) -> str:
    return "\0" + number.digits + "." * number.ordinal


def _free_unit(text: str) -> str:
    """Text for a wildcard, which is put out as it is."""
    return "\1" + text


def _joined(choices: Iterable[Iterable[Words]]) -> Iterator[Words]:
    return (sum(choice, ()) for choice in itertools.islice(itertools.product(*choices), MAX_FORMS))


class Vocabulary:
    def __init__(self, grammar: Grammar, language: str | None) -> None:
        self.numbers, notes = number_words(language), grammar.annotations
        # Where a script has no blanks, a word may end after any character. Templates say where theirs do.
        scripts = _HAN_AND_KANA + (_HANGUL if notes.unspaced else _THAI_AND_KIN)
        self.unspaced = re.compile(f"([{scripts}])" if notes.unspaced or not notes.syntax else "(?!)")
        self._as_terminal = lru_cache(None)(self._find_terminal_units)
        self._cuts = lru_cache(1 << 14)(self._find_cuts)
        self._simple = {word for word in grammar.terminals if self._is_own_unit(word)}
        self._by_units: dict[Words, list[str]] = defaultdict(list)
        others = [w for w in grammar.terminals if w not in self._simple and w not in (ANY_WORD, UNKNOWN_WORD)]
        self._further_digits = {w for w in others if w[0] == "_"} if notes.syntax else None
        """In templates, only these may be a numeral's later digits, so that 25 is never a 2 and a 5."""
        self._simple |= self._further_digits or set()
        others = [word for word in others if word not in self._simple]
        for terminal in others:
            for units in self._keys(terminal):
                self._by_units[units].append(terminal)
        self._as_written = {word for word in others if word not in ".,:"} if notes.syntax else set()
        """Templates have 50 and % as well as their names, and need not read `50%` in six ways."""
        self._numeric = list(filter(has_digit, others))
        self._beginnings = {units[:end] for units in self._by_units for end in range(1, len(units))}
        self._all_units = self._simple.union(*self._by_units)
        self._joining, self._before_text = map(self._last_letters, (notes.joining, notes.before_text))
        self._after_text = {fold(word) for word in notes.after_text}
        self._longest_head = max(map(len, self._joining | self._before_text), default=0)

    def _is_own_unit(self, word: str) -> bool:
        if not word.isalpha() or word != word.casefold():
            return False
        return word.isascii() or (casings(plain_form(word)) == [word] and len(self._apart(word)) == 1)

    def _last_letters(self, words: frozenset[str]) -> set[str]:
        others = (word for word in words - self._simple if word and not word[-1].isdecimal())
        ends = (word if word.endswith("'") else self.pieces(word)[-1] for word in others)
        return {fold(end) for end in ends if is_letter(end[0])} | (words & self._simple)

    def _apart(self, letters: str) -> list[str]:
        return [letters] if letters.isascii() else list(filter(None, self.unspaced.split(letters)))

    def _units(self, words: Iterable[str]) -> Words:
        return tuple(unit for word in words for unit in self._apart(fold(word)))

    def pieces(self, word: str) -> list[str]:
        if word.isascii():
            return [word] if word.isalpha() else pieces(word, self.numbers)
        return [part for piece in pieces(word, self.numbers) for part in self._apart(piece)]

    def _keys(self, terminal: str) -> Iterable[Words]:
        if _PLAIN_NUMERAL.fullmatch(terminal):  # templates have hundreds, so these are worth a short cut
            return [(_number_unit(Number(terminal)),)]
        keys = (_joined(map(self._as_terminal, self.pieces(word))) for word in casings(terminal))
        return dict.fromkeys(
            [units for each in keys for units in each if units] or [tuple(plain_form(terminal))]
        )

    def _find_terminal_units(self, piece: str) -> list[Words]:
        """A terminal's punctuation may be left out, but not a sign that is spoken."""
        if is_letter(piece[0]):
            return [(fold(piece),)]
        if has_digit(piece):
            return [(_number_unit(number),) for number in self.numbers.numerals(piece)] or [(piece,)]
        names = list(map(self._units, said(piece, self.numbers)))
        return names if names == [()] else [(piece,), *names]

    def readings(self, piece: str) -> list[Pending]:
        """The units that a piece of the input may stand for."""
        if is_letter(piece[0]):
            return list(map(Pending, dict.fromkeys([(fold(piece),), *self._cuts(piece, True, False)])))
        if piece in self._as_written:
            return [
                Pending(units) for units in (self._as_terminal(piece)[0], self._in_digits(piece)) if units
            ]
        if not has_digit(piece):
            names = map(self._units, said(piece, self.numbers))
            return list(map(Pending, dict.fromkeys([(piece,), *names, ()])))
        numbers = meanings(piece, self.numbers)
        written: list[Words] = [(_number_unit(number),) for number in numbers] or [(piece,)]
        written += filter(None, (self._in_digits(number.digits) for number in numbers))
        # 7:30 is also 7 and 30, with a colon between them or without; and 274 is 2, 7 and 4.
        parts = re.findall(r"\d+|.", piece)
        runs = [parts] + [parts[::2]] * bool({":", "/"} & set(parts))
        if piece.isdecimal():
            runs = [list(piece)] if self._further_digits is None else []
        for run in runs:
            written.append(tuple(self._as_terminal(p)[0][0] if p.isdecimal() else fold(p) for p in run))
        spoken = (Pending(self._units(words), True) for words in said(piece, self.numbers))
        return [*map(Pending, dict.fromkeys(written)), *spoken]

    def _in_digits(self, numeral: str) -> Words:
        """As a template's large range has it."""
        if not self._further_digits or not _PLAIN_NUMERAL.fullmatch(numeral):
            return ()
        first, *further = re.findall(r"-?\.?\d", numeral)
        return (_number_unit(Number(first)), *(f"_{digit}" for digit in further))

    def as_a_whole(self, word: str) -> list[Pending]:
        """The readings of a word that the grammar has, as part of a longer terminal."""
        is_one_sign = not is_letter(word[0]) and self.pieces(word) == [word]
        return self.readings(word) if is_one_sign else [Pending(self._units([word]))]

    def _find_cuts(
        self, letters: str, may_be_word: bool, may_be_text: bool, first: bool = True
    ) -> list[Words]:
        """The letters as known units and free text, cut wherever the grammar needs no blank."""
        if len(letters) > _LONGEST_CUT or not (self._longest_head or self._after_text):
            return []
        found: list[Words] = [(fold(letters),)] * (may_be_word and self.knows(fold(letters)))
        found += [(_free_unit(letters),)] * may_be_text
        for end in reversed(range(1, min(len(letters), self._longest_head + 1) if may_be_word else 0)):
            head = fold(letters[:end])
            if head in self._joining or head in self._before_text:
                tails = self._cuts(letters[end:], head in self._joining, head in self._before_text, False)
                found += [(head.rstrip("'"), *tail) for tail in tails]
        for end in range(1, len(letters) if self._after_text and (first or may_be_text) else 0):
            tails = self._cuts(letters[end:], True, False, False)
            found += [(_free_unit(letters[:end]), *tail) for tail in tails if tail[0] in self._after_text]
        return found[:MAX_FORMS]

    def compounds(self, word: str) -> list[Words]:
        """The runs of several words that this one may be, with no blank between them."""
        cuts = (units for units in (*self._cuts(word, True, False), self._in_digits(word)) if len(units) > 1)
        return [
            words for units in cuts for words, rest in self.read(Pending(), Pending(units)) if not rest.units
        ]

    def may_read(self, piece: str) -> bool:
        """Whether a piece of the input can be part of a terminal."""
        return any(len(units) > 1 or (units and self.knows(units[0])) for units, _ in self.readings(piece))

    def knows(self, unit: str) -> bool:
        """Whether this unit can be part of a terminal."""
        return unit in self._all_units or self._may_be_spoken(unit)

    def read(self, pending: Pending, reading: Pending) -> list[tuple[Words, Pending]]:
        """The ways to read further units: the terminals that they complete, and what is then pending."""
        found: list[tuple[Words, Pending]] = [((), pending)]
        for unit in reading.units:
            before, found = found, []
            for done, (units, from_digits) in before[:MAX_FORMS]:
                longer = Pending((*units, unit), from_digits or reading.from_digits)
                terminals, goes_on = self._look_up(longer)
                found += [((*done, terminal), Pending()) for terminal in terminals]
                found += [(done, longer)] * goes_on
        return found

    def _look_up(self, pending: Pending) -> tuple[list[str], bool]:
        """The terminals that these units are, and whether they begin a longer one."""
        units = pending.units
        if len(units) == 1 and units[0].startswith(_free_unit("")):
            return [units[0][1:]], False
        terminals = [*units] if len(units) == 1 and units[0] in self._simple else []
        terminals += self._by_units.get(units, [])
        goes_on = units in self._beginnings
        if pending.from_digits or not all(map(self._may_be_spoken, units)):
            return terminals, goes_on
        # Number words are joined in many ways: "einhundert", "ein hundert".
        text, (by_text, texts) = "".join(units), self._spoken
        at = bisect.bisect_right(texts, text)
        goes_on |= at < len(texts) and texts[at].startswith(text)
        return list(dict.fromkeys(terminals + by_text.get(text, []))), goes_on

    def _may_be_spoken(self, unit: str) -> bool:
        """Whether it may be heard in a terminal with digits. This spares spelling them all out."""
        return bool(self._numeric) and (unit in self._beside_digits or self.numbers.is_number_word(unit))

    @cached_property
    def _beside_digits(self) -> set[str]:
        others = {piece for word in self._numeric if not word.isdecimal() for piece in self.pieces(word)}
        others = {piece for piece in others if not self.numbers.numerals(piece)}
        return {
            unit for piece in others for words in said(piece, self.numbers) for unit in self._units(words)
        }

    @cached_property
    @set_up()
    def _spoken(self) -> tuple[dict[str, list[str]], list[str]]:
        """The terminals with digits by their spoken units run together, and those texts in order."""
        by_text = defaultdict(list)
        for terminal in self._numeric:
            forms = _joined(said(piece, self.numbers) for piece in self.pieces(terminal))
            for text in dict.fromkeys(fold("".join(words)) for words in forms):
                by_text[text].append(terminal)
        return by_text, sorted(by_text)
