"""A lattice on its own: its order, its best path and its total weight."""

from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import InputError
from lattice_earley.lattice.lattice import Lattice, ResolvedScales


class Order(NamedTuple):
    """States in topological order, and arcs by target, each state's in the order of their sources."""

    states: Ints
    first_in: Ints
    arcs_in: Ints


@lean_kernel
def _sort(sources: Ints, targets: Ints, labels: Ints, n_words: int, order: Order, scratch: Ints) -> int:
    """How many states could be sorted, or -1 if an arc points outside the lattice."""
    states, first_in, arcs_in = order
    n = len(states)
    waiting, first_out, next_out = scratch[:n], scratch[n : 2 * n], scratch[2 * n :]
    for arc in range(len(sources) - 1, -1, -1):
        source, target = sources[arc], targets[arc]
        if not (0 <= source < n and 0 <= target < n and -1 <= labels[arc] < n_words):
            return -1
        waiting[target] += 1
        next_out[arc], first_out[source] = first_out[source], arc + 1
    size = done = listed = 0
    for state in range(n):
        first_in[state + 1] = listed
        listed += waiting[state]
        if waiting[state] == 0:
            states[size] = state
            size += 1
    while done < size:
        arc = first_out[states[done]] - 1
        while arc >= 0:
            target = targets[arc]
            arcs_in[first_in[target + 1]] = arc
            first_in[target + 1] += 1
            waiting[target] -= 1
            if waiting[target] == 0:
                states[size] = target
                size += 1
            arc = next_out[arc] - 1
        done += 1
    return size


def sort(lattice: Lattice) -> Order:
    """Raises InputError if the lattice is cyclic or its arrays do not fit together."""
    n = lattice.n_states
    if not (0 <= lattice.start < n and 0 <= lattice.end < n):
        raise InputError("the lattice's start or end is not one of its states", lattice.source)
    order = Order(np.empty(n, np.int64), np.zeros(n + 1, np.int64), np.empty(lattice.n_arcs, np.int64))
    scratch = np.zeros(2 * n + lattice.n_arcs, np.int64)
    size = _sort(lattice.sources, lattice.targets, lattice.labels, len(lattice.words), order, scratch)
    if size < 0:
        raise InputError("an arc names a state or a word that the lattice lacks", lattice.source)
    if size < n:
        raise InputError(f"the lattice is cyclic: {_describe_cycle(lattice, scratch[:n])}", lattice.source)
    return order


def _describe_cycle(lattice: Lattice, waiting: Ints) -> str:
    stuck = (waiting[lattice.sources] > 0) & (waiting[lattice.targets] > 0)
    before = dict(zip(lattice.targets[stuck].tolist(), lattice.sources[stuck].tolist()))
    state, seen = next(iter(before)), dict[int, int]()
    while state not in seen:
        seen[state], state = len(seen), before[state]
    cycle = [state, *reversed(list(seen)[seen[state] :])]
    return "states " + " -> ".join(map(str, cycle[:10])) + (" -> ..." if len(cycle) > 10 else "")


def topological_order(lattice: Lattice) -> Ints:
    return sort(lattice).states


def checked_scores(lattice: Lattice, scales: ResolvedScales) -> Floats:
    """The arcs' scores, none of them NaN or +inf."""
    with np.errstate(invalid="ignore", over="ignore"):
        scores = lattice.arc_scores(scales)
    if not scores.max(initial=0.0) < np.inf:
        arc = int(np.argmin(scores < np.inf))
        raise InputError(f"the scaled score of arc {arc} is {scores[arc]}", lattice.source)
    return scores


@lean_kernel
def _forward(
    order: Order, sources: Ints, scores: Floats, totals: Floats, bests: Floats, choices: Ints
) -> None:
    for state in order.states:
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]]:
            totals[state] = np.logaddexp(totals[state], totals[sources[arc]] + scores[arc])
            if bests[sources[arc]] + scores[arc] > bests[state]:
                bests[state], choices[state] = bests[sources[arc]] + scores[arc], arc


def _search(lattice: Lattice, scales: ResolvedScales) -> tuple[Floats, Floats, Ints]:
    order, choices = sort(lattice), np.full(lattice.n_states, -1)
    totals, bests = np.full((2, lattice.n_states), -np.inf)
    totals[lattice.start] = bests[lattice.start] = 0.0
    _forward(order, lattice.sources, checked_scores(lattice, scales), totals, bests, choices)
    return totals, bests, choices


def log_mass(lattice: Lattice, scales: ResolvedScales) -> float:
    """The input score summed over all paths, with no grammar."""
    return float(_search(lattice, scales)[0][lattice.end])


def best_path(lattice: Lattice, scales: ResolvedScales) -> tuple[float, list[int]]:
    """The score and the arcs of the best path with no grammar; -inf if the end cannot be reached."""
    _, bests, choices = _search(lattice, scales)
    arcs, state = [], lattice.end
    while choices[state] >= 0:
        arcs.append(int(choices[state]))
        state = int(lattice.sources[arcs[-1]])
    return float(bests[lattice.end]), arcs[::-1]


@lean_kernel
def _count_silence(order: Order, sources: Ints, labels: Ints, lengths: Ints) -> None:
    for state in order.states:
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]]:
            if labels[arc] < 0:
                lengths[state] = max(lengths[state], lengths[sources[arc]] + 1)


def longest_silence(lattice: Lattice) -> int:
    """The most silent arcs in a row on any path."""
    lengths = np.zeros(lattice.n_states, np.int64)
    _count_silence(sort(lattice), lattice.sources, lattice.labels, lengths)
    return int(lengths.max())
