"""Breaking a forest's unit cycles, which no best derivation goes round."""

import numpy as np

from lattice_earley.core.arrays import entries_of, group_by
from lattice_earley.hypergraph.graph import Hypergraph, components


def without_unit_cycles(graph: Hypergraph) -> Hypergraph:
    """An acyclic graph in which each string has the same best weight. Only one-tailed edges may form cycles.

    A node on a cycle hands its other edges to a new node. It then has one edge to the new node of
    each member of its component, with the weight of the best path there.
    """
    edges, nodes = graph.uses()
    labels, cyclic = components(graph.n_nodes, graph.heads[edges], nodes)
    if not cyclic.any():
        return graph
    is_inner = labels[graph.heads[edges]] == labels[nodes]
    inner, below, members = edges[is_inner], nodes[is_inner], np.flatnonzero(cyclic[labels])
    offsets, order = group_by(graph.heads[inner], graph.n_nodes)
    tops, ends, weights = members, members, np.zeros(len(members))
    for _ in range(np.bincount(labels).max() - 1):
        steps, counts = order[entries_of(offsets, ends)], np.diff(offsets)[ends]
        tops, ends = np.append(tops, tops.repeat(counts)), np.append(ends, below[steps])
        longer = np.append(weights, weights.repeat(counts) + graph.weights[inner[steps]])
        ranked = np.argsort(-longer, kind="stable")
        kept = ranked[np.unique((tops << 32 | ends)[ranked], return_index=True)[1]]
        is_done = kept.max() < len(weights)
        tops, ends, weights = tops[kept], ends[kept], longer[kept]
        if is_done:
            break
    new = np.arange(graph.n_nodes)
    new[members] = graph.n_nodes + np.arange(len(members))
    rest = graph.select(np.delete(np.arange(len(graph.heads)), inner))
    return Hypergraph(
        graph.n_nodes + len(members),
        np.append(new[rest.heads], tops),
        np.append(rest.offsets, rest.offsets[-1] + 1 + np.arange(len(tops))),
        np.append(rest.tails, new[ends]),
        np.append(rest.weights, weights),
    )
