"""The JSpeech Grammar Format."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

from lark import Lark, Token

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import (
    Definition,
    Document,
    Expansion,
    Reference,
    Repeat,
    Sequence,
    Tag,
    read_weight,
    words,
)
from lattice_earley.formats.grammars.rule_syntax import ExpansionBuilder, line_of, make_parser, statements

_SYNTAX = r"""
start: _HEADER? name? imported* definition*
name: "grammar" WORD ";"
imported: "import" RULE ";"
definition: [PUBLIC] RULE "=" alternatives ";"

items: tag* item+ | tag+
?item: WORD -> word
     | QUOTED -> quoted
     | RULE -> reference
     | "(" alternatives ")"
     | optional
     | item "*" -> any_number
     | item "+" -> one_or_more
     | item tag -> tagged
tag: TAG

_HEADER.2: /#\s*JSGF\b[^;\n]*;/i
PUBLIC: "public"
RULE: /<[^<>\n]+>/
WORD: /([^\s;=|*+<>()\[\]{}"\/\\]|\\(?![ \t]*\n)|\/(?=[^\W\d])(?<=\w\/))+/
QUOTED: /"([^"\\]|\\.)*"/s
TAG: /\{([^}\\]|\\.)*\}/s
%ignore /\\[ \t]*\n/
"""
_HINTS = {"#JSGF": "the header is written #JSGF V1.0; and comes first"}


class _Builder(ExpansionBuilder):
    def weight(self, token: Token) -> float:
        # Weights are Java's floats, which may end in f or d.
        return read_weight(re.sub(r"(?<=[\d.])[fFdD]\s*$", "", token[1:-1]), line_of(token))

    def word(self, children: list[Token]) -> Expansion:
        return words(str(children[0]))

    def quoted(self, children: list[Token]) -> Expansion:
        return words(re.sub(r'\\(["\\])', r"\1", children[0][1:-1]))

    def tag(self, children: list[Token]) -> Tag:
        return Tag(re.sub(r"\\([{}\\])", r"\1", children[0][1:-1]))

    def tagged(self, children: list[Expansion]) -> Sequence:
        return Sequence(tuple(children))

    def any_number(self, children: list[Expansion]) -> Repeat:
        return Repeat(children[0], 0, None)

    def one_or_more(self, children: list[Expansion]) -> Repeat:
        return Repeat(children[0], 1, None)

    def reference(self, children: list[Token]) -> Reference:
        return Reference(children[0][1:-1].strip(), line_of(children[0]))

    imported = reference

    def name(self, children: list[Token]) -> str:
        return str(children[0])

    def definition(self, children: list[Any]) -> Definition:
        public, rule, body = children
        if not (name := rule[1:-1].strip()):
            raise GrammarError("a rule needs a name", line=line_of(rule))
        return Definition(name, body, public is not None, line_of(rule))


@cache
def _parser() -> Lark:
    return make_parser(_SYNTAX, _Builder())


def parse_jsgf(text: str, source: str | None) -> Document:
    document = Document("jsgf", source)
    for statement in statements(_parser(), text + "\n", _HINTS):
        if isinstance(statement, Definition):
            document.define(statement)
        elif isinstance(statement, Reference):
            document.imports.append(statement)
        else:
            document.name = statement
    return document
