"""The pushdown automaton of a non-recursive grammar, as in Corazza's Tables 1 and 2, and its size."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from lattice_earley.core.errors import InputError
from lattice_earley.grammar.rules import Grammar, Rule, Word

COUNTLESS = 10**300
"""Where counts stop. A grammar of n rules can have 2^2^n derivations, too many to write down."""


class RecursiveInputError(InputError):
    """A grammar that was given as an input is recursive."""


def describe_count(count: int) -> str:
    """A count for a message: `166`, `6.1e+22` or `over 1e+300`."""
    if count >= COUNTLESS:
        return f"over {COUNTLESS:.0e}"
    return f"{count:,}" if count < 10**9 else f"{count:.1e}"


def useful_rules(grammar: Grammar) -> dict[str, list[int]]:
    """The numbers of the rules that some derivation uses, for each nonterminal, children first.

    Raises RecursiveInputError, naming a cycle, if the start symbol leads to one.
    """
    numbers: dict[str, list[int]] = defaultdict(list)
    for number, rule in enumerate(grammar.rules):
        if rule.weight:
            numbers[rule.lhs].append(number)
    try:
        order = list(TopologicalSorter(_children_below_start(grammar, numbers)).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        shown = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:8], "...", *cycle[-3:]])
        cause = f"an input grammar must not be recursive, but this one has the cycle {shown}"
        raise RecursiveInputError(cause, grammar.source) from None
    productive: dict[str, list[int]] = defaultdict(list)
    for name in order:
        for number in numbers[name]:
            if all(isinstance(symbol, Word) or productive[symbol] for symbol in grammar.rules[number].rhs):
                productive[name].append(number)
    reached = _children_below_start(grammar, productive)
    return {name: productive[name] for name in order if name in reached}


def _children_below_start(grammar: Grammar, numbers: dict[str, list[int]]) -> dict[str, list[str]]:
    children: dict[str, list[str]] = {}
    pending = [grammar.start]
    while pending:
        if (name := pending.pop()) not in children:
            used = (s for number in numbers[name] for s in grammar.rules[number].rhs if isinstance(s, str))
            children[name] = list(dict.fromkeys(used))
            pending += children[name]
    return children


class Size(NamedTuple):
    """What a grammar would come to if it were written out. Counts stop at `COUNTLESS`."""

    expanded_arcs: int
    """The word arcs of the lattice in which each use of a nonterminal has a copy of its own."""
    derivations: int
    height: int
    """The deepest nesting of nonterminals."""
    longest: int
    """The words of the longest string."""


class Dotted(NamedTuple):
    """A stack symbol: `dot` symbols of `Pushdown.rules[rule]` have been read."""

    rule: int
    dot: int


class Transition(NamedTuple):
    """The top of the stack, deepest symbol first, is `before` and becomes `after`.

    `kind` is push, pop, scan (which reads `word`) or segment.
    """

    kind: str
    before: tuple[Dotted, ...]
    after: tuple[Dotted, ...]
    word: str | None
    probability: float


class Pushdown:
    """An automaton whose computations from `initial` to `final` are the grammar's derivations.

    The grammar may have unit rules, empty rules and several start rules, but no recursion, which
    raises InputError. `rules` are its useful rules, after a new start rule where one is needed.
    """

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self._useful = useful_rules(grammar)
        rules = [grammar.rules[k] for k in sorted(k for group in self._useful.values() for k in group)]
        starts = [rule for rule in rules if rule.lhs == grammar.start]
        self._new_start = len(starts) != 1 or starts[0].weight != 1
        if self._new_start:
            name = grammar.start + "'"
            while name in self._useful:
                name += "'"
            starts = [Rule(name, (grammar.start,))]
        self.rules = (starts[0], *(rule for rule in rules if rule is not starts[0]))
        self.initial, self.final = Dotted(0, 0), Dotted(0, len(starts[0].rhs))
        self._rules_of: dict[str, list[int]] = defaultdict(list)
        for number, rule in enumerate(self.rules):
            self._rules_of[rule.lhs].append(number)

    @cached_property
    def size(self) -> Size:
        """Computed in time linear in the grammar."""
        sizes: dict[str | Word, Size] = defaultdict(lambda: Size(1, 1, 0, 1))  # a word's
        for name, numbers in self._useful.items():
            arcs = derivations = height = longest = 0
            for number in numbers:
                parts = [sizes[symbol] for symbol in self.grammar.rules[number].rhs]
                arcs += sum(part.expanded_arcs for part in parts)
                derivations += math.prod(part.derivations for part in parts)
                height = max(height, 1 + max((part.height for part in parts), default=0))
                longest = max(longest, sum(part.longest for part in parts))
            sizes[name] = Size(*(min(n, COUNTLESS) for n in (arcs, derivations, height, longest)))
        return sizes[self.grammar.start]

    @property
    def stack_bound(self) -> int:
        """The most symbols that the stack ever holds."""
        return self.size.height + self._new_start

    def symbols(self) -> list[Dotted]:
        """Every stack symbol."""
        return [Dotted(k, dot) for k, rule in enumerate(self.rules) for dot in range(len(rule.rhs) + 1)]

    def name(self, symbol: Dotted) -> str:
        """As `A -> 'a' • B`."""
        rule = self.rules[symbol.rule]
        parts = [s if isinstance(s, str) else repr(s.text) for s in rule.rhs]
        return " ".join([rule.lhs, "->", *parts[: symbol.dot], "•", *parts[symbol.dot :]])

    def awaited(self, symbol: Dotted) -> str | Word | None:
        """What follows the dot."""
        rhs = self.rules[symbol.rule].rhs
        return rhs[symbol.dot] if symbol.dot < len(rhs) else None

    def transitions(self) -> Iterator[Transition]:
        """A push carries the probability of its rule; pops and scans carry 1."""
        for top in self.symbols():
            awaited, advanced = self.awaited(top), Dotted(top.rule, top.dot + 1)
            if isinstance(awaited, Word):
                # [A -> α • a β]  ↦  [A -> α a • β]
                yield Transition("scan", (top,), (advanced,), awaited.text, 1.0)
            elif awaited is not None:
                for number in self._rules_of[awaited]:
                    rule = self.rules[number]
                    # [A -> α • B β]  ↦  [A -> α • B β] [B -> • γ]
                    yield Transition("push", (top,), (top, Dotted(number, 0)), None, rule.weight)
                    # [A -> α • B β] [B -> γ •]  ↦  [A -> α B • β]
                    yield Transition("pop", (top, Dotted(number, len(rule.rhs))), (advanced,), None, 1.0)

    def segments(self) -> Iterator[Transition]:
        """Each run of pushes, one scan and then all possible pops, over the stack top that it touches.

        Lazy, because there can be exponentially many. Two runs with the same ends, which unit and
        empty rules allow, come separately. An empty rule is pushed and popped before the next
        scan; those after the last word make a closing segment whose word is None.
        """
        moves: dict[Dotted, list[Transition]] = defaultdict(list)
        for move in self.transitions():
            moves[move.before[-1]].append(move)
        tops = [s for s in self.symbols() if s.dot and self.awaited(s) is not None]
        runs = [Transition("segment", (top,), (top,), None, 1.0) for top in [*tops, self.initial]]
        while runs:
            run = runs.pop()
            top = run.after[-1]
            if top == self.final or (run.word is not None and self.awaited(top) is not None):
                yield run
                continue
            for move in moves[top]:
                # A pop that reaches below the run's own symbols adds what it finds there to `before`.
                deeper = move.before[: -len(run.after)]
                if (deeper + run.after)[-len(move.before) :] == move.before:
                    after = run.after[: -len(move.before)] + move.after
                    word = run.word if move.word is None else move.word
                    probability = run.probability * move.probability
                    runs.append(Transition("segment", deeper + run.before, after, word, probability))
