"""The written intersection gives each string its joint weight."""

import json
import math
import pickle
from collections import defaultdict

import numpy as np
import oracle
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from input_grammar_oracle import BRACKETS, bracket_input, enumerate_input, input_grammars
from oracle import close, grammars, lattices, log, log_sum

from lattice_earley import Grammar, Lattice, Parser, Word
from lattice_earley.charts.intersection import Intersection
from lattice_earley.cli import main
from lattice_earley.formats.grammars.nltk_grammar import nltk_lines
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.sequences import best_sequences

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
text = Grammar.from_string


def check_joint_weights(grammar, chart, scored_strings):
    written = text("".join(nltk_lines(chart.intersection())))
    scores = defaultdict(list)
    for words, score in scored_strings:
        scores[words].append(score)
    joint = {words: log_sum(s) + log(oracle.string_weight(grammar, words)) for words, s in scores.items()}
    again = Parser(written, exact=True)
    for words, weight in joint.items():
        assert close(again.parse(words).log_total, weight)
    graph, start = rule_graph(written), written.nonterminals.index(written.start)
    masses = hypergraph.totals(graph)
    assert close(masses[start], log_sum(joint.values())), "it holds no other string"
    assert not chart.parsed or ((masses > -math.inf) & hypergraph.reachable(graph, start)).all(), (
        "it is trimmed"
    )


@settings(max_examples=30)
@given(oracle.grammars(), input_grammars(most_derivations=12, longest=5))
def test_with_an_input_grammar(grammar, source):
    for route in ({"input_as": "pda"}, {"input_as": "pda", "strategy": "cky"}, {"input_as": "lattice"}):
        chart = Parser(grammar, exact=True, **route).parse(source)
        check_joint_weights(grammar, chart, [(words, score) for words, score, _ in enumerate_input(source)])


@given(oracle.grammars(), oracle.lattices())
def test_with_a_lattice(grammar, lattice):
    chart = Parser(grammar, exact=True).parse(lattice)
    check_joint_weights(grammar, chart, [(words, score) for _, words, score in oracle.paths(lattice)])


@pytest.mark.parametrize("scores", [(-5000.0, -9000.0), (4000.0, 3999.0)])
def test_weights_beyond_a_float_survive(scores):
    lattice = Lattice.from_arcs([(0, 1, "a", scores[0]), (0, 1, "b", scores[1])], end=1)
    grammar = text("S -> 'a' | 'b'")
    chart = Parser(grammar, exact=True).parse(lattice)
    check_joint_weights(grammar, chart, [(("a",), scores[0]), (("b",), scores[1])])


def test_a_divergent_sum_keeps_its_best_derivation():
    chart = Parser(text("S -> S [1] | 'x' [0.5]"), input_as="pda").parse(text("X -> 'x' [0.5] | 'y' [0.5]"))
    assert close(Parser(chart.intersection()).parse("x").best_derivation().score, math.log(0.25))


@pytest.mark.parametrize("input_as", ["pda", "lattice"])
def test_names_show_both_grammars(input_as):
    chart = Parser(text("S -> V 'b'\nV -> 'a'"), input_as=input_as).parse(
        text("X -> Y 'b'\nY -> Z\nZ -> 'a'")
    )
    assert "V<X/X^1> -> 'a'" in map(str, chart.intersection().rules)


def test_a_third_pass_keeps_the_sharing():
    second = Parser(BRACKETS).parse(bracket_input(400)).intersection()
    assert len(second.rules) < 25 * 400 and "S<A400/>" in second.nonterminals
    third = Parser(BRACKETS, exact=True).parse(second)
    assert close(third.log_total, 400 * math.log(0.5 * (0.3**2 + 0.2**2)) + 2 * math.log(0.5))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BRACKETS.save("g.pcfg")
    bracket_input(30).save("in.pcfg")
    (tmp_path / "lines.txt").write_text("l x r\nm x s\nl x s\n")
    return lambda command: CliRunner().invoke(main, command.split())


def test_the_command_writes_what_parse_reads(run):
    assert run("intersect g.pcfg in.pcfg -o out.pcfg --exact --acoustic-scale 2").exit_code == 0
    record = json.loads(run("parse g.pcfg out.pcfg --json --jobs 1").stdout)
    assert record["exact"] and close(record["log_total"], 30 * math.log(0.25 * 0.13) + 2 * math.log(0.5))
    assert record["hypotheses"][0]["input_tree"].startswith("(S (S<A30/> ")


def test_the_command_takes_one_utterance(run):
    result = run("intersect g.pcfg lines.txt -o out.pcfg")
    assert result.exit_code == 2 and "--id" in result.stderr
    assert run("intersect g.pcfg lines.txt -o out.pcfg --id 9").exit_code == 2
    assert run("intersect g.pcfg lines.txt -o out.pcfg --id 2").exit_code == 0
    written = Grammar.load("out.pcfg")
    assert {s for rule in written.rules for s in rule.rhs if isinstance(s, Word)} == set(map(Word, "mxs"))
    result = run("intersect g.pcfg lines.txt -o out.pcfg --id 3")
    assert result.exit_code == 0 and "derives nothing" in result.stderr
    assert not Parser(Grammar.load("out.pcfg")).parse("").parsed


def test_the_command_loses_nothing_on_bad_input(run):
    assert run("intersect g.pcfg in.pcfg -o in.pcfg").exit_code == 2
    assert run("intersect g.pcfg missing.slf -o in.pcfg").exit_code == 1
    result = run("intersect in.pcfg g.pcfg -o lines.txt")
    assert result.exit_code == 1 and "S -> S" in result.stderr and "swapped" in result.stderr
    assert Grammar.load("in.pcfg").start == "A30"


@given(grammars(), lattices(max_states=5), st.sampled_from([0.0, 0.7, 3.0, math.inf]))
def test_a_forest_within_a_beam_has_every_string_that_is(grammar, lattice, beam):
    chart = Parser(grammar, exact=True).parse(lattice)
    listed = {tuple(found.words): found.score for found in chart.derivations(unique=True)}
    graph, root, words, _ = chart.forest_within(beam)
    found = {
        tuple(words[k] for k in leaves): score for score, leaves in best_sequences(graph, root, 9999, beam)
    }
    lowest = max(listed.values(), default=0.0) - beam
    assert {string for string, score in listed.items() if score >= lowest + 1e-9 * (beam > 0)} <= set(found)
    assert all(close(score, listed[string]) for string, score in found.items())


@given(st.lists(st.floats(-680, 680) | st.integers(-300, 300).map(lambda k: k * math.log(10)), min_size=1))
def test_weights_are_written_without_exponents_and_read_back(logs):
    n = len(logs)
    graph = hypergraph.Hypergraph(
        1, np.zeros(n, int), np.arange(n + 1), np.full(n, -1), np.clip(logs, -680, 680)
    )
    grammar = Intersection(graph, ["S", Word("a")])
    assert (
        text("".join(nltk_lines(grammar))).rules == grammar.rules == pickle.loads(pickle.dumps(grammar)).rules
    )
    assert [rule.weight for rule in grammar.rules] == pytest.approx(np.exp(graph.weights), rel=2e-14, abs=0)
