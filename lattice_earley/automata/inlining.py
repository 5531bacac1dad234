"""Turn recursion that needs no stack into loops, so that it is parsed in linear time.

An Earley item remembers where its nonterminal began. Right recursion, and a loop that may begin
anywhere, therefore put an item for every earlier state into each column. Here such a nonterminal
becomes one automaton, written as left-linear rules over its states, with one beginning in all.
Nonterminals of bounded length stay as calls: they have few beginnings, and share their prefixes.
"""

from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np

from lattice_earley.grammar.marks import ENTER, LEAVE, MarkedGrammar, Tokens, deferred
from lattice_earley.hypergraph.graph import components

_MIN_BUDGET = 50_000  # arcs
_MAX_MARKS = 32  # on one arc; without a limit, deep nesting would copy them quadratically


class _OverBudget(Exception):
    pass


def _cycles(n: int, arcs: list[tuple[int, int]]) -> tuple[list[int], list[bool]]:
    """Each symbol's component under this relation, children first, and whether it is on a cycle."""
    parents, children = np.array(arcs, np.int64).reshape(-1, 2).T
    labels, cyclic = components(n, parents, children)
    return labels.tolist(), cyclic[labels].tolist()


class Recursion:
    """How each nonterminal of a grammar with rules as written recurs."""

    def __init__(self, grammar: MarkedGrammar) -> None:
        n, n_words = len(grammar.owners), grammar.n_words
        self.rules: dict[int, list[Tokens]] = defaultdict(list)
        calls = []  # (caller, callee, at the left end, at the right end)
        for head, tokens in grammar.rules:
            self.rules[head].append(tokens)
            calls += [(head, s, k == 0, k == len(tokens) - 2) for k, s in enumerate(tokens) if s >= n_words]
        self.component, recursive = _cycles(n, [call[:2] for call in calls])
        self.tail_component, right = _cycles(n, [call[:2] for call in calls if call[3]])
        corner_component, _ = _cycles(n, [call[:2] for call in calls if call[2]])
        # A cycle of unit rules alone is not left recursion.
        left = {
            corner_component[head]
            for head, callee, first, last in calls
            if first and not last and corner_component[head] == corner_component[callee]
        }
        inner = [call for call in calls if self.component[call[0]] == self.component[call[1]]]
        not_left_linear = {self.component[call[0]] for call in inner if not call[2]}
        self.not_right_linear = {self.component[call[0]] for call in inner if not call[3]}
        embedding = not_left_linear & self.not_right_linear
        unbounded = {self.component[head] for head in self.rules if recursive[head]}
        for head, callee, _, _ in sorted(calls, key=lambda call: self.component[call[0]]):
            for kind in (embedding, unbounded):
                if self.component[callee] in kind:
                    kind.add(self.component[head])
        self.finite_state = self.component[grammar.start] not in embedding
        looping = unbounded - embedding
        self.loops = {head for head in self.rules if self.component[head] in looping}
        """Finite-state, with sentences of any length."""
        two_sided = {self.tail_component[h] for h in self.rules if right[h] and corner_component[h] in left}
        self.tail_loops = {h for h in self.rules if right[h] and self.tail_component[h] not in two_sided}
        """Right-recursive, and not left-recursive too."""


