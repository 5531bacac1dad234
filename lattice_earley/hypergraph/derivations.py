"""Derivations of any hypergraph, lazily and best first.

Each derivation after the first is an earlier one with a sidetrack: at some node it takes the next edge,
and the best edges below that. Later sidetracks lie within that subtree or to its right, so each derivation
is made once, by splicing one list of leaves into another. Cycles only make the sequence endless.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.hypergraph.graph import Hypergraph

_SUBTREES_KEPT = 256

Edges = tuple[Sequence[float], Callable[[int], Sequence[Any]]]
"""A node's edges, best first: the best score through each, and a function from rank to its tails.

Taking rank 0 everywhere must end. A tail is a node, or a leaf if it is a negative integer.
"""


_Expanded = tuple[Sequence[float], Sequence[Any], Callable[[int], Sequence[Any]]]
"""`Edges`, with the best one's tails at hand."""
Sidetrack = tuple[float, int, int, int, int, Hashable, int]
"""What it loses; the sidetracks and the leaves from its node to the right end of the derivation; those
after its node's subtree; its node, and the rank to take there. Counts from the right survive a splice."""


def _subtree(
    top: Hashable, rank: int, edges: Callable[[Any], _Expanded]
) -> tuple[list[int], list[Sidetrack]]:
    """The best derivation with this edge at its top. It is walked from the right."""
    leaves: list[int] = []
    sidetracks: list[Sidetrack] = []
    pending: list[Any] = [top]
    while pending:
        node = pending.pop()
        if type(node) is list:  # the subtree of a node that has another edge is done
            loss, n_right, after_node, below, turn = node
            sidetracks.append((loss, len(sidetracks) + 1, len(leaves), n_right, after_node, below, turn))
        elif isinstance(node, int) and node < 0:
            leaves.append(node)
        else:
            scores, best_tails, tails_of = edges(node)
            if rank + 1 < len(scores) and (loss := scores[rank] - scores[rank + 1]) < math.inf:
                pending.append([max(loss, 0.0), len(sidetracks), len(leaves), node, rank + 1])
            pending += tails_of(rank) if rank else best_tails
            rank = 0
    return leaves[::-1], sidetracks


def derivations(root: Hashable, edges_of: Callable[[Any], Edges]) -> Iterator[tuple[float, list[int]]]:
    """(score, leaves in order) of each derivation of `root`."""

    @cache
    def edges(node: Hashable) -> _Expanded:
        scores, tails_of = edges_of(node)
        return scores, tails_of(0) if len(scores) else (), tails_of

    if not len(edges(root)[0]):
        return
    subtree, tiebreak = lru_cache(_SUBTREES_KEPT)(partial(_subtree, edges=edges)), itertools.count()
    # (cost, tiebreak, and the earlier derivation's cost, leaves, sorted sidetracks, and which to take)
    agenda: list[tuple[float, int, float, list[int], list[Sidetrack], int]] = []
    agenda.append((-edges(root)[0][0], next(tiebreak), 0.0, [], [(0.0, 0, 0, 0, 0, root, 0)], 0))
    while agenda:
        cost, _, base, earlier, choices, taken = heapq.heappop(agenda)
        _, _, from_node, n_right, after_node, node, rank = choices[taken]
        inner, new = subtree(node, rank)
        leaves = earlier[: len(earlier) - from_node] + inner + earlier[len(earlier) - after_node :]
        yield -cost, leaves.copy()
        sidetracks = [choice for choice in choices if 0 < choice[1] <= n_right]
        sidetracks += [
            (loss, place + n_right, first + after_node, right + n_right, last + after_node, below, turn)
            for loss, place, first, right, last, below, turn in new
        ]
        sidetracks.sort()
        if taken + 1 < len(choices):
            heapq.heappush(
                agenda, (base + choices[taken + 1][0], next(tiebreak), base, earlier, choices, taken + 1)
            )
        if sidetracks:
            heapq.heappush(agenda, (cost + sidetracks[0][0], next(tiebreak), cost, leaves, sidetracks, 0))


def ranked_edges(graph: Hypergraph, scores: Floats, best_edges: Ints) -> Callable[[int], Edges]:
    """`edges_of` for a stored hypergraph, given the two results of `hypergraph.best`."""
    through = graph.edge_values(scores)
    offsets, by_head = group_by(graph.heads, graph.n_nodes)

    def edges_of(node: int) -> Edges:
        edges = by_head[offsets[node] : offsets[node + 1]]
        edges = edges[through[edges] > -np.inf]
        edges = edges[np.lexsort((-through[edges], edges != best_edges[node]))]

        def tails_of(rank: int) -> list[int]:
            edge = edges[rank]
            return list(graph.tails[graph.offsets[edge] : graph.offsets[edge + 1]].tolist())

        return through[edges].tolist(), tails_of

    return edges_of
