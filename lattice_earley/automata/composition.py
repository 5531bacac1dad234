"""A lattice composed with an acceptor: the accepted paths, with states split as needed."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import GrammarAcceptor, ListAcceptor
from lattice_earley.automata.unfolding import TooLarge
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, entries_of, group_by, offsets_of
from lattice_earley.core.containers import log_add
from lattice_earley.lattice.lattice import SILENT, Lattice
from lattice_earley.lattice.paths import Order, sort, topological_order

_MAX_ARCS = 10_000_000

AnyAcceptor = GrammarAcceptor | ListAcceptor


class Product(NamedTuple):
    """A lattice whose arcs are copies of the input's `origins`, and the acceptor's log weight on each."""

    lattice: Lattice
    origins: Ints
    weights: Floats


@lean_kernel
def _sweep(
    order: Order, sources: Ints, scores: Floats, summing: bool, forward: Floats, backward: Floats
) -> None:
    states, first_in, arcs_in = order
    for state in states:
        for at in range(first_in[state], first_in[state + 1]):
            score = forward[sources[arcs_in[at]]] + scores[arcs_in[at]]
            forward[state] = log_add(forward[state], score) if summing else max(forward[state], score)
    for rank in range(len(states) - 1, -1, -1):
        for at in range(first_in[states[rank]], first_in[states[rank] + 1]):
            state, score = sources[arcs_in[at]], backward[states[rank]] + scores[arcs_in[at]]
            backward[state] = log_add(backward[state], score) if summing else max(backward[state], score)


def sweep(lattice: Lattice, scores: Floats, *, summing: bool) -> tuple[Floats, Floats]:
    """For each state, the sum or the best of the scores of the paths up to it, and of those on from it."""
    forward, backward = np.full((2, lattice.n_states), -np.inf)
    forward[lattice.start] = backward[lattice.end] = 0.0
    _sweep(
        sort(lattice), lattice.sources, np.ascontiguousarray(scores, np.float64), summing, forward, backward
    )
    return forward, backward


def through(lattice: Lattice, scores: Floats, *, summing: bool) -> Floats:
    """For each arc, the sum or the best of the scores of the whole paths that use it."""
    forward, backward = sweep(lattice, scores, summing=summing)
    return forward[lattice.sources] + scores + backward[lattice.targets]


def keep_arcs(lattice: Lattice, kept: Flags) -> Lattice:
    """These arcs in their order, and their states renumbered in theirs."""
    ends = [lattice.sources[kept], lattice.targets[kept]]
    states = np.unique(np.concatenate([*ends, [lattice.start, lattice.end]]))
    start, end = np.searchsorted(states, [lattice.start, lattice.end]).tolist()
    return replace(
        lattice,
        n_states=len(states),
        start=start,
        end=end,
        sources=np.searchsorted(states, ends[0]),
        targets=np.searchsorted(states, ends[1]),
        labels=lattice.labels[kept],
        acoustic=lattice.acoustic[kept],
        lm=lattice.lm[kept],
        times=None if lattice.times is None else lattice.times[states],
    )


def compose(lattice: Lattice, scores: Floats, acceptor: AnyAcceptor) -> Product | None:
    """None if no path of finite score is accepted. Raises TooLarge.

    The result's states are in topological order, and each lies on a path.
    """
    labels, terminals = lattice.labels, [acceptor.terminal(word) for word in lattice.words]
    rank = np.argsort(topological_order(lattice))
    acceptor.begin_lattice()
    if lattice.start == lattice.end:
        return _empty_sentence(lattice, acceptor.final(0))
    readable = np.array([*(terminal is not None for terminal in terminals), True])[labels]  # SILENT is last
    useful = np.flatnonzero(through(lattice, np.where(readable, scores, -np.inf), summing=False) > -np.inf)
    states, sources, targets, arcs, weights = _explore(lattice, useful, acceptor, labels, terminals)
    if not len(arcs):
        return None
    order = np.argsort(rank[states], kind="stable")
    number = np.argsort(order)
    by_source = np.argsort(number[sources], kind="stable")
    arcs = arcs[by_source]
    product = replace(
        lattice,
        n_states=len(states),
        start=int(number[0]),
        end=int(number[1]),
        sources=number[sources[by_source]],
        targets=number[targets[by_source]],
        labels=lattice.labels[arcs],
        acoustic=lattice.acoustic[arcs],
        lm=lattice.lm[arcs],
        times=None if lattice.times is None else lattice.times[states[order]],
        size_in_file=None,
    )
    weights = weights[by_source]
    accepted = through(product, weights, summing=False) > -np.inf
    return (
        Product(keep_arcs(product, accepted), arcs[accepted], weights[accepted]) if accepted.any() else None
    )


def _empty_sentence(lattice: Lattice, weight: float) -> Product | None:
    """A silent arc carries the weight, since a lattice's end has none."""
    silence = Lattice.from_arcs([(0, 1, None, 0.0)], end=1, id=lattice.id)
    times = None if lattice.times is None else lattice.times[[lattice.start, lattice.start]]
    return (
        Product(replace(silence, times=times), np.array([-1]), np.array([weight]))
        if weight > -np.inf
        else None
    )


