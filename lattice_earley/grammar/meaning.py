"""From the nonterminals of a derivation to its tags, intent and slots."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.core.hypothesis import Tags
from lattice_earley.grammar.annotations import Action, NumberAction
from lattice_earley.grammar.rules import Grammar, Rule
from lattice_earley.grammar.tags import Computed, RuleValue, assignments

UNSPACED = "\u4e00-\u9fff\u3400-\u4dbf\u3040-\u30ff\uac00-\ud7af"
"""The characters between which hassil ignores blanks, if asked to."""

FURTHER_DIGIT = "_"
"""What begins the terminal of each digit after the first, in a range too large to list."""

CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "int": lambda value: int(float(value)) if "." in str(value) else int(value),
    "float": float,
    "bool": lambda value: str(value).lower() not in ("0", "false", ""),
    "lower": lambda value: str(value).lower(),
    "upper": lambda value: str(value).upper(),
}

_NEEDLESS_BLANKS = re.compile(rf"(?<=[{UNSPACED}]) | (?=[{UNSPACED}])")
_NUMERAL = re.compile(r"-?\d+(\.\d+)?")


class Use(NamedTuple):
    """One use of a rule, over the words from `first` up to `last`."""

    rule: Rule
    first: int
    last: int
    first_below: int
    """Uses are listed children first; those below this one begin here."""


class _Stretch(NamedTuple):
    """Words for which a value stands."""

    use: int
    first: int
    last: int
    value: Any
    is_free_text: bool = False


class Interpreter:
    """It needs to be told the uses of the nonterminals in `telling` only."""

    def __init__(self, grammar: Grammar) -> None:
        self.tags, self.hidden, self.annotations = grammar.tags, grammar.hidden, grammar.annotations
        self.telling = {*self.tags, *self.annotations.actions, *self.annotations.values}
        if self.tags:
            self.telling.update(name for name in grammar.nonterminals if name not in self.hidden)

    def interpret(self, uses: Sequence[Use], words: Sequence[str]) -> Tags:
        reading = _Reading(self, words)
        for number, use in enumerate(uses):
            reading.add(number, use)
        reading.close_rule(len(uses), "", Use(Rule("", ()), 0, len(words), 0))
        # A caller may change what it is given.
        slots = {k: copy.deepcopy(v) if isinstance(v, list | dict) else v for k, v in reading.slots.items()}
        named = slots.get("intent")
        return Tags(reading.tags, reading.intent or (named if isinstance(named, str) else None), slots)

    def text(self, words: Sequence[str]) -> str:
        text = " ".join(words)
        return _NEEDLESS_BLANKS.sub("", text) if self.annotations.unspaced else text

    def without_skip_words(self, text: str) -> str:
        if not self.annotations.skip_words:
            return text
        return " ".join(self._skip_words.sub("" if self.annotations.unspaced else " ", text).split()) or text

    @cached_property
    def _skip_words(self) -> re.Pattern[str]:
        phrases = "|".join(map(re.escape, sorted(self.annotations.skip_words, key=len, reverse=True)))
        return re.compile(phrases if self.annotations.unspaced else rf"(?<!\w)(?:{phrases})(?!\w)", re.I)


class _Reading:
    def __init__(self, interpreter: Interpreter, words: Sequence[str]) -> None:
        self._interpreter, self._words = interpreter, words
        self.tags: list[str] = []
        self.intent: str | None = None
        self.slots: dict[str, Any] = {}
        self._context: dict[str, Any] = {}
        self._stretches: list[_Stretch] = []
        self._open: list[tuple[int, str | None, _Stretch | None]] = []
        """What the next rule of the user's will hold: tags, and rules with their values."""

    def add(self, number: int, use: Use) -> None:
        interpreter, (lhs, rhs, _) = self._interpreter, use.rule
        annotations = interpreter.annotations
        action = annotations.actions.get(lhs, {})
        if lhs in annotations.values and (meant := annotations.values[lhs].get(rhs)):
            self._context.update(meant[1] or {})
            if meant[0] is not None:
                self._replace(number, use, meant[0])
        if lhs in interpreter.tags:
            self.tags.append(interpreter.tags[lhs])
            self._open.append((number, interpreter.tags[lhs], None))
        elif interpreter.tags and (name := lhs if lhs not in interpreter.hidden else action.get("slot")):
            self.close_rule(number, name, use)
        if action:
            self._act(number, use, action)

    def _act(self, number: int, use: Use, action: Action) -> None:
        words = self._words[use.first : use.last]
        if "value" in action:
            self._replace(number, use, action["value"])
        elif "number" in action:
            self._replace(number, use, _number(words, action["number"]))
        elif "free_text" in action:
            self._replace(number, use, self._interpreter.text(words), is_free_text=True)
        if "converters" in action and (value := self._value(use)) != "":
            self._replace(number, use, _converted(value, action["converters"]))
        if "slot" in action and (value := self._value(use, "keeps_skip_words" in action)) != "":
            self.slots[action["slot"]] = value
        self.intent = action.get("intent", self.intent)
        if "fixed" in action:
            context = {**action.get("context", {}), **self._context}
            copied = {slot: plain(context[k]) for k, slot in action.get("copies", {}).items() if k in context}
            self.slots |= {k: v for k, v in (action["fixed"] | copied).items() if k not in self.slots}

    def _below(self, use: Use) -> int:
        """Where the stretches within this use begin."""
        at = len(self._stretches)
        while at and self._stretches[at - 1].use >= use.first_below:
            at -= 1
        return at

    def _replace(self, number: int, use: Use, value: Any, is_free_text: bool = False) -> None:
        self._stretches[self._below(use) :] = [_Stretch(number, use.first, use.last, value, is_free_text)]

    def _value(self, use: Use, keeps_skip_words: bool = True) -> Any:
        """The use's words, with values in place of those that they stand for. One value keeps its type."""
        parts, at, text = [], use.first, self._interpreter.text
        for _, first, last, value, is_free_text in self._stretches[self._below(use) :]:
            skips = is_free_text and not keeps_skip_words
            parts += [
                text(self._words[at:first]),
                self._interpreter.without_skip_words(value) if skips else value,
            ]
            at = last
        parts = [part for part in [*parts, text(self._words[at : use.last])] if part != ""]
        return parts[0] if len(parts) == 1 else " ".join(map(str, parts))

    def close_rule(self, number: int, name: str, use: Use) -> None:
        """Obey the tags that stand in one of the user's rules. Its own value fills the slot of its name."""
        at = len(self._open)
        while at and self._open[at - 1][0] >= use.first_below:
            at -= 1
        held, used = self._open[at:], dict[str | None, tuple[str, _Stretch]]()
        own = _Stretch(number, use.first, use.last, None)
        for _, text, rule in held:
            if rule:
                used[text] = used[None] = (text or "", rule)
                continue
            for slot, value in assignments(text or ""):
                if isinstance(value, RuleValue):
                    value = self._take(*used[value.rule]) if value.rule in used else Computed()
                if slot is None:
                    own = own._replace(value=value)
                if isinstance(value, Computed):
                    self.slots.pop(slot or name, None)
                elif slot or name:
                    self.slots[slot or name] = value
        if own.value is None and name in self._interpreter.annotations.holes:
            own = own._replace(value=self._value(use))
        elif own.value is not None and not isinstance(own.value, Computed):
            self._replace(number, use, own.value)
        self._open[at:] = [(number, name, own)]

    def _take(self, name: str, rule: _Stretch) -> Any:
        """A rule's value moves to the slot that a tag gives it to."""
        if rule.value is None:
            return self._interpreter.text(self._words[rule.first : rule.last])
        self.slots.pop(name, None)
        return rule.value


def plain(value: Any) -> Any:
    """A value of a context, which hassil lets be `{value: ...}`."""
    return value.get("value") if isinstance(value, dict) else value


def _converted(value: Any, names: Sequence[str]) -> Any:
    for name in names:
        try:
            value = CONVERTERS[name](value)
        except (TypeError, ValueError, OverflowError):
            raise GrammarError(f"the converter !{name} cannot convert {value!r}") from None
    return value


def _number(words: Sequence[str], action: NumberAction) -> int | float | str:
    numerals = ["".join(words).replace(FURTHER_DIGIT, "")]
    if not _NUMERAL.fullmatch(numerals[0]):
        from lattice_earley.written.numbers import number_words

        numerals = [n.digits for n in number_words(action["language"]).read(words).numbers if not n.ordinal]
    for numeral in numerals:
        value = float(numeral) if "." in numeral else int(numeral)
        if action["first"] <= value < action["last"] + 1:
            if action["multiplier"] is not None:
                value = float(f"{value * action['multiplier']:.15g}")
            return int(value) if value == int(value) else value
    return " ".join(words)
