"""Derivations of a lattice chart, as input paths and trees in the user's rules."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.core.accelerate import Unchecked
from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.core.errors import LimitError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.backtrace import OPTION, Walk, best_program, list_options
from lattice_earley.earley.pruning import Filled
from lattice_earley.earley.reading import Input
from lattice_earley.grammar.marks import FIRST_RULE_MARK, WORD
from lattice_earley.hypergraph.derivations import Edges, derivations, ranked_edges
from lattice_earley.hypergraph.graph import best
from lattice_earley.lattice.reduce import spread_outer
from lattice_earley.strings.trie import log_add

_BYTES_PER_MARK = 200  # with its node of the tree
_BEST_PROGRAM, _LIST_OPTIONS = Unchecked(best_program), Unchecked(list_options)


class Span(NamedTuple):
    """A symbol between two columns. A fold is a left side, and goes on to `until` with its right symbol."""

    symbol: int
    start: int
    end: int
    until: int = -1


class Run(NamedTuple):
    number: int


class _Path(NamedTuple):
    arcs: tuple[int, ...]
    words: list[str]
    score: float


Node = Span | Run | int | None
"""A plain number is a silent node, or a leaf if it is negative. None is the root."""


class Derivations:
    """The chart seen as a hypergraph whose leaves are marks and, below those, the links of input paths."""

    def __init__(self, prepared: PreparedGrammar, source: Input, filled: Filled) -> None:
        self.prepared, self.source, self.filled = prepared, source, filled
        self.reduced, self.columns = reduced, columns = filled.reduced, filled.columns
        self._grammar, self._rules = columns.grammar, columns.rules
        self._start = self._grammar.binary.start
        self.first_link_leaf = FIRST_RULE_MARK - 2 * len(prepared.graph.heads)
        self._empty_run: int = reduced.empty_run_of.item(source.lattice.end)
        self.worded = columns.inner(self._start, 0, columns.last)
        """The summed and the best score of the sentences that have words."""
        self.empty = (-math.inf, -math.inf)
        if self._empty_run >= 0 and self._start in self._grammar.binary.empty:
            run, (total, most) = reduced.runs[self._empty_run], empty_weights(self._grammar, self._start)
            self.empty = (float(run["total"]) + total, float(run["best"]) + most)
        self.log_total = log_add(self.worded[0], self.empty[0])
        self.best_score = max(self.worded[1], self.empty[1])

    @property
    def log_worded_share(self) -> float:
        return self.worded[0] - self.log_total if self.best_score > -math.inf else -math.inf

    def outer_of_runs(self, maxima: bool, log_floor: float = -math.inf) -> tuple[Floats, float]:
        """Each run's outer weight, sums being relative to the total; and the log share that the floor
        (see `Columns.outer`) left out."""
        by_run, dropped, columns = np.full(len(self.reduced.runs), -np.inf), -math.inf, self.columns
        if self.worded[1] > -math.inf:
            outer, share = columns.outer(maxima, log_floor), 0.0 if maxima else self.log_worded_share
            by_run[columns.arcs.arcs["run"]] = columns.log_outer(outer, columns.word_spans()) + share
            dropped = outer.log_dropped
        if self.empty[1] > -math.inf:
            total, most = empty_weights(self._grammar, self._start)
            by_run[self._empty_run] = most if maxima else total - self.log_total
        return by_run, dropped

    def through_arcs(self, maxima: bool, log_floor: float = -math.inf) -> tuple[Floats, float]:
        """For each input arc its log posterior, or the best score that takes it; and the share left out."""
        (by_run, dropped), through = (
            self.outer_of_runs(maxima, log_floor),
            np.full(self.source.lattice.n_arcs, -np.inf),
        )
        spread_outer(self.reduced.runs, self.reduced.links, by_run, through, maxima)
        return through, dropped

    def column_states(self) -> Ints:
        """An input state for each column; with brackets, the number of words before it."""
        states = self.filled.states()
        return states - np.searchsorted(sorted(self.source.bracket_arcs), states)

    def _path(self, links: Sequence[int]) -> _Path:
        lattice, links = self.source.lattice, list(links)
        arcs = self.reduced.input_arcs(lattice, links)
        labels = lattice.labels[[arc for arc in arcs if arc not in self.source.bracket_arcs]].tolist()
        words = [lattice.words[label] for label in labels if label >= 0]
        return _Path(tuple(arcs), words, math.fsum(self.reduced.links["weight"][links].tolist()))

    def hypothesis(self, program: Ints, links: Ints) -> Hypothesis:
        return self._hypothesis(program.tolist(), self._path(links.tolist()))

    def _hypothesis(self, program: list[int], path: _Path) -> Hypothesis:
        """Scores are added up anew from the path and the rules, free of the chart's scaling."""
        (arcs, words, input_score), weights = path, self.prepared.mark_weights
        tree, tags = self.prepared.trees.build(program, iter(words))
        grammar_score = math.fsum([weights[mark] for mark in program])
        share = math.exp(min(input_score + grammar_score - self.log_total, 0.0))
        return Hypothesis(
            words=words.copy(),
            input_score=input_score,
            grammar_score=grammar_score,
            tree=tree,
            posterior=share if self.log_total < math.inf else None,
            arcs=arcs,
            tags=tags,
        )

    def best(self) -> Hypothesis:
        """Found by one compiled walk; there must be a parse."""
        assert self.prepared.checked(self.best_score, "the best score") > -math.inf
        columns, reduced, is_empty = self.columns, self.reduced, self.empty[1] > self.worded[1]
        root = self._grammar.binary.empty[self._start] if is_empty else self._start
        room, n_marks = 512 + 4 * columns.last, -1
        while n_marks < 0:
            if room * _BYTES_PER_MARK > 4 * columns.memory_limit:
                raise LimitError("the best tree would pass the memory limit", self.source.lattice.source)
            walk = Walk(np.empty((room, 3), np.int64), np.empty(1, OPTION), *np.empty((2, room), np.int64))
            n_words = self.prepared.n_words
            n_marks, n_runs = _BEST_PROGRAM.call(
                self._rules, n_words, columns.arcs, columns.store, root, 0, columns.last, walk
            )
            room *= 4
        links = reduced.best_links([self._empty_run] if is_empty else walk.runs[:n_runs].tolist())
        return self._hypothesis(walk.program[:n_marks].tolist(), self._path(links))

    def __iter__(self) -> Iterator[Hypothesis]:
        first, paths = self.first_link_leaf, lru_cache(maxsize=16)(self._path)
        for _, leaves in derivations(None, self.edges_of):
            path = paths(tuple([first - leaf for leaf in leaves if leaf <= first]))
            yield self._hypothesis([leaf for leaf in leaves if leaf > first], path)

    def edges_of(self, node: Node) -> Edges:
        if node is None:
            silent = self._grammar.binary.empty.get(self._start)
            ways: list[tuple[float, list[Node]]] = [
                (self.worded[1], [Span(self._start, 0, self.columns.last)]),
                (self.empty[1], [silent, Run(self._empty_run)]),
            ]
            ways = sorted((way for way in ways if way[0] > -math.inf), key=lambda way: -way[0])
            return [score for score, _ in ways], lambda rank: ways[rank][1]
        if isinstance(node, Run):
            return self._run_edges(node.number)
        if isinstance(node, int):
            return self._silent_edges(node)
        if node.symbol < self.prepared.n_words:
            arcs, first_in = self.columns.arcs.arcs, self.columns.arcs.first_in
            ending = arcs[first_in[node.end] : first_in[node.end + 1]].tolist()
            *_, score, run = next(arc for arc in ending if arc[:2] == (node.start, node.symbol))
            shown = [WORD] * (node.symbol < len(self.prepared.grammar.terminals))
            return [score], lambda _: [*shown, Run(run)]
        options, count = np.empty(0, OPTION), 256
        while count > len(options):
            options = np.empty(count, OPTION)
            count = _LIST_OPTIONS.call(self._rules, self.columns.store, *node[:3], options)
        options = options[(-options["score"][:count]).argsort(kind="stable")]
        return options["score"].tolist(), lambda rank: self._tails(node, *options.item(rank)[1:4])

    def _tails(self, span: Span, rule: int, left: int, split: int) -> list[Node]:
        if rule < 0:
            return [Span(left, span.start, split, span.end)]
        extents, rules = [(split, max(span.end, span.until)), (span.start, split)], self._rules
        tokens = rules.tokens[rules.first_token.item(rule) : rules.first_token.item(rule + 1)].tolist()
        return [t if t < 0 or rules.silent_choices.item(t) >= 0 else Span(t, *extents.pop()) for t in tokens]

    @cached_property
    def _silent_edges(self) -> Callable[[int], Edges]:
        return ranked_edges(self._grammar.silent_graph, *best(self._grammar.silent_graph))

    @cached_property
    def _links_by_run(self) -> tuple[Ints, Ints]:
        return group_by(self.reduced.links["run"], len(self.reduced.runs))

    def _run_edges(self, run: int) -> Edges:
        if run == 0:
            return [0.0], lambda _: []
        offsets, order = self._links_by_run
        numbers = order[offsets[run] : offsets[run + 1]]
        links = self.reduced.links[numbers]
        befores = links["before"].clip(min=0)
        scores = links["weight"] + self.reduced.runs["best"][befores]
        ranked = np.argsort(-scores, kind="stable")
        return scores[ranked].tolist(), lambda rank: [
            Run(int(befores[ranked[rank]])),
            self.first_link_leaf - int(numbers[ranked[rank]]),
        ]
