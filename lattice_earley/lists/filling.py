"""A grammar with its lists in place. Filling it again makes only the lists that change."""

from __future__ import annotations

import copy
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, offsets_of
from lattice_earley.core.errors import GrammarError, GrammarWarning
from lattice_earley.grammar.annotations import Annotations, Hole
from lattice_earley.grammar.rules import Grammar, Rule
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.lists.contents import grammar_part, hole_rule, range_part, wildcard_part
from lattice_earley.lists.frames import Frame, bare_name, has_place
from lattice_earley.lists.parts import Part, Whole
from lattice_earley.lists.phrases import PhraseParts
from lattice_earley.lists.values import Phrases, SlotList, Wildcard, inline_range, slot_list
from lattice_earley.templates.contexts import admits
from lattice_earley.templates.ranges import Range

_EMPTY_MASS = 1e-9
"""What a hole with no values counts for. With 0, its sentences could not be revived in a saved grammar."""


class _Filling(NamedTuple):
    """One list, as it was made for these holes."""

    values: SlotList
    holes: dict[str, Hole]
    parts: list[Part]


def slot_lists(lists: Mapping[str, Any]) -> dict[str, SlotList]:
    """What a program gives, checked."""
    return {name: slot_list(name, values) for name, values in lists.items()}


def fill(grammar: Grammar, lists: Mapping[str, Any]) -> Grammar:
    """See `Grammar.with_lists`."""
    given = slot_lists(lists)
    placed = {name: values for name, values in given.items() if has_place(grammar, name)}
    if len(placed) < len(given) and not (placed and grammar.annotations.syntax):
        cause = f"the grammar has no place for the list {', '.join(sorted(given.keys() - placed.keys()))}"
        if not (placed or grammar.annotations.syntax):
            raise GrammarError(cause, grammar.source)
        warnings.warn(cause, GrammarWarning, stacklevel=3)
    if not placed:
        return grammar
    lists = {bare_name(name): values for name, values in placed.items()}
    if isinstance(grammar, FilledGrammar) and grammar.frame.names >= lists.keys():
        if all(grammar.lists.get(name) is values for name, values in lists.items()):
            return grammar
        return FilledGrammar(grammar.frame, {**grammar.lists, **lists}, grammar.fillings)
    return FilledGrammar(Frame(grammar, placed), lists)


def fill_templates(grammar: Grammar, lists: Mapping[str, SlotList]) -> Grammar:
    """Templates as they are first compiled: every hole is open, and a list may be missing."""
    return FilledGrammar(Frame(grammar, {hole.list for hole in grammar.annotations.holes.values()}), lists)


class FilledGrammar(Grammar):
    """Its `rules` are written out only if they are asked for; parsing goes by the arrays of its parts."""

    def __init__(
        self, frame: Frame, lists: Mapping[str, SlotList], earlier: Mapping[str, _Filling] | None = None
    ) -> None:
        self.frame, self.lists = frame, lists
        self.start, self.source, self.language = frame.start, frame.source, frame.language
        self.fillings, holes = _Filler(frame, lists, earlier or {}).fill()
        made = dict.fromkeys(part for filling in self.fillings.values() for part in filling.parts)
        self.whole = whole = Whole([frame.part, *made])
        if self.start not in whole.node:
            raise GrammarError(f"the list {self.start} is empty, and is the start symbol", self.source)
        self.terminals, self.nonterminals = whole.terminals, whole.nonterminals
        self.tags = {name: tag for part in whole.parts for name, tag in part.tags.items()}
        self.hidden = frozenset(whole.nonterminals).difference(*(part.shown for part in whole.parts))
        masses, self.log_weights = _rescaled(whole, holes, self.source)
        self.annotations = self._annotations(holes, masses)

    def _annotations(self, holes: Mapping[str, Hole], masses: Floats) -> Annotations:
        own, node = self.frame.part.annotations, self.whole.node
        merged = own.merged(part.annotations for part in self.whole.parts[1:])
        if own.syntax:
            counted = {
                n: h._replace(mass=h.mass * math.exp(masses[node[n]])) for n, h in holes.items() if n in node
            }
            merged = replace(merged, holes={**merged.holes, **counted})
        missing = {hole.list for hole in holes.values()}.union(own.missing_lists) - self.fillings.keys()
        joining = frozenset(self.terminals) if own.unspaced else merged.joining
        return replace(merged, missing_lists=tuple(sorted(missing)), joining=joining)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:  # type: ignore[override]
        unweighted = itertools.chain.from_iterable(part.rules for part in self.whole.parts)
        rows = zip(unweighted, np.exp(self.log_weights).tolist(), self.whole.relative.tolist())
        return tuple([Rule(rule.lhs, rule.rhs, weight) if is_new else rule for rule, weight, is_new in rows])

    def in_language(self, language: str | None) -> Grammar:
        frame = copy.copy(self.frame)
        frame.language = language
        return FilledGrammar(frame, self.lists)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rules"}


