"""The joint bound on a lattice: the exact weight of all completions of a prefix, paths and trees together.

Split the lattice along a trie of prefixes. Each path then leaves the trie by exactly one arc, so
the outer pass gives, as arc posteriors, the weight of every way to extend every prefix in the
trie. The prefixes share their columns, and all share one chart of the rest of the lattice. One
such round therefore serves many prefixes, and takes in those that the search is likely to ask for.
"""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, offsets_of
from lattice_earley.strings.graph import Moves, WordGraph
from lattice_earley.strings.trie import END, ROOT, Agenda, Extensions, Scorer

INPUT, GUESS = 0, 1
"""The weights of the graph's arcs: the input score, and the log share that the arc takes of the
joint weight through its source. Products of shares predict the bounds."""

_FIRST_BATCH, _LARGEST_BATCH = 48, 512
_ROUND_CELLS = 200_000  # a larger chart is slower, prefix for prefix
_GUESSING_ERROR = 0.25  # nats


class Arcs(NamedTuple):
    """Of a lattice that runs from its first state to its last."""

    sources: Ints
    words: Ints
    targets: Ints
    scores: Floats


Weigh = Callable[[int, Arcs], tuple[Floats, int, int]]
"""Parses a lattice of so many states, for the joint weight through each arc, its cells and its steps."""


class JointScorer(Scorer):
    """`total` is the joint weight of the graph's paths. `lost`, that of others, is added to each bound."""

    def __init__(self, graph: WordGraph, weigh: Weigh, total: float, lost: float = -math.inf) -> None:
        super().__init__()
        self._graph, self._weigh, self._total, self._lost = graph, weigh, total, lost
        self._batch = _FIRST_BATCH
        self._n_live_states = len(np.unique(graph.sources))
        self._moves: dict[int, Moves] = {}
        self._bounds: dict[int, Floats] = {}
        """By prefix, and then by word of its moves; without `lost`."""
        self._frontier = Agenda()

    def extend(self, prefix: int, floor: float) -> Extensions:
        if prefix not in self._bounds:
            n_cells = self._score(self._plan(prefix, floor), floor)
            # A prefix costs about what a state does, so a batch of as many halves what each round does again.
            fitting = min(self._batch * _ROUND_CELLS // max(n_cells, 1), 2 * self._batch)
            self._batch = min(max(fitting, self._n_live_states), _LARGEST_BATCH)
        bounds = self._bounds[prefix]
        bounds = np.where(bounds > -np.inf, self._graph.plus(bounds, self._lost), -np.inf)
        return Extensions(self._moves[prefix].words, bounds)

    def _guess(self, prefix: int, weight: float, floor: float) -> Extensions:
        """The likely bounds of the prefixes one word longer, given this one's."""
        graph, trie = self._graph, self.trie
        if prefix not in self._moves:
            reach = (
                graph.start
                if prefix == ROOT
                else self._moves[trie.parents[prefix]].after(trie.last_words[prefix])
            )
            self._moves[prefix] = graph.moves(reach)
        moves = self._moves[prefix]
        shares = graph.by_word(moves, moves.weights[:, GUESS])
        guesses = shares + (weight - graph.plus.reduce(shares, initial=-1e300))
        return Extensions(moves.words, guesses).above(floor)

    def _plan(self, wanted: int, floor: float) -> list[int]:
        """The prefixes for one round, parents first: the wanted one, and the heaviest still unscored."""
        trie, guesses, planned = self.trie, Agenda(), dict[int, None]()
        floor -= _GUESSING_ERROR

        def follow(prefix: int, weight: float, to_the_end: bool) -> None:
            while prefix not in planned and prefix not in self._bounds:
                planned[prefix] = None
                ranked = self._guess(prefix, weight, floor)
                goes_on = to_the_end and len(ranked.words) > 0 and ranked.words[0] != END
                guesses.push(prefix, ranked, int(goes_on))
                if goes_on:
                    prefix, weight = trie.child(prefix, int(ranked.words[0])), float(ranked.bounds[0])

        follow(wanted, self._weight_of(wanted), True)
        size = len(planned) + self._batch
        while len(planned) < size and (weight := max(guesses.top, self._frontier.top)) > floor:
            prefix, word = (guesses if guesses.top == weight else self._frontier).pop()
            if word != END:
                follow(trie.child(prefix, word), weight, self._graph.plus is np.maximum)
        return list(planned)

    def _weight_of(self, prefix: int) -> float:
        if prefix == ROOT:
            return self._total
        parent, word = self.trie.parents[prefix], self.trie.last_words[prefix]
        return float(self._bounds[parent][self._moves[parent].words.searchsorted(word)])

    def _depth_first(self, planned: list[int]) -> list[int]:
        """These prefixes and their ancestors."""
        parents, children = self.trie.parents, {ROOT: list[int]()}
        for prefix in planned:
            line = []
            while prefix not in children:
                line.append(prefix)
                prefix = parents[prefix]
            for prefix in reversed(line):
                children[parents[prefix]].append(prefix)
                children[prefix] = []
        order, pending = [], [ROOT]
        while pending:
            order.append(pending.pop())
            pending += children[order[-1]]
        return order

    def _score(self, planned: list[int], floor: float) -> int:
        """One round. Returns the size of its chart."""
        graph, trie = self._graph, self.trie
        state_of = {prefix: state for state, prefix in enumerate(self._depth_first(planned))}
        moves, n_trie = [self._moves[prefix] for prefix in planned], len(state_of)
        sizes = [len(move.targets) for move in moves]
        first_exit = dict(zip(planned, offsets_of(sizes).tolist()))
        exits = Arcs(
            np.repeat([state_of[prefix] for prefix in planned], sizes),
            np.concatenate([move.words.repeat(np.diff(move.offsets)) for move in moves]),
            np.concatenate([move.targets for move in moves]) + n_trie,
            np.concatenate([move.weights[:, INPUT] for move in moves]),
        )
        links = []
        for prefix, state in islice(state_of.items(), 1, None):
            parent, word = trie.parents[prefix], trie.last_words[prefix]
            if parent in first_exit:  # where a word stays in the trie, one weightless arc replaces its exits
                span, first = self._moves[parent].span(word), first_exit[parent]
                exits.scores[first + span.start : first + span.stop] = -np.inf
                exits.scores[first + span.start], exits.targets[first + span.start] = 0.0, state
            else:  # an ancestor from an earlier round has no exits
                links.append((state_of[parent], word, state))
        linking = (*np.array(links, np.int64).reshape(-1, 3).T, np.zeros(len(links)))
        rest = Arcs(graph.sources + n_trie, graph.words, graph.targets + n_trie, graph.weights[:, INPUT])
        # Impossible arcs fix the order of the columns. With a line of prefixes side by side, cells are full.
        states = np.arange(n_trie + graph.n_states - 1)
        ordering = Arcs(states, np.full(len(states), END), states + 1, np.full(len(states), -np.inf))
        through, size, work = self._weigh(
            len(states) + 1, Arcs._make(map(np.concatenate, zip(exits, linking, rest, ordering)))
        )
        self.work += work
        for (prefix, first), move in zip(first_exit.items(), moves):
            bounds = self._bounds[prefix] = graph.by_word(move, through[first : first + len(move.targets)])
            self._frontier.push(prefix, Extensions(move.words, bounds).above(floor - _GUESSING_ERROR))
        return size
