"""Best strings on inputs too large to enumerate, at the limits, and through the command line."""

import csv
import itertools
import json
import math
import random
import runpy
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import pytest
from click.testing import CliRunner
from oracle import log_sum

from lattice_earley import DivergenceError, Grammar, Lattice, LimitError, Parser, Scales, read_lattices
from lattice_earley.charts import lattice_chart
from lattice_earley.charts.lattice_strings import LatticeStrings
from lattice_earley.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
bounds = pytest.mark.parametrize("bound", ["joint", "prefix"])
PROJECT = Path(__file__).parents[2]
SHARED = PROJECT.parent / "shared"

AMBIGUOUS = Grammar.from_string("S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]")
BRACKETS = Grammar.from_string("S -> 'l' S 'r' [0.891] | 'm' S 's' [0.009] | 'x' [0.1]")


def sausage(length, spread):
    """Each slot has "a" and "b", within `spread` of each other. Also returns the best path's score."""
    draw = random.Random(length).random
    slots = [{word: -spread * draw() for word in "ab"} for _ in range(length)]
    arcs = [(at, at + 1, word, score) for at, slot in enumerate(slots) for word, score in slot.items()]
    return Lattice.from_arcs(arcs, end=length), sum(max(slot.values()) for slot in slots)


def ambiguous_weight(length):
    """Of any string under AMBIGUOUS: a Catalan number of trees."""
    trees = math.comb(2 * length - 2, length - 1) // length
    return math.log(trees) + (length - 1) * math.log(0.4) + length * math.log(0.3)


def test_the_example_has_a_best_string_that_no_best_tree_has(capsys):
    chart = runpy.run_path(str(PROJECT / "examples/best_string.py"))["chart"]
    assert " ".join(chart.best_derivation().words) == "eat rice and beans"
    assert " ".join(chart.best_string().words) == "eat rice with beans"
    assert math.exp(chart.best_string().score) == pytest.approx(2 * 0.5 * 0.8 * 0.2 * 0.3 * 0.2)
    assert capsys.readouterr().out in (PROJECT / "docs/best-string.md").read_text()


@bounds
def test_the_automaton_is_searched_without_expanding_it(bound):
    levels = [f"A{k} -> 'l' A{k - 1} 'r' [0.99] | 'm' A{k - 1} 's' [0.01]" for k in range(40, 0, -1)]
    chart = Parser(BRACKETS, exact=True).parse(Grammar.from_string("\n".join([*levels, "A0 -> 'x' [1]"])))
    result = chart.best_strings(2, bound=bound)
    best, second = result.hypotheses
    assert result.exact and best.words == [*"l" * 40, "x", *"r" * 40] and second.words.count("m") == 1
    assert best.input_score == pytest.approx(40 * math.log(0.99))
    assert best.grammar_score == pytest.approx(40 * math.log(0.891) + math.log(0.1))
    assert best.score - second.score == pytest.approx(2 * math.log(99))
    assert second.input_tree.leaves() == second.words


def test_an_input_grammar_whose_opening_words_leave_many_stacks():
    levels = [
        f"A{k} -> R{k} [0.9] | S{k} [0.1]\nR{k} -> 'l' A{k - 1} 'r' [1]\nS{k} -> 'l' A{k - 1} 's' [1]"
        for k in range(8, 0, -1)
    ]
    grammar = Grammar.from_string("S -> 'l' S 'r' [0.45] | 'l' S 's' [0.45] | 'x' [0.1]")
    input = Grammar.from_string("\n".join([*levels, "A0 -> 'x' [1]"]))
    result = Parser(grammar, exact=True, input_as="pda").parse(input).best_strings(2)
    assert result.exact
    assert [found.posterior for found in result.hypotheses] == pytest.approx([0.9**8, 0.9**7 * 0.1])


@bounds
def test_many_nearly_equal_strings_stop_at_the_limit_with_an_honest_gap(bound):
    lattice, best_path = sausage(24, 0.01)
    chart = Parser(AMBIGUOUS, exact=True).parse(lattice)
    early, late = (chart.best_strings(bound=bound, max_expansions=limit) for limit in (10, 500))
    assert not late.exact and (early.expanded, late.expanded) == (10, 500)
    assert late.hypotheses[0].score == pytest.approx(best_path + ambiguous_weight(24))
    assert chart.log_total >= early.upper_bound >= late.upper_bound > late.hypotheses[0].score + 1


