"""A list of phrases: one a line, a JSON array as Vosk takes, or a keyword spotter's file."""

from __future__ import annotations

import json
import re
from collections import defaultdict

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.entries import shown
from lattice_earley.formats.grammars.expansions import read_weight
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Rule, Word

START = "phrase"

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?"
# PocketSphinx's /threshold/, and sherpa-onnx's :boost, #threshold and @text
_SPOTTER_FIELD = re.compile(rf"\s*/\s*{_NUMBER}\s*/$|\s+:{_NUMBER}$|\s+#[01]?\.\d+$|\s+@(\S+)$")
_WEIGHTED = re.compile(rf'(.*\S) *(?:[\t;] *"?(\d+,\d+)|(?:\t *|;|(?<!\d),)"?({_NUMBER}))"?[,;]*')
_HEADER = re.compile(r'(?i)"?(?:phrase|text|sentence)s?"?[\t,;]"?(?:weight|count|probability)"?')
_SYNTAX = re.compile(r"[|={}<>\[\]\t]")
_WILDCARDS = {"[unk]": UNKNOWN_WORD, UNKNOWN_WORD: UNKNOWN_WORD, ANY_WORD: ANY_WORD}
_JSON_ARRAY = re.compile(r'\s*\[\s*["\[\]{]')


def read_phrases(source: GrammarSource) -> Grammar:
    """Phrases are equally likely, unless they are a table whose second column has relative weights."""
    text = source.text()
    try:
        rows = _from_json(text) if _JSON_ARRAY.match(text) else _from_lines(text, source)
    except GrammarError as error:
        raise GrammarError(error.cause, source.name, error.line) from None
    weights: dict[tuple[str, ...], float] = defaultdict(float)
    for phrase, weight in rows:
        words = tuple(_WILDCARDS.get(word, word) for word in phrase.split())
        # Vosk lists [unk] so that other speech is not forced onto a phrase. Here that has no parse.
        if words and phrase.strip() != "[unk]":
            weights[words] = 1.0 if weight is None else weights[words] + weight
    total = sum(weights.values()) or 1.0
    rules = (Rule(START, tuple(map(Word, words)), weight / total) for words, weight in weights.items())
    return Grammar(rules, source.start, source=source.name)


def _from_json(text: str) -> list[tuple[str, float | None]]:
    try:
        phrases = json.loads(text)
    except json.JSONDecodeError as error:
        raise GrammarError(f"malformed JSON: {error.msg} (column {error.colno})", line=error.lineno) from None
    except (RecursionError, ValueError):
        phrases = [None]
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise GrammarError(
            'a JSON array is a grammar only if it lists phrases, as in ["turn on", "turn off"]'
        )
    return [(phrase, None) for phrase in phrases]


def _from_lines(text: str, source: GrammarSource) -> list[tuple[str, float | None]]:
    stripped = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("#")]
    lines = lines[1:] if lines and _HEADER.fullmatch(lines[0][1]) else lines
    weighted = [_WEIGHTED.fullmatch(line) for _, line in lines]
    if not all(weighted) and 2 * sum(map(bool, weighted)) > len(lines) > 2 and not source.is_stated:
        number = lines[weighted.index(None)][0]
        raise GrammarError("most lines have a phrase and its weight, and this one does not", line=number)
    has_weights, rows = all(weighted), list[tuple[str, float | None]]()
    for (number, line), match in zip(lines, weighted):
        phrase = _bare(match[1] if match and has_weights else line)
        sign = _SYNTAX.search(re.sub(r"\[unk\]|<unk>|<any>", "", phrase))
        if sign and not source.is_stated:
            raise GrammarError(_why_no_list(source, line, sign[0]), line=number)
        rows.append(
            (
                phrase,
                read_weight(match[3] or match[2].replace(",", "."), number)
                if match and has_weights
                else None,
            )
        )
    return rows


def _bare(line: str) -> str:
    """Without what a spotter or a spreadsheet adds, and with word pieces joined."""
    display = None
    while field := _SPOTTER_FIELD.search(line[-200:]):
        line, display = line[: -len(field[0])], display or field[1]
    if display:
        return display.replace("_", " ")
    if "▁" in line:
        return "".join(line.split()).replace("▁", " ")
    quoted = re.fullmatch(r'"(.*)"', line := line.rstrip(",;"))
    return quoted[1].replace('""', '"') if quoted else line


def _why_no_list(source: GrammarSource, line: str, sign: str) -> str:
    if source.input_format not in (None, "text", "grammar"):
        return f"this looks like an input in {source.input_format} format, not a grammar; GRAMMAR comes first"
    return (
        f"in no known grammar format, and with its {sign!r}, {shown(line)} is no plain phrase; "
        "--grammar-format names a format, such as phrases"
    )
