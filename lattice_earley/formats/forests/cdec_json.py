"""The hypergraphs that cdec writes with `--forest_output`.

One object holds a table of rules and one of feature names, and then the keys `edges` and `node`
over and over, children first. So it has to be read as a list of pairs: a dictionary would keep only
the last node, which is the goal.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any, TypeVar

from lattice_earley.formats.entries import Entry, ReadOptions, shown, split_at
from lattice_earley.formats.forests.rules import fields_of, filled, forest_grammar, symbols_of
from lattice_earley.formats.forests.weights import Scorer
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.grammar.log_weights import LogRule
from lattice_earley.grammar.rules import Grammar, Word

Item = TypeVar("Item")
Edge = tuple[tuple[str | Word, ...], float]


class _Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object."""


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    def opens(previous: list[bytes], fields: list[bytes]) -> bool:
        return previous[-1].endswith(b"}") and fields[0].startswith(b"{")

    return split_at(stream, _read, opens)


def _read(entry: Entry, options: ReadOptions) -> Grammar:
    try:
        pairs = json.loads(decode_guessing(entry.data, entry.source), object_pairs_hook=_Pairs, strict=False)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at column {error.colno}: {error.msg.lower()}"
        raise entry.error(cause, (entry.line or 1) + error.lineno - 1) from None
    except (RecursionError, ValueError):
        raise entry.error("not one of cdec's hypergraphs") from None
    forest = _Forest(options)
    try:
        for key, value in _checked(pairs, _Pairs, "a hypergraph"):
            forest.add(key, value)
    except (ValueError, OverflowError) as error:
        has_one_node = isinstance(pairs, _Pairs) and [key for key, _ in pairs].count("node") == 1
        hint = "; did a JSON tool drop the repeated keys?" if has_one_node and "before" in str(error) else ""
        raise entry.error(f"node {len(forest.nodes)}: {error}{hint}") from None
    forest.scorer.report(entry.source)
    return forest_grammar(forest.rules, forest.nodes[-1] if forest.nodes else "Goal", entry.source)


class _Forest:
    """Its methods raise ValueError."""

    def __init__(self, options: ReadOptions) -> None:
        self.scorer, self._reads_source = Scorer(options), options.side == "input"
        self.nodes: list[str] = []
        self.rules: list[LogRule] = []
        self._edges: list[Edge] = []
        self._features: list[str] = []
        self._rule_texts: dict[int, str] = {}

    def add(self, key: str, value: Any) -> None:
        if key == "rules":
            self._rule_texts = {_checked(k, int, "a rule's number"): text for k, text in _paired(value, key)}
        elif key == "features":
            self._features = [_checked(name, str, "a feature's name") for name in _listed(value, key)]
        elif key == "edges":
            for edge in _listed(value, key):
                self._edges.append(self._edge(dict(_checked(edge, _Pairs, "an edge"))))
        elif key == "node":
            node = dict(_checked(value, _Pairs, "a node"))
            name = f"{node.get('cat') or 'X'}_{len(self.nodes)}"
            for number in _listed(node.get("in_edges"), "in_edges"):
                self.rules.append((name, *_item(self._edges, number, "edge")))
            self.nodes.append(name)
        elif key != "is_sorted":
            raise ValueError(f"cdec's hypergraphs have no key {shown(key)}")

    def _edge(self, edge: dict[str, Any]) -> Edge:
        if (rule := edge.get("rule")) is None:
            raise ValueError("an edge has no rule, and so no words: the forest was written without its rules")
        if isinstance(rule, int) and rule not in self._rule_texts:
            raise ValueError(f"rule {rule} is not in the table of rules")
        sides = fields_of(_checked(self._rule_texts[rule] if isinstance(rule, int) else rule, str, "a rule"))[
            1
        ]
        children = [_item(self.nodes, number, "node") for number in _listed(edge.get("tail"), "tail")]
        side = sides[0] if self._reads_source or len(sides) == 1 else sides[1]
        # The edge's own features hold the rule's, and those that the decoder added.
        features = {
            name if isinstance(name, str) else _item(self._features, name, "feature"): _number(value)
            for name, value in _paired(edge.get("feats"), "feats")
        }
        return filled(symbols_of(side), children), self.scorer.score(features.items())


def _checked(value: Any, kind: type[Item], what: str) -> Item:
    if not isinstance(value, kind):
        raise ValueError(f"{what} cannot be {shown(json.dumps(value))}")
    return value


def _listed(value: Any, key: str) -> list[Any]:
    return [] if value is None else _checked(value, list, f'"{key}"')


def _paired(value: Any, key: str) -> Iterator[tuple[Any, Any]]:
    if len(items := _listed(value, key)) % 2:
        raise ValueError(f'"{key}" should hold pairs, but its length is odd')
    return zip(items[::2], items[1::2])


def _item(items: list[Item], number: Any, what: str) -> Item:
    if not 0 <= _checked(number, int, f"the number of a {what}") < len(items):
        raise ValueError(f"{what} {number} is used before it is defined")
    return items[int(number)]


def _number(value: Any) -> float:
    if not isinstance(value, int | float) or math.isnan(value):
        raise ValueError(f"a feature's value cannot be {shown(json.dumps(value))}")
    return float(value)
