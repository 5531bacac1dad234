"""What a grammar says beyond its rules: what its sentences mean, and where lists go."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypedDict


class NumberAction(TypedDict):
    first: int
    last: int
    count: int
    multiplier: float | None
    language: str | None


class Action(TypedDict, total=False):
    """What it means that a nonterminal was read."""

    intent: str
    """The sentence has this intent, under which name trees show the nonterminal."""
    slot: str
    """Its value fills this slot, under which name trees show it."""
    keeps_skip_words: bool
    converters: list[str]
    value: Any
    """This stands for its words."""
    number: NumberAction
    """Its words are a number."""
    free_text: bool
    skipped: bool
    fixed: dict[str, Any]
    """Slots that hold unless the sentence fills them."""
    copies: dict[str, str]
    """By key of the context: the slot that gets its value."""
    context: dict[str, Any]


class Hole(NamedTuple):
    """A nonterminal whose rules are some of the values of a list, chosen by their context."""

    list: str
    requires: Mapping[str, Any] = {}
    excludes: Mapping[str, Any] = {}
    needed: tuple[str, ...] = ()
    supplied: tuple[str, ...] = ()
    """Of the keys that the sentence still needs, a value's context must have these and no other."""
    prefers_long: bool = False
    mass: float = 1.0
    """The total weight of its values, as the weights of the rules around it already count it."""


Meant = tuple[Any, Mapping[str, Any] | None]
"""A list's value, or None for the words themselves, and the context that it adds."""


@dataclass(frozen=True)
class Annotations:
    """All empty for a plain grammar. Keys are nonterminals, and the sets hold terminals."""

    syntax: str = ""
    """Of templates: hassil or rhasspy. Their terminals are lower-case, and match text in any case."""
    unspaced: bool = False
    """Whether each Chinese, Japanese or Korean character is a terminal."""
    skip_words: tuple[str, ...] = ()
    expansion_rules: Mapping[str, str] = field(default_factory=dict)
    """For the values of lists that come later."""
    joining: frozenset[str] = frozenset()
    before_text: frozenset[str] = frozenset()
    """What free text may follow with no blank. `{name}` stands for the values of a list."""
    after_text: frozenset[str] = frozenset()
    actions: Mapping[str, Action] = field(default_factory=dict)
    values: Mapping[str, Mapping[tuple[Any, ...], Meant]] = field(default_factory=dict)
    """By left and then right side of a rule."""
    holes: Mapping[str, Hole] = field(default_factory=dict)
    missing_lists: tuple[str, ...] = ()

    def merged(self, others: Iterable[Annotations]) -> Annotations:
        """With the others' sets and mappings added."""
        every, merged = [self, *others], dict(vars(self))
        for name, own in vars(self).items():
            if isinstance(own, frozenset):
                merged[name] = own.union(*(getattr(one, name) for one in every))
            elif isinstance(own, Mapping):
                merged[name] = {key: value for one in every for key, value in getattr(one, name).items()}
        return Annotations(**merged)

    def lines(self) -> Iterator[str]:
        """Each a JSON array: a field's name, then its value or an entry. A terminal is `["text"]`."""
        for name, own in vars(self).items():
            if name == "values":
                rows = [[lhs, rhs, *meant] for lhs, table in own.items() for rhs, meant in table.items()]
            elif isinstance(own, Mapping):
                rows = [[key, value] for key, value in own.items()]
            else:
                rows = [[sorted(own) if isinstance(own, frozenset) else own]] if own else []
            yield from (json.dumps([name, *row], default=str) for row in rows)

    @classmethod
    def from_lines(cls, lines: Iterable[str]) -> Annotations:
        """The inverse of `lines`. Raises ValueError."""
        found: dict[str, Any] = dict(vars(cls()))
        kinds = {one.name: type(found[one.name]) for one in fields(cls)}
        for line in lines:
            try:
                name, *row = json.loads(line)
                if name == "values":
                    lhs, rhs, value, context = row
                    rhs = tuple(symbol if isinstance(symbol, str) else tuple(symbol) for symbol in rhs)
                    found[name].setdefault(lhs, {})[rhs] = (value, context)
                elif name == "holes":
                    hole = Hole(*row[1])
                    found[name][row[0]] = hole._replace(
                        needed=tuple(hole.needed), supplied=tuple(hole.supplied)
                    )
                elif kinds[name] is dict:
                    found[name][row[0]] = dict(row[1]) if name == "actions" else str(row[1])
                else:
                    found[name] = kinds[name](*row)
            except (KeyError, IndexError, TypeError, ValueError):
                raise ValueError(f"a damaged annotation: {line[:60]}") from None
        return cls(**found)
