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
from functools import cached_property
from typing import NamedTuple

from lattice_earley.core.stopwatch import set_up
from lattice_earley.written.folding import by_folded, casings, fold
from lattice_earley.written.numbers import Number, NumberWords, Words, number_words
from lattice_earley.written.spoken import MAX_FORMS, has_digit, is_letter, is_unspaced, meanings, pieces, said


class Pending(NamedTuple):
    """The units read so far of a terminal that has more."""

    units: Words = ()
    from_digits: bool = False
    """Digits were said aloud on the way. That must not lead back to digits: 21 is not 20 and 1."""


def _number_unit(number: Number) -> str:
    return "\0" + number.digits + "." * number.ordinal


def _units(words: Iterable[str]) -> Words:
    return tuple(unit for word in words for unit in _apart(fold(word)))


def _apart(letters: str) -> list[str]:
    """Where a script has no blanks, a word may end after any character."""
    if letters.isascii() or not any(map(is_unspaced, letters)):
        return [letters]
    runs = ((alone, list(run)) for alone, run in itertools.groupby(letters, is_unspaced))
    return [part for alone, run in runs for part in (run if alone else ["".join(run)])]


def _joined(choices: Iterable[Iterable[Words]]) -> Iterator[Words]:
    return (sum(choice, ()) for choice in itertools.islice(itertools.product(*choices), MAX_FORMS))


class Vocabulary:
    """After a `joining` terminal, the next may follow with no blank."""

    def __init__(self, terminals: Iterable[str], language: str | None, joining: Iterable[str] = ()) -> None:
        self.language, terminals = language, tuple(terminals)
        self._by_folded = by_folded(frozenset(terminals))
        self._by_units: dict[Words, list[str]] = defaultdict(list)
        self._numeric: list[str] = []
        for terminal in terminals:
            for units in self._keys(terminal):
                self._by_units[units].append(terminal)
            if not terminal.isalpha() and has_digit(terminal):
                self._numeric.append(terminal)
        self._beginnings = {units[:end] for units in self._by_units for end in range(1, len(units))}
        self._all_units = {unit for units in self._by_units for unit in units}
        self._joining = {
            fold(piece) for word in joining for piece in self.pieces(word)[-1:] if piece.isalpha()
        }
        self._joining |= {fold(word) for word in joining if word.endswith("'")}
        self._longest_joining = max(map(len, self._joining), default=0)

    @cached_property
    def numbers(self) -> NumberWords:
        return number_words(self.language)

    def pieces(self, word: str) -> list[str]:
        if word.isascii() and word.isalpha():
            return [word]
        found = pieces(word, self.numbers)
        return [part for piece in found for part in (_apart(piece) if is_letter(piece[0]) else [piece])]

    def _keys(self, terminal: str) -> Iterable[Words]:
        """A terminal's punctuation may be left out, but not a sign that is spoken."""
        if terminal.isascii() and terminal.isalpha() and "I" not in terminal:
            return [(terminal.lower(),)]
        keys = (_joined(map(self._as_terminal, self.pieces(word))) for word in casings(terminal))
        found = [units for each in keys for units in each if units]
        return dict.fromkeys(found or [_units(self.pieces(terminal))])

    def _as_terminal(self, piece: str) -> list[Words]:
        if has_digit(piece):
            return [(_number_unit(n),) for n in self.numbers.numerals(piece)] or [(piece,)]
        names = [_units(words) for words in said(piece, self.numbers)]
        return names if is_letter(piece[0]) or names == [()] else [(piece,), *names]

    def readings(self, piece: str) -> list[Pending]:
        """The units that a piece of the input may stand for."""
        if is_letter(piece[0]):
            return [Pending(units) for units in self._cuts(fold(piece))]
        if not has_digit(piece):
            names = map(_units, said(piece, self.numbers))
            return [Pending(units) for units in dict.fromkeys([(piece,), *names, ()])]
        written = [(_number_unit(number),) for number in meanings(piece, self.numbers)] or [(piece,)]
        # 7:30 is also 7 and 30, and 274 also 2, 7 and 4.
        parts = [piece] if piece.isdecimal() else re.findall(r"\d+", piece) * (":" in piece or "/" in piece)
        for run in (parts, piece * piece.isdecimal()):
            written += [tuple(_number_unit(self.numbers.numerals(part)[0]) for part in run)] * bool(run)
        spoken = (Pending(_units(words), True) for words in said(piece, self.numbers))
        return [*map(Pending, dict.fromkeys(written)), *spoken]

    def _cuts(self, letters: str) -> list[Words]:
        """The word whole, and cut after joining terminals."""
        found, growing = [], [((), letters)]
        while growing and len(found) < MAX_FORMS:
            done, rest = growing.pop()
            found.append((*done, rest))
            for end in range(1, min(len(rest), self._longest_joining + 1)):
                if rest[:end] in self._joining:
                    growing.append(((*done, rest[:end].rstrip("'")), rest[end:]))
        return found

    def whole(self, word: str) -> list[Pending]:
        """The word as a single unit, if it is a single piece."""
        found = self.pieces(word)
        return (
            self.readings(found[0])
            if len(found) == 1 and not is_letter(word[0])
            else [Pending(_units([word]))]
        )

    def cases(self, word: str) -> list[str]:
        """The terminals that are this word in some case."""
        return self._by_folded.get(fold(word), [])

    def spellings(self, letters: str) -> list[Words]:
        """The runs of terminals that this word is, cut after joining ones."""
        ways = (
            way for units in self._cuts(fold(letters))[1:] for way in self.read(Pending(), Pending(units))
        )
        return [words for words, pending in ways if not pending.units]

    def before_unknown(self, letters: str) -> list[Words]:
        """As `spellings`, with a last part that the grammar lacks."""
        return [
            (*words, letters[-len(units[-1]) :])
            for units in self._cuts(fold(letters))[1:]
            for words, pending in self.read(Pending(), Pending(units[:-1]))
            if not pending.units
        ]

    def joins(self, word: str) -> bool:
        """Whether it may be several terminals with no blank between them."""
        return bool(self._joining) and any(self.knows(units[-1]) for units in self._cuts(fold(word))[1:])

    def may_read(self, piece: str) -> bool:
        """Whether a piece of the input can be part of a terminal."""
        return any(units and self.knows(units[0]) for units, _ in self.readings(piece))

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
        terminals, goes_on = self._by_units.get(pending.units, []), pending.units in self._beginnings
        if pending.from_digits or not all(map(self._may_be_spoken, pending.units)):
            return terminals, goes_on
        # Number words are joined in many ways: "einhundert", "ein hundert".
        text, (by_text, texts) = "".join(pending.units), self._spoken
        at = bisect.bisect_right(texts, text)
        goes_on |= at < len(texts) and texts[at].startswith(text)
        return list(dict.fromkeys(terminals + by_text.get(text, []))), goes_on

    def _may_be_spoken(self, unit: str) -> bool:
        """Whether it may be heard in a terminal with digits. This spares spelling them all out."""
        return bool(self._numeric) and (unit in self._beside_digits or self.numbers.is_number_word(unit))

    @cached_property
    def _beside_digits(self) -> set[str]:
        others = {piece for word in self._numeric for piece in self.pieces(word) if not piece.isdecimal()}
        others = {piece for piece in others if not self.numbers.numerals(piece)}
        return {unit for piece in others for words in said(piece, self.numbers) for unit in _units(words)}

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
