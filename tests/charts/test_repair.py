"""Repairs, against every alignment of every path with every short sentence."""

import math
import pickle
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close, grammars, lattices, log, log_sum, paths, string_weight, tree_score
from pytest import approx

from lattice_earley import DivergenceError, Grammar, Lattice, LimitError, Parser, Rule, Scales, Word
from lattice_earley.charts.repair import chart as repair
from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.charts.repair.lattice import JOIN_LIKENESS
from lattice_earley.core.hypothesis import Edit

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

# No two Greek letters are alike, so these words' distance is Levenshtein's.
SPELLED = {"a": "αβγ", "b": "αβ", "c": "γ"}
FLAT = EditCosts(insertion=5, deletion=6, substitution=7, per_sound=0)
ORDERS = """
S -> 'a' Drink [0.5] | 'a' Drink 'with' 'milk' [0.5]
Drink -> 'latte' [0.25] | 'mocha' [0.25] | 'americano' [0.25] | 'tea' [0.25]
"""

costs = st.builds(
    EditCosts,
    insertion=st.sampled_from([0.5, 2.0, 4.0, math.inf]),
    deletion=st.sampled_from([0.0, 1.5, 4.0, math.inf]),
    substitution=st.sampled_from([0.25, 3.0, math.inf]),
    per_sound=st.sampled_from([0.0, 0.5]),
)


@st.composite
def finite_grammars(draw):
    """Ambiguous and with empty rules, but no sentence has more than four words."""
    words = st.sampled_from([Word("a"), Word("b")])
    sides = {"S": st.lists(words | st.just("A"), max_size=2), "A": st.lists(words, max_size=2)}
    return Grammar(
        Rule(lhs, tuple(rhs), draw(st.integers(1, 9)) / 10)
        for lhs, side in sides.items()
        for rhs in draw(st.lists(side, min_size=1, max_size=4))
    )


def spell(grammar, lattice):
    rules = (
        rule._replace(rhs=tuple(Word(SPELLED[s.text]) if isinstance(s, Word) else s for s in rule.rhs))
        for rule in grammar.rules
    )
    return Grammar(rules), replace(lattice, words=[SPELLED[word] for word in lattice.words])


@cache
def levenshtein(a, b):
    if not a or not b:
        return len(a + b)
    return min(
        levenshtein(a[1:], b) + 1, levenshtein(a, b[1:]) + 1, levenshtein(a[1:], b[1:]) + (a[0] != b[0])
    )


def alignments(lattice, arcs, words, costs, may_insert=True):
    """The cost of each way to make the words of a path."""
    heard = [None if lattice.labels[arc] < 0 else lattice.words[lattice.labels[arc]] for arc in arcs[:2]]
    steps = []  # (arcs read, words made, cost)
    if not arcs and not words:
        yield 0.0
    if words and may_insert:
        steps.append((0, 1, costs.insertion + costs.per_sound * len(words[0])))
    if heard and heard[0] is None:
        steps.append((1, 0, 0.0))
    elif heard:
        steps.append((1, 0, costs.deletion + costs.per_sound * len(heard[0])))
        if words and heard[0] == words[0]:
            steps.append((1, 1, 0.0))
        elif words:
            distance = levenshtein(heard[0], words[0])
            steps.append((1, 1, costs.substitution + costs.per_sound * distance))
        if words and costs.per_sound and len(heard) == 2 and heard[1] is not None and words[0] not in heard:
            distance = levenshtein("".join(heard), words[0])
            if distance <= JOIN_LIKENESS * len(words[0]):
                steps.append((2, 1, costs.substitution + costs.per_sound * distance))
    for read, made, cost in steps:
        if cost < math.inf:
            for later in alignments(lattice, arcs[read:], words[made:], costs, may_insert=made > 0):
                yield cost + later


def enumerate_repairs(grammar, lattice, costs, longest):
    """For each sentence, (input score, arcs) of all its paths and alignments."""
    found = defaultdict(list)
    for length in range(longest + 1):
        for words in product(grammar.terminals, repeat=length):
            if string_weight(grammar, words):
                for arcs, _, score in paths(lattice):
                    for cost in alignments(lattice, arcs, words, costs):
                        found[words].append((score - cost, arcs))
    return found


def best_scores(grammar, repairs):
    return {
        words: max(ways)[0] + log(string_weight(grammar, words, best=True)) for words, ways in repairs.items()
    }


