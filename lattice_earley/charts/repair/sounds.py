"""How alike words sound: a rough guess at their phones, and an edit distance over phones."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lattice_earley.charts.repair.costs import Pronunciations
from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Floats, Ints, entries_of, offsets_of, row_of_each
from lattice_earley.written.spoken import has_digit, spoken_forms

# A sound is one character. The vowels are a e i o u; C is "ch", S "sh", T "th" and N "ng".
_SPELLING_RULES = [
    (re.compile(letters), sounds)
    for letters, sounds in [
        (r"^[kg]n", "n"),
        (r"^wr", "r"),
        (r"^wh(?=o)", "h"),
        (r"wh", "w"),
        (r"mb$", "m"),
        (r"t?ch", "C"),
        (r"sh|[ts]i(?=on)|ci(?=a)", "S"),
        (r"th", "T"),
        (r"ph", "f"),
        (r"(?<=[aeiou])gh", ""),
        (r"ng(?![aeiouy])", "N"),
        (r"c(?=[eiy])", "s"),
        (r"dge?|ge$", "j"),
        (r"qu", "kw"),
        (r"[cq]", "k"),
        (r"x", "ks"),
        (r"(?<=[^aeiouyl])le$", "ul"),
        (r"(?<=[aeiouy][^aeiouytd])ed$|(?<=[aeiouy][^aeiouy][^aeiouytd])ed$", "d"),
        (r"([aeiouy][^aeiouy]{1,2})e(?=s?$)", r"\1"),
        (r"(?<=[aeiou])[wyh](?![aeiou])", ""),
        (r"y(?![aeiou])", "i"),
        (r"e[ea]|ie", "i"),
        (r"oo|ue", "u"),
        (r"([aeiou])[aeiou]+", r"\1"),
        (r"([a-z])\1+", r"\1"),
    ]
]
_ARPABET_BY_SOUND = {
    "a": "AE EY",
    "e": "EH",
    "i": "AY IH IX IY",
    "o": "AA AO AW OW OY",
    "u": "AH AX UH UW",
    "er": "ER AXR",
    "C": "CH",
    "S": "SH ZH",
    "T": "DH TH",
    "N": "NG",
    "h": "HH",
    "j": "JH",
}
_ARPABET = {phone: sound for sound, phones in _ARPABET_BY_SOUND.items() for phone in phones.split()}
# What it costs to take one sound of a group for another; any other pair costs 1.
_CONFUSIONS = {
    0.4: ["aeiou", "pb", "td", "kg", "fv", "sz", "CjS", "mnN"],
    0.7: ["ptkbdg", "fvTszSh", "tCj", "tdT", "bv", "lrw", "yi", "wu", "wo", "lo", "lu"],
}
_N_KNOWN = 128  # characters beyond these are like nothing but themselves
_PRIVATE_USE = 0xF0000
_SPOKEN_VARIANTS = 2
_ROUNDING = 1e-9


def _confusions() -> Floats:
    table = np.ones((_N_KNOWN, _N_KNOWN))
    for cost, groups in sorted(_CONFUSIONS.items(), reverse=True):
        for group in groups:
            codes = list(group.encode())
            table[np.ix_(codes, codes)] = cost
    return table


CONFUSIONS = _confusions()


@lru_cache(maxsize=1 << 16)
def guess_sounds(word: str) -> str:
    """By the commonest rules of English spelling. Letters of other scripts stand for themselves."""
    sounds = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", word.casefold())))
    for letters, replacement in _SPELLING_RULES:
        sounds = letters.sub(replacement, sounds)
    return sounds or word


class Sounds(NamedTuple):
    """Each word has one or more variants, and each variant a run of character codes."""

    first_variant: Ints
    first_sound: Ints
    codes: Ints

    @property
    def lengths(self) -> Ints:
        """Of each word's first variant."""
        return np.diff(self.first_sound)[self.first_variant[:-1]]

    def joined(self, firsts: Ints, seconds: Ints) -> "Sounds":
        """Each of these pairs of words as one word, in every combination of their variants."""
        n_variants = np.diff(self.first_variant)
        first_variant = offsets_of(n_variants[firsts] * n_variants[seconds])
        pairs = row_of_each(first_variant)
        left, right = np.divmod(np.arange(len(pairs)) - first_variant[pairs], n_variants[seconds[pairs]])
        parts = np.column_stack(
            [self.first_variant[firsts[pairs]] + left, self.first_variant[seconds[pairs]] + right]
        )
        first_sound = offsets_of(np.diff(self.first_sound)[parts].sum(axis=1))
        return Sounds(first_variant, first_sound, self.codes[entries_of(self.first_sound, parts.ravel())])


