"""Right recursion that a tag or an empty rule follows becomes a loop, with the same trees."""

import math
from itertools import islice

import oracle
import pytest
from pytest import approx

from lattice_earley import Grammar, Parser
from lattice_earley.automata.recursion import Recursion
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.marks import mark_rules

HIDDEN_TAIL_CALLS = [
    "S -> 'a' S E [0.5] | 'a' [0.5]\nE -> [1]",
    "S -> 'a' T E [0.6] | '(' S ')' [0.4]\nT -> S F [0.7] | [0.3]\nE -> F F [0.8] | [0.2]\nF -> [1]",
]


@pytest.mark.parametrize("text", HIDDEN_TAIL_CALLS)
def test_a_wordless_end_hides_no_tail_call(text):
    grammar = Grammar.from_string(text)
    marked = mark_rules(rule_graph(grammar), len(grammar.terminals), 0, range(len(grammar.rules)))
    assert marked.start in Recursion(marked).tail_loops


@pytest.mark.parametrize("text", HIDDEN_TAIL_CALLS)
def test_trees_and_weights_are_those_of_the_grammar_as_written(text):
    grammar, words = Grammar.from_string(text), ["a"] * 3
    looped, written = (Parser(grammar, strategy=strategy).parse(words) for strategy in ("earley", "cky"))
    assert looped.log_total == approx(math.log(oracle.string_weight(grammar, words)))
    assert looped.rule_counts() == approx(written.rule_counts())
    trees = [{str(h.tree): h.score for h in islice(chart.derivations(), 50)} for chart in (looped, written)]
    assert trees[0] == approx(trees[1])


def test_tags_after_a_recursive_call_keep_their_order():
    grammar = Grammar.from_string("#JSGF V1.0;\npublic <s> = a <s> {x} {y} | b <s> {z} | c;")
    assert Parser(grammar).parse("a b a c").best_derivation().tags == tuple("xyzxy")