class _Automaton:
    """The automaton of one nonterminal. A state stands for everything that is still to be read."""

    def __init__(self, recursion: Recursion, root: int, inlined: set[int], budget: int) -> None:
        self._recursion, self._inlined, self._budget = recursion, inlined, budget
        self._root = root
        self.arcs: list[tuple[int, Tokens, int]] = []
        self.n_states = 2  # the initial state is 0, and the final one 1
        self._entries: dict[tuple[int, int], int] = {}
        self._onward: dict[tuple[int, int], int] = {}
        self._agenda: list[tuple[int, int, int]] = []
        self._read(0, (root,), 1)
        while self._agenda:
            symbol, entry, exit_ = self._agenda.pop()
            if symbol in inlined and recursion.component[symbol] in recursion.not_right_linear:
                self._expand_left_recursion(symbol, entry, exit_)
            else:
                for tokens in recursion.rules[symbol]:
                    self._read(entry, tokens[:-1], exit_, defer=(deferred(tokens[-1]),))
        self._contract()

    def _new_state(self) -> int:
        self.n_states += 1
        return self.n_states - 1

    def _add(self, source: int, tokens: Tokens, target: int) -> None:
        self.arcs.append((source, tokens, target))
        if len(self.arcs) > self._budget:
            raise _OverBudget

    def _entry(self, symbol: int, exit_: int) -> int:
        """The state that reads `symbol` and goes on at `exit_`. Right recursion finds it made."""
        if (symbol, exit_) not in self._entries:
            self._entries[symbol, exit_] = self._new_state()
            self._agenda.append((symbol, self._entries[symbol, exit_], exit_))
        return self._entries[symbol, exit_]

    def _read(self, state: int, symbols: Tokens, exit_: int, defer: Tokens = ()) -> None:
        """Add a path for `symbols` to `exit_`. With a defer mark they are a rule, whose last symbol
        may be a tail call. The mark comes as late as it can, so that rules share their beginnings."""
        recursion, marks, is_rule = self._recursion, tuple[int, ...](), bool(defer)
        for position, symbol in enumerate(symbols, 1):
            loops = recursion.tail_component[symbol] == recursion.tail_component[self._root]
            if is_rule and position == len(symbols) and (loops or symbol in self._inlined):
                self._add(state, marks + defer, self._entry(symbol, exit_))
                return
            if symbol in self._inlined or state == 0:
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
        """One state for each member of the cycle, reached when that member has been read."""
        recursion, done, members = self._recursion, {symbol: self._new_state()}, [symbol]
        for member in members:
            for tokens in recursion.rules[member]:
                source, symbols = entry, tokens[:-1]
                if symbols and recursion.component[symbols[0]] == recursion.component[symbol]:
                    if symbols[0] not in done:
                        done[symbols[0]] = self._new_state()
                        members.append(symbols[0])
                    source, symbols = done[symbols[0]], symbols[1:]
                read = self._new_state()
                self._read(source, symbols, read)
                self._add(read, tokens[-1:], done[member])
        self._add(done[symbol], (), exit_)

    def _contract(self) -> None:
        """Bypass each state whose only way in, or only way out, reads nothing."""
        for forwards in (True, False):
            arcs = self.arcs if forwards else [(t, tokens[::-1], s) for s, tokens, t in self.arcs]
            ways_in = Counter(target for _, _, target in arcs)
            leaving = defaultdict(list)
            for source, tokens, target in arcs:
                leaving[source].append((tokens, target))
            first = 0 if forwards else 1
            kept, seen = [], {first}
            pending: list[tuple[int, Tokens, int]] = [(first, (), first)]
            while pending:
                origin, marks, state = pending.pop()
                for tokens, target in leaving[state]:
                    tokens = marks + tokens
                    silent = all(token < 0 for token in tokens)
                    if silent and target > 1 and ways_in[target] == 1 and len(tokens) < _MAX_MARKS:
                        pending.append((origin, tokens, target))
                        continue
                    kept.append((origin, tokens, target))
                    if target not in seen:
                        seen.add(target)
                        pending.append((target, (), target))
            self.arcs = kept if forwards else [(t, tokens[::-1], s) for s, tokens, t in kept]


def _rewrite(grammar: MarkedGrammar, recursion: Recursion, inlined: set[int]) -> MarkedGrammar:
    result = grammar._replace(owners=list(grammar.owners), rules=[])
    budget = max(_MIN_BUDGET, 4 * len(grammar.rules))
    roots, seen = [grammar.start], {grammar.start}
    for root in roots:
        first_new = len(result.rules)
        if root in inlined or root in recursion.tail_loops:
            automaton = _Automaton(recursion, root, inlined if root in inlined else set(), budget)
            budget -= len(automaton.arcs)
            rows = {1: root}
            for source, tokens, target in automaton.arcs:
                for state in (source, target):
                    if state and state not in rows:
                        rows[state] = result.add_symbol(root)
                result.rules.append((rows[target], (rows[source], *tokens) if source else tokens))
        else:
            result.rules.extend((root, tokens) for tokens in recursion.rules[root])
        for _, tokens in result.rules[first_new:]:
            for symbol in tokens:
                if grammar.n_words <= symbol < len(grammar.owners) and symbol not in seen:
                    seen.add(symbol)
                    roots.append(symbol)
    return result


def inline(grammar: MarkedGrammar, recursion: Recursion) -> MarkedGrammar:
    """Inline the finite-state loops; if they grow too large, right recursion only; or else nothing."""
    for inlined in (recursion.loops, set()):
        if inlined or recursion.tail_loops:
            with suppress(_OverBudget):
                return _rewrite(grammar, recursion, inlined)
    return grammar


def flatten(grammar: MarkedGrammar, recursion: Recursion) -> MarkedGrammar | None:
    """One automaton that calls only classes of single words, if there is one of a fair size."""
    phrases = {
        head
        for head, sides in recursion.rules.items()
        if any(len(tokens) != 2 or tokens[0] >= grammar.n_words for tokens in sides)
    }
    with suppress(_OverBudget):
        return _rewrite(grammar, recursion, phrases) if recursion.finite_state else None
    return None
