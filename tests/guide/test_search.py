"""Beam search under a guide, with decoders that are tables."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_earley import Grammar, Guide, Parser, Scales, recognize
from lattice_earley.guide.search import BeamSearch

GRAMMAR = Grammar.from_string("S -> 'a' S 'b' [0.3] | 'b' S [0.2] | 'a' [0.4] | [0.1]")
LONGEST = 4


def decode(parser, pieces, log_probs_after, max_tokens=10, **options):
    """The end token follows the pieces."""
    texts = [()]

    def step(rows, tokens):
        texts[:] = [(*texts[row], token) for row, token in zip(rows, tokens)]
        return np.array([log_probs_after(text) for text in texts])

    search = BeamSearch(Guide(parser, [*pieces, None]), len(pieces), **options)
    return search.run(np.array([log_probs_after(())]), step, max_tokens)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([Scales(), Scales(0.3, 0.0), Scales(2.0, 1.0, -1.0)]))
def test_a_wide_beam_finds_the_best_sentences(seed, scales):
    def log_probs(text):
        return np.log(np.random.default_rng([seed, len(text), *text]).dirichlet([0.7] * 3))

    parser = Parser(GRAMMAR, scales=scales)
    lattice = decode(parser, [" a", " b"], log_probs, LONGEST, width=2**LONGEST, nbest=3)
    acoustic_scale, lm_scale, word_penalty, _ = lattice.resolve(scales)
    expected = {}
    for text in (text for length in range(LONGEST + 1) for text in product((0, 1), repeat=length)):
        words, ending = ["ab"[token] for token in text], log_probs(text)[2]
        acoustic = ending + sum(log_probs(text[:k])[token] for k, token in enumerate(text))
        heard = acoustic_scale * acoustic + lm_scale * ending + word_penalty * len(words)
        expected[" ".join(words)] = heard + Parser(GRAMMAR).parse(words).log_total
    found = recognize(parser, lattice, nbest=3, search="string")
    best = sorted(expected, key=expected.get, reverse=True)[:3]
    assert {" ".join(h.words): h.score for h in found.hypotheses} == pytest.approx(
        {s: expected[s] for s in best}
    )
    assert not found.exact


PIECES = [" tea", " Tea", " with", " milk", ".", " Hello", " there", ","]
TEA = Parser(Grammar.from_string("S -> 'tea' [0.99] | 'tea' 'with' 'milk' [0.01]"))


def saying(*tokens, doubt):
    """A decoder that wants these tokens, and gives each other one the probability `doubt`."""

    def log_probs(text):
        wanted = tokens[len(text)] if len(text) < len(tokens) and text == tokens[: len(text)] else len(PIECES)
        probabilities = np.full(len(PIECES) + 1, doubt)
        probabilities[wanted] = 1 - doubt * len(PIECES)
        return np.log(probabilities)

    return log_probs


def test_a_sentence_is_one_path_however_it_is_written():
    lattice = decode(TEA, PIECES, saying(1, 7, 2, 3, 4, doubt=1e-3), nbest=5)
    found = recognize(TEA, lattice, nbest=5)
    assert [h.words for h in found.hypotheses] == [["tea", "with", "milk"], ["tea"]]
    assert found.gap == 0
    assert lattice.acoustic[list(found.best.arcs)].sum() == pytest.approx(6 * math.log(1 - 8e-3))


def test_stopping_in_mid_speech_costs_more_than_the_decoder_asks():
    lattice = decode(TEA, PIECES, saying(0, 2, 3, doubt=0.03))
    assert recognize(TEA, lattice).best.words == ["tea", "with", "milk"]
    assert recognize(TEA, lattice, scales=Scales(lm_scale=0)).best.words == ["tea"]


def test_other_speech_is_rejected_against_the_free_text():
    lattice = decode(TEA, PIECES, saying(5, 7, 6, 4, doubt=1e-4))
    assert {"hello", "there"} < set(lattice.words)
    assert recognize(TEA, lattice).best.words == ["tea"]
    found = recognize(TEA, lattice, reject_above=4)
    assert found.status == "no-parse" and found.gap == pytest.approx(-math.log(1e-4), abs=0.01)


def test_a_sentence_longer_than_the_decoder_can_write_is_no_parse():
    parser = Parser(Grammar.from_string("S -> 'tea' 'with' 'milk'"))
    assert (
        recognize(parser, decode(parser, PIECES, saying(0, 2, 3, doubt=1e-3), max_tokens=2)).status
        == "no-parse"
    )


def test_a_sentence_that_is_charged_at_its_first_word_stays_in_the_beam():
    others = " | ".join(f"'{word}' Rare [0.25]" for word in ("with", "milk", "hello", "there"))
    rules = f"S -> 'tea' 'with' 'milk' [1e-9] | {others}\nRare -> 'hello' 'hello' 'hello' 'hello' [1]"
    parser = Parser(Grammar.from_string(rules))
    lattice = decode(parser, PIECES, saying(0, 2, 6, doubt=1e-3), width=4)
    assert recognize(parser, lattice).best.words == ["tea", "with", "milk"]
