"""A grammar as the parser of emissions uses it: a network to search, and charts for what the search finds."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from lattice_earley.charts.chart import Chart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import Input, read
from lattice_earley.emissions.grammar_network import GrammarNetwork
from lattice_earley.emissions.network import Network
from lattice_earley.emissions.right_linear import RightLinear
from lattice_earley.grammar.rules import ANY_WORD, Grammar, Word
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.lattice.reduce import UNUSABLE, Reading


class WordGrammar(ABC):
    """Words are numbers into `terminals`. A wildcard is one word here, whatever it spells."""

    grammar: Grammar

    @property
    def terminals(self) -> Sequence[str]:
        return self.grammar.terminals

    @abstractmethod
    def network(self) -> Network:
        """A new one, with no state made yet."""

    @abstractmethod
    def chart(self, lattice: Lattice, scales: ResolvedScales, limits: Limits) -> Chart:
        """Of a lattice whose words are terminals."""

    @abstractmethod
    def sentence(self, words: Sequence[int], shown: Sequence[str], limits: Limits) -> Chart:
        """Of these words, to be printed as `shown`."""

    def trees(self, sentence: Chart, shown: Sequence[str]) -> Iterator[Hypothesis]:
        """The derivations of what `sentence` returned."""
        return sentence.derivations()

    def without(self, is_silent: Callable[[str], bool]) -> WordGrammar:
        """With no trace of the terminals that nobody says."""
        return self


class RuleGrammar(WordGrammar):
    def __init__(self, prepared: PreparedGrammar) -> None:
        self.grammar, self._prepared = prepared.grammar, prepared
        if prepared.wildcard >= 0:
            # The search has paid for each wildcard that it offers, so <any> must not read other words free.
            self._prepared = copy.copy(prepared)
            self._prepared.word_ids = {**prepared.word_ids, ANY_WORD: prepared.wildcard}
            self._prepared.wildcard = UNUSABLE

    @cached_property
    def _right_linear(self) -> RightLinear:
        return RightLinear(self._prepared.graph, self._prepared.start)

    def network(self) -> Network:
        return GrammarNetwork(self._right_linear)

    def chart(self, lattice: Lattice, scales: ResolvedScales, limits: Limits) -> Chart:
        return LatticeChart(self._prepared, read(self._prepared, lattice, scales), limits)

    def sentence(self, words: Sequence[int], shown: Sequence[str], limits: Limits) -> Chart:
        states, zeros = np.arange(len(words) + 1, dtype=np.int32), np.zeros(len(words))
        lattice = Lattice(
            len(states), 0, len(words), states[:-1], states[1:], states[:-1], zeros, zeros, shown
        )
        reading = Reading(np.array(words, np.int64), zeros, UNUSABLE)
        return LatticeChart(self._prepared, Input(lattice, ResolvedScales(), zeros, reading), limits)

    def without(self, is_silent: Callable[[str], bool]) -> WordGrammar:
        silent = {Word(word) for word in self.terminals if is_silent(word)}
        if not silent:
            return self
        rules = [
            rule._replace(rhs=tuple(s for s in rule.rhs if s not in silent)) for rule in self.grammar.rules
        ]
        return RuleGrammar(PreparedGrammar(self.grammar.with_rules(rules)))