def check_hypothesis(grammar, lattice, hypothesis):
    """Its path leads through the lattice, its edits make its words, and its scores are its parts'."""
    arcs = list(hypothesis.arcs)
    assert [lattice.start, *lattice.targets[arcs]] == [*lattice.sources[arcs], lattice.end]
    words = [lattice.words[label] for label in lattice.labels[arcs] if label >= 0]
    for edit in hypothesis.edits:
        heard = [edit.heard] * (edit.kind != "insert")
        assert words[edit.position : edit.position + len(heard)] == heard
        words[edit.position : edit.position + len(heard)] = [edit.word] * (edit.kind != "delete")
    assert words == hypothesis.words == hypothesis.tree.leaves()
    assert close(hypothesis.input_score, lattice.acoustic[arcs].sum() - sum(e.cost for e in hypothesis.edits))
    assert hypothesis.grammar_score <= tree_score(grammar, hypothesis.tree) + 1e-8


@given(grammars(), lattices(max_states=4), costs, st.sampled_from(["earley", "cky"]))
def test_the_best_repairs_under_recursive_grammars(grammar, lattice, costs, strategy):
    grammar, lattice = spell(grammar, lattice)
    expected = best_scores(grammar, enumerate_repairs(grammar, lattice, costs, longest=3))
    chart = Parser(grammar, strategy=strategy).repair(lattice, costs)
    found = list(islice(chart.derivations(unique=True), 4))
    assert chart.exact and chart.parsed == bool(found) and (found or not expected)
    assert len({tuple(each.words) for each in found}) == len(found)
    for each, following in zip(found, [*found[1:], None]):
        check_hypothesis(grammar, lattice, each)
        words = tuple(each.words)
        best = max(
            s - cost for arcs, _, s in paths(lattice) for cost in alignments(lattice, arcs, words, costs)
        )
        assert close(each.score, best + log(string_weight(grammar, words, best=True)))
        assert following is None or following.score <= each.score + 1e-8
        expected.pop(words, None)
    assert all(score <= found[-1].score + 1e-8 for score in expected.values())


@given(finite_grammars(), lattices(max_states=4), costs)
def test_every_answer_under_finite_grammars(grammar, lattice, costs):
    grammar, lattice = spell(grammar, lattice)
    repairs = enumerate_repairs(grammar, lattice, costs, longest=4)
    weight = {words: log(string_weight(grammar, words)) for words in repairs}
    sums = {words: log_sum(score for score, _ in ways) + weight[words] for words, ways in repairs.items()}
    chart, total = Parser(grammar).repair(lattice, costs), log_sum(sums.values())
    assert close(chart.log_total, total)
    unique = list(chart.derivations(unique=True))
    assert {tuple(each.words): each.score for each in unique} == approx(best_scores(grammar, repairs))
    assert len(unique) == len(repairs)
    for each in [*unique, *islice(chart.derivations(), 10)]:
        check_hypothesis(grammar, lattice, each)

    result = chart.best_strings(2)
    assert result.exact
    assert [each.score for each in result.hypotheses] == approx(sorted(sums.values(), reverse=True)[:2])
    assert all(close(each.score, sums[tuple(each.words)]) for each in result.hypotheses)

    posteriors = np.zeros(lattice.n_arcs)
    for words, ways in repairs.items():
        for score, arcs in ways:
            posteriors[list(arcs)] += math.exp(score + weight[words] - total)
    assert chart.arc_posteriors() == approx(posteriors)
    if repairs:
        starts = [count for rule, count in zip(grammar.rules, chart.rule_counts()) if rule.lhs == "S"]
        assert sum(starts) == approx(1)
        joint = Parser(chart.intersection())
        assert {words: joint.parse(words).log_total for words in sums} == approx(sums)


@given(grammars(), lattices())
def test_without_edits_it_is_a_parse(grammar, lattice):
    parser = Parser(grammar)
    chart = parser.repair(lattice, EditCosts(insertion=math.inf, deletion=math.inf, substitution=math.inf))
    assert close(chart.log_total, parser.parse(lattice).log_total)
    assert chart.rule_counts() == approx(parser.parse(lattice).rule_counts())
    assert bool(chart.failure()) != chart.parsed


