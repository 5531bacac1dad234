"""Templates in Rhasspy's syntax: `(red | dark blue:navy){color}`, `<rule>`, `$list` and `0..100`."""

from __future__ import annotations

import re
from collections.abc import Callable

from lattice_earley.grammar.annotations import Action
from lattice_earley.grammar.meaning import CONVERTERS
from lattice_earley.templates.expressions import Expressions, Node, Reference

OPERATORS = re.compile(r"[(){}<>\[\]|:$!]|\d\.\.-?\d")

_PLAIN = r"[^\s()\[\]{}<>|:!]"
_TOKEN = re.compile(rf"\s*(?:([(\[])|<([^<>]+)>|({_PLAIN}+)|(?=:))")
_SUFFIX = re.compile(rf":\(([^()]*)\)|:((?:{_PLAIN}|:)*)|!(\w*)|\s*\{{([^{{}}]*)\}}")
_RANGE = re.compile(r"(-?\d+)\.\.(-?\d+)(?:,(\d+))?|\$rhasspy/number,(-?\d+),(-?\d+)(?:,(\d+))?")


def _no_rule(name: str) -> Node:
    raise ValueError(f"there is no rule <{name}>")


class RhasspySyntax:
    """`rule` gives the expression of a named rule. Faults raise ValueError."""

    def __init__(self, expressions: Expressions, rule: Callable[[str], Node] = _no_rule) -> None:
        self._make, self._rule = expressions, rule

    def sentence(self, template: str) -> Node:
        node, at = self._alternatives(template, 0)
        if at < len(template):
            raise ValueError(f"a {template[at]} is out of place")
        return node

    def _alternatives(self, text: str, at: int) -> tuple[Node, int]:
        choices: list[list[Node]] = [[]]
        while True:
            if token := _TOKEN.match(text, at):
                node, at = self._item(text, token)
                choices[-1].append(node)
                continue
            at = len(text) - len(text[at:].lstrip())
            if not text.startswith("|", at):
                return self._make.choice(map(self._make.spaced, choices)), at
            choices.append([])
            at += 1

    def _item(self, text: str, token: re.Match[str]) -> tuple[Node, int]:
        (bracket, rule, word), at, make = token.groups(), token.end(), self._make
        if bracket:
            node, at = self._alternatives(text, at)
            if not text.startswith(")" if bracket == "(" else "]", at):
                raise ValueError(f"a {bracket} is never closed")
            node, at = make.optional(node) if bracket == "[" else node, at + 1
        else:
            node = self._rule(rule.strip()) if rule else self._word(word or "")
        while suffix := _SUFFIX.match(text, at):
            group, output, converter, tag = suffix.groups()
            if tag is not None:
                node = self._tagged(node, tag)
            elif converter:
                node = make.marked(node, Action(converters=_known([converter])))
            elif converter is None:
                node = make.marked(node, Action(value=" ".join((group or output or "").split())))
            at = suffix.end()
        return node, at

    def _word(self, word: str) -> Node:
        make = self._make
        if found := _RANGE.fullmatch(word):
            first, last, step = found.groups()[:3] if found[1] else found.groups()[3:]
            return make.reference(Reference(f"{first}..{last},{step or 1}", None))
        if re.fullmatch(r"-?(0|[1-9]\d*)", word):
            return make.reference(Reference(f"{word}..{word},1", None))
        if word.startswith("$"):
            return make.reference(Reference(word[1:], None))
        is_as_written = make.words(word) == word.split()
        return make.text(word) if is_as_written else make.marked(make.text(word), Action(value=word))

    def _tagged(self, node: Node, tag: str) -> Node:
        named, *converters = tag.split("!")
        slot, colon, output = named.partition(":")
        if not slot.strip():
            raise ValueError("a tag has no name")
        action = Action(slot=slot.strip())
        if colon:
            action["value"] = output.strip()
        if converters:
            action["converters"] = _known([name.strip() for name in converters])
        return self._make.marked(node, action)


def _known(converters: list[str]) -> list[str]:
    for name in converters:
        if name not in CONVERTERS:
            raise ValueError(f"!{name} is none of the converters {', '.join(CONVERTERS)}; no program is run")
    return converters
