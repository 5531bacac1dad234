"""The joint bound on a lattice: the exact weight of all completions of a prefix, paths and trees together.

Split the lattice along a trie of prefixes. Each path then leaves the trie by exactly one arc, so
the outer pass gives, as arc posteriors, the weight of every way to extend every prefix in the
trie. The prefixes share their columns, and all share one chart of the rest of the lattice. One
such round therefore serves many prefixes, and takes in those that the search is likely to ask for.
"""

import math
from collections.abc import Callable

import numpy as np

from lattice_earley.arrays import Floats, Ints
from lattice_earley.errors import LimitError
from lattice_earley.search.strings_graph import Moves, WordGraph
from lattice_earley.search.strings_trie import END, ROOT, Agenda, Extensions, Scorer

INPUT, GUESS = 0, 1
"""The weights of the graph's arcs: the input score, and the log share that the arc takes of the
joint weight through its source. Products of shares predict the bounds."""

Weigh = Callable[[int, int, Ints, Ints, Ints, Floats], Floats]
"""From a lattice (start, end, sources, words, targets, scores) to the joint weight through each arc."""

_FIRST_BATCH, _LARGEST_BATCH = 64, 256
_GUESSING_ERROR = 0.5  # nats


class JointScorer(Scorer):
    """`total` is the joint weight of all paths, and `lost` that of those the graph lacks, which is added to each bound."""

    def __init__(self, graph: WordGraph, weigh: Weigh, total: float, lost: float = -math.inf) -> None:
        super().__init__()
        self._graph, self._weigh, self._total, self._lost = graph, weigh, total, lost
        self._batch = _FIRST_BATCH
        self._moves: dict[int, Moves] = {}
        self._bounds: dict[int, Floats] = {}
        """By prefix, and then by word of its moves; without `lost`."""
        self._frontier = Agenda()

    def extend(self, prefix: int, floor: float) -> Extensions:
        if prefix not in self._bounds:
            planned = self._plan(prefix, floor)
            while True:
                try:
                    self._score(planned, floor)
                    break
                except LimitError:
                    if len(planned) == 1:
                        raise
                    planned = planned[: len(planned) // 2]
                    self._batch = len(planned)
            self._batch = min(2 * self._batch, _LARGEST_BATCH)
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

    def _score(self, planned: list[int], floor: float) -> None:
        graph, trie = self._graph, self.trie
        state_of = {prefix: state for state, prefix in enumerate(planned)}
        links: list[tuple[int, int, int]] = []
        for prefix in planned:  # The way from the root to the planned prefixes has no exits.
            while prefix != ROOT and (parent := trie.parents[prefix]) in self._bounds:
                is_new = parent not in state_of
                links.append(
                    (state_of.setdefault(parent, len(state_of)), trie.last_words[prefix], state_of[prefix])
                )
                prefix = parent if is_new else ROOT
        moves, n_trie = [self._moves[prefix] for prefix in planned], len(state_of)
        sizes = [len(move.targets) for move in moves]
        firsts = np.cumsum([0, *sizes]).tolist()
        words = np.concatenate([move.words.repeat(np.diff(move.offsets)) for move in moves])
        targets = np.concatenate([move.targets for move in moves]) + n_trie
        scores = np.concatenate([move.weights[:, INPUT] for move in moves])
        # Where a word stays within the trie, one weightless arc replaces its exits.
        for prefix in planned:
            if prefix != ROOT and (parent := trie.parents[prefix]) not in self._bounds:
                span, first = self._moves[parent].span(trie.last_words[prefix]), firsts[state_of[parent]]
                scores[first + span.start : first + span.stop] = -np.inf
                scores[first + span.start], targets[first + span.start] = 0.0, state_of[prefix]
        link_sources, link_words, link_targets = np.array(links, np.int64).reshape(-1, 3).T
        through = self._weigh(
            state_of[ROOT],
            n_trie + graph.n_states - 1,
            np.concatenate([np.arange(len(planned)).repeat(sizes), link_sources, graph.sources + n_trie]),
            np.concatenate([words, link_words, graph.words]),
            np.concatenate([targets, link_targets, graph.targets + n_trie]),
            np.concatenate([scores, np.zeros(len(links)), graph.weights[:, INPUT]]),
        )
        for prefix, move, first, last in zip(planned, moves, firsts, firsts[1:]):
            bounds = self._bounds[prefix] = graph.by_word(move, through[first:last])
            self._frontier.push(prefix, Extensions(move.words, bounds).above(floor - _GUESSING_ERROR))
