"""How alike words sound: a rough guess at their phones, and an edit distance over phones."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lattice_earley.accelerate import lean_kernel
from lattice_earley.arrays import Floats, Ints, offsets_of
from lattice_earley.search.repair_costs import Pronunciations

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
_ARPABET = dict(
    pair.split(":")
    for pair in (
        "AA:o AE:a AH:u AO:o AW:o AX:u AY:i EH:e ER:er EY:a IH:i IX:i IY:i OW:o OY:o UH:u UW:u "
        "CH:C DH:T DX:t HH:h JH:j NG:N SH:S TH:T ZH:S"
    ).split()
)
# What it costs to take one sound of a group for another; any other pair costs 1.
_CONFUSIONS = {
    0.4: ["aeiou", "pb", "td", "kg", "fv", "sz", "CjS", "mnN"],
    0.7: ["ptkbdg", "fvTszSh", "tCj", "tdT", "bv", "lrw", "yi", "wu", "wo", "lo", "lu"],
}
_N_KNOWN = 128  # characters beyond these are like nothing but themselves
_PRIVATE_USE = 0xF0000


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


class Pronouncer:
    """Gives a word its entries in the dictionary, then the guess from its spelling."""

    def __init__(self, pronunciations: Pronunciations | None) -> None:
        self._pronunciations = pronunciations or {}
        self._other_phones: dict[str, str] = {}

    def _sound(self, phone: str) -> str:
        bare = phone.rstrip("012").upper()
        if bare in _ARPABET or (len(bare) == 1 and bare.isascii()):
            return _ARPABET.get(bare, bare.lower())
        return self._other_phones.setdefault(phone, chr(_PRIVATE_USE + len(self._other_phones)))

    def _variants(self, word: str) -> Iterable[str]:
        spellings = (word, word.lower(), word.upper()) if self._pronunciations else ()
        listed = next(filter(None, map(self._pronunciations.get, spellings)), ())
        return dict.fromkeys([*("".join(map(self._sound, phones)) for phones in listed), guess_sounds(word)])

    def __call__(self, words: Sequence[str]) -> Sounds:
        by_word = [list(self._variants(word)) for word in words]
        variants = [variant for listed in by_word for variant in listed]
        codes = np.array([ord(sound) for variant in variants for sound in variant], np.int64)
        return Sounds(offsets_of(list(map(len, by_word))), offsets_of(list(map(len, variants))), codes)


@lean_kernel
def _distances(heard: Sounds, wanted: Sounds, confusions: Floats, row: Floats, found: Floats) -> None:
    for first in range(len(heard.first_sound) - 1):
        ours = heard.codes[heard.first_sound[first] : heard.first_sound[first + 1]]
        for second in range(len(wanted.first_sound) - 1):
            theirs = wanted.codes[wanted.first_sound[second] : wanted.first_sound[second + 1]]
            for at in range(len(theirs) + 1):
                row[at] = at
            for a in ours:
                diagonal = row[0]
                row[0] += 1
                for at in range(len(theirs)):
                    b = theirs[at]
                    change = 0.0 if a == b else confusions[a, b] if max(a, b) < len(confusions) else 1.0
                    diagonal, row[at + 1] = row[at + 1], min(diagonal + change, row[at + 1] + 1, row[at] + 1)
            found[first, second] = row[len(theirs)]


def distances(heard: Sounds, wanted: Sounds) -> Floats:
    """The least edit distance between the variants of each heard word and each wanted one."""
    found = np.empty((len(heard.first_sound) - 1, len(wanted.first_sound) - 1))
    _distances(heard, wanted, CONFUSIONS, np.empty(len(wanted.codes) + 1), found)
    if not found.size:
        return found
    by_word = np.minimum.reduceat(found, heard.first_variant[:-1], axis=0)
    least: Floats = np.minimum.reduceat(by_word, wanted.first_variant[:-1], axis=1)
    return least
