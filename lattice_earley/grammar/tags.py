"""The JSGF and SRGS tags that plainly give a value. No script is run."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_OWN = r"(?:out|this|\$)"
_TARGET = (
    rf"""(?:(?P<own>{_OWN})(?:\.(?P<field>[\w.]+)|\[["'](?P<key>[^"']+)["']\])?|(?P<name>[^\W\d][\w.-]*))"""
)
_ASSIGNMENT = re.compile(rf"\s*{_TARGET}\s*=(?!=)\s*(?P<value>{_QUOTED}|[^;,\"']+?)\s*(?:[;,]\s*|\Z)")
_CHANGE = re.compile(rf"(?<![\w.]){_OWN}(?:\.([\w.]+))?\s*(?:[-+*/]?=(?!=)|\+\+|--)")
_LITERAL = re.compile(rf"{_QUOTED}|[^=(){{}}\[\];\"]+")
_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,17})(\.\d+)?")
_REFERENCE = re.compile(r"rules\.(?:latest\(\)|(\w+))|\$\$|\$(\w+)")
_NEW_OBJECT = re.compile(r"\{\s*\}|new\s+Object\s*\(\s*\)")


class RuleValue(NamedTuple):
    """The value of the named rule, as last used; with no name, of whichever was used last."""

    rule: str | None


class Computed(NamedTuple):
    """A value that only a script could tell."""


def typed(text: str) -> Any:
    """A number or a truth value, if the text is written as one. Quotes make it a string."""
    if re.fullmatch(_QUOTED, text):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    if number := _NUMBER.fullmatch(text):
        return float(text) if number[1] else int(text)
    return {"true": True, "false": False}.get(text, text)


@lru_cache(maxsize=1 << 12)
def assignments(tag: str) -> tuple[tuple[str | None, Any], ...]:
    """Each slot that the tag sets, with its value. No slot stands for the value of the tag's own rule."""
    tag, found, at = tag.strip(), [], 0
    if _LITERAL.fullmatch(tag) and not _CHANGE.search(tag):
        return ((None, typed(tag)),)
    while match := _ASSIGNMENT.match(tag, at):
        at, text = match.end(), match["value"]
        value = typed(text)
        if reference := _REFERENCE.fullmatch(text):
            value = RuleValue(reference[1] or reference[2])
        elif _NEW_OBJECT.fullmatch(text):
            continue
        elif value == text and (match["own"] or re.search(r"[=(){}\[\]+*]", text)):
            value = Computed()
        found.append((match["field"] or match["key"] or match["name"], value))
    if at < len(tag):
        return tuple((change[1], Computed()) for change in _CHANGE.finditer(tag))
    return tuple(found)
