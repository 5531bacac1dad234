"""A grammar as input: every route and strategy against enumeration and closed forms."""

import math
import runpy
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import oracle
import pytest
from hypothesis import given
from input_grammar_oracle import ANYTHING, BRACKETS, bracket_input, enumerate_input, input_grammars
from oracle import close, log, log_sum

from lattice_earley import DivergenceError, Grammar, InputError, LimitError, Parser, Rule, Scales, Word
from lattice_earley.charts.input_grammars import routes as input_grammar
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.earley.pruning import Limits
from lattice_earley.lattice.lattice import resolve_scales

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

SHARED = Path(__file__).parents[3] / "shared"
ROUTES = [
    {"input_as": how, "strategy": strategy} for how in ("pda", "lattice") for strategy in ("earley", "cky")
]
every_route = pytest.mark.parametrize("route", ROUTES, ids=lambda route: "-".join(route.values()))
text = Grammar.from_string
EXACT = Limits(exact=True, beam=None, max_items=None, memory_limit=2**30, predicts=True)


def chart_of(grammar, source, **options):
    return Parser(grammar, exact=True, **options).parse(source)


@given(oracle.grammars(), input_grammars())
def test_totals_and_best_derivations_agree_with_enumeration(grammar, source):
    weight = cache(lambda words, best: log(oracle.string_weight(grammar, words, best)))
    derivations = enumerate_input(source)
    total = log_sum(score + weight(words, False) for words, score, _ in derivations)
    top = max(score + weight(words, True) for words, score, _ in derivations)
    for route in ROUTES:
        chart = chart_of(grammar, source, **route)
        assert chart.exact and chart.parsed == (top > -math.inf) and close(chart.log_total, total)
        if best := chart.best_derivation():
            assert close(best.score, top) and close(best.posterior, math.exp(top - total))
            assert best.tree.leaves() == best.words == best.input_tree.leaves()
            assert close(oracle.tree_score(grammar, best.tree), best.grammar_score)
            assert close(oracle.tree_score(source, best.input_tree), best.input_score)
        else:
            assert chart.failure()


@given(oracle.grammars(cycles=False), input_grammars(most_derivations=12, longest=4))
def test_each_pair_of_trees_is_listed_once_and_in_order(grammar, source):
    expected = [
        (score + more, input_tree, tree)
        for words, score, input_tree in enumerate_input(source)
        for more, tree, _ in oracle.trees(grammar, words)
    ]
    for route in ROUTES:
        found = list(islice(chart_of(grammar, source, **route).derivations(), 400))
        assert [h.score for h in found] == pytest.approx(sorted((e[0] for e in expected), reverse=True)[:400])
        if len(expected) <= 400:
            assert sorted((str(h.input_tree), str(h.tree)) for h in found) == sorted(e[1:] for e in expected)


@given(oracle.grammars(), input_grammars())
def test_scales_and_rule_counts_are_the_same_by_every_route(grammar, source):
    extra = [Rule("A", (Word("<unk>"),), 0.1), Rule("B", (Word("<any>"), "A"), 0.05)]
    grammar, scales = Grammar([*grammar.rules, *extra]), Scales(0.5, 3.0, -0.7, -2.0)
    *charts, peer = (chart_of(grammar, source, scales=scales, **route) for route in ROUTES[:3])
    for chart in charts:
        assert close(chart.log_total, peer.log_total)
        assert chart.rule_counts() == pytest.approx(peer.rule_counts(), abs=1e-7)
        assert not peer.parsed or close(chart.best_derivation().score, peer.best_derivation().score)


@every_route
def test_the_score_by_hand(route):
    grammar = text("S -> 'a' '<unk>' [0.5] | 'a' 'a' [0.001]")
    source = text("X -> '<s>' 'a' 'zebra' '</s>' [0.25] | 'a' 'a' [0.75]")
    best = chart_of(grammar, source, scales=Scales(0.5, 7, -1, -3), **route).best_derivation()
    assert (best.words, str(best.tree)) == (["a", "zebra"], "(S a zebra)")
    assert str(best.input_tree) == "(X <s> a zebra </s>)"
    assert close(best.input_score, 0.5 * math.log(0.25) - 2 - 3) and close(best.grammar_score, math.log(0.5))