@bounds
def test_little_memory_changes_no_result(bound):
    lattice, _ = sausage(16, 0.5)
    roomy, tight = (
        Parser(AMBIGUOUS, exact=True, memory_limit=limit)
        .parse(lattice)
        .best_strings(bound=bound, max_expansions=700)
        for limit in (1 << 30, 1 << 20 if bound == "prefix" else 1 << 24)
    )
    assert tight.expanded == 700 and tight.upper_bound == pytest.approx(roomy.upper_bound)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_expansions": 0}])
def test_with_no_time_the_answer_is_the_best_derivations_string(limit):
    chart = Parser(AMBIGUOUS, exact=True).parse(sausage(10, 0.01)[0])
    result = chart.best_strings(**limit)
    assert [found.words for found in result.hypotheses] == [chart.best_derivation().words]
    assert not result.exact and result.expanded == 0 and result.upper_bound <= chart.log_total


def test_running_out_of_memory_is_no_answer():
    chart = Parser(AMBIGUOUS, exact=True).parse(sausage(10, 0.01)[0])
    with patch.object(LatticeStrings, "_weigh", side_effect=LimitError("no room")), pytest.raises(LimitError):
        chart.best_strings()


def test_by_default_the_search_counts_work_and_not_time():
    chart = Parser(AMBIGUOUS, exact=True).parse(sausage(16, 0.5)[0])
    with patch("lattice_earley.strings.search._STEPS_AN_EXPANSION", 1):
        usual = chart.best_strings()
        with patch("time.monotonic", side_effect=itertools.count(0, 1000).__next__):
            slow = chart.best_strings()
    assert not usual.exact and 0 < usual.expanded < 10_000 and slow == usual


def test_a_stopped_search_improves_on_the_best_derivation():
    """In every slot "a" has the best arc, and "b" the larger sum."""
    slot = [("a", 0.4), ("b", 0.3), ("b", 0.3)]
    arcs = [(at, at + 1, word, math.log(weight)) for at in range(30) for word, weight in slot]
    result = (
        Parser(AMBIGUOUS, exact=True).parse(Lattice.from_arcs(arcs, end=30)).best_strings(max_expansions=200)
    )
    assert not result.exact and result.hypotheses[0].words == ["b"] * 30


@bounds
def test_a_pruned_chart_says_so_and_scores_its_strings_exactly(bound):
    lattice, best_path = sausage(12, 6.0)
    chart = Parser(AMBIGUOUS, beam=2.0).parse(lattice)
    result = chart.best_strings(3, bound=bound)
    assert not chart.exact and not result.exact
    assert result.hypotheses[0].score == pytest.approx(best_path + ambiguous_weight(12))
    assert sum(found.posterior for found in result.hypotheses) <= 1 + 1e-9
    scores = [found.score for found in islice(chart.derivations(unique=True), 10)]
    assert len(scores) > 1 and scores == sorted(scores, reverse=True)


def test_a_long_lattice_needs_no_recursion():
    grammar = Grammar.from_string("S -> 'a' S [0.3] | 'b' S [0.3] | [0.4]")
    arcs = [(at, at + 1, "a", 0.0) for at in range(2000)] + [
        (at, at + 1, "b", -0.1) for at in (5, 1000, 1995)
    ]
    chart = Parser(grammar, exact=True).parse(Lattice.from_arcs(arcs, end=2000))
    result = chart.best_strings()
    assert result.exact and result.expanded > 1000 and result.hypotheses[0].words == ["a"] * 2000
    assert [found.words.count("b") for found in chart.derivations(unique=True)] == [0, 1, 1, 1, 2, 2, 2, 3]


def test_a_chart_that_reads_silence():
    grammar = Grammar.from_string("S -> 'a' S [0.5] | [0.5]")
    arcs = [(at, at + 1, word, math.log(0.5)) for at in range(6) for word in ("a", None)]
    with patch.object(lattice_chart, "_LONG_SILENCE", 0):
        result = Parser(grammar, exact=True).parse(Lattice.from_arcs(arcs, end=6)).best_strings(7)
    expected = sorted((math.comb(6, n) * 0.5 ** (7 + n) for n in range(7)), reverse=True)
    assert result.exact and [math.exp(found.score) for found in result.hypotheses] == pytest.approx(expected)


@pytest.mark.parametrize("input_as", ["pda", "lattice"])
def test_unique_derivations_end_despite_cycles_of_weight_one(input_as):
    grammar = Grammar.from_string("S -> S S [1] | A [1] | [1] | 'a' [1] | 'b' [0.5]\nA -> S [1]")
    input = Grammar.from_string("X -> Y Y Y [1]\nY -> 'a' [1] | 'b' [1]")
    chart = Parser(grammar, exact=True, input_as=input_as).parse(input)
    found = list(chart.derivations(unique=True))
    assert [hypothesis.words.count("b") for hypothesis in found] == [0, 1, 1, 1, 2, 2, 2, 3]
    assert found[-1].score == pytest.approx(3 * math.log(0.5)) and found[-1].posterior is None
    with pytest.raises(DivergenceError):
        chart.best_strings()


