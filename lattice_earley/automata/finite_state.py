"""Unfolding a grammar without self-embedding into a finite automaton, cycles and all.

Every use of a nonterminal gets a copy of its rules, but uses that lead to the same state share one.
That alone ties right recursion into a loop. A left-recursive group gets a state for each member,
which stands for having just read that member.
"""

from __future__ import annotations

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from lattice_earley.core.errors import DivergenceError, GrammarError, LimitError
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph.graph import (
    Hypergraph,
    components,
    path_totals,
    productive_edges,
    reachable,
    totals,
)

MAX_ARCS = 3_000_000


class Acceptor:
    """Arcs are (source, target, word or None, log weight)."""

    START, END = 0, 1

    def __init__(self) -> None:
        self.n_states = 2
        self.arcs: list[tuple[int, int, str | None, float]] = []

    def new_state(self) -> int:
        self.n_states += 1
        return self.n_states - 1


class _Body(NamedTuple):
    """A right-hand side, numbered as in a hypergraph, and its log weight."""

    symbols: list[int]
    weight: float


def unfold(grammar: Grammar) -> Acceptor:
    """The automaton whose paths for each string add up to its weight in the grammar.

    Raises GrammarError if the grammar is self-embedding, and LimitError past `MAX_ARCS`.
    """
    start = grammar.nonterminals.index(grammar.start)
    graph = rule_graph(grammar)
    graph = graph.select(np.flatnonzero(productive_edges(graph)))
    graph = graph.select(np.flatnonzero(reachable(graph, start)[graph.heads]))
    empty = _wordless_totals(graph, grammar)
    bodies: dict[int, list[_Body]] = defaultdict(list)
    tails, offsets = graph.tails.tolist(), graph.offsets.tolist()
    for head, first, last, weight in zip(graph.heads.tolist(), offsets, offsets[1:], graph.weights.tolist()):
        if head not in empty:
            symbols = tails[first:last]
            weight += sum(empty.get(symbol, 0.0) for symbol in symbols)
            bodies[head].append(_Body([symbol for symbol in symbols if symbol not in empty], weight))
    if start in empty:
        bodies[start] = [_Body([], empty[start])]
    edges, nodes = graph.uses()
    group_of = components(graph.n_nodes, graph.heads[edges], nodes)[0].tolist()
    return _Unfolding(grammar, bodies, _left_recursive_groups(grammar, bodies, group_of)).run(start)


def _wordless_totals(graph: Hypergraph, grammar: Grammar) -> dict[int, float]:
    """The log weight of each nonterminal that yields no word. A tag after a recursive use embeds nothing."""
    edges, nodes = graph.uses()
    worded = np.full(graph.n_nodes, -np.inf)
    worded[np.repeat(graph.heads, np.diff(graph.offsets))[graph.tails < 0]] = 0.0
    worded = path_totals(graph.heads[edges], nodes, np.zeros(len(nodes)), worded)
    wordless = graph.select(np.flatnonzero(worded[graph.heads] == -np.inf))
    sums = totals(wordless)
    if endless := [grammar.nonterminals[node] for node in np.flatnonzero(sums == np.inf)]:
        raise DivergenceError(f"the empty string's weight under {endless[0]} is infinite", grammar.source)
    return {node: float(sums[node]) for node in wordless.heads.tolist()}


def _left_recursive_groups(
    grammar: Grammar, bodies: dict[int, list[_Body]], group_of: list[int]
) -> dict[int, list[int]]:
    """For each left-recursive nonterminal, those that it is mutually recursive with."""
    members: dict[int, list[int]] = defaultdict(list)
    words_before: dict[int, tuple[int, int]] = {}
    words_after: dict[int, tuple[int, int]] = {}
    for head, alternatives in bodies.items():
        group = group_of[head]
        members[group].append(head)
        for symbols, _ in alternatives:
            for position, symbol in enumerate(symbols):
                if symbol >= 0 and group_of[symbol] == group:
                    before, after = position > 0, position < len(symbols) - 1
                    # A use with words on both sides gives the shortest cycle to name.
                    if before and (after or group not in words_before):
                        words_before[group] = head, symbol
                    if after and (before or group not in words_after):
                        words_after[group] = head, symbol
    for group in words_after:
        if group in words_before:
            raise _self_embedding(grammar, bodies, words_before[group], words_after[group])
    return {head: members[group] for group in words_after for head in members[group]}


