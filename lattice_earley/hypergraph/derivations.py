"""Derivations of any hypergraph, lazily and best first.

A derivation is the list of its choices in preorder. Each one after the first copies an earlier
one up to some choice, takes the next edge there, and takes the best edge from then on. So each
costs about its own size, and cycles only make the sequence endless.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.hypergraph.graph import Hypergraph

Edges = tuple[Sequence[float], Callable[[int], Sequence[Any]]]
"""A node's edges, best first: the best score through each, and a function from rank to its tails.

Taking rank 0 everywhere must end. A tail is a node, or a leaf if it is a negative integer.
"""


def derivations(root: Hashable, edges_of: Callable[[Any], Edges]) -> Iterator[tuple[float, list[int]]]:
    """(score, leaves in order) of each derivation of `root`."""
    edges = cache(edges_of)
    if not len(edges(root)[0]):
        return
    tiebreak = itertools.count()
    # (-score, tiebreak, ranks to copy, how many of them, the rank to take next)
    agenda: list[tuple[float, int, list[int], int, int]] = [(-edges(root)[0][0], next(tiebreak), [], 0, 0)]
    while agenda:
        cost, _, earlier, copied, turn = heapq.heappop(agenda)
        ranks, leaves, losses = [*earlier[:copied], turn], [], []
        pending, position = [root], 0
        while pending:
            node = pending.pop()
            if isinstance(node, int) and node < 0:
                leaves.append(node)
                continue
            if position == len(ranks):
                ranks.append(0)
            rank = ranks[position]
            scores, tails_of = edges(node)
            if position >= copied and rank + 1 < len(scores):
                losses.append((max(scores[rank] - scores[rank + 1], 0.0), position, rank + 1))
            pending.extend(reversed(tails_of(rank)))
            position += 1
        yield -cost, leaves
        for loss, position, rank in losses:
            if loss < math.inf:
                heapq.heappush(agenda, (cost + loss, next(tiebreak), ranks, position, rank))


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
