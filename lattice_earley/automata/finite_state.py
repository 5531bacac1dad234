"""A grammar without self-embedding as a weighted automaton of words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lattice_earley.automata.recursion import Recursion
from lattice_earley.automata.unfolding import END, START, Automaton, TooLarge
from lattice_earley.core.arrays import offsets_of, row_of_each
from lattice_earley.core.errors import DivergenceError, GrammarError, LimitError
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.marks import FIRST_RULE_MARK, Tokens, mark_rules
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph import graph as hypergraph

MAX_ARCS = 3_000_000


@dataclass
class Acceptor:
    """Arcs are (source, target, word or None, log weight)."""

    n_states: int
    arcs: list[tuple[int, int, str | None, float]]

    START, END = START, END


class WordedRules:
    """A grammar's useful rules, less the nonterminals that yield no word: a tag after a call embeds nothing.

    Those leave their weight, summed or at its best, on the rules that use them.
    """

    def __init__(self, grammar: Grammar, *, summing: bool, weighted: bool = True) -> None:
        graph, start = rule_graph(grammar), grammar.nonterminals.index(grammar.start)
        graph = graph.select(np.flatnonzero(hypergraph.productive_edges(graph)))
        graph = graph.select(np.flatnonzero(hypergraph.reachable(graph, start)[graph.heads]))
        graph = _without_wordless(graph if weighted else graph._replace(weights=0 * graph.weights), summing)
        marked = mark_rules(graph, len(grammar.terminals), start, range(len(graph.heads)))
        self.recursion, self.start = Recursion(marked), marked.start
        self.divergent = [grammar.nonterminals[head] for head in graph.heads[graph.weights == np.inf]]
        """The nonterminals under which the empty string's weight is infinite."""
        self._weights: list[float] = graph.weights.tolist()

    def label(self, tokens: Tokens) -> tuple[int | None, float]:
        """An arc's symbol, if it has one, and its log weight."""
        rules = ((FIRST_RULE_MARK - mark) >> 1 for mark in tokens if mark <= FIRST_RULE_MARK)
        symbol = max(tokens, default=-1)
        return None if symbol < 0 else symbol, sum((self._weights[rule] for rule in rules), 0.0)


def _without_wordless(graph: hypergraph.Hypergraph, summing: bool) -> hypergraph.Hypergraph:
    edges, nodes = graph.uses()
    worded = np.full(graph.n_nodes, -np.inf)
    worded[graph.heads[row_of_each(graph.offsets)[graph.tails < 0]]] = 0.0
    wordless = hypergraph.path_totals(graph.heads[edges], nodes, np.zeros(len(nodes)), worded) == -np.inf
    silent = graph.select(np.flatnonzero(wordless[graph.heads]))
    values = hypergraph.totals(silent) if summing else hypergraph.best(silent)[0]
    edges, dropped = row_of_each(graph.offsets), (graph.tails >= 0) & wordless[graph.tails.clip(min=0)]
    folded = np.bincount(edges[dropped], values[graph.tails[dropped]], len(graph.heads))
    offsets = offsets_of(np.bincount(edges[~dropped], minlength=len(graph.heads)))
    return graph._replace(offsets=offsets, tails=graph.tails[~dropped], weights=graph.weights + folded)


def unfold(grammar: Grammar) -> Acceptor:
    """The automaton whose paths for each string add up to its weight in the grammar.

    Raises GrammarError if the grammar is self-embedding, and LimitError past `MAX_ARCS`.
    """
    rules, n_words = WordedRules(grammar, summing=True), len(grammar.terminals)
    if rules.divergent:
        cause = f"the empty string's weight under {rules.divergent[0]} is infinite"
        raise DivergenceError(cause, grammar.source)
    if not rules.recursion.finite_state:
        names = [grammar.nonterminals[symbol - n_words] for symbol in rules.recursion.embedding_cycle()]
        names = [name for name in names if name not in grammar.hidden] or names
        shown = " -> ".join([*names[:12], *["..."] * (len(names) > 12), names[0]])
        cause = f"not finite-state as written: the cycle {shown} is self-embedding, with words on both sides"
        raise GrammarError(cause, grammar.source)
    try:
        marked_arcs = Automaton(rules.recursion, rules.start, set(rules.recursion.rules), MAX_ARCS).arcs()
    except TooLarge:
        raise LimitError(f"the acceptor would have over {MAX_ARCS:,} arcs", grammar.source) from None
    numbers, arcs = {START: START, END: END}, []
    for source, tokens, target in marked_arcs:
        symbol, weight = rules.label(tokens)
        source, target = numbers.setdefault(source, len(numbers)), numbers.setdefault(target, len(numbers))
        arcs.append((source, target, None if symbol is None else grammar.terminals[symbol], weight))
    return Acceptor(len(numbers), arcs)
