"""Prefix probabilities, incremental states and the trace."""

import math

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import WORDS, close, grammars, lattices, log, log_sum

from lattice_earley import DivergenceError, Grammar, Lattice, Parser, Rule, Scales, Word
from lattice_earley.earley.trace import format_trace

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
sentences = st.lists(st.sampled_from(WORDS), max_size=10)


def after(parser, words):
    state = parser.start()
    for word in words:
        state = state.advance(word)
    return state


def binary_trees(p):
    return Grammar([Rule("S", (Word("a"),), p), Rule("S", ("S", "S"), 1 - p)])


@given(grammars(), sentences)
def test_a_prefix_is_a_sentence_or_goes_on(grammar, words):
    state = after(Parser(grammar), words)
    longer = {word: state.advance(word).log_prefix for word in WORDS}
    assert close(state.log_total, log(oracle.string_weight(grammar, words)))
    assert close(state.log_prefix, log_sum([state.log_total, *longer.values()]))
    expected = {
        word: weight for word, weight in {**longer, None: state.log_total}.items() if weight > -math.inf
    }
    assert state.next_words() == pytest.approx(
        {word: weight - state.log_prefix for word, weight in expected.items()}
    )


@given(grammars(), st.lists(st.tuples(st.integers(0, 99), st.sampled_from(WORDS)), max_size=30))
def test_branching_states_equal_fresh_parses(grammar, steps):
    parser = Parser(grammar)
    states = [parser.start()]
    for back, word in steps:
        states.append(states[-1 - back % min(len(states), 4)].advance(word))
    for state in states:
        fresh = parser.prefixes(state.words)
        assert close(state.log_prefix, fresh.by_state[-1]) and close(state.log_total, fresh.log_total)


@given(grammars(), lattices(), st.sampled_from([1.0, 900.0]))
def test_forward_probability_at_each_lattice_state(grammar, lattice, factor):
    lattice.acoustic[:] *= factor
    parser = Parser(grammar)
    for state, forward in enumerate(parser.prefixes(lattice).by_state):
        arrays = (
            lattice.sources,
            lattice.targets,
            lattice.labels,
            lattice.acoustic,
            lattice.lm,
            lattice.words,
        )
        paths = oracle.paths(Lattice(lattice.n_states, lattice.start, state, *arrays))
        assert close(forward, log_sum(score + after(parser, words).log_prefix for _, words, score in paths))


@pytest.mark.parametrize("p", [0.5, 0.6, 0.75, 0.99])
def test_stolckes_table_2(p):
    q = 1 - p
    expected = {
        (0, 0, "", "S", 0): ("predicted", 1, 1),
        (0, 0, "S", "a", 0): ("predicted", 1, p),
        (0, 0, "S", "SS", 0): ("predicted", q / p, q),
        (1, 0, "S", "a", 1): ("scanned", 1, p),
        (1, 0, "S", "SS", 1): ("completed", q, p * q),
        (1, 0, "", "S", 1): ("completed", p, p),
        (1, 1, "S", "a", 0): ("predicted", q, p),
        (1, 1, "S", "SS", 0): ("predicted", q**2 / p, q),
        (2, 1, "S", "a", 1): ("scanned", q, p),
        (2, 1, "S", "SS", 1): ("completed", q**2, p * q),
        (2, 0, "S", "SS", 2): ("completed", p * q, p**2 * q),
        (2, 0, "S", "SS", 1): ("completed", p * q**2, p**2 * q**2),
        (2, 0, "", "S", 1): ("completed", p**2 * q, p**2 * q),
        (2, 2, "S", "a", 0): ("predicted", (1 + p) * q**2, p),
        (2, 2, "S", "SS", 0): ("predicted", (1 + 1 / p) * q**3, q),
        (3, 2, "S", "a", 1): ("scanned", (1 + p) * q**2, p),
        (3, 2, "S", "SS", 1): ("completed", (1 + p) * q**3, p * q),
        (3, 1, "S", "SS", 2): ("completed", p * q**2, p**2 * q),
        (3, 1, "S", "SS", 1): ("completed", p * q**3, p**2 * q**2),
        (3, 0, "S", "SS", 2): ("completed", 2 * p**2 * q**2, 2 * p**3 * q**2),
        (3, 0, "S", "SS", 1): ("completed", 2 * p**2 * q**3, 2 * p**3 * q**3),
        (3, 0, "", "S", 1): ("completed", 2 * p**3 * q**2, 2 * p**3 * q**2),
    }
    rows = [
        row for row in Parser(binary_trees(p)).trace("a a a") if (row.state, row.kind) != (3, "predicted")
    ]
    assert len(rows) == len(expected)
    for row in rows:
        side = "".join(symbol if isinstance(symbol, str) else symbol.text for symbol in row.rule.rhs)
        kind, *numbers = expected[row.state, row.origin, row.rule.lhs, side, row.dot]
        assert row.kind == kind
        assert [math.exp(row.log_forward), math.exp(row.log_inner)] == pytest.approx(numbers, rel=1e-11)
    assert "0: S -> S . S" in format_trace(rows)


