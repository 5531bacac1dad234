"""The notation of synchronous rules that cdec and Joshua share, and the grammar of a forest."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from lattice_earley.formats.entries import shown, split_fields
from lattice_earley.grammar.log_weights import LogRule, grammar_from_logs
from lattice_earley.grammar.rules import Grammar, Word

_BARS = re.compile(r"(?<!\S)\|\|\|(?!\S)")
_NONTERMINAL = re.compile(r"\[([^\s\[\],]+)(?:,([1-9]\d{0,2}))?\]")


class Gap(NamedTuple):
    """A nonterminal as it is written: `[X]`, `[X,1]` or `[1]`."""

    label: str | None
    number: int | None


def fields_of(rule: str) -> tuple[str, list[str]]:
    """The left side's label, and the fields after it. Raises ValueError."""
    lhs, *fields = _BARS.split(rule)
    if not (fields and (match := _NONTERMINAL.fullmatch(lhs.strip()))):
        raise ValueError(f"expected a rule such as [X] ||| ..., not {shown(rule.strip())}")
    return match[1], fields


def symbols_of(side: str) -> list[Gap | Word]:
    symbols: list[Gap | Word] = []
    for token in split_fields(side):
        if token[0] != "[" or not (match := _NONTERMINAL.fullmatch(token)):
            symbols.append(Word(token))
        elif match[2] is None and match[1].isascii() and match[1].isdigit() and 0 < len(match[1]) < 4:
            symbols.append(Gap(None, int(match[1])))
        else:
            symbols.append(Gap(match[1], int(match[2]) if match[2] else None))
    return symbols


def filled(symbols: list[Gap | Word], children: list[str]) -> tuple[str | Word, ...]:
    """One side of a rule with its children in their gaps: by number, or else in order. Raises ValueError."""
    gaps = [symbol for symbol in symbols if isinstance(symbol, Gap)]
    if any(gap.number for gap in gaps) or not children:
        # Among numbered gaps, anything else in brackets is a word.
        symbols = [Word(f"[{s.label}]") if isinstance(s, Gap) and s.number is None else s for s in symbols]
        numbers = [gap.number for gap in gaps if gap.number is not None]
    else:
        numbers = list(range(1, len(gaps) + 1))
    if sorted(numbers) != list(range(1, len(children) + 1)):
        found = ", ".join(map(str, numbers)) or "none"
        raise ValueError(f"the rule must use each of its {len(children)} nonterminals once, but uses {found}")
    order = iter(numbers)
    return tuple(children[next(order) - 1] if isinstance(symbol, Gap) else symbol for symbol in symbols)


def forest_grammar(rules: Iterable[LogRule], start: str, source: str) -> Grammar:
    """Rules whose weight is log 0 are left out."""
    possible = [rule for rule in rules if rule[2] > float("-inf")]
    grammar = grammar_from_logs(possible if any(rule[0] == start for rule in possible) else [], start)
    grammar.source = source
    return grammar
