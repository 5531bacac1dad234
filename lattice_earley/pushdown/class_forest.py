"""An input grammar intersected with a hidden Markov model over word classes.

Each state of the input has a matrix: `[last, before]` weighs its derivations that follow a word of
class `before` and end with one of class `last`. The matrix of an arc is the product of those of its
two parts. Maxima, in logs, give the bounds; sums, which are scaled, only serve to tune the model.
"""

from typing import NamedTuple

import numpy as np

from lattice_earley.automata.pushdown_moves import NONE, Network
from lattice_earley.core.accelerate import inlined, lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, offsets_of
from lattice_earley.hypergraph.graph import components

_UNUSED = 1e-8  # expected uses of a row
_NEGLIGIBLE = 1e-100  # of a scaled matrix; dropping it keeps products clear of slow subnormal numbers


class Arcs(NamedTuple):
    """Arcs by source, children first. Two more states follow the input's: a word, and nothing."""

    first_arc: Ints
    firsts: Ints
    seconds: Ints
    """A state or NONE."""
    weights: Floats
    emissions: Floats
    """By arc and by the last class of its first part; 0 unless that is a word."""


class ClassForest(NamedTuple):
    """What is left of the input. The emissions of its `arcs` are by category, and its start is last."""

    arcs: Arcs
    numbers: Ints
    """Of the arcs, in the network."""

    @property
    def n_states(self) -> int:
        return len(self.arcs.first_arc) - 1

    @property
    def live_categories(self) -> Flags:
        return np.asarray((self.arcs.emissions[self.arcs.firsts == self.n_states] > -np.inf).any(axis=0))

    def average_sentence(self, n_words: int) -> "ClassForest":
        """One derivation, each of whose words is of every category as often as this forest's are."""
        emissions = self.arcs.emissions[self.arcs.firsts == self.n_states]
        shares = np.exp(emissions - emissions.max(axis=1, keepdims=True, initial=-1e30))
        with np.errstate(divide="ignore"):
            average = np.tile(np.log(shares.sum(axis=0) / max(len(shares), 1)), (n_words, 1))
        states = np.arange(n_words)
        arcs = Arcs(np.arange(n_words + 1), np.full(n_words, n_words), states - 1, np.zeros(n_words), average)
        return ClassForest(arcs, states)

    def by_class(self, categories: Ints) -> Arcs:
        return self.arcs._replace(emissions=np.ascontiguousarray(self.arcs.emissions[:, categories]))


def class_forest(network: Network, emissions: Floats, arcs: Ints) -> ClassForest:
    """The forest of these arcs. `emissions` has a row for each of them."""
    sources, calls, targets = network.sources[arcs], network.calls[arcs], network.targets[arcs]
    below = np.append(calls, targets)
    parents, children = np.tile(sources, 2)[below != NONE], below[below != NONE]
    # Everything is put below the start, which therefore comes last.
    ranks = components(
        network.n_states,
        np.append(parents, np.full(len(sources), network.start)),
        np.append(children, sources),
    )[0]
    used = np.unique(ranks[np.concatenate([sources, children, [network.start]])])
    number = np.append(np.searchsorted(used, ranks), NONE)
    order = np.argsort(number[sources], kind="stable")
    reads = network.reads[arcs]
    firsts = np.where(reads, len(used), np.where(calls == NONE, len(used) + 1, number[calls]))
    first_arc = offsets_of(np.bincount(number[sources], minlength=len(used)))
    emissions = np.where(reads[:, None], emissions, 0.0)
    chosen = arcs[order]
    seconds, weights = number[network.targets[chosen]], network.weights[chosen]
    return ClassForest(Arcs(first_arc, firsts[order], seconds, weights, emissions[order]), chosen)


