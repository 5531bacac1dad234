"""The lattice parser against enumeration."""

import math
from collections import Counter
from dataclasses import replace
from itertools import islice, takewhile
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import close, grammars, lattices, log_sum

from lattice_earley import Grammar, Lattice, Parser, Rule, Word
from lattice_earley.charts import lattice_chart
from lattice_earley.compile.endings import share_endings
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.earley import columns

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
sentences = st.lists(st.sampled_from(oracle.WORDS), max_size=5)


def check_best_and_total(grammar, lattice, chart):
    assert close(chart.log_total, log_sum(score for *_, score in oracle.joint_scores(grammar, lattice)))
    bests = {arcs: (words, score) for arcs, words, score in oracle.joint_scores(grammar, lattice, best=True)}
    best = chart.best_derivation()
    assert chart.parsed == bool(bests) == (best is not None)
    if best:
        assert close(best.score, max(score for _, score in bests.values()))
        assert best.words == best.tree.leaves() == list(bests[best.arcs][0])
        assert close(best.score, bests[best.arcs][1])
        assert close(best.grammar_score, oracle.tree_score(grammar, best.tree))


@pytest.mark.parametrize("strategy", ["earley", "cky"])
@given(grammars(), lattices())
def test_best_derivation_and_total(strategy, grammar, lattice):
    check_best_and_total(grammar, lattice, Parser(grammar, exact=True, strategy=strategy).parse(lattice))


@given(grammars(), lattices(), st.sampled_from([300.0, 5000.0]))
def test_paths_far_apart(grammar, lattice, factor):
    lattice.acoustic[:] *= factor
    check_best_and_total(grammar, lattice, Parser(grammar, exact=True).parse(lattice))


@given(grammars(), st.lists(st.sampled_from(oracle.WORDS), min_size=9, max_size=11))
def test_sentences_longer_than_a_block(grammar, words):
    assert close(
        Parser(grammar, exact=True).parse(words).log_total, oracle.log(oracle.string_weight(grammar, words))
    )


@given(grammars(), lattices(), st.sampled_from([1.0, 900.0]))
def test_arc_posteriors_and_best_scores(grammar, lattice, factor):
    lattice.acoustic[:] *= factor
    chart = Parser(grammar, exact=True).parse(lattice)
    totals, bests = (oracle.joint_scores(grammar, lattice, best) for best in (False, True))
    for arc, (posterior, best) in enumerate(zip(chart.arc_posteriors(), chart.arc_best_scores())):
        assert close(
            posterior, sum(math.exp(score - chart.log_total) for arcs, _, score in totals if arc in arcs)
        )
        assert close(best, max((score for arcs, _, score in bests if arc in arcs), default=-math.inf))


@given(grammars(), lattices(), st.sampled_from([1.0, 900.0]))
def test_rule_counts_are_the_derivative_of_the_total(grammar, lattice, factor):
    lattice.acoustic[:] *= factor
    chart = Parser(grammar, exact=True).parse(lattice)
    weights, step = np.array([rule.weight for rule in grammar.rules]), 1e-4
    direction = np.cos(np.arange(len(weights)))
    up, down = (
        Parser(grammar.with_weights(weights * np.exp(sign * step * direction)), exact=True)
        .parse(lattice)
        .log_total
        for sign in (1, -1)
    )
    assert close(chart.rule_counts() @ direction, (up - down) / (2 * step) if chart.parsed else 0.0, 1e-6)


@given(grammars(), lattices(max_states=4))
def test_nbest_is_the_enumeration(grammar, lattice):
    found = list(islice(Parser(grammar, exact=True).parse(lattice).derivations(), 12))
    floor = max(found[-1].score + 1e-4, found[0].score - 5) if found else -10
    expected = Counter(
        (arcs, text, round(path_score + score, 6))
        for arcs, words, path_score in oracle.paths(lattice)
        for score, text, _ in oracle.trees(grammar, words, floor - path_score)
    )
    above = takewhile(lambda hypothesis: hypothesis.score > floor, found)
    assert Counter((h.arcs, str(h.tree), round(h.score, 6)) for h in above) == expected
    assert all(first.score >= second.score - 1e-9 for first, second in zip(found, found[1:]))


@given(grammars(cycles=False), sentences)
def test_constituent_posteriors(grammar, words):
    chart, expected = Parser(grammar, exact=True).parse(words), Counter()
    for score, _, spans in oracle.trees(grammar, words):
        for span in spans:
            expected[span] += math.exp(score - chart.log_total)
    assert {found[:3]: found.posterior for found in chart.constituents()} == pytest.approx(expected)


@given(grammars(), sentences)
def test_inside_probabilities(grammar, words):
    chart, table = Parser(grammar, exact=True).parse(words), oracle.inside_table(grammar, words)
    for end in range(len(words) + 1):
        assert close(chart.inside("S", 0, end), oracle.log(table["S", 0, end]))
    for label, start, end, _ in chart.constituents():
        assert close(chart.inside(label, start, end), oracle.log(table[label, start, end]))


@given(grammars(cycles=False), sentences.filter(len), st.data())
def test_brackets_keep_the_trees_that_have_them(grammar, words, data):
    start = data.draw(st.integers(0, len(words) - 1))
    end = data.draw(st.integers(start + 1, len(words)))
    text = " ".join([*words[:start], "((", *words[start:end], "))", *words[end:]])
    chart = Parser(grammar, exact=True).parse(text, bracketed=True)
    kept = [
        t for t in oracle.trees(grammar, words) if end == start + 1 or (start, end) in {s[1:] for s in t[2]}
    ]
    assert close(chart.log_total, log_sum(score for score, _, _ in kept))
    assert Counter(str(found.tree) for found in chart.derivations()) == Counter(tree for _, tree, _ in kept)


