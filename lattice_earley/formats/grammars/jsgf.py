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
    Sequence,
    Tag,
    read_weight,
    words,
)
from lattice_earley.formats.grammars.rule_syntax import ExpansionBuilder, line_of, make_parser, statements

_SYNTAX = r"""
start: _HEADER? name? imported* definition*
name: "grammar" (WORD | RULE) ";"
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

_HEADER.2: /#\s*JSGF\b[^;\n]*(;|(?=\n))/i
PUBLIC: "public"
RULE: /<[^<>\n]+>/
WORD: /([^\s;=|*+<>()\[\]{}"\/\\]|\\(?![ \t]*\n)|\/(?=[^\W\d])(?<=\w\/))+/
QUOTED: /"([^"\\]|\\.)*"/s
TAG: /\{([^}\\]|\\.)*\}/s
%ignore /\\[ \t]*\n/
"""
_LOCALE = re.compile(r"\s*#\s*(?i:JSGF)\s+\S+[ \t]+[\w.:-]+[ \t]+([a-zA-Z]{2,3}(?:[-_]\w+)*)[ \t]*[;\n]")
_NO_RULES = re.compile(r'"(?:[^"\\]|\\.)*+"|\{(?:[^}\\]|\\.)*+\}|//[^\n]*|/\*.*?\*/', re.DOTALL)
# As in `yes [0.9]`, `yes (0.9)`, `yes:0.9` and `yes 0.9 | no 0.1`.
_FOREIGN_WEIGHT = re.compile(r"[^\W\d]\s*([\[(]\s*[01]?\.\d+\s*[\])]|[:~^@]\s*\d*\.\d+|\s0?\.\d+(?=\s*[|;]))")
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

    def reference(self, children: list[Token]) -> Reference:
        return Reference(re.sub(r"\s*\.\s*", ".", children[0][1:-1].strip()), line_of(children[0]))

    imported = reference

    def name(self, children: list[Token]) -> str:
        return children[0].strip("<>")

    def definition(self, children: list[Any]) -> Definition:
        public, rule, body = children
        if not (name := re.sub(r"\s*\.\s*", ".", rule[1:-1].strip())):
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
    document.language = (locale := _LOCALE.match(text)) and locale[1]
    rules = _NO_RULES.sub(lambda match: "\n" * match[0].count("\n"), text)
    if weight := _FOREIGN_WEIGHT.search(rules):
        cause = f"{weight[1].strip()} is read as a word; a weight is written /0.5/, before its alternative"
        document.warn(cause, rules.count("\n", 0, weight.end()) + 1)
    return document
