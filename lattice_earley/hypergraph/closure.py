"""The closure of a weighted relation (unit rules, left corners) as an acyclic graph.

A closure matrix is quadratic even for a chain. Instead each cyclic component is factored by
Gaussian elimination, in logs, for sums and maxima at once. A member then has two nodes: its
entry collects what flows in, and the member itself holds the closed value.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.hypergraph.graph import components

Weight = tuple[float, float]  # the sum and the maximum
Link = tuple[int, int, float, float]

_ROUNDING = 1e-13
_TIE = 1e-7  # a cycle this close to weight 1 could trap the walk that recovers the best tree
_TIE_PENALTY = 1e-6


class Closure(NamedTuple):
    """Links between the original nodes and, numbered after them, the entries of cyclic ones."""

    sources: Ints
    targets: Ints
    totals: Floats
    bests: Floats
    entry: Ints
    """Where to add to each original node."""
    original: Ints
    """For every node, the original one that it belongs to."""
    rank: Ints
    """Sources rank before their targets."""
    components: Ints
    """By original node."""
    untied_bests: Floats
    """The maxima of the given links, lowered by a hair on cycles of weight 1."""


def _accumulate(row: dict[int, Weight], key: int, total: float, best: float) -> None:
    if key in row:
        other, other_best = row[key]
        low, high = (total, other) if total < other else (other, total)
        total = high if high == math.inf else high + math.log1p(math.exp(low - high))
        best = max(best, other_best)
    row[key] = (total, best)


def _eliminate(links: list[Link], entry: dict[int, int]) -> tuple[list[Link], list[int], float]:
    """One component's acyclic links, its nodes in order, and the weight of its best cycle."""
    leaving: dict[int, dict[int, Weight]] = defaultdict(dict)
    entering: dict[int, set[int]] = defaultdict(set)
    for source, target, total, best in links:
        _accumulate(leaving[source], target, total, best)
        entering[target].add(source)
    agenda = sorted((len(leaving[node]) * len(entering[node]), node) for node in entry)
    factors: list[Link] = []
    order, best_cycle = [], -math.inf
    while agenda:
        cost, pivot = heapq.heappop(agenda)
        if (current := len(leaving[pivot]) * len(entering[pivot])) > cost:
            heapq.heappush(agenda, (current, pivot))
            continue
        order.append(pivot)
        onward = leaving.pop(pivot)
        cycle_total, cycle_best = onward.pop(pivot, (-math.inf, -math.inf))
        best_cycle = max(best_cycle, cycle_best)
        star = math.inf if cycle_total > -_ROUNDING else -math.log(-math.expm1(cycle_total))
        best_star = math.inf if cycle_best > _ROUNDING else 0.0
        factors.append((entry[pivot], pivot, star, best_star))
        for target, (total, best) in onward.items():
            entering[target].discard(pivot)
            factors.append((entry[pivot], entry[target], star + total, best_star + best))
        for source in entering.pop(pivot) - {pivot}:
            total, best = leaving[source].pop(pivot)
            total, best = total + star, best + best_star
            factors.append((source, pivot, total, best))
            for target, (onward_total, onward_best) in onward.items():
                _accumulate(leaving[source], target, total + onward_total, best + onward_best)
                entering[target].add(source)
    return factors, [entry[node] for node in order] + order[::-1], best_cycle


def close(n_nodes: int, sources: Ints, targets: Ints, totals: Floats, bests: Floats) -> Closure:
    """Factor `x[target] = b[target] + weight * x[source]`. Weights are logs above -inf."""
    labels, cyclic = components(n_nodes, targets, sources)
    members = np.flatnonzero(cyclic[labels])
    entry, original = np.arange(n_nodes), np.append(np.arange(n_nodes), members)
    entry[members] = n_nodes + np.arange(len(members))
    is_inner = labels[sources] == labels[targets]
    inner = np.flatnonzero(is_inner)
    bounds, order = group_by(labels[sources[inner]], len(cyclic))
    position, bests, factors = np.zeros(len(original), np.int64), bests.copy(), []
    for component in np.flatnonzero(cyclic):
        chosen = inner[order[bounds[component] : bounds[component + 1]]]
        entries = {node: int(entry[node]) for node in sources[chosen].tolist()}
        for _ in range(2):
            links = list(zip(*(column[chosen].tolist() for column in (sources, targets, totals, bests))))
            found, nodes, best_cycle = _eliminate(links, entries)
            if not -_TIE < best_cycle <= _ROUNDING:
                break
            bests[chosen] -= _TIE_PENALTY
        factors += found
        position[nodes] = np.arange(len(nodes))
    rank = np.empty(len(original), np.int64)
    rank[np.lexsort((position, labels[original]))] = np.arange(len(original))
    added, outer = np.array(factors, np.float64).reshape(-1, 4).T, ~is_inner
    return Closure(
        np.append(sources[outer], added[0].astype(np.int64)),
        np.append(entry[targets[outer]], added[1].astype(np.int64)),
        np.append(totals[outer], added[2]),
        np.append(bests[outer], added[3]),
        entry,
        original,
        rank,
        labels,
        bests,
    )
