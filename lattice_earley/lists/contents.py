"""A list as the parts of a grammar that fill its holes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.annotations import Action, Annotations, Hole, Meant, NumberAction
from lattice_earley.grammar.rules import ANY_WORD, Grammar, Rule, Word
from lattice_earley.lists.parts import Part
from lattice_earley.lists.values import Phrases
from lattice_earley.templates import hassil_syntax, rhasspy_syntax, weights
from lattice_earley.templates.contexts import Demands, admits
from lattice_earley.templates.expressions import Expressions, words_of
from lattice_earley.templates.lowering import Lowering, Side
from lattice_earley.templates.ranges import MAX_LISTED_NUMERALS, Range, range_expression

_OPERATORS = {
    "hassil": hassil_syntax.OPERATORS,
    "rhasspy": rhasspy_syntax.OPERATORS,
    "": re.compile(r"[\[|]"),
}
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
    sides = lowering.sides(range_expression(lowering.expressions, numbers))
    root = lowering.define(((side, weights.NUMBER - cost) for side in sides), Action(number=action))
    lowering.joining |= lowering.edge_words((root,), -1)
    return Part(lowering.used_rules([root]), lowering.annotations(), root=root)


def wildcard_part(prefix: str) -> Part:
    root, loop, word = f"{prefix}<1>", f"{prefix}<2>", Word(ANY_WORD)
    rules = [
        Rule(root, (loop,), math.exp(weights.WILDCARD)),
        Rule(loop, (word,), math.exp(weights.WILDCARD_WORD)),
        Rule(loop, (loop, word), math.exp(weights.WILDCARD_WORD)),
    ]
    return Part(rules, Annotations(actions={root: Action(free_text=True)}))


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
    return Part(
        [Rule(new[lhs], side(rhs), weight) for lhs, rhs, weight in grammar.rules],
        annotations,
        relative=False,
        root=new[grammar.start],
        shown=frozenset(new[old] for old in shown),
        tags={new[lhs]: tag for lhs, tag in grammar.tags.items() if lhs in new},
    )


def hole_rule(name: str, hole: Hole, content: str) -> Rule:
    return Rule(name, (content,), 1 / hole.mass)


class _Terminals(dict[str, Word]):
    def __missing__(self, text: str) -> Word:
        word = self[text] = Word(text)
        return word


class PhraseRules:
    """Phrases that fit the same holes are the rules of one nonterminal, so that each is compiled once."""

    def __init__(self, name: str, holes: Mapping[str, Hole], prefix: str, settings: Annotations) -> None:
        self._name, self._holes, self._settings = name, holes, settings
        bonus = weights.NAME_LETTER * any(hole.prefers_long for hole in holes.values())
        self._lowering = Lowering(Expressions(settings.unspaced), prefix, bonus)
        self._keys = list({key: 0 for hole in holes.values() for key in (*hole.requires, *hole.excludes)})
        self._by_context: dict[str, list[tuple[str, float]]] = {}
        self._groups: dict[tuple[str, ...], str] = {}
        self._values: dict[str, dict[Side, Meant]] = {}
        self._inner_holes: dict[str, Hole] = {}
        self._demands = Demands(self._lowering, self._inner_holes, {}, {})
        self._sentence: Callable[[str], Any] = (
            rhasspy_syntax.RhasspySyntax(self._lowering.expressions).sentence
            if settings.syntax == "rhasspy"
            else hassil_syntax.HassilSyntax(self._lowering.expressions, settings.expansion_rules).sentence
        )

    def parts(self, phrases: Phrases) -> list[Part]:
        """The phrases and the holes; then, if some phrases are templates, what those are made of."""
        settings, lowering = self._settings, self._lowering
        is_template, word = _OPERATORS[settings.syntax].search, _Terminals().__getitem__
        rules: list[Rule] = []
        last_words: set[str] = set()
        inner: list[str] = []
        side: Side
        no_context = self._groups_for({})
        for entry in phrases.entries:
            text, value, context = (entry, entry, None) if isinstance(entry, str) else entry
            if is_template(text):
                inner.append(self._template(text, phrases))
                side, letters, value = (inner[-1],), 0, None if isinstance(entry, str) else value
            elif words := words_of(text, settings.unspaced) if settings.syntax else text.split():
                side, letters = tuple(map(word, words)), sum(map(len, words))
                last_words.add(words[-1])
            else:
                continue
            for group, bonus in self._groups_for(context) if context else no_context:
                if side not in (table := self._values[group]):
                    table[side] = (value, context)
                    rules.append(Rule(group, side, math.exp(bonus * letters)))
        for names, group in self._groups.items():
            rules += [hole_rule(name, self._holes[name], group) for name in names if self._values[group]]
        joining = last_words.union(*(lowering.edge_words((name,), -1) for name in inner))
        own = Annotations(values=self._values, joining=frozenset(joining if settings.syntax else ()))
        if f"{{{self._name}}}" in settings.before_text:
            own = replace(own, before_text=own.joining)
        if f"{{{self._name}}}" in settings.after_text:
            plain = {rule.rhs[0].text for rule in rules if isinstance(rule.rhs[0], Word)}
            own = replace(own, after_text=frozenset(plain.union(*(lowering.edge_words((n,), 1) for n in inner))))
        parts = [Part(rules, own)]
        if inner:
            used = lowering.used_rules(inner)
            parts.append(Part(used, replace(lowering.annotations(), holes=self._inner_holes)))
        return parts

    def _groups_for(self, context: Mapping[str, Any]) -> list[tuple[str, float]]:
        """The nonterminals for a phrase with this context, each with its bonus for a letter."""
        kind = repr([context.get(key, ...) for key in self._keys])
        if kind not in self._by_context:
            found = self._by_context[kind] = []
            for prefers_long in (False, True):
                holes = (
                    (name, hole) for name, hole in self._holes.items() if hole.prefers_long == prefers_long
                )
                if names := tuple(name for name, hole in holes if admits(hole, context)):
                    group = self._groups.setdefault(names, self._lowering.new_name())
                    self._values.setdefault(group, {})
                    found.append((group, weights.NAME_LETTER * prefers_long))
        return self._by_context[kind]

    def _template(self, text: str, phrases: Phrases) -> str:
        """A nonterminal for it."""
        lowering = self._lowering
        try:
            sides = [
                copy
                for side in lowering.sides(self._sentence(text))
                for copy in self._demands.meeting(side, ())
            ]
        except (ValueError, RecursionError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            raise GrammarError(f"the list {self._name} has {text[:80]!r}: {cause}", phrases.source) from None
        return lowering.define((side, 0.0) for side in sides)
