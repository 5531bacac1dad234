"""Random small templates accept what hassil accepts, and mean what it says they mean."""

import itertools
import json

import pytest
from hassil import Intents, recognize_all, recognize_best
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_earley import Grammar, GrammarError, Parser

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def expressions(atoms, joints, orders=";"):
    def compound(inner):
        some = st.lists(inner, min_size=2, max_size=3)
        return st.one_of(
            st.builds(str.join, st.sampled_from(joints), some),
            some.map(lambda items: f"({'|'.join(items)})"),
            some.map(lambda items: f"({orders.join(items)})"),
            inner.map("[{}]".format),
        )

    return st.recursive(st.sampled_from(atoms), compound, max_leaves=5)


def both(document, context=None):
    parser = Parser(Grammar.from_string(json.dumps(document), context=context))
    return parser, Intents.from_dict(document)


def one_intent(sentences, **more):
    return {"language": "en", "intents": {"Do": {"data": [{"sentences": sentences}]}}, **more}


def meaning(result):
    slots = {name: entity.value for name, entity in result.entities.items()}
    return result.intent.name, {k: v.strip() if isinstance(v, str) else v for k, v in slots.items()}


def texts(words, longest):
    return [" ".join(row) for n in range(1, longest + 1) for row in itertools.product(words, repeat=n)]


@quick
@given(expressions(["k", "m", "<rule>", "[ ]", "k[ m]"], [" ", ""]), expressions(["k", "m"], [" ", ""]))
def test_operators_inside_and_between_words(template, rule):
    parser, intents = both(one_intent([f"k {template}"], expansion_rules={"rule": rule}))
    for text in ["k", *(f"k {rest}" for rest in texts(["k", "m", "km", "mk", "kk"], 2) + ["k m k", "kmk"])]:
        assert parser.parse(text).parsed == any(recognize_all(text, intents)), text


@quick
@given(expressions(["开", "灯", "关灯", "{room}"], [""], orders="|"))
def test_text_without_blanks(template):
    """Without permutations, between whose items hassil wants a blank even here."""
    lists = {"room": {"values": [{"in": "厅", "out": "hall"}, "灯厅"]}}
    parser, intents = both(one_intent([f"把{template}"], lists=lists, settings={"ignore_whitespace": True}))
    for text in ("把" + rest.replace(" ", "") for rest in texts("开关灯厅", 3)):
        best, results = parser.parse(text).best_derivation(), list(recognize_all(text, intents))
        assert (best is not None) == bool(results), text
        assert best is None or (best.intent, best.slots) in map(meaning, results), text


LISTS = {
    "name": {
        "values": [
            {"in": "Lamp", "out": "L", "context": {"domain": "light"}},
            {"in": "Hall Lamp", "out": "HL", "context": {"domain": "light", "area": "hall"}},
            {"in": "Hall", "out": "H", "context": {"domain": "fan"}},
        ]
    },
    "area": {"values": ["Hall"]},
    "level": {"range": {"from": 1, "to": 9, "multiplier": 2}},
}
DEMANDS = [{}, {"domain": "light"}, {"domain": ["fan", "light"], "area": {"slot": True}}, {"area": None}]
blocks = st.fixed_dictionaries(
    {
        "sentences": st.lists(
            expressions(["lamp", "{name}", "{area}", "{level}"], [" "]).map("go {}".format),
            min_size=1,
            max_size=2,
        ),
        "requires_context": st.sampled_from(DEMANDS),
        "excludes_context": st.sampled_from([{}, {}, {"domain": "fan"}]),
        "slots": st.sampled_from([{}, {"area": "fixed", "on": True}]),
    }
)


@quick
@given(blocks, blocks, st.sampled_from([{}, {"area": "here"}]))
def test_lists_contexts_and_skip_words(first, second, context):
    data = {"A": [first], "B": [second], "C": [{"sentences": ["stop {name} {area} {level}"]}]}
    intents = {name: {"data": value} for name, value in data.items()}
    parser, intents = both(
        {"language": "en", "intents": intents, "lists": LISTS, "skip_words": ["please"]}, context
    )
    for text in [f"go {rest}" for rest in texts(["lamp", "hall", "3"], 3)] + ["please go please lamp"]:
        best = parser.parse(text).best_derivation()
        results = list(recognize_all(text, intents, intent_context=context))
        assert (best is not None) == bool(results), text
        assert best is None or (best.intent, best.slots) in map(meaning, results), text