def _explore(
    lattice: Lattice, useful: Ints, acceptor: AnyAcceptor, labels: Ints, terminals: Sequence[Hashable]
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Breadth first from the start: each pair's lattice state; each arc's ends, original and weight.

    Pair 0 is the start and pair 1 the end. The acceptor's states are numbered as they are met, so
    that the result does not depend on which lattices it saw before.
    """
    n, n_labels = lattice.n_states, len(terminals) + 1
    first_out, by_source = group_by(lattice.sources[useful], n)
    met, local = [0], {0: 0}
    pairs = {int(lattice.start): 0, int(lattice.end): 1}  # keyed by acceptor state * n + lattice state
    wave, wave_numbers = np.array([lattice.start], np.int64), np.array([0])
    found, size = [], 0

    def step(state: int, label: int, ends: int) -> list[tuple[int, float]]:
        steps = [(met[state], 0.0)] if label == SILENT else acceptor.read(met[state], terminals[label])
        if ends:
            best = max((weight + acceptor.final(target) for target, weight in steps), default=-np.inf)
            return [(0, best)] if best > -np.inf else []
        for target, _ in steps:
            if local.setdefault(target, len(met)) == len(met):
                met.append(target)
        return [(local[target], weight) for target, weight in steps]

    while len(wave):
        counts = first_out[wave % n + 1] - first_out[wave % n]
        if size + counts.sum() > _MAX_ARCS:
            raise TooLarge
        arcs = useful[by_source[entries_of(first_out, wave % n)]]
        keys = (np.repeat(wave // n, counts) * n_labels + labels[arcs] + 1) * 2
        keys, kind = np.unique(keys + (lattice.targets[arcs] == lattice.end), return_inverse=True)
        steps = [step(key // 2 // n_labels, key // 2 % n_labels - 1, key % 2) for key in keys.tolist()]
        first_step = offsets_of([len(each) for each in steps])
        copies = np.diff(first_step)[kind]
        if (size := size + copies.sum()) > _MAX_ARCS:
            raise TooLarge
        next_states, weights = np.array([*chain(*steps)]).reshape(-1, 2)[entries_of(first_step, kind)].T
        arcs, known = np.repeat(arcs, copies), len(pairs)
        wave, which = np.unique(next_states.astype(np.int64) * n + lattice.targets[arcs], return_inverse=True)
        numbers = np.array([pairs.setdefault(key, len(pairs)) for key in wave.tolist()], np.int64)
        found.append((np.repeat(np.repeat(wave_numbers, counts), copies), numbers[which], arcs, weights))
        wave, wave_numbers = wave[numbers >= known], numbers[numbers >= known]
    sources, targets, arcs, weights = (np.concatenate(column) for column in zip(*found))
    return np.array(list(pairs)) % n, sources, targets, arcs, weights
