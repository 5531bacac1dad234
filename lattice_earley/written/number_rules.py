"""CLDR's rules for number words, run backwards. unicode-rbnf only runs them forwards."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from unicode_rbnf.engine import (
    PluralFormatPart,
    RbnfRule,
    RbnfRulePart,
    RbnfRuleSet,
    ReplaceRulePart,
    SubRulePart,
    SubType,
    TextRulePart,
)

_SEPARATORS = re.compile(r"[\s\xad\u200b,\-‐‑]+")
_UNBOUNDED = 10**18

Found = set[tuple[int, int]]
"""Each a position up to which the text was read, and the value read."""


@lru_cache(maxsize=1 << 14)
def squeeze(text: str) -> str:
    """What stays the same however number words are joined, hyphenated or capitalised."""
    return _SEPARATORS.sub("", text).casefold()


def rule_texts(rulesets: Iterable[RbnfRuleSet]) -> set[str]:
    """Every piece of text that these rules can put into a number, cut at separators and case-folded."""
    rules = (rule for ruleset in rulesets for rule in ruleset.numeric_rules.values())
    texts = (text for rule in rules for part in rule.parts for text in _texts(part))
    return {piece.casefold() for text in texts for piece in _SEPARATORS.split(text) if piece}


def _texts(part: RbnfRulePart) -> list[str]:
    if isinstance(part, SubRulePart):
        return [part.text_before, part.text_after]
    if isinstance(part, PluralFormatPart):
        return re.findall(r"\{([^{}]*)\}", part.function_name)
    return [part.text] if isinstance(part, TextRulePart) else []


class RuleReader:
    """Proposes values for one squeezed text. It may propose too many: spelling them again decides."""

    def __init__(self, rulesets: dict[str, RbnfRuleSet], text: str) -> None:
        self.rulesets, self.text = rulesets, text
        self._found: dict[tuple[str, int, int], Found] = {}

    def read(self, name: str, start: int, below: int = _UNBOUNDED) -> Found:
        """What the named rules for numbers below a bound can read from this position."""
        if (key := (name, start, below)) not in self._found:
            self._found[key] = found = set()
            rules = self.rulesets[name].numeric_rules if name in self.rulesets else {}
            bases = sorted(base for base in rules if base < below)
            for base, limit in zip(bases, [*bases[1:], below]):
                found.update(self._by_rule(name, rules[base], range(base, limit), start))
        return self._found[key]

    def _by_rule(self, name: str, rule: RbnfRule, values: range, start: int) -> Found:
        """What one rule reads, of the values that it is for."""
        divisor = 1
        while rule.radix > 1 and divisor * rule.radix <= values.start:
            divisor *= rule.radix
        found = {(start, values.start)}
        for part in rule.parts:
            before, found = found, set()
            for at, value in before:
                if isinstance(part, ReplaceRulePart):
                    found |= self.read(part.ruleset_name, at, values.stop)
                elif isinstance(part, SubRulePart):
                    found |= self._substituted(part, name, at, value, values, divisor)
                else:
                    found |= {(end, value) for text in _texts(part) for end in self._after(text, at)}
            if not found:
                break
        return {(end, value) for end, value in found if value in values}

    def _substituted(
        self, part: SubRulePart, name: str, at: int, value: int, values: range, divisor: int
    ) -> Found:
        """Read the quotient or the remainder, which replaces that of `value`."""
        quotient, remainder = divmod(value, divisor)
        is_quotient = part.type == SubType.QUOTIENT
        below = min(values.start, values[-1] // divisor + 1) if is_quotient else divisor
        found = set() if is_quotient else {(at, quotient * divisor)}
        for start in self._after(part.text_before, at):
            for middle, inner in self.read(part.ruleset_name or name, start, below):
                whole = inner * divisor + remainder if is_quotient else quotient * divisor + inner
                found |= {(end, whole) for end in self._after(part.text_after, middle)}
        return found

    def _after(self, text: str, at: int) -> tuple[int, ...]:
        text = squeeze(text)
        return (at + len(text),) if self.text.startswith(text, at) else ()