def test_unique_derivations_among_billions_of_trees_and_ties():
    chart = Parser(AMBIGUOUS, exact=True).parse(sausage(30, 0.0)[0])
    assert len({tuple(found.words) for found in islice(chart.derivations(unique=True), 50)}) == 50
    assert len(list(Parser(AMBIGUOUS, exact=True).parse("a b " * 20).derivations(unique=True))) == 1


def test_only_the_prefix_bound_needs_finite_prefix_probabilities():
    chart = Parser(Grammar.from_string("S -> S S [1] | 'a' [1] | 'b' [1]"), exact=True).parse(
        sausage(4, 1.0)[0]
    )
    assert chart.best_string().grammar_score == pytest.approx(math.log(5))
    with pytest.raises(DivergenceError, match="prefix probability"):
        chart.best_strings(bound="prefix")


def test_words_that_one_terminal_reads_are_different_strings():
    parser = Parser(
        Grammar.from_string("S -> '<unk>' [0.5] | 'a' [0.5]"), scales=Scales(unknown_penalty=-0.1)
    )
    arcs = [(0, 1, word, math.log(weight)) for word, weight in (("x", 0.3), ("y", 0.3), ("a", 0.4))]
    best, unknown, _ = parser.parse(Lattice.from_arcs(arcs, end=1)).best_strings(3).hypotheses
    assert best.words == ["a"] and unknown.tree.leaves() == unknown.words
    assert (unknown.input_score, unknown.grammar_score) == pytest.approx((math.log(0.3) - 0.1, math.log(0.5)))


def test_sentences_brackets_and_fragments():
    parser = Parser(AMBIGUOUS, exact=True)
    assert parser.parse("a b a b").best_string().score == pytest.approx(ambiguous_weight(4))
    (bracketed,) = parser.parse("(a b) a b", bracketed=True).best_strings(2).hypotheses
    assert bracketed.words == [*"abab"] and bracketed.score == pytest.approx(
        ambiguous_weight(4) + math.log(2 / 5)
    )
    chart = parser.fragments(Lattice.from_arcs([(0, 1, "a", 0), (1, 2, "x", 0), (1, 2, "y", -1)], end=2))
    found = chart.best_strings(3).hypotheses
    assert [hypothesis.words for hypothesis in found] == [["a", "x"], ["a", "y"]]
    assert log_sum(hypothesis.score for hypothesis in found) == pytest.approx(chart.log_total)


def test_no_parse():
    chart = Parser(AMBIGUOUS).parse("a c")
    assert chart.best_strings(3) == ([], True, -math.inf, 0)
    assert chart.best_string() is None and not list(chart.derivations(unique=True))


@pytest.mark.parametrize(
    "arguments", [{"k": 0}, {"k": 1.5}, {"bound": "tight"}, {"max_expansions": -1}, {"time_limit": math.nan}]
)
def test_wrong_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        Parser(AMBIGUOUS).parse("a").best_strings(**arguments)


@bounds
def test_the_command_line(bound, tmp_path):
    heard = tmp_path / "heard.pcfg"
    heard.write_text("X -> 'eat' 'rice' Y 'beans' [1]\nY -> 'with' [0.5] | 'and' [0.5]\n")
    command = ["parse", str(PROJECT / "examples/best_string.pcfg"), str(heard), "--json", "--search=string"]
    printed = json.loads(CliRunner().invoke(main, [*command, "--nbest=2", f"--bound={bound}"]).stdout)
    assert [found["words"][2] for found in printed["hypotheses"]] == ["with", "and"]
    assert printed["exact"] and printed["upper_bound"] == pytest.approx(math.log(0.0072))


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared data")
def test_real_lattices():
    folder = SHARED / "speech/arctic"
    with open(folder / "expected.tsv") as table:
        expected = {row["id"]: row["best_string"] for row in csv.DictReader(table, delimiter="\t")}
    parser = Parser(Grammar.load(SHARED / "treebank/grammar.pcfg"), scales=Scales(0.1, 0, 0, -6), exact=True)
    for lattice in read_lattices(folder / "lattices"):
        if expected[lattice.id]:
            result = parser.parse(lattice).best_strings()
            assert result.exact and result.hypotheses[0].score == pytest.approx(float(expected[lattice.id]))