class Pronouncer:
    """Gives a word its entries in the dictionary, then the guess from its spelling."""

    def __init__(self, pronunciations: Pronunciations, language: str | None = None) -> None:
        self._pronunciations, self._language = pronunciations, language
        self._other_phones: dict[str, str] = {}

    def _sound(self, phone: str) -> str:
        bare = phone.rstrip("012").upper()
        if bare in _ARPABET or (len(bare) == 1 and bare.isascii()):
            return _ARPABET.get(bare, bare.lower())
        return self._other_phones.setdefault(phone, chr(_PRIVATE_USE + len(self._other_phones)))

    def _variants(self, word: str) -> Iterable[str]:
        spellings = (word, word.lower(), word.upper()) if self._pronunciations else ()
        listed = next(filter(None, map(self._pronunciations.get, spellings)), ())
        if any(isinstance(phones, str) for phones in listed):
            raise TypeError(f"the pronunciations of {word!r} must be lists of phones, as [['K', 'AE', 'T']]")
        # Digits sound as their words do.
        said = spoken_forms(word[:100], self._language)[:_SPOKEN_VARIANTS] if has_digit(word) else ()
        guesses = ["".join(map(guess_sounds, words)) for words in said] or [guess_sounds(word)]
        return dict.fromkeys([*("".join(map(self._sound, phones)) for phones in listed), *guesses])

    def __call__(self, words: Sequence[str]) -> Sounds:
        by_word = [list(self._variants(word)) for word in words]
        variants = [variant for listed in by_word for variant in listed]
        codes = np.array([ord(sound) for variant in variants for sound in variant], np.int64)
        return Sounds(offsets_of(list(map(len, by_word))), offsets_of(list(map(len, variants))), codes)


@subroutine
def _distance(ours: Ints, theirs: Ints, confusions: Floats, limit: float, row: Floats) -> float:
    if abs(len(ours) - len(theirs)) > limit:
        return np.inf
    for at in range(len(theirs) + 1):
        row[at] = at
    for a in ours:
        diagonal = row[0]
        row[0] = least = last = diagonal + 1
        for at in range(len(theirs)):
            b = theirs[at]
            change = 0.0 if a == b else confusions[a, b] if max(a, b) < len(confusions) else 1.0
            diagonal, last = row[at + 1], min(diagonal + change, row[at + 1] + 1, last + 1)
            row[at + 1], least = last, min(least, last)
        if least > limit:
            return np.inf
    return row[len(theirs)] if row[len(theirs)] <= limit else np.inf


@lean_kernel
def _distances(
    heard: Sounds, wanted: Sounds, confusions: Floats, share: float, row: Floats, found: Floats
) -> None:
    for first in range(found.shape[0]):
        for ours in range(heard.first_variant[first], heard.first_variant[first + 1]):
            a = heard.codes[heard.first_sound[ours] : heard.first_sound[ours + 1]]
            for second in range(found.shape[1]):
                for theirs in range(wanted.first_variant[second], wanted.first_variant[second + 1]):
                    b = wanted.codes[wanted.first_sound[theirs] : wanted.first_sound[theirs + 1]]
                    limit = min(found[first, second], share * max(len(b), 1) + _ROUNDING)
                    found[first, second] = min(found[first, second], _distance(a, b, confusions, limit, row))


def distances(heard: Sounds, wanted: Sounds, share: float = np.inf) -> Floats:
    """The least edit distance between the variants of each heard word and each wanted one.

    It is infinite where it passes this `share` of the wanted variant's length.
    """
    found = np.full((len(heard.first_variant) - 1, len(wanted.first_variant) - 1), np.inf)
    _distances(heard, wanted, CONFUSIONS, share, np.empty(len(wanted.codes) + 1), found)
    return found
