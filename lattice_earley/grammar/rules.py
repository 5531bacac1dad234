"""Weighted context-free grammars, as their authors wrote them."""

from __future__ import annotations

import copy
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.annotations import Annotations

UNKNOWN_WORD = "<unk>"
"""The terminal that stands for any word the grammar lacks."""

ANY_WORD = "<any>"
"""The terminal that matches every word, as SRGS's GARBAGE needs."""


class Word(NamedTuple):
    """A terminal. In a right-hand side, a bare string is a nonterminal."""

    text: str


class Rule(NamedTuple):
    """`lhs -> rhs`, with a weight that is not a logarithm and need not be a probability."""

    lhs: str
    rhs: tuple[str | Word, ...]
    weight: float = 1.0

    def __str__(self) -> str:
        return " ".join([self.lhs, "->", *(s if isinstance(s, str) else repr(s.text) for s in self.rhs)])


class Grammar:
    """An immutable list of weighted rules and a start symbol, by default the first rule's left side.

    `hidden` names the helper nonterminals that a reader made for groups and repeats; trees show
    their children in their place. `tags` maps some of them to the tag that their use emits.
    `language` is a code such as `de` or `zh-CN`, if the grammar declares one. `source` is the file
    to name in messages. `annotations` are what templates and lists add to the rules.
    """

    annotations = Annotations()

    def __init__(
        self,
        rules: Iterable[Rule],
        start: str | None = None,
        *,
        hidden: Iterable[str] = (),
        tags: Mapping[str, str] | None = None,
        source: str | None = None,
        language: str | None = None,
        annotations: Annotations | None = None,
    ) -> None:
        self.rules = tuple(rules)
        self.tags = dict(tags or {})
        self.hidden = frozenset(hidden).union(self.tags)
        self.source, self.language = source, language
        self.annotations = annotations or Annotations()
        if not self.rules:
            raise GrammarError("the grammar has no rules", source)
        self.start = self.rules[0].lhs if start is None else start
        for rule in self.rules:
            if not 0 <= rule.weight < math.inf:
                raise GrammarError(
                    f"the weight of {rule} is {rule.weight}; it must be finite and >= 0", source
                )
        if not any(rule.lhs == self.start for rule in self.rules):
            raise GrammarError(f"the start symbol {self.start} has no rule", source)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        start: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        symbols: Any = None,
        lists: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        language: str | None = None,
    ) -> Grammar:
        """Read a file or a folder; the format is detected unless given.

        `symbols` is the word table of an acceptor that has integers for labels. `lists` are as in
        `with_lists`. `context` is what the `requires_context` and `excludes_context` of templates test.
        `language` replaces the file's own, and so picks the words of number ranges.
        """
        from lattice_earley.formats.grammars.files import read_grammar

        read = partial(read_grammar, path, start=start, format=format, encoding=encoding, symbols=symbols)
        return _read_with_lists(read, lists, context, language)

    @classmethod
    def from_string(
        cls,
        text: str,
        *,
        start: str | None = None,
        format: str | None = None,
        symbols: Any = None,
        lists: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        language: str | None = None,
    ) -> Grammar:
        """As `load`, from the text of a file."""
        from lattice_earley.formats.grammars.files import parse_grammar

        read = partial(parse_grammar, text, start=start, format=format, symbols=symbols)
        return _read_with_lists(read, lists, context, language)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NLTK notation, atomically and at full precision."""
        from lattice_earley.formats.grammars.files import write_grammar

        write_grammar(self, path)

    @cached_property
    def nonterminals(self) -> tuple[str, ...]:
        """Those with rules in order of definition, then any that are used without being defined."""
        used = (symbol for rule in self.rules for symbol in rule.rhs if isinstance(symbol, str))
        return tuple(dict.fromkeys([*(rule.lhs for rule in self.rules), *used]))

    @cached_property
    def terminals(self) -> tuple[str, ...]:
        """In order of first use."""
        return tuple(dict.fromkeys(s.text for rule in self.rules for s in rule.rhs if isinstance(s, Word)))

    @property
    def joining(self) -> frozenset[str]:
        """The terminals after which the blank may be left out, as in `l'entrée`, `50%` or Chinese."""
        return self.annotations.joining

    @property
    def matches_written_text(self) -> bool:
        """Whether its format ignores case and punctuation, as templates do."""
        return bool(self.annotations.syntax)

    def normalized(self) -> Grammar:
        """The same rules, with each nonterminal's weights rescaled to sum to 1."""
        totals = weight_totals(self.rules)
        return self.with_weights(rule.weight / (totals[rule.lhs] or 1.0) for rule in self.rules)

    def with_weights(self, weights: Iterable[float]) -> Grammar:
        """The same rules with new weights, given in the order of `rules`."""
        rules = (Rule(rule.lhs, rule.rhs, float(w)) for rule, w in zip(self.rules, weights, strict=True))
        return self.with_rules(rules)

    def with_lists(self, lists: Mapping[str, Any]) -> Grammar:
        """With each of these in place of the list, nonterminal or terminal of its name.

        A list is some phrases, a `range`, a Grammar, or what hassil has under `lists`. The result
        shares all that is compiled with any further grammar that gets other values for these names.
        """
        from lattice_earley.lists.filling import fill

        return fill(self, lists)

    def in_language(self, language: str | None) -> Grammar:
        """The same, with this language for its numbers."""
        other = copy.copy(self)
        other.language = language
        return other

    def with_rules(
        self,
        rules: Iterable[Rule],
        start: str | None = None,
        *,
        hidden: Iterable[str] = (),
        tags: Mapping[str, str] | None = None,
    ) -> Grammar:
        """Other rules, with all else that this grammar declares. `hidden` and `tags` add to its own."""
        return Grammar(
            rules,
            self.start if start is None else start,
            hidden=self.hidden.union(hidden),
            tags={**self.tags, **(tags or {})},
            source=self.source,
            language=self.language,
            annotations=self.annotations,
        )

    def __repr__(self) -> str:
        return f"<Grammar of {len(self.rules)} rules, start {self.start}>"


def _read_with_lists(
    read: Callable[..., Grammar],
    lists: Mapping[str, Any] | None,
    context: Mapping[str, Any] | None,
    language: str | None,
) -> Grammar:
    if lists:
        from lattice_earley.lists.filling import slot_lists

        lists = slot_lists(lists)
    grammar = read(context=context, lists=lists)
    if language not in (None, grammar.language):
        grammar = grammar.in_language(language)
    return grammar.with_lists(lists) if lists else grammar


def weight_totals(rules: Iterable[Rule]) -> dict[str, float]:
    """The summed weight of each left side's rules."""
    weights = defaultdict(list)
    for rule in rules:
        weights[rule.lhs].append(rule.weight)
    return {lhs: math.fsum(values) for lhs, values in weights.items()}
