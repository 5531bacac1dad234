"""The converter from a grammar to a finite automaton, cycles and all.

Every use of a nonterminal gets a copy of its rules, but uses that lead to the same state share one.
That alone ties right recursion into a loop. A left-recursive group gets a state for each member,
which stands for having just read that member. Arcs keep the rules' marks, from which weights and
trees follow.
"""

from collections import Counter, defaultdict

from lattice_earley.automata.recursion import Recursion, split_marks
from lattice_earley.grammar.marks import ENTER, LEAVE, Tokens, deferred

START, END = 0, 1

_MAX_MARKS = 32  # on one arc; without a limit, deep nesting would copy them quadratically


class TooLarge(Exception):
    """An automaton, or its product with a lattice, would take too much time or memory."""


class Automaton:
    """Of the nonterminal `root`, built only as far as it is asked for. Past `budget` arcs it raises TooLarge.

    A state stands for everything that is still to be read. An arc has marks, and at most one word
    or nonterminal that is not `inlined`.
    """

    def __init__(self, recursion: Recursion, root: int, inlined: set[int], budget: int) -> None:
        self._recursion, self._root, self._inlined, self._budget = recursion, root, inlined, budget
        self.n_arcs = 0
        self._leaving: list[list[tuple[Tokens, int]]] = [[], []]
        self._entries: dict[tuple[int, int], int] = {}
        self._onward: dict[tuple[int, int], int] = {}
        self._unexpanded: dict[int, tuple[int, int]] = {}
        self._read(START, (root,), END)

    def leaving(self, state: int) -> list[tuple[Tokens, int]]:
        """The tokens and the target of each arc from this state."""
        if state in self._unexpanded:
            self._expand(state)
        return self._leaving[state]

    def arcs(self) -> list[tuple[int, Tokens, int]]:
        """All of them, bypassing each state whose only way in, or only way out, reads nothing."""
        while self._unexpanded:
            self._expand(next(reversed(self._unexpanded)))
        arcs = [(source, *arc) for source, leaving in enumerate(self._leaving) for arc in leaving]
        return _reversed(_contracted(_reversed(_contracted(arcs, START)), END))

    def _new_state(self) -> int:
        self._leaving.append([])
        return len(self._leaving) - 1

    def _add(self, source: int, tokens: Tokens, target: int) -> None:
        self._leaving[source].append((tokens, target))
        self.n_arcs += 1
        if self.n_arcs > self._budget:
            raise TooLarge

    def _entry(self, symbol: int, exit_: int) -> int:
        """The state that reads `symbol` and goes on at `exit_`. Right recursion finds it made."""
        if (symbol, exit_) not in self._entries:
            self._entries[symbol, exit_] = self._new_state()
            self._unexpanded[self._entries[symbol, exit_]] = symbol, exit_
        return self._entries[symbol, exit_]

    def _expand(self, entry: int) -> None:
        recursion, (symbol, exit_) = self._recursion, self._unexpanded.pop(entry)
        if symbol in self._inlined and recursion.component[symbol] in recursion.not_right_linear:
            self._expand_left_recursion(symbol, entry, exit_)
            return
        # A -> α:  entry --α--> exit
        for symbols, marks in map(split_marks, recursion.rules[symbol]):
            self._read(entry, symbols, exit_, defer=tuple(map(deferred, reversed(marks))))

    def _read(self, state: int, symbols: Tokens, exit_: int, defer: Tokens = ()) -> None:
        """Add a path for `symbols` to `exit_`. With a defer mark they are a rule, whose last symbol
        may be a tail call. The mark comes as late as it can, so that rules share their beginnings."""
        recursion, marks, is_rule = self._recursion, tuple[int, ...](), bool(defer)
        for position, symbol in enumerate(symbols, 1):
            loops = recursion.tail_component[symbol] == recursion.tail_component[self._root]
            if is_rule and position == len(symbols) and (loops or symbol in self._inlined):
                self._add(state, marks + defer, self._entry(symbol, exit_))
                return
            if symbol in self._inlined or state == START:
                after = self._new_state()
                self._add(state, (*marks, *defer, ENTER), self._entry(symbol, after))
                state, marks, defer = after, (LEAVE,), ()
            else:
                if (state, symbol) not in self._onward:
                    self._onward[state, symbol] = self._new_state()
                    self._add(state, (*marks, symbol), self._onward[state, symbol])
                state, marks = self._onward[state, symbol], ()
        self._add(state, marks + defer, exit_)

    def _expand_left_recursion(self, symbol: int, entry: int, exit_: int) -> None:
        recursion, done, members = self._recursion, {symbol: self._new_state()}, [symbol]
        # A -> B β, with B in the group:  done B --β--> done A;   any other A -> α:  entry --α--> done A
        for member in members:
            for symbols, marks in map(split_marks, recursion.rules[member]):
                source = entry
                if symbols and recursion.component[symbols[0]] == recursion.component[symbol]:
                    if symbols[0] not in done:
                        done[symbols[0]] = self._new_state()
                        members.append(symbols[0])
                    source, symbols = done[symbols[0]], symbols[1:]
                read = self._new_state()
                self._read(source, symbols, read)
                self._add(read, marks, done[member])
        self._add(done[symbol], (), exit_)


def _reversed(arcs: list[tuple[int, Tokens, int]]) -> list[tuple[int, Tokens, int]]:
    return [(target, tokens[::-1], source) for source, tokens, target in arcs]


def _contracted(arcs: list[tuple[int, Tokens, int]], first: int) -> list[tuple[int, Tokens, int]]:
    """Those reached from `first`, bypassing each state whose only way in reads nothing."""
    ways_in = Counter(target for _, _, target in arcs)
    leaving = defaultdict(list)
    for source, tokens, target in arcs:
        leaving[source].append((tokens, target))
    kept, seen = [], {first}
    pending: list[tuple[int, Tokens, int]] = [(first, (), first)]
    while pending:
        origin, marks, state = pending.pop()
        for tokens, target in leaving[state]:
            tokens = marks + tokens
            silent = all(token < 0 for token in tokens)
            if silent and target > END and ways_in[target] == 1 and len(tokens) < _MAX_MARKS:
                pending.append((origin, tokens, target))
                continue
            kept.append((origin, tokens, target))
            if target not in seen:
                seen.add(target)
                pending.append((target, (), target))
    return kept
