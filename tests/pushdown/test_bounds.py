"""Pruned searches in an input grammar: their bounds and their proofs against enumeration."""

import math
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from unittest import mock

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_grammar_oracle import ANYTHING, BRACKETS, bracket_input, enumerate_input, input_grammars
from oracle import close, log, log_sum

from lattice_earley import DivergenceError, Grammar, LimitError, Parser, Rule, Scales, Word, recognize
from lattice_earley.charts.input_grammars import bounded_search, routes
from lattice_earley.charts.input_grammars.bounded_search import Round

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

text = Grammar.from_string
ROUNDING = 1e-8
beams = st.sampled_from([None, 0.01, 0.5, 2.0, 8.0])


@contextmanager
def impatience(rounds=bounded_search._ROUNDS, trial_words=bounded_search._TRIAL_WORDS):
    """Sends even small inputs to the pruned searches."""
    with ExitStack() as stack:
        for name in vars(routes).copy():
            if name.startswith(("_SMALL", "_LITTLE", "_QUICK", "_WHOLE")):
                stack.enter_context(mock.patch.object(routes, name, 0))
        stack.enter_context(mock.patch.object(bounded_search, "_ROUNDS", rounds))
        stack.enter_context(mock.patch.object(bounded_search, "_TRIAL_WORDS", trial_words))
        yield


@pytest.fixture
def impatient():
    with impatience():
        yield


def scores_of(grammar, source):
    """The best score and the total, by enumeration."""
    weight = cache(lambda words, best: log(oracle.string_weight(grammar, words, best)))
    derivations = enumerate_input(source)
    top = max(score + weight(words, True) for words, score, _ in derivations)
    return top, log_sum(score + weight(words, False) for words, score, _ in derivations)


def check(chart, top, total):
    best = chart.best_derivation()
    assert (best is not None) == (top > -math.inf)
    assert math.inf > chart.upper_bound >= top - ROUNDING and chart.log_total <= total + ROUNDING
    assert not chart.exact or close(chart.log_total, total)
    if best is not None:
        assert best.score <= top + ROUNDING and best.input_tree.leaves() == best.words
        assert not chart.proves(best.score) or close(best.score, top)
    return best


@given(oracle.grammars(), input_grammars(), beams, st.sampled_from([2, 3, 48]), st.integers(1, 3))
def test_a_search_cut_short_bounds_the_true_best(grammar, source, beam, n_classes, n_rounds):
    rounds = tuple(Round(n_classes + k, 2 + k, 3, 2 * k + 2) for k in range(n_rounds))
    with impatience(rounds, trial_words=1):
        chart = Parser(grammar, beam=beam, input_as="lattice").parse(source)
    check(chart, *scores_of(grammar, source))


@given(oracle.grammars(), input_grammars())
def test_given_room_the_search_proves_the_true_best(grammar, source):
    with impatience(trial_words=1):
        chart = Parser(grammar, input_as="lattice").parse(source)
    best = check(chart, *scores_of(grammar, source))
    assert chart.exact if best is None else chart.proves(best.score)


@given(oracle.grammars(), input_grammars(), beams, st.sampled_from([None, 1, 4]), st.booleans())
def test_the_automaton_bounds_the_true_best_under_any_beam(grammar, source, beam, max_items, cky):
    parser = Parser(
        grammar, beam=beam, max_items=max_items, input_as="pda", strategy="cky" if cky else "earley"
    )
    # With no second opinion, the kernel's own bound is what is tested.
    with impatience(), mock.patch.object(routes, "quick_bound", lambda *_: math.inf):
        chart = parser.parse(source)
    best = check(chart, *scores_of(grammar, source))
    assert chart.route == "pda"
    assert best is None or beam or max_items or chart.proves(best.score)


@given(oracle.grammars(), input_grammars(), beams, st.sampled_from(["auto", "pda", "lattice"]), st.booleans())
def test_bounds_allow_for_scales_unknown_words_and_heavy_rules(grammar, source, beam, input_as, hurry):
    extra = [
        Rule("A", (Word("<unk>"),), 0.1),
        Rule("B", (Word("<any>"), "A"), 0.05),
        Rule("S", ("S", Word("a")), 3.0),
    ]
    grammar, scales = Grammar([*grammar.rules, *extra]), Scales(0.5, 3.0, 0.7, -2.0)
    whole = Parser(grammar, scales=scales, exact=True).parse(source)
    with impatience((Round(4, 2, 3, 2), Round(8, 4, 3, 4)), trial_words=1) if hurry else ExitStack():
        chart = Parser(grammar, scales=scales, beam=beam, input_as=input_as).parse(source)
    check(chart, whole.upper_bound, whole.log_total)