@given(grammars(), lattices(), costs, st.sampled_from([None, 0.5]))
def test_a_thinned_search_finds_a_repair_and_says_it_is_unproven(grammar, lattice, costs, beam):
    grammar, lattice = spell(grammar, lattice)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(repair, "ARCS_A_WORD", 1)
        whole = Parser(grammar, exact=True).repair(lattice, costs)
        thinned = Parser(grammar, beam=beam).repair(lattice, costs)
    assert whole.exact and thinned.parsed == whole.parsed
    if whole.parsed:
        check_hypothesis(grammar, lattice, thinned.best_derivation())
        assert thinned.best_derivation().score <= whole.best_derivation().score + 1e-8
        assert close(thinned.log_total, whole.log_total) or not thinned.exact


@pytest.fixture(scope="module")
def orders():
    return Parser(Grammar.from_string(ORDERS))


def test_edits_are_listed_in_order(orders):
    best = orders.repair("um a mocha of", FLAT).best_derivation()
    assert best.edits == (Edit("delete", 0, "um", None, 6), Edit("delete", 2, "of", None, 6))
    best = orders.repair("mocha of milk", FLAT).best_derivation()
    assert best.edits == (Edit("insert", 0, None, "a", 5), Edit("substitute", 2, "of", "with", 7))
    assert str(best.tree) == "(S a (Drink mocha) with milk)"
    assert (best.input_score, best.grammar_score) == approx((-12, math.log(0.125)))


@pytest.mark.parametrize(
    ("heard", "drink"),
    [("moker", "mocha"), ("lotty", "latte"), ("tee", "tea"), ("TEA", "tea"), ("látte", "latte")],
)
def test_a_like_word_is_preferred(orders, heard, drink):
    assert orders.repair(["a", heard]).best_derivation().words == ["a", drink]


def test_two_words_are_joined(orders):
    # "merikano" lacks one sound of "amerikano".
    assert orders.repair("a merry cano with milk").best_derivation().edits == (
        Edit("substitute", 1, "merry", "americano", EditCosts.substitution + EditCosts.per_sound),
        Edit("delete", 2, "cano", None, 0),
    )


def test_a_word_that_is_right_is_not_joined(orders):
    (edit,) = orders.repair("a americano uh").best_derivation().edits
    assert (edit.kind, edit.heard) == ("delete", "uh")


def test_a_dictionary_knows_what_spelling_hides(tmp_path):
    parser = Parser(Grammar.from_string("S -> 'kernel' | 'colony'"))
    (path := tmp_path / "words.dict").write_text("COLONEL  K ER1 N AH0 L\nKERNEL  K ER1 N AH0 L\n")
    assert parser.repair("colonel").best_derivation().words == ["colony"]
    costs = pickle.loads(pickle.dumps(EditCosts(pronunciations=path)))
    (edit,) = parser.repair("colonel", costs).best_derivation().edits
    assert (edit.word, edit.cost) == ("kernel", costs.substitution)


def test_a_repair_beats_a_poor_exact_parse(orders):
    arcs = [(0, 1, "a", 0.0), (1, 2, "tea", -30.0), (1, 2, "moka", 0.0)]
    lattice = Lattice.from_arcs(arcs, end=2)
    assert orders.parse(lattice).best_derivation().words == ["a", "tea"]
    assert orders.repair(lattice).best_derivation().words == ["a", "mocha"]


def test_speech_outside_the_grammar_is_rejected(orders):
    assert orders.repair("a tea of milk", replace(FLAT, reject_above=7 / 4)).parsed
    chart = orders.repair("a tea of milk", replace(FLAT, reject_above=1.7))
    assert (chart.parsed, chart.mismatch, chart.log_total) == (False, approx(1.75), -math.inf)
    assert "'a tea with milk', lies 1.75" in chart.failure()
    assert chart.best_derivation() is chart.best_string() is None
    assert not [*chart.derivations(), *chart.derivations(unique=True)]
    assert not chart.arc_posteriors().any() and not chart.rule_counts().any()


def test_centre_embedding_is_balanced_at_any_depth():
    parser = Parser(Grammar.from_string("S -> 'l' S 'r' [0.5] | 'x' [0.5]"))
    best = parser.repair(["l"] * 30 + ["x"], replace(FLAT, insertion=1, substitution=9)).best_derivation()
    assert best.words == ["l"] * 30 + ["x"] + ["r"] * 30


