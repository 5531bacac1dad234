"""How a written word is said: its digits and signs as words, its punctuation left out."""

from __future__ import annotations

import itertools
import re
import unicodedata
from functools import lru_cache

from lattice_earley.written.folding import plain_form
from lattice_earley.written.numbers import Number, NumberWords, Words, number_words

MAX_FORMS = 64

# Han, kana, Thai, Lao, Khmer and Myanmar
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)
_CLOCK = re.compile(r"(\d\d?):(\d\d)")
_CURRENCIES = "$€£"
_NUMERAL = r"(?:(?<![\w.,])[-−])?(?:\d+(?:[.,'\xa0\u202f]\d+)*|(?<![\w.])\.\d+)"


def is_letter(character: str) -> bool:
    """Combining marks count, as Indic scripts need."""
    return unicodedata.category(character)[0] in "LM"


def has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


def is_unspaced(character: str) -> bool:
    """Whether its script puts no blanks between words."""
    return bool(_UNSPACED.match(character)) and is_letter(character)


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
    word = plain_form(word)
    ending = rf"\d+(?i:{numbers.habits.ordinal_endings})(?![^\W_])"
    number = re.compile(rf"\d\d?:\d\d(?!\d)|\d/\d(?![\d/])|{ending}|{_NUMERAL}")
    found, at = [], 0
    while at < len(word):
        end = at + 1
        if match := number.match(word, at):
            end = match.end()
        elif is_letter(word[at]):
            while end < len(word) and is_letter(word[end + (word[end] == "'" and end + 1 < len(word))]):
                end += 1
        found.append(word[at:end])
        if match and len(found) > 1 and found[-2] in _CURRENCIES:
            found[-2:] = found[-1], found[-2]
        at = end
    return found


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
