"""`recognize`, which is what the `parse` command does with one input."""

import math

import pytest
from commands import DRINKS, ORDER, records, write
from pytest import approx

from lattice_earley import Grammar, InputError, Lattice, Parser, read_lattices, recognize

# The best path, "a lot", is 1 nat above "a mocha" and 2 above "a latte", which the grammar prefers.
HEARD = Lattice.from_arcs(
    [(0, 1, "a", 0), (1, 2, "lot", -1), (1, 2, "mocha", -2), (1, 2, "latte", -3)], end=2
)


@pytest.fixture
def parser():
    return Parser(Grammar.from_string(DRINKS))


@pytest.mark.parametrize("search", ["derivation", "string"])
def test_rejection_counts_nats_for_each_word(parser, search):
    kept, rejected = (recognize(parser, HEARD, reject_above=limit, search=search) for limit in (1.01, 0.99))
    assert (kept.status, kept.best.words, kept.gap) == ("ok", ["a", "latte"], approx(1))
    assert (rejected.status, rejected.best, rejected.gap) == ("no-parse", None, approx(1))
    assert "a latte" in rejected.message


def test_under_robust_only_repairs_are_rejected(parser):
    assert recognize(parser, HEARD, robust=True, reject_above=0).status == "ok"
    assert recognize(parser, "a lot", robust=True).status == "repaired"
    assert recognize(parser, "a lot", robust=True, reject_above=0).status == "no-parse"


def test_an_input_grammar_cannot_be_rejected(parser):
    with pytest.raises(InputError, match="input grammar"):
        recognize(parser, Grammar.from_string("S -> 'a' 'latte'"), reject_above=1)


def test_it_gives_what_the_command_prints(parser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, order_slf=ORDER)
    (printed,) = records("g.pcfg", "order.slf", "--confidence", "--slots", "Drink")
    found = recognize(parser, next(read_lattices("order.slf")), slots=["Drink"])
    assert found.best.slots == printed["hypotheses"][0]["slots"] == {"Drink": "latte"}
    assert [word._asdict() for word in found.alignment()] == printed["hypotheses"][0]["alignment"]
    grammatical = math.exp(-4) + math.exp(-5) + math.exp(-3)
    assert found.grammatical_share == (approx(grammatical / (grammatical + math.exp(-2))), True)
    assert found.grammatical_share.value == approx(printed["grammatical_share"])


def test_a_slot_that_the_grammar_lacks_gets_a_hint(parser):
    with pytest.raises(ValueError, match="did you mean Drink"):
        recognize(parser, "a latte", slots=["drink"])
