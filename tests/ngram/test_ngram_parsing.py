"""Sentences, lattices and input grammars under random models, against enumeration."""

import math
import pickle
from collections import defaultdict
from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_grammar_oracle import enumerate_input, input_grammars
from ngram_oracle import PHONE, models, quiet_parser
from oracle import lattices, log_sum, paths

from lattice_earley import Grammar, GrammarError, InputError, Lattice, LimitError, Scales
from lattice_earley.charts.ngrams import filling
from lattice_earley.ngram.tables import ceilings
from lattice_earley.speech.rescoring import rescore

SCALES = Scales(acoustic_scale=0.5, word_penalty=-0.25, unknown_penalty=-1.5)
sentences = st.lists(st.sampled_from("aabbc"), max_size=7)


def near(expected):
    """The model holds single floats."""
    return pytest.approx(expected, abs=2e-5)


def scored(model, derivations):
    """(score, words, what else identifies it) of each derivation with a weight, best first."""
    found = [
        (0.5 * own - 0.25 * len(words) - 1.5 * model.n_unknown(words) + model.score(words), words, name)
        for words, own, name in derivations
    ]
    return sorted((each for each in found if each[0] > -math.inf), reverse=True)


def of_lattice(lattice):
    return [(words, score, arcs) for arcs, words, score in paths(lattice)]


def by_string(expected):
    scores = defaultdict(list)
    for score, words, _ in expected:
        scores[words].append(score)
    return scores


def check_derivations(chart, model, expected, name):
    found = list(chart.derivations())
    assert [each.score for each in found] == near([score for score, *_ in expected])
    assert sorted((tuple(each.words), name(each)) for each in found) == sorted(each[1:] for each in expected)
    assert [each.grammar_score for each in found] == near([model.score(each.words) for each in found])


def check_unique(chart, expected):
    unique, best = list(chart.derivations(unique=True)), {k: max(v) for k, v in by_string(expected).items()}
    assert [each.score for each in unique] == near(sorted(best.values(), reverse=True))
    assert {tuple(each.words): each.score for each in unique} == near(best)


def check_sums(chart, expected):
    assert chart.exact and chart.parsed == bool(expected) == (not chart.failure())
    assert chart.log_total == near(log_sum(score for score, *_ in expected))
    sums, strings = {k: log_sum(v) for k, v in by_string(expected).items()}, chart.best_strings(3)
    assert strings.exact
    assert [each.score for each in strings.hypotheses] == near(sorted(sums.values(), reverse=True)[:3])
    assert [each.score for each in strings.hypotheses] == near([sums[*h.words,] for h in strings.hypotheses])


@given(models(), sentences)
def test_a_sentence_backs_off_only_where_an_ngram_is_absent(model, words):
    parser = quiet_parser(model.grammar())
    state, expected = parser.start(), [model.prefix(words[:k]) for k in range(len(words) + 1)]
    assert parser.parse(words).log_total == near(model.score(words))
    assert list(parser.prefixes(words).by_state) == near(expected)
    assert parser.prefixes(words).log_total == near(model.score(words))
    for word in words:
        state = state.advance(word)
    assert (state.words, state.log_prefix, state.log_total) == (
        words,
        near(expected[-1]),
        near(model.score(words)),
    )
    after = {word: model.prefix([*words, word or "</s>"]) for word in (*state.terminals, None)}
    assert state.next_words() == near({k: v - expected[-1] for k, v in after.items() if v > -math.inf})


@given(models(), lattices())
def test_lattices(model, lattice):
    chart = quiet_parser(model.grammar(), scales=SCALES).parse(lattice)
    expected = scored(model, of_lattice(lattice))
    check_derivations(chart, model, expected, lambda each: each.arcs)
    check_unique(chart, expected)
    check_sums(chart, expected)
    through = [[score for score, _, arcs in expected if arc in arcs] for arc in range(lattice.n_arcs)]
    assert list(chart.arc_best_scores()) == near([max(each, default=-math.inf) for each in through])
    shares = [math.exp(log_sum(each) - chart.log_total) if each else 0.0 for each in through]
    assert list(chart.arc_posteriors()) == near(shares)


@given(models(), lattices())
def test_forward_probabilities_of_a_lattice(model, lattice):
    found = quiet_parser(model.grammar()).prefixes(lattice)
    for state in range(lattice.n_states):
        to_here = paths(Lattice(**{**vars(lattice), "end": state}))
        assert found.by_state[state] == near(log_sum(own + model.prefix(words) for _, words, own in to_here))


@given(models(), lattices())
def test_a_rescored_lattice_has_every_path_with_its_score(model, lattice):
    found = rescore(quiet_parser(model.grammar(), scales=SCALES), lattice).lattice
    expected = by_string(scored(model, of_lattice(lattice)))
    rescored = [] if found is None else paths(found)
    written = by_string(
        (0.5 * own + found.lm[list(arcs)].sum(), words, arcs) for arcs, words, own in rescored
    )
    assert written.keys() == expected.keys()
    assert all(sorted(written[words]) == near(sorted(expected[words])) for words in expected)


@given(models(), input_grammars())
def test_input_grammars(model, forest):
    chart = quiet_parser(model.grammar(), scales=SCALES).parse(forest)
    expected = scored(model, enumerate_input(forest))
    check_derivations(chart, model, expected, lambda each: str(each.input_tree))
    check_unique(chart, expected)
    check_sums(chart, expected)
    if expected:
        joint = by_string((score, words, None) for words, score, _ in enumerate_input(chart.intersection()))
        sums = {words: log_sum(scores) for words, scores in by_string(expected).items()}
        assert {words: log_sum(scores) for words, scores in joint.items()} == near(sums)


