"""Weighted hypergraphs, cycles allowed, and the sums and maxima over their derivations.

A grammar is one, and so is a parse forest. All weights are natural logs; +inf marks a divergence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lattice_earley.core.accelerate import Reluctant, lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, entries_of, group_by, offsets_of, row_of_each
from lattice_earley.hypergraph.newton import least_solution

_ROUNDING = 1e-13  # a smaller gain is no gain, so that a cycle of weight 1 is never taken


class Hypergraph(NamedTuple):
    """Edge e derives `heads[e]` from `tails[offsets[e] : offsets[e + 1]]`; a tail < 0 is a leaf."""

    n_nodes: int
    heads: Ints
    offsets: Ints
    tails: Ints
    weights: Floats

    def select(self, edges: Ints) -> "Hypergraph":
        """The same nodes with these edges only, in this order."""
        offsets = offsets_of(self.offsets[edges + 1] - self.offsets[edges])
        tails = self.tails[entries_of(self.offsets, edges)].astype(np.int64)
        return Hypergraph(
            self.n_nodes, self.heads[edges].astype(np.int64), offsets, tails, self.weights[edges]
        )

    def uses(self) -> tuple[Ints, Ints]:
        """(edge, node) for each tail that is a node."""
        is_node = self.tails >= 0
        return row_of_each(self.offsets)[is_node], self.tails[is_node].astype(np.int64)

    def edge_values(self, values: Floats) -> Floats:
        """Each edge's weight times its tails' values. Zero times infinity is zero."""
        edges, nodes = self.uses()
        with np.errstate(invalid="ignore"):
            products = self.weights + np.bincount(edges, values[nodes], len(self.heads))
        return np.where(np.isnan(products), -np.inf, products)


def components(n_nodes: int, parents: Ints, children: Ints) -> tuple[Ints, Flags]:
    """Each node's strongly connected component, numbered children first, and which are cyclic."""
    arcs = sparse.csr_matrix((np.ones(len(parents), np.float32), (parents, children)), (n_nodes, n_nodes))
    count, labels = connected_components(arcs, connection="strong")
    if (labels[parents] < labels[children]).any():
        raise RuntimeError("this SciPy does not number strong components in reverse topological order")
    cyclic = np.zeros(count, np.bool_)
    cyclic[labels[parents][labels[parents] == labels[children]]] = True
    return labels.astype(np.int64), cyclic


@Reluctant
@lean_kernel
def _count_down(heads: Ints, missing: Ints, first_use: Ints, users: Ints, done: Flags, ready: Ints) -> None:
    size = 0
    for edge in range(len(heads)):
        if missing[edge] == 0:
            ready[size] = edge
            size += 1
    while size:
        size -= 1
        node = heads[ready[size]]
        if not done[node]:
            done[node] = True
            for use in range(first_use[node], first_use[node + 1]):
                missing[users[use]] -= 1
                if missing[users[use]] == 0:
                    ready[size] = users[use]
                    size += 1


def productive_edges(graph: Hypergraph) -> Flags:
    """The edges of non-zero weight whose tails all have a derivation."""
    edges, nodes = graph.uses()
    missing = np.bincount(edges, minlength=len(graph.heads)) + (graph.weights == -np.inf)
    first_use, order = group_by(nodes, graph.n_nodes)
    done = np.zeros(graph.n_nodes, np.bool_)
    count_down = _count_down.for_size(len(missing) + len(nodes))
    count_down(graph.heads.astype(np.int64), missing, first_use, edges[order], done, np.empty_like(missing))
    return missing == 0


def reachable(graph: Hypergraph, root: int) -> Flags:
    """The nodes below `root`, itself included."""
    edges, nodes = graph.uses()
    downward = _linear(graph.n_nodes, nodes, graph.heads[edges], np.zeros(len(nodes)), np.array([root]), 0.0)
    found = np.zeros(graph.n_nodes, np.bool_)
    found[downward.heads[productive_edges(downward)]] = True
    return found


