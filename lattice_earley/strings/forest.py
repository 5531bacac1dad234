"""Prefix weights in a hypergraph that derives finitely many strings.

Over a parse forest they are the joint bound, and over an input grammar they are the input's own
weight of all completions. Once empty strings and unit cycles are summed out, such a hypergraph has
no left recursion, and so Stolcke's forward probabilities flow down it in one ordered pass.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by, row_of_each
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.closure import close
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.strings.trie import END, ColumnCache, Extensions, Scorer, cache_room, log_add

NOTHING = -1
_ENTRY_BYTES = 150  # of a column's dictionaries
_ENTRY_STEPS = 200  # of the kernel, for the time that an entry takes


class Rules(NamedTuple):
    """`heads -> lefts rights`, where either symbol may be NOTHING. The first symbols are the words."""

    n_symbols: int
    heads: Ints
    lefts: Ints
    rights: Ints
    weights: Floats

    def select(self, kept: Any) -> "Rules":
        return Rules(self.n_symbols, *(column[kept] for column in self[1:]))

    def graph(self, n_leaves: int) -> Hypergraph:
        """The symbols below `n_leaves` weigh 1."""
        tails = np.column_stack([self.lefts, self.rights]).ravel()
        offsets = np.arange(0, len(tails) + 1, 2)
        return Hypergraph(
            self.n_symbols, self.heads, offsets, np.where(tails < n_leaves, -1, tails), self.weights
        )


def _joined(n_symbols: int, *parts: tuple[Ints, Ints, Ints | int, Floats]) -> Rules:
    return Rules(n_symbols, *map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts))))


def _binarize(graph: Hypergraph, n_words: int) -> Rules:
    """Each tail after an edge's first joins the symbol for those before it."""
    tails, offsets = np.where(graph.tails < 0, ~graph.tails, graph.tails + n_words), graph.offsets
    edges, positions = row_of_each(offsets), np.arange(len(tails))
    is_first, is_last = positions == offsets[edges], positions + 1 == offsets[edges + 1]
    is_inner, first_new = ~is_first & ~is_last, n_words + graph.n_nodes
    so_far = np.where(is_inner, first_new + np.cumsum(is_inner) - 1, tails)
    heads = np.where(is_last, graph.heads[edges] + n_words, so_far)
    weights, later = np.where(is_last, graph.weights[edges], 0.0), np.flatnonzero(~is_first)
    alone, bare = is_first & is_last, np.diff(offsets) == 0
    return _joined(
        first_new + int(is_inner.sum()),
        (heads[later], so_far[later - 1], tails[later], weights[later]),
        (heads[alone], tails[alone], NOTHING, weights[alone]),
        (graph.heads[bare] + n_words, np.full(bare.sum(), NOTHING), NOTHING, graph.weights[bare]),
    )


class AcyclicGrammar:
    """A hypergraph with leaf `~k` for word k, as rules of one or two symbols, none of them empty."""

    def __init__(self, graph: Hypergraph, root: int, n_words: int, summing: bool) -> None:
        def solve(graph: Hypergraph) -> Floats:
            return hypergraph.totals(graph) if summing else hypergraph.best(graph)[0]

        self.n_words, self.root = n_words, root + n_words
        self.plus: Callable[[float, float], float] = log_add if summing else max
        rules = _binarize(graph, n_words)
        empty = solve(rules.graph(0))
        self.empty_string = float(empty[self.root])
        rules, pairs = rules.select(rules.lefts != NOTHING), rules.select(rules.rights != NOTHING)
        rules = _joined(
            rules.n_symbols,
            rules[1:],
            (pairs.heads, pairs.lefts, NOTHING, pairs.weights + empty[pairs.rights]),
            (pairs.heads, pairs.rights, NOTHING, pairs.weights + empty[pairs.lefts]),
        )
        rules = rules.select(hypergraph.productive_edges(rules.graph(n_words)))
        units, pairs = rules.select(rules.rights == NOTHING), rules.select(rules.rights != NOTHING)
        closure = close(rules.n_symbols, units.lefts, units.heads, units.weights, units.weights)
        rules = _joined(
            len(closure.original),
            (closure.entry[pairs.heads], pairs.lefts, pairs.rights, pairs.weights),
            (closure.targets, closure.sources, NOTHING, closure.totals if summing else closure.bests),
        )
        # The spare last entry is NOTHING's.
        inside = np.append(solve(rules.graph(n_words)), 0.0)
        inside[:n_words] = 0.0
        self.ranks: list[int] = hypergraph.components(rules.n_symbols, rules.heads, rules.lefts)[0].tolist()
        """A left corner ranks below its parent."""
        self.corners = _lists(rules.heads, rules.n_symbols, rules.lefts, rules.weights + inside[rules.rights])
        self.begun_by = _lists(rules.lefts, rules.n_symbols, rules.heads, rules.rights, rules.weights)


