"""Rules that remember the user's rules through every transformation.

Besides symbols, a right-hand side holds marks, which read no input. The words and marks of a
derivation, in order, are a program for a stack machine that builds the user's tree:

    word        push it
    reduce r    replace rule r's children by their parent
    defer r     the same, later: for a rule that ends in a call which does not return to it
    enter       begin a run of deferred rules
    leave       reduce that run, last first

A rule's weight rides on its mark, so weights, counts and trees all follow from the marks.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph.graph import Hypergraph

WORD, ENTER, LEAVE = -1, -2, -3
FIRST_RULE_MARK = -4

N_RESERVED = 3
SILENCE, OPENING, CLOSING = range(-N_RESERVED, 0)
"""Words of the parser's own, which no tree shows. They are the last words, counted from `n_words`."""

Tokens = tuple[int, ...]


def reduce_mark(rule: int) -> int:
    return FIRST_RULE_MARK - 2 * rule


def deferred(mark: int) -> int:
    """The defer mark for the rule of this reduce mark."""
    return mark - 1


def marked_rules(marks: Ints) -> Ints:
    """The rule that each reduce or defer mark names."""
    return (FIRST_RULE_MARK - marks) >> 1


class MarkedGrammar(NamedTuple):
    """Symbols are the words, then the nonterminals, then rows, which are partly read rules.

    A row's owner is the nonterminal whose rule it is reading; any other symbol owns itself.
    """

    n_words: int
    owners: list[int]
    rules: list[tuple[int, Tokens]]
    start: int
    rule_weights: Floats

    def add_symbol(self, owner: int | None = None) -> int:
        self.owners.append(len(self.owners) if owner is None else owner)
        return len(self.owners) - 1


def mark_rules(graph: Hypergraph, n_words: int, start: int, kept: Iterable[int]) -> MarkedGrammar:
    """These rules of a grammar's hypergraph as written, each ending in its reduce mark."""
    symbols = np.where(graph.tails < 0, ~graph.tails, graph.tails + n_words).tolist()
    heads, offsets = (graph.heads + n_words).tolist(), graph.offsets.tolist()
    rules = [(heads[r], (*symbols[offsets[r] : offsets[r + 1]], reduce_mark(r))) for r in kept]
    return MarkedGrammar(n_words, list(range(n_words + graph.n_nodes)), rules, n_words + start, graph.weights)


class TreeBuilder:
    """The stack machine."""

    def __init__(self, grammar: Grammar) -> None:
        self._rules, self._hidden, self._tags = grammar.rules, grammar.hidden, grammar.tags

    def build(self, program: Iterable[int], words: Iterator[str]) -> tuple[Tree, tuple[str, ...]]:
        """The tree and its tags, in order."""
        stack: list[Tree | str] = []
        starts: list[int] = []  # where each child begins on the stack, for hidden ones span several
        deferred: list[int] = []
        tags: list[str] = []
        lhs = ""
        for mark in program:
            if mark == WORD:
                starts.append(len(stack))
                stack.append(next(words))
            elif mark == ENTER or (mark != LEAVE and (FIRST_RULE_MARK - mark) & 1):
                deferred.append(mark)
            else:
                for due in iter(deferred.pop, ENTER) if mark == LEAVE else (mark,):
                    lhs, rhs, _ = self._rules[(FIRST_RULE_MARK - due) >> 1]
                    if not rhs:
                        starts.append(len(stack))
                    del starts[len(starts) - max(len(rhs), 1) + 1 :]
                    if lhs not in self._hidden:
                        stack[starts[-1] :] = [Tree(lhs, stack[starts[-1] :])]
                    elif lhs in self._tags:
                        tags.append(self._tags[lhs])
        # A hidden start symbol shows only if it has to hold several children together.
        root = stack[0] if len(stack) == 1 and isinstance(stack[0], Tree) else Tree(lhs, stack)
        return root, tuple(tags)
