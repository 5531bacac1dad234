"""An input lattice as one grammar reads it."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.arrays import Floats
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.lattice.paths import checked_scores
from lattice_earley.lattice.reduce import UNUSABLE, Reading, Reduced, reduce


class Input(NamedTuple):
    lattice: Lattice
    scales: ResolvedScales
    scores: Floats
    reading: Reading
    bracket_arcs: frozenset[int] = frozenset()
    """Arcs that carry a bracket, which is no word."""

    def reduced(self, memory_limit: int, merge: bool = True, keep_all: bool = False) -> Reduced:
        return reduce(self.lattice, self.scores, self.reading, memory_limit, merge, keep_all)


def read_words(prepared: PreparedGrammar, words: Sequence[str], unknown_penalty: float) -> Reading:
    known = prepared.word_ids.get
    found = [known(word, UNUSABLE) if word.isascii() else _find_composed(prepared, word) for word in words]
    terminals, penalties = np.array(found, np.int64), np.zeros(len(found))
    if prepared.unknown >= 0 and unknown_penalty > -np.inf:
        unknown = terminals == UNUSABLE
        terminals[unknown], penalties[unknown] = prepared.unknown, unknown_penalty
    return Reading(terminals, penalties, prepared.wildcard)


def _find_composed(prepared: PreparedGrammar, word: str) -> int:
    return prepared.word_ids.get(word, prepared.word_ids.get(unicodedata.normalize("NFC", word), UNUSABLE))


def read(prepared: PreparedGrammar, lattice: Lattice, scales: ResolvedScales) -> Input:
    reading = read_words(prepared, lattice.words, scales.unknown_penalty)
    return Input(lattice, scales, checked_scores(lattice, scales), reading)
