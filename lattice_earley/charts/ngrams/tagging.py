"""An input with its nodes split by what a class has still to read, so that the n-gram kernel can take it.

The model reads a class word where a phrase begins, and nothing for the phrase's own words. What is left
to read is the stack of a leftmost derivation. An input is finite, and so are the stacks that it leads to.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.charts.ngrams.inputs import GrammarInput, Input, Layout, Reading
from lattice_earley.core.arrays import Flags, group_by
from lattice_earley.grammar.marks import TreeBuilder
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Rule, Word
from lattice_earley.lattice.lattice import SILENT
from lattice_earley.ngram.kernel import NONE, Graph
from lattice_earley.ngram.tables import ABSENT

OUTSIDE = 0
"""The empty stack."""
_MOST_WORK, _WORK_AN_EDGE = 100_000, 30
_FOREST_PATIENCE = 10  # the other way to parse is far slower for a forest than for a lattice
_MOST_RULES_A_WORD, _SHORT_STACK = 200, 4

Stack = tuple[str | Word, ...]
Rules = tuple[Rule, ...]
Exits = dict[int, int]
"""By the stack with which a node is left: its copy."""


class TooManyStacks(Exception):
    """The classes are too ambiguous, or can repeat rules without reading."""


class Move(NamedTuple):
    """One word of a class, with the rules that are expanded before it and, if it is the last, after it."""

    opens: int
    """The class word, or NONE within a phrase."""
    before: Rules
    after: Rules

    @property
    def log_weight(self) -> float:
        return math.fsum(math.log(rule.weight) for rule in (*self.before, *self.after))


class _Expansion(NamedTuple):
    by_word: dict[str, list[tuple[Rules, Stack]]]
    erasures: list[Rules]


class Tagger:
    """`rules` are those that the input can use, and no class in `names` may be empty.

    `members` marks the words that some rule reads, and `longest` gives their longest run in the input.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        names: dict[int, str],
        members: Flags,
        reading: Reading,
        longest: Callable[[], float],
        trees: TreeBuilder,
    ) -> None:
        self.names, self.members, self._reading, self._longest = names, members, reading, longest
        self._rules: dict[str, list[Rule]] = defaultdict(list)
        for rule in rules:
            self._rules[rule.lhs].append(rule)
        self._may_be_empty: set[str | Word] = set()
        while new := {r.lhs for r in rules if self._may_be_empty.issuperset(r.rhs)} - self._may_be_empty:
            self._may_be_empty |= new
        self._stacks: list[Stack] = [()]
        self._numbers: dict[Stack, int] = {(): OUTSIDE}
        self._expansions: dict[Stack, _Expansion] = {}
        self.trees, self.work_left = trees, 0

    def spend(self, work: int) -> None:
        self.work_left -= work
        if self.work_left < 0:
            raise TooManyStacks

    def _may_fit(self, symbols: Stack) -> bool:
        """This is what ends left recursion."""
        is_short = len(symbols) <= _SHORT_STACK
        return is_short or sum(symbol not in self._may_be_empty for symbol in symbols) <= self._longest()

    def _expand(self, stack: Stack) -> _Expansion:
        """Every way to rewrite the first symbol until a word comes first, or nothing is left."""
        if stack not in self._expansions:
            found = _Expansion(defaultdict(list), [])
            pending: list[tuple[Rules, Stack]] = [((), stack)]
            while pending:
                rules, symbols = pending.pop()
                self.spend(1)
                if not symbols:
                    found.erasures.append(rules)
                elif isinstance(symbols[0], Word):
                    found.by_word[symbols[0].text].append((rules, symbols[1:]))
                elif len(rules) > _MOST_RULES_A_WORD:
                    raise TooManyStacks
                elif self._may_fit(symbols):
                    pending += [((*rules, rule), rule.rhs + symbols[1:]) for rule in self._rules[symbols[0]]]
            self._expansions[stack] = found
        return self._expansions[stack]

    def moves(self, state: int, label: int, word: str) -> Iterator[tuple[int, Move, float]]:
        """The ways for a class to read a word: the stack after it, and the penalty."""
        reading = self._reading
        terminals = [(UNKNOWN_WORD, reading.penalties[label]) if reading.is_unknown[label] else (word, 0.0)]
        terminals += [(ANY_WORD, 0.0)] * (word != ANY_WORD)
        starts = [(opens, (name,)) for opens, name in self.names.items()]
        for opens, stack in starts if state == OUTSIDE else [(NONE, self._stacks[state])]:
            for terminal, penalty in terminals:
                for before, rest in self._expand(stack).by_word.get(terminal, ()):
                    if rest:
                        if self._numbers.setdefault(rest, len(self._stacks)) == len(self._stacks):
                            self._stacks.append(rest)
                        yield self._numbers[rest], Move(opens, before, ()), penalty
                    for after in self._expand(rest).erasures if self._may_be_empty.issuperset(rest) else ():
                        yield OUTSIDE, Move(opens, before, after), penalty


