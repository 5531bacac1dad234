"""A list of phrases as parts of a grammar.

Lists are long and change often, so plain phrases go from text to arrays a column at a time, and
become rule objects only when a tree needs one.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain, count, repeat
from typing import Any

import numpy as np

from lattice_earley.core.arrays import offsets_of
from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.annotations import Annotations, Hole, Meant
from lattice_earley.grammar.rules import Rule, Word
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.lists.contents import hole_rule
from lattice_earley.lists.parts import Part
from lattice_earley.lists.values import Phrases
from lattice_earley.templates import hassil_syntax, rhasspy_syntax, weights
from lattice_earley.templates.contexts import Demands, admits
from lattice_earley.templates.expressions import Expressions, Node
from lattice_earley.templates.lowering import Lowering, Side

_OPERATORS = {
    "hassil": hassil_syntax.OPERATORS,
    "rhasspy": rhasspy_syntax.OPERATORS,
    "": re.compile(r"[\[|]"),
}
_CHUNK = 64

Group = tuple[str, ...]
"""The holes that some phrases fit. Those phrases are the rules of one nonterminal."""


class _Meanings(Mapping[Side, Meant]):
    """By right side, for the plain phrases of one group."""

    def __init__(self, numbers: dict[str, int], phrases: Phrases) -> None:
        self._numbers, self._phrases = numbers, phrases

    def __getitem__(self, side: Side) -> Meant:
        return self._phrases.meant(self._numbers[" ".join([word[0] for word in side])])

    def __iter__(self) -> Iterator[Side]:
        return map(_side, self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def _side(line: str) -> Side:
    return tuple(map(Word, line.split(" ")))


def _is_plain(text: str) -> bool:
    """Whether it is only letters and digits, with single blanks between, that `lower` folds well."""
    return text.replace(" ", "").isalnum() and "  " not in f" {text} " and "İ" not in text


def _odd_ones(texts: list[str]) -> Iterator[int]:
    """The numbers of the texts that are not plain. Most are, so they are tested many at a time."""
    for first in range(0, len(texts), _CHUNK):
        if not _is_plain(" ".join(chunk := texts[first : first + _CHUNK])):
            yield from (number for number, text in enumerate(chunk, first) if not _is_plain(text))


class _Rules(Sequence[Rule]):
    def __init__(self, groups: dict[str, dict[str, int]]) -> None:
        self.names, self.lines = list(groups), list(chain.from_iterable(groups.values()))
        self._ends = list(accumulate(map(len, groups.values())))

    def __getitem__(self, number: Any) -> Any:
        side = _side(self.lines[number])
        return Rule(self.names[bisect_right(self._ends, number)], side)

    def __len__(self) -> int:
        return len(self.lines)


class PhraseParts:
    """`settings` are the annotations of the grammar that has the holes."""

    def __init__(
        self, name: str, holes: Mapping[str, Hole], prefix: str, settings: Annotations, language: str | None
    ) -> None:
        self._name, self._holes, self._settings = name, holes, settings
        bonus = weights.NAME_LETTER * any(hole.prefers_long for hole in holes.values())
        self._lowering = Lowering(Expressions(settings.unspaced, language), prefix, bonus)
        self._inner_holes: dict[str, Hole] = {}
        self._hole_rules: list[Rule] = []

    def parts(self, phrases: Phrases) -> list[Part]:
        lines, templates = self._lines(phrases.texts)
        groups = self._groups(phrases.contexts)
        plain, others = self._plain(phrases, lines, groups), self._templates(phrases, templates, groups)
        return [Part.of(self._hole_rules), *plain, *others]

    def _lines(self, texts: list[str]) -> tuple[list[str], set[int]]:
        """Each phrase's terminals with blanks between; and which are templates, whose lines are empty."""
        settings, make, templates = self._settings, self._lowering.expressions, set()
        lines = list(map(str.lower, texts) if settings.syntax else texts)
        for number in range(len(texts)) if make.unspaced or make.has_dotless_i else _odd_ones(texts):
            if _OPERATORS[settings.syntax].search(text := texts[number]):
                templates.add(number)
                text = ""
            lines[number] = " ".join(make.words(text) if settings.syntax else text.split())
        return lines, templates

    def _groups(self, contexts: list[Mapping[str, Any] | None]) -> dict[Group, list[int]]:
        """The numbers of each group's phrases, in order."""
        keys = {key: None for hole in self._holes.values() for key in (*hole.requires, *hole.excludes)}
        columns = [[context.get(key, ...) if context else ... for context in contexts] for key in keys]
        alike: dict[Any, list[int]] = defaultdict(list)
        for number, kind in enumerate(zip(*columns) if keys else repeat((), len(contexts))):
            try:
                alike[kind].append(number)
            except TypeError:
                alike[repr(kind)].append(number)
        groups: dict[Group, list[int]] = defaultdict(list)
        for numbers in alike.values():
            fitting = [name for name, hole in self._holes.items() if admits(hole, contexts[numbers[0]] or {})]
            for prefers_long in (False, True):
                if group := tuple(name for name in fitting if self._holes[name].prefers_long == prefers_long):
                    groups[group] += numbers
        return {group: sorted(numbers) for group, numbers in groups.items()}

    def _new_nonterminal(self, group: Group) -> str:
        name = self._lowering.new_name()
        self._hole_rules += [hole_rule(hole, self._holes[hole], name) for hole in group]
        return name

    def _plain(self, phrases: Phrases, lines: list[str], groups: dict[Group, list[int]]) -> list[Part]:
        tables, bonuses = {}, []
        for group, numbers in groups.items():
            # Of phrases with the same words, the first counts.
            table = dict(zip(map(lines.__getitem__, numbers), numbers))
            for number in reversed(numbers) if len(table) < len(numbers) else ():
                table[lines[number]] = number
            table.pop("", None)
            if table:
                tables[self._new_nonterminal(group)] = table
                bonuses.append(weights.NAME_LETTER * self._holes[group[0]].prefers_long)
        if not tables:
            return []
        rules = _Rules(tables)
        tokens = " ".join(rules.lines).split(" ")
        leaf: dict[str, int] = defaultdict(count(-1, -1).__next__)
        tails = np.fromiter(map(leaf.__getitem__, tokens), np.int64, len(tokens))
        words = list(leaf)
        blanks = np.fromiter(map(str.count, rules.lines, repeat(" ")), np.int64, len(rules))
        letters = np.fromiter(map(len, rules.lines), np.int64, len(rules)) - blanks
        heads, offsets = (
            np.repeat(np.arange(len(tables)), list(map(len, tables.values()))),
            offsets_of(blanks + 1),
        )
        graph = Hypergraph(len(tables), heads, offsets, tails, np.array(bonuses)[heads] * letters)
        firsts, lasts = (
            [words[k] for k in np.bincount(~tails[at]).nonzero()[0].tolist()]
            for at in (offsets[:-1], offsets[1:] - 1)
        )
        values = {name: _Meanings(table, phrases) for name, table in tables.items()}
        annotations = replace(self._edges(firsts, lasts), values=values)
        return [Part(rules, graph, rules.names, list(zip(words)), annotations)]

    def _edges(self, firsts: Sequence[str], lasts: Sequence[str]) -> Annotations:
        """As in hassil, no blank is needed after a value."""
        settings, mark = self._settings, f"{{{self._name}}}"
        return Annotations(
            joining=frozenset(lasts if settings.syntax else ()),
            before_text=frozenset(lasts if mark in settings.before_text else ()),
            after_text=frozenset(firsts if mark in settings.after_text else ()),
        )

    def _templates(self, phrases: Phrases, chosen: set[int], groups: dict[Group, list[int]]) -> list[Part]:
        if not chosen:
            return []
        lowering, settings = self._lowering, self._settings
        parse: Callable[[str], Node] = hassil_syntax.HassilSyntax(
            lowering.expressions, settings.expansion_rules
        ).sentence
        if settings.syntax == "rhasspy":
            parse = rhasspy_syntax.RhasspySyntax(lowering.expressions).sentence
        demands, sides = Demands(lowering, self._inner_holes, {}, {}), {}
        for number in sorted(chosen):
            text = phrases.texts[number]
            try:
                sides[number] = [
                    copy for side in lowering.sides(parse(text)) for copy in demands.meeting(side, ())
                ]
            except (ValueError, RecursionError) as error:
                cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
                raise GrammarError(
                    f"the list {self._name} has {text[:80]!r}: {cause}", phrases.source
                ) from None
        values: dict[str, dict[Side, Meant]] = {}
        for group, numbers in groups.items():
            table: dict[Side, Meant] = {}
            for number in filter(chosen.__contains__, numbers):
                for side in sides[number]:
                    table.setdefault(side, phrases.meant(number, is_template=True))
            if table:
                values[
                    lowering.define(((side, 0.0) for side in table), name=self._new_nonterminal(group))
                ] = table
        rules = lowering.used_rules(values)
        edges = self._edges(
            *([w for name in values for w in lowering.edge_words((name,), way)] for way in (1, -1))
        )
        own = replace(edges, values=values, holes=self._inner_holes).merged([lowering.annotations()])
        return [Part.of(rules, own)]
