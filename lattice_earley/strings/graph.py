"""A lattice without silent arcs, read one word at a time along all its paths at once."""

from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, entries_of, group_by
from lattice_earley.strings.trie import END


class Reach(NamedTuple):
    """The states that a prefix leads to, each with a row of weights."""

    states: Ints
    weights: Floats


class Moves(NamedTuple):
    """The arcs that leave a Reach, merged, by word: those of `words[w]` are `offsets[w] : offsets[w + 1]`."""

    words: Ints
    offsets: Ints
    targets: Ints
    weights: Floats

    def span(self, word: int) -> slice:
        at = int(self.words.searchsorted(word))
        return slice(self.offsets[at], self.offsets[at + 1])

    def after(self, word: int) -> Reach:
        span = self.span(word)
        return Reach(self.targets[span], self.weights[span])

    @property
    def nbytes(self) -> int:
        return 600 + sum(array.nbytes for array in self)


class WordGraph:
    """States are in topological order. Only the last is final, and exactly the arcs into it read END.

    Each arc has a row of log weights, and `plus` (np.logaddexp or np.maximum) adds up paths.
    """

    def __init__(
        self, n_states: int, sources: Ints, words: Ints, targets: Ints, weights: Floats, plus: np.ufunc
    ) -> None:
        self.n_states, self.plus = n_states, plus
        self.first_out, order = group_by(sources, n_states)
        self.sources, self.words, self.targets = sources[order], words[order], targets[order]
        self.weights = weights[order]
        self._keys = (self.words - END) * n_states + self.targets
        self.start = Reach(np.zeros(1, np.int64), np.zeros((1, weights.shape[1])))

    def moves(self, reach: Reach) -> Moves:
        arcs = entries_of(self.first_out, reach.states)
        degrees = self.first_out[reach.states + 1] - self.first_out[reach.states]
        order = self._keys[arcs].argsort(kind="stable")
        arcs = arcs[order]
        weights = reach.weights.repeat(degrees, axis=0)[order] + self.weights[arcs]
        firsts = _firsts(self._keys[arcs])
        arcs, weights = arcs[firsts], self.plus.reduceat(weights, firsts)
        firsts = _firsts(self.words[arcs])
        return Moves(self.words[arcs[firsts]], np.append(firsts, len(arcs)), self.targets[arcs], weights)

    def by_word(self, moves: Moves, values: Floats) -> Floats:
        """Add up values that belong to the moves."""
        totals: Floats = self.plus.reduceat(values, moves.offsets[:-1])
        return totals

    def backward(self) -> Floats:
        """For each state, the first weight of all paths from it to the end."""
        onward = np.full(self.n_states, -np.inf)
        onward[-1] = 0.0
        for state in range(self.n_states - 2, -1, -1):
            arcs = slice(self.first_out[state], self.first_out[state + 1])
            onward[state] = self.plus.reduce(
                self.weights[arcs, 0] + onward[self.targets[arcs]], initial=-np.inf
            )
        return onward


def _firsts(keys: Ints) -> Ints:
    """Where each run of equal keys begins."""
    is_first = np.ones(len(keys), np.bool_)
    is_first[1:] = keys[1:] != keys[:-1]
    return is_first.nonzero()[0]
