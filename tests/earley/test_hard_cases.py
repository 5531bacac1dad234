"""Inputs with closed-form answers, of the kinds that parsers get wrong."""

import gc
import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, permutations

import pytest
from oracle import close, trees

from lattice_earley import (
    DivergenceError,
    Grammar,
    GrammarWarning,
    InputError,
    Lattice,
    LimitError,
    Parser,
    Rule,
    Scales,
    Word,
)

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
ln = math.log


def parser(text, **options):
    return Parser(Grammar.from_string(text), **{"exact": True, **options})


def catalan(n):
    return math.comb(2 * n, n) // (n + 1)


@pytest.mark.parametrize(
    ("rules", "words", "total", "best"),
    [
        ("S -> 'a' [0.2] | 'b' [0.3]", "a", ln(0.2), ln(0.2)),
        ("S -> 'a' [0.25] | 'a' [0.5]", "a", ln(0.75), ln(0.5)),
        ("S -> T [0.25] | 'a' [0.75]\nT -> S [1]", "a", 0, ln(0.75)),
        ("S -> S 'x' | 'x'", "x x x", ln(1 / 8), ln(1 / 8)),
        ("S -> A A A 'x' [1]\nA -> 'a' [0.5] | [0.5]", "a x", ln(3 / 8), ln(1 / 8)),
        ("S -> S S [0.25] | [0.75]", "", 0, ln(0.75)),
        ("S -> S S [0.5] | [0.5]", "", 0, ln(0.5)),
        ("S -> 'if' S 'then' S 'end' [0.5] | 'x' [0.5]", "if x then x end", ln(1 / 8), ln(1 / 8)),
        ("S -> S S [1] | 'a' [1]", "a " * 40, ln(catalan(39)), 0),
        ("S -> S S [1e-30] | 'a' [1e-9]", "a " * 150, ln(catalan(149)) - 5820 * ln(10), -5820 * ln(10)),
        ("S -> 'a' S [1e-250] | 'a' [1]", "a " * 5, -1000 * ln(10), -1000 * ln(10)),
        ("S -> 'a' S 'b' [1e-7] | [1]", "a " * 1000 + "b " * 1000, -7000 * ln(10), -7000 * ln(10)),
    ],
)
@pytest.mark.parametrize("strategy", ["earley", "cky"])
def test_closed_prepared(rules, words, total, best, strategy):
    chart = parser(rules, strategy=strategy).parse(words)
    assert close(chart.log_total, total, 1e-11) and close(chart.best_derivation().score, best, 1e-11)


@pytest.mark.parametrize("rules", ["A -> A 'a' [{}] | 'a' [0.5]", "A -> 'a' A [{}] | 'a' [0.5]"])
def test_the_rival_thousands_of_nats_behind_survives(rules):
    text = "\n".join(
        ["S -> A 'x' [0.5] | B 'y' [0.5]", rules.format(0.001), rules.format(0.5).replace("A", "B")]
    )
    chart = parser(text).parse("a " * 2000 + "x")
    assert close(chart.log_total, ln(0.25) + 1999 * ln(0.001))
    assert chart.rule_counts()[2] == pytest.approx(1999)


LINEAR = {
    "left": ("S -> S 'a' | 'a'", "a"),
    "right": ("S -> 'a' S | 'a'", "a"),
    "right, before an optional word": ("S -> 'a' S E | 'a'\nE -> 'b' | ''", "a"),
    "right, through a unit rule and before an optional word": (
        "S -> 'a' T | 'a'\nT -> S E\nE -> 'b' | ''",
        "a",
    ),
    "mutual": ("S -> 'a' T | 'a'\nT -> 'a' S | 'a'", "a"),
    "right, over nested brackets": ("S -> E S | E\nE -> '[' S ']' | 'x'", "[ x x ]"),
    "loops that may begin anywhere": ("S -> L S | L\nL -> 'a' L | 'a'", "a"),
    "left loops in a right loop": ("S -> L 'b' S | \nL -> L 'a' | L 'b' | 'a'", "a b"),
}


