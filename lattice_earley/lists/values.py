"""What a list may be, and how programs and hassil's files give one."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.annotations import Meant
from lattice_earley.grammar.rules import Grammar
from lattice_earley.templates.ranges import Range

_FRACTIONS = {None: (), "halves": (5,), "tenths": tuple(range(1, 10))}
_LARGEST = 10**15
_INLINE_RANGE = re.compile(r"(-?\d+)\.\.(-?\d+)(?:,(\d+))?")


_ITSELF = ...


class Phrases(NamedTuple):
    """In columns: what is said, what it stands for, and the context that it brings."""

    texts: list[str]
    values: list[Any]
    contexts: list[Mapping[str, Any] | None]
    source: str | None = None

    @classmethod
    def of(cls, texts: list[str], source: str | None = None) -> Phrases:
        """Each stands for itself."""
        return cls(texts, [_ITSELF] * len(texts), [None] * len(texts), source)

    def joined(self, other: Phrases) -> Phrases:
        return Phrases(
            self.texts + other.texts, self.values + other.values, self.contexts + other.contexts, other.source
        )

    def meant(self, number: int, is_template: bool = False) -> Meant:
        """A phrase that is given no value stands for itself, and a template for the words that match."""
        value, context = self.values[number], self.contexts[number]
        if value is _ITSELF or value is None:
            return None if is_template else self.texts[number], context
        return plain_data(value), context and plain_data(context)


class Wildcard(NamedTuple):
    """Any words."""


SlotList = Phrases | Range | Wildcard | Grammar


def slot_list(name: str, given: Any, source: str | None = None) -> SlotList:
    """From a grammar, a `range`, some phrases, or hassil's `values`, `range` or `wildcard`."""
    try:
        return _slot_list(given, source)
    except ValueError as error:
        raise GrammarError(f"the list {name}: {error}", source) from None


def inline_range(name: str) -> SlotList | None:
    """The list that a name such as `0..100` or `0..100,5` stands for."""
    if not (found := _INLINE_RANGE.fullmatch(name)):
        return None
    return slot_list(name, {"range": {"from": found[1], "to": found[2], "step": found[3] or 1}})


def plain_data(value: Any) -> Any:
    """What JSON can hold. YAML also has dates and sets."""
    if value is None or isinstance(value, str | int):
        return value
    return json.loads(json.dumps(value, default=str), parse_constant=str)


def _slot_list(given: Any, source: str | None) -> SlotList:
    if isinstance(given, SlotList):
        return given
    if isinstance(given, range):
        return _range({"from": given.start, "to": given.stop - 1, "step": given.step})
    if isinstance(given, Mapping):
        if "values" in given:
            given = given["values"] or []
        elif "range" in given:
            return _range(given["range"])
        elif given.get("wildcard"):
            return Wildcard()
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise ValueError("expected a list of phrases, or one of `values`, `range` and `wildcard: true`")
    return _phrases(list(given), source)


def _phrases(entries: list[Any], source: str | None) -> Phrases:
    if set(map(type, entries)) <= {str}:
        return Phrases.of(entries, source)
    entries = [
        entry
        if isinstance(entry, dict)
        else {"in": entry, "out": _ITSELF if isinstance(entry, str) else entry}
        for entry in entries
    ]
    texts, values, contexts = ([entry.get(key) for entry in entries] for key in ("in", "out", "context"))
    if None in texts:
        raise ValueError(f"the value {str(entries[texts.index(None)])[:60]} has no text for `in`")
    if not all(issubclass(kind, dict | None) for kind in set(map(type, contexts))):
        raise ValueError("a value's `context` must be a mapping")
    return Phrases(
        [text if isinstance(text, str) else _text(text) for text in texts], values, contexts, source
    )


def _text(text: Any) -> str:
    if isinstance(text, bool):
        raise ValueError(f"a value is {text}; in YAML, the words on, off, yes and no need quotes")
    if not isinstance(text, int | float):
        raise ValueError(f"the value {str(text)[:60]} is no text")
    return str(text)


def _range(given: Any) -> Range:
    try:
        first, last, step = (
            _whole(given[key] if key != "step" else given.get(key, 1)) for key in ("from", "to", "step")
        )
        multiplier = None if given.get("multiplier") is None else float(given["multiplier"])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise ValueError(
            "a range needs whole numbers for `from`, `to` and `step`, and a number for `multiplier`"
        ) from None
    if not (-_LARGEST < first <= last < _LARGEST and step > 0 and abs(multiplier or 0) < _LARGEST):
        raise ValueError(
            "a range must rise from `from` to `to`, by a positive `step`, with at most 15 digits"
        )
    if given.get("fractions") not in list(_FRACTIONS):
        raise ValueError("`fractions` is halves or tenths")
    digits, words = bool(given.get("digits", True)), bool(given.get("words", True))
    if not (digits or words):
        raise ValueError("a range needs digits, words or both")
    language = given.get("words_language")
    return Range(
        first,
        last,
        step,
        _FRACTIONS[given.get("fractions")],
        multiplier,
        digits,
        words,
        language and str(language),
    )


def _whole(number: Any) -> int:
    if isinstance(number, float) and not number.is_integer():
        raise ValueError(number)
    return int(number)
