"""The normal form that the kernels parse with: no rule reads more than two symbols, or nothing.

Rules of one nonterminal share the rows for their common prefixes. Whatever derives the empty
string is split off into silent nodes, which stay in the rules as factors that read no input.
"""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Ints, offsets_of, row_of_each
from lattice_earley.grammar.marks import (
    CLOSING,
    FIRST_RULE_MARK,
    OPENING,
    SILENCE,
    MarkedGrammar,
    Tokens,
    marked_rules,
)
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.graph import Hypergraph

NO_OWNER = -1
"""The owner of a silent node."""


class BinaryGrammar(NamedTuple):
    """A hypergraph whose leaves are marks. Its first `n_words` nodes are words and have no edges.

    Edge e reads `left[e]` and then `right[e]`. A unit rule has no right symbol (-1), and the rule
    of a silent node has neither. A right symbol is never a row.
    """

    graph: Hypergraph
    left: Ints
    right: Ints
    owners: Ints
    n_words: int
    start: int
    empty: dict[int, int]
    """The silent node of each symbol that can be empty."""


def _as_graph(n_nodes: int, rules: list[tuple[int, Tokens]]) -> Hypergraph:
    heads = np.array([head for head, _ in rules], np.int64)
    tails = np.fromiter(chain.from_iterable(tokens for _, tokens in rules), np.int64)
    return Hypergraph(n_nodes, heads, offsets_of([len(t) for _, t in rules]), tails, np.zeros(len(rules)))


def _nullable(grammar: MarkedGrammar, solid: int) -> list[int]:
    if all(tokens and max(tokens) >= 0 for _, tokens in grammar.rules):
        return []
    graph = _as_graph(len(grammar.owners), [rule for rule in grammar.rules if rule[0] != solid])
    return list(np.unique(graph.heads[hypergraph.productive_edges(graph)]).tolist())


class _Binarizer:
    def __init__(self, grammar: MarkedGrammar, solid: int) -> None:
        self._solid = solid
        self.result = grammar._replace(owners=list(grammar.owners), rules=[])
        self.empty = {symbol: self.result.add_symbol(NO_OWNER) for symbol in _nullable(grammar, solid)}
        self._made: dict[tuple[int | None, tuple[Tokens, ...]], Tokens] = {}
        for head, tokens in grammar.rules:
            if len(tokens) == 2 and 0 <= tokens[0] < grammar.n_words and tokens[1] < 0:
                self.result.rules.append((head, tokens))
            else:
                self._split(head, tokens)

    def _symbol_for(self, owner: int | None, ways: list[Tokens]) -> list[Tokens]:
        key = (owner, tuple(ways))
        if key not in self._made:
            self._made[key] = (self.result.add_symbol(owner),)
            self.result.rules.extend((self._made[key][0], way) for way in ways)
        return [self._made[key]]

    def _split(self, head: int, tokens: Tokens) -> None:
        """Track the ways to read each prefix with no, one and several symbols that are not empty."""
        none: list[Tokens] = [()]
        one: list[Tokens] = []
        several: list[Tokens] = []
        owners = self.result.owners
        for token in tokens:
            if token < 0:
                none, one, several = ([(*way, token) for way in ways] for ways in (none, one, several))
                continue
            if len(one) > 1:
                one = self._symbol_for(None, one)
            if several:
                several = self._symbol_for(owners[head], several)
            silent = None if head == self._solid else self.empty.get(token)
            several = [(*way, token) for way in one + several] + _skip(several, silent)
            one = [(*way, token) for way in none] + _skip(one, silent)
            none = _skip(none, silent)
        self.result.rules.extend((head, way) for way in one + several)
        self.result.rules.extend((self.empty[head], way) for way in none)


def _skip(ways: list[Tokens], silent: int | None) -> list[Tokens]:
    return [] if silent is None else [(*way, silent) for way in ways]


