"""Numbers as digits and as words, in every language that CLDR has rules for."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from unicode_rbnf.engine import RbnfEngine, RbnfError, RbnfSpecialRule, TextRulePart

from lattice_earley.written.languages import HABITS, Habits
from lattice_earley.written.number_rules import RuleReader, rule_texts, squeeze

Words = tuple[str, ...]

MAX_DIGITS = 15
"""Longer numerals are only said digit by digit."""

_MOST_REMEMBERED = 1 << 14
_LONGEST_WORD = 200
_ALIASES = {"nb": "no", "zh_tw": "zh_hant", "zh_hk": "zh_hant", "iw": "he", "tl": "fil"}
_PLAIN = re.compile(r"(\d*)(?:[.,٫](\d+))?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([,.'’ \xa0\u202f])(?:\d{2,3}\2)*\d{3})(?:(?!\2)[.,](\d+))?")
_DECIMAL_POINT_LANGUAGES = {
    "en",
    "zh",
    "yue",
    "ja",
    "ko",
    "hi",
    "th",
    "he",
    "ms",
    "fil",
    "ta",
    "sw",
    "ga",
    "cy",
}


class Number(NamedTuple):
    """A number however it was written: `digits` is like "21", "007" or "-2.5"."""

    digits: str
    ordinal: bool = False


class Reading(NamedTuple):
    """The numbers that some words are."""

    numbers: tuple[Number, ...]


def supported_language(code: str | None) -> str | None:
    """CLDR's name for a code such as "en-US" or "zh_CN", or None if it has no rules. No code is English."""
    known = _languages()
    parts = (code or "en").lower().replace("-", "_").split("_")
    names = ("_".join(parts[:length]) for length in range(len(parts), 0, -1))
    return next((known[name] for name in (_ALIASES.get(name, name) for name in names) if name in known), None)


@cache
def _languages() -> dict[str, str]:
    return {name.lower(): name for name in RbnfEngine.get_supported_languages()}


@cache
def number_words(language: str | None = None) -> NumberWords:
    """The shared NumberWords of a language. One without rules gets an instance that knows only digits."""
    return NumberWords(language)