@pytest.mark.parametrize("name", LINEAR)
def test_work_is_linear(name):
    rules, unit = LINEAR[name]
    short, long = (parser(rules).parse(unit.split() * n) for n in (300, 3000))
    assert long.packed.columns.work < 11 * short.packed.columns.work
    tree = long.best_derivation().tree
    assert tree.leaves() == unit.split() * 3000 and pickle.loads(pickle.dumps(tree)) == tree


@pytest.mark.parametrize("n_closed", [0, 1, 4, 9])
def test_optional_words_after_a_right_recursion_may_close_any_levels(n_closed):
    chart = parser("S -> 'a' S E [0.5] | 'a' [0.5]\nE -> 'b' [0.25] | '' [0.75]").parse(
        "a " * 10 + "b " * n_closed
    )
    assert close(
        chart.log_total, ln(0.5**10 * math.comb(9, n_closed) * 0.25**n_closed * 0.75 ** (9 - n_closed))
    )
    assert close(chart.inside("S", 0, 5), ln(0.5**5 * 0.75**4))


def test_derivations_of_a_deep_right_recursion_are_found_in_its_crowded_last_column():
    chart = parser("S -> 'a' S E [0.5] | 'a' [0.5]\nE -> 'b' [0.25] | '' [0.75]").parse("a " * 2500 + "b")
    found = list(islice(chart.derivations(), 3))
    assert len(chart.packed.columns.rules.longest) and len({str(each.tree) for each in found}) == 3
    assert all(close(each.score, 2500 * ln(0.5) + ln(0.25) + 2498 * ln(0.75)) for each in found)


def test_fully_bracketed_work_is_linear():
    ambiguous = parser("S -> S S | 'a'")
    short, long = (ambiguous.parse("(a " * n + "a" + ")" * n, bracketed=True) for n in (200, 2000))
    assert long.packed.columns.work < 11 * short.packed.columns.work
    assert close(long.log_total, 4001 * ln(0.5))


def test_a_large_vocabulary_adds_no_work():
    def work(size):
        words = [Word(f"w{k}") for k in range(size)]
        rules = [Rule("S", (Word("call"), word, "S"), 1 / size) for word in words] + [Rule("S", (), 0.5)]
        chart = Parser(Grammar(rules)).parse("call w7 call w90 call w3")
        assert close(chart.log_total, ln(0.5) - 3 * ln(size))
        return chart.packed.columns.work

    assert work(100) == work(3000)


def test_a_long_unit_cycle():
    n = 3000
    rules = [Rule(f"N{k}", (f"N{(k + 1) % n}",), 0.999) for k in range(n)] + [
        Rule(f"N{n - 1}", (Word("a"),), 0.5)
    ]
    chart = Parser(Grammar(rules)).parse("a")
    assert close(chart.log_total, ln(0.5 * 0.999 ** (n - 1) / (1 - 0.999**n)))
    assert len(list(chart.best_derivation().tree.subtrees())) == n


@pytest.mark.parametrize("cycle", ["L -> M [1] | 'b' [1]\nM -> L [1]", "L -> E 'b' [1]\nE -> E [1] | [1]"])
def test_a_divergent_sum_fails_only_the_results_that_need_it(cycle):
    ones = parser("S -> 'a' [1] | L [1]\n" + cycle)
    assert ones.parse("a").log_total == 0
    chart = ones.parse("b")
    found = list(islice(chart.derivations(), 5))
    assert [hypothesis.score for hypothesis in found] == [0] * 5 and found[0].posterior is None
    assert len({hypothesis.tree for hypothesis in found}) == 5
    with pytest.raises(DivergenceError, match="L, M|of E"):
        _ = chart.log_total


