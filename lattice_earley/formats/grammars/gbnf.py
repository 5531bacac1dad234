"""GBNF, the grammars of llama.cpp and whisper.cpp. Their terminals are characters."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.characters import ANY_LETTERS, SEPARATORS, into_words
from lattice_earley.formats.grammars.expansions import (
    Choice,
    Definition,
    Document,
    Expansion,
    Reference,
    Repeat,
    Sequence,
    choice,
    counted_repeat,
)
from lattice_earley.formats.grammars.rule_lowering import lower
from lattice_earley.formats.grammars.rule_syntax import ExpansionBuilder, line_of, make_parser, statements
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import Grammar, Word

_SYNTAX = r"""
start: definition*
definition: DEFINED alternatives

items: item*
?item: QUOTED -> quoted
     | CLASS -> characters
     | "." -> any_character
     | NAME -> reference
     | "(" alternatives ")"
     | item "*" -> any_number
     | item "+" -> one_or_more
     | item "?" -> maybe
     | item COUNTS -> counted

DEFINED.2: /[\w-]+\s*::=/
NAME: /[\w-]+/
QUOTED: /"([^"\\\n]|\\.)*"/
CLASS: /\[([^\]\\\n]|\\.)*\]/
COUNTS: /\{[\d\s,]*\}/
%ignore /#[^\n]*/
"""
_HINTS = dict.fromkeys("<!", "a model's own tokens, such as <think>, mean nothing without that model")
_CHARACTER = r"\\x[0-9a-fA-F]{2}|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}|\\.|."
_RANGE = re.compile(rf"({_CHARACTER})(?:-({_CHARACTER}))?")
_ESCAPES = {"t": "\t", "r": "\r", "n": "\n"}
_LARGEST_CLASS = 200
_MOST_SPELLINGS = 2000
_LONGEST_NUMERAL = 3


class _Class(NamedTuple):
    """One character of several. ANY_LETTERS stands for too many to list, and a blank for any blank."""

    characters: frozenset[str]


def _character(written: str, line: int) -> str:
    if len(written) <= 2:
        return _ESCAPES.get(written[-1], written[-1]) if len(written) == 2 else written
    if 0xD800 <= (code := int(written[2:], 16)) < 0xE000 or code > 0x10FFFF:
        raise GrammarError(f"{written} is no character", line=line)
    return chr(code)


class _Builder(ExpansionBuilder):
    def quoted(self, children: list[Token]) -> Word:
        line = line_of(children[0])
        return Word("".join(_character(each, line) for each in re.findall(_CHARACTER, children[0][1:-1])))

    def characters(self, children: list[Token]) -> _Class:
        body, line = children[0][1:-1], line_of(children[0])
        pairs = ((first, last or first) for first, last in _RANGE.findall(body.removeprefix("^")))
        ranges = [range(ord(_character(a, line)), ord(_character(b, line)) + 1) for a, b in pairs]
        has_blank = any(ord(" ") in each for each in ranges) != body.startswith("^")
        if body.startswith("^") or sum(map(len, ranges)) > _LARGEST_CLASS:
            return _Class(frozenset(ANY_LETTERS + " " * has_blank))
        if not any(ranges):
            raise GrammarError(f"{children[0]} holds no character", line=line)
        return _Class(
            frozenset(" " if chr(code).isspace() else chr(code) for each in ranges for code in each)
        )

    def any_character(self, _: list[Token]) -> _Class:
        return _Class(frozenset(ANY_LETTERS + " "))

    def maybe(self, children: list[Expansion]) -> Expansion:
        return self.optional(children)

    def counted(self, children: list[Any]) -> Repeat:
        counts = re.sub(r"^\s*,", "0,", children[1][1:-1]).replace(",", "-")
        return counted_repeat(children[0], counts, None, line_of(children[1]))

    def reference(self, children: list[Token]) -> Reference:
        return Reference(str(children[0]), line_of(children[0]))

    def definition(self, children: list[Any]) -> Definition:
        return Definition(children[0][:-3].strip(), children[1], False, line_of(children[0]))


@cache
def _parser() -> Lark:
    return make_parser(_SYNTAX, _Builder())


def _one_of(characters: frozenset[str]) -> Expansion:
    return choice(((1.0, Word(character)) for character in sorted(characters)), 0)


class _Simplifier:
    """Lists the characters of classes, and puts wildcards for the runs of them that spell too many words."""

    def __init__(self, rules: dict[str, Definition]) -> None:
        self._rules = rules

    def _as_class(self, item: Any, within: tuple[str, ...] = ()) -> frozenset[str] | None:
        if isinstance(item, _Class):
            return item.characters
        if isinstance(item, Word):
            return frozenset(" " if item.text.isspace() else item.text) if len(item.text) == 1 else None
        if isinstance(item, Reference) and item.name in self._rules and item.name not in within:
            return self._as_class(self._rules[item.name].body, (*within, item.name))
        parts = (
            [self._as_class(body, within) for _, body in item.alternatives]
            if isinstance(item, Choice)
            else []
        )
        return frozenset().union(*filter(None, parts)) if parts and all(parts) else None

    def simplified(self, item: Any) -> Expansion:
        if isinstance(item, _Class):
            return _one_of(item.characters)
        if isinstance(item, Sequence):
            return Sequence(tuple(map(self.simplified, item.items)))
        if isinstance(item, Choice):
            return Choice(tuple((weight, self.simplified(body)) for weight, body in item.alternatives))
        if not isinstance(item, Repeat):
            return item
        characters = self._as_class(item.body) if item.most is None or item.most > 1 else None
        run = characters and self._run(characters, item.least, item.most)
        return run or item._replace(body=self.simplified(item.body))

    def _run(self, characters: frozenset[str], least: int, most: int | None) -> Expansion | None:
        if all(character in SEPARATORS or character == " " for character in characters):
            return Repeat(Word(" "), min(least, 1), 1)
        if most and ANY_LETTERS not in characters and len(characters) ** min(most, 20) <= _MOST_SPELLINGS:
            return None
        if not all(character.isdecimal() for character in characters):
            more = [Repeat(Word(" " + ANY_LETTERS), 0, None)] * (" " in characters)
            edge = [Repeat(Word(" "), 0, 1)] * (" " in characters)
            return Repeat(Sequence((*edge, Word(ANY_LETTERS), *more, *edge)), min(least, 1), 1)
        # Short numerals are words, and longer ones are read digit by digit.
        digit, longest = _one_of(characters), _LONGEST_NUMERAL - (least == 0)
        rest = Repeat(Sequence((Word(" "), digit)), max(least - 1, longest), most and most - 1)
        ways = [Repeat(digit, least, longest)] * (least <= longest) + [Sequence((digit, rest))]
        return choice(((1.0, way) for way in ways), 0)


def read_gbnf(source: GrammarSource) -> Grammar:
    document = Document("gbnf", source.name)
    try:
        for definition in statements(_parser(), source.text(), _HINTS):
            document.define(definition)
        simplifier = _Simplifier(dict(document.rules))
        for name, rule in document.rules.items():
            document.rules[name] = rule._replace(body=simplifier.simplified(rule.body))
    except GrammarError as error:
        raise GrammarError(error.cause, source.name, error.line) from None
    except RecursionError:
        raise GrammarError("groups and repeats are nested too deep", source.name) from None
    if "root" in document.rules:
        document.root = Reference("root", 1)
    return into_words(lower(document, source))
