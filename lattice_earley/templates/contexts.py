"""Required and excluded context, built into the rules.

A list value's context must not contradict its sentence's, and each required key that the caller has
not given must come from some value. So a nonterminal with lists below it has a copy for each set of
keys that is still needed before it and after it.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Mapping
from typing import Any

from lattice_earley.grammar.annotations import Hole
from lattice_earley.grammar.meaning import plain
from lattice_earley.grammar.rules import Rule
from lattice_earley.templates.lowering import Lowering, Side, Symbol

MAX_NEEDED_KEYS = 6
PREFERRED_SLOT = "name"

Context = Mapping[str, Any]
Keys = tuple[str, ...]


def _is_among(actual: Any, wanted: Any) -> bool:
    """A value from the command line is a string, so it also equals the number or truth value it spells."""
    return any(
        actual == one
        or (isinstance(actual, str) and isinstance(one, int | float) and actual == json.dumps(one))
        for one in (wanted if isinstance(wanted, list | tuple) else [wanted])
    )


def contradicts(context: Context, requires: Context, excludes: Context) -> bool:
    """A key that the context lacks contradicts nothing."""
    for key, wanted in requires.items():
        if key in context and plain(wanted) is not None and not _is_among(plain(context[key]), plain(wanted)):
            return True
    return any(key in context and _is_among(plain(context[key]), plain(v)) for key, v in excludes.items())


def supplied_by(context: Context, needed: Keys) -> Keys:
    return tuple(key for key in needed if plain(context.get(key)) is not None)


def admits(hole: Hole, context: Context) -> bool:
    """Whether a value with this context belongs in the hole."""
    supplies = supplied_by(context, hole.needed) == hole.supplied
    return supplies and not contradicts(context, hole.requires, hole.excludes)


class Demands:
    """Copies rules for sentences with one required and excluded context, and notes their holes."""

    def __init__(
        self, lowering: Lowering, holes: dict[str, Hole], requires: Context, excludes: Context
    ) -> None:
        self._lowering, self._holes, self._requires, self._excludes = lowering, holes, requires, excludes
        self._copies: dict[tuple[Symbol, Keys], dict[Keys, Symbol]] = {}

    def meeting(self, side: Side, needed: Keys) -> list[Side]:
        """The ways to read these symbols so that all the keys are supplied."""
        if len(needed) > MAX_NEEDED_KEYS:
            raise ValueError(f"at most {MAX_NEEDED_KEYS} keys of a required context can come from lists")
        return [copy for copy, left in self._sides(side, needed) if not left]

    def _sides(self, side: Side, needed: Keys) -> list[tuple[Side, Keys]]:
        ways: list[tuple[Side, Keys]] = [((), needed)]
        for symbol in side:
            ways = [
                ((*done, copy), left)
                for done, keys in ways
                for left, copy in self._symbol(symbol, keys).items()
            ]
        return ways

    def _symbol(self, symbol: Symbol, needed: Keys) -> dict[Keys, Symbol]:
        """By the keys that are needed after it."""
        if not isinstance(symbol, str) or not self._lowering.has_lists(symbol):
            return {needed: symbol}
        if (symbol, needed) not in self._copies:
            is_list = symbol in self._lowering.references
            self._copies[symbol, needed] = (self._holes_of if is_list else self._copies_of)(symbol, needed)
        return self._copies[symbol, needed]

    def _copies_of(self, symbol: str, needed: Keys) -> dict[Keys, Symbol]:
        lowering, copies = self._lowering, dict[Keys, str]()
        for rule in lowering.rules[symbol]:
            for side, left in self._sides(rule.rhs, needed):
                if left not in copies:
                    copies[left] = lowering.define([], lowering.actions.get(symbol))
                lowering.rules[copies[left]].append(Rule(copies[left], side, rule.weight))
        return dict(copies)

    def _holes_of(self, symbol: str, needed: Keys) -> dict[Keys, Symbol]:
        reference, found = self._lowering.references[symbol], dict[Keys, Symbol]()
        for size in range(1 if reference.is_wildcard else len(needed) + 1):
            for supplied in itertools.combinations(needed, size):
                prefers_long = reference.slot == PREFERRED_SLOT and not reference.is_wildcard
                hole = Hole(reference.list, self._requires, self._excludes, needed, supplied, prefers_long)
                name = next((name for name, other in self._holes.items() if other == hole), None)
                self._holes[name := name or self._lowering.new_name()] = hole
                found[tuple(key for key in needed if key not in supplied)] = name
        return found
