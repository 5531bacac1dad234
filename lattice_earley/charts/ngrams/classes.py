"""The part of a model's classes that one input can use, and the two ways to parse with it.

Mostly a Tagger prepares the input for the n-gram kernel. For classes that it cannot take, the histories
that the input can reach are written out as rules, and the Earley parser joins them with the classes' own.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice_earley.charts.ngrams.inputs import Input, Reading
from lattice_earley.charts.ngrams.tagging import Tagger, TooManyStacks
from lattice_earley.core.arrays import Flags, Ints, row_of_each
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.marks import TreeBuilder
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Rule, Word, weight_totals
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.ngram.intersection import Intersection
from lattice_earley.ngram.kernel import Pruning
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.restriction import any_sentence
from lattice_earley.ngram.tables import ABSENT

_LARGEST_LOG = 600.0
_OTHER = Word("other word")  # no input has a blank in a word


class Fitting(NamedTuple):
    """What of the classes an input may use."""

    rules: Ints
    members: dict[int, Flags]
    """By class word: which of the input's words its rules have."""
    may_be_empty: list[int]


class Classes:
    def __init__(self, model: NgramModel, memory_limit: int) -> None:
        assert model.fillings is not None
        self._model, self._grammar, self._memory_limit = model, model.fillings, memory_limit
        self._graph, self._trees = rule_graph(self._grammar), TreeBuilder(self._grammar)
        self._edge_of_tail = row_of_each(self._graph.offsets)
        self.word_ids = {word: number for number, word in enumerate(self._grammar.terminals)}
        self._roots = {
            word: self._grammar.nonterminals.index(name) for word, name in model.class_names.items()
        }
        self._below = {word: hypergraph.reachable(self._graph, root) for word, root in self._roots.items()}
        empty = self._graph.heads[self._usable(np.zeros(len(self.word_ids), np.bool_))]
        self._may_be_empty = [word for word, root in self._roots.items() if root in empty]

    def _usable(self, present: Flags) -> Ints:
        """The rules that derive something from these terminals alone."""
        graph, lacking = self._graph, np.zeros(len(self._graph.heads), np.bool_)
        is_word = graph.tails < 0
        lacking[self._edge_of_tail[is_word][~present[~graph.tails[is_word]]]] = True
        kept = np.flatnonzero(~lacking)
        return kept[hypergraph.productive_edges(graph.select(kept))]

    def fit(self, words: Sequence[str], reading: Reading, whole: bool = False) -> Fitting:
        """With `whole`, every rule is kept."""
        unknown, wildcard = (self.word_ids.get(word, ABSENT) for word in (UNKNOWN_WORD, ANY_WORD))
        terminals = np.where(
            reading.is_unknown, unknown, np.array([self.word_ids.get(word, ABSENT) for word in words], int)
        )
        present = np.full(len(self.word_ids) + 1, whole)  # ABSENT indexes the spare entry
        present[terminals] = present[wildcard] = True
        rules, members = self._usable(present), {}
        for word, root in self._roots.items():
            own = self._graph.select(rules[self._below[word][self._graph.heads[rules]]])
            if root in own.heads:
                read = ~own.tails[own.tails < 0]
                members[word] = np.isin(terminals, read) | (wildcard in read)
        return Fitting(rules, members, self._may_be_empty)

    def tagger(self, input: Input, reading: Reading, fitting: Fitting) -> Tagger:
        """Raises TooManyStacks for a class that may be empty."""
        if fitting.may_be_empty:
            raise TooManyStacks
        rules = [self._grammar.rules[rule] for rule in fitting.rules.tolist()]
        names = {word: self._model.class_names[word] for word in fitting.members}
        members = np.logical_or.reduce(list(fitting.members.values()))
        longest = cache(partial(input.longest_run, members, self._memory_limit))
        return Tagger(rules, names, members, reading, longest, self._trees)

    def _follows(self, input: Input, numbers: Ints, fitting: Fitting) -> dict[int, Ints]:
        """For each of the model's words, all that may follow it in this input, and perhaps more."""
        n_words, end_word = len(input.words), self._model.end_word
        reader = any_sentence(n_words, remembers=True)
        found = Intersection(input.graph(), reader, Pruning(way_margin=0.0), self._memory_limit, input.name)
        nodes, states = found.nodes_and_states()
        is_read = (nodes < input.empty) | (nodes == input.end)
        pairs = states[is_read] - 1, nodes[is_read].clip(max=n_words)
        adjacent = sparse.csr_matrix((np.ones(len(pairs[0])), pairs), (n_words + 2, n_words + 2))
        readings = [
            (label, number) for label, number in enumerate([*numbers.tolist(), end_word, end_word + 1])
        ]
        readings += [
            (int(label), word) for word, own in fitting.members.items() for label in np.flatnonzero(own)
        ]
        labels, words = np.array([reading for reading in readings if reading[1] != ABSENT]).T
        vocabulary, columns = np.unique(words, return_inverse=True)
        read_as = sparse.csr_matrix((np.ones(len(labels)), (labels, columns)), (n_words + 2, len(vocabulary)))
        joined, empty = (read_as.T @ adjacent @ read_as).tocsr(), np.array(fitting.may_be_empty, np.int64)
        follows = {
            word: np.union1d(vocabulary[row], empty)
            for word, row in zip(vocabulary.tolist(), np.split(joined.indices, joined.indptr[1:-1]))
        }
        return follows | dict.fromkeys(fitting.may_be_empty, np.union1d(vocabulary[:-1], empty))

    def grammar(self, input: Input, reading: Reading, fitting: Fitting, keeps_mass: bool = False) -> Grammar:
        """It gives the input's sentences the model's weights.

        With `keeps_mass`, what was left out after each history goes to a word that no input has.
        """
        model = self._model
        histories = model.history_rules(self._follows(input, reading.numbers, fitting))
        # A word of a class is a terminal, and so is not read as <unk> unless a rule of its own says so.
        strays = {
            Word(input.words[label]): math.exp(min(reading.penalties[label], _LARGEST_LOG))
            for label in np.flatnonzero((reading.numbers == model.unknown) & ~reading.is_unknown).tolist()
            if reading.strays and input.words[label] != UNKNOWN_WORD
        }
        histories += [
            Rule(lhs, (stray, rhs[1]), weight * factor)
            for lhs, rhs, weight in histories
            if rhs[:1] == (Word(UNKNOWN_WORD),)
            for stray, factor in strays.items()
        ]
        if keeps_mass:
            totals = weight_totals(rule for rule in histories[1:])
            histories += [Rule(lhs, (_OTHER,), max(1 - total, 0.0)) for lhs, total in totals.items()]
        # Nor must a known word be taken for <unk> because no rule here has it.
        known = compress(input.words, ~reading.is_unknown)
        histories.append(Rule(histories[0].lhs, tuple(map(Word, known)), 0.0))
        return model.grammar_of(histories, [self._grammar.rules[rule] for rule in fitting.rules.tolist()])