@every_route
def test_the_worked_case_of_the_manual(route):
    grammar = text("S -> 'a' R [1]\nR -> 'b' R [0.5] | 'b' [0.5]")
    source = text("X -> Y Y [1]\nY -> 'a' 'b' [0.6] | 'b' [0.4]")
    assert close(chart_of(grammar, source, **route).log_total, math.log(0.06))


def test_the_two_pass_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/two_pass.py"))
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "first pass: the cats of the neighbour sleeps in a wardrobe old"
    assert lines[1].endswith("proven:") and lines[2].count("|||") == 3
    assert lines[5] == "with the grammar: the neighbour 's cats sleep in an old wardrobe"
    assert lines[-1].endswith("in an old cupboard")


@every_route
def test_hidden_nonterminals_and_tags(route):
    grammar = text("#JSGF V1.0; grammar g; public <s> = (go {GO} | stop {STOP})+ [now] {END};")
    source = text("#JSGF V1.0; grammar h; public <h> = go (/3/ stop | /1/ left);")
    best = chart_of(grammar, source, **route).best_derivation()
    assert (str(best.tree), str(best.input_tree)) == ("(s go stop)", "(h go stop)")
    assert best.tags == Parser(grammar).parse("go stop").best_derivation().tags == ("GO", "STOP", "END")


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"strategy": "cky"}])
def test_shared_sub_grammars_are_parsed_once(options):
    work = {}
    for depth in (40, 400):
        chart = Parser(BRACKETS, **options).parse(bracket_input(depth))
        assert chart.exact and close(chart.log_total, depth * math.log(0.25) + math.log(0.5))
        assert close(chart.best_derivation().score, depth * math.log(0.15) + math.log(0.5))
        work[depth] = sum(chart.work)
    assert work[400] < 11 * work[40]


@pytest.mark.parametrize("strategy", ["earley", "cky"])
@pytest.mark.parametrize("rule", ["A{k} -> 'a' A{j} | 'b' A{j}", "A{k} -> A{j} 'a' | A{j} 'b'"])
def test_chains_of_pops_and_pushes_are_not_multiplied_out(rule, strategy):
    source = text("\n".join(rule.format(k=k, j=k - 1) for k in range(60, 0, -1)) + "\nA0 -> 'a'")
    grammar = text("S -> S S [1] | 'a' [1] | 'b' [1]")
    catalan = math.comb(120, 60) // 61
    assert close(chart_of(grammar, source, input_as="pda", strategy=strategy).log_total, math.log(catalan))


@every_route
def test_nesting_thousands_deep(route):
    depth = 1500
    source = text("\n".join(f"A{k} -> 'l' A{k - 1} 'r'" for k in range(depth, 0, -1)) + "\nA0 -> 'x'")
    best = chart_of(BRACKETS, source, **route).best_derivation()
    assert close(best.score, depth * math.log(0.3) + math.log(0.5))
    assert str(best.input_tree).count("(") == str(best.tree).count("(") == depth + 1


@given(oracle.grammars(), input_grammars())
def test_a_grammar_with_a_bounded_stack_can_be_the_automaton(grammar, source):
    def is_bounded(rule):
        return not any(s in oracle.NONTERMINALS for s in rule.rhs[:-1])

    extra = [Rule("A", ("T", "T", "S"), 0.1), Rule("T", (Word("<unk>"),), 0.5), Rule("T", (), 0.25)]
    parser = Parser(Grammar([*filter(is_bounded, grammar.rules), *extra], "S"), exact=True)
    scales = Scales(0.5, 1, -0.7, -2)
    prepared = PreparedGrammar(parser.grammar)
    peer, routes = (
        parser.parse(source, scales=scales),
        input_grammar.Routes(prepared, source, resolve_scales(scales), EXACT),
    )
    chart = routes.automaton(math.inf, swapped=True)
    assert chart.route == "swapped" and close(chart.log_total, peer.log_total)
    assert chart.rule_counts() == pytest.approx(peer.rule_counts(), abs=1e-7)
    ours, theirs = (list(islice(one.derivations(), 10)) for one in (chart, peer))
    assert [h.score for h in ours] == pytest.approx([h.score for h in theirs])
    assert all(h.tree.leaves() == h.words == h.input_tree.leaves() for h in ours)
    for words in {tuple(h.words) for h in ours}:
        assert close(*(Parser(one.intersection()).parse(words).log_total for one in (chart, peer)))


