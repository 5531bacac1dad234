"""From expressions over characters to rules over words.

Operators inside a word are multiplied out, so `light[s]` gives two terminals. Nothing is multiplied
across a blank or into a list: there the pieces stay terminals of their own, and are noted as joining.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from lattice_earley.grammar.annotations import Action, Annotations
from lattice_earley.grammar.rules import Rule, Word
from lattice_earley.templates.expressions import Expressions, Kind, Node, Reference, terminal

MAX_COMPOUNDS = 400
"""Where more words than this would be made at one place, their pieces are kept apart."""

MAX_NONTERMINALS = 300_000

Symbol = str | Word
Side = tuple[Symbol, ...]


class Lowering:
    """A growing set of rules. The names of its nonterminals begin with `prefix`."""

    def __init__(self, expressions: Expressions, prefix: str, letter_bonus: float = 0.0) -> None:
        self.expressions, self._prefix, self._letter_bonus = expressions, prefix, letter_bonus
        self.rules: dict[str, list[Rule]] = {}
        self.actions: dict[str, Action] = {}
        self.references: dict[str, Reference] = {}
        """The symbols that stand for lists. They have no rules."""
        self.joining: set[str] = set()
        self._before_text: set[str] = set()
        self._after_text: set[str] = set()
        self._wildcards: set[str] = set()
        self._skips: str | None = None
        self._skipping: dict[Symbol, str] = {}
        self._letters: dict[Symbol, int] = {}
        self._lowered: dict[Node, Side] = {}
        self._choices: dict[tuple[Side, ...], str] = {}
        self._has_lists: dict[str, bool] = {}
        self._count = 0

    def new_name(self) -> str:
        self._count += 1
        if self._count > MAX_NONTERMINALS:
            raise ValueError(f"the templates would need over {MAX_NONTERMINALS:,} nonterminals")
        return f"{self._prefix}<{self._count}>"

    def define(
        self, sides: Iterable[tuple[Side, float]], action: Action | None = None, name: str = ""
    ) -> str:
        """A nonterminal with these right sides and log weights."""
        name, letters = name or self.new_name(), self._letters.get
        self.rules[name] = [
            Rule(name, side, math.exp(weight + self._letter_bonus * sum([letters(s, 0) for s in side])))
            for side, weight in sides
        ]
        if action:
            self.actions[name] = action
        return name

    def allow_skips(self, skips: str) -> None:
        """From now on, this nonterminal may follow each word and each listed value."""
        self._skips = skips

    def annotations(self) -> Annotations:
        return Annotations(
            joining=frozenset(self.joining),
            before_text=frozenset(self._before_text),
            after_text=frozenset(self._after_text),
            actions=self.actions,
        )

    def side(self, node: Node) -> Side:
        """The symbols for an expression that has blanks on both sides."""
        if node not in self._lowered:
            self._lowered[node] = self._lower(node)
        return self._lowered[node]

    def sides(self, node: Node) -> list[Side]:
        """One for each of the expression's alternatives."""
        return list(dict.fromkeys(map(self.side, node.items if node.kind is Kind.CHOICE else (node,))))

    def _lower(self, node: Node) -> Side:
        if node.kind is Kind.FRAGMENT:
            return self._word(terminal(node.content))
        if node.kind is Kind.SEQUENCE:
            return tuple([symbol for cluster in _clusters(node.items) for symbol in self._cluster(cluster)])
        if node.kind is Kind.CHOICE:
            if len(sides := tuple(self.sides(node))) == 1:
                return sides[0]
            if sides not in self._choices:
                self._choices[sides] = self.define((side, 0.0) for side in sides)
            return (self._choices[sides],)
        if node.kind is Kind.MARKED:
            return (self.define(((side, 0.0) for side in self.sides(node.items[0])), node.content),)
        return self._list(node.content) if node.kind is Kind.LIST else ()

    def _word(self, text: str) -> Side:
        if not text:
            return ()
        if text.endswith("'"):
            self.joining.add(text)
            self._before_text.add(text)
        symbol = self._with_skips(Word(text))
        self._letters[symbol] = len(text)
        return (symbol,)

    def _with_skips(self, symbol: Symbol) -> Symbol:
        if self._skips is not None and symbol not in self._skipping:
            name = self._skipping[symbol] = self.new_name()
            self.rules[name] = [Rule(name, (symbol,)), Rule(name, (symbol, self._skips))]
        return self._skipping.get(symbol, symbol)

    def _list(self, reference: Reference) -> Side:
        name = self.new_name()
        self.references[name] = reference
        if reference.is_wildcard:
            self._wildcards.add(f"{{{reference.list}}}")
        if reference.slot is not None:
            action = Action(slot=reference.slot)
            if reference.keeps_skip_words:
                action["keeps_skip_words"] = True
            name = self.define([((name,), 0.0)], action)
        return (name if reference.is_wildcard else self._with_skips(name),)

    def _cluster(self, items: Sequence[Node]) -> Side:
        """Each of the items may share a word with the next."""
        if len(items) == 1:
            return self.side(items[0])
        sequence, pending = self.expressions.sequence, items[0].solid + items[0].tails
        for at, item in enumerate(items[1:], 1):
            ways = item.solid + item.heads
            are_many = pending * ways > MAX_COMPOUNDS and min(pending, ways) > 1
            if are_many or (item.lacks_blanks and items[at - 1].lacks_blanks):
                return self._join(self.side(sequence(items[:at])), self.side(sequence(items[at:])))
            pending = item.tails + item.solid * pending
        if (at := 0 if items[0].kind is Kind.CHOICE else 1 if items[1].kind is Kind.CHOICE else -1) >= 0:
            spread = (sequence([*items[:at], choice, *items[at + 1 :]]) for choice in items[at].items)
            return self.side(self.expressions.choice(spread))
        # One of the first two is a list.
        left = self.side(items[0]) or self._word(items[0].content)  # a mark between numbers counts
        return self._join(left, self.side(sequence(items[1:])))

    def _join(self, left: Side, right: Side) -> Side:
        last, first = self.edge_words(left, -1), self.edge_words(right, 1)
        self.joining.update(word for word in last if word[0] != "{")
        if not self._wildcards.isdisjoint(first):
            self._before_text |= last
        if not self._wildcards.isdisjoint(last):
            self._after_text |= first
        return left + right

    def edge_words(self, side: Side, direction: int) -> set[str]:
        """The words of these rules that can come first (1) or last (-1), skip words aside.

        A list gives its name in braces.
        """
        found: set[str] = set()
        empty: dict[Symbol | None, bool] = {self._skips: True}

        def can_be_empty(symbol: Symbol) -> bool:
            if isinstance(symbol, Word):
                found.add(symbol.text)
                return False
            if symbol in self.references:
                found.add(f"{{{self.references[symbol].list}}}")
            if symbol not in empty:
                sides = [rule.rhs[::direction] for rule in self.rules.get(symbol, ())]
                empty[symbol] = any([all(map(can_be_empty, side)) for side in sides])  # noqa: C419
            return empty[symbol]

        all(map(can_be_empty, side[::direction]))
        return found

    def has_lists(self, name: str) -> bool:
        if name not in self._has_lists:
            below = (s for rule in self.rules.get(name, ()) for s in rule.rhs if isinstance(s, str))
            self._has_lists[name] = name in self.references or any(map(self.has_lists, below))
        return self._has_lists[name]

    def used_rules(self, roots: Iterable[str]) -> list[Rule]:
        """Those below the roots."""
        order = list(dict.fromkeys(roots))
        seen: set[Symbol] = set(order)
        for name in order:
            for rule in self.rules.get(name, ()):
                for symbol in rule.rhs:
                    if symbol not in seen and isinstance(symbol, str):
                        seen.add(symbol)
                        order.append(symbol)
        self.actions = {name: action for name, action in self.actions.items() if name in seen}
        return [rule for name in order for rule in self.rules.get(name, ())]


def _clusters(items: Sequence[Node]) -> Iterator[Sequence[Node]]:
    """The items, cut wherever no word can go on."""
    goes_on = [False] * (len(items) + 1)
    for at in reversed(range(len(items))):
        goes_on[at] = items[at].opens_in_word or (items[at].may_be_empty and goes_on[at + 1])
    first, in_word = 0, False
    for at, item in enumerate(items, 1):
        in_word = item.closes_in_word or (item.may_be_empty and in_word)
        if not (in_word and goes_on[at]):
            yield items[first:at]
            first, in_word = at, False
