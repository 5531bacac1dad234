"""Rules as textbooks and many parsers write them: `NP -> the N 0.5`, `0.5 NP --> the N`, `<np> ::= the <n>`.

A symbol with no rule of its own is a word.
"""

from __future__ import annotations

import re

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.entries import shown
from lattice_earley.formats.grammars.expansions import UNWEIGHTED, read_weight, share_mass
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Rule, Word

_NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?"
# Mark Johnson's programs put the weight first, and may put a prior after it.
_RULE = re.compile(rf"(?:({_NUMBER})\s+(?:{_NUMBER}\s+)?)?(<[^<>]+>|\S+?)\s*(?:--?>|→|::=)(.*)")
_TOKEN = re.compile(r"""(?:'[^'\s][^']*'|"[^"]+")(?![^\s|])|<[^<>|]+>(?![^\s|<"'])|\[[^\]|]*\]|\||[^\s|]+""")
_QUOTED = re.compile(r"""'.+'|".+\"""")
_MARKED_WEIGHT = re.compile(rf"\[(.*)\]|\(({_NUMBER})\)")
_EMPTY = ("ε", "ϵ", "<eps>", "epsilon", "EPSILON", "''", '""')
_RULE_LINE = re.compile(r"(?m)^[ \t]*([^#%\s].*?)->(.*)")
_NOT_BARE = re.compile(r"""(?m)^(?:#%|%|Grammar with )|\w\[\w+=|\\$""")
_OPENS_QUOTE = re.compile(r"""[\s>|]["'](?!(?:s|re|ve|ll|d|m|em|')(?:\s|$))""")
_ENDS_IN_WEIGHT = re.compile(rf".*\s{_NUMBER}\s*")


def are_bare_rules(text: str) -> bool:
    """Whether rules with arrows are these rather than NLTK's."""
    bodies, defined, has_quotes, lacks_weight = [], set(), False, False
    for match in _RULE_LINE.finditer(text):
        defined.add(match[1].strip())
        bodies.append(body := match[2].partition(" #")[0])
        has_quotes = has_quotes or bool(_OPENS_QUOTE.search(" " + body))
        lacks_weight = lacks_weight or not _ENDS_IN_WEIGHT.fullmatch(body)
        if has_quotes and lacks_weight:
            return False
    if not bodies or _NOT_BARE.search(text):
        return False
    # A capitalised symbol without rules is more likely a nonterminal that was forgotten.
    undefined = {token for body in bodies for token in _TOKEN.findall(body)} - defined
    return not lacks_weight or any(token[0].isalnum() and not token[0].isupper() for token in undefined)


def read_bare_rules(source: GrammarSource) -> Grammar:
    try:
        rows = _rows(source.text())
        ends = [tokens[-1] if len(tokens) > 1 or "." in "".join(tokens) else "" for _, _, _, tokens in rows]
        weights_last = all(re.fullmatch(_NUMBER, end) for end in ends)
        defined = {lhs for _, _, lhs, _ in rows}
        rules = [_rule(*row, weights_last, defined) for row in rows]
    except GrammarError as error:
        raise GrammarError(error.cause, source.name, error.line) from None
    start = source.start and _name(source.start)
    return Grammar(share_mass(rules, source.name), start, source=source.name)


def _name(token: str) -> str:
    return "_".join(token[1:-1].split()) if re.fullmatch("<.+>", token) else token


def _rows(text: str) -> list[tuple[int, str | None, str, list[str]]]:
    """For each alternative: its line, any weight before it, its left side and its tokens."""
    rows: list[tuple[int, str | None, str, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"\s#\s+[^\W\d].*\s\S+$|^#(?!\s*--?>).*", "", line.strip())
        if not line:
            continue
        if line.startswith("|") and rows:
            weight, lhs, body = None, rows[-1][2], line[1:]
        elif match := _RULE.fullmatch(line):
            weight, lhs, body = match.groups()
        else:
            cause = f"expected a rule such as S -> NP VP, but there is no -> in {shown(line)}"
            raise GrammarError(cause, line=number)
        rows.append((number, weight, lhs, []))
        for token in _TOKEN.findall(body):
            if token in ("->", "-->", "::="):
                raise GrammarError("a second arrow; put each rule on its own line", line=number)
            if token == "|":
                rows.append((number, weight, lhs, []))
            else:
                rows[-1][3].append(token)
    return rows


def _rule(
    line: int, weight: str | None, lhs: str, tokens: list[str], weights_last: bool, defined: set[str]
) -> Rule:
    if weight is None and tokens and (marked := _MARKED_WEIGHT.fullmatch(tokens[-1])):
        weight, tokens = marked[1] or marked[2] or "", tokens[:-1]
    elif weight is None and weights_last:
        *tokens, weight = tokens
    rhs: list[str | Word] = []
    for token in tokens:
        if token in defined and tokens != [lhs]:  # in `. -> .` a tag has a word of its own name
            rhs.append(_name(token))
        elif _QUOTED.fullmatch(token):
            rhs += map(Word, token[1:-1].split())
        elif token not in (*_EMPTY, ANY_WORD, UNKNOWN_WORD) and re.fullmatch("<.+>", lhs) and token[0] == "<":
            raise GrammarError(f"the rule {token} is not defined", line=line)
        elif token not in _EMPTY:
            rhs.append(Word(token))
    return Rule(_name(lhs), tuple(rhs), UNWEIGHTED if weight is None else read_weight(weight, line))