class _Splitter:
    """After the input's word nodes come a wordless one for each word, and one for each class."""

    def __init__(self, input: Input, reading: Reading, tagger: Tagger, end_word: int) -> None:
        class_words = list(tagger.names)
        self._input, self._reading, self._tagger = input, reading, tagger
        base = input.layout(
            reading._replace(penalties=np.where(tagger.members, 0.0, reading.penalties)), end_word
        )
        n_words, first = len(input.words), input.first_state
        self._words = np.concatenate([base.graph.words, np.full(n_words, NONE), class_words]).astype(np.int64)
        self._spelled = np.concatenate([base.spelled, np.arange(n_words), np.full(len(class_words), SILENT)])
        self._class_nodes = {word: first + n_words + k for k, word in enumerate(class_words)} | {
            NONE: input.empty
        }
        self._first_edge, self._lefts, self._rights, self._weights = (
            part.tolist() for part in base.graph[1:]
        )
        self._nodes = [NONE] * len(self._words)
        self._edges: list[tuple[int, int, int, int, float]] = []
        self._moves: list[Move | None] = []
        self._exits: dict[tuple[int, int], Exits] = {}

    def _add(
        self, exits: Exits, state: int, node: int, edge: tuple[int, int, int, float], move: Move | None
    ) -> None:
        if state not in exits:
            exits[state] = len(self._nodes)
            self._nodes.append(node)
        self._edges.append((exits[state], *edge))
        self._moves.append(move)

    def _leaf(self, node: int, state: int) -> Exits:
        input, reading, exits = self._input, self._reading, dict[int, int]()
        if node == input.empty:
            return {state: node}
        if node == input.end or not self._tagger.members[node]:
            return {OUTSIDE: node} if state == OUTSIDE else {}
        if state == OUTSIDE and reading.numbers[node] != ABSENT:
            self._add(exits, OUTSIDE, NONE, (input.empty, node, NONE, reading.penalties[node]), None)
        for target, move, penalty in self._tagger.moves(state, node, input.words[node]):
            edge = self._class_nodes[move.opens], input.first_state + node, NONE, move.log_weight + penalty
            self._tagger.spend(1)
            self._add(exits, target, NONE, edge, move)
        return exits

    def _split(self, node: int, state: int) -> Generator[tuple[int, int], None, None]:
        """Yields each part that must be split first."""
        known, exits = self._exits, dict[int, int]()
        # A -> B C,  B takes stack p to q,  C takes q to r   ⇒   A takes p to r
        for edge in range(self._first_edge[node], self._first_edge[node + 1]):
            if (wanted := (self._lefts[edge], state)) not in known:
                yield wanted
            for middle, left in known[wanted].items():
                if (wanted := (self._rights[edge], middle)) not in known:
                    yield wanted
                self._tagger.spend(1 + len(known[wanted]))
                for last, right in known[wanted].items():
                    self._add(exits, last, node, (left, right, edge, self._weights[edge]), None)
        known[node, state] = exits

    def layout(self) -> Layout:
        input = self._input
        patience = _FOREST_PATIENCE if isinstance(input, GrammarInput) else 1
        self._tagger.work_left = patience * (_MOST_WORK + _WORK_AN_EDGE * len(self._weights))
        calls = [self._split(input.root, OUTSIDE)]
        while calls:
            if (wanted := next(calls[-1], None)) is None:
                calls.pop()
            elif wanted[0] < input.first_state:
                self._exits[wanted] = self._leaf(*wanted)
            else:
                calls.append(self._split(*wanted))
        if not self._exits[input.root, OUTSIDE]:
            self._nodes.append(input.root)
        table = np.array(self._edges, np.float64).reshape(-1, 5)
        heads, lefts, rights, origins = table[:, :4].T.astype(np.int64)
        first_edge, order = group_by(heads, len(self._nodes))
        graph = Graph(self._words, first_edge, lefts[order], rights[order], table[order, 4])
        moves = [self._moves[edge] for edge in order.tolist()]
        return Layout(graph, self._spelled, origins[order], np.array(self._nodes), moves)


def tagged(input: Input, reading: Reading, tagger: Tagger, end_word: int) -> Layout:
    """Raises TooManyStacks. The edges with no origin read the words in `tagger.members`, one each."""
    return _Splitter(input, reading, tagger, end_word).layout()


def tree_steps(root: str, words: Sequence[str], moves: Sequence[Move | None]) -> list[str | Rule]:
    """A sentence's words and rules, each rule after its children. A word outside every class has no move."""
    steps: list[str | Rule] = []
    unfinished: list[tuple[Rule, int]] = []
    children: list[str | Word] = []

    def add(step: str | Rule) -> None:
        if isinstance(step, Rule) and step.rhs:
            unfinished.append((step, len(step.rhs)))
            return
        steps.append(step)
        while unfinished and unfinished[-1][1] == 1:
            steps.append(step := unfinished.pop()[0])
        if unfinished:
            unfinished[-1] = unfinished[-1][0], unfinished[-1][1] - 1
        else:
            children.append(Word(step) if isinstance(step, str) else step.lhs)

    for word, move in zip(words, moves):
        in_order: list[str | Rule] = [*move.before, word, *move.after] if move else [word]
        for step in in_order:
            add(step)
    return [*steps, Rule(root, tuple(children))]
