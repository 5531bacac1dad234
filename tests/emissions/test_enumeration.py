"""Every answer about emissions, against all the paths of frames."""

import math
import warnings
from contextlib import contextmanager
from itertools import islice
from unittest import mock

import numpy as np
import pytest
from frame_oracle import (
    TABLES,
    Enumeration,
    assert_agrees,
    assert_ranked,
    matrices,
    spelled_grammars,
    weigher,
    written,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close, log, log_sum, string_weight, trees

from lattice_earley import DivergenceError, Emissions, Grammar, GrammarWarning, Parser, Rule, Scales, Word
from lattice_earley.emissions import chart as chart_module
from lattice_earley.emissions import passes, search, strings

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
few = settings(max_examples=settings.default.max_examples // 2)


@st.composite
def problems(draw, cycles=True, max_frames=5):
    table = TABLES[draw(st.sampled_from(sorted(TABLES)))]
    return draw(spelled_grammars(cycles)), table, draw(matrices(len(table), max_frames))


@given(problems(), st.booleans())
def test_letters_and_pieces(problem, exact):
    grammar, table, matrix = problem
    chart = Parser(grammar, exact=exact).parse(Emissions(matrix, list(table)))
    assert_agrees(chart, Enumeration(matrix, written(table), weigher(grammar)))


@few
@given(problems(), st.sampled_from([0.0, 0.3, 2.0]), st.sampled_from([-2.0, 0.0, 5.0]))
def test_scales(problem, scale, penalty):
    grammar, table, matrix = problem
    parser = Parser(grammar, exact=True, scales=Scales(acoustic_scale=scale, word_penalty=penalty))
    scaled = scale * matrix if scale else np.zeros_like(matrix)
    truth = Enumeration(scaled, written(table), weigher(grammar, penalty))
    assert_agrees(parser.parse(Emissions(matrix, list(table))), truth)


@few
@given(spelled_grammars(), matrices(4), st.booleans(), st.randoms())
def test_phones(grammar, matrix, has_separator, random):
    """With homophones, several pronunciations of a word, and one that begins another."""
    names, ways = ["<blk>", "P", "T", "|" if has_separator else "SIL"], ["P", "T", "PT", "TT", "TP"]
    entries = {word: random.sample(ways, random.randint(1, 2)) for word in ("a", "b", "aa", "ab", "ba")}

    def sentences(text):
        text = text.lstrip()
        yield from [] if text else [()]
        for word in grammar.terminals:
            for way in entries[word]:
                rest = text[len(way) :]
                if text.startswith(way) and not (has_separator and rest[:1].strip()):
                    yield from ((word, *words) for words in sentences(rest))

    truth = Enumeration(
        matrix, lambda tokens: sentences("".join("_PT "[k] for k in tokens)), weigher(grammar)
    )
    parser = Parser(grammar, exact=True, pronunciations={w: [*map(tuple, entries[w])] for w in entries})
    assert_agrees(parser.parse(Emissions(matrix, names)), truth)


@few
@given(problems(max_frames=4), st.sampled_from(["<unk>", "<any>"]), st.sampled_from([-3.0, 1.0]))
def test_a_wildcard_is_one_word_with_every_spelling(problem, name, penalty):
    grammar, table, matrix = problem
    known, replaced = (*grammar.terminals, "", "")[:2]
    rules = [
        r._replace(rhs=tuple(Word(name) if s == Word(replaced) else s for s in r.rhs)) for r in grammar.rules
    ]
    parser = Parser(Grammar(rules), exact=True, spelling_penalty=-0.5, scales=Scales(unknown_penalty=penalty))

    def readings(words):
        """The words of the original grammar that these may stand for, and what that costs."""
        if not words:
            return [((), 0.0)]
        own = [(replaced, -0.5 * len(words[0]) + penalty * (name == "<unk>"))] * bool(replaced)
        own += [(known, 0.0)] * (words[0] == known)
        return [((word, *rest), cost + more) for word, cost in own for rest, more in readings(words[1:])]

    def weigh(words, best):
        scores = [log(string_weight(grammar, each, best)) + cost for each, cost in readings(words)]
        return max(scores, default=-math.inf) if best else log_sum(scores)

    chart, truth = parser.parse(Emissions(matrix, list(table))), Enumeration(matrix, written(table), weigh)
    assert chart.exact and close(chart.log_total, truth.total)
    if best := chart.best_derivation():
        assert close(best.score, truth.best) and close(best.score, truth.bests[tuple(best.words)])
        assert best.tree.leaves() == best.words


@few
@given(problems(cycles=False, max_frames=4))
def test_derivations_are_paths_of_frames_with_trees(problem):
    grammar, table, matrix = problem
    truth = Enumeration(matrix, written(table), weigher(grammar))
    expected = [
        path + tree
        for words in truth.bests
        for tree, *_ in trees(grammar, words)
        for path in truth.acoustic[words]
    ]
    chart = Parser(grammar).parse(Emissions(matrix, list(table)))
    found = list(islice(chart.derivations(), 12))
    assert chart.exact and len(found) == min(len(expected), 12)
    for hypothesis, score in zip(found, sorted(expected, reverse=True)):
        assert close(hypothesis.score, score)
        assert close(hypothesis.input_score, matrix[np.arange(len(matrix)), list(hypothesis.path)].sum())


@few
@given(problems(max_frames=4))
def test_counts_are_the_slopes_of_the_total(problem):
    grammar, table, matrix = problem
    chart = Parser(grammar, exact=True).parse(Emissions(matrix, list(table)))
    if chart.parsed:
        direction, step = np.cos(np.arange(len(grammar.rules))), 1e-4
        weights = np.array([rule.weight for rule in grammar.rules])
        up, down = (
            Enumeration(
                matrix, written(table), weigher(grammar.with_weights(weights * np.exp(d * direction)))
            ).total
            for d in (step, -step)
        )
        assert close(chart.rule_counts() @ direction, (up - down) / (2 * step), 1e-5)
        posteriors, lattice = chart.arc_posteriors(), chart.lattice
        assert close(posteriors[lattice.sources == lattice.start].sum(), 1.0)


@contextmanager
def starved(visits):
    """Limits so tight that a matrix of a few frames meets them all."""
    with (
        mock.patch.object(passes, "_QUICK", search.Pruning(beam=0.5, max_visits=2)),
        mock.patch.object(passes, "_PROOF_VISITS_A_FRAME", (visits, visits)),
        mock.patch.multiple(passes, _HORIZON=1, _LONG=2),
        mock.patch.object(passes, "_THOROUGH", search.Pruning(beam=2.0, max_visits=visits)),
        mock.patch.object(search, "_FIRST_VISITS", 8),
        mock.patch.object(chart_module, "_SHORT", -1),
        mock.patch.object(chart_module, "LATTICE_BEAM", 1.0),
        mock.patch.object(strings, "_FIRST_BEAM", 1.0),
    ):
        yield


@given(
    problems(),
    st.sampled_from([3, 10, 1000]),
    st.sampled_from([{}, {}, {"beam": 0.3}, {"beam": 6.0}, {"max_items": 2}, {"exact": True}]),
    st.sampled_from([0.0, 0.0, 3.0]),
)
def test_pruning_never_claims_what_is_wrong(problem, visits, limits, penalty):
    grammar, table, matrix = problem
    truth = Enumeration(matrix, written(table), weigher(grammar, penalty))
    with starved(visits):
        chart = Parser(grammar, scales=Scales(word_penalty=penalty), **limits).parse(
            Emissions(matrix, list(table))
        )
        if limits.get("exact"):
            return assert_agrees(chart, truth)
        assert chart.parsed == bool(truth.bests) and chart.log_total <= truth.total + 1e-8
        if not chart.parsed:
            return
        best = chart.best_derivation()
        assert best.score <= truth.bests[tuple(best.words)] + 1e-8
        assert close(best.score, truth.best) or not chart.exact
        result = chart.best_strings(2)
        if result.exact:
            assert_ranked(result.hypotheses, truth.sums, 2)
        listed = list(islice(chart.derivations(unique=True), 3))
        if chart.exact:
            assert_ranked(listed, truth.bests, 3)


@few
@given(problems(), st.floats(0.1, 8.0))
def test_what_a_pass_drops_is_bounded(problem, beam):
    grammar, table, matrix = problem
    truth, seen = Enumeration(matrix, written(table), weigher(grammar)), []
    finish = search.Search.finish

    def watched(self, closing):
        seen.append((self.graph.network, finish(self, closing)))
        return seen[-1][1]

    with mock.patch.object(search.Search, "finish", watched):
        Parser(grammar, beam=beam).parse(Emissions(matrix, list(table)))
    network, (_, found, dropped) = seen[0]
    assert max(found.best, dropped.best) >= truth.best - 1e-8
    if network.is_faithful:
        assert found.total - 1e-8 <= truth.total <= np.logaddexp(found.total, dropped.total) + 1e-8


def test_a_wide_table_gives_what_its_useful_columns_give():
    """Most of its tokens fit the words, so that the search must look its likeliest tokens up."""
    words = [a + b + c for a in "abcdefgh" for b in "abcdefgh" for c in "ab"]
    names = ["<blk>", *(f"▁{word}" for word in words), *sorted({f"▁{word[:2]}" for word in words}), "a", "b"]
    rules = [Rule("S", (Word(word), "S"), 0.5 / len(words)) for word in words] + [Rule("S", (), 0.5)]
    for seed in range(5):
        random = np.random.default_rng(seed)
        matrix = random.normal(size=(2, len(names))) * (1 + 4 * seed)
        matrix -= np.logaddexp.reduce(matrix, axis=1, keepdims=True)
        table = {name: name.replace("▁", " ") for name in names}
        known = frozenset(words)

        def weigh(sentence, _, known=known):
            return (
                math.log(0.5) + len(sentence) * math.log(0.5 / len(known))
                if known >= {*sentence}
                else -math.inf
            )

        truth = Enumeration(matrix, written(table), weigh)
        with warnings.catch_warnings():
            warnings.simplefilter("error", GrammarWarning)
            assert_agrees(Parser(Grammar(rules), exact=True).parse(Emissions(matrix, names)), truth)
        pruned = Parser(Grammar(rules), beam=50.0).parse(Emissions(matrix, names))
        assert pruned.log_total <= truth.total + 1e-9
        assert close(pruned.best_derivation().score, truth.best) or not pruned.exact


@pytest.mark.parametrize(
    "rules",
    [
        "S -> S S [1] | 'a' [1] | 'b' [1]",
        "S -> S S [3] | 'a' [2] | 'ab' [0.5]",
        "S -> 'a' S [5] | S 'b' [1] | [1]",
        "S -> 'a' S [5] | 'b' [1e-200] | 'ab' [1e100]",
        "S -> A [0.5] | 'a' [0.5]\nA -> S [0.5] | A 'b' [0.25] | [0.25]",
        "S -> S 'a' [1]",
    ],
)
@pytest.mark.parametrize("sharpness", [1.0, 900.0])
def test_weights_that_cannot_be_pushed_and_scores_far_apart(rules, sharpness):
    grammar, table = Grammar.from_string(rules), TABLES["sentencepiece"]
    matrix = np.random.default_rng(1).normal(size=(4, len(table))) * sharpness
    matrix -= np.logaddexp.reduce(matrix, axis=1, keepdims=True)
    truth = Enumeration(matrix, written(table), weigher(grammar))
    with starved(1000):
        assert_agrees(Parser(grammar, exact=True).parse(Emissions(matrix, list(table))), truth)


def test_a_sum_that_diverges_spares_the_best_derivation():
    chart = Parser(Grammar.from_string("S -> S [1] | 'a' [1]")).parse(Emissions(np.eye(2), ["<blk>", "a"]))
    assert (chart.best_derivation().words, chart.best_derivation().posterior) == (["a"], None)
    with pytest.raises(DivergenceError):
        chart.best_strings()
