"""NLTK's CFG and PCFG notation, with what NLTK refuses for no good reason.

What the notation has no room for goes in `#%` directives, which NLTK takes for comments.
"""

from __future__ import annotations

import ast
import json
import math
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.entries import shown
from lattice_earley.formats.grammars.bare_rules import are_bare_rules, read_bare_rules
from lattice_earley.formats.grammars.expansions import UNWEIGHTED, share_mass
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.annotations import Annotations
from lattice_earley.grammar.rules import Grammar, Rule, Word

_NAME = r"""(?:(?!->)[^\s'"|\[\]\#])+"""
_PLAIN_NAME = re.compile(_NAME)
_is_word = re.compile("'[^']+'|\"[^\"]+\"").fullmatch
_TOKEN = re.compile(rf"""\s*('[^']*'|"[^"]*"|\[[^\]]*\]|{_NAME}|->|\S)""")
_UP_TO_BLANK = re.compile(r"\s*(\S+)")
_NUMBER = re.compile(r"\s*\+?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?\s*", re.ASCII)
_TIGHT_ARROW = re.compile(r"(\S+?)\s*->(.*)")
_PRINTED_HEADER = re.compile(r"Grammar with \d+ productions \(start state = (\S+)\)")
_PENN_POUND_RULE = re.compile(r"# -> (?:'[^'\s]+' \[[\d.e-]+\]|'[#£]')")
_PRINTED_WORD = re.compile(r"""(?<!\S)(?:'(?:[^'\\]|\\.)+'|"(?:[^"\\]|\\.)+")(?!\S)""")

_ESCAPE = re.compile(r"_x([0-9A-F]{0,5}|10[0-9A-F]{4})_")
_UNSAFE_IN_NAME = re.compile(r"^[^\w/]|[^\w/^<>-]|(?<=-)>", re.ASCII)
_UNSAFE_IN_WORD = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x(?![a-z]))")


def read_nltk(source: GrammarSource) -> Grammar:
    """Rules with bare words or bare weights, which NLTK would misread, go to their own reader."""
    text = source.text()
    return read_bare_rules(source) if are_bare_rules(text) else _Reader(source.name).read(text, source.start)


class _NeedsScanning(Exception):
    """Splitting at blanks does not give this line's symbols."""


class _Symbols(dict[str, str | Word]):
    """Each distinct token is classified once."""

    def __missing__(self, token: str) -> str | Word:
        if _is_word(token):
            self[token] = Word(token[1:-1])
        elif _PLAIN_NAME.fullmatch(token):
            self[token] = token
        else:
            raise _NeedsScanning
        return self[token]


