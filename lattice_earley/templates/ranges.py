"""A range of numbers as an expression, in digits and in words. Its size follows the count of digits."""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from unicode_rbnf.engine import (
    PluralFormatPart,
    RbnfError,
    RbnfRule,
    ReplaceRulePart,
    SubRulePart,
    SubType,
    TextRulePart,
)

from lattice_earley.core.errors import GrammarWarning
from lattice_earley.grammar.meaning import FURTHER_DIGIT
from lattice_earley.templates.expressions import Expressions, Node
from lattice_earley.written.numbers import number_words, supported_language

MAX_LISTED_NUMERALS = 1024
"""Up to this many, each numeral is one terminal. Above it, each digit is."""
MAX_LISTED_WORDS = 101
_MAX_CLASSES = 2000


class Range(NamedTuple):
    """As in hassil, each whole number also counts with each of the `fractions`, which are tenths."""

    first: int
    last: int
    step: int = 1
    fractions: tuple[int, ...] = ()
    multiplier: float | None = None
    digits: bool = True
    words: bool = True
    language: str | None = None

    @property
    def wholes(self) -> range:
        return range(self.first, self.last + 1, self.step)

    @property
    def size(self) -> int:
        return len(self.wholes) * (1 + len(self.fractions))


def range_expression(make: Expressions, numbers: Range) -> Node:
    if numbers.words and not supported_language(numbers.language):
        message = f"the language {numbers.language!r} has no number words here, so ranges match digits only"
        warnings.warn(message, GrammarWarning, stacklevel=2)
    speller, ways = _Speller(make, numbers.language), []
    for is_negative, wholes, tenths in _runs(numbers):
        if numbers.digits:
            sign, endings = "-" * is_negative, [f".{tenth}" if tenth else "" for tenth in tenths]
            if numbers.size <= MAX_LISTED_NUMERALS:
                ways += [make.fragment(f"{sign}{whole}{ending}") for whole in wholes for ending in endings]
            else:
                ways.append(speller.digits(sign, wholes, tenths))
        if numbers.words:
            ways.append(speller.words(is_negative, wholes, tenths, bool(numbers.fractions)))
    return make.choice(ways)


def _runs(numbers: Range) -> Iterator[tuple[bool, range, tuple[int, ...]]]:
    """As they are written: a sign, the whole parts, and the tenths after each. -3 and a half is -2.5."""
    positive, negative = _within(numbers.wholes, 0, math.inf), _within(numbers.wholes, -math.inf, 0)[::-1]
    magnitudes = range(-negative.start, -negative.stop, -negative.step)
    lower = range(magnitudes.start - 1, magnitudes.stop - 1, magnitudes.step)
    runs = [
        (False, positive, (0, *numbers.fractions)),
        (True, magnitudes, (0,)),
        (True, lower, tuple(10 - tenth for tenth in numbers.fractions)),
    ]
    return (run for run in runs if run[1] and run[2])


