"""A parse forest as a grammar."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import DivergenceError
from lattice_earley.grammar.log_weights import grammar_from_logs
from lattice_earley.grammar.rules import Grammar, Word
from lattice_earley.hypergraph import graph as hypergraph


class Forest(NamedTuple):
    """A trimmed parse forest, in which each string has its joint weight under `root`.

    Leaf `~k` is `words[k]`. A node's name says which nonterminal and which part of the input it
    covers; names need not be unique.
    """

    graph: hypergraph.Hypergraph
    root: int
    words: list[str]
    names: list[str]


def forest_to_grammar(forest: Forest) -> Grammar:
    """Each derivation keeps its weight.

    The start rules carry the total and every other nonterminal's weights sum to 1, so that
    normalising the result gives the posterior distribution.
    """
    graph = forest.graph
    if (graph.weights == np.inf).any():
        raise DivergenceError("the intersection has infinite weights: empty rules repeat without losing any")
    potentials = _potentials(forest)
    weights = graph.edge_values(potentials) - np.where(graph.heads == forest.root, 0, potentials[graph.heads])
    names = _distinct(forest.names)
    heads, offsets, tails = graph.heads.tolist(), graph.offsets.tolist(), graph.tails.tolist()
    symbols = _symbols(forest, names, weights)
    order = np.lexsort((-weights, graph.heads, graph.heads != forest.root))
    rules = (
        (
            names[heads[edge]],
            tuple(symbols[tail] for tail in tails[offsets[edge] : offsets[edge + 1]]),
            weight,
        )
        for edge, weight in zip(order.tolist(), weights[order].tolist())
        if isinstance(symbols[heads[edge]], str) and weight > -np.inf
    )
    return grammar_from_logs(rules, names[forest.root])


def _symbols(forest: Forest, names: list[str], weights: Floats) -> list[str | Word]:
    """What each tail is written as. A word replaces a node that only holds it or passes it on."""
    graph = forest.graph
    symbols: list[str | Word] = [*names, *map(Word, forest.words[::-1])]  # so that a leaf indexes its word
    only = np.bincount(graph.heads, minlength=graph.n_nodes)[graph.heads] == 1
    units = only & (np.diff(graph.offsets) == 1) & (weights == 0) & (graph.heads != forest.root)
    parents = defaultdict(list)
    for head, tail in zip(graph.heads[units].tolist(), graph.tails[graph.offsets[:-1][units]].tolist()):
        if tail < 0 or names[tail].rpartition("<")[0] == names[head].rpartition("<")[0]:
            parents[tail].append(head)
    replaced = [tail for tail in parents if tail < 0]
    for tail in replaced:
        replaced += parents[tail]
        for head in parents[tail]:
            symbols[head] = symbols[tail]
    return symbols


def _potentials(forest: Forest) -> Floats:
    """Any finite numbers will do, as they cancel in a derivation; so they may stand in for divergent sums."""
    totals = hypergraph.totals(forest.graph)
    return np.where(np.isfinite(totals), totals, 0.0)


def _distinct(names: list[str]) -> list[str]:
    """Later namesakes get a number."""
    taken, copies, distinct = set(names), Counter[str](), []
    for name in names:
        chosen = name
        while copies[name] and chosen in taken:
            copies[name] += 1
            chosen = f"{name}{copies[name]}"
        copies[name] = copies[name] or 1
        taken.add(chosen)
        distinct.append(chosen)
    return distinct
