"""How a written word is said: its digits and signs as words, its punctuation left out."""

from __future__ import annotations

import itertools
import re
import unicodedata
from functools import lru_cache

from lattice_earley.written.folding import plain_form
from lattice_earley.written.numbers import Number, NumberWords, Words, number_words

MAX_FORMS = 64

_CLOCK = re.compile(r"(\d\d?):(\d\d)")
_CURRENCIES = ("$", "€", "£")
_LETTERS = r"[^\W\d_]++"
_NUMERAL = r"(?:(?<![\w.,])[-−])?(?:\d+(?:[.,'\xa0\u202f]\d+)*|(?<![\w.])\.\d+)"


def is_letter(character: str) -> bool:
    """Combining marks count, as Indic scripts need."""
    return unicodedata.category(character)[0] in "LM"


def has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


@lru_cache(maxsize=1 << 14)
def spoken_forms(word: str, language: str | None = None) -> tuple[Words, ...]:
    """The ways to say a word, the most usual first and at most MAX_FORMS.

    "12-ounce," is ("twelve", "ounce") or ("one", "two", "ounce"). Letters keep their case, and an
    apostrophe between them stays. Mere punctuation is said as no words. There is no way at all to say
    digits in a language without rules.
    """
    numbers = number_words(language)
    choices = [said(piece, numbers) for piece in pieces(word, numbers)]
    forms = (sum(choice, ()) for choice in itertools.islice(itertools.product(*choices), MAX_FORMS))
    return tuple(dict.fromkeys(forms))


def pieces(word: str, numbers: NumberWords) -> list[str]:
    """The word cut into runs of letters, numerals and single other characters, in the order they are said."""
    word, pattern = plain_form(word), _piece_pattern(numbers.habits.ordinal_endings)
    if word.isascii():
        found: list[str] = pattern.findall(word)
    else:
        # Regular expressions take combining marks for no letters.
        masked = "".join("a" if unicodedata.category(each)[0] == "M" else each for each in word)
        found = [word[match.start() : match.end()] for match in pattern.finditer(masked)]
    for at in reversed(range(1, len(found))):
        if found[at - 1] in _CURRENCIES and found[at][-1].isdecimal():
            found[at - 1 : at + 1] = found[at], found[at - 1]
    return found


@lru_cache
def _piece_pattern(ordinal_endings: str) -> re.Pattern[str]:
    ordinal = rf"\d++(?i:{ordinal_endings})(?![^\W_])"
    return re.compile(
        rf"(?s){_LETTERS}(?:'{_LETTERS})*|\d\d?:\d\d(?!\d)|\d/\d(?![\d/])|{ordinal}|{_NUMERAL}|."
    )


def said(piece: str, numbers: NumberWords) -> tuple[Words, ...]:
    """The ways to say one of a word's `pieces`."""
    if is_letter(piece[0]):
        return ((piece,),)
    if not has_digit(piece):
        return (piece not in ".-" and numbers.sign(piece)) or ((),)
    forms = [form for number in meanings(piece, numbers) for form in numbers.spoken(number)]
    if clock := _CLOCK.fullmatch(piece):
        hours, minutes = (numbers.spoken(Number(str(int(clock[1])))), numbers.spoken(Number(clock[2])))
        if not int(clock[2]):
            minutes = (*numbers.sign(":00"), (), *minutes)
        forms = [hour + minute for hour in hours for minute in minutes]
    elif not forms:
        # A fraction, a version or a date: its numbers one after another.
        parts = [numbers.spoken(Number(digits)) for digits in re.findall(r"\d+", piece)]
        forms = [*numbers.sign(piece)]
        forms += [sum(choice, ()) for choice in itertools.islice(itertools.product(*parts), MAX_FORMS)]
    return tuple(dict.fromkeys(forms))


def meanings(piece: str, numbers: NumberWords) -> tuple[Number, ...]:
    """The numbers that a piece may be. German "3." is an ordinal, or a cardinal that ends a sentence."""
    found = numbers.numerals(piece)
    return found + numbers.numerals(piece[:-1]) if found and piece.endswith((".", "°")) else found
