"""A range, a wildcard or a whole grammar as a part of another grammar."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from lattice_earley.grammar.annotations import Action, Annotations, Hole, NumberAction
from lattice_earley.grammar.rules import ANY_WORD, Grammar, Rule, Word
from lattice_earley.lists.parts import Part
from lattice_earley.templates import weights
from lattice_earley.templates.expressions import Expressions
from lattice_earley.templates.lowering import Lowering, Side
from lattice_earley.templates.ranges import MAX_LISTED_NUMERALS, Range, range_expression

_MAX_SIZE_COST = 6.0


def range_part(numbers: Range, prefix: str, unspaced: bool) -> Part:
    lowering = Lowering(Expressions(unspaced), prefix)
    cost = min(math.log(max(numbers.size / MAX_LISTED_NUMERALS, 1)), _MAX_SIZE_COST)
    action = NumberAction(
        first=numbers.first,
        last=numbers.last,
        count=numbers.size,
        multiplier=numbers.multiplier,
        language=numbers.language,
    )
    ways = [(numbers._replace(words=False), 0.0), (numbers._replace(digits=False), weights.NUMBER_IN_WORDS)]
    sides = (
        (side, weights.NUMBER - cost + bonus)
        for way, bonus in ways
        for side in lowering.sides(range_expression(lowering.expressions, way))
    )
    root = lowering.define(sides, Action(number=action))
    lowering.joining |= lowering.edge_words((root,), -1)
    return Part.of(lowering.used_rules([root]), lowering.annotations(), root=root)


def wildcard_part(prefix: str) -> Part:
    root, loop, word = f"{prefix}<1>", f"{prefix}<2>", Word(ANY_WORD)
    rules = [
        Rule(root, (loop,), math.exp(weights.WILDCARD)),
        Rule(loop, (word,), math.exp(weights.WILDCARD_WORD)),
        Rule(loop, (loop, word), math.exp(weights.WILDCARD_WORD)),
    ]
    return Part.of(rules, Annotations(actions={root: Action(free_text=True)}))


def grammar_part(grammar: Grammar, name: str, taken: Collection[str]) -> Part:
    """A nonterminal whose name is taken gets the list's name in front."""
    new: dict[Any, Any] = {}
    for old in grammar.nonterminals:
        new[old] = old
        while new[old] in taken or (new[old] != old and new[old] in grammar.nonterminals):
            new[old] = f"{name}.{new[old]}"

    def side(symbols: Side) -> Side:
        return tuple([new.get(symbol, symbol) for symbol in symbols])

    own = grammar.annotations
    annotations = replace(
        own,
        actions={new[lhs]: action for lhs, action in own.actions.items() if lhs in new},
        values={
            new[lhs]: {side(k): v for k, v in table.items()}
            for lhs, table in own.values.items()
            if lhs in new
        },
        holes={},
        expansion_rules={},
    )
    # The list's own name stands over its words already.
    is_called = any(grammar.start in rule.rhs for rule in grammar.rules)
    shown = set(grammar.nonterminals) - grammar.hidden - (set() if is_called else {grammar.start})
    return Part.of(
        [Rule(new[lhs], side(rhs), weight) for lhs, rhs, weight in grammar.rules],
        annotations,
        relative=False,
        root=new[grammar.start],
        shown=frozenset(new[old] for old in shown),
        tags={new[lhs]: tag for lhs, tag in grammar.tags.items() if lhs in new},
    )


def hole_rule(name: str, hole: Hole, content: str) -> Rule:
    return Rule(name, (content,), 1 / hole.mass)