def _self_embedding(
    grammar: Grammar, bodies: dict[int, list[_Body]], one: tuple[int, int], other: tuple[int, int]
) -> GrammarError:
    """Names a cycle through both of these uses, each given as (user, used)."""

    def route(origin: int, goal: int) -> list[int]:
        came_from, queue = {origin: origin}, deque([origin])
        while goal not in came_from:
            head = queue.popleft()
            for symbol in (s for body in bodies[head] for s in body.symbols if s >= 0):
                if symbol not in came_from:
                    came_from[symbol] = head
                    queue.append(symbol)
        steps = [goal]
        while steps[-1] != origin:
            steps.append(came_from[steps[-1]])
        return steps[::-1]

    cycle = route(one[1], one[0]) if one == other else route(one[1], other[0]) + route(other[1], one[0])
    names = [grammar.nonterminals[node] for node in [cycle[-1], *cycle[:-1]]]
    names = [name for name in names if name not in grammar.hidden] or names
    shown = " -> ".join([*names[:12], *["..."] * (len(names) > 12), names[0]])
    cause = f"not finite-state as written: the cycle {shown} is self-embedding, with words on both sides"
    return GrammarError(cause, grammar.source)


class _Unfolding:
    def __init__(
        self, grammar: Grammar, bodies: dict[int, list[_Body]], groups: dict[int, list[int]]
    ) -> None:
        self.grammar, self.bodies, self.left_recursive = grammar, bodies, groups
        self.acceptor = Acceptor()
        self.entries: dict[tuple[int, int], int] = {}
        self.pending: list[tuple[int, int]] = []

    def run(self, start: int) -> Acceptor:
        if self.bodies[start]:
            self.connect(Acceptor.START, _Body([start], 0.0), Acceptor.END)
        while self.pending:
            self.copy_rules(*self.pending.pop())
        return self.acceptor

    def state_before(self, symbol: int, target: int) -> int:
        """A state from which reading this symbol leads to `target`."""
        if (symbol, target) not in self.entries:
            self.entries[symbol, target] = self.acceptor.new_state()
            self.pending.append((symbol, target))
        return self.entries[symbol, target]

    def connect(self, source: int, body: _Body, target: int) -> None:
        symbols, word = body.symbols, None
        if symbols and symbols[0] < 0:
            word, symbols = self.grammar.terminals[~symbols[0]], symbols[1:]
        for symbol in reversed(symbols):
            target = self.state_before(symbol, target)
        self.acceptor.arcs.append((source, target, word, body.weight))
        if max(len(self.acceptor.arcs), self.acceptor.n_states) > MAX_ARCS:
            raise LimitError(f"the acceptor would have over {MAX_ARCS:,} arcs", self.grammar.source)

    def copy_rules(self, symbol: int, target: int) -> None:
        entry = self.entries[symbol, target]
        if symbol not in self.left_recursive:
            # A -> α:  entry --α--> target
            for body in [_Body([symbol], 0.0)] if symbol < 0 else self.bodies[symbol]:
                self.connect(entry, body, target)
            return
        after = {member: self.acceptor.new_state() for member in self.left_recursive[symbol]}
        self.connect(after[symbol], _Body([], 0.0), target)
        for member in after:
            for symbols, weight in self.bodies[member]:
                if symbols and symbols[0] in after:
                    # A -> B β, with B in the group:  after B --β--> after A
                    self.connect(after[symbols[0]], _Body(symbols[1:], weight), after[member])
                else:
                    # A -> α:  entry --α--> after A
                    self.connect(entry, _Body(symbols, weight), after[member])
