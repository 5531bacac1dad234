"""Parts of a grammar, each compiled by itself, and their arrays joined into the whole grammar's."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from lattice_earley.automata.inlining import Recursion, inline
from lattice_earley.compile.binary import NO_OWNER, BinaryGrammar, binarize, words_as_leaves
from lattice_earley.compile.endings import share_endings
from lattice_earley.core.arrays import Floats, Ints, offsets_of, row_of_each
from lattice_earley.grammar.annotations import Annotations
from lattice_earley.grammar.marks import FIRST_RULE_MARK, N_RESERVED, mark_rules, marked_rules
from lattice_earley.grammar.rules import Rule
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.graph import Hypergraph


@dataclass(eq=False)
class Part:
    """Rules that take the nonterminals of other parts for words, which is right unless those can be empty."""

    rules: Sequence[Rule]
    graph: Hypergraph
    nonterminals: list[str]
    leaves: Sequence[str | tuple[str]]
    """The nonterminals of other parts, and terminals, each in a tuple as a Word is."""
    annotations: Annotations
    relative: bool = True
    """Whether its weights are yet to be rescaled."""
    root: str | None = None
    """If nothing else is used from outside, so that its loops can be inlined."""
    shown: frozenset[str] = frozenset()
    tags: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, rules: Sequence[Rule], annotations: Annotations | None = None, **others: Any) -> Part:
        heads, sides, weights = zip(*rules) if rules else ((), (), ())
        symbols, nonterminals = list(chain.from_iterable(sides)), list(dict.fromkeys(heads))
        node = {name: k for k, name in enumerate(nonterminals)}
        leaves = [symbol for symbol in dict.fromkeys(symbols) if symbol not in node]
        node.update(zip(leaves, range(-1, -1 - len(leaves), -1)))
        with np.errstate(divide="ignore"):
            graph = Hypergraph(
                len(nonterminals),
                np.fromiter(map(node.__getitem__, heads), np.int64, len(heads)),
                offsets_of(np.fromiter(map(len, sides), np.int64, len(sides))),
                np.fromiter(map(node.__getitem__, symbols), np.int64, len(symbols)),
                np.log(np.array(weights, np.float64)),
            )
        return cls(rules, graph, nonterminals, leaves, annotations or Annotations(), **others)

    @cached_property
    def has_loops(self) -> bool:
        """Whether its compiled form may have lost nonterminals to inlining."""
        edges, nodes = self.graph.uses()
        return self.root is not None and bool(
            hypergraph.components(self.graph.n_nodes, self.graph.heads[edges], nodes)[1].any()
        )

    @cached_property
    def binary(self) -> BinaryGrammar:
        """Its words are the leaves, and its weights mean nothing."""
        graph, n_leaves = self.graph, len(self.leaves)
        if np.diff(graph.offsets).all() and not self.has_loops:
            return _prefix_tree(graph, n_leaves)
        root = 0 if self.root is None else self.nonterminals.index(self.root)
        marked = mark_rules(
            graph, n_leaves, root, np.flatnonzero(hypergraph.productive_edges(graph)).tolist()
        )
        return binarize(share_endings(inline(marked, Recursion(marked)) if self.has_loops else marked))


def _prefix_tree(graph: Hypergraph, n_leaves: int) -> BinaryGrammar:
    """The normal form of rules that are not empty, made for all rules at once, a symbol at a time."""
    symbols = np.where(graph.tails < 0, ~graph.tails, graph.tails + n_leaves)
    heads, firsts, lengths = graph.heads + n_leaves, graph.offsets[:-1], np.diff(graph.offsets)
    n_symbols = n_leaves + graph.n_nodes
    owners, read = [np.arange(n_symbols)], symbols[firsts]
    edges: list[Ints] = []  # rows of head, left, right and mark
    for depth in range(1, int(lengths.max(initial=0)) - 1):
        longer = np.flatnonzero(lengths > depth + 1)
        left, right = read[longer], symbols[firsts[longer] + depth]
        _, pairs = np.unique(left << 32 | right, return_inverse=True)
        _, chosen, rows = np.unique(pairs << 32 | heads[longer], return_index=True, return_inverse=True)
        new = n_symbols + np.arange(len(chosen))
        edges.append(np.stack([new, left[chosen], right[chosen], np.full(len(new), -1)], 1))
        owners.append(heads[longer][chosen])
        read[longer], n_symbols = new[rows], n_symbols + len(new)
    lasts = np.where(lengths > 1, symbols[graph.offsets[1:] - 1], -1)
    table = np.concatenate(
        [*edges, np.stack([heads, read, lasts, FIRST_RULE_MARK - 2 * np.arange(len(heads))], 1)]
    )
    present = table[:, 1:] != -1
    joined = Hypergraph(
        n_symbols, table[:, 0], offsets_of(present.sum(1)), table[:, 1:][present], np.zeros(len(table))
    )
    return BinaryGrammar(joined, table[:, 1], table[:, 2], np.concatenate(owners), n_leaves, n_leaves, {})


class RulesByNumber(dict[int, Rule]):
    """The rules of parts in a row, each fetched when it is first asked for."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts, self._firsts = parts, offsets_of([len(part.rules) for part in parts]).tolist()

    def __missing__(self, number: int) -> Rule:
        at = bisect_right(self._firsts, number) - 1
        rule = self[number] = self._parts[at].rules[number - self._firsts[at]]
        return rule


