"""What stays the same when a word is written in another case or Unicode form."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from functools import lru_cache

_APOSTROPHES = str.maketrans("’‘ʼ`´′", "''''''")
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u202a-\u202e\u2060\ufe0f\ufeff]")


def plain_form(word: str) -> str:
    """With straight apostrophes, and no ligatures, wide letters or invisible marks."""
    if word.isascii():
        return word.replace("`", "'")
    word = _INVISIBLE.sub("", word).translate(_APOSTROPHES)
    # NFKC would make 2½ into 21⁄2, an ordinal's º into a letter, and a Thai or Lao AM into two.
    word = re.sub("(?<=\\d)(?=[¼-¾⅐-⅞])", " ", word)
    kept = (
        part if part in "ºª\u0e33\u0eb3" else unicodedata.normalize("NFKC", part)
        for part in re.split("([ºª\u0e33\u0eb3])", word)
    )
    return "".join(kept).replace("⁄", "/")


def fold(word: str) -> str:
    """The same for a word in any case. Turkish İ becomes a plain i."""
    return word.lower() if word.isascii() else word.casefold().replace("i\u0307", "i")


def casings(word: str) -> list[str]:
    """The word in those other cases that fold differently: in Turkish, I is the capital of ı."""
    if word.isascii() and "I" not in word:
        return [word]
    others = (word.replace("I", "ı"), word.replace("ı", "I"), word[:1].replace("ı", "I") + word[1:])
    return list(dict.fromkeys([word, *others]))


@lru_cache(maxsize=4)
def by_folded(words: frozenset[str]) -> dict[str, list[str]]:
    """The words that each folded word may be, those in lower case first."""
    found = defaultdict(list)
    for word in sorted(words, reverse=True):
        for folded in dict.fromkeys(map(fold, casings(word))):
            found[folded].append(word)
    return dict(found)
