"""Templates as files, through the commands and as a grammar like any other."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from commands import SHARED, needs_shared, records, run, write

from lattice_earley import (
    Emissions,
    Grammar,
    GrammarError,
    GrammarWarning,
    Lattice,
    Parser,
    Tokens,
    read_lists,
    recognize,
)

LIGHTS = """
language: en
skip_words: [please]
intents:
  TurnOn:
    data:
      - sentences: ["turn on [the] {name}"]
        requires_context: {domain: light}
      - sentences: ["turn on [the] light[s]"]
        requires_context: {area: {slot: true}}
        slots: {domain: light}
  Dim:
    data:
      - sentences: ["dim [the] {name} to {level:brightness}[%| percent]"]
  Say:
    data:
      - sentences: ["say {message}"]
lists:
  level: {range: {from: 0, to: 100}}
  message: {wildcard: true}
"""
HOUSE = """
lists:
  name:
    values:
      - {in: Bedroom Lamp, out: Bedroom Lamp, context: {domain: light}}
      - {in: (fan|blower), out: [fan.attic], context: {domain: fan}}
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(lights_yaml=LIGHTS, house_yaml=HOUSE)


def load():
    return Grammar.load("lights.yaml", lists=read_lists("house.yaml"), context={"area": "den"})


def meanings(*arguments, text):
    found = records(arguments[0], "-", *arguments[1:], stdin=text)
    return [next(((h["intent"], h["slots"]) for h in one["hypotheses"]), None) for one in found]


