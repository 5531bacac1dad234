"""Templates in hassil's syntax, which hassil itself parses."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from lattice_earley.templates.expressions import Expressions, Node, Reference

if TYPE_CHECKING:
    from hassil.expression import Expression, ListReference

MAX_RECURSION = 8
"""How often expansion rules may call themselves in one sentence."""

OPERATORS = re.compile(r"[(){}<>\[\]|]")
_BRACKETS = {"(": ")", "[": "]", "{": "}", "<": ">"}


class HassilSyntax:
    """`lists` tells a list's real name, and whether it is a wildcard. Faults raise ValueError."""

    def __init__(
        self,
        expressions: Expressions,
        rules: Mapping[str, str],
        lists: Callable[[str], tuple[str, bool]] = lambda name: (name, False),
    ) -> None:
        self._make, self._rules, self._lists = expressions, rules, lists
        self._expanded: dict[tuple[str, int], Node] = {}
        self._open_rules: list[str] = []

    def sentence(self, template: str) -> Node:
        """A wildcard that begins or ends it keeps its skip words."""
        from hassil.expression import ListReference, Sequence

        expression = _parse(template)
        if not isinstance(expression, Sequence):
            return self._node(expression)
        edges = (0, len(expression.items) - 1)
        return self._make.sequence(
            self._reference(item, at in edges) if isinstance(item, ListReference) else self._node(item)
            for at, item in enumerate(expression.items)
        )

    def _node(self, expression: Expression) -> Node:
        # By name, so that this module can be imported without hassil.
        kind, make, content = type(expression).__name__, self._make, vars(expression)
        if kind == "TextChunk":
            return make.text(content["text"])
        if kind == "RuleReference":
            return self._rule(content["rule_name"])
        if kind == "ListReference":
            return self._reference(expression)  # type: ignore[arg-type]
        items = tuple(map(self._node, content["items"]))
        if kind == "Permutation":
            return make.permutation(items)
        return make.choice(items) if kind == "Alternative" else make.sequence(items)

    def _reference(self, reference: ListReference, at_edge: bool = False) -> Node:
        name, is_wildcard = self._lists(reference.list_name)
        slot = None if reference.is_capture else reference.slot_name
        return self._make.reference(Reference(name, slot, is_wildcard, is_wildcard and at_edge))

    def _rule(self, name: str) -> Node:
        if name not in self._rules:
            raise ValueError(f"there is no expansion rule <{name}>")
        self._open_rules.append(name)
        try:
            depth = len(self._open_rules) - len(set(self._open_rules))
            if (name, depth) not in self._expanded:
                self._expanded[name, depth] = (
                    self._body(name) if depth <= MAX_RECURSION else self._make.nothing
                )
            return self._expanded[name, depth]
        finally:
            self._open_rules.pop()

    def _body(self, name: str) -> Node:
        try:
            expression = _parse(self._rules[name])
        except ValueError as error:
            raise ValueError(f"the expansion rule <{name}> is faulty: {error}") from None
        return self._node(expression)


def _parse(template: str) -> Expression:
    from hassil.parse_expression import parse_sentence
    from hassil.parser import ParseError

    try:
        return parse_sentence(template).expression
    except (ParseError, AssertionError):
        raise ValueError(_fault(template)) from None


def _fault(template: str) -> str:
    """What hassil's own message leaves to be guessed."""
    opened: list[str] = []
    for character in re.sub(r"\\.", "", template):
        if character in _BRACKETS:
            opened.append(character)
        elif character in _BRACKETS.values() and (not opened or _BRACKETS[opened.pop()] != character):
            return f"a {character} closes nothing"
    return f"a {opened[-1]} is never closed" if opened else "it, or a pair of brackets in it, is empty"