def test_a_cycle_that_gains_has_no_best_derivation():
    with pytest.raises(DivergenceError, match="best score.* S "):
        parser("S -> S [2] | 'a' [1]").parse("a").best_derivation()


def test_scales_and_unknown_words():
    lattice = Lattice(
        4, 0, 3, [0, 1, 2], [1, 2, 3], [0, -1, 1], [-10, -20, -30], [-1, -2, -3], ["a", "zebra"]
    )
    best = parser("S -> 'a' '<unk>' [0.5]", scales=Scales(0.1, 2, -0.25, -7)).parse(lattice).best_derivation()
    assert (best.words, str(best.tree)) == (["a", "zebra"], "(S a zebra)")
    assert (best.input_score, best.grammar_score) == pytest.approx((-6 - 12 - 0.5 - 7, ln(0.5)))


def test_a_cyclic_lattice_is_named():
    lattice = Lattice.from_arcs([(0, 1, "a", 0), (1, 2, "a", 0), (2, 1, None, 0), (2, 3, "a", 0)], end=3)
    with pytest.raises(InputError, match=r"cyclic: states (1 -> 2 -> 1|2 -> 1 -> 2)"):
        parser("S -> 'a'").parse(lattice)


@pytest.mark.parametrize("arc", [(0, 1, "a", math.nan), (0, 1, "a", math.inf), (-1, 1, "a", 0)])
def test_a_broken_lattice_is_refused(arc):
    with pytest.raises(InputError):
        parser("S -> 'a'").parse(Lattice.from_arcs([arc], end=1))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a a", "word 1 (a), where it expected 'b', 'c', but found 'a'"),
        ("a", "expected 'b', 'c', but the input ends"),
        ("a b b", "word 2 (a b), where it expected the end of the sentence"),
        ("z", "the start, where it expected 'a', but found 'z', which the grammar lacks"),
        (
            Lattice.from_arcs([(0, 1, "a", 0), (0, 1, "b", 0), (1, 2, "a", 0)], end=2),
            "state 1, where it expected 'b'",
        ),
    ],
)
def test_no_parse_says_how_far_it_got(words, message):
    chart = parser("S -> 'a' X\nX -> 'b' | 'c'").parse(words)
    assert (chart.parsed, chart.log_total, chart.best_derivation()) == (False, -math.inf, None)
    assert message in chart.failure()


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("S -> 'a' | Missing", "never defined: Missing"),
        ("S -> 'a'\nAlone -> 'b'", "unreachable from S: Alone"),
        ("S -> 'a' | Endless\nEndless -> 'b' Endless", "no sentence: Endless"),
        ("S -> 'a' [0.5]", "weights of S do not sum to 1"),
        ("S -> S S [0.75] | 'a' [0.25]", "inconsistent.*0.333333"),
    ],
)
def test_one_warning_names_the_fault(rules, message):
    with pytest.warns(GrammarWarning, match=message) as heard:
        assert parser(rules).parse("a").parsed
    assert len(heard) == 1


def test_a_critical_grammar_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert parser("S -> S S S [0.3333333333] | 'a' [0.6666666667]").parse("a").parsed


@pytest.mark.parametrize(("text", "message"), [("(a a", "never closed"), ("a a)", "closes nothing")])
def test_unbalanced_brackets(text, message):
    with pytest.raises(InputError, match=message):
        parser("S -> 'a' 'a'").parse(text, bracketed=True)


def test_fragments_are_whole_sentences_round_a_junk_word():
    sentences = parser("S -> NP V NP [1]\nNP -> D N [1]\nD -> 'the' | \nN -> 'cat' | 'dog'\nV -> 'saw'")
    best = sentences.fragments(
        "the cat saw dog um dog saw cat", fragment_penalty=-3, skip_penalty=-5
    ).best_derivation()
    assert [getattr(child, "label", child) for child in best.tree.children] == ["S", "um", "S"]
    assert close(best.score, 8 * ln(0.5) - 11)
    # D can be empty, but no fragment is: "cat" is N, NP or skipped.
    assert close(sentences.fragments("cat", fragment_penalty=0, skip_penalty=0).log_total, ln(1.75))