def tree_of(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def test_the_command_gives_intents_and_typed_slots():
    text = (
        "Dim the bedroom lamp to 50%.\nturn on the lights\nturn on the fan\ndim blower to six\nsay Hi Ann\n"
    )
    assert meanings("lights.yaml", "--lists", "house.yaml", "--context", "area=den", text=text) == [
        ("Dim", {"name": "Bedroom Lamp", "brightness": 50}),
        ("TurnOn", {"domain": "light", "area": "den"}),
        None,
        ("Dim", {"name": ["fan.attic"], "brightness": 6}),
        ("Say", {"message": "Hi Ann"}),
    ]


def test_slots_by_name_are_still_words():
    (record,) = records(
        "lights.yaml", "-", "--lists", "house.yaml", "--slots", "name", stdin="dim the fan to 5\n"
    )
    best = record["hypotheses"][0]
    assert (best["slots"], best["slot_spans"]) == ({"name": "fan"}, {"name": [[2, 3]]})
    assert best["tree"] == "(Dim dim the (name fan) to (brightness 5))"


def test_check_gives_intents_sentences_and_missing_lists():
    without = json.loads(run("check", "lights.yaml", "--json").stdout)
    assert (without["intents"], without["missing_lists"]) == (["Dim", "Say", "TurnOn"], ["name"])
    report = json.loads(
        run("check", "lights.yaml", "--lists", "house.yaml", "--context", "area=x", "--json").stdout
    )
    assert (report["sentences"], report["missing_lists"]) == (2 + 4 + 2 * 3 * 101 * 3 + 1, [])


def test_a_missing_list_is_warned_of():
    with pytest.warns(GrammarWarning, match="the lists name are missing"):
        parser = Parser(Grammar.load("lights.yaml"))
    assert parser.parse("say hello").parsed


def test_the_weights_are_probabilities():
    assert Parser(load()).start().log_prefix == pytest.approx(0, abs=1e-6)
    grammar = Grammar.from_string('{"intents": {"A": {"data": [{"sentences": ["turn (on|off) [it]"]}]}}}')
    assert Parser(grammar).parse("turn on").log_total == pytest.approx(math.log(1 / 4), abs=1e-5)


def test_a_lattice_chooses_what_the_templates_have():
    arcs = [
        (0, 1, "dim", 0),
        (1, 2, "van", 0),
        (1, 2, "fan", -2),
        (2, 3, "to", 0),
        (3, 4, "ten", -1),
        (3, 4, "two", -3),
    ]
    found = recognize(Parser(load()), Lattice.from_arcs(arcs, end=4), nbest=5, unique=True)
    assert [h.slots["brightness"] for h in found.hypotheses] == [10, 2]
    assert [
        h.slots for h in recognize(Parser(load()), Lattice.from_arcs(arcs, end=4), search="string").hypotheses
    ] == [{"name": ["fan.attic"], "brightness": 10}]


def test_repairs_and_fragments_have_slots():
    repaired = recognize(Parser(load()), "turn on the bedroom lump", robust=True)
    assert (repaired.status, repaired.best.intent, repaired.best.slots) == (
        "repaired",
        "TurnOn",
        {"name": "Bedroom Lamp"},
    )
    partial = recognize(Parser(load()), "er dim the fan to 7 er", fragments=True)
    assert (partial.status, partial.best.intent, partial.best.slots["brightness"]) == ("partial", "Dim", 7)


@pytest.mark.parametrize("route", ["pda", "lattice"])
def test_an_input_grammar_has_slots(route):
    heard = Grammar.from_string("S -> 'dim' 'fan' 'to' N\nN -> 'nine' [0.6] | 'ten' [0.4]")
    best = Parser(load(), input_as=route).parse(heard).best_derivation()
    assert (best.intent, best.slots) == ("Dim", {"name": ["fan.attic"], "brightness": 9})


def test_a_saved_or_pickled_grammar_means_the_same():
    load().save("saved.pcfg")
    for grammar in (Grammar.load("saved.pcfg"), pickle.loads(pickle.dumps(load()))):
        assert grammar.language == "en"
        for text in ("Dim Bedroom Lamp to 50%", "please turn on the lights", "say a b"):
            best, expected = (Parser(one).parse(text).best_derivation() for one in (grammar, load()))
            assert (best.intent, best.slots, best.tree) == (expected.intent, expected.slots, expected.tree)
            assert best.score == pytest.approx(expected.score)


def test_lists_given_to_a_saved_grammar_weigh_as_if_given_at_first():
    Grammar.load("lights.yaml", context={"area": "den"}).save("saved.pcfg")
    late = Parser(Grammar.load("saved.pcfg", lists=read_lists("house.yaml")))
    for text in ("turn on the bedroom lamp", "say hello"):
        assert late.parse(text).log_total == pytest.approx(Parser(load()).parse(text).log_total)


def test_training_keeps_the_meaning():
    write(said_txt="dim the fan to 5\ndim the fan to 5\nturn on the bedroom lamp\n")
    run(
        "train", "lights.yaml", "said.txt", "--lists", "house.yaml", "-o", "trained.pcfg", "--iterations", "1"
    )
    best = Parser(Grammar.load("trained.pcfg")).parse("dim the fan to 5").best_derivation()
    assert best.slots == {"name": ["fan.attic"], "brightness": 5}
    assert np.exp(best.grammar_score) > 0.2


def test_the_language_option_picks_the_words_of_ranges():
    write(zahl_ini="[Zahl]\nauf (0..99){n}\n")
    assert meanings("zahl.ini", "--language", "de", text="auf einundzwanzig\n") == [("Zahl", {"n": 21})]


def test_start_picks_one_intent():
    assert meanings("lights.yaml", "--start", "Say", text="say on\nturn on the lights\n") == [
        ("Say", {"message": "on"}),
        None,
    ]


def test_a_flat_folder_is_merged():
    more = "intents: {Say: {data: [{sentences: ['tell {message}']}]}}\nlists: {name: {values: [TV]}}"
    tree_of({"en/a.yaml": LIGHTS, "en/b.yml": more, "en/_common.yaml": HOUSE, "en/.hidden.yaml": "["})
    found = meanings("en", text="tell me\ndim tv to 1\ndim fan to 1\n")
    assert [intent for intent, _ in found] == ["Say", "Dim", "Dim"]


@pytest.mark.parametrize("path", ["repo", "repo/sentences", "repo/sentences/en"])
def test_the_layout_of_the_intents_repository(path):
    schema = {
        "here": {"context_area": True},
        "named": {"name_domain_groups": {"lit": ["light"]}},
    }
    tree_of(
        {
            "repo/intents.yaml": json.dumps({"On": {"slot_combinations": schema}}),
            "repo/lists/levels.yaml": "lists: {level: {range: {from: 1, to: 5}}}",
            "repo/lists/en/colors.yaml": "lists: {color: {values: [red]}}",
            "repo/rules/en/verbs.yaml": "expansion_rules: {start: (start|light)}",
            "repo/sentences/en/_common.yaml": "language: en\nskip_words: [please]",
            "repo/sentences/en/On/here.yaml": "data:\n- sentences: ['<start> {level} {color}']\n"
            "  inferred_domain: light\n- sentences: [lean]\n  speech_to_phrase: true",
            "repo/sentences/en/On/named.yaml": "data: [{sentences: ['<start> {name}'], name_domains: lit}]",
        }
    )
    text = "please light 2 red\nstart bedroom lamp\nstart fan\nlean\n"
    assert meanings(path, "--lists", "house.yaml", "--context", "area=den", text=text) == [
        ("On", {"level": 2, "color": "red", "domain": "light", "area": "den"}),
        ("On", {"name": "Bedroom Lamp"}),
        None,
        None,
    ]


def sentence(template):
    return f"intents:\n  A:\n    data:\n      - sentences:\n          - {template}\n"


@pytest.mark.parametrize(
    "text, line, cause",
    [
        (sentence("turn (on|off the light"), 5, r"a \( is never closed"),
        (sentence("turn <verb>"), 5, "no expansion rule <verb>"),
        (sentence("[the] light"), 5, "needs quotes"),
        (sentence("{name}"), 2, "put it in quotes"),
        (sentence('"' + "(" * 2000 + "a" + ")" * 2000 + '"'), 5, "nested too deeply"),
        (sentence("(" + ";".join("abcdefghijklm") + ")"), 5, "at most 12 items"),
        (sentence("a") + "lists:\n  state:\n    values: [on, off]", 7, "need quotes"),
        ("intents:\n  A:\n    sentences: [a]", 2, "needs `data:`"),
        ('{"intents": {\n"A": }', 2, "faulty JSON"),
        ("intents:\n  A: &a [*a]", 2, "aliases"),
    ],
    ids=range(10),
)
def test_faults_name_their_line(text, line, cause):
    write(bad_yaml=text)
    with pytest.raises(GrammarError, match=cause) as raised:
        Grammar.load("bad.yaml")
    assert (raised.value.source, raised.value.line) == ("bad.yaml", line)


INI = r"""
# Lights
[SetFan]
room = (Attic | guest room) {room}
set [the] <room> fan to (low | high | maximum:high) {speed}
wait (1..60){seconds} seconds
add (two:2 | (a dozen):12){count!int} eggs

[Ask]
how warm is [the] <SetFan.room>
\[please] play ($movies){title} (loudly){loud:true!bool}
go to (the: big red:crimson door){place}
"""


def test_rhasspy():
    tree_of({"sentences.ini": INI, "slots/movies": "Primer\n(moon | the moon):Moon\n"})
    text = (
        "set the guest room fan to maximum\nhow warm is attic\nwait forty two seconds\nadd a dozen eggs\n"
        "please play the moon loudly\nplay primer loudly\ngo to the big red door\n"
    )
    assert meanings("sentences.ini", text=text) == [
        ("SetFan", {"room": "guest room", "speed": "high"}),
        ("Ask", {"room": "Attic"}),
        ("SetFan", {"seconds": 42}),
        ("SetFan", {"count": 12}),
        ("Ask", {"title": "Moon", "loud": True}),
        ("Ask", {"title": "Primer", "loud": True}),
        ("Ask", {"place": "big crimson door"}),
    ]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("(a | b", "never closed"),
        ("<x>", "no rule <x>"),
        ("a{n!script}", "no program is run"),
        ("r = a <r>\n<r>", "itself"),
    ],
)
def test_faults_in_an_ini_file(line, cause):
    with pytest.raises(GrammarError, match=cause) as raised:
        Grammar.from_string(f"[A]\nfine\n{line}\n")
    assert raised.value.line == 3