def _is_binary(tokens: Tokens, owners: list[int]) -> bool:
    return sum(token >= 0 and owners[token] != NO_OWNER for token in tokens) == 2


def allow_silence(grammar: MarkedGrammar) -> MarkedGrammar:
    """Let any number of SILENCE words follow each word.

    The gap after a word belongs to exactly one binary rule, or to the end, so this adds no ambiguity.
    """
    result, owners = grammar._replace(rules=[]), grammar.owners
    padded: dict[tuple[int | None, int], int] = {}

    def pad(owner: int | None, symbol: int) -> int:
        if (owner, symbol) not in padded:
            row = padded[owner, symbol] = result.add_symbol(owner)
            result.rules.extend([(row, (symbol,)), (row, (row, grammar.n_words + SILENCE))])
        return padded[owner, symbol]

    for head, tokens in grammar.rules:
        if _is_binary(tokens, owners):
            at = next(k for k, token in enumerate(tokens) if token >= 0 and owners[token] != NO_OWNER)
            tokens = (*tokens[:at], pad(owners[head], tokens[at]), *tokens[at + 1 :])
        result.rules.append((head, tokens))
    return result._replace(start=pad(None, grammar.start))


def allow_brackets(grammar: MarkedGrammar) -> MarkedGrammar:
    """Let the words OPENING and CLOSING enclose any constituent.

    Brackets go round the top of a chain of unit rules only, so that they add no ambiguity.
    """
    result, owners = grammar._replace(rules=[]), grammar.owners
    enclosed: dict[int, int] = {}

    def enclose(symbol: int) -> int:
        if symbol < 0 or owners[symbol] != symbol:
            return symbol
        if symbol not in enclosed:
            either = enclosed[symbol] = result.add_symbol()
            opened = result.add_symbol(either)
            result.rules.append((either, (symbol,)))
            result.rules.append((opened, (grammar.n_words + OPENING, symbol)))
            result.rules.append((either, (opened, grammar.n_words + CLOSING)))
        return enclosed[symbol]

    for head, tokens in grammar.rules:
        result.rules.append((head, tuple(map(enclose, tokens)) if _is_binary(tokens, owners) else tokens))
    return result._replace(start=enclose(grammar.start))


def binarize(
    grammar: MarkedGrammar, extend: Callable[[MarkedGrammar], MarkedGrammar] | None = None, solid: int = -1
) -> BinaryGrammar:
    """The normal form, without the rules that can derive nothing. No child of `solid` may be empty."""
    binarizer = _Binarizer(grammar, solid)
    result = extend(binarizer.result) if extend else binarizer.result
    empty = binarizer.empty
    if grammar.start in empty:
        empty[result.start] = empty[grammar.start]
    owners = np.array(result.owners, np.int64)
    graph = _as_graph(len(owners), result.rules)
    graph = graph.select(np.flatnonzero(hypergraph.productive_edges(words_as_leaves(graph, grammar.n_words))))
    edges, weighted = row_of_each(graph.offsets), graph.tails <= FIRST_RULE_MARK
    mark_weights = grammar.rule_weights[marked_rules(graph.tails[weighted])]
    weights = np.bincount(edges[weighted], mark_weights, len(graph.heads)).astype(np.float64)
    reads = (graph.tails >= 0) & (owners[graph.tails.clip(min=0)] != NO_OWNER)
    edges, symbols = edges[reads], graph.tails[reads]
    second = np.diff(edges, prepend=-1) == 0
    left, right = np.full((2, len(graph.heads)), -1)
    left[edges[~second]], right[edges[second]] = symbols[~second], symbols[second]
    return BinaryGrammar(
        graph._replace(weights=weights), left, right, owners, grammar.n_words, result.start, empty
    )


def words_as_leaves(graph: Hypergraph, n_words: int) -> Hypergraph:
    """For sums over all strings, in which every word weighs 1."""
    return graph._replace(tails=np.where(graph.tails < n_words, -1, graph.tails))