class _Reader:
    def __init__(self, source: str | None) -> None:
        self.source = source
        self.start: str | None = None
        self.hidden: list[str] = []
        self.tags: dict[str, str] = {}
        self.notes: list[str] = []
        self.language: str | None = None
        self.escaped = self.is_printed = False
        self.symbols = _Symbols()
        self.odd_names: set[str] = set()

    def read(self, text: str, start: str | None) -> Grammar:
        lines = list(self._rule_lines(text))
        # A name such as N' or '' is known for one by having rules.
        self.odd_names = {lhs for lhs in {line[1] for line in lines} if not _PLAIN_NAME.fullmatch(lhs)}
        rules: list[Rule] = []
        symbol_of = self.symbols.__getitem__
        for number, lhs, body in lines:
            if self.is_printed and "\\" in body:
                body = _PRINTED_WORD.sub(self._from_python, body)
            tokens = body.split()
            try:
                weight = UNWEIGHTED
                if tokens and tokens[-1][0] == "[" and tokens[-1][-1] == "]":
                    digits = tokens.pop()[1:-1]
                    weight = float(digits)
                    if not 0 < weight < math.inf or "_" in digits:
                        raise _NeedsScanning
                rules.append(Rule(lhs, tuple(map(symbol_of, tokens)), weight))
            except (_NeedsScanning, ValueError):
                rules.extend(self._alternatives(lhs, body, number))
        rules = share_mass(rules, self.source)
        if self.escaped:
            rules = self._unescape_all(rules)
        try:
            notes = Annotations.from_lines(self.notes)
        except ValueError as error:
            raise GrammarError(str(error), self.source) from None
        return Grammar(
            rules,
            start or self.start,
            hidden=self.hidden,
            tags=self.tags,
            source=self.source,
            language=self.language,
            annotations=notes,
        )

    def _from_python(self, match: re.Match[str]) -> str:
        """NLTK prints a word as Python's repr. The quoted stand-in that is returned reads as the word."""
        try:
            with warnings.catch_warnings(action="ignore"):
                word = Word(ast.literal_eval(match[0]))
        except (SyntaxError, ValueError):
            return match[0]
        self.symbols[token := f"'\0{len(self.symbols)}'"] = word
        return token

    def _rule_lines(self, text: str) -> Iterator[tuple[int, str, str]]:
        """(line number, left side, the text after the arrow); directives are obeyed on the way."""
        carried: list[str] = []
        number, seen_rule = 0, False
        for physical, line in enumerate([*text.split("\n"), ""], 1):
            line = line.strip()
            if not carried:
                number = physical
                is_rule = line.startswith("# ->") and (self.is_printed or _PENN_POUND_RULE.fullmatch(line))
                if not line or (line[0] == "#" and not (seen_rule and is_rule)):
                    if line.startswith("#%"):
                        self._comment_directive(line[2:], number)
                    continue
            if line.endswith("\\"):
                carried.append(line[:-1].rstrip())
                continue
            if carried:
                line, carried = " ".join([*carried, line]).strip(), []
                if not line:
                    continue
            parts = line.split(None, 2)
            if len(parts) > 1 and parts[1] == "->" and not (line[0] in "'\"" and _is_word(parts[0])):
                yield number, parts[0], parts[2] if len(parts) == 3 else ""
            elif line[0] == "%":
                self._directive(line[1:].split("#")[0].split(), number)
                continue
            elif (match := _TIGHT_ARROW.match(line)) and not _is_word(match[1]):
                yield number, match[1], match[2]
            elif match := _PRINTED_HEADER.fullmatch(line):
                self.start, self.is_printed = match[1], True
            else:
                raise GrammarError(_why_no_rule(line), self.source, number)
            seen_rule = True

    def _directive(self, fields: list[str], number: int) -> None:
        if len(fields) != 2 or fields[0] != "start":
            raise GrammarError("the only directive is `%start SYMBOL`", self.source, number)
        self.start = fields[1]

    def _comment_directive(self, text: str, number: int) -> None:
        keyword, *rest = text.split(None, 2) or [""]
        if keyword == "escapes":
            self.escaped = True
        elif keyword == "hidden":
            self.hidden += text.split()[1:]
        elif keyword == "language" and len(rest) == 1:
            self.language = rest[0]
        elif keyword == "note":
            self.notes.append(text.strip()[len(keyword) :])
        elif keyword == "tag":
            try:
                name, quoted = rest
                self.tags[name] = json.JSONDecoder().decode(quoted if quoted[0] == '"' else "")
            except ValueError:
                raise GrammarError('expected `#%tag SYMBOL "text"`', self.source, number) from None

    def _tokens(self, body: str) -> Iterator[str]:
        position, end = 0, len(body.rstrip())
        while position < end:
            match = _UP_TO_BLANK.match(body, position) if self.odd_names else None
            if not match or match[1] not in self.odd_names:
                match = _TOKEN.match(body, position)
            assert match
            position = match.end()
            yield match[1]

    def _alternatives(self, lhs: str, body: str, number: int) -> Iterator[Rule]:
        rhs: list[str | Word] = []
        weight = UNWEIGHTED
        for token in self._tokens(body):
            if token == "|":
                yield Rule(lhs, tuple(rhs), weight)
                rhs, weight = [], UNWEIGHTED
            elif token in self.odd_names:
                rhs.append(token)
            elif token == "#" and not self.is_printed:
                break
            elif token[0] == "[" and token[-1] == "]":
                if weight != UNWEIGHTED:
                    raise GrammarError(f"a second weight, {token}; is a | missing?", self.source, number)
                weight = self._weight(token, number)
            elif token in ("'", '"', "[", "]", "->"):
                cause = "a second arrow; put each rule on its own line"
                raise GrammarError(cause if token == "->" else f"unmatched {token}", self.source, number)
            elif token not in ("''", '""'):
                rhs.append(token if token == "#" else self.symbols[token])
        yield Rule(lhs, tuple(rhs), weight)

    def _weight(self, token: str, number: int) -> float:
        if _NUMBER.fullmatch(token[1:-1]) and (weight := float(token[1:-1])) < math.inf:
            if weight or not any(digit in "123456789" for digit in token.lower().partition("e")[0]):
                return weight
            cause = f"the weight {token[:40]} is below 5e-324, the least that can be held"
            raise GrammarError(cause + "; spread it over a chain of unit rules", self.source, number)
        cause = f"the weight {token[:40]} is not a finite number >= 0, such as [0.25]"
        if "=" in token:
            cause += "; feature grammars are not read"
        elif token.startswith("[-"):
            cause += "; weights are not logarithms"
        raise GrammarError(cause, self.source, number)

    def _unescape_all(self, rules: list[Rule]) -> list[Rule]:
        self.start = self.start and _unescape(self.start)
        self.hidden = [_unescape(name) for name in self.hidden]
        self.tags = {_unescape(name): tag for name, tag in self.tags.items()}
        plain: dict[str | Word, str | Word] = {
            s: _unescape(s) if isinstance(s, str) else Word(_unescape(s.text))
            for s in {s for rule in rules for s in rule.rhs}
        }
        return [Rule(_unescape(r.lhs), tuple(map(plain.__getitem__, r.rhs)), r.weight) for r in rules]


