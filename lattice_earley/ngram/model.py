"""A back-off n-gram model in the place of a grammar."""

from __future__ import annotations

import copy
import math
import os
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress, repeat
from typing import Any

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.errors import GrammarError, GrammarWarning, LimitError
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.analysis import list_names
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar, Rule, Word
from lattice_earley.hypergraph.graph import reachable
from lattice_earley.ngram.tables import ABSENT, ROOT, Tables, history_sums, steps, walk

SENTENCE_START, SENTENCE_END = "<s>", "</s>"
MAX_RULES = 300_000
_CLASS_FORMS = ("${}", "#nonterm:{}", "<{}>", "{{{}}}", "[{}]", "@{}", "{}")
_NAME_MARKS = "$<>{}"
_TOO_LARGE_WHOLE = (
    f"the n-gram model is too large to write out as rules (over {MAX_RULES:,}), "
    "which --robust, --fragments, --bracketed, traces and conversion need"
)
_TOO_LARGE_FOR_CLASSES = f"with classes, this input needs over {MAX_RULES:,} n-grams as rules; prune it first"
_DERIVED = ("word_ids", "terminals", "nonterminals", "classes")


class NgramModel(Grammar):
    """Gives a sentence P(words </s> | <s>). It has arrays where other grammars have rules.

    Word k of `tables` is `words[k]`; the last two are the end and the start of a sentence.
    `counts` has the number of n-grams of each length.
    """

    def __init__(
        self, tables: Tables, words: Sequence[str], counts: Sequence[int], *, source: str | None = None
    ) -> None:
        super().__init__([Rule("S", ())], source=source)
        del self.rules
        self.tables, self.words, self.counts = tables, tuple(words), tuple(counts)
        self.fillings: Grammar | None = None
        """The rules of all classes, under a start symbol that only lists them."""
        self.class_names: dict[int, str] = {}
        """The nonterminal that takes the place of each class word."""
        self._lists: dict[int, tuple[str, Any]] = {}
        self.end_word = len(words) - 2
        self.unknown = self.word_ids.get(UNKNOWN_WORD, ABSENT)
        self.start_state = self.walk(ROOT, [len(words) - 1])[1]

    def __getattr__(self, name: str) -> Any:
        if name == "rules":
            raise GrammarError("this needs a grammar with rules, not an n-gram model", self.source)
        raise AttributeError(name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    @property
    def order(self) -> int:
        return len(self.counts)

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words[:-2])}

    @cached_property
    def terminals(self) -> tuple[str, ...]:
        if self.fillings is None:
            return self.words[:-2]
        own = (word for number, word in enumerate(self.words[:-2]) if number not in self.class_names)
        return tuple(dict.fromkeys([*own, *self.fillings.terminals]))

    @cached_property
    def nonterminals(self) -> tuple[str, ...]:
        return self.fillings.nonterminals if self.fillings else (self.start,)

    def number(self, word: str) -> int:
        """ABSENT for a word that the model lacks."""
        number = self.word_ids.get(word, ABSENT)
        if number == ABSENT and not word.isascii():
            return self.word_ids.get(unicodedata.normalize("NFC", word), ABSENT)
        return number

    def numbers(self, words: Sequence[str]) -> Ints:
        found = np.fromiter(map(self.word_ids.get, words, repeat(ABSENT)), np.int64, len(words))
        for place in np.flatnonzero(found == ABSENT).tolist():
            found[place] = self.number(words[place])
        return found

    def walk(self, state: int, words: Sequence[int] | Ints) -> tuple[Floats, int]:
        """The log weight of each word in turn, and the state after the last."""
        weights = np.empty(len(words))
        return weights, walk(self.tables, state, np.asarray(words, np.int64), weights)

    def score(self, words: Iterable[str]) -> float:
        """The log probability of a sentence in which a class is still one word."""
        numbers = [self.unknown if number == ABSENT else number for number in map(self.number, words)]
        if ABSENT in numbers:
            return -math.inf
        return math.fsum(self.walk(self.start_state, [*numbers, self.end_word])[0].tolist())

    def tree(self, words: Iterable[str]) -> Tree:
        return Tree(self.start, words)

    def history_sums(self) -> Floats:
        """For each node that can be a history, the summed probability of what may follow it."""
        return history_sums(self.tables, len(self.words) - 1)

    def normalized(self) -> NgramModel:
        """The same model, with the probabilities after each history rescaled to sum to 1."""
        sums, tables, other = self.history_sums(), self.tables, copy.copy(self)
        log_sums = np.log(np.where(sums > 0, sums, 1.0))
        weights, backoffs = tables.weights.copy(), tables.backoffs.copy()
        weights[1:] -= log_sums[row_of_each(tables.first_child)]
        changes = log_sums[tables.shorter[: len(sums)]] - log_sums
        # A node that is no state has the sum of its shorter history, and must not become one by rounding.
        backoffs += np.where((np.diff(tables.first_child) > 0) | (backoffs != 0), changes, 0.0)
        other.tables = tables._replace(weights=weights, backoffs=backoffs)
        other.fillings = self.fillings and self.fillings.normalized()
        return other

    def with_lists(self, lists: Mapping[str, Any]) -> NgramModel:
        """The same model, with each list or grammar in the place of the word that it is named after."""
        given = dict(self._lists)
        for name, values in lists.items():
            if (word := self._class_word(name)) != ABSENT:
                given[word] = name, values.as_grammar() if isinstance(values, NgramModel) else values
        if idle := [name for name in lists if self._class_word(name) == ABSENT]:
            if len(idle) == len(lists):
                raise GrammarError(self._without_place(idle), self.source)
            warnings.warn(self._without_place(idle), GrammarWarning, stacklevel=2)
        if not given:
            return self
        names, start = [name for name, _ in given.values()], "S"
        while start in (name.strip(_NAME_MARKS) for name in names):
            start += "'"
        places = Grammar([Rule(start, (Word(name),), 1 / len(names)) for name in names], source=self.source)
        other, filled = copy.copy(self), places.with_lists(dict(given.values()))
        other._lists, other.fillings, other.start = given, filled, start
        other.class_names = dict(zip(given, (str(rule.rhs[0]) for rule in filled.rules if rule.lhs == start)))
        other.hidden, other.tags, other.annotations = filled.hidden, filled.tags, filled.annotations
        other.word_ids = self.word_ids
        return other

    def _class_word(self, name: str) -> int:
        """A marked word comes first: a model in capitals may have both CONTACT and $CONTACT."""
        bare = name.strip(_NAME_MARKS)
        spellings = [name] * (bare != name) + [form.format(bare) for form in _CLASS_FORMS]
        return next((k for k in map(self.number, spellings) if k not in (ABSENT, self.unknown)), ABSENT)

    def _without_place(self, names: list[str]) -> str:
        meant = {form.format(name.strip(_NAME_MARKS)).casefold() for name in names for form in _CLASS_FORMS}
        likely = [word for word in self.word_ids if word.casefold() in meant]
        likely = likely or [word for word in self.word_ids if word.startswith("$") and word[1:2].isalpha()]
        hint = f"; did you mean {list_names(likely)}?" if likely else ""
        return f"the n-gram model has no word {list_names(names)} for a list to replace{hint}"

    @cached_property
    def classes(self) -> dict[str, Grammar]:
        """By class word, the grammar that takes its place, unless its list is empty."""
        if self.fillings is None:
            return {}
        graph, rules, names = rule_graph(self.fillings), self.fillings.rules, self.fillings.nonterminals
        below = {word: reachable(graph, names.index(name)) for word, name in self.class_names.items()}
        return {
            self.words[word]: self.fillings.with_rules(compress(rules, below[word][graph.heads]), name)
            for word, name in self.class_names.items()
            if names.index(name) in graph.heads
        }

    def history_rules(self, follows: Mapping[int, Ints] | None = None) -> list[Rule]:
        """The model as right-linear rules, with a nonterminal for each history, and one for each class.

        `follows` has the words that are wanted after each word; the sentence's start and end are words.
        """
        every, start_word = np.arange(self.end_word + 1), self.end_word + 1
        pending = [(self.start_state, start_word)]
        seen, rules = set(pending), dict[tuple[int, int], Rule]()
        for state, last in pending:
            words = every if follows is None else follows[last]
            if (len(pending) * len(every) if follows is None else len(rules)) > MAX_RULES:
                cause = _TOO_LARGE_WHOLE if follows is None else _TOO_LARGE_FOR_CLASSES
                raise LimitError(cause, self.source)
            weights, targets = steps(self.tables, state, words)
            for word, weight, target in zip(words.tolist(), np.exp(weights).tolist(), targets.tolist()):
                symbol = self.class_names.get(word) or Word(self.words[word])
                rhs = () if word == self.end_word else (symbol, f"history^{target}")
                rules[state, word] = Rule(f"history^{state}", rhs, weight)
                if rhs and (pair := (target, start_word if follows is None else word)) not in seen:
                    seen.add(pair)
                    pending.append(pair)
        return [Rule(self.start, (f"history^{self.start_state}",)), *rules.values()]

    def grammar_of(self, histories: Sequence[Rule], class_rules: Iterable[Rule]) -> Grammar:
        """Joins the two kinds of rule. Trees show no history."""
        hidden = {symbol for rule in histories for symbol in rule.rhs[-1:] if isinstance(symbol, str)}
        rules = [*histories, *(rule for rule in class_rules if rule.lhs != self.start)]
        return (self.fillings or self).with_rules(rules, self.start, hidden=hidden)

    def as_grammar(self) -> Grammar:
        """The whole model as an ordinary grammar. Raises LimitError unless it is small."""
        return self.grammar_of(self.history_rules(), self.fillings.rules if self.fillings else ())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small model as rules."""
        self.as_grammar().save(path)

    def __repr__(self) -> str:
        return f"<{self.order}-gram model of {sum(self.counts):,} n-grams>"
