import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unicode_rbnf import RbnfEngine

from lattice_earley import Grammar, GrammarError, Parser


def parser_for(language="en", **numbers):
    document = {
        "language": language,
        "settings": {"ignore_whitespace": language in ("zh", "ja")},
        "intents": {"Set": {"data": [{"sentences": ["set {n}"]}]}},
        "lists": {"n": {"range": {key.removesuffix("_"): value for key, value in numbers.items()}}},
    }
    return Parser(Grammar.from_string(json.dumps(document)))


def value(parser, text):
    best = parser.parse(f"set {text}").best_derivation()
    return best and best.slots["n"]


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.integers(-3000, 3000),
    st.integers(0, 10**6) | st.integers(0, 2000),
    st.sampled_from([1, 1, 2, 7, 25, 100, 1300]),
    st.sampled_from([None, "halves"]),
    st.randoms(use_true_random=False),
)
def test_a_range_has_just_its_numbers(first, length, step, fractions, random):
    parser = parser_for(from_=first, to=first + length, step=step, fractions=fractions)
    wholes, engine = range(first, first + length + 1, step), RbnfEngine.for_language("en")
    near = [first - step, first, wholes[-1], wholes[-1] + step, *(random.choice(wholes) for _ in range(4))]
    for number in [whole + more for whole in near for more in (0, 1, 0.5)]:
        is_in = int(number // 1) in wholes and (number % 1 == 0 or fractions is not None)
        assert value(parser, number) == (number if is_in else None)
        if is_in and (number > 0 or number % 1 == 0):
            assert value(parser, engine.format_number(number).text) == number


@pytest.mark.parametrize("language", ["de", "fr", "ru", "zh", "nl"])
def test_number_words_of_other_languages(language):
    parser, engine = parser_for(language, from_=0, to=2_500_000), RbnfEngine.for_language(language)
    for number in (0, 17, 71, 101, 999, 1000, 2001, 21_580, 300_000, 1_234_567):
        assert value(parser, engine.format_number(number).text) == number
    assert value(parser, engine.format_number(2_500_001).text) is None


def test_size_follows_the_digits():
    sizes = [len(parser_for(from_=0, to=10**digits).grammar.rules) for digits in (4, 8, 12)]
    assert sizes[2] < 4 * sizes[0]


def test_values_are_typed():
    parser = parser_for(from_=0, to=30, fractions="tenths", multiplier=0.1)
    assert [repr(value(parser, text)) for text in ("20", "3", "two point five", "2,5")] == [
        "2",
        "0.3",
        "0.25",
        "0.25",
    ]


def test_a_whole_number_may_have_a_point():
    parser = parser_for(from_=0, to=30, fractions="halves")
    assert [value(parser, text) for text in ("21.0", "twenty one point zero", "21.1")] == [21, 21, None]


def test_the_language_of_the_words_may_differ():
    assert value(parser_for(from_=0, to=30, words_language="fr"), "vingt et un") == 21


def test_digits_or_words_alone():
    assert "five" not in parser_for(from_=1, to=9, words=False).grammar.terminals
    assert "5" not in parser_for(from_=1, to=9, digits=False).grammar.terminals


def test_two_large_numbers_keep_their_digits():
    document = {"intents": {"Move": {"data": [{"sentences": ["{0..99999:x} {0..99999:y}"]}]}}}
    document["intents"]["Small"] = {"data": [{"sentences": ["to {0..50:x} {0..50:y}"]}]}
    parser = Parser(Grammar.from_string(json.dumps(document)))
    for x, y in [(12, 345), (120, 345), (5, 50)]:
        assert parser.parse(f"{x} {y}").best_derivation().slots == {"x": x, "y": y}


@pytest.mark.parametrize(
    "numbers", [{"from": 5, "to": 1}, {"to": 1}, {"from": 0, "to": 1.5}, {"from": 0, "to": 9, "step": 0}]
)
def test_a_faulty_range_is_named(numbers):
    with pytest.raises(GrammarError, match="the list n: a range"):
        parser_for(**numbers)