@settings(max_examples=2 * settings().max_examples)
@given(models(), input_grammars(), st.booleans())
def test_a_forest_too_large_to_keep_whole_is_still_proven(model, forest, exact):
    expected = scored(model, enumerate_input(forest))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(filling, "_WHOLE_FOREST_STEPS", 0)
        parser = quiet_parser(model.grammar(), scales=SCALES, exact=exact)
        chart = parser.parse(forest)
        if expected:
            assert chart.best_derivation().score == near(expected[0][0])
            assert chart.left_out <= chart.best_derivation().score + 1e-9
            assert expected[0][0] - 1e-4 <= chart.log_total <= log_sum(each[0] for each in expected) + 1e-4
        if exact:
            check_sums(chart, expected)
        check_derivations(chart, model, expected, lambda each: str(each.input_tree))
        check_unique(parser.parse(forest), expected)


@settings(max_examples=3 * settings().max_examples)
@given(
    models(),
    st.one_of(input_grammars(), lattices(max_states=7)),
    st.sampled_from([{"beam": 0.01}, {"beam": 1.0}, {"max_items": 1}, {"max_items": 2}, {}]),
)
def test_no_derivation_exceeds_the_bound_of_a_pruned_chart(model, source, options):
    expected = scored(model, of_lattice(source) if isinstance(source, Lattice) else enumerate_input(source))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_WHOLE_FOREST_STEPS", "_QUICK_STEPS", "_QUICK_STEPS_AN_EDGE"):
            patch.setattr(filling, name, 0)
        chart = quiet_parser(model.grammar(), scales=SCALES, **options).parse(source)
        found = [each.score for each in chart.derivations()]
    assert bool(found) == bool(expected)
    above = [score for score, *_ in expected if score > chart.left_out + 1e-4]
    assert found[: len(above)] == near(above)
    assert not chart.exact or len(found) == len(expected)
    assert chart.log_total <= log_sum(each[0] for each in expected) + 1e-4


@given(models(), sentences)
def test_the_model_as_rules_and_its_ceilings(model, words):
    grammar = model.grammar()
    if len(rules := grammar.as_grammar().rules) > 1 and any(rule.weight for rule in rules[1:]):
        assert quiet_parser(grammar.as_grammar()).parse(words).log_total == near(model.score(words))
    history = ["<s>", *(word for word in words if word != "c")]
    for word, highest in zip(grammar.words, ceilings(grammar.tables)):
        assert model.next(history, word) <= highest + 1e-5


@given(models(zeros=False), st.lists(st.sampled_from("ab"), max_size=4))
def test_normalizing_rescales_each_history(model, words):
    state = quiet_parser(model.grammar().normalized()).start()
    for word in words:
        state = state.advance(word)
    own = {word: model.next(["<s>", *words], word or "</s>") for word in (*state.terminals, None)}
    assert state.next_words() == near({word: weight - log_sum(own.values()) for word, weight in own.items()})


def dense_lattice(length, words):
    generator = np.random.default_rng(0)
    return Lattice.from_arcs(
        [(k, k + 1, word, -generator.random()) for k, word in product(range(length), words)], end=length
    )


def test_a_long_lattice_neither_underflows_nor_overflows():
    parser = quiet_parser(Grammar.from_string(PHONE).normalized())
    lattice = dense_lattice(5000, ["call", "dial", "x"])
    chart = pickle.loads(pickle.dumps(parser)).parse(lattice)
    assert chart.exact and len(chart.best_derivation().words) == 5000
    assert chart.arc_posteriors().sum() == pytest.approx(5000)
    assert chart.log_total == pytest.approx(parser.prefixes(lattice).log_total)


def test_the_memory_limit_refuses():
    parser = quiet_parser(Grammar.from_string(PHONE), memory_limit=2**20)
    with pytest.raises(LimitError, match="memory-limit"):
        parser.parse(dense_lattice(5000, ["call", "dial", "x", "$CONTACT", "$NUMBER"]))


def test_a_derivation_too_long_to_write_is_refused():
    doubling = "\n".join([*(f"A{k} -> A{k - 1} A{k - 1}" for k in range(60, 0, -1)), "A0 -> 'call'"])
    chart = quiet_parser(Grammar.from_string(PHONE)).parse(Grammar.from_string(doubling))
    assert chart.log_total == pytest.approx(-(2**60) * math.log(10), rel=1e-5)
    for ask in (chart.best_derivation, lambda: list(islice(chart.derivations(), 2))):
        with pytest.raises(LimitError, match="too long"):
            ask()


def test_what_cannot_be_done_is_said():
    parser = quiet_parser(Grammar.from_string(PHONE.replace("<unk>", "ring")))
    assert parser.parse("call bob").failure() == "no parse: the n-gram model lacks 'bob', and has no <unk>"
    with pytest.raises(GrammarError, match="n-gram model"):
        parser.parse("call").rule_counts()
    with pytest.raises(InputError, match="recursive"):
        parser.parse(Grammar.from_string("S -> 'call' S | 'call'"))
    with pytest.raises(InputError, match="cyclic"):
        parser.parse(Lattice.from_arcs([(0, 1, "call", 0), (1, 0, "call", 0)], end=1))


def test_a_small_closed_model_can_repair():
    parser = quiet_parser(Grammar.from_string(PHONE.replace("<unk>", "ring")))
    assert parser.repair("coll").best_derivation().words == ["call"]