class NumberWords:
    """Words come in lower case and split at hyphens, the most usual way first.

    Compounds that a language writes as one word ("einundzwanzig", "二十一") stay one.
    """

    def __init__(self, language: str | None) -> None:
        self.language = language
        name = supported_language(language)
        self._base = (name or "").partition("_")[0]
        self.habits = HABITS.get(self._base, Habits())
        self.engine = RbnfEngine.for_language(name) if name else RbnfEngine("")
        for ruleset, rules in self.habits.rulesets.items():
            for value, text in rules.items():
                base, _, radix = value.partition("/")
                self.engine.add_rule(base, text, ruleset, int(radix or 10))
        public = [n for n, rules in self.engine.rulesets.items() if not rules.is_private and "spellout" in n]
        public.sort(key=lambda name: (name != "spellout-numbering", "plural" in name))
        self._ordinal_rules = [name for name in public if "ordinal" in name]
        self._year_rules = [name for name in public if "year" in name]
        self.cardinal_rules = [name for name in public if not re.search("ordinal|year|days", name)]
        self._ordinal_ending = re.compile(rf"(\d+)(?:{self.habits.ordinal_endings})", re.IGNORECASE)
        self.spoken = lru_cache(_MOST_REMEMBERED)(self._spoken)
        """Every way to say a Number."""
        self._read_squeezed = lru_cache(_MOST_REMEMBERED)(self._read)

    def __reduce__(self) -> tuple[object, ...]:
        return number_words, (self.language,)

    def cardinals(self, value: int) -> tuple[Words, ...]:
        """In every gender and case, with and without "and", "a hundred" and the like."""
        return self._by_rules(value, self.cardinal_rules)

    def ordinals(self, value: int) -> tuple[Words, ...]:
        return self._by_rules(value, self._ordinal_rules)

    def years(self, value: int) -> tuple[Words, ...]:
        """As in "nineteen eighty four"; none for a number that is no likely year."""
        return self._by_rules(value, self._year_rules) if 1000 < value < 10_000 else ()

    def digit_by_digit(self, digits: str) -> tuple[Words, ...]:
        """One way for each name of zero."""
        if not self._digit_names:
            return ()
        zeros = [self._digit_names[0], *self._other_zeros]
        return _unique(tuple(self._digit_names[int(d)] if int(d) else zero for d in digits) for zero in zeros)

    def sign(self, sign: str) -> tuple[Words, ...]:
        """The names of a sign such as "%", of the decimal point "." or of the minus "-"."""
        special = {".": RbnfSpecialRule.IMPROPER_FRACTION, "-": RbnfSpecialRule.NEGATIVE_NUMBER}.get(sign)
        rules = (self.engine.rulesets[name].special_rules for name in self.cardinal_rules)
        parts = (part for rule in rules if special in rule for part in rule[special].parts)
        texts = [part.text for part in parts if isinstance(part, TextRulePart)]
        return _unique(filter(None, map(_split, [*texts, *self.habits.signs.get(sign, "").split("|")])))

    def numerals(self, text: str) -> tuple[Number, ...]:
        """What a piece of text in digits may mean, likeliest first: "1,000", "2,5", "-4", "21st"."""
        if not text.isascii():
            text = re.sub(r"\d", lambda digit: str(unicodedata.decimal(digit[0])), text).replace("−", "-")
        if ordinal := self._ordinal_ending.fullmatch(text):
            return (Number(ordinal[1], True),)
        minus, text = ("-", text[1:]) if text.startswith("-") else ("", text)
        found = []
        if grouped := _GROUPED.fullmatch(text):
            found.append((re.sub(r"\D", "", grouped[1]), grouped[3]))
        if text and (plain := _PLAIN.fullmatch(text)):
            # "1,000" and "1.000" are a thousand or one, as the language has it.
            is_point = ("." if self._base in _DECIMAL_POINT_LANGUAGES else ",") in text
            found = [(plain[1] or "0", plain[2])] if is_point or not found else found
        return tuple(Number(minus + whole + (f".{part}" if part else "")) for whole, part in found)

    def read(self, words: Sequence[str]) -> Reading:
        """The cardinals, ordinals, years and decimals that these words are, however joined or cased.

        Digits said one by one are several numbers, not one.
        """
        return self._read_squeezed(squeeze("".join(words)))

    def is_number_word(self, word: str) -> bool:
        """A quick test, passed by every word that can be part of a number."""
        text, reached = squeeze(word), {0}
        for at in range(len(text) if len(text) < _LONGEST_WORD else 0):
            if at in reached:
                reached.update(end for end in range(at + 1, len(text) + 1) if text[at:end] in self._pieces)
        return bool(text) and len(text) in reached

    def _spoken(self, number: Number) -> tuple[Words, ...]:
        if number.digits.startswith("-"):
            return _product(self._minus, self.spoken(Number(number.digits[1:], number.ordinal)))
        whole, _, part = number.digits.partition(".")
        if part:
            wholes = self._whole(whole) + (((),) if whole == "0" else ())
            return _product(wholes, self._point, _unique(self.digit_by_digit(part) + self._whole(part)))
        if number.ordinal:
            return self.ordinals(int(whole)) if len(whole) <= MAX_DIGITS else ()
        years = self.years(int(whole)) if len(whole) == 4 else ()
        one_by_one = self.digit_by_digit(whole)
        if whole.startswith("0") and len(whole) > 1:
            return _unique(one_by_one + (self.cardinals(int(whole)) if len(whole) == 2 else ()))
        return _unique(self._whole(whole) + years + one_by_one)

    def _whole(self, digits: str) -> tuple[Words, ...]:
        is_plain = len(digits) <= MAX_DIGITS and (digits == "0" or not digits.startswith("0"))
        return self.cardinals(int(digits)) if is_plain else ()

    def _by_rules(self, value: int, rulesets: list[str]) -> tuple[Words, ...]:
        found = []
        for name in rulesets:
            try:
                found.append(_split("".join(self.engine.iter_format_number(value, name))))
            except (RbnfError, RecursionError):
                continue
        return _unique(filter(None, found))

    def _read(self, text: str) -> Reading:
        reader = RuleReader(self.engine.rulesets, text)

        def after(names: Iterable[Words], at: int) -> list[int]:
            squeezed = [squeeze("".join(name)) for name in names]
            return [at + len(name) for name in squeezed if text.startswith(name, at)]

        def values(rulesets: list[str], at: int) -> set[tuple[int, int]]:
            return {found for name in rulesets for found in reader.read(name, at) if found[0] > at}

        def fractions(at: int) -> list[str]:
            found = [str(value) for end, value in values(self.cardinal_rules, at) if end == len(text)]
            names = [*enumerate(self._digit_names), *((0, zero) for zero in self._other_zeros)]
            for digit, name in names:
                for end in after([(name,)], at):
                    found += [f"{digit}{rest}" for rest in fractions(end) + [""] * (end == len(text))]
            return list(dict.fromkeys(found))

        proposed = {Number(str(v), True) for end, v in values(self._ordinal_rules, 0) if end == len(text)}
        proposed |= {Number("0")} if text in self._other_zeros else set()
        for minus, start in [("", 0), *(("-", at) for at in after(self._minus, 0))]:
            for end, value in values(self.cardinal_rules + self._year_rules, start) | {(start, 0)}:
                if end == len(text):
                    proposed.add(Number(f"{minus}{value}"))
                for at in after(self._point, end):
                    proposed.update(Number(f"{minus}{value}.{part}") for part in fractions(at))
        numbers = (n for n in sorted(proposed) if any(squeeze("".join(w)) == text for w in self.spoken(n)))
        return Reading(tuple(numbers))

    @cached_property
    def _digit_names(self) -> list[str]:
        return ["".join(names[0]) for digit in range(10) if (names := self.cardinals(digit))]

    @cached_property
    def _other_zeros(self) -> list[str]:
        return self.habits.zeros.split("|") if self.habits.zeros else []

    @cached_property
    def _minus(self) -> tuple[Words, ...]:
        return self.sign("-")

    @cached_property
    def _point(self) -> tuple[Words, ...]:
        return self.sign(".")

    @cached_property
    def _pieces(self) -> set[str]:
        signs = {word.casefold() for name in self._minus + self._point for word in name}
        return rule_texts(self.engine.rulesets.values()) | signs | set(self._other_zeros)


def _split(text: str) -> Words:
    return tuple(re.sub("[-‐‑,]", " ", re.sub("[\xad\u200b]", "", text)).lower().split())


def _unique(forms: Iterable[Words]) -> tuple[Words, ...]:
    return tuple(dict.fromkeys(forms))


def _product(*parts: Iterable[Words]) -> tuple[Words, ...]:
    return _unique(sum(choice, ()) for choice in itertools.product(*parts))