@needs_shared
@pytest.mark.parametrize("language", ["en", "fr", "zh-CN"])
def test_home_assistants_sentences(language):
    folder = SHARED / "templates" / language
    lists = read_lists(folder / "house.yaml")
    parser = Parser(Grammar.load(folder / "templates.json", lists=lists, context={"area": "here"}))
    texts, labels = (
        (folder / name).read_text("utf-8").splitlines() for name in ("sentences.txt", "labels.jsonl")
    )
    for text, label in list(zip(texts, map(json.loads, labels)))[::4]:
        best = parser.parse(text).best_derivation()
        assert best.intent == label["intent"], text
        assert {name: best.slots.get(name) for name in label["slots"]} == label["slots"], text


def heard(text, doubts=None):
    """Emissions that spell the text. In a doubtful place, the other letter is 5 nats less likely."""
    names = ["<blank>", "|", *"abcdefghijklmnopqrstuvwxyz"]
    scores = np.full((2 * len(text), len(names)), -20.0)
    scores[1::2, 0] = 0
    for at, letter in enumerate(text.replace(" ", "|")):
        scores[2 * at, names.index(letter)] = 0
    for at, letter in (doubts or {}).items():
        scores[2 * at, names.index(letter)] = -5
    return Emissions(scores, Tokens(names, blank="<blank>"))


def test_a_wildcard_does_not_swallow_a_misheard_command():
    rival = LIGHTS.replace('"say {message}"', '"say {message}", "turn {message}"')
    parser = Parser(Grammar.from_string(rival, lists=read_lists("house.yaml")))
    best = parser.parse(heard("turn on the bedroum lamp", {17: "o"})).best_derivation()
    assert (best.intent, best.slots) == ("TurnOn", {"name": "Bedroom Lamp"})
    assert parser.parse(heard("turn left here")).best_derivation().slots == {"message": "left here"}
    swapped = parser.with_lists({"name": ["Desk"]}).parse(heard("dim desk to forty two")).best_derivation()
    assert swapped.slots == {"name": "Desk", "brightness": 42}


def test_a_language_without_number_words_is_named():
    text = "language: English\nintents:\n  Set:\n    data:\n      - sentences: ['set {1..9:level}']\n"
    with pytest.warns(GrammarWarning, match="'English' has no number words"):
        assert recognize(Parser(Grammar.from_string(text)), "set 5").best.slots == {"level": 5}
