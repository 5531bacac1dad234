"""Pruned charts hold true derivations, and say that they are pruned."""

import random
import re

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close, grammars, lattices

from lattice_earley import Grammar, Lattice, LimitError, Parser
from lattice_earley.earley import pruning

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
AMBIGUOUS = Grammar.from_string(
    "S -> S S [0.2] | S T [0.2] | 'a' [0.4] | 'b' [0.2]\nT -> T S [0.3] | 'b' [0.7]"
)
limits = st.sampled_from([{"beam": 0.1}, {"beam": 2}, {"beam": 500}, {"max_items": 1}, {"max_items": 4}])


@given(
    grammars(), lattices(max_states=8), limits, st.sampled_from(["earley", "cky"]), st.sampled_from([1, 900])
)
def test_a_pruned_chart_is_a_consistent_part_of_the_exact_one(grammar, lattice, limit, strategy, factor):
    lattice.acoustic[:] *= factor
    exact, pruned = (Parser(grammar, strategy=strategy, **options).parse(lattice) for options in ({}, limit))
    assert exact.exact and pruned.parsed == exact.parsed
    if not pruned.parsed:
        return
    found, best = pruned.best_derivation(), exact.best_derivation()
    assert close(found.grammar_score, oracle.tree_score(grammar, found.tree))
    assert found.score - 1e-7 <= pruned.log_total <= exact.log_total + 1e-7
    assert not pruned.exact or (close(found.score, best.score) and close(pruned.log_total, exact.log_total))
    assert pruned.arc_posteriors()[lattice.sources == lattice.start].sum() == pytest.approx(
        float(lattice.n_arcs > 0)
    )
    if limit == {"beam": 500} and factor == 1:
        assert close(pruned.log_total, exact.log_total)


def sausage(length):
    draw = random.Random(0).random
    arcs = [
        (k, min(k + step, length), word, -9 * step * draw())
        for k in range(length)
        for step in (1, 2)
        for word in "ab"
    ]
    return Lattice.from_arcs(arcs, end=length)


def test_a_beam_saves_work():
    exact, pruned = (
        Parser(AMBIGUOUS, **options).parse(sausage(200)) for options in ({"exact": True}, {"beam": 6})
    )
    assert not pruned.exact and pruned.packed.columns.work < exact.packed.columns.work / 2
    assert pruned.best_derivation().words == exact.best_derivation().words


def test_the_default_prunes_only_what_is_slow(monkeypatch):
    monkeypatch.setattr(pruning, "_QUICK_STEPS", 10_000)
    monkeypatch.setattr(pruning, "_QUICK_STEPS_AN_ARC", 0)
    assert [Parser(AMBIGUOUS).parse(sausage(length)).exact for length in (10, 100)] == [True, False]


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"beam": 12}])
def test_the_memory_limit_refuses_or_changes_nothing(options):
    lattice, refused = sausage(300), 0
    roomy = Parser(AMBIGUOUS, **options).parse(lattice)
    for limit in (1 << 18, 1 << 20, 1 << 22, 1 << 26):
        try:
            chart = Parser(AMBIGUOUS, memory_limit=limit, **options).parse(lattice)
        except LimitError as error:
            refused += bool(re.search(r"needs about \d+ MB.*--beam", str(error)))
        else:
            assert (chart.exact, chart.log_total) == (roomy.exact, roomy.log_total)
    assert 0 < refused < 4


def test_the_memory_limit_counts_the_outside_pass_and_a_second_chart():
    arcs = [
        (3 * k + a, 3 * k + 3 + b, "ab"[a % 2], -1.0 * a)
        for k in range(90)
        for a in range(3)
        for b in range(3)
    ]
    twins = Lattice.from_arcs(arcs, end=270)
    roomy = Parser(AMBIGUOUS, exact=True)
    chart = roomy.parse(twins)
    chart.packed.columns.memory_limit = chart.packed.columns.nbytes + 1000
    with pytest.raises(LimitError, match="outside pass"):
        chart.rule_counts()
    limits = pruning.Limits(True, None, None, 2**24, True)
    prepared, source = chart.packed.prepared, chart.packed.source
    pruning.fill_chart(prepared, prepared.fast, source, limits, merge=False)
    with pytest.raises(LimitError, match="memory limit"):
        pruning.fill_chart(prepared, prepared.fast, source, limits._replace(held=2**24 - 1000), merge=False)
    assert limits.beside(chart.packed.columns).held >= chart.packed.columns.store.values.nbytes


def test_the_work_counted_does_not_depend_on_earlier_inputs():
    parser = Parser(AMBIGUOUS, beam=9)
    first, again = (parser.parse(sausage(300)).packed.columns.work for _ in range(2))
    assert first == again


def test_a_cap_on_a_lattice_with_a_word_that_no_sentence_has():
    grammar = Grammar.from_string("S -> 'a' 'a'\nUnreachable -> 'b'")
    lattice = Lattice.from_arcs([(0, 1, "b", 0), (1, 3, "a", 0), (0, 2, "a", -1), (2, 3, "a", 0)], end=3)
    chart = Parser(grammar, max_items=100).parse(lattice)
    assert (chart.log_total, chart.exact) == (-1, True)


def test_an_exact_chart_gives_exact_posteriors_though_they_take_longer(monkeypatch):
    arcs = [
        (3 * k + a, 3 * k + 3 + b, "ab"[a % 2], -9.0 * a)
        for k in range(30)
        for a in range(3)
        for b in range(3)
    ]
    twins = Lattice.from_arcs(arcs, end=90)
    exact = Parser(AMBIGUOUS, exact=True).parse(twins)
    monkeypatch.setattr(pruning, "_QUICK_STEPS", exact.packed.columns.work)
    monkeypatch.setattr(pruning, "_QUICK_STEPS_AN_ARC", 0)
    chart = Parser(AMBIGUOUS).parse(twins)
    assert chart.exact and chart.arc_posteriors() == pytest.approx(exact.arc_posteriors(), rel=1e-9, abs=0)
