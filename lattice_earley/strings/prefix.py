"""Corazza's bound: the input and the grammar each weigh a prefix's completions on their own."""

from collections.abc import Sequence

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.arrays import Floats
from lattice_earley.earley.incremental import State, Stepper
from lattice_earley.earley.reading import read_words
from lattice_earley.strings.graph import Moves, WordGraph
from lattice_earley.strings.trie import END, ColumnCache, Extensions, Scorer, cache_room


class InputScorer(Scorer):
    """The weight of a lattice's paths that begin with each prefix."""

    def __init__(self, graph: WordGraph, memory_limit: int) -> None:
        super().__init__()
        self._graph, self._backward = graph, graph.backward()
        self._moves = ColumnCache[Moves](
            self.trie,
            graph.moves(graph.start),
            lambda moves, word: graph.moves(moves.after(word)),
            lambda moves: moves.nbytes,
            cache_room(memory_limit),
        )

    def extend(self, prefix: int, floor: float) -> Extensions:
        moves = self._moves[prefix]
        return Extensions(
            moves.words, self._graph.by_word(moves, moves.weights[:, 0] + self._backward[moves.targets])
        )


class PrefixScorer(Scorer):
    """The input's weight of all completions, times the grammar's prefix probability.

    Each factor is a sum that holds the same factor of any one completion, whatever the weights are.
    """

    def __init__(
        self,
        input: Scorer,
        words: Sequence[str],
        prepared: PreparedGrammar,
        unknown_penalty: float,
        memory_limit: int,
    ) -> None:
        self.trie, self._input = input.trie, input
        stepper = Stepper(prepared, prepared.fast, unknown_penalty, memory_limit)
        self._reading = read_words(prepared, words, unknown_penalty)
        start = State(stepper)
        _ = start.log_prefix  # raises if the grammar's sums diverge
        self._states = ColumnCache[State](
            self.trie,
            start,
            lambda state, word: state.advance(words[word]),
            lambda state: 2000 + state.nbytes,
            cache_room(memory_limit),
        )

    def extend(self, prefix: int, floor: float) -> Extensions:
        words, bounds = self._input.extend(prefix, -np.inf)
        state, is_word = self._states[prefix], words != END
        terminals, penalties, wildcard, _ = self._reading
        # The spare last entry is for words that no terminal reads.
        demands = np.append(state.log_forwards(), -np.inf)
        read = words[is_word]
        weights: Floats = np.full(len(words), state.log_total)
        weights[is_word] = np.logaddexp(demands[terminals[read]] + penalties[read], demands[wildcard])
        return Extensions(words, bounds + weights)