def _lists(keys: Ints, n_keys: int, *columns: np.ndarray) -> Callable[[int], list[tuple[Any, ...]]]:
    """The rows that have each key, turned into tuples when first asked for."""
    offsets, order = group_by(keys, n_keys)
    rows, bounds = np.asarray(np.rec.fromarrays(list(columns)))[order], offsets.tolist()
    return cache(lambda key: list(rows[bounds[key] : bounds[key + 1]].tolist()))


class Column(NamedTuple):
    """The Earley column after one prefix."""

    length: int
    waiting: "dict[int, list[tuple[int, Column, float]]]"
    """By awaited symbol: the rule's head, the column where it began, and its inner weight."""
    forward: dict[int, float]
    """By symbol: the weight of the prefix and of everything that can follow that symbol."""
    sentence: float
    """The weight of the prefix as a whole string."""


class ForestScorer(Scorer):
    def __init__(self, grammar: AcyclicGrammar, memory_limit: int) -> None:
        super().__init__()
        self._grammar = grammar
        first = Column(0, {}, self._predict({grammar.root: 0.0}), grammar.empty_string)
        self._columns = ColumnCache[Column](
            self.trie,
            first,
            self._advance,
            lambda column: _ENTRY_BYTES * (4 + len(column.forward) + sum(map(len, column.waiting.values()))),
            cache_room(memory_limit),
        )

    def extend(self, prefix: int, floor: float) -> Extensions:
        column, n_words = self._columns[prefix], self._grammar.n_words
        self.work += _ENTRY_STEPS * len(column.forward)
        words = [symbol for symbol in column.forward if symbol < n_words]
        return Extensions(
            np.array([END, *words]), np.array([column.sentence, *map(column.forward.get, words)])
        )

    def _predict(self, forward: dict[int, float]) -> dict[int, float]:
        ranks, plus = self._grammar.ranks, self._grammar.plus
        agenda = sorted((-ranks[symbol], symbol) for symbol in forward)
        # A is predicted,  A -> B C (w)   ⇒   forward B += forward A · w · inside C
        while agenda:
            _, symbol = heapq.heappop(agenda)
            for corner, weight in self._grammar.corners(symbol):
                if corner in forward:
                    forward[corner] = plus(forward[corner], forward[symbol] + weight)
                else:
                    forward[corner] = forward[symbol] + weight
                    heapq.heappush(agenda, (-ranks[corner], corner))
        return forward

    def _advance(self, column: Column, word: int) -> Column:
        grammar, plus, sentence = self._grammar, self._grammar.plus, -math.inf
        inner: dict[tuple[int, int], float] = {}
        agenda: list[tuple[int, int, int, Column]] = []
        waiting: dict[int, list[tuple[int, Column, float]]] = defaultdict(list)
        forward: dict[int, float] = {}

        def finish(symbol: int, start: Column, weight: float) -> None:
            if (key := (symbol, start.length)) in inner:
                inner[key] = plus(inner[key], weight)
            else:
                inner[key] = weight
                heapq.heappush(agenda, (-start.length, grammar.ranks[symbol], symbol, start))

        finish(word, column, 0.0)
        while agenda:
            *_, symbol, start = heapq.heappop(agenda)
            found = inner[symbol, start.length]
            if symbol == grammar.root and not start.length:
                sentence = found
            # A -> B • C [i, k],  C [k, j]   ⇒   A [i, j]
            for head, earlier, weight in start.waiting.get(symbol, ()):
                finish(head, earlier, weight + found)
            # B [i, j],  A is predicted at i   ⇒   A [i, j] if A -> B,  and A -> B • C [i, j] if A -> B C
            for head, right, weight in grammar.begun_by(symbol):
                if head not in start.forward:
                    continue
                if right == NOTHING:
                    finish(head, start, weight + found)
                else:
                    waiting[right].append((head, start, weight + found))
                    forward[right] = plus(forward.get(right, -math.inf), start.forward[head] + weight + found)
        return Column(column.length + 1, waiting, self._predict(forward), sentence)
