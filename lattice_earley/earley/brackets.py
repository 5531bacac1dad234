"""Sentences whose parentheses must enclose constituents. The parser reads them as two more words."""

import re
from collections.abc import Container
from dataclasses import replace

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import InputError
from lattice_earley.earley.reading import Input, read
from lattice_earley.grammar.marks import CLOSING, OPENING
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.lattice.paths import best_path
from lattice_earley.lattice.spelling import is_silent

_PIECE = re.compile(r"[()]|(?:\\[()\\]|[^()])+")
_ESCAPED = re.compile(r"\\([()\\])")
_OPEN, _CLOSE = "(\0", ")\0"  # no word can be mistaken for these


def _split(words: list[str], terminals: Container[str]) -> list[str]:
    """Words and brackets apart, each span bracketed at most once. `\\(` is part of a word."""
    tokens: list[str | None] = []
    opened: list[tuple[int, int]] = []  # (position among tokens, words before it)
    n_words, last_span, words_alone = 0, None, set(words)
    for piece in (piece for word in words for piece in _PIECE.findall(word)):
        if piece == "(":
            opened.append((len(tokens), n_words))
            tokens.append(None)
        elif piece != ")":
            if piece not in words_alone and piece not in terminals and is_silent(piece):
                continue  # the bracket that it touched hid it from the reader
            tokens.append(_ESCAPED.sub(r"\1", piece))
            n_words += 1
        elif not opened:
            raise InputError(f"the bracket after word {n_words} closes nothing")
        else:
            position, first = opened.pop()
            if first < n_words and (first, n_words) != last_span:
                tokens[position], last_span = _OPEN, (first, n_words)
                tokens.append(_CLOSE)
    if opened:
        raise InputError(f"the bracket before word {opened[-1][1] + 1} is never closed")
    return [token for token in tokens if token is not None]


def read_bracketed(prepared: PreparedGrammar, sentence: Lattice, scales: ResolvedScales) -> Input:
    _, path = best_path(sentence, scales)
    where = f"utterance {sentence.id}: " if sentence.id else ""
    if len(path) != sentence.n_arcs or sentence.acoustic.any() or sentence.lm.any():
        raise InputError(
            f"{where}brackets are read in plain text only, and this is a lattice", sentence.source
        )
    try:
        words = [sentence.words[label] for label in sentence.labels[path] if label >= 0]
        tokens = _split(words, prepared.word_ids)
    except InputError as error:
        raise InputError(where + error.cause, sentence.source) from None
    lattice = replace(
        Lattice.from_words(tokens, id=sentence.id), source=sentence.source, producer=sentence.producer
    )
    found = read(prepared, lattice, scales)
    for label, token in enumerate(lattice.words):
        if token in (_OPEN, _CLOSE):
            found.reading.terminals[label] = prepared.n_words + (OPENING if token == _OPEN else CLOSING)
            found.reading.penalties[label] = 0.0
    brackets = np.flatnonzero([token in (_OPEN, _CLOSE) for token in tokens])
    found.scores[brackets] = 0.0
    named = replace(lattice, words=[word[0] if word in (_OPEN, _CLOSE) else word for word in lattice.words])
    return found._replace(lattice=named, bracket_arcs=frozenset(brackets.tolist()))
