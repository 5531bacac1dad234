"""Slots from the tags of JSGF and SRGS."""

import pytest
from commands import records, write

from lattice_earley import Grammar, Parser


def best(rules, text):
    return Parser(Grammar.from_string(rules)).parse(text).best_derivation()


@pytest.mark.parametrize(
    "tag, slots",
    [
        ("size=large", {"size": "large"}),
        ("size = extra large", {"size": "extra large"}),
        ('out.size="large"; out.count=2;', {"size": "large", "count": 2}),
        ("out.size='a;b', $.hot=true", {"size": "a;b", "hot": True}),
        ('out["size"]=1.5', {"size": 1.5}),
        ('code=007; text="12"', {"code": "007", "text": "12"}),
        ("LARGE", {"cup": "LARGE"}),
        ('out="L"', {"cup": "L"}),
        ("12", {"cup": 12}),
        ("out.size=someVariable", {}),
        ('out.size="a"+"b"', {}),
        ("if (x) out.size=1", {}),
        ("out++", {}),
    ],
)
def test_simple_forms_give_slots_and_scripts_do_not(tag, slots):
    found = best(f"#JSGF V1.0; grammar g; public <order> = a <cup>; <cup> = big {{{tag}}};", "a big")
    assert (found.slots, found.tags, found.intent) == (slots, (tag,), None)


def test_values_pass_up_by_reference():
    rules = """#ABNF 1.0;
    language en; root $order;
    $order = $cup {out.size=rules.cup;} $drink {out.drink=rules.latest(); out.intent="buy";};
    $cup = big {out="L";}; $drink = flat white;"""
    found = best(rules, "big flat white")
    assert (found.intent, found.slots) == ("buy", {"size": "L", "drink": "flat white", "intent": "buy"})


def test_a_slot_that_a_script_changes_is_left_out():
    rules = "#ABNF 1.0;\nlanguage en; root $n; $n = one {out.n=1; out.unit='kg'} [more {out.n+=1}];"
    assert best(rules, "one").slots == {"n": 1, "unit": "kg"}
    assert best(rules, "one more").slots == {"unit": "kg"}


def test_the_command_prints_them_unless_slots_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_jsgf="#JSGF V1.0; grammar g; public <order> = a <cup>; <cup> = big {size=large};")
    assert records("g.jsgf", "-", stdin="a big\n")[0]["hypotheses"][0]["slots"] == {"size": "large"}
    assert records("g.jsgf", "-", "--slots", "cup", stdin="a big\n")[0]["hypotheses"][0]["slots"] == {
        "cup": "big"
    }
