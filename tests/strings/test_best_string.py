"""Best strings and unique derivations against enumeration."""

import math
from collections import defaultdict
from contextlib import contextmanager
from itertools import islice
from unittest.mock import patch

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_grammar_oracle import enumerate_input, input_grammars
from oracle import close, grammars, log, log_sum

from lattice_earley import Grammar, Lattice, Parser, Rule, Scales, Word
from lattice_earley.charts import lattice_strings as strings_lattice
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD
from lattice_earley.strings import joint as strings_joint
from lattice_earley.strings import search as strings
from lattice_earley.strings.trie import END, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
bounds = pytest.mark.parametrize("bound", ["joint", "prefix"])
routes = pytest.mark.parametrize(
    "route", [{"input_as": "pda"}, {"input_as": "pda", "strategy": "cky"}, {"input_as": "lattice"}], ids=str
)
PENALTY = -0.75


@st.composite
def open_grammars(draw):
    """Most read nearly any string. Some read unknown words, by one terminal or by two."""
    rules = [rule._replace(weight=0.7 * rule.weight) for rule in draw(grammars()).rules]
    readers = draw(st.sampled_from([[], [], [UNKNOWN_WORD], [UNKNOWN_WORD, ANY_WORD]]))
    if draw(st.integers(0, 3)):
        rules += [Rule("S", ("S", "A"), 0.1), Rule("S", ("A",), 0.1)]
        readers = [*readers, *oracle.WORDS]
    return Grammar(rules + [Rule("A", (Word(word),), draw(st.integers(1, 7)) / 100) for word in readers], "S")


@st.composite
def crowded_lattices(draw):
    """Many strings, most of them on several paths."""
    n = draw(st.integers(2, 5))
    labels, scores = st.sampled_from(["a", "b", "a", "b", "c", "d", None]), st.integers(-20, 4)
    arcs = [
        (source, target, draw(labels), draw(scores) / 4)
        for source in range(n - 1)
        for target in range(source + 1, min(source + 3, n))
        for _ in range(draw(st.integers(2, 3) if target == source + 1 else st.integers(0, 1)))
    ]
    return Lattice.from_arcs(arcs, end=n - 1)


lattices = st.one_of(crowded_lattices(), oracle.lattices())


def spelled_out(grammar):
    """The same grammar with rules of their own for the words that it reads as unknown, or as any."""
    rules = []
    for rule in grammar.rules:
        if rule.rhs == (Word(UNKNOWN_WORD),):
            unknown = sorted(set("abcd") - set(grammar.terminals))
            rules += [Rule(rule.lhs, (Word(word),), rule.weight * math.exp(PENALTY)) for word in unknown]
        elif rule.rhs == (Word(ANY_WORD),):
            rules += [Rule(rule.lhs, (Word(word),), rule.weight) for word in "abcd"]
        else:
            rules.append(rule)
    return Grammar(rules, grammar.start)


class Expected:
    """Each string's scores, from the input's (words, score, path or tree) one by one."""

    def __init__(self, grammar, derivations):
        self.inputs, grammar = defaultdict(dict), spelled_out(grammar)
        scores = defaultdict(list)
        for words, score, path in derivations:
            scores[words].append(score)
            self.inputs[words][path] = max(score, self.inputs[words].get(path, -math.inf))
        self.input_sums = {words: log_sum(found) for words, found in scores.items()}
        trees = {words: log(oracle.string_weight(grammar, words)) for words in scores}
        self.sums = {
            words: self.input_sums[words] + tree for words, tree in trees.items() if tree > -math.inf
        }
        self.bests = {
            words: max(scores[words]) + log(oracle.string_weight(grammar, words, best=True))
            for words in self.sums
        }

    def check_ranking(self, found, scores, k):
        assert len({tuple(h.words) for h in found}) == len(found) == min(k, len(scores))
        total = log_sum(self.sums.values())
        for hypothesis, score in zip(found, sorted(scores.values(), reverse=True)):
            words = tuple(hypothesis.words)
            assert close(hypothesis.score, score) and close(hypothesis.score, scores[words])
            assert close(hypothesis.posterior, math.exp(score - total), 1e-6)
            assert hypothesis.tree.leaves() == hypothesis.words
            path = hypothesis.arcs if hypothesis.input_tree is None else str(hypothesis.input_tree)
            assert close(self.inputs[words][path], max(self.inputs[words].values()))

    def check_strings(self, grammar, result, k):
        self.check_ranking(result.hypotheses, self.sums, k)
        assert result.exact
        assert result.upper_bound == (result.hypotheses[-1].score if self.sums else -math.inf)
        for found in result.hypotheses:
            if UNKNOWN_WORD not in grammar.terminals:
                assert close(found.input_score, self.input_sums[tuple(found.words)])
                best_tree = log(oracle.string_weight(grammar, found.words, best=True))
                assert close(oracle.tree_score(grammar, found.tree), best_tree)


def parse_lattice(grammar, lattice, **options):
    chart = Parser(grammar, exact=True, scales=Scales(unknown_penalty=PENALTY), **options).parse(lattice)
    return chart, Expected(grammar, [(words, score, arcs) for arcs, words, score in oracle.paths(lattice)])


