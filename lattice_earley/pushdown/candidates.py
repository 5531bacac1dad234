"""The part of an input grammar's expansion on which a bound is highest.

This is A* over pairs of a stack and the class of the last word. The bound's completions are exact,
so each detour can be followed to the end, or until it rejoins, at no further loss.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.pushdown_expansion import END, START, Stacks, Step
from lattice_earley.automata.pushdown_moves import NONE
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats
from lattice_earley.core.errors import LimitError
from lattice_earley.pushdown.class_forest import Arcs, Bounds, raise_to

_VISITS_A_WORD = 12  # steps that read no word, or that are taken again with another class, are work too


class _Visit(NamedTuple):
    """The ways on from one stack after one class, best first."""

    stack: int
    forward: float
    options: list[tuple[float, float, float, float]]
    """The best score of the rest, the weight of the step, the arc and the class after it."""


class Candidates:
    """`steps` hold every derivation whose bound is above `threshold`."""

    def __init__(self, stacks: Stacks, bounds: Bounds, floor: float, longest: int) -> None:
        self._stacks, self._bounds, self._floor, self._longest = stacks, bounds, floor, longest
        forest, network = bounds.forest, stacks.network
        self._numbers, self._reads = forest.numbers.tolist(), network.reads.tolist()
        states = np.repeat(np.arange(forest.n_states), np.diff(forest.arcs.first_arc))
        self._state_of = dict(zip(network.sources[forest.numbers].tolist(), states.tolist()))
        self._onward = {END: bounds.ending}
        n_classes = len(bounds.ending)
        self._found = np.empty((np.diff(forest.arcs.first_arc).max() * n_classes, 4))
        self._scratch = np.empty(n_classes)
        self._visited: set[tuple[int, int]] = set()
        self._detours: list[tuple[float, int, _Visit, int]] = []
        self._tiebreak, self._n_words = count(), 0
        self.steps: dict[Step, None] = {}
        if bounds.best > -np.inf:
            self._take(self._visit(START, n_classes - 1, 0.0), 0)

    @property
    def threshold(self) -> float:
        return -self._detours[0][0] if self._detours else self._floor

    def extend(self, n_words: int, lowest: float = -np.inf) -> None:
        """Add detours whose bound is at least `lowest`, until the steps read this many words."""
        while self._detours and self.threshold >= lowest:
            if self._n_words >= n_words or len(self._visited) >= _VISITS_A_WORD * n_words:
                break
            self._take(*heapq.heappop(self._detours)[2:])

    def _take(self, visit: _Visit, rank: int) -> None:
        for _ in range(self._longest):
            stack, forward, options = visit
            if rank + 1 < len(options) and (bound := forward + options[rank + 1][0]) >= self._floor:
                heapq.heappush(self._detours, (-bound, next(self._tiebreak), visit, rank + 1))
            _, weight, place, last = options[rank]
            arc = self._numbers[int(place)]
            after = self._stacks.follow(stack, arc)
            if (stack, arc, after) not in self.steps:
                self.steps[stack, arc, after] = None
                self._n_words += self._reads[arc]
            if after == END or (after, int(last)) in self._visited:
                return
            visit, rank = self._visit(after, int(last), forward + weight), 0
        cause = f"the input grammar's derivations are too long: over {self._longest:,} steps"
        raise LimitError(cause, self._stacks.network.grammar.source)

    def _visit(self, stack: int, before: int, forward: float) -> _Visit:
        self._visited.add((stack, before))
        bounds, (top, beneath) = self._bounds, self._stacks.cells[stack]
        onward, tables = self._completions(beneath), (bounds.arcs, bounds.inside, bounds.live)
        n_found = _list_options(*tables, self._state_of[top], before, onward, self._scratch, self._found)
        found = self._found[:n_found]
        order = np.argsort(-found[:, 0], kind="stable")
        useful = max(np.count_nonzero(found[:, 0] >= self._floor - forward), 1)
        return _Visit(stack, forward, found[order[:useful]].tolist())

    def _completions(self, stack: int) -> Floats:
        """The best score of emptying a stack after each class. That of the one beneath it is known."""
        if stack not in self._onward:
            top, beneath = self._stacks.cells[stack]
            self._onward[stack] = row = np.empty(len(self._scratch))
            _complete(self._bounds.inside, self._bounds.live, self._state_of[top], self._onward[beneath], row)
        return self._onward[stack]


@lean_kernel
def _complete(inside: Floats, live: Flags, state: int, onward: Floats, result: Floats) -> None:
    result[:] = -np.inf
    for last in range(len(onward)):
        if live[state, last]:
            raise_to(result, inside[state, last], onward[last])


@lean_kernel
def _list_options(
    arcs: Arcs,
    inside: Floats,
    live: Flags,
    state: int,
    before: int,
    onward: Floats,
    row: Floats,
    found: Floats,
) -> int:
    """Fill `found` with the options of a `_Visit`, in no order, and return their number."""
    word, n_found = len(arcs.first_arc) - 1, 0
    for arc in range(arcs.first_arc[state], arcs.first_arc[state + 1]):
        first, second, rest = arcs.firsts[arc], arcs.seconds[arc], onward
        if second != NONE:
            _complete(inside, live, second, onward, row)
            rest = row
        for last in range(len(onward)):
            weight, score = arcs.weights[arc], -np.inf
            if first == word:
                weight += arcs.emissions[arc, last] + inside[word, last, before]
                score = weight + rest[last]
            elif last == before:
                for middle in range(len(onward)):
                    score = max(score, weight + inside[first, middle, before] + rest[middle])
            if score > -np.inf:
                found[n_found, 0], found[n_found, 1] = score, weight
                found[n_found, 2], found[n_found, 3] = arc, last
                n_found += 1
    return n_found
