"""The notation of HTK's HParse: variables, and then one expression in parentheses."""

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
    words,
)
from lattice_earley.formats.grammars.rule_lowering import lower
from lattice_earley.formats.grammars.rule_syntax import ExpansionBuilder, line_of, make_parser, statements
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.spelling import is_silent

_SYNTAX = r"""
start: definition* "(" alternatives ")" ";"?
definition: RULE "=" alternatives ";"

items: item+
?item: WORD -> word
     | RULE -> reference
     | "(" alternatives ")"
     | optional
     | "{" alternatives "}" -> any_number
     | "<" alternatives ">" -> one_or_more

RULE: /\$([^\s{}\[\]<>|=$();\/*\\]|\\.)+/
WORD: /([^\s{}\[\]<>|=$();\/*\\]|\\.)+/
"""


class _Builder(ExpansionBuilder):
    def word(self, children: list[Token]) -> Expansion:
        # What follows % is a name for HTK 1.5's dictionaries.
        word = re.sub(r"\\(.)|%.*", lambda match: match[1] or "", children[0])
        return words("" if is_silent(word) else word)

    def reference(self, children: list[Token]) -> Reference:
        return Reference(children[0][1:], line_of(children[0]))

    def definition(self, children: list[Any]) -> Definition:
        return Definition(children[0][1:], children[1], False, line_of(children[0]))


@cache
def _parser() -> Lark:
    return make_parser(_SYNTAX, _Builder())


def read_hparse(source: GrammarSource) -> Grammar:
    text, document = source.text(), Document("hparse", source.name)
    if loop := re.search(r"<<[^<>]*>>", text):
        line = text.count("\n", 0, loop.start()) + 1
        raise GrammarError("HParse's context-sensitive loops, << >>, are not read", source.name, line)
    try:
        *definitions, network = statements(_parser(), text, {})
    except GrammarError as error:
        raise GrammarError(f"{error.cause} (read as HParse's notation)", source.name, error.line) from None
    # As in HTK, a variable's last definition counts.
    document.rules = {definition.name: definition for definition in definitions}
    name = "network" + "_" * any(name == "network" for name in document.rules)
    document.rules = {name: Definition(name, network, True, 1), **document.rules}
    return lower(document, source)