class Bounds:
    """The best scores of the input under one model. No derivation scores more than `best`."""

    def __init__(self, forest: ClassForest, categories: Ints, transitions: Floats) -> None:
        self.forest, self._categories, self.arcs = forest, categories, forest.by_class(categories)
        self.inside = np.full((forest.n_states + 2, *transitions.shape), -np.inf)
        self.inside[-2] = transitions
        np.fill_diagonal(self.inside[-1], 0.0)
        self.live = np.asarray((self.inside > -np.inf).any(axis=2))
        """Whether each row of each matrix holds anything."""
        _best_inside(self.arcs, self.inside, self.live)
        self.ending = transitions[-1]
        """The weight of ending the sentence after each class."""
        self.best = float((self.ending + self.inside[forest.n_states - 1, :, -1]).max())

    def pruned(self, network: Network, floor: float) -> ClassForest:
        """Without the arcs, and the categories of each word, that no derivation at or above the floor has."""
        outside = np.full_like(self.inside, -np.inf)
        outside[self.forest.n_states - 1, :, -1] = self.ending
        through = np.full_like(self.arcs.emissions, -np.inf)
        _best_outside(self.arcs, self.inside, self.live, outside, through)
        arcs, classes = np.nonzero((through >= floor) & (through > -np.inf))
        allowed = np.zeros(self.forest.arcs.emissions.shape, np.bool_)
        allowed[arcs, self._categories[classes]] = True
        kept = np.unique(arcs)
        emissions = np.where(allowed, self.forest.arcs.emissions, -np.inf)
        return class_forest(network, emissions[kept], self.forest.numbers[kept])


class SoftForest:
    """The input with each weight raised to the power `sharpness`. `work` counts multiplications."""

    def __init__(self, forest: ClassForest, categories: Ints, sharpness: float) -> None:
        arcs = forest.by_class(categories)
        tops = arcs.emissions.max(axis=1, initial=-1e30)
        emissions = np.exp(sharpness * (arcs.emissions - tops[:, None]))
        self._arcs = arcs._replace(weights=sharpness * (arcs.weights + tops), emissions=emissions)
        self._start, self.work = forest.n_states - 1, 0
        self._inside, self._slopes = np.zeros((2, forest.n_states + 2, len(categories), len(categories)))
        np.fill_diagonal(self._inside[-1], 1.0)
        self._live = np.ones(self._inside.shape[:2], np.bool_)
        self._live[:-2] = False

    def total(self, transitions: Floats) -> tuple[float, Floats]:
        """The log of the sum over all derivations, and its derivative by each transition."""
        inside, slopes, live, scales = self._inside, self._slopes, self._live, np.zeros(len(self._inside))
        inside[-2], slopes[-2:] = transitions, 0.0
        rows = _sum_inside(self._arcs, inside, live, scales, slopes)
        sentences = inside[self._start, :, -1]
        total = (transitions[-1] * sentences).sum()
        slopes[self._start, :, -1] = transitions[-1] / total
        slopes[-2, -1] = sentences / total
        rows += _sum_outside(self._arcs, inside, live, scales, slopes)
        self.work += (rows + 4 * int(live.sum())) * len(transitions)
        return float(np.log(total) + scales[self._start]), slopes[-2].copy()


@inlined
def raise_to(row: Floats, other: Floats, offset: float) -> None:
    for k in range(len(row)):
        row[k] = max(row[k], other[k] + offset)


@inlined
def _best_sum(row: Floats, other: Floats) -> float:
    best = -np.inf
    for k in range(len(row)):
        best = max(best, row[k] + other[k])
    return best


@inlined
def _add(row: Floats, other: Floats, factor: float) -> None:
    for k in range(len(row)):
        row[k] += factor * other[k]


@inlined
def _dot(row: Floats, other: Floats) -> float:
    """In four sums, which the processor can work on at once."""
    a = b = c = d = 0.0
    for quad in range(len(row) >> 2):
        a += row[4 * quad] * other[4 * quad]
        b += row[4 * quad + 1] * other[4 * quad + 1]
        c += row[4 * quad + 2] * other[4 * quad + 2]
        d += row[4 * quad + 3] * other[4 * quad + 3]
    for k in range(len(row) & ~3, len(row)):
        a += row[k] * other[k]
    return a + b + c + d


@lean_kernel
def _best_inside(arcs: Arcs, inside: Floats, live: Flags) -> None:
    # X -> Y Z   [Y, before, middle]   [Z, middle, last]
    # --------------------------------------------------
    #                 [X, before, last]
    size = inside.shape[1]
    for state in range(len(arcs.first_arc) - 1):
        for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
            first, second = arcs.firsts[arc], arcs.seconds[arc]
            for middle in range(size):
                weight = arcs.weights[arc] + arcs.emissions[arc, middle]
                if weight == -np.inf or not live[first, middle]:
                    continue
                if second == NONE:
                    raise_to(inside[state, middle], inside[first, middle], weight)
                    live[state, middle] = True
                    continue
                for last in range(size):
                    if live[second, last] and inside[second, last, middle] > -np.inf:
                        rest = inside[second, last, middle]
                        raise_to(inside[state, last], inside[first, middle], weight + rest)
                        live[state, last] = True


