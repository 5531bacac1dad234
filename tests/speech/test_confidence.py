"""Word posteriors and the grammatical share against enumerated paths."""

import math
from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from pytest import approx

from lattice_earley import Grammar, Lattice, Parser, recognize
from lattice_earley.core.hypothesis import Edit
from lattice_earley.lattice.paths import topological_order
from lattice_earley.speech.confidence import Aligner

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")


@given(oracle.grammars(), oracle.lattices(6))
def test_a_word_s_posterior_is_that_of_the_paths_saying_it_at_its_midpoint(grammar, lattice):
    times = np.argsort(topological_order(lattice)) ** 1.5
    lattice = replace(lattice, times=times)
    chart = Parser(grammar, exact=True).parse(lattice)
    if (best := chart.best_derivation()) is None:
        return
    paths = oracle.joint_scores(grammar, lattice)
    total = oracle.log_sum(score for _, _, score in paths)
    for word in Aligner(lattice, chart.arc_posteriors()).align(best.arcs, best.words):
        start, end = (times[np.abs(times - edge).argmin()] for edge in (word.start, word.end))
        said = [
            math.exp(score - total)
            for arcs, _, score in paths
            for arc in arcs
            if lattice.labels[arc] == lattice.words.index(word.word)
            and times[lattice.sources[arc]] <= (start + end) / 2 < times[lattice.targets[arc]]
        ]
        assert word.posterior == approx(sum(said))


def test_without_times_words_are_matched_by_position():
    arcs = [(0, 1, "a", 0.0), (1, 4, "b", 0.0), (0, 2, None, 0.0), (2, 3, "a", 0.0), (3, 4, "a", 0.0)]
    aligner = Aligner(Lattice.from_arcs(arcs, end=4), np.array([0.7, 0.7, 0.3, 0.3, 0.3]))
    assert [word.posterior for word in aligner.align([0, 1], ["a", "b"])] == approx([1.0, 0.7])


def test_repaired_words_take_the_times_of_what_was_heard():
    lattice = replace(Lattice.from_words(["um", "a", "lot", "er"]), times=np.arange(5.0))
    edits = [
        Edit("delete", 0, "um", None, 1),
        Edit("insert", 1, None, "large", 1),
        Edit("substitute", 2, "lot", "latte", 1),
        Edit("delete", 3, "er", None, 1),
    ]
    found = Aligner(lattice, np.ones(4)).align(range(4), ["a", "large", "latte"], edits)
    assert found == [
        ("a", 1, 2, 1),
        ("large", 2, 2, 0),
        ("latte", 2, 3, 0),
    ]


def test_a_word_that_replaces_two_spans_both():
    lattice = replace(Lattice.from_words(["lot", "a"]), times=np.arange(3.0))
    edits = [Edit("substitute", 0, "lot", "latte", 1), Edit("delete", 1, "a", None, 0)]
    (word,) = Aligner(lattice, np.ones(2)).align(range(2), ["latte"], edits)
    assert (word.start, word.end) == (0, 2)


def share_of(grammar, lattice):
    return recognize(Parser(grammar, exact=True), lattice).grammatical_share


@given(oracle.grammars(), oracle.lattices(6))
def test_the_share_counts_each_grammatical_path_once(grammar, lattice):
    masses = [
        (math.exp(score), oracle.string_weight(grammar, words) > 0)
        for _, words, score in oracle.paths(lattice)
    ]
    expected = sum(mass for mass, accepted in masses if accepted) / sum(mass for mass, _ in masses)
    assert share_of(grammar, lattice) == (approx(expected), True)


def test_a_share_of_many_sentences_is_estimated_and_says_so():
    """The sentences of 10 words with 'a' in fifth place, under a grammar that is not finite-state."""
    grammar = Grammar.from_string("S -> W S W | 'a' W\nW -> 'a' | 'b'")
    arcs = [(k, k + 1, word, math.log(p)) for k in range(10) for word, p in (("a", 0.4), ("b", 0.6))]
    assert share_of(grammar, Lattice.from_arcs(arcs, end=10)) == (approx(0.4, abs=0.1), False)


@pytest.mark.parametrize("rare", [0.001, 0.05])
def test_a_share_near_1_keeps_its_precision_with_fewer_samples(rare):
    grammar = Grammar.from_string("S -> S S | 'a' | 'b'")
    words = {"a": (1 - rare) / 2, "b": (1 - rare) / 2, "c": rare}
    arcs = [(k, k + 1, word, math.log(p)) for k in range(10) for word, p in words.items()]
    assert share_of(grammar, Lattice.from_arcs(arcs, end=10)) == (approx((1 - rare) ** 10, abs=0.07), False)
