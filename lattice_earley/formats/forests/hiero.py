"""A forest as Hiero-style rules, one a line: `[X_3] ||| source ||| target ||| features`.

The source side may be missing. cdec's `--show_cfg_search_space` prints the target side first, and
follows each sentence's rules with its best translation.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from lattice_earley.formats.entries import Entry, ReadOptions, parse_number, shown, split_at, split_fields
from lattice_earley.formats.forests.rules import Gap, fields_of, filled, forest_grammar, symbols_of
from lattice_earley.formats.forests.weights import Scorer
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.registry import FLOAT
from lattice_earley.grammar.log_weights import LogRule
from lattice_earley.grammar.rules import Grammar, Word

_FEATURES = re.compile(rf"[\s;]*+(?:(?:[^\s=;]++=)?{FLOAT}(?:[\s;]++|$))*+")
_CDEC_GOAL, _CDEC_NODE = re.compile(r"Goal_\d+"), re.compile(r".+_(\d+)")
_GOAL = re.compile(r"goal(?![a-z])", re.IGNORECASE)


class _Line(NamedTuple):
    number: int
    lhs: str
    fields: list[str]


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    def opens(previous: list[bytes], fields: list[bytes]) -> bool:
        return previous[1:2] != [b"|||"] and not previous[0].startswith(b"#") and fields[1:2] == [b"|||"]

    return split_at(stream, _read, opens)


def _read(entry: Entry, options: ReadOptions) -> Grammar:
    lines = _lines(entry)
    has_two_sides = any(
        len(line.fields) > 2 or (len(line.fields) == 2 and not _FEATURES.fullmatch(line.fields[1]))
        for line in lines
    )
    reads_second = has_two_sides and (options.side == "output") != _is_from_cdec(lines)
    scorer, defined = Scorer(options), {line.lhs for line in lines}
    rules: list[LogRule] = []
    for number, lhs, fields in lines:
        try:
            if len(fields) <= has_two_sides:
                raise ValueError("the rule has one side, and others have two")
            rhs = _right_side(fields, reads_second)
            if missing := [name for name in rhs if isinstance(name, str) and name not in defined]:
                raise ValueError(f"[{missing[0]}] has no rule")
            if lhs in rhs:
                raise ValueError(
                    f"[{lhs}] is recursive, so this is a decoder's grammar and not the forest of one "
                    "sentence, in which each span has its own label; cdec writes one with --forest_output"
                )
            features = fields[1 + has_two_sides] if len(fields) > 1 + has_two_sides else ""
            rules.append((lhs, rhs, scorer.score(_features(features, scorer))))
        except ValueError as error:
            raise entry.error(str(error), number) from None
    scorer.report(entry.source)
    return forest_grammar(rules, _goal(rules, entry), entry.source)


def _lines(entry: Entry) -> list[_Line]:
    lines: list[_Line] = []
    for number, text in enumerate(decode_guessing(entry.data, entry.source).split("\n"), entry.line or 1):
        if text.strip() and not text.lstrip().startswith("#"):
            try:
                lines.append(_Line(number, *fields_of(text)))
            except ValueError as error:
                if "|||" in text or not (lines and _CDEC_GOAL.fullmatch(lines[-1].lhs)):
                    raise entry.error(str(error), number) from None
    if not lines:
        raise entry.error("there are no rules")
    return lines


def _is_from_cdec(lines: list[_Line]) -> bool:
    """cdec numbers its nodes from 0, each once, and the last is `Goal`."""
    matches = [_CDEC_NODE.fullmatch(label) for label in {line.lhs for line in lines}]
    numbers = {match[1] for match in matches if match}
    return numbers == set(map(str, range(len(matches)))) and lines[-1].lhs == f"Goal_{len(matches) - 1}"


def _right_side(fields: list[str], reads_second: bool) -> tuple[str | Word, ...]:
    """The first side names the children, and the second refers to them."""
    first = symbols_of(fields[0])
    gaps = [symbol for symbol in first if isinstance(symbol, Gap)]
    children = [gap.label or str(gap.number) for gap in gaps]
    if not reads_second:
        names = iter(children)
        return tuple(next(names) if isinstance(symbol, Gap) else symbol for symbol in first)
    numbers = [(gap.label and gap.number) or place for place, gap in enumerate(gaps, 1)]
    children = [child for _, child in sorted(zip(numbers, children))]
    second = [
        Gap(s.label, children.index(s.label or "") + 1)
        if isinstance(s, Gap) and s.number is None and children.count(s.label or "") == 1
        else s
        for s in symbols_of(fields[1])
    ]
    rhs = filled(second, children)
    for symbol, child in zip(second, rhs):
        if isinstance(symbol, Gap) and isinstance(child, str) and symbol.label not in (None, child):
            raise ValueError(f"one nonterminal is [{child}] on one side and [{symbol.label}] on the other")
    return rhs


def _features(field: str, scorer: Scorer) -> list[tuple[str, float]]:
    named, dense = {}, []
    for token in split_fields(field.replace(";", " ")):
        name, _, text = token.rpartition("=")
        is_infinite = text.lower() in ("inf", "+inf", "-inf")
        value = float(text) if is_infinite else parse_number(text, f"the feature {shown(name or token)}")
        if name:
            named[name] = value
        else:
            dense.append(value)
    return [*scorer.name_dense(dense), *named.items()]


def _goal(rules: list[LogRule], entry: Entry) -> str:
    """The nonterminal that no rule uses. Where pruning has left several, the one that is called the goal."""
    used = {symbol for _, rhs, _ in rules for symbol in rhs}
    tops = [name for name in dict.fromkeys(lhs for lhs, _, _ in rules) if name not in used]
    goals = tops if len(tops) == 1 else [name for name in tops if _GOAL.match(name)]
    if len(goals) != 1:
        found = (
            f"no rule uses {' or '.join(f'[{name}]' for name in tops[:3])}" if tops else "all are recursive"
        )
        raise entry.error(f"which nonterminal is the goal? {found}; add a rule for [Goal]")
    return goals[0]
