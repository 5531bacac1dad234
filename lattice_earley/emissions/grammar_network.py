"""A grammar's network, unfolded only as far as speech leads into it.

Each nonterminal is a small automaton whose rules share their beginnings and endings. A state of the
network is a position in one of these, with a stack of the positions to return to. Tail calls push
nothing, so there are finitely many states.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.emissions.network import ONE, ZERO, Network, Outgoing, Weight
from lattice_earley.emissions.right_linear import RightLinear
from lattice_earley.strings.trie import log_add

FINISHED = 0
"""The position at which nothing is left of a rule and, with the empty stack, of a sentence."""
_EMPTY_STACK = 0
_ACCEPTED = -1
_DIGITS = 13  # weights that agree so far are equal
_WORD, _TARGET, _BEST, _TOTAL = range(4)

_Step = tuple[int, int, float, float]
"""A symbol, the position after it, and its two weights."""


class _Position(NamedTuple):
    words: Floats
    """A row for each step on a word."""
    calls: list[_Step]
    end: Weight


class GrammarNetwork(Network):
    """A state is its stack in the high half of a number, and its position in the low."""

    def __init__(self, grammar: RightLinear) -> None:
        self.offset, self.slack, self.is_faithful = grammar.offset, grammar.slack, grammar.is_faithful
        self._rules = grammar.rules
        self._positions: list[_Position] = []
        self._position_numbers: dict[tuple[object, ...], int] = {}
        self._entries: dict[int, int] = {}
        self._returns = [_ACCEPTED]
        """By stack: the state to go on in, which holds the rest of the stack."""
        self._stack_numbers: dict[int, int] = {}
        self._position([], ONE)
        self.start = self._entry(grammar.start)

    def _position(self, steps: list[_Step], end: Weight) -> int:
        """Positions with the same future are one, whichever of them was met first."""
        steps = [(s, target, round(best, _DIGITS), round(total, _DIGITS)) for s, target, best, total in steps]
        end = Weight(round(end.best, _DIGITS), round(end.total, _DIGITS))
        number = self._position_numbers.setdefault((end, *steps), len(self._positions))
        if number == len(self._positions):
            words = np.array([(~step[0], *step[1:]) for step in steps if step[0] < 0]).reshape(-1, 4)
            self._positions.append(_Position(words, [step for step in steps if step[0] >= 0], end))
        return number

    def _entry(self, nonterminal: int) -> int:
        """The first position of its automaton: a prefix tree of its rules, with the weights at the front."""
        if nonterminal in self._entries:
            return self._entries[nonterminal]
        children: list[dict[int, int]] = [{}]
        ends = [ZERO]
        for _, symbols, best, total in self._rules[nonterminal]:
            node = 0
            for symbol in symbols:
                node = children[node].setdefault(symbol, len(children))
                if node == len(children):
                    children.append({})
                    ends.append(ZERO)
            ends[node] = Weight(max(ends[node].best, best), log_add(ends[node].total, total))
        made: dict[int, tuple[int, float, float]] = {}
        for node in reversed(range(len(children))):
            steps = [(symbol, *made.pop(child)) for symbol, child in sorted(children[node].items())]
            best, total = end = ends[node]
            if node and not steps:
                made[node] = FINISHED, best, total
                continue
            for step in steps:
                best, total = max(best, step[2]), log_add(total, step[3])
            best, total = (best, total) if node else ONE
            steps = [(symbol, target, b - best, a - total) for symbol, target, b, a in steps]
            made[node] = self._position(steps, Weight(end.best - best, end.total - total)), best, total
        self._entries[nonterminal] = made[0][0]
        return made[0][0]

    def canonical(self, state: int) -> int:
        if state & LOW_HALF == FINISHED and state >> 32 != _EMPTY_STACK:
            return self._returns[state >> 32]
        return state

    def _wordless_moves(self, state: int) -> list[tuple[int, float, float]]:
        if state == _ACCEPTED:
            return []
        stack, (_, calls, end) = state >> 32, self._positions[state & LOW_HALF]
        # A rule ends: go on where it was called.
        moves = [(self._returns[stack], *end)] if end.best > -math.inf else []
        # A rule calls a nonterminal: push the position after the call, unless nothing is left there.
        for nonterminal, after, best, total in calls:
            pushed = stack
            if after != FINISHED:
                pushed = self._stack_numbers.setdefault(stack << 32 | after, len(self._returns))
                if pushed == len(self._returns):
                    self._returns.append(stack << 32 | after)
            moves.append((pushed << 32 | self._entry(nonterminal), best, total))
        return moves

    def _closure(self, origin: int) -> tuple[dict[int, Weight], set[int]]:
        """The weight of reaching each state with no word, and the states that lie on or behind a cycle."""
        moves, found = {origin: self._wordless_moves(origin)}, [origin]
        for state in found:
            for target, _, _ in moves[state]:
                if target not in moves:
                    moves[target] = self._wordless_moves(target)
                    found.append(target)
        waiting = Counter(move[0] for state in found for move in moves[state])
        weights = dict.fromkeys(found, ZERO) | {origin: ONE}
        ready = [] if waiting[origin] else [origin]
        for state in ready:
            here = weights[state]
            for target, best, total in moves[state]:
                old = weights[target]
                weights[target] = Weight(
                    max(old.best, here.best + best), log_add(old.total, here.total + total)
                )
                waiting[target] -= 1
                if not waiting[target]:
                    ready.append(target)
        cyclic = set(found).difference(ready)
        agenda = sorted((-weights[state].best, state) for state in cyclic)
        while agenda:
            cost, state = heapq.heappop(agenda)
            for target, best, _ in moves[state] if -cost == weights[state].best else ():
                if (best := min(best, 0.0) - cost) > weights[target].best:
                    weights[target] = Weight(best, 0.0)
                    heapq.heappush(agenda, (-best, target))
        return weights, cyclic

    def outgoing(self, state: int) -> Outgoing:
        """Behind a cycle nothing is summed: 1 bounds any probability."""
        weights, cyclic = self._closure(state)
        final = weights.pop(_ACCEPTED, ZERO)
        final = final._replace(total=0.0) if _ACCEPTED in cyclic else final
        states = [each for each in weights if len(self._positions[each & LOW_HALF].words)]
        blocks = [self._positions[each & LOW_HALF].words for each in states]
        arcs, source = (
            np.concatenate([np.empty((0, 4)), *blocks]),
            np.repeat(np.arange(len(blocks)), [*map(len, blocks)]),
        )
        arcs[:, _BEST:] += np.array([weights[each] for each in states]).reshape(-1, 2)[source]
        if cyclic:
            arcs[np.array([each in cyclic for each in states], bool)[source], _TOTAL] = 0.0
        targets = np.array(states, np.int64)[source] & ~LOW_HALF | arcs[:, _TARGET].astype(np.int64)
        return Outgoing(arcs[:, _WORD].astype(np.int64), targets, arcs[:, _BEST], arcs[:, _TOTAL], final)