@Reluctant
@lean_kernel
def _sweep(
    graph: Hypergraph,
    bounds: Ints,
    cycle_sizes: Ints,
    component: int,
    values: Floats,
    choices: Ints,
    summing: bool,
) -> int:
    """Solve components from this one on. Sums stop at a cyclic one, with its maxima filled in."""
    while component < len(cycle_sizes):
        first, last, size = bounds[component], bounds[component + 1], cycle_sizes[component]
        rounds, rose = 0, True
        while rose:  # once, unless a maximum rises in a cyclic component
            rounds, rose = rounds + 1, False
            for edge in range(first, last):
                value, head = graph.weights[edge], graph.heads[edge]
                for at in range(graph.offsets[edge], graph.offsets[edge + 1]):
                    if graph.tails[at] >= 0:
                        value += values[graph.tails[at]]
                old = values[head]
                if summing and not size:
                    low, high = (old, value) if old < value else (value, old)
                    values[head] = high + math.log1p(math.exp(low - high)) if high - low < np.inf else high
                elif value > old and (old == -np.inf or value - old > _ROUNDING * (1 + abs(old))):
                    values[head], choices[head], rose = value, edge, size > 0
            if rose and rounds > size + 1:
                for edge in range(first, last):
                    values[graph.heads[edge]] = np.inf
        if summing and size:
            break
        component += 1
    return component


@np.errstate(invalid="ignore")
def _solve(graph: Hypergraph, summing: bool) -> tuple[Floats, Ints]:
    kept = np.flatnonzero(productive_edges(graph))
    live = graph.select(kept)
    edges, nodes = live.uses()
    labels, cyclic = components(graph.n_nodes, live.heads[edges], nodes)
    bounds, order = group_by(labels[live.heads], len(cyclic))
    live = live.select(order)._replace(n_nodes=int(graph.n_nodes))
    cycle_sizes = np.bincount(labels, minlength=len(cyclic)) * cyclic
    values, choices = np.full(graph.n_nodes, -np.inf), np.full(graph.n_nodes, -1)
    rounds = 1 + int(cycle_sizes.max(initial=0))
    at, sweep = -1, _sweep.for_size(graph.n_nodes + (len(live.heads) + len(live.tails)) * rounds // 4)
    while (at := sweep(live, bounds, cycle_sizes, at + 1, values, choices, summing)) < len(cyclic):
        _sum_cycles(live.select(np.arange(bounds[at], bounds[at + 1])), values)
    return values, np.append(kept[order], -1)[choices]


def _sum_cycles(component: Hypergraph, values: Floats) -> None:
    """Turn one component's maxima into sums. In units of its maxima, no coefficient exceeds 1."""
    members, rows = np.unique(component.heads, return_inverse=True)
    scale = values[members]
    if np.isinf(scale).any():
        values[members] = np.inf
        return
    coefficients = component.edge_values(values) - values[component.heads]
    edges, nodes = component.uses()
    columns = np.searchsorted(members, nodes).clip(max=len(members) - 1)
    inner = members[columns] == nodes
    # The guess is that every sum is 1, as in a consistent grammar.
    values[members] = scale + least_solution(rows, coefficients, edges[inner], columns[inner], -scale)


def totals(graph: Hypergraph) -> Floats:
    """Each node's summed weight over all its derivations."""
    return _solve(graph, True)[0]


def best(graph: Hypergraph) -> tuple[Floats, Ints]:
    """Each node's best score and the edge that gives it (-1: none). Following these edges ends."""
    return _solve(graph, False)


def _linear(
    n: int, heads: Ints, tails: Ints, weights: Floats, seeded: Ints, seeds: Floats | float
) -> Hypergraph:
    """One-tailed edges, then a tailless one for each seeded node."""
    offsets = np.minimum(np.arange(len(heads) + len(seeded) + 1), len(heads))
    all_weights = np.append(weights, np.broadcast_to(seeds, len(seeded)))
    return Hypergraph(n, np.append(heads, seeded), offsets, tails, all_weights)


def path_totals(heads: Ints, tails: Ints, weights: Floats, log_seeds: Floats) -> Floats:
    """The solution of `x[head] = seed[head] + sum of weight * x[tail]`."""
    return totals(_linear(len(log_seeds), heads, tails, weights, np.arange(len(log_seeds)), log_seeds))


def edge_counts(graph: Hypergraph, inside: Floats, log_seeds: Floats) -> Floats:
    """Each edge's expected uses, given the nodes' totals and the outer weights that enter from above.

    For the derivations of one root, its seed is `-inside[root]` and every other is -inf.
    """
    edges, nodes = graph.uses()
    with np.errstate(invalid="ignore"):
        shares = graph.edge_values(inside) - inside[graph.heads]
        entries = log_seeds + inside
    shares[np.isnan(shares)] = entries[np.isnan(entries)] = -np.inf
    visits = path_totals(nodes, graph.heads[edges], shares[edges], entries)
    counts: Floats = np.exp(visits[graph.heads] + shares)
    return counts
