"""A back-off n-gram model in the place of a grammar."""

from __future__ import annotations

import copy
import math
import os
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.errors import GrammarError, LimitError
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar, Rule, Word
from lattice_earley.ngram.tables import ABSENT, ROOT, Tables, history_sums, steps, walk

SENTENCE_START, SENTENCE_END = "<s>", "</s>"
MAX_RULES = 300_000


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
        self.classes: dict[str, Grammar] = {}
        self.end_word = len(words) - 2
        self.unknown = self.word_ids.get(UNKNOWN_WORD, ABSENT)
        self.start_state = self.walk(ROOT, [len(words) - 1])[1]

    def __getattr__(self, name: str) -> Any:
        if name == "rules":
            raise GrammarError("this needs a grammar with rules, not an n-gram model", self.source)
        raise AttributeError(name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("word_ids", "terminals")}

    @property
    def order(self) -> int:
        return len(self.counts)

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words[:-2])}

    @cached_property
    def terminals(self) -> tuple[str, ...]:
        return self.words[:-2]

    @cached_property
    def nonterminals(self) -> tuple[str, ...]:
        return (self.start,)

    def number(self, word: str) -> int:
        """ABSENT for a word that the model lacks."""
        number = self.word_ids.get(word, ABSENT)
        if number == ABSENT and not word.isascii():
            return self.word_ids.get(unicodedata.normalize("NFC", word), ABSENT)
        return number

    def walk(self, state: int, words: Sequence[int] | Ints) -> tuple[Floats, int]:
        """The log weight of each word in turn, and the state after the last."""
        weights = np.empty(len(words))
        return weights, walk(self.tables, state, np.asarray(words, np.int64), weights)

    def score(self, words: Iterable[str]) -> float:
        """The log probability of a sentence."""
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
        return other

    def as_grammar(self, follows: Callable[[int], Ints] | None = None) -> Grammar:
        """The same weights as right-linear rules, a hidden nonterminal for each history.

        `follows` gives the words that are wanted after each word, the sentence's ends included.
        """
        every = np.arange(self.end_word + 1)
        pending = [(self.start_state, self.end_word + 1)]
        seen, rules = set(pending), dict[tuple[int, int], Rule]()
        for state, last in pending:
            words = every if follows is None else follows(last)
            if (
                len(rules) + len(words) * (1 if follows else len(pending) - len(rules) // len(words))
                > MAX_RULES
            ):
                raise LimitError(
                    f"this needs the n-gram model written out as rules, which would pass {MAX_RULES:,}",
                    self.source,
                )
            weights, targets = steps(self.tables, state, words)
            for word, weight, target in zip(words.tolist(), np.exp(weights).tolist(), targets.tolist()):
                rhs = () if word == self.end_word else (Word(self.words[word]), _name(target))
                rules[state, word] = Rule(_name(state), rhs, weight)
                if rhs and (pair := (target, word if follows else last)) not in seen:
                    seen.add(pair)
                    pending.append(pair)
        first = Rule(self.start, (_name(self.start_state),))
        hidden = {_name(state) for state, _ in seen}
        return Grammar([first, *rules.values()], hidden=hidden, source=self.source, language=self.language)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small model as rules."""
        self.as_grammar().save(path)

    def __repr__(self) -> str:
        return f"<{self.order}-gram model of {sum(self.counts):,} n-grams>"


def _name(state: int) -> str:
    return f"history^{state}"
