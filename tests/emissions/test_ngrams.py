"""N-gram models before emissions, against enumeration and a back-off written out here."""

import itertools
import math

import numpy as np
import pytest
from frame_oracle import TABLES, Enumeration, assert_agrees, matrices, spoken, written
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close, log_sum

from lattice_earley import Emissions, Grammar, Parser

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")


def random_model(seed, words):
    """A trigram model. Backing off often beats an n-gram that is there, and some back-off weights gain."""
    random = np.random.default_rng(seed)
    grams = {(word,): None for word in ("<s>", "</s>", *words)}
    for n in (2, 3):
        for gram in itertools.product(["<s>", *words], *[words] * (n - 2), ["</s>", *words]):
            if gram[:-1] in grams and gram[1:] in grams and random.random() < 0.6:
                grams[gram] = None
    grams = {gram: (-random.integers(4, 24) / 8, random.integers(-8, 3) / 8) for gram in grams}
    lines = ["\\data\\", *(f"ngram {n}={sum(len(gram) == n for gram in grams)}" for n in (1, 2, 3))]
    for n in (1, 2, 3):
        lines += ["", f"\\{n}-grams:"]
        lines += [f"{p}\t{' '.join(g)}" + f"\t{b}" * (n < 3) for g, (p, b) in grams.items() if len(g) == n]

    def step(gram):
        return grams[gram][0] if gram in grams else grams.get(gram[:-1], (0, 0))[1] + step(gram[1:])

    def score(sentence):
        padded = ("<s>", *sentence, "</s>")
        return math.log(10) * sum(step(padded[max(k - 2, 0) : k + 1]) for k in range(1, len(padded)))

    return Grammar.from_string("\n".join([*lines, "", "\\end\\", ""])), score


@settings(max_examples=settings.default.max_examples // 3)
@given(st.integers(0, 1000), st.sampled_from(sorted(TABLES)), st.data())
def test_back_off_is_exact(seed, name, data):
    table, words = TABLES[name], ("a", "b", "ab")
    (model, score), matrix = random_model(seed, words), data.draw(matrices(len(table)))
    truth = Enumeration(
        matrix, written(table), lambda each, _: score(each) if {*each} <= {*words} else -math.inf
    )
    assert_agrees(Parser(model, exact=True).parse(Emissions(matrix, list(table))), truth, tolerance=1e-6)


@settings(max_examples=settings.default.max_examples // 6)
@given(st.integers(0, 1000), matrices(5))
def test_classes(seed, matrix):
    table, (model, score) = TABLES["letters"], random_model(seed, ("a", "$X"))
    phrases = Grammar.from_string("X -> 'b' [0.5] | 'b' 'a' [0.25] | 'ab' X [0.25]")

    def readings(words):
        yield from [] if words else [((), 0.0)]
        for size in range(1, len(words) + 1):
            tail = words[sum(1 for _ in itertools.takewhile("ab".__eq__, words[:size])) : size]
            weight = {("b",): 0.5, ("b", "a"): 0.25}.get(tail, 0) * 0.25 ** (size - len(tail))
            for word, own in [("$X", weight)] * (weight > 0) + [("a", 1.0)] * (words[:size] == ("a",)):
                yield from (((word, *rest), math.log(own) + more) for rest, more in readings(words[size:]))

    def weigh(words, best):
        scores = [score(sentence) + own for sentence, own in readings(words)]
        return max(scores, default=-math.inf) if best else log_sum(scores)

    chart = Parser(model.with_lists({"X": phrases}), exact=True).parse(Emissions(matrix, list(table)))
    assert_agrees(chart, Enumeration(matrix, written(table), weigh), tolerance=1e-6)


def test_an_unknown_word_is_printed_as_spelled():
    model, score = random_model(0, ("call", "<unk>"))
    best = Parser(model).parse(spoken("call zed")).best_derivation()
    assert best.words == best.tree.leaves() == ["call", "zed"]
    assert close(best.grammar_score, score(("call", "<unk>")), 1e-6)
