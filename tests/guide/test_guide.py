"""The guide against enumeration of sentences and of the ways to write them."""

import math
import pickle
import random
from itertools import product
from pathlib import Path

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close, grammars, log

from lattice_earley import Grammar, GrammarError, GrammarWarning, Parser, Rule, Word
from lattice_earley.guide import contexts
from lattice_earley.guide.guide import Guide

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

BYTES = [bytes([byte]) for byte in range(256)]
GAPS = [" ", "-", ", ", ". ", "? ", "! ", "; ", ": ", *"，、。？！"]
ENDINGS = ["", *".?!。？！؟।"]
FORMS = {
    "a": ["a", "A"],
    "ab": ["ab", "Ab", "AB"],
    "b": ["b", "B"],
    "é": ["é", "É"],
    "bé": ["bé", "Bé", "BÉ"],
}

languages = st.dictionaries(
    st.lists(st.sampled_from(list(FORMS)), max_size=3).map(tuple), st.integers(1, 9), min_size=1, max_size=5
)
fragments = st.lists(
    st.sampled_from([b"a", b"b", b"A", b" ", b" ", b",", b".", b"\xc3", b"\xa9"]), min_size=1, max_size=4
)
pieces = st.lists(fragments.map(b"".join), max_size=30)


def parser_of(language):
    return Parser(Grammar(Rule("S", tuple(map(Word, words)), weight) for words, weight in language.items()))


def parts(words):
    """A sentence's writings are one choice from each part."""
    choices = [["", " "]] if words else []
    for k, word in enumerate(words):
        choices += [FORMS[word], GAPS if k + 1 < len(words) else ENDINGS]
    return [[text.encode() for text in part] for part in choices]


def matches(choices, text, whole):
    if not choices or not (text or whole):
        return not text
    return any(
        matches(choices[1:], text[len(part) :], whole)
        if text.startswith(part)
        else not whole and part.startswith(text)
        for part in choices[0]
    )


def weight_of(language, text, whole=False):
    return log(sum(weight for words, weight in language.items() if matches(parts(words), text, whole)))


@settings(max_examples=40)
@given(languages, pieces, st.randoms(use_true_random=False))
def test_each_weight_is_a_ratio_of_sums_over_sentences(language, longer, choose):
    vocabulary = [None, *BYTES, *longer]
    state, text = Guide(parser_of(language), vocabulary).start(), b""
    while True:
        here = weight_of(language, text)
        expected = [weight_of(language, text + piece) - here if piece else -math.inf for piece in vocabulary]
        assert close(state.log_prefix, here)
        np.testing.assert_allclose(state.log_weights(), expected, atol=1e-6)
        tokens, weights = state.next_tokens()
        np.testing.assert_allclose(weights, np.array(expected)[tokens], atol=1e-9)
        assert close(state.log_end, weight_of(language, text, whole=True) - here)
        assert set(state.sentences()) == {words for words in language if matches(parts(words), text, True)}
        allowed = tokens.tolist()
        if not allowed:
            assert state.log_end > -math.inf
            return
        token = choose.choice([*allowed, *[token for token in allowed if token > 256] * 5])
        state, text = state.advance(token), text + vocabulary[token]


def finished_texts(state):
    """Every text that can be ended, with its sentences. Fails at a dead end."""
    found = {state.text: state.sentences()} if state.log_end > -math.inf else {}
    for token in state.next_tokens()[0]:
        found |= finished_texts(state.advance(token))
    assert found, f"a dead end after {state.text!r}"
    return found


def can_cut(text, vocabulary):
    return not text or any(text.startswith(p) and can_cut(text[len(p) :], vocabulary) for p in vocabulary)


@given(
    languages,
    st.sets(
        st.sampled_from(
            [b" ", b"a", b"b", b" a", b" b", b"ab", b" ab", b"\xc3", b"\xa9", b"b\xc3", b" \xc3\xa9"]
        ),
        min_size=3,
    ),
)
def test_few_tokens_give_exactly_the_sentences_that_they_can_write(language, vocabulary):
    writable = {
        words: weight
        for words, weight in language.items()
        if all(can_cut(f" {word}".encode(), vocabulary) for word in words)
    }
    if not writable:
        with pytest.raises(GrammarError, match="cannot write"):
            Guide(parser_of(language), sorted(vocabulary), verbatim=True)
        return
    expected = {
        text: {words: pytest.approx(math.log(weight))}
        for (words, weight), first in product(writable.items(), ("", " "))
        if can_cut((text := first * bool(words) + " ".join(words)).encode(), vocabulary)
    }
    assert finished_texts(Guide(parser_of(language), sorted(vocabulary), verbatim=True).start()) == expected