def test_a_finite_state_grammar_does_not_blow_up(monkeypatch):
    monkeypatch.setattr(input_grammar, "_QUICK_STEPS", 1000)
    loops = "{0} -> 'l' {0} [1] | 'r' {0} [1] | 's' {0} [1] | 'x' {0} [1] | 'm' {1} [1]"
    twenty_ms = text("\n".join(loops.format(f"S{k}", f"S{k + 1}") for k in range(21)) + "\nS20 -> [1]")
    chart = Parser(twenty_ms, exact=True).parse(bracket_input(40, left=0.75))
    assert close(chart.log_total, math.log(math.comb(40, 20) * (0.75 * 0.25) ** 20))


def test_auto_expands_only_what_is_small():
    assert Parser(BRACKETS).parse(bracket_input(4)).route == "lattice"
    assert Parser(BRACKETS).parse(bracket_input(16)).route == "pda"


def test_recursion_is_refused_with_its_cycle():
    recursive = text("S -> A\nA -> 'a' B | 'a'\nB -> C\nC -> A 'b'")
    with pytest.raises(InputError, match="A -> B -> C -> A.*swapped"):
        Parser(bracket_input(2)).parse(recursive)
    with pytest.raises(InputError, match="A -> B -> C -> A$"):
        Parser(BRACKETS).parse(recursive)
    assert Parser(BRACKETS).parse(text("S -> 'x'\nUnused -> Unused 'x' | 'x'")).parsed


@pytest.mark.parametrize("input_as", ["auto", "pda", "lattice"])
def test_a_blow_up_points_to_the_beam(input_as):
    with pytest.raises(LimitError, match="--beam"):
        chart_of(ANYTHING, bracket_input(40), input_as=input_as, memory_limit=20 * 2**20)


def doubling(name, depth):
    return text(
        "\n".join(f"{name}{k} -> {name}{k - 1} {name}{k - 1}" for k in range(depth, 0, -1))
        + f"\n{name}0 -> 'x'"
    )


def test_a_string_too_long_to_write_has_a_total_but_no_tree():
    chart = Parser(doubling("S", 50)).parse(doubling("A", 50))
    assert chart.log_total == 0
    with pytest.raises(LimitError, match="too many to write"):
        chart.best_derivation()
    with pytest.raises(LimitError, match="too long"):
        Parser(ANYTHING, input_as="lattice").parse(doubling("A", 50))


@every_route
def test_divergence_is_raised_by_the_sum_only(route):
    chart = chart_of(text("S -> T [1]\nT -> T [1] | 'x' [1]"), text("X -> 'x'"), **route)
    assert chart.best_derivation().score == 0 and chart.best_derivation().posterior is None
    with pytest.raises(DivergenceError, match="of T "):
        _ = chart.log_total


@every_route
@pytest.mark.parametrize(
    "source, reason",
    [
        ("X -> 'l' | 'r'", "no string of the input"),
        ("X -> 'z'", "lacks: 'z'"),
        ("X -> Y", "derives no string"),
    ],
)
def test_no_parse_says_why(route, source, reason):
    chart = chart_of(BRACKETS, text(source), **route)
    assert chart.exact and chart.best_derivation() is None and reason in chart.failure()
    assert not np.any(chart.rule_counts())


@pytest.mark.skipif(not (SHARED / "forests").exists(), reason="needs the shared data")
@every_route
def test_a_translation_forest_agrees_with_its_derivations_one_by_one(route):
    source, scales = Grammar.load(SHARED / "forests/small.pcfg"), Scales(unknown_penalty=-6)
    parser = Parser(Grammar.load(SHARED / "treebank/grammar.pcfg"), scales=scales, exact=True, **route)
    parse = cache(parser.parse)
    charts = [(score, parse(words)) for words, score, _ in enumerate_input(source)]
    chart = parser.parse(source)
    assert len(charts) == 166
    assert close(chart.log_total, log_sum(score + one.log_total for score, one in charts))
    best = max(score + one.best_derivation().score for score, one in charts if one.parsed)
    assert close(chart.best_derivation().score, best)
