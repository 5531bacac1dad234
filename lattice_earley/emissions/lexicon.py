"""The spellings of a grammar's words and of a model's tokens, sorted, as arrays for the kernels."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, offsets_of
from lattice_earley.emissions.layout import NONE, SHORTLIST
from lattice_earley.emissions.spelling import ANYTHING, BOUNDARY, Alphabet, without_accents
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD

WILDCARDS = (UNKNOWN_WORD, ANY_WORD)
_END = "\0"


class Pieces(NamedTuple):
    """Tokens in the order of their texts, and then again as they read after a word boundary.

    A *text* is the place in `symbols` where a spelling begins; a 0 ends it.
    """

    symbols: Ints
    texts: Ints
    tokens: Ints
    costs: Floats
    """By token, within a wildcard."""
    first_after_boundary: int
    blank: int


class Lexicon:
    """Word w's spellings are `texts[first_text[w] : first_text[w + 1]]`, and sort as their texts do.

    One more word, `end`, is spelled as a bare boundary and ends a sentence. After a word in `joining`
    the boundary may be left out. `spelling_penalty` is added for each letter of a wildcard.
    """

    def __init__(
        self, words: Sequence[str], alphabet: Alphabet, joining: Collection[str], spelling_penalty: float
    ) -> None:
        self.words, self.alphabet, self.end = words, alphabet, len(words)
        self.numbers = {word: number for number, word in enumerate(words)}
        self.wildcards = frozenset(self.numbers[name] for name in WILDCARDS if name in self.numbers)
        self.unknown = self.numbers.get(UNKNOWN_WORD, NONE)
        self.joins = np.array([*(word in joining for word in words), False])
        self.unspellable: list[str] = []
        self.unaccented: list[str] = []
        taken = frozenset(words)
        spellings = [*(self._spell(word, taken) for word in words), [BOUNDARY]]
        self.first_text = offsets_of([*map(len, spellings)])
        flat = [spelling for each in spellings for spelling in each]
        distinct = sorted(set(flat))
        after_boundary = sorted({(text.removeprefix(BOUNDARY), token) for text, token in alphabet.pieces})
        pieces = [*sorted(alphabet.pieces), *after_boundary]
        everything = [*distinct, *(text for text, _ in pieces)]
        self.spelled = _END.join(everything) + _END
        starts = offsets_of([len(text) + 1 for text in everything])
        start_of = dict(zip(distinct, starts.tolist()))
        self.texts = np.array([start_of[spelling] for spelling in flat], np.int64)
        self.lengths = np.array([*map(len, flat)], np.int64)
        self.costs = np.zeros(len(alphabet.tokens))
        """By token: what it adds within a wildcard."""
        for text, token in alphabet.pieces if self.wildcards else ():
            self.costs[token] = spelling_penalty * alphabet.length(text) if text != BOUNDARY else 0.0
        tokens = np.array([token for _, token in pieces], np.int64)
        symbols = np.frombuffer(self.spelled.encode("utf-32-le"), np.int32).copy()
        texts = starts[len(distinct) : -1].astype(np.int32)
        self.pieces = Pieces(symbols, texts, tokens, self.costs, len(alphabet.pieces), alphabet.tokens.blank)
        self.longest_piece = max((len(text) for text, _ in pieces), default=0)
        self.has_wide_nodes = len(alphabet.pieces) * (1 + bool(self.wildcards)) >= 2 * SHORTLIST
        self.is_in_word = np.zeros(len(alphabet.tokens), np.bool_)
        self.is_in_word[[token for text, token in alphabet.pieces if text != BOUNDARY]] = True
        self.log_ambiguity = self._log_ambiguity(spellings)
        """For each word, how many ways one frame path may have to spell one sentence."""
        cased = [word for word in words if word.lower() != word.upper() and word not in WILDCARDS]
        self.in_capitals = bool(cased) and all(map(str.isupper, cased))

    def _spell(self, word: str, taken: frozenset[str]) -> list[str]:
        if word in WILDCARDS:
            return [BOUNDARY + ANYTHING]
        found = self.alphabet.spellings(word, taken)
        if not found and not word.isascii():
            found = self.alphabet.spellings(without_accents(word), taken)
            self.unaccented += [word] * bool(found)
        self.unspellable += [word] * (not found)
        return found

    def _log_ambiguity(self, spellings: list[list[str]]) -> float:
        """Two ways part where one of a word's spellings ends, and a longer one goes on."""
        texts = {text for text, _ in self.alphabet.pieces}
        abut = self.joins.any() or any(text[1:] in texts for text in texts if text[0] == BOUNDARY)
        most = 2 if abut and self.wildcards else 1
        for ways in (ways for ways in spellings if len(ways) > 1):
            ends = [way if abut else way + BOUNDARY for way in ways]
            most = max(most, *(sum(map(longer.startswith, ends)) for longer in ends))
        return math.log(most)
