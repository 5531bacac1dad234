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

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.meaning import Interpreter, Use
from lattice_earley.grammar.rules import Grammar, Rule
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


def reductions(program: Iterable[int]) -> Iterator[int]:
    """A program's words as WORD and its rules by number, each rule after its children."""
    deferred: list[int] = []
    for mark in program:
        if mark == WORD:
            yield WORD
        elif mark == LEAVE:
            yield from ((FIRST_RULE_MARK - due) >> 1 for due in iter(deferred.pop, ENTER))
        elif mark == ENTER or (FIRST_RULE_MARK - mark) & 1:
            deferred.append(mark)
        else:
            yield (FIRST_RULE_MARK - mark) >> 1


class TreeBuilder:
    """The stack machine. `rules` may stand in for the grammar's own, whose weights play no part."""

    def __init__(self, grammar: Grammar, rules: Mapping[int, Rule] | None = None) -> None:
        self._rules = grammar.rules if rules is None else rules
        self._hidden = grammar.hidden
        self._interpreter = Interpreter(grammar)
        self._labels = shown_labels(grammar)

    def build(self, program: Iterable[int], words: Iterator[str]) -> tuple[Tree, tuple[str, ...]]:
        """The tree, and its tags in order. Hand them to the Hypothesis as they are: they hold its slots."""
        if self._hidden or self._interpreter.telling:
            return self._run(reductions(program), words, self._rules)
        # With nothing to hide or interpret, this takes half the time, which n-best lists feel.
        stack: list[Any] = []
        for step in reductions(program):
            if step == WORD:
                stack.append(next(words))
            else:
                lhs, rhs, _ = self._rules[step]
                start = len(stack) - len(rhs)
                stack[start:] = (Tree(lhs, stack[start:]),)
        return stack[0], ()

    def build_from_steps(self, steps: Iterable[str | Rule]) -> tuple[Tree, tuple[str, ...]]:
        """The same from a derivation's words and rules, each rule after its children."""
        steps = list(steps)
        rules = {at: step for at, step in enumerate(steps) if not isinstance(step, str)}
        words = (step for step in steps if isinstance(step, str))
        return self._run((at if at in rules else WORD for at in range(len(steps))), words, rules)

    def _run(
        self, steps: Iterable[int], words: Iterator[str], rules: Sequence[Rule] | Mapping[int, Rule]
    ) -> tuple[Tree, tuple[str, ...]]:
        stack: list[Tree | str] = []
        # For each child: where it begins on the stack, for hidden ones span several; in `read`; in `uses`.
        starts: list[tuple[int, int, int]] = []
        read: list[str] = []
        uses: list[Use] = []
        lhs, hidden, labels, telling = "", self._hidden, self._labels, self._interpreter.telling
        for step in steps:
            if step == WORD:
                starts.append((len(stack), len(read), len(uses)))
                read.append(word := next(words))
                stack.append(word)
                continue
            lhs, rhs, _ = rule = rules[step]
            if not rhs:
                starts.append((len(stack), len(read), len(uses)))
            elif len(rhs) > 1:
                del starts[1 - len(rhs) :]
            start, first_word, first_use = starts[-1]
            if lhs not in hidden or lhs in labels:
                stack[start:] = [Tree(labels.get(lhs, lhs), stack[start:])]
            if lhs in telling:
                uses.append(Use(rule, first_word, len(read), first_use))
        # A hidden start symbol shows only if it has to hold several children together.
        root = stack[0] if len(stack) == 1 and isinstance(stack[0], Tree) else Tree(lhs, stack)
        return root, self._interpreter.interpret(uses, read) if uses else ()


def shown_labels(grammar: Grammar) -> dict[str, str]:
    """The hidden nonterminals that trees show all the same, as an intent or a slot."""
    actions = grammar.annotations.actions.items()
    return {name: label for name, action in actions if (label := action.get("intent") or action.get("slot"))}


def constituents(grammar: Grammar) -> list[str]:
    """The nonterminals that trees show, except the slots for free text, which any words would be."""
    actions, labels = grammar.annotations.actions, shown_labels(grammar)
    free = {name for name, action in actions.items() if "free_text" in action}
    for wrappers in (grammar.annotations.holes, labels) if free else ():
        free |= {lhs for lhs, rhs, _ in grammar.rules if lhs in wrappers and len(rhs) == 1 and rhs[0] in free}
    return [n for n in grammar.nonterminals if (n in labels or n not in grammar.hidden) and n not in free]