def test_fragments_choose_among_a_lattices_paths():
    lattice = Lattice.from_arcs([(0, 1, "a", -1), (0, 1, "z", 0), (1, 2, "b", 0), (2, 3, "z", 0)], end=3)
    assert str(parser("S -> 'a' 'b'").fragments(lattice).best_derivation().tree) == "(FRAGMENTS (S a b) z)"


def test_charts_stay_valid_while_others_are_filled():
    shared = pickle.loads(pickle.dumps(parser("S -> S S [1] | 'a' [1]")))
    with ThreadPoolExecutor(4) as pool:
        charts = list(pool.map(lambda n: shared.parse(["a"] * n), list(range(1, 30)) * 2))[::3]
    gc.collect()
    shared.parse(["a"] * 35)
    for chart in charts:
        n = chart.lattice.n_arcs
        assert close(chart.log_total, ln(catalan(n - 1))) and chart.rule_counts() == pytest.approx([n - 1, n])


def test_a_confusion_network_whose_bins_may_all_be_skipped():
    def chart(n):
        arcs = [(k, k + 1, word, ln(0.5)) for k in range(n) for word in ("a", None)]
        return parser("S -> 'a' S [0.5] | [0.5]").parse(Lattice.from_arcs(arcs, end=n))

    short, long = chart(1000), chart(10_000)
    assert close(long.log_total, ln(0.5) + 10_000 * ln(0.75))
    assert len(long.packed.filled.reduced.links) < 11 * len(short.packed.filled.reduced.links)
    assert long.packed.columns.work < 11 * short.packed.columns.work


@pytest.mark.parametrize(
    "order", list(permutations(["S -> T E E [0.5]", "T -> S [0.5] | T [0.25]", "S -> 'a' [0.5]"]))
)
def test_a_unit_cycle_through_a_partly_read_rule(order):
    """With E empty, T E is a step of the cycle though it is no nonterminal."""
    grammar = Grammar.from_string("\n".join([*order, "E -> 'e' [0.5] | [0.5]"]), start="S")
    chart = Parser(grammar).parse("a e")
    turns = 1 / (1 - 1 / 12)  # a turn of the cycle weighs 0.5 * 0.25 * 0.5 / 0.75
    assert close(chart.log_total, ln(0.5 * 2 / 12 * turns**2))
    counts = dict(zip(map(str, grammar.rules), chart.rule_counts()))
    assert [counts["S -> T E E"], counts["T -> S"]] == pytest.approx([2 * turns - 1] * 2)
    expected = sorted((score for score, _, _ in trees(grammar, ["a", "e"], floor=-12)), reverse=True)
    assert [found.score for found in islice(chart.derivations(), len(expected))] == pytest.approx(expected)


def test_a_best_tree_too_large_to_hold_is_refused():
    doubling = [f"E{k} -> E{k + 1} E{k + 1}" for k in range(60)]
    chart = parser("\n".join(["S -> E0 'a'", *doubling, "E60 -> ''"]), memory_limit=1 << 24).parse("a")
    assert chart.log_total == 0
    with pytest.raises(LimitError, match="best tree"):
        chart.best_derivation()


@pytest.mark.parametrize("words", [("a", "an"), ("an", "a")])
def test_of_two_words_that_tie_the_earlier_arc_wins(words):
    parser = Parser(Grammar.from_string("S -> 'x' Article 'y'\nArticle -> 'a' | 'an'"))
    arcs = [(0, 1, "x", 0), (1, 2, words[0], 0), (1, 2, words[1], 0), (2, 3, "y", 0)]
    assert parser.parse(Lattice.from_arcs(arcs, end=3)).best_derivation().words == ["x", words[0], "y"]
