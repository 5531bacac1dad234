"""Reading pronunciation dictionaries, and the distance between words."""

import gzip
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lattice_earley import InputError
from lattice_earley.charts.repair.sounds import CONFUSIONS, Pronouncer, distances, guess_sounds
from lattice_earley.formats.text.pronunciations import read_pronunciations

EXPECTED = {"a": [("AH0",), ("EY1",)], "café": [("K", "AE0", "F", "EY1")]}


@pytest.mark.parametrize(
    "text",
    [
        ";;; CMU's comment\na  AH0\na(1)  EY1\ncafé  K AE0 F EY1\n",
        "a AH0\na(2) EY1 # the letter\n\ncafe\u0301 K AE0 F EY1",
        "# Kaldi\r\n!SIL\tSIL\r\na\t1.0\tAH0\r\na\t0.25\tEY1\r\ncafé\t1\tK AE0 F EY1\r\n",
        "</s> [] sil\na [a] 0.7 AH0 sp\na [a] 3e-1 EY1 sp\ncafé K AE0 F EY1 sp\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_dialects(tmp_path, text, encoding):
    (path := tmp_path / "words.dict.gz").write_bytes(gzip.compress(text.encode(encoding)))
    assert read_pronunciations(path) == EXPECTED


def test_words_that_look_like_comments(tmp_path):
    (path := tmp_path / "words.dict").write_text("#HASH  HH AE SH\n;COLON  K OW L AH N\n(2) T UW\n")
    assert list(read_pronunciations(path)) == ["#HASH", ";COLON", "(2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a AH\nthe\n", r":2: expected phones after 'the'"),
        ("<eps> 0\na 1\n", r":1: expected phones"),
        ("S -> 'a' [1.0]\n", r":1: expected phones"),
        ("tea,T IY\nthe,DH AH\n", r":1: blanks must separate"),
        (";;; nothing\n", "holds no pronunciations"),
        ("word AH\n" * 9 + "\0\0\1", "binary"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (path := tmp_path / "words.dict").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pronunciations(path)


@pytest.mark.parametrize(
    "words", ["write rite", "night nite", "phone fone", "sea see", "which witch", "Café cafe", "quick kwik"]
)
def test_spellings_of_one_sound(words):
    first, second = words.split()
    assert guess_sounds(first) == guess_sounds(second)


@cache
def slow_distance(a, b):
    if not a or not b:
        return len(a + b)
    change = 0 if a[0] == b[0] else CONFUSIONS[ord(a[0]), ord(b[0])] if (a[0] + b[0]).isascii() else 1
    return min(slow_distance(a[1:], b) + 1, slow_distance(a, b[1:]) + 1, slow_distance(a[1:], b[1:]) + change)


variants = st.lists(st.text("ptbdkmn", min_size=1, max_size=5), max_size=2)


@given(st.fixed_dictionaries(dict.fromkeys(["x", "ty", "ωω"], variants)), st.sampled_from([0.4, 1, np.inf]))
def test_distances_of_words_and_pairs(listed, share):
    sounds = Pronouncer({word: list(map(list, each)) for word, each in listed.items()})(list(listed))
    singles = [[*each, guess_sounds(word)] for word, each in listed.items()]
    firsts, seconds = np.array([0, 2, 1, 1]), np.array([1, 0, 1, 2])
    pairs = [[a + b for a in singles[i] for b in singles[j]] for i, j in zip(firsts, seconds)]

    def least(ours, theirs):
        found = [(slow_distance(a, b), share * len(b)) for a in ours for b in theirs]
        return min((distance for distance, limit in found if distance <= limit + 1e-9), default=np.inf)

    for heard, spelled in ((sounds, singles), (sounds.joined(firsts, seconds), pairs)):
        expected = [[least(ours, theirs) for theirs in singles] for ours in spelled]
        assert distances(heard, sounds, share) == approx(np.array(expected))
