"""What a parser keeps for one table of tokens: the spellings of its words, and the graph searched so far."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass

from lattice_earley.core.errors import GrammarWarning
from lattice_earley.core.stopwatch import set_up
from lattice_earley.earley.pruning import Limits
from lattice_earley.emissions.graph import Graph
from lattice_earley.emissions.lexicon import Lexicon
from lattice_earley.emissions.spelling import Alphabet, Letters, Phones, Pronunciations
from lattice_earley.emissions.word_grammar import WordGrammar
from lattice_earley.formats.text.pronunciations import read_pronunciations
from lattice_earley.grammar.analysis import list_names
from lattice_earley.lattice.tokens import Tokens

SPELLING_PENALTY = -2.0
_LARGEST_GRAPH = 1 << 28  # bytes, past which what earlier utterances built is forgotten


@dataclass(frozen=True)
class SpellingOptions:
    """As `Parser` has them."""

    pronunciations: Pronunciations | str | os.PathLike[str] | None = None
    spelling_penalty: float | None = None
    respell: bool = False
    language: str | None = None

    def alphabet(self, tokens: Tokens, language: str | None) -> Alphabet:
        entries, language = self.pronunciations, self.language or language
        if entries is None:
            return Letters(tokens, language, self.respell)
        entries = read_pronunciations(entries) if isinstance(entries, str | os.PathLike) else entries
        return Phones(tokens, language, self.respell, entries)


class Decoder:
    @set_up()
    def __init__(self, words: WordGrammar, options: SpellingOptions, limits: Limits, tokens: Tokens) -> None:
        penalty = SPELLING_PENALTY if options.spelling_penalty is None else options.spelling_penalty
        if not -math.inf <= penalty <= 0:
            raise ValueError("spelling_penalty must not be positive")
        alphabet = options.alphabet(tokens, words.grammar.language)
        self.words, self.limits = words.without(alphabet.is_silent), limits
        joining = getattr(words.grammar, "joining", ())
        self.lexicon = Lexicon(self.words.terminals, alphabet, joining, penalty)
        self._graph = Graph(self.words.network(), self.lexicon, limits.memory_limit)
        for message in filter(None, (self.unspellable, self._unaccented)):
            source = words.grammar.source
            warnings.warn(f"{source}: {message}" if source else message, GrammarWarning, stacklevel=2)

    @property
    def unspellable(self) -> str | None:
        if not (words := [repr(word) for word in self.lexicon.unspellable]):
            return None
        if isinstance(self.lexicon.alphabet, Phones):
            return f"no pronunciation in the model's phones for {list_names(words)}, which can never be heard"
        remedy = "; if they are phones, give --pronunciations" * (2 * len(words) > len(self.lexicon.words))
        return f"the tokens cannot spell {list_names(words)}, which can never be heard{remedy}"

    @property
    def _unaccented(self) -> str | None:
        words = [repr(word) for word in self.lexicon.unaccented]
        return (
            f"the tokens cannot spell {list_names(words)} as written, so accents are left out"
            if words
            else None
        )

    def graph(self) -> Graph:
        if self._graph.n_bytes > min(_LARGEST_GRAPH, self.limits.memory_limit // 8):
            self._graph = Graph(self.words.network(), self.lexicon, self.limits.memory_limit)
        return self._graph
