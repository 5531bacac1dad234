"""The W3C's Speech Recognition Grammar Specification, in its ABNF form."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import (
    Definition,
    Document,
    Expansion,
    Reference,
    Repeat,
    Tag,
    counted_repeat,
    words,
)
from lattice_earley.formats.grammars.rule_syntax import ExpansionBuilder, line_of, make_parser, statements

_SYNTAX = r"""
start: (declaration ";")* definition*
!declaration: ("language" | "mode") WORD
            | "root" RULE
            | "base" (ANGLED | STRING)
            | "tag-format" (ANGLED | STRING)
            | "lexicon" (ANGLED | STRING) MEDIA_TYPE?
            | ("meta" | "http-equiv") STRING "is" STRING
            | TAG
definition: [PUBLIC | PRIVATE] RULE "=" alternatives ";"

items: item+
?item: WORD -> word
     | QUOTED -> quoted
     | RULE -> reference
     | EXTERNAL [MEDIA_TYPE] -> external
     | TAG -> tag
     | "(" alternatives ")"
     | optional
     | ("(" ")" | "[" "]") -> items
     | item ANGLED -> repeat
     | item _LANGUAGE

PUBLIC: "public"
PRIVATE: "private"
RULE: /\$[^\s;=|*+?<>()\[\]{}"\/$!~]+/
EXTERNAL: /\$<[^<>\n]*>/
MEDIA_TYPE: /~\s*<[^<>\n]*>/
ANGLED: /<[^<>]*>/
WORD: /[^\s;=|*+?<>()\[\]{}"\/$!~]+/
QUOTED: /"[^"]*"/
STRING: /"[^"]*"|'[^']*'/
TAG: /\{!\{.*?\}!\}|\{(?!!\{)[^}]*\}/s
_LANGUAGE: /![A-Za-z][A-Za-z0-9-]*/
"""
_HEADER = re.compile(r"\s*(#ABNF[ \t]+1\.0([ \t]+[\w.:-]+)?[ \t]*;)[ \t]*(\n|\Z)")
_HINTS = {
    "*": 'SRGS has no *: write <0-> to repeat, or "*" for the key',
    "+": "SRGS has no +: write <1-> to repeat",
    "?": "SRGS has no ?: write [ ] round what is optional",
    "}": "this } closes no tag; write {!{ }!} round a tag that holds one",
}


class _Declaration(NamedTuple):
    keyword: str
    values: list[str]
    line: int


class _Builder(ExpansionBuilder):
    def word(self, children: list[Token]) -> Expansion:
        return words(str(children[0]))

    def quoted(self, children: list[Token]) -> Expansion:
        return words(children[0][1:-1])

    def tag(self, children: list[Token]) -> Tag:
        width = 3 if children[0].startswith("{!{") else 1
        return Tag(children[0][width:-width])

    def reference(self, children: list[Token]) -> Reference:
        return Reference(children[0][1:], line_of(children[0]))

    def external(self, children: list[Token]) -> Reference:
        token, media_type = children
        uri, _, name = token[2:-1].strip().partition("#")
        return Reference(name, line_of(token), uri or None, media_type and media_type[:-1].partition("<")[2])

    def repeat(self, children: list[Any]) -> Repeat:
        body, token = children
        match = re.fullmatch(r"([^/]*)/([^/]*)/\s*", token[1:-1])
        counts, probability = match.groups() if match else (token[1:-1], None)
        return counted_repeat(body, counts, probability, line_of(token))

    def declaration(self, children: list[Token]) -> _Declaration:
        return _Declaration(str(children[0]), list(map(str, children[1:])), line_of(children[0]))

    def definition(self, children: list[Any]) -> Definition:
        scope, rule, body = children
        return Definition(rule[1:], body, scope == "public", line_of(rule))


@cache
def _parser() -> Lark:
    return make_parser(_SYNTAX, _Builder())


def parse_abnf(text: str, source: str | None) -> Document:
    header = _HEADER.match(text)
    if not header:
        raise GrammarError("the first line must be `#ABNF 1.0;` or `#ABNF 1.0 ENCODING;`, alone", line=1)
    document = Document("abnf", source)
    declared: dict[str, str] = {}
    for statement in statements(_parser(), text[: header.start(1)] + text[header.end(1) :], _HINTS):
        if isinstance(statement, Definition):
            document.define(statement)
            continue
        keyword, values, line = statement
        if keyword in declared:
            raise GrammarError(f"{keyword} may be declared only once", line=line)
        if keyword in ("language", "mode", "root", "base", "tag-format"):
            declared[keyword] = values[0]
        if keyword == "root":
            document.root = Reference(values[0][1:], line)
        elif keyword == "meta" and values[0][1:-1] == "base":
            document.base = values[2][1:-1]
    if "base" in declared:
        document.base = declared["base"][1:-1].strip()
    document.declare_srgs(declared.get("mode"), declared.get("language"), 1)
    return document
