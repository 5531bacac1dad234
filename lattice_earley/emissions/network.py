"""What the search needs of a grammar: an automaton over its words, made a state at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints

NO_STATE = -1


class Weight(NamedTuple):
    """Logs: that of the best derivation, and the sum over derivations."""

    best: float
    total: float

    def times(self, other: Weight) -> Weight:
        return Weight(self.best + other.best, self.total + other.total)


ONE, ZERO = Weight(0.0, 0.0), Weight(-math.inf, -math.inf)


class Outgoing(NamedTuple):
    """A state's arcs, its weight for stopping, and a state that it may pass to with no word."""

    words: Ints
    targets: Ints
    bests: Floats
    totals: Floats
    final: Weight
    fallback: int = NO_STATE
    fallback_weight: Weight = ONE


class Network(ABC):
    """States are numbers from 0 to 2**63, and words index the grammar's terminals.

    A sentence weighs no less here than in the grammar, so what the search rules out is ruled out for
    the grammar too. Weights are pushed: no derivation gains on the way from a state to its end, and all
    of them together add no more than 1.
    """

    start: int
    offset = ONE
    """What pushing has taken off every sentence."""
    slack = ONE
    """What may be gained on the way after all: log 1, or infinite where the weights cannot be pushed."""
    is_faithful = False
    """Whether paths weigh exactly what derivations do, in the maximum and in the sum."""

    @abstractmethod
    def outgoing(self, state: int) -> Outgoing: ...

    def canonical(self, state: int) -> int:
        """One number for targets that are the same state."""
        return state


class Sentence(Network):
    """One sequence of words, with no weights. State k comes after k words."""

    start, is_faithful = 0, True

    def __init__(self, words: Sequence[int]) -> None:
        self._words, self._zeros = np.array(words, np.int64), np.zeros(1)
        self._states = np.arange(1, len(words) + 1)

    def outgoing(self, state: int) -> Outgoing:
        arc, is_last = slice(state, state + 1), state == len(self._words)
        weights = self._zeros[is_last:]
        return Outgoing(self._words[arc], self._states[arc], weights, weights, ONE if is_last else ZERO)
