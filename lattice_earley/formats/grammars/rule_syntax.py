"""What the formats read by Lark share: alternatives, groups and located errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import (
    Expansion,
    Repeat,
    check_nesting,
    choice,
    read_weight,
    sequence,
)

_COMMON = r"""
alternatives: alternative ("|" alternative)*
alternative: [WEIGHT] items
optional: "[" alternatives "]"

WEIGHT: /\/[^\/*\n][^\/\n]*\//
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""
_UNCLOSED = {"/*": "comment", '"': "quotation", "{": "tag", "<": "<", "$<": "<", "/": "weight"}
_POSTFIX = ("STAR", "PLUS", "QMARK", "TAG", "ANGLED", "COUNTS")
_DEPTH = {"LPAR": 1, "LSQB": 1, "RPAR": -1, "RSQB": -1}


class ExpansionBuilder(Transformer[Token, Any]):
    """Runs as the parser reduces, so nothing recurses."""

    def alternative(self, children: list[Any]) -> tuple[Token | None, Expansion]:
        return children[0], children[1]

    def alternatives(self, children: list[tuple[Token | None, Expansion]]) -> Expansion:
        weighted = [(1.0 if token is None else self.weight(token), body) for token, body in children]
        return choice(weighted, line_of(children[0][0]))

    def weight(self, token: Token) -> float:
        return read_weight(token[1:-1], line_of(token))

    def items(self, children: list[Expansion]) -> Expansion:
        return sequence(children)

    def optional(self, children: list[Expansion]) -> Expansion:
        return Repeat(children[0], 0, 1)

    def any_number(self, children: list[Expansion]) -> Repeat:
        return Repeat(children[0], 0, None)

    def one_or_more(self, children: list[Expansion]) -> Repeat:
        return Repeat(children[0], 1, None)

    def start(self, children: list[Any]) -> list[Any]:
        return children


def line_of(token: Token | None) -> int:
    return 1 if token is None else token.line or 1


def make_parser(syntax: str, builder: ExpansionBuilder) -> Lark:
    return Lark(syntax + _COMMON, parser="lalr", transformer=builder)


def statements(parser: Lark, text: str, hints: Mapping[str, str]) -> list[Any]:
    """What the builder made of each statement. `hints` explains characters that are out of place."""
    session = parser.parse_interactive(text)
    opened: list[Token] = []
    token, run = None, 0
    try:
        for token in session.iter_parse():
            run = run + 1 if token.type in _POSTFIX else 0
            check_nesting(run, token.line)
            step = _DEPTH.get(token.type, 0)
            if step > 0:
                opened.append(token)
                check_nesting(len(opened), token.line)
            elif step < 0 and opened and opened[-1] + token in ("()", "[]"):
                opened.pop()
        result: Any = session.feed_eof(token)
        return list(result)
    except UnexpectedCharacters as error:
        rest = text[error.pos_in_stream :]
        unclosed = [f"this {name} is not closed" for mark, name in _UNCLOSED.items() if rest.startswith(mark)]
        cause = hints.get(rest[0]) or (unclosed[0] if unclosed else f"unexpected {rest[0]!r}")
        raise GrammarError(f"{cause} (column {error.column})", line=error.line) from None
    except UnexpectedToken as error:
        raise GrammarError(_misplaced(error, opened, hints), line=line_of(error.token)) from None


def _misplaced(error: UnexpectedToken, opened: list[Token], hints: Mapping[str, str]) -> str:
    token = error.token
    ended = token.type == "$END"
    cause = "the file ends early" if ended else f"unexpected {token[:40]!r} (column {token.column})"
    if token.type == "WEIGHT":
        return f"{cause}: a weight stands before its alternative, as in /3/ yes | /1/ no"
    if token in hints:
        return f"{cause}: {hints[token]}"
    if token in ("|", ";", ")", "]") and "WORD" in error.expected and "VBAR" not in error.expected:
        return f"{cause}: a rule or an alternative may not be empty; NULL is the rule that matches no words"
    if opened and (ended or token in (";", ")", "]", "=")):
        return f"{cause}: the {opened[-1]} on line {opened[-1].line} is not closed"
    if ended or token == "=" or error.expected == {"SEMICOLON"}:
        return f"{cause}: is a ; missing before it?"
    if error.expected == {"EQUAL"}:
        return f"{cause}: expected ="
    if "PUBLIC" in error.expected:
        return f"{cause}: expected a rule or, before the first rule, a declaration"
    return cause