@given(oracle.grammars(cycles=False), input_grammars(), beams, st.sampled_from(["pda", "lattice"]))
def test_a_list_that_is_called_exact_is_the_true_one(grammar, source, beam, input_as):
    with impatience(trial_words=2):
        found = recognize(Parser(grammar, beam=beam, input_as=input_as), source, nbest=3)
    if found.exact:
        expected = islice(Parser(grammar, exact=True).parse(source).derivations(), 3)
        assert [h.score for h in found.hypotheses] == pytest.approx([h.score for h in expected])


@pytest.mark.parametrize("options", [{}, {"beam": 8.0}, {"input_as": "pda"}])
def test_pruning_finds_what_the_input_alone_would_not(impatient, options):
    chart = Parser(ANYTHING, **options).parse(bracket_input(12, left=0.9))
    best = chart.best_derivation()
    assert not chart.exact and best.words == list("m" * 12 + "x" + "s" * 12)
    assert close(best.score, 12 * math.log(0.1 * 0.25**2 * 0.3**2) + math.log(0.1))
    assert best.input_tree.leaves() == best.words


def test_a_trillion_tied_strings_do_not_keep_the_search_from_finishing_one():
    grammar = text("S -> S S [0.2] | 'l' [0.2] | 'r' [0.1] | 'm' [0.1] | 's' [0.2] | 'x' [0.2]")
    chart, top = Parser(grammar).parse(bracket_input(40)), 40 * math.log(0.5 * 0.02 * 0.2**2) + math.log(0.2)
    assert chart.route == "bounded" and close(chart.best_derivation().score, top)
    assert top - ROUNDING <= chart.upper_bound < 0.9 * top


def test_the_bound_sees_gains_that_no_word_frequency_shows(impatient):
    # Each word is as frequent as any other, but the grammar likes the pairs that the input does not.
    grammar = text(
        "S -> S P [0.9] | P [0.1]\nP -> 'a' 'a' [0.01] | 'b' 'b' [0.01] | 'a' 'b' [0.49] | 'b' 'a' [0.49]"
    )
    source = text("X -> " + "Y " * 40 + "\nY -> 'a' 'a' [0.9] | 'a' 'b' [0.1]")
    found = recognize(Parser(grammar), source)
    assert found.exact and found.best.words == ["a", "b"] * 40


@pytest.mark.parametrize("input_as", ["lattice", "pda"])
def test_a_beam_that_loses_every_parse_is_widened(impatient, input_as):
    grammar = text("S -> 'm' S 's' [0.9] | 'x' [0.05] | 'r' 'l' [0.05]")
    best = Parser(grammar, beam=0.1, input_as=input_as).parse(bracket_input(6, left=0.99)).best_derivation()
    assert best.words == list("m" * 6 + "x" + "s" * 6)


def test_a_pruned_search_that_drops_nothing_is_exact(impatient):
    chart = Parser(BRACKETS).parse(bracket_input(2))
    assert chart.exact and close(chart.log_total, 2 * math.log(0.25) + math.log(0.5))


def test_the_automaton_goes_on_when_more_than_the_best_is_asked_for(monkeypatch):
    monkeypatch.setattr(routes, "_WHOLE_STEPS", 0)
    chart = Parser(ANYTHING, input_as="pda").parse(bracket_input(3, left=0.01))
    assert chart.proves(chart.best_derivation().score) and not chart.exact
    assert len(list(chart.derivations(unique=True))) == 8 and chart.exact


def test_the_automaton_says_when_it_cannot(monkeypatch):
    monkeypatch.setattr(routes, "_MANY_STEPS", 1000)
    with impatience(), pytest.raises(LimitError, match="cannot be parsed as an automaton.*--input-as auto"):
        Parser(ANYTHING, input_as="pda").parse(bracket_input(40))


def test_rules_that_gain_without_end_have_no_bound(impatient):
    with pytest.raises(DivergenceError, match="no bound"):
        Parser(text("S -> T [2] | 'x' [1]\nT -> S [1]"), input_as="lattice").parse(text("X -> 'x'"))


def test_the_memory_limit_refuses_or_changes_nothing():
    outcomes = set()
    for megabytes in (1, 4, 16, 64, 4096):
        try:
            chart = Parser(ANYTHING, memory_limit=megabytes << 20).parse(bracket_input(24, left=0.9))
            outcomes.add((chart.route, chart.upper_bound, chart.log_total, str(chart.best_derivation().tree)))
        except LimitError as error:
            assert "--memory-limit" in str(error)
            outcomes.add("refused")
    assert len(outcomes) == 2 and "refused" in outcomes