@lean_kernel
def _best_outside(arcs: Arcs, inside: Floats, live: Flags, outside: Floats, through: Floats) -> None:
    """`through[arc, middle]` becomes the best score of a derivation that takes the arc so."""
    size = inside.shape[1]
    for state in range(len(arcs.first_arc) - 2, -1, -1):
        for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
            first, second = arcs.firsts[arc], arcs.seconds[arc]
            for middle in range(size):
                weight = arcs.weights[arc] + arcs.emissions[arc, middle]
                if weight == -np.inf or not live[first, middle]:
                    continue
                if second == NONE:
                    raise_to(outside[first, middle], outside[state, middle], weight)
                    through[arc, middle] = weight + _best_sum(outside[state, middle], inside[first, middle])
                    continue
                for last in range(size):
                    if live[second, last] and inside[second, last, middle] > -np.inf:
                        rest = inside[second, last, middle]
                        raise_to(outside[first, middle], outside[state, last], weight + rest)
                        around = weight + _best_sum(outside[state, last], inside[first, middle])
                        outside[second, last, middle] = max(outside[second, last, middle], around)
                        through[arc, middle] = max(through[arc, middle], around + rest)


@inlined
def _log_size(arcs: Arcs, scales: Floats, arc: int) -> float:
    second = arcs.seconds[arc]
    return float(arcs.weights[arc] + scales[arcs.firsts[arc]] + (0.0 if second == NONE else scales[second]))


@lean_kernel
def _sum_inside(arcs: Arcs, inside: Floats, live: Flags, scales: Floats, slopes: Floats) -> int:
    """As `_best_inside`, each matrix in units of its scale. Clears the slopes, and returns the rows added."""
    size, rows = inside.shape[1], 0
    for state in range(len(arcs.first_arc) - 1):
        for last in range(size):
            for before in range(size if live[state, last] else 0):
                inside[state, last, before], slopes[state, last, before] = 0.0, 0.0
            live[state, last] = False
        unit = -np.inf
        for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
            unit = max(unit, _log_size(arcs, scales, arc))
        for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
            first, second = arcs.firsts[arc], arcs.seconds[arc]
            share = np.exp(_log_size(arcs, scales, arc) - unit)
            for middle in range(size):
                weight = share * arcs.emissions[arc, middle]
                if not (weight > _NEGLIGIBLE and live[first, middle]):
                    continue
                if second == NONE:
                    _add(inside[state, middle], inside[first, middle], weight)
                    live[state, middle] = True
                    continue
                for last in range(size):
                    if live[second, last] and inside[second, last, middle] > 0:
                        _add(
                            inside[state, last], inside[first, middle], weight * inside[second, last, middle]
                        )
                        live[state, last] = True
                        rows += 1
        total = 0.0
        for last in range(size):
            for before in range(size if live[state, last] else 0):
                total += inside[state, last, before]
        scales[state], factor = unit + np.log(total), 1 / total
        for last in range(size):
            for before in range(size if live[state, last] else 0):
                value = inside[state, last, before] * factor
                inside[state, last, before] = value if value > _NEGLIGIBLE else 0.0
    return rows


@lean_kernel
def _sum_outside(arcs: Arcs, inside: Floats, live: Flags, scales: Floats, slopes: Floats) -> int:
    """Rows that are hardly ever used are passed over. Returns the rows added."""
    size, rows = inside.shape[1], 0
    for state in range(len(arcs.first_arc) - 2, -1, -1):
        for last in range(size):
            if not (live[state, last] and _dot(slopes[state, last], inside[state, last]) > _UNUSED):
                continue
            for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
                first, second = arcs.firsts[arc], arcs.seconds[arc]
                if not live[first if second == NONE else second, last]:
                    continue
                share = np.exp(_log_size(arcs, scales, arc) - scales[state])
                if second == NONE:
                    _add(slopes[first, last], slopes[state, last], share * arcs.emissions[arc, last])
                    continue
                for middle in range(size):
                    weight, rest = share * arcs.emissions[arc, middle], inside[second, last, middle]
                    if weight > _NEGLIGIBLE and live[first, middle] and rest > 0:
                        _add(slopes[first, middle], slopes[state, last], weight * rest)
                        slopes[second, last, middle] += weight * _dot(
                            slopes[state, last], inside[first, middle]
                        )
                        rows += 2
    return rows
