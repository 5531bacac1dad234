"""Acceptors with no silent moves, to compose lattices with: of a finite-state grammar, and of a list."""

from __future__ import annotations

import heapq
import math
import threading
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from lattice_earley.automata.finite_state import WordedRules
from lattice_earley.automata.unfolding import END, START, Automaton, TooLarge
from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar

_UNIT = 2.0**-44  # weights are whole multiples of this, so that equal states compare equal
_MAX_WORK = 3_000_000  # places visited for one lattice
_MAX_KEPT = 1_000_000  # places and arcs before what earlier lattices built is forgotten
_LACKING = (UNKNOWN_WORD,)  # any word that the grammar lacks; unlike a string, it is no terminal


def _quantized(log_weight: float) -> int:
    # Rounding down keeps a cycle of weight 1 from gaining.
    return math.floor(log_weight / _UNIT)


class ListAcceptor:
    """Accepts these distinct word sequences, each by one path. The k-th ends with the log weight -k."""

    def __init__(self, sequences: Iterable[Sequence[str]]) -> None:
        self._next: dict[tuple[int, str], int] = {}
        self._finals: dict[int, float] = {}
        for rank, words in enumerate(sequences):
            state = 0
            for word in words:
                state = self._next.setdefault((state, word), len(self._next) + 1)
            self._finals[state] = -float(rank)
        self._words = {word for _, word in self._next}

    def begin_lattice(self) -> None:
        pass

    def terminal(self, word: str) -> Hashable:
        return word if word in self._words else None

    def read(self, state: int, terminal: Any) -> list[tuple[int, float]]:
        return [(self._next[state, terminal], 0.0)] if (state, terminal) in self._next else []

    def final(self, state: int) -> float:
        return self._finals.get(state, -math.inf)


class _Moves(NamedTuple):
    """From one place, each as (weight, target): those that read nothing, and the others by their symbol."""

    silent: list[tuple[int, int]]
    reading: dict[int, list[tuple[int, int]]]