def test_a_long_input():
    parser = Parser(Grammar.from_string("S -> 'go' 'left' S [0.5] | 'stop' [0.5]"))
    chart = parser.repair(["go", "lift"] * 1500)
    first, second = islice(chart.derivations(unique=True), 2)
    assert first.words == ["go", "left"] * 1500 + ["stop"] != second.words
    assert len(first.edits) == 1501


@pytest.mark.parametrize("terminal", ["<unk>", "<any>"])
def test_open_terminals_keep_the_heard_word(terminal):
    parser = Parser(Grammar.from_string(f"S -> 'call' '{terminal}'"), scales=Scales(unknown_penalty=-2))
    lattice = Lattice.from_arcs([(0, 1, "tall", 0.0), (1, 2, "ann", -1.0), (1, 2, "bob", -1.5)], end=2)
    first, second = islice(parser.repair(lattice, FLAT).derivations(unique=True), 2)
    assert (first.words, second.words) == (["call", "ann"], ["call", "bob"])
    assert first.score == approx(-8 - 2 * (terminal == "<unk>")) and len(first.edits) == 1
    assert parser.repair("call", replace(FLAT, insertion=1)).best_derivation().words[0] == "call"
    result = parser.repair(lattice, FLAT).best_strings()
    assert (result.hypotheses[0].words, result.exact) == (["call", "ann"], terminal == "<unk>")


def test_tags_and_groups_of_a_speech_grammar():
    text = "#JSGF V1.0; grammar g; public <go> = [please] (turn <side> {turning})+; <side> = left | right;"
    best = Parser(Grammar.from_string(text)).repair("turn lift uh turn write").best_derivation()
    assert (str(best.tree), best.tags) == ("(go turn (side left) turn (side right))", ("turning", "turning"))


def test_the_users_names_and_hidden_start_are_kept():
    rules = [Rule("REPAIR_0", ("REPAIR_JUNK", Word("1"))), Rule("REPAIR_JUNK", (Word("<junk>"),))]
    best = Parser(Grammar(rules, hidden=["REPAIR_0"])).repair("0 <junk>", replace(FLAT, substitution=20))
    assert str(best.best_derivation().tree) == "(REPAIR_0 (REPAIR_JUNK <junk>) 1)"


def test_inputs_that_cannot_be_repaired(orders):
    assert orders.repair([]).best_derivation().words == ["a", "tea"]
    assert "no path" in orders.repair(Lattice.from_arcs([(0, 1, "a", 0.0)], end=2)).failure()
    assert "no sentence at all" in Parser(Grammar.from_string("S -> S 'a'")).repair("a").failure()
    assert "edits that are allowed" in orders.repair("a", replace(FLAT, insertion=math.inf)).failure()


def test_a_stopped_string_search_says_so():
    chart = Parser(Grammar.from_string("S -> 'a' | 'b' | 'c' | 'd'")).repair("x", FLAT)
    for result in (chart.best_strings(max_expansions=0), chart.best_strings(time_limit=0)):
        assert not result.exact
        assert result.upper_bound == approx(result.hypotheses[0].score + math.log(3))


def test_the_memory_limit_is_kept():
    grammar = Grammar(Rule("S", (Word(f"w{k}"),), 0.001) for k in range(1000))
    lattice = Lattice.from_arcs([(0, 1, "w", -k) for k in range(5000)], end=1)
    with pytest.raises(LimitError, match="--exact"):
        Parser(grammar, exact=True, memory_limit=50 << 20).repair(lattice)
    assert Parser(grammar, memory_limit=50 << 20).repair(lattice).parsed


@pytest.mark.parametrize("wrong", [{"insertion": -1}, {"deletion": math.nan}, {"per_sound": math.inf}])
def test_wrong_costs_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        EditCosts(**wrong)


def test_phones_must_be_listed(orders):
    with pytest.raises(TypeError, match="lists of phones"):
        orders.repair("a tea", EditCosts(pronunciations={"tea": ["T", "IY"]}))


@pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
def test_a_sum_that_insertions_make_diverge_names_the_user_s_rules():
    parser = Parser(Grammar([Rule("S", ("S", "S")), Rule("S", (Word("a"),))], "S"))
    chart = parser.repair("a b", EditCosts(insertion=0, per_sound=0))
    with pytest.raises(DivergenceError, match="with words inserted, the rules of S can repeat"):
        _ = chart.log_total
