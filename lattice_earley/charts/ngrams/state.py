"""An n-gram model, read a word at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import DivergenceError
from lattice_earley.earley.incremental import State, Stepper
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar, Rule, Word
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.tables import ABSENT, next_weights
from lattice_earley.strings.trie import log_add

_NEGLIGIBLE = 40.0  # nats
_MOST_EMPTY_CLASSES = 10_000  # in a row

Histories = dict[int, float]
"""A log weight for each of some of the model's states."""


class _Inside(NamedTuple):
    """Within a class, which began at one word, and after which the model is in one of `histories`."""

    word: int
    state: State
    histories: Histories


def _total(weights: Iterable[float]) -> float:
    total = -math.inf
    for weight in weights:
        total = log_add(total, weight) if weight > -math.inf else total
    return total


def _add(histories: Histories, more: Histories, weight: float = 0.0) -> None:
    for state, own in more.items():
        if own + weight > -math.inf:
            histories[state] = log_add(histories.get(state, -math.inf), own + weight)


class Walker:
    """What all the states of one parser share."""

    def __init__(self, model: NgramModel, unknown_penalty: float, memory_limit: int) -> None:
        self.model, self.unknown_penalty = model, unknown_penalty
        self.starts: dict[int, State] = {}
        for word, grammar in model.classes.items():
            prepared = PreparedGrammar(self._knowing_all(grammar))
            self.starts[model.number(word)] = State(
                Stepper(prepared, prepared.fast, unknown_penalty, memory_limit)
            )

    def _knowing_all(self, grammar: Grammar) -> Grammar:
        """A class's <unk> must not read the words that the model has."""
        if UNKNOWN_WORD not in grammar.terminals:
            return grammar
        return grammar.with_rules(
            [*grammar.rules, Rule(grammar.start, (*map(Word, self.model.terminals),), 0.0)]
        )

    @cached_property
    def places(self) -> dict[str, int]:
        return {word: place for place, word in enumerate(self.model.terminals)}

    @cached_property
    def plain_words(self) -> Ints:
        """The words that are no class, which are the first terminals."""
        return np.delete(np.arange(self.model.end_word), list(self.model.class_names))

    @cached_property
    def class_places(self) -> dict[int, Ints]:
        return {
            word: np.array([self.places[text] for text in start.terminals], np.int64)
            for word, start in self.starts.items()
        }

    def read(self, histories: Histories, word: int) -> Histories:
        after: Histories = {}
        for state, weight in histories.items():
            weights, target = self.model.walk(state, [word])
            _add(after, {target: weight}, float(weights[0]))
        return after

    def after_empty_classes(self, histories: Histories) -> Histories:
        """These, and what they lead to through any number of classes with no word."""
        empty = {word: start.log_total for word, start in self.starts.items() if start.log_total > -math.inf}
        reached, last = dict(histories), histories
        for _ in range(_MOST_EMPTY_CLASSES):
            last, earlier = {}, last
            for word, weight in empty.items():
                _add(last, self.read(earlier, word), weight)
            if all(weight < reached.get(state, -math.inf) - _NEGLIGIBLE for state, weight in last.items()):
                return reached
            _add(reached, last)
        raise DivergenceError("empty classes can repeat without losing weight", self.model.source)


class NgramState(State):
    """A prefix weighs the product of its words' probabilities, as the model's own sums are taken to be 1.

    With `strays`, a word that only a class has may also stand outside it, as <unk>.
    """

    def __init__(
        self, walker: Walker, parent: NgramState | None = None, word: str = "", strays: bool = False
    ) -> None:
        self._walker, self._parent, self._word, self._strays = walker, parent, word, strays
        outside: Histories = {walker.model.start_state: 0.0}
        inside: list[_Inside] = []
        if parent is not None:
            outside = self._read_outside(parent._outside, word)
            inside = [each._replace(state=each.state.advance(word)) for each in parent._inside]
            inside = [each for each in inside if each.state.log_prefix > -math.inf]
        begun = (_total(each.histories.values()) + each.state.log_prefix for each in inside)
        self._log_prefix = _total([*outside.values(), *begun])
        for each in inside:
            _add(outside, each.histories, each.state.log_total)
        self._outside: Histories = walker.after_empty_classes(outside) if walker.starts else outside
        opened = (_Inside(k, start, walker.read(self._outside, k)) for k, start in walker.starts.items())
        self._inside: list[_Inside] = [*inside, *(each for each in opened if each.histories)]

    def _read_outside(self, histories: Histories, word: str) -> Histories:
        walker, model = self._walker, self._walker.model
        number = model.number(word)
        if number != ABSENT and number not in model.class_names:
            return walker.read(histories, number)
        after: Histories = {}
        if model.unknown != ABSENT and (self._strays or not model.class_names or word not in walker.places):
            _add(after, walker.read(histories, model.unknown), walker.unknown_penalty)
        return after

    def advance(self, word: str) -> NgramState:
        return NgramState(self._walker, self, word, self._strays)

    @property
    def words(self) -> list[str]:
        words, state = [], self
        while state._parent is not None:
            words.append(state._word)
            state = state._parent
        return words[::-1]

    @property
    def terminals(self) -> tuple[str, ...]:
        return self._walker.model.terminals

    @property
    def nbytes(self) -> int:
        return sum(each.state.nbytes for each in self._inside)

    @property
    def log_prefix(self) -> float:
        return self._log_prefix

    @property
    def log_total(self) -> float:
        return _total(self._walker.read(self._outside, self._walker.model.end_word).values())

    def log_forwards(self) -> Floats:
        walker, plain = self._walker, self._walker.plain_words
        forwards = np.full(len(self.terminals), -np.inf)
        for number, (state, weight) in enumerate(self._outside.items()):
            weights = next_weights(walker.model.tables, state)[plain] + weight
            forwards[: len(plain)] = np.logaddexp(forwards[: len(plain)], weights) if number else weights
        for word, inner, histories in self._inside:
            places = walker.class_places[word]
            forwards[places] = np.logaddexp(
                forwards[places], inner.log_forwards() + _total(histories.values())
            )
        return forwards

    def next_words(self) -> dict[str | None, float]:
        if self._log_prefix == -math.inf:
            return {}
        weights, outcomes = np.append(self.log_forwards(), self.log_total), (*self.terminals, None)
        likeliest = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > -np.inf)]
        return dict(
            zip(
                map(outcomes.__getitem__, likeliest.tolist()),
                (weights[likeliest] - self._log_prefix).tolist(),
            )
        )
