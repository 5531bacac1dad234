"""Lists and grammars in the place of a model's words."""

import math
import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_grammar_oracle import enumerate_input, input_grammars
from ngram_oracle import LN_10, PHONE, models, quiet_parser
from oracle import grammars, inside_table, lattices, log, log_sum, paths

from lattice_earley import Grammar, GrammarError, Lattice, Parser, Rule, Scales, Word
from lattice_earley.charts.ngrams import tagging
from lattice_earley.charts.ngrams.inputs import GrammarInput, LatticeInput
from lattice_earley.lattice.lattice import ResolvedScales
from lattice_earley.speech.rescoring import rescore

NAMES = ["ann lee", "bob", "call me ishmael"]
DIGITS = Grammar.from_string("S -> D S [0.5] | D [0.5]\nD -> 'one' [0.75] | 'two' [0.25]")
PENALTY = -1.5
fewer = settings(max_examples=settings().max_examples // 2)


def near(expected):
    return pytest.approx(expected, abs=2e-5)


def phone(**options):
    return quiet_parser(
        Grammar.from_string(PHONE).with_lists({"CONTACT": NAMES, "$NUMBER": DIGITS}), **options
    )


def readings(model, inner, words, best, strays):
    """The score of each way to cut the words into the model's own and those of its class $C."""
    table = inside_table(inner, words, best)

    def cuts(at):
        if at == len(words):
            yield [], 0.0
            return
        is_known = (words[at],) in model.entries
        if is_known or strays or words[at] not in inner.terminals:
            yield from (
                ([words[at], *rest], score + PENALTY * (not is_known)) for rest, score in cuts(at + 1)
            )
        for end in range(at + 1, len(words) + 1):
            yield from (
                (["$C", *rest], score + log(table[inner.start, at, end])) for rest, score in cuts(end)
            )

    return [model.score(tokens) + score for tokens, score in cuts(0)]


def check(model, inner, source, derivations):
    """By the n-gram kernel where it takes the class, and by the Earley parser."""
    for most_rules in (tagging._MOST_RULES_A_WORD, -1):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tagging, "_MOST_RULES_A_WORD", most_rules)
            parser, total = check_once(model, inner, source, derivations)
    return parser, total


def check_once(model, inner, source, derivations):
    with warnings.catch_warnings(action="ignore"):
        grammar = model.grammar().with_lists({"C": inner})
    parser = quiet_parser(grammar, scales=Scales(unknown_penalty=PENALTY), exact=True)
    chart, scores = parser.parse(source), cache(lambda *key: readings(model, inner, *key))
    for strays in (False, True):
        sums = [(words, own + log_sum(scores(words, False, strays))) for words, own in derivations]
        if (total := log_sum(score for _, score in sums)) > -math.inf:
            break
    assert chart.log_total == near(total)
    if chart.parsed:
        most = max(own + max(scores(words, True, strays), default=-math.inf) for words, own in derivations)
        assert chart.best_derivation().score == near(most)
        by_string = {words: log_sum(score for other, score in sums if other == words) for words, _ in sums}
        assert chart.best_string().score == near(max(by_string.values()))
    return parser, total


@fewer
@given(models(words=("a", "$C")), grammars(cycles=False), lattices())
def test_lattices(model, inner, lattice):
    parser, total = check(model, inner, lattice, [(words, own) for _, words, own in paths(lattice)])
    assert parser.prefixes(lattice).log_total == near(total)


@fewer
@given(models(words=("a", "$C")), grammars(cycles=False), input_grammars(most_derivations=12, longest=4))
def test_input_grammars(model, inner, forest):
    check(model, inner, forest, [(words, own) for words, own, _ in enumerate_input(forest)])


@fewer
@given(models(words=("a", "$C"), zeros=False), st.booleans(), st.lists(st.sampled_from("abc"), max_size=4))
def test_states_agree_with_the_model_written_out(model, may_be_empty, words):
    inner = Grammar.from_string(
        "S -> 'a' S 'b' [0.3] | 'b' [0.4] | " + ("[0.3]" if may_be_empty else "'a' [0.3]")
    )
    grammar = model.grammar().normalized().with_lists({"C": inner})
    parser, plain = Parser(grammar), quiet_parser(grammar.as_grammar())
    ours, theirs = parser.start(), plain.start()
    for word in words:
        ours, theirs = ours.advance(word), theirs.advance(word)
    assert (ours.log_prefix, ours.log_total) == pytest.approx((theirs.log_prefix, theirs.log_total), abs=1e-3)
    assert ours.next_words() == pytest.approx(theirs.next_words(), abs=1e-3)
    if ours.log_total > -math.inf:
        assert parser.parse(words).log_total == near(ours.log_total)
        padded = Lattice.from_arcs(
            [(k, k + 1, w, 0) for k, w in enumerate([None, *words])], end=len(words) + 1
        )
        assert parser.prefixes(padded).by_state[1:] == pytest.approx(
            parser.prefixes(words).by_state, abs=1e-3
        )


