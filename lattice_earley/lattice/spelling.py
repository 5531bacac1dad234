"""From the tokens that recognisers write to the words that grammars use."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from lattice_earley.grammar.rules import Grammar, Word
from lattice_earley.lattice.lattice import SILENT, Lattice, changed
from lattice_earley.written.folding import by_folded, fold

SENTENCE_STARTS = frozenset({"<s>", "!sent_start", "!enter", "sent-start", "!sent-start"})
SENTENCE_ENDS = frozenset({"</s>", "!sent_end", "!exit", "sent-end", "!sent-end"})
_EPSILONS = frozenset({"", "!null", "<eps>", "<epsilon>", "*eps*", "*delete*", "-pau-", "!sil", "!silence"})
_MARKERS = SENTENCE_STARTS | SENTENCE_ENDS | _EPSILONS
_NOISES = (
    r"sil|silence|sp|spn|nsn|pause|speech|no-speech|noise|(?:spoken|vocali[sz]ed|v)[-_]noise"
    r"|laugh|laughter|cough|breath|smack|lipsmack|click|music"
)
_FILLER = re.compile(rf"(?i:<(?:{_NOISES})>|\[(?:{_NOISES})\])|\+\+[A-Z_]+\+\+|\[(?:UH|UM)\]")
_PRONUNCIATION = re.compile(r"(.+)\((\d+)\)")
_UNBRACKETED = re.compile(r"[^()]+")
_MOST_REMEMBERED = 1 << 18


class Numerals(list[str]):
    """The words of a lattice whose labels are integers, when there is no table for them."""


def is_silent(token: str) -> bool:
    """Whether this is epsilon, silence, noise or a sentence marker."""
    return token.lower() in _MARKERS or bool(_FILLER.fullmatch(token))


class Spelling(dict[str, str | None]):
    """Maps each token to its word, or to None if it is no word; works out each token once.

    `verbatim` is for text that people typed, where `f(2)` need not be a second pronunciation of `f`,
    and `[music]` is a word if the grammar has it.
    """

    def __init__(
        self,
        vocabulary: frozenset[str] | None = None,
        fold_case: bool = False,
        non_words: Iterable[str] = (),
        verbatim: bool = False,
    ) -> None:
        self.vocabulary, self.fold_case, self.verbatim = vocabulary or frozenset(), fold_case, verbatim
        self.non_words = {unicodedata.normalize("NFC", word) for word in non_words}
        self.by_folded = by_folded(self.vocabulary)

    def __missing__(self, token: str) -> str | None:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        word = self._without_pronunciation(unicodedata.normalize("NFC", token))
        silent = is_silent(word) and not (self.verbatim and word in self.vocabulary)
        self[token] = None if silent or word in self.non_words else self._in_case(word)
        return self[token]

    def _in_case(self, word: str) -> str:
        if word in self.vocabulary:
            return word
        if not self.fold_case:
            return word
        if self.verbatim and fold(word) not in self.by_folded and not _UNBRACKETED.fullmatch(word):
            # In bracketed text, words touch their brackets.
            return _UNBRACKETED.sub(lambda piece: self._in_case(piece[0]), word)
        return self.by_folded.get(fold(word), [word.lower()])[0]

    def _without_pronunciation(self, word: str) -> str:
        match = _PRONUNCIATION.fullmatch(word)
        if not match or word in self.vocabulary:
            return word
        stem, number = match.groups()
        if self.verbatim and (self._in_case(stem) not in self.vocabulary or number in self.vocabulary):
            return word
        return stem


def with_words(lattice: Lattice, spelling: Spelling) -> Lattice:
    """The lattice with words for tokens."""
    # The extra entry at the end is where SILENT indexes.
    words = [*map(spelling.__getitem__, lattice.words), None]
    distinct = dict.fromkeys(words)
    del distinct[None]
    index: dict[Any, int] = dict(zip(distinct, range(len(distinct))))
    labels = np.fromiter(map(index.get, words, repeat(SILENT)), np.int32, len(words)).take(lattice.labels)
    return changed(lattice, labels=labels, words=list(index))


def grammar_with_words(grammar: Grammar, spelling: Spelling) -> Grammar:
    """The input grammar with words for tokens."""
    spelled: dict[str | Word, tuple[Word, ...]] = {
        Word(token): () if (word := spelling[token]) is None else (Word(word),) for token in grammar.terminals
    }
    rules = (
        rule._replace(rhs=tuple(new for symbol in rule.rhs for new in spelled.get(symbol, (symbol,))))
        for rule in grammar.rules
    )
    return grammar.with_rules(rules)


def case_advice(words: Iterable[str], terminals: frozenset[str]) -> str | None:
    """What to tell the user if one of the words is a terminal but for its case."""
    cases = by_folded(terminals)
    for token in words:
        for word in () if token in terminals else (token, token.strip("()")):
            if word not in terminals and (found := cases.get(fold(word))):
                return f"the input has {word!r} where the grammar has {found[0]!r}; --fold-case matches them"
    return None