RIVALS = {
    "language": "en",
    "skip_words": ["please", "i want"],
    "lists": {
        "name": {"values": ["Lamp", "Hall Lamp", "Hall Lights", "TV"]},
        "area": {"values": ["Hall", "Den"]},
        "kind": {"values": ["track"]},
        "count": {"range": {"from": 1, "to": 99}},
        **{name: {"wildcard": True} for name in ("query", "artist", "item")},
    },
    "intents": {
        name: {"data": [{"sentences": sentences}]}
        for name, sentences in {
            "Area": ["start {area} lights", "start {area} {name}"],
            "Name": ["start {name}"],
            "Play": ["play [{kind}] {query}", "play {query} on {name}", "start {query}"],
            "PlayBy": ["play {query} by {artist}"],
            "Next": ["play next [song]"],
            "Add": ["add {item} to [the] list", "add {item} to {query}"],
            "AddTime": ["add {count} minutes to [the] list"],
            "Tie": ["start {area} lights"],
        }.items()
    },
}


@pytest.mark.parametrize(
    "text",
    [
        "start hall lights",
        "start hall lamp",
        "start den lights",
        "start den lamp",
        "start something else",
        "play track Yesterday",
        "play Let It Be on TV",
        "play Stand by Me",
        "please play next song please",
        "play I want candy please",
        "add 5 minutes to the list",
        "add please fresh milk to the list",
        "Add Wi-Fi router to my notes.",
    ],
)
def test_the_preferred_reading(text):
    parser, intents = both(RIVALS)
    best = parser.parse(text).best_derivation()
    assert (best.intent, best.slots) == meaning(recognize_best(text, intents, best_slot_name="name"))


@pytest.mark.parametrize(
    "template, text",
    [
        ("to {level}[ ]%", "to 7%"),
        ("{level}( |-)minute[s]", "seven-minutes"),
        ("(le |l'){area}", "L’Hall"),
        ("des {area}s", "des Halls"),
        ("{area}[ ]{name}", "HallLamp"),
        ("at {level:hours}:{level:minutes}", "at 7:5"),
        ("dis (que |qu'){any}", "dis qu'il pleut"),
        ("say {any}[ ]{area}", "say Sommerhall"),
        ("(ให้|ขอ)[จับ]เวลา(ชื่อ|ว่า){any}(ทำ|ไป)[งาน]ต่อ", "ให้จับเวลาชื่อkiwiทำงานต่อ"),
        ("buy {any}t now", "buy kiwit now"),
        ("set {10..50,5:speed} {@area}", "set twenty five hall"),
        ("one <more>", "one more more more"),
        (r"smile \<3", "smile <3"),
        ("{both}", "hall and 3"),
    ],
)
def test_corners_of_the_syntax(template, text):
    lists = {**LISTS, "any": {"wildcard": True}, "both": {"values": [{"in": "{area} and {level}", "out": 1}]}}
    parser, intents = both(one_intent([template], lists=lists, expansion_rules={"more": "more [<more>]"}))
    best = parser.parse(text).best_derivation()
    assert (best.intent, best.slots) == meaning(recognize_best(text, intents))


def test_a_blocks_own_rules_and_lists_come_first():
    own = {"expansion_rules": {"verb": "lift"}, "lists": {"area": {"values": ["Attic"]}}}
    document = one_intent(["<do> {area}"], lists=LISTS, expansion_rules={"do": "<verb> up", "verb": "turn"})
    document["intents"]["Own"] = {"data": [{"sentences": ["<do> {area}"], **own}]}
    parser, _ = both(document)
    found = {
        text: parser.parse(text).best_derivation()
        for text in ("turn up hall", "lift up attic", "lift up hall")
    }
    assert [best and best.intent for best in found.values()] == ["Do", "Own", None]


def test_turkish_capitals():
    parser, _ = both(
        one_intent(["{name} aç"], language="tr", lists={"name": {"values": ["Işık", "İç Lamba"]}})
    )
    found = [
        parser.parse(text).best_derivation().slots["name"] for text in ("ışık aç", "IŞIK AÇ", "iç lamba aç")
    ]
    assert found == ["Işık", "Işık", "İç Lamba"]


def test_rules_that_double_are_refused():
    rules = {f"r{k}": f"<r{k + 1}> <r{k + 1}>" for k in range(40)} | {"r40": "a"}
    with pytest.raises(GrammarError, match="parts in a row"):
        both(one_intent(["<r0>"], expansion_rules=rules))


def test_long_compounds_are_not_multiplied_out():
    letters = "bcdfghjklm"
    parser, _ = both(one_intent(["".join(f"({'|'.join(c + v for c in letters)})" for v in "aeiouaei")]))
    assert len(parser.grammar.rules) < 1000
    assert parser.parse("bacedifoguhajeki").parsed
    assert not parser.parse("bacedifoguhaje").parsed
