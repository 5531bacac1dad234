"""Number words in both directions, and the spoken forms of written words."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_earley.written.numbers import Number, number_words, supported_language
from lattice_earley.written.spoken import MAX_FORMS, spoken_forms


@pytest.mark.parametrize(
    ("word", "language", "usual", "other"),
    [
        ("121", None, "one hundred twenty one", "a hundred and twenty one"),
        ("1205", "en-US", "one thousand two hundred five", "twelve oh five"),
        ("1200", None, "one thousand two hundred", "twelve hundred"),
        ("007", None, "zero zero seven", "oh oh seven"),
        ("12-ounce,", None, "twelve ounce", "one two ounce"),
        ("$5.25", None, "five point two five dollars", "five point twenty five dollars"),
        ("-0.5°", None, "minus zero point five degrees", "negative point five degree"),
        ("7:00", None, "seven o'clock", "seven"),
        ("2½", None, "two a half", "two one half"),
        ("٢١st", None, "twenty first", None),
        ("I’d", None, "I'd", None),
        ("?!", None, "", None),
        ("1,000", "de", "eins komma null null null", None),
        ("1.000", "de", "eintausend", "tausend"),
        ("3.", "de", "dritte", "drei"),
        ("1er", "fr", "premier", "première"),
        ("2", "ru", "два", "две"),
        ("21", "zh_CN", "二十一", None),
        ("नमस्ते,", "hi", "नमस्ते", None),
    ],
)
def test_spoken_forms(word, language, usual, other):
    forms = [" ".join(form) for form in spoken_forms(word, language)]
    assert forms[0] == usual and other in (None, *forms)


def test_language_codes():
    assert list(map(supported_language, ["de-CH", "pt-BR", "nb", "zh-TW", "xx"])) == [
        "de_CH",
        "pt",
        "no",
        "zh_Hant",
        None,
    ]
    assert spoken_forms("5", "xx") == ()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.text("0123456789.,:/-$%'aºé́ 二²", max_size=30) | st.text(max_size=8),
    st.sampled_from(["en", "de", "zh"]),
)
def test_any_text_has_a_bounded_list_of_forms(word, language):
    forms = spoken_forms(word, language)
    assert len(set(forms)) == len(forms) <= MAX_FORMS
    assert not any(character.isdecimal() for form in forms for character in "".join(form))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(0, 120) | st.integers(0, 2_000_000),
    st.sampled_from(["en", "de", "fr", "es", "it", "nl", "pl", "zh", "ja", "tr"]),
)
def test_every_cardinal_reads_back(value, language):
    numbers = number_words(language)
    for words in numbers.cardinals(value):
        assert Number(str(value)) in numbers.read(words).numbers
        assert all(map(numbers.is_number_word, words))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Twenty-First", [Number("21", True)]),
        ("minus two point oh five", [Number("-2.05")]),
        ("nineteen eighty four", [Number("1984")]),
        ("one two", []),
        ("twenty twelve hundred", []),
    ],
)
def test_reading(text, expected):
    assert list(number_words().read(text.split()).numbers) == expected
