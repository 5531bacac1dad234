"""EM, and the `train` and `prefix` commands."""

import json
import math

import oracle
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from oracle import grammars, lattices

from lattice_earley import Grammar, Parser, train
from lattice_earley.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")


def weights(grammar):
    return [rule.weight for rule in grammar.rules]


def run(tmp_path, command, grammar, text, *options):
    (tmp_path / "g.pcfg").write_text(grammar)
    (tmp_path / "in.txt").write_text(text)
    arguments = [command, tmp_path / "g.pcfg", tmp_path / "in.txt", "--jobs", "1", *options]
    return CliRunner().invoke(main, list(map(str, arguments)))


@given(grammars(), st.lists(lattices(), min_size=1, max_size=3))
def test_em_never_lowers_the_likelihood(grammar, inputs):
    rounds = list(train(Parser(grammar.normalized(), exact=True), inputs, iterations=4))
    assert all(b.log_likelihood >= a.log_likelihood - 1e-9 for a, b in zip(rounds, rounds[1:]))
    assert len({done.parsed for done in rounds}) == 1


def test_unambiguous_sentences_give_relative_frequencies():
    grammar = Grammar.from_string("S -> 'a' S | 'b' | Unused\nUnused -> 'c' [0.9] | 'd' [0.1]")
    *_, last = rounds = list(train(Parser(grammar), ["a a b", "b", "a a"]))
    assert weights(last.grammar) == pytest.approx([0.5, 0.5, 0, 0.9, 0.1])
    assert (len(rounds), last.converged, last.parsed, last.skipped) == (3, True, 2, 1)
    assert oracle.close(last.log_likelihood, 4 * math.log(0.5))
    smoothed = next(train(Parser(grammar), ["a a b", "b"], smoothing=1))
    assert weights(smoothed.grammar) == pytest.approx([3 / 7, 3 / 7, 1 / 7, 0.9, 0.1])


def test_train_learns_from_brackets(tmp_path):
    grammar, output = "S -> L 'a' | 'a' R\nL -> 'a' 'a'\nR -> 'a' 'a'", tmp_path / "out.pcfg"
    text = "(a a) a\n(a a) a\na (a a)\na\n(a a\n"
    result = run(tmp_path, "train", grammar, text, "--bracketed", "-o", output, "--iterations", "2", "--json")
    first, second = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, result.stderr.count("never closed")) == (1, 1)
    assert (second["parsed"], second["skipped"]) == (3, 1)
    assert [first["log_likelihood"], second["log_likelihood"]] == pytest.approx(
        [math.log(1 / 8), math.log(4 / 27)]
    )
    assert weights(Grammar.load(output)) == pytest.approx([2 / 3, 1 / 3, 1, 1])


def test_prefix_command(tmp_path):
    result = run(tmp_path, "prefix", "S -> S S [0.4] | 'a' [0.6]", "a a\na b a\n", "--json", "--next", "2")
    good, bad = map(json.loads, result.stdout.splitlines())
    assert good["log_prefix"] == pytest.approx([0, math.log(0.4)])
    assert good["surprisal_bits"] == pytest.approx([0, -math.log2(0.4)])
    assert good["log_total"] == pytest.approx(math.log(0.144))
    assert [choice["word"] for choice in good["next"][0]] == ["</s>", "a"]
    assert (bad["log_prefix"][1:], bad["log_total"], result.exit_code) == ([None, None], None, 0)
    text = run(tmp_path, "prefix", "S -> 'a' | 'b'", "a\n").stdout
    assert text == "1\ta\t-0.693147\t1.000000\n1\t</s>\t-0.693147\n"


def test_prefix_command_on_a_lattice(tmp_path):
    lattice = "N=2 L=2\nI=0\nI=1\nJ=0 S=0 E=1 W=a a=-1\nJ=1 S=0 E=1 W=b a=-2\n"
    record = json.loads(run(tmp_path, "prefix", "S -> 'a' | 'b' 'b'", lattice, "--json").stdout)
    assert record["log_forward"] == pytest.approx([0, math.log((math.exp(-1) + math.exp(-2)) / 2)])
    assert record["log_total"] == pytest.approx(math.log(0.5) - 1)
