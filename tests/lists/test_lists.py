"""Lists at run time, in any grammar."""

import itertools
import math
import pickle

import pytest
from commands import records, run, write
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_earley import Grammar, GrammarError, GrammarWarning, Parser, Rule, Word
from lattice_earley.lists import parts

CALLS = "#JSGF V1.0; grammar g; public <call> = call <contact> [and <contact>];"


def grammars(names, others):
    symbols = st.sampled_from([Word("a"), Word("b"), *names, *others])
    sides = st.lists(st.lists(symbols, max_size=4).map(tuple), min_size=1, max_size=3, unique=True)
    return st.tuples(*[sides] * len(names)).map(
        lambda every: [Rule(name, side, 0.15) for name, own in zip(names, every) for side in own]
    )


phrases = st.lists(
    st.lists(st.sampled_from("abc"), min_size=1, max_size=4).map(" ".join), min_size=1, unique=True
)


@pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(grammars("SA", "PG"), phrases, grammars("TA", ""))
def test_a_filled_grammar_equals_the_one_written_out(rules, texts, inner):
    rules = [*rules, Rule("S", ("P", "G"), 0.15)]
    lists = {"P": texts, "G": Grammar(inner)}
    swapped = Parser(Grammar(rules).with_lists({"P": ["x"], "G": ["y"]})).with_lists(lists)
    renamed = [
        Rule(f"{lhs}2", tuple(f"{s}2" if isinstance(s, str) else s for s in rhs), w) for lhs, rhs, w in inner
    ]
    listed = [Rule("P", tuple(map(Word, text.split())), 1 / len(texts)) for text in texts]
    whole = Parser(Grammar([*rules, *listed, Rule("G", ("T2",)), *renamed]))
    plain = Parser(Grammar(swapped.grammar.rules))
    for words in (row for n in range(4) for row in itertools.product("abc", repeat=n)):
        chart, expected = swapped.parse(words), whole.parse(words)
        assert chart.log_total == pytest.approx(expected.log_total)
        assert plain.parse(words).log_total == pytest.approx(expected.log_total)
        if chart.parsed:
            best = chart.best_derivation()
            assert best.score == pytest.approx(expected.best_derivation().score)
            assert best.tree.leaves() == list(words)


def test_a_swap_compiles_only_the_list(monkeypatch):
    parser = Parser(Grammar.from_string(CALLS, lists={"contact": ["ann"]}))
    assert parser.parse("call ann").parsed
    monkeypatch.setattr(parts, "binarize", pytest.fail)
    other = parser.with_lists({"contact": ["bob lee", {"in": "mum", "out": 5551234}]})
    assert other.parse("call mum").best_derivation().slots == {"contact": 5551234}
    best = other.parse("call bob lee").best_derivation()
    assert (str(best.tree), best.slots) == ("(call call (contact bob lee))", {"contact": "bob lee"})
    assert best.grammar_score == pytest.approx(math.log(1 / 4))
    assert not other.parse("call ann").parsed
    assert parser.parse("call ann").parsed
    assert "rules" not in vars(other.grammar)


def test_states_and_workers_see_the_list():
    parser = Parser(Grammar.from_string(CALLS, lists={"contact": ["ann"]})).with_lists(
        {"contact": ["bob", "cy"]}
    )
    for one in (parser, pickle.loads(pickle.dumps(parser))):
        assert dict(one.start().advance("call").next_words()).keys() == {"bob", "cy"}


def test_lists_replace_rules_and_class_words_one_after_another():
    grammar = Grammar.from_string("S -> Verb '$number'\nVerb -> 'dial' | Old\nOld -> 'ring'")
    filled = (
        grammar.with_lists({"Verb": ["call"]})
        .with_lists({"number": range(1, 20)})
        .with_lists({"Verb": ["page"]})
    )
    parser = Parser(filled)
    assert parser.parse("page twelve").best_derivation().slots == {"Verb": "page", "number": 12}
    assert not {"dial", "ring", "call"} & set(filled.terminals)
    assert parser.start().log_prefix == pytest.approx(0)


def test_a_list_with_no_place():
    grammar = Grammar.from_string("S -> 'call' Who\nWho -> 'me'")
    with pytest.raises(GrammarError, match="no place for the list Whom"):
        grammar.with_lists({"Whom": ["x"]})
    with pytest.warns(GrammarWarning, match="no place for the list Whom"):
        grammar.with_lists({"Who": ["x"], "Whom": ["x"]})


def test_a_string_is_no_list():
    with pytest.raises(GrammarError, match="the list contact: expected a list of phrases"):
        Grammar.from_string(CALLS, lists={"contact": "ann"})


@pytest.mark.parametrize(
    "name, text, value",
    [
        ("names_txt", "# friends\nann lee\n\nbob\n", "ann lee"),
        ("names_json", '["ann lee", "bob"]', "ann lee"),
        ("names_yaml", "- in: ann [lee]\n  out: 7\n", 7),
        ("names_yaml", "lists:\n  contact:\n    values: [ann lee]\n", "ann lee"),
        ("names_pcfg", "S -> 'ann' | S 'lee'", "ann lee"),
        ("names_jsgf", "#JSGF V1.0; grammar n; public <contact> = ann lee {A};", "A"),
    ],
)
def test_each_kind_of_file(name, text, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_jsgf=CALLS, t_yaml="intents:\n  Call: {data: [{sentences: ['call {contact}']}]}", **{name: text})
    for grammar in ("g.jsgf", "t.yaml"):
        (record,) = records(
            grammar, "-", "--list", f"contact={name.replace('_', '.')}", stdin="call ann lee\n"
        )
        assert record["hypotheses"][0]["slots"] == {"contact": value}


def test_wrong_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg="S -> 'call' Who\nWho -> 'me'", names_txt="ann\n")
    for options, cause in [
        (["--list", "names.txt"], "NAME=FILE"),
        (["--list", "Who=absent.txt"], "absent.txt"),
        (["--list", "Who=names.txt", "--list", "Whom=names.txt"], "no place for the list Whom"),
        (["--lists", "names.txt"], "expected `lists:`"),
        (["--context", "area=den"], "context cannot be given"),
    ]:
        assert cause in run("parse", "g.pcfg", "-", *options, status=2, stdin="call me\n").stderr