@given(grammars(), sentences.map(lambda words: words[:4]))
def test_scanned_items_sum_to_the_prefix_probability(grammar, words):
    parser = Parser(grammar)
    rows = parser.trace(words)
    for state, forward in list(enumerate(parser.prefixes(words).by_state))[1:]:
        assert close(log_sum(r.log_forward for r in rows if (r.state, r.kind) == (state, "scanned")), forward)


@pytest.mark.parametrize("p", [0.1, 0.4, 0.499])
def test_an_inconsistent_grammar_counts_finite_sentences_only(p):
    mass = p / (1 - p)
    expected = [mass, mass, mass - p, mass - p - p * p * (1 - p)]
    assert list(map(math.exp, Parser(binary_trees(p)).prefixes("a a a").by_state)) == pytest.approx(expected)


def test_after_an_impossible_word_all_is_log_zero():
    state = after(Parser(binary_trees(0.6)), ["a", "b", "a"])
    assert (state.log_prefix, state.log_total, state.next_words()) == (-math.inf, -math.inf, {})


def test_a_state_keeps_the_analysis_that_is_far_behind():
    grammar = Grammar.from_string(
        "S -> A 'x' [0.5] | B 'y' [0.5]\nA -> A 'a' [0.001] | 'a' [0.999]\nB -> B 'a' [0.999] | 'a' [0.001]"
    )
    parser = Parser(grammar)
    early, expected = after(parser, "aa"), math.log(0.5 * 0.999) + 299 * math.log(0.001)
    assert close(after(parser, "a" * 300 + "x").log_prefix, expected)
    assert close(parser.prefixes(list("a" * 300 + "x")).by_state[-1], expected)
    assert close(early.advance("y").log_total, math.log(0.5 * 0.999 * 0.001))


def test_an_unknown_word_draws_its_penalty():
    parser = Parser(
        Grammar.from_string("S -> 'a' [0.75] | '<unk>' [0.25]"), scales=Scales(unknown_penalty=-2)
    )
    assert close(parser.start().advance("zebra").log_prefix, math.log(0.25) - 2)


def test_only_a_prefix_that_needs_a_divergent_sum_fails():
    parser = Parser(Grammar.from_string("S -> 'a' Many [1] | 'b' [1]\nMany -> Many Many [1] | 'a' [1]"))
    assert parser.start().advance("b").log_prefix == 0
    assert close(parser.parse("a a a a").log_total, math.log(2))
    with pytest.raises(DivergenceError, match="Many"):
        _ = parser.start().advance("a").log_prefix


@given(grammars(), st.lists(st.tuples(st.integers(0, 99), st.sampled_from(WORDS)), max_size=20))
def test_an_old_state_is_asked_after_other_branches_were_taken(grammar, steps):
    parser = Parser(grammar)
    states = [parser.start()]
    for back, word in steps:
        states.append(states[-1 - back % len(states)].advance(word))
    for state in states:
        fresh = [parser.prefixes([*state.words, word]).by_state[-1] for word in state.terminals]
        assert all(map(close, state.log_forwards(), fresh))


def test_branches_longer_than_the_workspace_give_the_same_bits():
    parser = Parser(binary_trees(0.6))
    short, long = after(parser, "a" * 9), after(parser, "a" * 200)
    assert short.advance("a").next_words() == after(Parser(binary_trees(0.6)), "a" * 10).next_words()
    assert close(long.advance("a").log_total, parser.parse(["a"] * 201).log_total)
