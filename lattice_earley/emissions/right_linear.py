"""A grammar rewritten so that it recurs only in tail calls, and so needs no more than a bounded stack.

Left recursion is turned round, exactly. A self-embedding group of nonterminals becomes a loop over the
symbols that it uses, with weights that none of its derivations exceeds.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Flags, Floats, offsets_of, row_of_each
from lattice_earley.emissions.network import ONE, Weight
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.graph import Hypergraph

_MAX_TURNED_RULES = 200_000
_MOST_LENIENT, _BISECTIONS = 32.0, 8  # nats that a loop's weights may lie above its symbols' frequencies
_USAGE_ROUNDS = 30


class Rule(NamedTuple):
    """Symbols are numbered as in a hypergraph: a word is negative."""

    head: int
    symbols: tuple[int, ...]
    best: float
    total: float


class RightLinear:
    """`rules` are by head, with weights pushed; the other members are those of a Network."""

    def __init__(self, graph: Hypergraph, start: int) -> None:
        self.start, self._n_symbols = start, graph.n_nodes
        self.offset, self.slack, self.is_faithful = ONE, ONE, True
        graph = graph.select(np.flatnonzero(hypergraph.productive_edges(graph)))
        graph = graph.select(np.flatnonzero(hypergraph.reachable(graph, start)[graph.heads]))
        self._rules = self._without_wordless(graph)
        if self._rules:
            embedding = self._turn_left_recursion()
            bests, totals = self._push_bests(), self._push_totals()
            if embedding:
                self._loosen(embedding, bests - totals)
                self._push_bests()
            self.is_faithful &= not (embedding or self._has_wordless_cycle())
        self.rules: dict[int, list[Rule]] = defaultdict(list)
        for rule in self._rules:
            self.rules[rule.head].append(rule)

    def _graph(self, rules: Sequence[Rule], weights: Sequence[float] | Floats) -> Hypergraph:
        heads = np.array([rule.head for rule in rules], np.int64)
        tails = np.array([symbol for rule in rules for symbol in rule.symbols], np.int64)
        offsets = offsets_of([len(rule.symbols) for rule in rules])
        return Hypergraph(self._n_symbols, heads, offsets, tails, np.array(weights, np.float64))

    def _new_symbol(self) -> int:
        self._n_symbols += 1
        return self._n_symbols - 1

    def _without_wordless(self, graph: Hypergraph) -> list[Rule]:
        """A nonterminal that yields no word leaves only its weight: a tag after a call embeds nothing."""
        wordless = ~_yields_words(graph)
        silent = graph.select(np.flatnonzero(wordless[graph.heads]))
        bests = totals = np.zeros(graph.n_nodes)
        if len(silent.heads):
            bests, totals = hypergraph.best(silent)[0], hypergraph.totals(silent)
            self._note_divergence(bests, totals)
            self.is_faithful = self.slack == ONE
            bests, totals = (np.where(np.isfinite(values), values, 0.0) for values in (bests, totals))
        if wordless[self.start]:
            only = Rule(self.start, (), float(bests[self.start]), float(totals[self.start]))
            return [only] if len(graph.heads) else []
        tails, offsets = graph.tails.tolist(), graph.offsets.tolist()
        skipped = set(np.flatnonzero(wordless).tolist())
        weights = graph.edge_values(bests).tolist(), graph.edge_values(totals).tolist()
        return [
            Rule(head, tuple([s for s in tails[first:last] if s not in skipped]), best, total)
            for head, first, last, best, total in zip(graph.heads.tolist(), offsets, offsets[1:], *weights)
            if head not in skipped
        ]

    def _note_divergence(self, bests: Floats, totals: Floats) -> None:
        diverges = (math.inf if (values == np.inf).any() else 0.0 for values in (bests, totals))
        self.slack = self.slack.times(Weight(*diverges))

    def _turn_left_recursion(self) -> list[set[int]]:
        """Returns the groups that are self-embedding."""
        graph = self._graph(self._rules, np.zeros(len(self._rules)))
        edges, nodes = graph.uses()
        labels, cyclic = hypergraph.components(graph.n_nodes, graph.heads[edges], nodes)
        group_of, by_group, entered = labels.tolist(), defaultdict[int, list[Rule]](list), {self.start}
        entered.update(nodes[labels[nodes] != labels[graph.heads[edges]]].tolist())
        kept: list[Rule] = []
        for rule in self._rules:
            (by_group[group_of[rule.head]] if cyclic[group_of[rule.head]] else kept).append(rule)
        embedding = []
        for rules in by_group.values():
            members = {rule.head for rule in rules}
            goals = sorted(members & entered)
            if all(members.isdisjoint(rule.symbols[:-1]) for rule in rules):
                kept += rules
            elif len(goals) * len(rules) <= _MAX_TURNED_RULES and all(
                members.isdisjoint(rule.symbols[1:]) for rule in rules
            ):
                kept += [rule for goal in goals for rule in self._left_corner(rules, members, goal)]
            else:
                kept += rules
                embedding.append(members)
        self._rules = kept
        return embedding

    def _left_corner(self, rules: list[Rule], members: set[int], goal: int) -> list[Rule]:
        after = {member: self._new_symbol() for member in sorted(members)}
        turned = [Rule(after[goal], (), 0.0, 0.0)]
        for head, symbols, best, total in rules:
            if symbols and symbols[0] in members:
                # A -> B β  gives  after B -> β (after A)
                turned.append(Rule(after[symbols[0]], (*symbols[1:], after[head]), best, total))
            else:
                # A -> α  gives  goal -> α (after A)
                turned.append(Rule(goal, (*symbols, after[head]), best, total))
        return turned

    def _push_bests(self) -> Floats:
        """Make each nonterminal's best derivation weigh 1, and return what it weighed."""
        graph = self._graph(self._rules, [rule.best for rule in self._rules])
        values = hypergraph.best(graph)[0]
        self._note_divergence(values, values)
        values[~np.isfinite(values)] = 0.0
        pushed = (graph.edge_values(values) - values[graph.heads]).tolist()
        self._rules = [Rule(r.head, r.symbols, best, r.total) for r, best in zip(self._rules, pushed)]
        self.offset = self.offset.times(Weight(float(values[self.start]), 0.0))
        return values

    def _push_totals(self) -> Floats:
        """Make each nonterminal's derivations sum to 1, and return what they summed to."""
        graph = self._graph(self._rules, [rule.total for rule in self._rules])
        values = hypergraph.totals(graph)
        self._note_divergence(np.zeros(0), values)
        values[~np.isfinite(values)] = 0.0
        pushed = (graph.edge_values(values) - values[graph.heads]).tolist()
        self._rules = [Rule(r.head, r.symbols, r.best, total) for r, total in zip(self._rules, pushed)]
        self.offset = self.offset.times(Weight(0.0, float(values[self.start])))
        return values

    def _loosen(self, groups: list[set[int]], best_shares: Floats) -> None:
        """A -> (the group's loop), which reads any of the symbols that the group uses, again and again."""
        group_of = {member: number for number, members in enumerate(groups) for member in members}
        by_group, kept = defaultdict[int, list[Rule]](list), list[Rule]()
        for rule in self._rules:
            (by_group[group_of[rule.head]] if rule.head in group_of else kept).append(rule)
        for number, rules in by_group.items():
            weights, excess = self._loop_weights(rules, groups[number], best_shares)
            loop = self._new_symbol()
            # As a probability, 1 bounds that of whatever comes next.
            kept += [Rule(loop, (symbol, loop), weight, 0.0) for symbol, weight in weights.items()]
            kept += [Rule(member, (loop,), float(excess[member]), 0.0) for member in sorted(groups[number])]
            kept.append(Rule(loop, (), 0.0, 0.0))
        self._rules = kept

    def _loop_weights(
        self, rules: list[Rule], members: set[int], best_shares: Floats
    ) -> tuple[dict[int, float], Floats]:
        """A weight for each symbol, and the most by which each member can exceed those of its symbols.

        The weights are the symbols' frequencies, raised just so far that this excess is finite.
        """
        inner = [rule._replace(symbols=tuple(s for s in rule.symbols if s in members)) for rule in rules]
        graph = self._graph(inner, [rule.best for rule in rules])
        pairs = [(k, s) for k, rule in enumerate(rules) for s in rule.symbols if s not in members]
        users = np.array([k for k, _ in pairs], np.int64)
        symbols, kinds = np.unique(np.array([s for _, s in pairs], np.int64), return_inverse=True)
        counts = np.bincount(kinds, _usage(graph, np.array([rule.total for rule in rules]))[users]) + 1e-30
        frequencies = np.log(counts / counts.sum()) + np.where(symbols < 0, 0.0, best_shares[symbols.clip(0)])

        def excess(weights: Floats) -> Floats:
            paid = np.bincount(users, weights[kinds], len(rules))
            return hypergraph.best(graph._replace(weights=graph.weights - paid))[0]

        low, high, weights = 0.0, _MOST_LENIENT, np.zeros(len(symbols))
        for _ in range(_BISECTIONS):
            tried = np.minimum(frequencies + (middle := (low + high) / 2), 0.0)
            if (excess(tried) < np.inf).all():
                high, weights = middle, tried
            else:
                low = middle
        most = excess(weights)
        return dict(zip(symbols.tolist(), weights.tolist())), np.where(most < np.inf, most, 0.0)

    def _has_wordless_cycle(self) -> bool:
        """Whether a nonterminal can call itself before it has read a word."""
        silent = [rule for rule in self._rules if min(rule.symbols, default=0) >= 0]
        graph = self._graph(silent, np.zeros(len(silent)))
        nullable = set(graph.heads[hypergraph.productive_edges(graph)].tolist())
        calls = []
        for rule in self._rules:
            for symbol in rule.symbols:
                if symbol >= 0:
                    calls.append((rule.head, symbol))
                if symbol not in nullable:
                    break
        return bool(
            hypergraph.components(self._n_symbols, *np.array(calls, np.int64).reshape(-1, 2).T)[1].any()
        )


def _yields_words(graph: Hypergraph) -> Flags:
    """A nonterminal does if any one symbol of any of its rules does."""
    heads, each = graph.heads[row_of_each(graph.offsets)], np.arange(len(graph.tails) + 1)
    by_symbol = Hypergraph(graph.n_nodes, heads, each, graph.tails, np.zeros(len(heads)))
    return np.isin(np.arange(graph.n_nodes), heads[hypergraph.productive_edges(by_symbol)])


def _usage(graph: Hypergraph, log_probabilities: Floats) -> Floats:
    """Roughly how often each rule is used, in proportion to the others."""
    probabilities = np.exp(log_probabilities.clip(max=0.0))
    (edges, nodes), visits = graph.uses(), np.ones(graph.n_nodes)
    for _ in range(_USAGE_ROUNDS):
        visits += np.bincount(nodes, (visits[graph.heads] * probabilities)[edges], graph.n_nodes)
        visits /= visits.max()
    return np.asarray(visits[graph.heads] * probabilities)