@given(grammars(), sentences.filter(len))
def test_brackets_that_every_tree_has_change_nothing(grammar, words):
    parser = Parser(grammar, exact=True)
    bracketed = parser.parse("(" + " ".join(f"({word})" for word in words) + ")", bracketed=True)
    assert close(bracketed.log_total, parser.parse(Lattice.from_words(words)).log_total)
    assert bracketed.rule_counts() == pytest.approx(parser.parse(words).rule_counts())


@st.composite
def finite_state_grammars(draw):
    """Each nonterminal calls later ones anywhere, and itself at one end only."""
    rules = []
    for position, lhs in enumerate(oracle.NONTERMINALS):
        symbols = st.sampled_from([*oracle.NONTERMINALS[position + 1 :], *map(Word, oracle.WORDS)])
        sides = draw(st.lists(st.lists(symbols, max_size=3), min_size=2, max_size=4))
        at_left, n_loops = draw(st.booleans()), draw(st.integers(0, len(sides) - 1))
        sides[:n_loops] = [[lhs, *side] if at_left else [*side, lhs] for side in sides[:n_loops]]
        rules += [Rule(lhs, tuple(side), draw(st.integers(1, 9)) / 10 / len(sides)) for side in sides]
    return Grammar(rules)


@given(grammars(), lattices(max_states=8))
def test_a_crowded_chart_is_searched_by_way_with_the_same_results(grammar, lattice):
    usual = Parser(grammar, exact=True).parse(lattice)
    with mock.patch.object(columns, "_CROWDED", 0):
        crowded = Parser(grammar, exact=True).parse(lattice)
    ours, theirs = ([found.score for found in islice(chart.derivations(), 20)] for chart in (crowded, usual))
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("long_silence", [0, 500])
@given(finite_state_grammars(), lattices(max_states=6))
def test_inlined_automata_answer_as_the_rules_do(long_silence, grammar, lattice):
    with mock.patch.object(lattice_chart, "_LONG_SILENCE", long_silence):
        chart = Parser(grammar, exact=True).parse(lattice)
    assert long_silence or chart.packed.columns.grammar is chart.packed.prepared.reading_silence
    check_best_and_total(grammar, lattice, chart)
    as_written = Parser(grammar, exact=True, strategy="cky").parse(lattice)
    assert chart.rule_counts() == pytest.approx(as_written.rule_counts())
    assert chart.arc_posteriors() == pytest.approx(as_written.arc_posteriors())
    ours, theirs = (list(islice(found.derivations(), 8)) for found in (chart, as_written))
    assert [found.score for found in ours] == pytest.approx([found.score for found in theirs])
    assert all(found.words == found.tree.leaves() for found in ours)
    assert len(chart.constituents(1e-9)) == len(as_written.constituents(1e-9))


@given(st.one_of(grammars(), finite_state_grammars()), lattices(max_states=40), st.sampled_from([1.0, 400.0]))
def test_strategies_agree_on_lattices_of_many_blocks(grammar, lattice, factor):
    """Too large to enumerate; but posteriors must flow, and count the words that the rules do."""
    lattice.acoustic[:] *= factor
    grammar = Grammar(
        [Rule("T", ("T", "T"), 0.3), Rule("T", ("S",), 0.5), Rule("T", (Word("<unk>"),), 0.1), *grammar.rules]
    )
    earley, cky = (Parser(grammar, exact=True, strategy=name).parse(lattice) for name in ("earley", "cky"))
    assert close(earley.log_total, cky.log_total)
    if earley.parsed:
        assert close(earley.best_derivation().score, cky.best_derivation().score)
        posteriors, counts = earley.arc_posteriors(), earley.rule_counts()
        assert posteriors == pytest.approx(cky.arc_posteriors()) and counts == pytest.approx(
            cky.rule_counts()
        )
        lengths = [sum(isinstance(symbol, Word) for symbol in rule.rhs) for rule in grammar.rules]
        assert close(counts @ lengths, posteriors[lattice.labels >= 0].sum())


@given(
    grammars(),
    lattices(max_states=6),
    st.lists(st.sampled_from(["S", "A", Word("a")]), min_size=2, max_size=3),
)
def test_rules_that_share_an_ending(grammar, lattice, ending):
    added = [Rule("S", (*first, *ending), 0.02) for first in (["A"], ["B"], [Word("b")], ["B", "A"])]
    grammar = Grammar([*grammar.rules, *added])
    marked = PreparedGrammar(grammar).marked
    assume(share_endings(marked).owners != marked.owners)
    chart = Parser(grammar, exact=True).parse(lattice)
    check_best_and_total(grammar, lattice, chart)
    with mock.patch("lattice_earley.compile.prepared.share_endings", lambda marked: marked):
        unshared = Parser(grammar, exact=True).parse(lattice)
    assert chart.rule_counts() == pytest.approx(unshared.rule_counts())
    for found in islice(chart.derivations(), 8):
        assert found.grammar_score <= oracle.tree_score(grammar, found.tree) + 1e-9


@given(grammars(), lattices(max_states=6), st.data())
def test_pooled_posteriors_add_up_by_word_and_time(grammar, lattice, data):
    times = data.draw(
        st.lists(st.sampled_from([0.0, 0.0, 1.0]), min_size=lattice.n_states, max_size=lattice.n_states)
    )
    chart = Parser(grammar, exact=True).parse(replace(lattice, times=np.array(times)))
    pooled, apart = Counter(), Counter()
    for sums, posteriors in ((pooled, chart.posteriors_by_time()), (apart, chart.arc_posteriors())):
        for source, target, label, posterior in zip(
            lattice.sources, lattice.targets, lattice.labels, posteriors
        ):
            sums[times[source], times[target], label] += posterior
    assert pooled == pytest.approx(apart)
