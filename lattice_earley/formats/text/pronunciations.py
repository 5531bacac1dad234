"""Pronunciation dictionaries, one `word phone ...` a line, as CMU, Sphinx, Kaldi and HTK write them."""

import re
import sys
import unicodedata

from lattice_earley.core.errors import InputError
from lattice_earley.formats.opener import PathLike, read_text, source_name

_COMMENT = re.compile(r"^\s*(?:;;|##|#\s|#$|//).*|\s#(?:\s.*)?$")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
# Between a word and its phones: HTK's output symbol, and the probabilities of Kaldi's lexiconp.txt.
_NO_PHONE = re.compile(r"\[.*\]|[01]|\d*[.,]\d+(?:[eE][-+]?\d+)?|\d+[eE]-\d+")
_PAUSES = frozenset({"sp", "sil", "SIL"})
_SEPARATED = re.compile(r"\w[\"']?[,;|][\"']?\w|^\".*\"[,;|]|\w[,;:]$")


def read_pronunciations(path: PathLike, encoding: str | None = None) -> dict[str, list[tuple[str, ...]]]:
    """Each word's phone sequences, in the file's order; `word(2)` is another one of `word`."""
    source, text = source_name(path), read_text(path, encoding)
    if "\0" in text:
        raise InputError("binary data, not a pronunciation dictionary", source)
    found: dict[str, list[tuple[str, ...]]] = {}
    separated, n_entries = [], 0
    for number, line in enumerate(unicodedata.normalize("NFC", text).split("\n"), 1):
        fields = (_COMMENT.sub("", line) if "#" in line or ";" in line or "/" in line else line).split()
        if not fields:
            continue
        n_entries, word, first = n_entries + 1, fields[0], 1
        if not word.isalpha() and _SEPARATED.search(word):
            separated.append(number)
        while first < len(fields) and _NO_PHONE.fullmatch(fields[first]):
            first += 1
        if first == len(fields) or fields[first] == "->":
            raise InputError(f"expected phones after {word[:40]!r}, set off by blanks", source, number)
        if phones := tuple(sys.intern(phone) for phone in fields[first:] if phone not in _PAUSES):
            found.setdefault(_VARIANT.sub("", word), []).append(phones)
    if 2 * len(separated) > n_entries:
        raise InputError("blanks must separate a word from its phones, not punctuation", source, separated[0])
    if not found:
        raise InputError("holds no pronunciations", source)
    return found
