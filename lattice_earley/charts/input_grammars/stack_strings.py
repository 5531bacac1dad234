"""The strings of an input grammar that was parsed as a pushdown automaton. Nothing is expanded."""

import math
from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from lattice_earley.automata.pushdown_moves import NONE, Network, tree_of
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.reparser import Reparser
from lattice_earley.core.arrays import offsets_of
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.strings.forest import AcyclicGrammar, ForestScorer
from lattice_earley.strings.search import Bound, Scored, StringSpace
from lattice_earley.strings.trie import Scorer, Words, log_add

Ways = dict[int, tuple[float, float, int, int]]
"""The derivations from one state and position, by where they end: their summed weight, the best
weight, and the best one's first arc with the position after that arc."""


class StackStrings(StringSpace):
    def __init__(self, chart: Chart, input: Network, total: float, reparser: Reparser) -> None:
        super().__init__(list(input.grammar.terminals), total, chart.exact)
        self._chart, self._input, self._reparser = chart, input, reparser

    def _forest_scorer(self, summing: bool) -> Scorer:
        graph, root, words, _ = self._chart.forest()
        return ForestScorer(AcyclicGrammar(graph, root, len(words), summing), self._reparser.memory_limit)

    def sum_scorer(self, bound: Bound, floor: float) -> Scorer:
        if bound == "joint":
            return self._forest_scorer(summing=True)
        input = self._input
        tails = np.column_stack([~input.words, input.calls, input.targets])
        present = np.column_stack([input.reads, input.calls != NONE, input.targets != NONE])
        graph = Hypergraph(
            input.n_states, input.sources, offsets_of(present.sum(1)), tails[present], input.weights
        )
        grammar = AcyclicGrammar(graph, input.start, len(self.words), summing=True)
        return self._reparser.prefix_scorer(ForestScorer(grammar, self._reparser.memory_limit), self.words)

    def max_scorers(self) -> Iterator[tuple[Scorer, float]]:
        yield self._forest_scorer(summing=False), -math.inf

    def score(self, words: Words) -> Scored:
        input, table = self._input, self._derive(words)
        leaves, pending = [], [(input.start, 0, len(words))]
        while pending:
            state, start, end = pending.pop()
            if state != NONE:
                *_, arc, middle = table[state, start][end]
                leaves.append(~(2 * arc))
                pending += [(int(input.targets[arc]), middle, end), (int(input.calls[arc]), start, middle)]
        summed, best, *_ = table[input.start, 0][len(words)]
        return self._reparser.score(self.spell(words), summed, best, input_tree=tree_of(input, leaves)[0])

    @cached_property
    def _arcs_of(self) -> list[list[tuple[int, int, int, int, float]]]:
        """By state: arc, word, call, target, weight."""
        input, live = self._input, self._input.live_arcs()
        columns = (
            input.sources,
            np.where(input.reads, input.words, NONE),
            input.calls,
            input.targets,
            input.weights,
        )
        arcs_of: list[list[tuple[int, int, int, int, float]]] = [[] for _ in range(input.n_states)]
        for arc, source, word, call, target, weight in zip(
            live.tolist(), *(c[live].tolist() for c in columns)
        ):
            arcs_of[source].append((arc, word, call, target, weight))
        return arcs_of

    def _derive(self, words: Words) -> dict[tuple[int, int], Ways]:
        """Parse one string with the input grammar, top down, which ends because that is not recursive."""

        def derive(state: int, start: int) -> Generator[tuple[int, int], Ways, Ways]:
            ways: Ways = {} if state != NONE else {start: (0.0, 0.0, NONE, start)}
            for arc, word, call, target, weight in self._arcs_of[state] if state != NONE else ():
                if word != NONE and words[start : start + 1] != (word,):
                    continue
                for middle, first in (yield call, start + (word != NONE)).items():
                    for end, rest in (yield target, middle).items():
                        total, best = weight + first[0] + rest[0], weight + first[1] + rest[1]
                        old = ways.get(end, (-math.inf, -math.inf, arc, middle))
                        ways[end] = log_add(old[0], total), *max(old[1:], (best, arc, middle))
            return ways

        table: dict[tuple[int, int], Ways] = {}
        wanted = self._input.start, 0
        calls = [(wanted, derive(*wanted))]
        answer: Ways | None = None
        while calls:
            key, steps = calls[-1]
            try:
                wanted = next(steps) if answer is None else steps.send(answer)
            except StopIteration as done:
                answer = table[key] = done.value
                calls.pop()
            else:
                if (answer := table.get(wanted)) is None:
                    calls.append((wanted, derive(*wanted)))
        return table