class Whole:
    """Parts in a row, numbered as the grammar of all their rules would be."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        leaves = list(dict.fromkeys(chain.from_iterable(part.leaves for part in parts)))
        words = [leaf for leaf in leaves if not isinstance(leaf, str)]
        self.terminals = tuple([word[0] for word in words])
        defined = chain.from_iterable(part.nonterminals for part in parts)
        self.nonterminals = tuple(
            dict.fromkeys([*defined, *(leaf for leaf in leaves if isinstance(leaf, str))])
        )
        self.node = {name: k for k, name in enumerate(self.nonterminals)}
        number: dict[str | tuple[str], int] = dict(zip(words, range(-1, -1 - len(words), -1)))
        number.update(self.node)
        self._first_nodes = offsets_of([part.graph.n_nodes for part in parts])
        self._first_rules = offsets_of([len(part.rules) for part in parts])
        self.relative = np.repeat([part.relative for part in parts], np.diff(self._first_rules))
        """By rule."""
        # By part: the tail here for each of its nodes and then, backwards, for each of its leaves.
        self._tails = [
            np.append(
                np.arange(first, first + part.graph.n_nodes),
                np.fromiter(map(number.__getitem__, reversed(part.leaves)), np.int64, len(part.leaves)),
            )
            for part, first in zip(parts, self._first_nodes)
        ]
        self.graph = _concatenated(
            len(self.node), [_renamed(p.graph, new) for p, new in zip(parts, self._tails)]
        )

    @property
    def can_be_spliced(self) -> bool:
        """Whether nothing that a part takes for a word can be empty."""
        empty: set[str] = set()
        for part in self.parts:
            nodes = (symbol - len(part.leaves) for symbol in part.binary.empty)
            empty.update(part.nonterminals[node] for node in nodes if node < part.graph.n_nodes)
        return all(empty.isdisjoint(part.leaves) for part in self.parts)

    def binary(self, start: int, weights: Floats) -> BinaryGrammar:
        """The normal form of the whole, whose rules have these log weights."""
        n_words = len(self.terminals) + N_RESERVED
        n_symbols = n_words + len(self.node)
        graphs, lefts, rights, owners, empty = [], [], [], [np.arange(n_symbols)], {}
        for part, tails, first_rule in zip(self.parts, self._tails, self._first_rules):
            own, n_nodes = part.binary, part.graph.n_nodes
            named = np.append(tails[n_nodes:][::-1], tails[:n_nodes])
            rows = np.arange(n_symbols, n_symbols + len(own.owners) - len(named))
            # The last entry is for -1, which stands for no symbol and no owner.
            new = np.concatenate([np.where(named < 0, ~named, named + n_words), rows, [NO_OWNER]])
            tokens = own.graph.tails
            tokens = np.where(
                tokens >= 0, new[tokens.clip(min=0)], tokens - 2 * first_rule * (tokens <= FIRST_RULE_MARK)
            )
            graphs.append(own.graph._replace(heads=new[own.graph.heads], tails=tokens))
            lefts.append(new[own.left])
            rights.append(new[own.right])
            owners.append(new[own.owners[len(named) :]])
            empty.update({int(new[symbol]): int(new[node]) for symbol, node in own.empty.items()})
            n_symbols += len(rows)
        graph = _concatenated(n_symbols, graphs)
        marks = graph.tails <= FIRST_RULE_MARK
        totals = np.bincount(
            row_of_each(graph.offsets)[marks], weights[marked_rules(graph.tails[marks])], len(graph.heads)
        )
        graph = graph._replace(weights=totals.astype(np.float64))
        kept = np.flatnonzero(hypergraph.productive_edges(words_as_leaves(graph, n_words)))
        left, right = np.concatenate(lefts)[kept], np.concatenate(rights)[kept]
        return BinaryGrammar(
            graph.select(kept), left, right, np.concatenate(owners), n_words, n_words + start, empty
        )


def _renamed(graph: Hypergraph, tails: Ints) -> Hypergraph:
    return graph._replace(heads=tails[graph.heads], tails=tails[graph.tails])


def _concatenated(n_nodes: int, graphs: Sequence[Hypergraph]) -> Hypergraph:
    return Hypergraph(
        n_nodes,
        np.concatenate([graph.heads for graph in graphs]),
        offsets_of(np.concatenate([np.diff(graph.offsets) for graph in graphs])),
        np.concatenate([graph.tails for graph in graphs]),
        np.concatenate([graph.weights for graph in graphs]),
    )
