"""A finite-state grammar as an automaton with no silent moves, built only as far as lattices lead into it.

What a derivation has still to read is a list of symbols. Lists share their tails, and each is kept
once, as a cell. Without centre embedding there are finitely many. A state is a set of cells, each
with its weight behind the best, as in Mohri's weighted subset construction. For an ambiguous
grammar that construction need not end, so there a state holds only cells of equal weight, and a
word sequence may have several paths. The best of them weighs what its best tree does.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lattice_earley.automata.inlining import Recursion
from lattice_earley.core.arrays import offsets_of, row_of_each
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.marks import mark_rules
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Word
from lattice_earley.hypergraph import graph as hypergraph

_UNIT = 2.0**-44  # weights are whole multiples of this, so that equal states compare equal
_NOTHING_LEFT = 0
_MAX_WORK = 3_000_000  # cells visited for one lattice
_MAX_KEPT = 2_000_000  # cells visited before what earlier lattices built is forgotten

Symbols = Sequence[Hashable]
"""A string is a nonterminal; anything else is a terminal."""


class TooLarge(Exception):
    """The automaton, or its product with a lattice, would take too much time or memory."""


class _Climb(tuple[str, str]):
    """(read, goal) in a left-recursive cycle: one member has been read, on the way up to another."""


def _quantized(log_weight: float) -> int:
    # Rounding down keeps a cycle of weight 1 from gaining.
    return math.floor(log_weight / _UNIT)


def _without_wordless(graph: hypergraph.Hypergraph) -> hypergraph.Hypergraph:
    """A nonterminal that yields no word leaves only its best weight: a tag after a call embeds nothing."""
    edges, is_call = row_of_each(graph.offsets), graph.tails >= 0
    # A nonterminal yields a word if any one symbol of any of its rules does.
    tails = np.arange(len(edges) + 1)
    by_symbol = hypergraph.Hypergraph(
        graph.n_nodes, graph.heads[edges], tails, graph.tails, np.zeros(len(edges))
    )
    dropped = is_call & (hypergraph.best(by_symbol)[0][graph.tails.clip(min=0)] < 0)
    folded = np.bincount(edges[dropped], hypergraph.best(graph)[0][graph.tails[dropped]], len(graph.heads))
    offsets = offsets_of(np.bincount(edges[~dropped], minlength=len(graph.heads)))
    return graph._replace(offsets=offsets, tails=graph.tails[~dropped], weights=graph.weights + folded)


class LazyAcceptor:
    """Starts in state 0. `left_cycles` numbers the cycle of each left-recursive nonterminal.

    A word is read as `Word(word)` or, if `terminals` is given and lacks it, as `<unk>`; and as `<any>`.
    """

    def __init__(
        self,
        rules: Iterable[tuple[str, Symbols, float]],
        start: str,
        left_cycles: Mapping[str, int] | None = None,
        terminals: frozenset[str] | None = None,
        unknown_penalty: float = 0.0,
    ) -> None:
        self._start, self._cycles = start, left_cycles or {}
        self._terminals, self._unknown_penalty = terminals, _quantized(unknown_penalty)
        # Rules as (weight, rest, left side), by how they open. A cycle's members pool theirs.
        self._by_terminal: dict[tuple[Hashable, Hashable], list[tuple[int, Symbols, str]]] = defaultdict(list)
        self._by_call: dict[Hashable, list[tuple[int, Symbols, str]]] = defaultdict(list)
        self._by_corner: dict[str, list[tuple[int, Symbols, str]]] = defaultdict(list)
        for lhs, rhs, log_weight in rules:
            weight, group = _quantized(log_weight), self._group(lhs)
            if rhs and not isinstance(rhs[0], str):
                self._by_terminal[group, rhs[0]].append((weight, rhs[1:], lhs))
            elif rhs and lhs in self._cycles and self._group(str(rhs[0])) == group:
                self._by_corner[str(rhs[0])].append((weight, rhs[1:], lhs))
            else:
                self._by_call[group].append((weight, rhs, lhs))
        self._forget()

    @classmethod
    def of_list(cls, sequences: Iterable[tuple[Symbols, float]]) -> LazyAcceptor:
        """Accepts these sequences of terminals, each by one path, with these log weights."""
        return cls((("", symbols, weight) for symbols, weight in sequences), "")

    @classmethod
    def of_grammar(
        cls, grammar: Grammar, unknown_penalty: float = 0.0, weighted: bool = True
    ) -> LazyAcceptor | None:
        """None if the grammar is not finite-state, having recursion that is neither left nor right alone."""
        graph = rule_graph(grammar)
        graph = graph.select(np.flatnonzero(hypergraph.productive_edges(graph)))
        graph = _without_wordless(graph if weighted else graph._replace(weights=0 * graph.weights))
        names, n_words = grammar.nonterminals, len(grammar.terminals)
        marked = mark_rules(graph, n_words, names.index(grammar.start), range(len(graph.heads)))
        recursion = Recursion(marked)
        if not recursion.finite_state or np.isinf(graph.weights).any():
            return None
        components = zip(names, recursion.component[n_words:])
        left_cycles = {name: number for name, number in components if number in recursion.not_right_linear}
        symbols: list[Any] = [*map(Word, grammar.terminals), *names]
        rules = (
            (symbols[head], [symbols[token] for token in tokens[:-1]], weight)
            for (head, tokens), weight in zip(marked.rules, graph.weights.tolist())
        )
        return cls(rules, grammar.start, left_cycles, frozenset(grammar.terminals), unknown_penalty)

    def begin_lattice(self) -> None:
        """Renew the allowance of work. State numbers other than 0 may change."""
        if self._work > _MAX_KEPT:
            self._forget()
        self._allowed = self._work + _MAX_WORK

    def terminal(self, word: str) -> Word | None:
        """What `read` takes for this word; None stands for all that the grammar lacks."""
        return Word(word) if self._terminals is None or word in self._terminals else None

    def read(self, state: int, terminal: Hashable) -> list[tuple[int, float]]:
        """The next states, each with the log weight of the step to it, best first."""
        if (state, terminal) not in self._steps:
            reached = self._scan(self._closure(state), terminal)
            top = max(reached.values(), default=0)
            groups: dict[int, dict[int, int]] = defaultdict(dict)
            for cell, weight in reached.items():
                paid = top if self._terminals is None else weight
                groups[paid][cell] = weight - paid
            steps = [(self._state(groups[paid]), paid * _UNIT) for paid in sorted(groups, reverse=True)]
            self._steps[state, terminal] = steps
        return self._steps[state, terminal]

    def final(self, state: int) -> float:
        """The log weight of stopping here."""
        return self._closure(state).get(_NOTHING_LEFT, -math.inf) * _UNIT

    def _forget(self) -> None:
        self._work, self._allowed = 0, _MAX_WORK
        self._cells: list[tuple[Any, int]] = [(None, _NOTHING_LEFT)]
        self._cell_numbers: dict[tuple[Any, int], int] = {}
        self._moves: dict[int, list[tuple[int, int]]] = {}
        self._states: list[dict[int, int]] = []
        self._state_numbers: dict[frozenset[tuple[int, int]], int] = {}
        self._closures: dict[int, dict[int, int]] = {}
        self._steps: dict[tuple[int, Hashable], list[tuple[int, float]]] = {}
        self._state({self._push([self._start], _NOTHING_LEFT): 0})

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > self._allowed:
            raise TooLarge

    def _group(self, nonterminal: str) -> Hashable:
        return self._cycles.get(nonterminal, nonterminal)

    def _state(self, cells: dict[int, int]) -> int:
        number = self._state_numbers.setdefault(frozenset(cells.items()), len(self._states))
        if number == len(self._states):
            self._states.append(cells)
        return number

    def _push(self, symbols: Symbols, cell: int) -> int:
        self._spend(len(symbols))
        for symbol in reversed(symbols):
            pair = (symbol, cell)
            cell = self._cell_numbers.setdefault(pair, len(self._cells))
            if cell == len(self._cells):
                self._cells.append(pair)
        return cell

    def _enter(self, rest: Symbols, lhs: str, goal: str, after: int) -> int:
        """The cell that reads the rest of a rule for `lhs`, which was called for as `goal`."""
        return self._push([*rest, _Climb((lhs, goal))] if goal in self._cycles else rest, after)

    def _silent_moves(self, cell: int) -> list[tuple[int, int]]:
        if cell not in self._moves:
            symbol, after = self._cells[cell]
            moves = []
            if isinstance(symbol, str):
                # A k  =>  x k,  for A -> x;  in a left cycle,  A k  =>  x (B, A) k,  for B -> x
                for weight, rhs, lhs in self._by_call.get(self._group(symbol), ()):
                    moves.append((weight, self._enter(rhs, lhs, symbol, after)))
            elif isinstance(symbol, _Climb):
                # (B, A) k  =>  x (C, A) k,  for C -> B x;  and  (A, A) k  =>  k
                read, goal = symbol
                for weight, rest, lhs in self._by_corner.get(read, ()):
                    moves.append((weight, self._enter(rest, lhs, goal, after)))
                if read == goal:
                    moves.append((0, after))
            self._moves[cell] = moves
        return self._moves[cell]

    def _closure(self, state: int) -> dict[int, int]:
        """The best weight of each cell that the state's cells reach without reading."""
        if state not in self._closures:
            best = dict(self._states[state])
            agenda = sorted((-weight, 0, cell) for cell, weight in best.items())
            while agenda:
                cost, length, cell = heapq.heappop(agenda)
                if -cost < best[cell]:
                    continue
                if length > len(best):  # a cycle gains weight, which only the chart can judge
                    raise TooLarge
                moves = self._silent_moves(cell)
                self._spend(1 + len(moves))
                for weight, target in moves:
                    if weight - cost > best.get(target, -math.inf):
                        best[target] = weight - cost
                        heapq.heappush(agenda, (cost - weight, length + 1, target))
            self._closures[state] = best
        return self._closures[state]

    def _scan(self, closure: dict[int, int], terminal: Hashable) -> dict[int, int]:
        readings = [(terminal, 0) if terminal is not None else (Word(UNKNOWN_WORD), self._unknown_penalty)]
        if self._terminals is not None and ANY_WORD in self._terminals:
            readings.append((Word(ANY_WORD), 0))
        self._spend(1 + len(closure) // 8)
        reached: dict[int, int] = {}
        for reading, penalty in readings:
            for cell, before in closure.items():
                symbol, after = self._cells[cell]
                if isinstance(symbol, str):
                    # A k  =>  x k,  reading a,  for A -> a x
                    rules = self._by_terminal.get((self._group(symbol), reading), ())
                    steps = [(weight, self._enter(rest, lhs, symbol, after)) for weight, rest, lhs in rules]
                else:
                    # a k  =>  k,  reading a
                    steps = [(0, after)] if symbol == reading else []
                for weight, target in steps:
                    if before + weight + penalty > reached.get(target, -math.inf):
                        reached[target] = before + weight + penalty
        return reached