class _Filler:
    def __init__(self, frame: Frame, lists: Mapping[str, SlotList], earlier: Mapping[str, _Filling]) -> None:
        self._frame, self._lists = frame, lists
        self._made = {name: one for name, one in earlier.items() if lists.get(name, one.values) is one.values}
        self._shared: dict[SlotList, Part] = {}

    def fill(self) -> tuple[dict[str, _Filling], dict[str, Hole]]:
        """The values of a list may use other lists, and so bring more holes."""
        holes, filled = dict(self._frame.holes), dict[str, _Filling]()
        pending = list(dict.fromkeys(hole.list for hole in holes.values()))
        for name in pending:
            own = {key: hole for key, hole in holes.items() if hole.list == name}
            if name not in self._made or self._made[name].holes != own:
                if (values := self._lists.get(name)) is None and (values := inline_range(name)) is None:
                    continue
                try:
                    self._made[name] = _Filling(values, own, self._parts(name, values, own))
                except ValueError as error:
                    raise GrammarError(f"the list {name}: {error}", self._frame.source) from None
            elif name in filled:
                continue
            if name in filled:
                gone = {key for part in filled[name].parts for key in part.annotations.holes}
                holes = {key: hole for key, hole in holes.items() if key not in gone}
            filled[name] = self._made[name]
            inner = {key: hole for part in filled[name].parts for key, hole in part.annotations.holes.items()}
            holes |= inner
            pending += dict.fromkeys(hole.list for hole in inner.values())
            if inner and pending.count(name) > len(self._lists):
                raise GrammarError(f"the values of the list {name} lead back to it", self._frame.source)
        return filled, holes

    def _all_parts(self) -> Iterable[Part]:
        yield self._frame.part
        yield from self._shared.values()
        yield from (part for filling in self._made.values() for part in filling.parts)

    def _new_prefix(self) -> str:
        used = {
            name.partition("<")[0]
            for part in self._all_parts()
            for name in part.nonterminals
            if name[:4] == "list"
        }
        return next(prefix for k in itertools.count(1) if (prefix := f"list{k}") not in used)

    def _parts(self, name: str, values: SlotList, holes: dict[str, Hole]) -> list[Part]:
        settings = self._frame.part.annotations
        if isinstance(values, Phrases):
            return PhraseParts(name, holes, self._new_prefix(), settings, self._frame.language).parts(values)
        if isinstance(values, Grammar):
            taken = {*self._frame.holes, *(n for part in self._all_parts() for n in part.nonterminals)}
            content = grammar_part(values, name, taken.union(self._frame.part.shown))
        else:
            content = self._shared_part(values)
        roots = [content.root or content.nonterminals[0]] if content.rules else []
        rules = [
            hole_rule(key, hole, root) for key, hole in holes.items() if admits(hole, {}) for root in roots
        ]
        return [Part.of(rules), content]

    def _shared_part(self, values: Range | Wildcard) -> Part:
        if isinstance(values, Range):
            values = values._replace(language=values.language or self._frame.language)
        if values not in self._shared:
            prefix, unspaced = self._new_prefix(), self._frame.part.annotations.unspaced
            is_range = isinstance(values, Range)
            self._shared[values] = range_part(values, prefix, unspaced) if is_range else wildcard_part(prefix)  # type: ignore[arg-type]
        return self._shared[values]


def _rescaled(whole: Whole, holes: Mapping[str, Hole], source: str | None) -> tuple[Floats, Floats]:
    """Each nonterminal's log mass, and log weights that sum to 1 and keep the derivations' proportions.

    The weights of a part that is not relative stay, and its nonterminals count for 1.
    """
    graph, relative = whole.graph, whole.relative
    scaled, seeds = graph.select(np.flatnonzero(relative)), np.zeros(graph.n_nodes)
    seeds[scaled.heads] = -np.inf
    for name, hole in holes.items():
        if name in whole.node and seeds[whole.node[name]] == 0:
            seeds[whole.node[name]] = math.log(_EMPTY_MASS / hole.mass)
    seeded = np.flatnonzero(seeds > -np.inf)
    masses = hypergraph.totals(
        Hypergraph(
            graph.n_nodes,
            np.append(scaled.heads, seeded),
            offsets_of(np.append(np.diff(scaled.offsets), np.zeros(len(seeded), np.int64))),
            scaled.tails,
            np.append(scaled.weights, seeds[seeded]),
        )
    )
    if (masses == np.inf).any():
        raise GrammarError("the templates' weights have no finite sum", source)
    weights, below = graph.weights.copy(), masses[scaled.heads]
    with np.errstate(invalid="ignore"):
        weights[relative] = np.where(below > -np.inf, scaled.edge_values(masses) - below, scaled.weights)
    return masses, weights