def _within(values: range, low: float, high: float) -> range:
    """Those from `low` up to, but without, `high`."""
    first, last = (
        0
        if bound <= values.start
        else len(values)
        if bound == math.inf
        else -((values.start - bound) // values.step)
        for bound in (low, high)
    )
    return values[int(first) : int(last)]


def _divide(values: range, divisor: int) -> Iterator[tuple[range, range]]:
    """Quotients and remainders, such that each value is in just one of the products."""

    def remainders(quotient: int) -> range:
        found = _within(values, quotient * divisor, (quotient + 1) * divisor)
        return range(found.start - quotient * divisor, found.stop - quotient * divisor, found.step)

    low, high = values[0] // divisor, values[-1] // divisor
    period = values.step // math.gcd(values.step, divisor)
    groups = [range(low, low + 1), range(max(high, low + 1), high + 1)]
    if min(period, high - low, len(values)) > _MAX_CLASSES:
        raise ValueError("so long a range needs a rounder step")
    middle = _within(values, (low + 1) * divisor, min(high, low + 1 + period) * divisor)
    starts = range(low + 1, min(high, low + 1 + period))
    for start in starts if len(starts) < len(middle) else dict.fromkeys(value // divisor for value in middle):
        groups.append(range(start, high, period))
    return ((group, remainders(group[0])) for group in groups if group and remainders(group[0]))


class _Speller:
    def __init__(self, make: Expressions, language: str | None) -> None:
        self._make, self._language = make, language
        self._spelled: dict[tuple[str, range], Node] = {}
        self._numerals: dict[tuple[str, range, int], Node] = {}

    def digits(self, sign: str, wholes: range, tenths: tuple[int, ...]) -> Node:
        make = self._make
        lengths = range(len(str(wholes[0])), len(str(wholes[-1])) + 1)
        by_length = ((_within(wholes, 10 ** (n - 1) if n > 1 else 0, 10**n), n) for n in lengths)
        endings = (make.fragment(f"{FURTHER_DIGIT}.{tenth}") if tenth else make.empty for tenth in tenths)
        numerals = make.choice(self._numeral(sign, values, length) for values, length in by_length if values)
        return make.spaced([numerals, make.choice(endings)])

    def _numeral(self, mark: str, values: range, length: int) -> Node:
        """With this many digits, the first of them after the mark."""
        make = self._make
        if length and (mark, values, length) not in self._numerals:
            self._numerals[mark, values, length] = make.choice(
                make.spaced(
                    [
                        make.choice(make.fragment(f"{mark}{digit}") for digit in digits),
                        self._numeral(FURTHER_DIGIT, rest, length - 1),
                    ]
                )
                for digits, rest in _divide(values, 10 ** (length - 1))
            )
        return self._numerals.get((mark, values, length), make.empty)

    def words(self, is_negative: bool, wholes: range, tenths: tuple[int, ...], has_point: bool) -> Node:
        make, numbers = self._make, number_words(self._language)

        def any_of(forms: tuple[tuple[str, ...], ...]) -> Node:
            return make.choice(make.text(" ".join(form)) for form in forms)

        said = make.choice(self._by_rules(name, wholes) for name in numbers.cardinal_rules)
        if said.may_be_empty:
            said = make.choice(item for item in said.items if item is not make.empty)
        digits = any_of(tuple(form for tenth in tenths if has_point for form in numbers.cardinals(tenth)))
        endings = [make.spaced([any_of(numbers.sign(".")), digits]), *[make.empty] * (0 in tenths)]
        return make.spaced(
            [any_of(numbers.sign("-")) if is_negative else make.empty, said, make.choice(endings)]
        )

    def _by_rules(self, name: str, values: range) -> Node:
        """What one of CLDR's sets of rules makes of these numbers."""
        if (name, values) not in self._spelled:
            self._spelled[name, values] = self._make.nothing  # in case the rules run in a circle
            ways = self._listed if len(values) <= MAX_LISTED_WORDS else self._factored
            self._spelled[name, values] = self._make.choice(ways(name, values))
        return self._spelled[name, values]

    def _listed(self, name: str, values: range) -> Iterator[Node]:
        engine = number_words(self._language).engine
        for value in values:
            try:
                yield self._make.text("".join(engine.iter_format_number(value, name)))
            except (RbnfError, RecursionError):
                continue

    def _factored(self, name: str, values: range) -> Iterator[Node]:
        ruleset = number_words(self._language).engine.rulesets.get(name)
        rules = ruleset.numeric_rules if ruleset else {}
        for base, limit in itertools.pairwise([*sorted(rules), math.inf]):
            own = _within(values, base, limit)
            if len(own) <= MAX_LISTED_WORDS:
                yield self._by_rules(name, own)
                continue
            rule = rules[int(base)]
            for divisor, part in _by_divisor(rule, int(base), own):
                if any(isinstance(piece, ReplaceRulePart) for piece in rule.parts):
                    yield self._apply(name, rule, part, range(0), range(0))
                    continue
                for quotients, remainders in _divide(part, divisor):
                    for some in (_within(remainders, 0, 1), _within(remainders, 1, math.inf)):
                        yield self._apply(name, rule, part, quotients, some) if some else self._make.nothing

    def _apply(self, name: str, rule: RbnfRule, values: range, quotients: range, remainders: range) -> Node:
        make, found = self._make, []
        for part in rule.parts:
            if isinstance(part, TextRulePart):
                found.append(make.text(part.text))
            elif isinstance(part, PluralFormatPart):
                found.append(make.choice(map(make.text, re.findall(r"\{([^{}]*)\}", part.function_name))))
            elif isinstance(part, ReplaceRulePart):
                found.append(self._by_rules(part.ruleset_name, values))
            elif isinstance(part, SubRulePart):
                inner = quotients if part.type == SubType.QUOTIENT else remainders
                if inner != range(1) or (part.ruleset_name and not part.is_optional):
                    said = self._by_rules(part.ruleset_name or name, inner)
                    found += [make.text(part.text_before), said, make.text(part.text_after)]
        return make.sequence(found)


def _by_divisor(rule: RbnfRule, base: int, values: range) -> Iterator[tuple[int, range]]:
    """unicode-rbnf divides by the power of the radix below the base; numbers above the next, by that."""
    base = int("1" + str(base)[1:])
    exponent = math.log(base, rule.radix)
    below, above = rule.radix ** math.floor(exponent), rule.radix ** math.ceil(exponent)
    parts = ((below, _within(values, 0, above)), (above, _within(values, above, math.inf)))
    return (part for part in parts if part[1])