def parse_grammar(grammar, input, route):
    chart = Parser(grammar, exact=True, scales=Scales(unknown_penalty=PENALTY), **route).parse(input)
    return chart, Expected(grammar, enumerate_input(input))


@contextmanager
def cramped():
    """Make small inputs take the ways of large ones: many rounds, thinning, widening, plunges, no cache."""
    with (
        patch.multiple(strings_joint, _FIRST_BATCH=1, _LARGEST_BATCH=2),
        patch.multiple(strings_lattice, _FIRST_ARCS=1, _LOST_SHARE=0.9),
        patch.multiple(strings, _FIRST_PLUNGE=1),
        patch("lattice_earley.strings.trie._LARGEST_CACHE", 0),
    ):
        yield


@bounds
@pytest.mark.parametrize("strategy", ["earley", "cky"])
@given(open_grammars(), lattices, st.sampled_from([1, 3]))
def test_best_strings_of_a_lattice(bound, strategy, grammar, lattice, k):
    chart, expected = parse_lattice(grammar, lattice, strategy=strategy)
    expected.check_strings(grammar, chart.best_strings(k, bound=bound), k)
    with cramped():
        expected.check_strings(grammar, chart.best_strings(k, bound=bound), k)


@bounds
@given(open_grammars(), lattices, st.sampled_from([60.0, 150.0, 2000.0]))
def test_strings_far_apart(bound, grammar, lattice, factor):
    lattice.acoustic[:] *= factor
    chart, expected = parse_lattice(grammar, lattice)
    expected.check_strings(grammar, chart.best_strings(6, bound=bound), 6)


@routes
@given(open_grammars(), input_grammars(), st.sampled_from([1, 3]))
def test_best_strings_of_an_input_grammar(route, grammar, input, k):
    chart, expected = parse_grammar(grammar, input, route)
    for bound in ("joint", "prefix"):
        expected.check_strings(grammar, chart.best_strings(k, bound=bound), k)
        with cramped():
            expected.check_strings(grammar, chart.best_strings(k, bound=bound), k)


@given(open_grammars(), lattices)
def test_unique_derivations_of_a_lattice(grammar, lattice):
    chart, expected = parse_lattice(grammar, lattice)
    expected.check_ranking(list(chart.derivations(unique=True)), expected.bests, math.inf)
    with cramped():
        expected.check_ranking(list(islice(chart.derivations(unique=True), 12)), expected.bests, 12)


@routes
@given(open_grammars(), input_grammars())
def test_unique_derivations_of_an_input_grammar(route, grammar, input):
    chart, expected = parse_grammar(grammar, input, route)
    expected.check_ranking(list(chart.derivations(unique=True)), expected.bests, math.inf)


def check_bounds(chart, expected, bound, floor):
    """Walk every string above the floor. With no floor, the joint bound is the sum of the completions."""
    if not chart.parsed or (space := chart._strings()).has_one_string:
        return
    scorer = space.sum_scorer(bound, floor)
    for words, score in expected.sums.items():
        prefix, ended = ROOT, (*words, None)
        for length, word in enumerate((*space.number(words), END) if score > floor + 1e-6 else (), 1):
            found = dict(zip(*scorer.extend(prefix, floor)))[word]
            assert found >= score - 1e-9
            if bound == "joint" and floor == -math.inf:
                rivals = [
                    s for other, s in expected.sums.items() if (*other, None)[:length] == ended[:length]
                ]
                assert close(found, log_sum(rivals))
            prefix = scorer.trie.child(prefix, word)


@bounds
@given(open_grammars(), lattices, st.sampled_from([math.inf, 1.0, 3.0]))
def test_no_bound_on_a_lattice_is_below_a_completion(bound, grammar, lattice, depth):
    chart, expected = parse_lattice(grammar, lattice)
    with cramped():
        check_bounds(chart, expected, bound, max(expected.sums.values(), default=0) - depth)


@bounds
@given(open_grammars(), input_grammars())
def test_no_bound_on_an_automaton_is_below_a_completion(bound, grammar, input):
    check_bounds(*parse_grammar(grammar, input, {"input_as": "pda"}), bound, -math.inf)


@bounds
@given(open_grammars(), crowded_lattices(), st.integers(1, 3), st.integers(0, 4))
def test_a_stopped_search_is_honest(bound, grammar, lattice, k, limit):
    chart, expected = parse_lattice(grammar, lattice)
    with cramped():
        result = chart.best_strings(k, bound=bound, max_expansions=limit)
    assert result.expanded <= limit
    listed = {tuple(found.words): found.score for found in result.hypotheses}
    assert len(listed) == min(k, len(expected.sums))
    assert all(close(score, expected.sums[words]) for words, score in listed.items())
    assert all(
        score <= result.upper_bound + 1e-8 for words, score in expected.sums.items() if words not in listed
    )
    if result.exact:
        expected.check_strings(grammar, result, k)
    else:
        assert result.upper_bound > result.hypotheses[-1].score