@fewer
@given(models(words=("a", "$C")), lattices(), st.integers(0, 2))
def test_both_ways_give_the_same_trees_and_posteriors(model, lattice, which):
    inner = ["S -> O 'a' O | 'b' S O\nO -> 'b' |", "S -> S 'b' | 'a' | '<unk>'", "S -> 'a' S 'b' | '<any>'"][
        which
    ]
    parser = quiet_parser(
        model.grammar().with_lists({"C": Grammar.from_string(inner)}), scales=Scales(unknown_penalty=PENALTY)
    )
    ours = parser.parse(lattice)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tagging, "_MOST_RULES_A_WORD", -1)
        theirs = parser.parse(lattice)
    found, expected = (
        sorted(
            (h.arcs, str(h.tree), str(h.slots), h.input_score, h.grammar_score) for h in chart.derivations()
        )
        for chart in (ours, theirs)
    )
    assert [each[:3] for each in found] == [each[:3] for each in expected]
    assert [sum(each[3:]) for each in found] == near([sum(each[3:]) for each in expected])
    assert list(ours.arc_posteriors()) == near(list(theirs.arc_posteriors()))


@given(st.one_of(lattices(max_states=8), input_grammars()))
def test_the_longest_run_of_a_class_s_words(source):
    if isinstance(source, Lattice):
        input, strings = LatticeInput(source, ResolvedScales()), [words for _, words, _ in paths(source)]
    else:
        input, strings = (
            GrammarInput(source, ResolvedScales(), ()),
            [words for words, *_ in enumerate_input(source)],
        )
    longest = max((len(run) for words in strings for run in "".join(words).split("b")), default=0)
    assert input.longest_run(np.array([word != "b" for word in input.words], bool), 2**30) == longest


def test_a_long_left_recursive_phrase():
    digits = Grammar.from_string("S -> S 'one' [0.5] | 'one' [0.5]")
    parser = quiet_parser(Grammar.from_string(PHONE).with_lists({"NUMBER": digits}))
    for length in (9, 300):
        found = parser.parse(["dial", *["one"] * length]).best_derivation()
        assert found.score == near(-1.4 * LN_10 - length * math.log(2))


def test_trees_slots_and_scores():
    parser = pickle.loads(pickle.dumps(phone()))
    found = parser.parse("call ann lee").best_derivation()
    assert (str(found.tree), found.slots) == ("(S call (CONTACT ann lee))", {"CONTACT": "ann lee"})
    assert found.grammar_score == near(-0.5 * LN_10 - math.log(3))
    found = parser.parse("dial two one").best_derivation()
    assert found.slots == {"NUMBER": "two one"}
    assert found.grammar_score == near(-1.4 * LN_10 + math.log(0.5 * 0.25 * 0.5 * 0.75))
    swapped = parser.with_lists({"$CONTACT": ["eve"]})
    assert swapped.parse("call eve dial one").best_derivation().slots == {"CONTACT": "eve", "NUMBER": "one"}
    assert parser.with_lists({"CONTACT": []}).start().advance("call").next_words().keys() >= {"one", None}


def test_part_of_a_name_is_unknown_only_where_nothing_else_parses():
    parser = phone()
    assert parser.parse("call ann").log_total == near(parser.parse("call zed").log_total)
    assert parser.prefixes("call ann").log_total == near(parser.parse("call zed").log_total)
    assert len(list(parser.parse("call bob").derivations())) == 1


def test_a_class_reads_as_unknown_only_what_the_model_lacks():
    spelled = Grammar([Rule("S", (Word("<unk>"),))])
    parser = quiet_parser(Grammar.from_string(PHONE.replace("<unk>", "x")).with_lists({"CONTACT": spelled}))
    assert parser.parse("call zed").best_derivation().slots == {"CONTACT": "zed"}
    for words in ("call zed", "call dial"):
        assert len(list(parser.parse(words).derivations())) == 1
        assert parser.prefixes(words).log_total == near(parser.parse(words).log_total)


def test_rescoring_keeps_every_path():
    arcs = [(0, 1, "call", -1), (0, 1, "dial", -2), (1, 2, "bob", -1), (1, 2, "one", -1), (1, 2, "x", 0)]
    lattice, parser = Lattice.from_arcs(arcs, end=2), phone()
    found = rescore(parser, lattice).lattice
    written = {words: own + found.lm[list(path)].sum() for path, words, own in paths(found)}
    assert written == near({(*each.words,): each.score for each in parser.parse(lattice).derivations(True)})


def test_a_list_without_a_word_is_refused():
    with pytest.raises(GrammarError, match=r"no word contact .* did you mean \$CONTACT"):
        Grammar.from_string(PHONE).with_lists({"contact": NAMES})


def test_the_page_shows_what_happens(capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    code = Path("docs/ngrams.md").read_text().split("```python\n")[1].split("```")[0]
    with warnings.catch_warnings(action="error", category=UserWarning):
        exec(code, {})
    assert code.endswith(f"# {capsys.readouterr().out}")