@given(languages, pieces)
def test_tokens_that_span_words_lead_into_no_dead_end(language, vocabulary):
    vocabulary = sorted({*vocabulary, b" a", b" b", b" ab", b" \xc3\xa9", b" b\xc3\xa9"})
    found = finished_texts(Guide(parser_of(language), vocabulary, verbatim=True).start())
    assert {words for sentences in found.values() for words in sentences} == set(language)


@settings(max_examples=25)
@given(grammars(), st.lists(st.sampled_from(range(6)), max_size=5))
def test_a_finished_text_has_its_weight_under_a_recursive_grammar(grammar, tokens):
    vocabulary = [" a", " b", " a b", " b a", " a a", " b b a"]
    state = Guide(Parser(grammar), [*vocabulary, *BYTES]).start()
    total = state.log_prefix
    for token in tokens:
        total += dict(zip(*state.next_tokens())).get(token, -math.inf)
        state = state.advance(token)
    assert close(total + state.log_end, log(oracle.string_weight(grammar, state.text.split())))


ORDERS = Grammar.from_string("S -> 'a' Size 'latte' [1]\nSize -> 'small' [0.25] | 'twelve' 'ounce' [0.75]")


def test_a_state_stays_usable_and_a_wrong_token_ends_all():
    guide = Guide(Parser(ORDERS), [" a", " small", " 12", "-ounce", " Latte", ".", None, " ounce"])
    state = guide.after([6, 0])
    assert state.advance(1).log_prefix == pytest.approx(math.log(0.25))
    assert state.advance(2).log_prefix == pytest.approx(math.log(0.75))
    for wrong in (4, 6, 8, -1):
        lost = state.advance(wrong).advance(1)
        assert (lost.log_prefix, lost.log_end, lost.hypothesis()) == (-math.inf, -math.inf, None)
        assert (lost.log_weights() == -math.inf).all()
    done = pickle.loads(pickle.dumps(guide)).after([0, 2, 3, 4, 5])
    assert done.text == " a 12-ounce Latte."
    assert str(done.hypothesis().tree) == "(S a (Size twelve ounce) latte)"


def test_a_word_that_cannot_be_written_is_named():
    with pytest.warns(GrammarWarning, match="cannot write twelve, ounce"):
        guide = Guide(Parser(ORDERS), [" a", " small", " latte"])
    assert list(finished_texts(guide.start())) == [" a small latte"]


def test_a_token_far_behind_the_others_is_still_allowed():
    rules = (
        "S -> A 'x' [0.5] | B 'y' [0.5]\nA -> A 'a' [0.001] | 'a' [0.999]\nB -> B 'a' [0.999] | 'a' [0.001]"
    )
    state = Guide(Parser(Grammar.from_string(rules)), [" a", " x", " y"]).after([0] * 300 + [1])
    assert state.log_prefix + state.log_end == pytest.approx(math.log(0.5 * 0.999) + 299 * math.log(0.001))


def test_a_full_cache_changes_nothing(monkeypatch):
    def walk():
        choose, state, weights = random.Random(1), Guide(Parser(ORDERS), BYTES).start(), []
        while len(tokens := state.next_tokens()[0]):
            state = state.advance(choose.choice(tokens.tolist()))
            weights.append((state.text, state.log_prefix, state.log_end))
        return weights

    expected = walk()
    monkeypatch.setattr(contexts, "_CACHE_BYTES", 0)
    assert walk() == expected


def test_the_first_example_of_the_docs_prints_what_they_show(capsys):
    page = (Path(__file__).parents[2] / "docs/guide.md").read_text(encoding="utf-8")
    code, shown = page.split("```python\n")[1].split("\n## ")[0].split("```")
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()