def _why_no_rule(line: str) -> str:
    if line[0] == "|":
        return "a line begins with |; end the line before it with a backslash to continue a rule"
    if "->" in line:
        return f"the left side of a rule must be one nonterminal, without quotes: {shown(line)}"
    return f"expected a rule such as S -> NP 'word' [0.5], but there is no -> in {shown(line)}"


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)) if match[1] else "", text)


def _hex(match: re.Match[str]) -> str:
    return f"_x{ord(match[0]):X}_"


def _safe_name(name: str) -> str:
    return _UNSAFE_IN_NAME.sub(lambda match: match[0] if match[0].isalpha() else _hex(match), name)


def _spell(symbol: str | Word, escaping: bool) -> str:
    """A symbol as NLTK can read it."""
    text = symbol if isinstance(symbol, str) else symbol.text
    if escaping:
        text = _LIKE_AN_ESCAPE.sub(_hex, text) or "_x_"
        if isinstance(symbol, str):
            return _safe_name(text)
        text = _UNSAFE_IN_WORD.sub(_hex, text)
        if "'" in text:
            text = text.replace('"', "_x22_")
    return text if isinstance(symbol, str) else f'"{text}"' if "'" in text else f"'{text}'"


def _needs_escape(symbol: str | Word) -> bool:
    if isinstance(symbol, str):
        return not symbol or _safe_name(symbol) != symbol
    text = symbol.text
    return not text or ("'" in text and '"' in text) or bool(_UNSAFE_IN_WORD.search(text))


def _decimal(weight: float) -> str:
    """The shortest digits that read back as `weight`, with no exponent."""
    text = repr(abs(float(weight)))
    return format(Decimal(text), "f") if "e" in text else text


def nltk_lines(grammar: Grammar) -> Iterator[str]:
    """The lines of a file that reads back as `grammar`."""
    symbols: list[str | Word] = [*grammar.nonterminals, *grammar.hidden, *map(Word, grammar.terminals)]
    escaping = any(map(_needs_escape, symbols))
    spelt = {symbol: _spell(symbol, escaping) for symbol in symbols}
    if escaping:
        yield "#%escapes _xHEX_ stands for the character with that code\n"
    yield f"%start {spelt[grammar.start]}\n"
    in_bulk = getattr(grammar, "rule_lines", None)  # an intersection has no Rule objects until asked
    yield from in_bulk(spelt) if in_bulk else ()
    for lhs, rhs, weight in () if in_bulk else grammar.rules:
        yield " ".join([spelt[lhs], "->", *map(spelt.__getitem__, rhs), f"[{_decimal(weight)}]\n"])
    if grammar.language:
        yield f"#%language {grammar.language}\n"
    yield from (f"#%note {line}\n" for line in grammar.annotations.lines())
    hidden = sorted(spelt[name] for name in grammar.hidden if name not in grammar.tags)
    for first in range(0, len(hidden), 8):
        yield f"#%hidden {' '.join(hidden[first : first + 8])}\n"
    for name, tag in grammar.tags.items():
        yield f"#%tag {spelt[name]} {json.dumps(tag)}\n"