class GrammarAcceptor:
    """Built only as far as lattices lead into it. It starts in state 0.

    A state is a set of places in the grammar's automaton, all reached with the same weight. Mohri's
    weighted subset construction would join more, but need not end for an ambiguous grammar. So a
    word sequence may have several paths, and the best of them weighs what its best tree does.
    """

    def __init__(self, grammar: Grammar, rules: WordedRules, unknown_penalty: float) -> None:
        self._rules, numbers = rules, {word: k for k, word in enumerate(grammar.terminals)}
        # Each terminal's ways to be read, as (symbol, weight): as itself, or as a class of single words.
        ways = [[(k, 0)] for k in numbers.values()]
        for head in rules.recursion.rules.keys() - rules.recursion.phrases:
            for tokens in rules.recursion.rules[head]:
                ways[tokens[0]].append((head, _quantized(rules.label(tokens)[1])))
        unknown, wildcard = (
            ways[numbers[word]] if word in numbers else [] for word in (UNKNOWN_WORD, ANY_WORD)
        )
        self._readings: dict[Hashable, list[tuple[int, int]]] = {
            word: ways[k] + wildcard for word, k in numbers.items()
        }
        penalty = _quantized(max(unknown_penalty, -1e30))
        self._readings[_LACKING] = [(s, weight + penalty) for s, weight in unknown] + wildcard
        self._forget()

    def begin_lattice(self) -> None:
        """Renew the allowance of work. State numbers other than 0 may change."""
        if self._kept + self._automaton.n_arcs > _MAX_KEPT:
            self._forget()
        self._work = 0

    def terminal(self, word: str) -> Hashable:
        """What `read` takes for this word, or None if it cannot be read."""
        return word if word in self._readings else _LACKING if self._readings[_LACKING] else None

    def read(self, state: int, terminal: Any) -> list[tuple[int, float]]:
        """The next states, each with the log weight of the step to it, best first."""
        closure = self._closure(state)
        # A remembered step is charged too, or the lattices read before would decide what is too large.
        self._work += 1 + len(closure) // 64
        if self._work > _MAX_WORK:
            raise TooLarge
        if (state, terminal) not in self._steps:
            groups = defaultdict(set)
            for place, weight in self._scan(closure, terminal).items():
                groups[weight].add(place)
            self._steps[state, terminal] = [
                (self._state(frozenset(groups[weight])), weight * _UNIT)
                for weight in sorted(groups, reverse=True)
            ]
            self._kept += 1
        return self._steps[state, terminal]

    def final(self, state: int) -> float:
        """The log weight of stopping here."""
        return self._closure(state).get(END, -math.inf) * _UNIT

    def _forget(self) -> None:
        recursion = self._rules.recursion
        self._automaton = Automaton(recursion, self._rules.start, recursion.phrases, _MAX_KEPT + _MAX_WORK)
        self._work = self._kept = 0
        self._moves: dict[int, _Moves] = {}
        self._states: list[frozenset[int]] = []
        self._state_numbers: dict[frozenset[int], int] = {}
        self._closures: dict[int, dict[int, int]] = {}
        self._steps: dict[tuple[int, Hashable], list[tuple[int, float]]] = {}
        self._state(frozenset([START]))

    def _state(self, places: frozenset[int]) -> int:
        number = self._state_numbers.setdefault(places, len(self._states))
        if number == len(self._states):
            self._states.append(places)
        return number

    def _moves_from(self, place: int) -> _Moves:
        if place not in self._moves:
            moves = _Moves([], {})
            for tokens, target in self._automaton.leaving(place):
                symbol, weight = self._rules.label(tokens)
                kind = moves.silent if symbol is None else moves.reading.setdefault(symbol, [])
                kind.append((_quantized(weight), target))
            self._moves[place] = moves
        return self._moves[place]

    def _closure(self, state: int) -> dict[int, int]:
        """The best weight of each place that the state reaches without reading, and that reads or ends."""
        if state not in self._closures:
            best = dict.fromkeys(self._states[state], 0)
            agenda = sorted((0, 0, place) for place in best)
            while agenda:
                cost, length, place = heapq.heappop(agenda)
                if -cost < best[place]:
                    continue
                if length > len(best):  # a cycle gains weight, which only the chart can judge
                    raise TooLarge
                for weight, target in self._moves_from(place).silent:
                    if weight - cost > best.get(target, -math.inf):
                        best[target] = weight - cost
                        heapq.heappush(agenda, (cost - weight, length + 1, target))
            self._closures[state] = {
                p: weight for p, weight in best.items() if p == END or self._moves[p].reading
            }
            self._kept += len(best)
            if self._kept > _MAX_KEPT + _MAX_WORK:
                raise TooLarge
        return self._closures[state]

    def _scan(self, closure: dict[int, int], terminal: Hashable) -> dict[int, int]:
        reached: dict[int, int] = {}
        for symbol, entering in self._readings[terminal]:
            for place, before in closure.items():
                for weight, target in self._moves[place].reading.get(symbol, ()):
                    if before + entering + weight > reached.get(target, -math.inf):
                        reached[target] = before + entering + weight
        return reached


class _Made(threading.local):
    """An acceptor grows as it is read, so each thread has its own."""

    def __init__(self) -> None:
        self.by_grammar = WeakKeyDictionary[Grammar, dict[tuple[float, bool], GrammarAcceptor | None]]()


_made = _Made()


@set_up()
def acceptor_of(
    grammar: Grammar, unknown_penalty: float = 0.0, weighted: bool = True
) -> GrammarAcceptor | None:
    """None if the grammar is not finite-state, having recursion that is neither left nor right alone."""
    known = _made.by_grammar.setdefault(grammar, {})
    if (unknown_penalty, weighted) not in known:
        rules = WordedRules(grammar, summing=False, weighted=weighted)
        usable = rules.recursion.finite_state and not rules.divergent
        known[unknown_penalty, weighted] = (
            GrammarAcceptor(grammar, rules, unknown_penalty) if usable else None
        )
    return known[unknown_penalty, weighted]
