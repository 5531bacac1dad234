"""The product with an n-gram model as the other searches and outputs see it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lattice_earley.automata.composition import Product
from lattice_earley.charts.chart import Forest
from lattice_earley.charts.ngrams.inputs import Input, LatticeInput, Layout
from lattice_earley.core.arrays import Ints, offsets_of
from lattice_earley.core.errors import LimitError
from lattice_earley.hypergraph.derivations import Edges, derivations
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.lattice.lattice import SILENT, Lattice
from lattice_earley.ngram.intersection import MAX, Intersection
from lattice_earley.ngram.kernel import NONE
from lattice_earley.strings.forest import AcyclicGrammar, ForestScorer
from lattice_earley.strings.search import Bound, Scored, StringSpace
from lattice_earley.strings.trie import Scorer, Words

_BYTES_PER_WAY = 600  # in the searches and grammars that are made of a forest


def listed_edges(found: Intersection) -> Iterator[Ints]:
    """The input's edges, in preorder, of each stored derivation, best first."""
    items, cells = found.items, found.cells
    ways, heads = found.ways, found.ways["item"].copy()

    def edges_of(item: int) -> Edges:
        # A cell's ways lie together, and so do its items.
        cell = cells[firsts.searchsorted(item, side="right") - 1]
        first, last = (bisect_left(heads, bound) for bound in (cell["first"], cell["last"]))
        own = ways[first + np.flatnonzero(heads[first:last] == item)]
        scores = found.graph.weights[own["edge"]] + items["best"][own["left"]] + items["best"][own["right"]]
        ranked = np.argsort(-scores, kind="stable")

        def tails_of(rank: int) -> list[int]:
            _, edge, *parts = own[ranked[rank]].item()
            return [~edge, *(part for part in parts if items[part]["way"] != NONE)]

        return scores[ranked].tolist(), tails_of

    firsts = cells["first"].copy()
    return (~np.array(leaves) for _, leaves in derivations(found.root, edges_of))


def _hypergraph(
    found: Intersection, input: Input, layout: Layout, memory_limit: int
) -> tuple[Hypergraph, Ints]:
    """The ways on some derivation, with words for leaves, and the item of each node. The root is the last."""
    ways, items = found.ways[found.through[:, MAX] > -np.inf], found.items
    if len(ways) * _BYTES_PER_WAY > memory_limit:
        raise LimitError("the intersection would pass the memory limit; prune with --beam", input.name)
    kept = np.unique(ways["item"])
    parts = np.column_stack([ways["left"], ways["right"]])
    is_word, nodes = items["way"][parts] == NONE, found.nodes_and_states()[0][parts]
    weights = found.graph.weights[ways["edge"]] + np.where(is_word, items["best"][parts], 0.0).sum(axis=1)
    labels = layout.spelled[np.where(is_word, nodes, 0)]
    shown = ~is_word | (labels != SILENT)
    tails = np.where(is_word, ~labels, kept.searchsorted(parts))[shown]
    heads = kept.searchsorted(ways["item"])
    return Hypergraph(max(len(kept), 1), heads, offsets_of(shown.sum(axis=1)), tails, weights), kept


def as_forest(found: Intersection, input: Input, layout: Layout, memory_limit: int) -> Forest:
    """A node is named after the input's state and the numbers of the histories before and after it."""
    graph, kept = _hypergraph(found, input, layout, memory_limit)
    nodes, entered = (column[kept[:-1]].tolist() for column in found.nodes_and_states())
    names = [
        f"{'word' if node == NONE else input.state_name(node - input.first_state)}<{before}-{after}>"
        for node, before, after in zip(
            layout.nodes[nodes].tolist(), entered, found.items["state"][kept].tolist()
        )
    ]
    return Forest(graph, len(names), list(input.words), [*names, "S"])


def as_product(found: Intersection, input: LatticeInput, layout: Layout) -> Product:
    """There must be a parse. The weight of the sentence's end goes on the arcs into the last state."""
    lattice, items, ways = input.lattice, found.items, found.ways[found.through[:, MAX] > -np.inf]
    endings = ways[ways["item"] == found.root]
    arc_of = np.append(input.arcs, NONE)[layout.origins]
    ways = ways[arc_of[ways["edge"]] != NONE]
    if not len(ways):
        times = None if lattice.times is None else lattice.times[[lattice.start, lattice.start]]
        silence = replace(Lattice.from_arcs([(0, 1, None, 0.0)], end=1, id=lattice.id), times=times)
        return Product(silence, np.array([NONE]), items["best"][endings["right"]])
    ways = ways[np.argsort(ways["left"], kind="stable")]
    arcs, final_weights = arc_of[ways["edge"]], np.zeros(len(items))
    final_weights[endings["left"]] = items["best"][endings["right"]]
    penalties = found.graph.weights[ways["edge"]] - input.scores[layout.origins[ways["edge"]]]
    weights = penalties + items["best"][ways["right"]] + final_weights[ways["item"]]
    kept = np.unique(ways["left"])
    is_last, times = lattice.targets[arcs] == lattice.end, lattice.times
    if times is not None:
        times = times[
            np.append(layout.nodes[found.nodes_and_states()[0][kept]] - input.first_state, lattice.end)
        ]
    split = replace(
        lattice,
        n_states=len(kept) + 1,
        start=0,
        end=len(kept),
        sources=kept.searchsorted(ways["left"]),
        targets=np.where(is_last, len(kept), kept.searchsorted(ways["item"])),
        labels=lattice.labels[arcs],
        acoustic=lattice.acoustic[arcs],
        lm=lattice.lm[arcs],
        times=times,
        size_in_file=None,
    )
    return Product(split, arcs, weights)


class ProductStrings(StringSpace):
    """The bound is always joint."""

    def __init__(
        self,
        found: Intersection,
        input: Input,
        layout: Layout,
        total: float,
        score: Callable[[Words], Scored],
        memory_limit: int,
    ) -> None:
        super().__init__(list(input.words), total, found.is_whole)
        self._found, self._input, self._score, self._memory_limit = found, input, score, memory_limit
        self._layout = layout
        choices = np.bincount(found.ways["item"][found.through[:, MAX] > -np.inf])
        self.has_one_string = found.is_whole and bool(choices.max() == 1)

    def score(self, words: Words) -> Scored:
        return self._score(words)

    def _scorer(self, summing: bool) -> Scorer:
        graph, _ = _hypergraph(self._found, self._input, self._layout, self._memory_limit)
        return ForestScorer(
            AcyclicGrammar(graph, graph.n_nodes - 1, len(self.words), summing), self._memory_limit
        )

    def sum_scorer(self, bound: Bound, floor: float) -> Scorer:
        return self._scorer(summing=True)

    def max_scorers(self) -> Iterator[tuple[Scorer, float]]:
        yield self._scorer(summing=False), -math.inf
