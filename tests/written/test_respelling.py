"""Respelling against a plain enumeration of every spelling of every path."""

import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_earley import Grammar, Lattice, LimitError, Parser
from lattice_earley.grammar.annotations import Annotations
from lattice_earley.grammar.rules import Rule, Word
from lattice_earley.lattice.respelling import (
    Respeller,
    as_written,
    count_respelled,
    input_posteriors,
    without_unusable,
)
from lattice_earley.speech.recognition import recognize


def any_run_of(*terminals, language=None):
    rules = [Rule("S", ("S", Word(word)), 0.5 / len(terminals)) for word in terminals]
    return Grammar([*rules, Rule("S", (), 0.5)], language=language)


def paths(lattice, state=None):
    state = lattice.start if state is None else state
    if state == lattice.end:
        yield ()
    for arc in np.flatnonzero(lattice.sources == state).tolist():
        yield from ((arc, *rest) for rest in paths(lattice, int(lattice.targets[arc])))


def input_arcs(lattice, arcs):
    origins = getattr(lattice, "origins", None)
    return list(arcs) if origins is None else [arc for arc in origins.arcs[list(arcs)].tolist() if arc >= 0]


def words_on(lattice, arcs):
    return tuple(lattice.words[lattice.labels[arc]] for arc in arcs if lattice.labels[arc] >= 0)


def spellings(text, *terminals, language=None, producer="text", **notes):
    grammar = any_run_of(*terminals, language=language)
    sentence = Lattice.from_words(text.split())
    object.__setattr__(sentence, "producer", producer)
    grammar.annotations = Annotations(**{name: frozenset(words) for name, words in notes.items()})
    lattice = Respeller(grammar)(sentence)
    found = [words_on(lattice, path) for path in paths(lattice)]
    assert len(set(found)) == len(found)
    return sorted(" ".join(words) for words in found if "<any>" in terminals or set(words) <= set(terminals))


@pytest.mark.parametrize(
    ("text", "terminals", "expected"),
    [
        ("Fan off.", "fan off", ["fan off"]),
        ("“Fan” — OFF !", "fan off", ["fan off"]),
        ("a 12-ounce", "a twelve ounce", ["a twelve ounce"]),
        ("Twenty-One", "twenty one 21", ["21", "twenty one"]),
        ("21", "twenty one two 20 1", ["twenty one", "two one"]),
        ("21st", "twenty first one", ["twenty first"]),
        ("twenty first", "21st 21", ["21st"]),
        ("2.5", "two point five", ["two point five"]),
        ("two point five", "2.5", ["2.5"]),
        ("-4", "minus four", ["minus four"]),
        ("-4", "4 four", []),
        ("1,000", "1000", ["1000"]),
        ("207", "two oh seven", ["two oh seven"]),
        ("207", "2 0 7", ["2 0 7"]),
        ("one oh one", "101", ["101"]),
        ("a hundred and five", "a and 105", ["105", "a 105"]),
        ("50%", "fifty percent", ["fifty", "fifty percent"]),
        ("fifty per cent", "50%", ["50%"]),
        ("50", "50%", []),
        ("$5", "five dollars", ["five", "five dollars"]),
        ("7:05", "seven oh five", ["seven five", "seven oh five"]),
        ("1984", "nineteen eighty four", ["nineteen eighty four"]),
        ("I’D", "i'd", ["i'd"]),
        ("What's", "whats", ["whats"]),
        ("well", "we'll", []),
        ("Wi Fi", "wi-fi", ["wi-fi"]),
        ("U.S.", "us", ["us"]),
        ("dog.", "dog .", ["dog", "dog ."]),
        ("Dog . %", "dog . % percent", ["dog . %"]),
        ("THE", "The the", ["The", "the"]),
        ("the", "The the", ["the"]),
        ("twenty one", "twenty one 21", ["twenty one"]),
        ("cafe\u0301 ＯＮ", "café on", ["café on"]),
        ("STRASSE", "straße", ["straße"]),
        ("IŞIĞI Işığı İstanbul", "ışığı istanbul", ["ışığı ışığı istanbul"]),
    ],
)
def test_english(text, terminals, expected):
    assert spellings(text, *terminals.split()) == expected


@pytest.mark.parametrize(
    ("language", "text", "terminals", "expected"),
    [
        ("de", "21", "einundzwanzig", ["einundzwanzig"]),
        ("de-AT", "Ein und zwanzig", "21", ["21"]),
        ("de", "2,5 3.", "zwei komma fünf dritte", ["zwei komma fünf dritte"]),
        ("de", "1.000", "tausend", ["tausend"]),
        ("fr", "81", "quatre-vingt-un", ["quatre-vingt-un"]),
        ("fr", "soixante et onze", "71 et", ["71"]),
        ("ru", "Две", "2", ["2"]),
        ("zh-CN", "打开灯。", "打开 打 开 灯", ["打 开 灯", "打开 灯"]),
        ("zh-CN", "调到二十一", "调到 21", ["调到 21"]),
        ("zh-CN", "21度", "二 十 一 度", ["二 一 度", "二 十 一 度"]),
        ("xx", "On 5", "on 5 five", ["on 5"]),
    ],
)
def test_other_languages(language, text, terminals, expected):
    assert spellings(text, *terminals.split(), language=language) == expected


def test_a_joining_terminal_needs_no_blank_after_it():
    assert spellings("L’entrée", "l'", "entrée", joining=["l'"]) == ["l' entrée"]
    assert spellings("Badlicht", "bad", "licht", joining=["bad"]) == ["bad licht"]
    assert spellings("badlicht", "bad", "licht", "badlicht", joining=["bad"]) == ["bad licht", "badlicht"]
    assert spellings("lichtbad", "bad", "licht", joining=["bad"]) == []
    assert spellings("7:30", "7", ":", "30") == ["7 30", "7 : 30"]


def test_free_text_touches_only_the_terminals_that_allow_it():
    assert spellings("qu'Il", "qu'", "<any>", before_text=["qu'"]) == ["qu' Il", "qu'Il"]
    assert spellings("Almát", "t", "<any>", after_text=["t"]) == ["Almá t", "Almát"]
    assert spellings("onions", "on", "<any>", joining=["on"]) == ["onions"]


def test_a_pronouncing_dictionary_tells_words_apart_by_dots_and_apostrophes():
    assert spellings("i. lot's", "i", "lots") == ["i lots"]
    assert spellings("i.", "i", producer="pocketsphinx") == []
    assert spellings("I'D", "i'd", producer="pocketsphinx") == ["i'd"]


def test_wildcards_and_unk_also_read_the_word_as_it_is():
    assert spellings("Zork.", "<any>", "go") == ["Zork"]
    assert spellings("rock & roll -", "<any>", "and") == [
        "rock & roll",
        "rock & roll -",
        "rock and roll",
        "rock and roll -",
    ]
    found = recognize(Parser(any_run_of("<unk>", "go"), respell=True), "Go, Zork.", nbest=9)
    assert sorted(each.words for each in found.hypotheses) == [["Go,", "Zork."], ["go", "Zork."]]


TERMINALS = ("seven", "o'clock", "percent", "on", "21", "1", "20")
# Written by reading the definition, not by the code under test. "" is a word that may vanish.
ALONE = {
    "7:00": ["seven", "seven o'clock"],
    "O'clock": ["o'clock"],
    "o'clock": ["o'clock"],
    "%": ["percent", ""],
    ",": [""],
    "On": ["on"],
    "twenty": ["20"],
    "one": ["1"],
    "zork": [],
}


def slow_spellings(words):
    if not words:
        return {()}
    found = {(*first.split(), *rest) for first in ALONE[words[0]] for rest in slow_spellings(words[1:])}
    between = list(itertools.takewhile(lambda word: word in ",%", words[1:]))
    if words[0] == "twenty" and words[1 + len(between) :][:1] == ("one",):
        found |= {("21", *rest) for rest in slow_spellings(words[2 + len(between) :])}
    return found


@st.composite
def lattices(draw):
    n = draw(st.integers(1, 5))
    word, score = st.sampled_from([*ALONE, None, "%", "twenty", "one"]), st.integers(-3, 0)
    arcs = [(k, k + 1, draw(word), draw(score)) for k in range(n)]
    for _ in range(draw(st.integers(0, 4))):
        source = draw(st.integers(0, n - 1))
        arcs.append((source, draw(st.integers(source + 1, n)), draw(word), draw(score)))
    return Lattice.from_arcs(arcs, end=n)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(lattices())
def test_each_spelling_of_each_path_counts_once(lattice):
    parser = Parser(any_run_of(*TERMINALS), respell=True, exact=True)
    expected = [(path, words) for path in paths(lattice) for words in slow_spellings(words_on(lattice, path))]
    respelled = parser.respelled(lattice)
    found = [(tuple(input_arcs(respelled, path)), words_on(respelled, path)) for path in paths(respelled)]
    assert Counter(pair for pair in found if set(pair[1]) <= set(TERMINALS)) == Counter(expected)

    through = np.zeros(lattice.n_arcs)
    weights = [
        math.exp(lattice.acoustic[list(path)].sum()) * 0.5 / 14 ** len(words) for path, words in expected
    ]
    for (path, _), weight in zip(expected, weights):
        through[list(path)] += weight / sum(weights)
    chart = parser.parse(lattice)
    assert math.exp(chart.log_total) == pytest.approx(sum(weights))
    assert as_written(chart.lattice) is lattice
    assert input_posteriors(chart.lattice, chart.arc_posteriors()) == pytest.approx(through)


def timed(*words):
    sentence = Lattice.from_words(words)
    object.__setattr__(sentence, "times", np.arange(len(words) + 1.0))
    return sentence


def test_words_keep_their_times_and_posteriors():
    parser = Parser(any_run_of("twelve", "ounce", "36", "go"), respell=True)
    found = recognize(parser, timed("Go,", "12-ounce.", "thirty", "six", "go"))
    assert [(*word[:3], round(word.posterior, 9)) for word in found.alignment()] == [
        ("go", 0, 1, 1),
        ("twelve", 1, 1.5, 1),
        ("ounce", 1.5, 2, 1),
        ("36", 2, 4, 1),
        ("go", 4, 5, 1),
    ]
    assert count_respelled(found.chart.lattice, found.best.arcs) == 4


def test_the_grammatical_share_counts_a_path_once():
    parser = Parser(any_run_of("twelve", "one", "two"), respell=True)
    lattice = Lattice.from_arcs([(0, 1, "12", math.log(0.75)), (0, 1, "zork", math.log(0.25))], end=1)
    assert recognize(parser, lattice).grammatical_share == (pytest.approx(0.75), True)


def test_a_lattice_that_needs_nothing_is_not_copied():
    lattice = Lattice.from_words(["on", "zork", "x-ray", "it's"])
    assert Respeller(any_run_of("on", "7"))(lattice) is lattice


def test_unusable_arcs_go_and_the_input_is_remembered():
    lattice = Lattice.from_arcs([(0, 1, "zork", 0), (0, 1, "on", -1)], end=1)
    kept = without_unusable(lattice, frozenset(["on"]))
    assert (kept.n_arcs, input_arcs(kept, [0]), as_written(kept)) == (1, [1], lattice)


def test_python_respells_only_when_asked_and_the_parser_pickles():
    grammar = any_run_of("zwei")
    assert not Parser(grammar).parse("Zwei").parsed
    parser = Parser(grammar, respell=True, language="de")
    assert parser.parse("2").parsed
    assert pickle.loads(pickle.dumps(parser)).parse("2").best_derivation().words == ["zwei"]


def test_a_repair_starts_from_the_respelled_words_and_hears_digits():
    grammar = Grammar.from_string("S -> 'speed' N\nN -> 'one' | 'three' | 'thirty'")
    parser = Parser(grammar, respell=True)
    assert parser.repair("Sped 3.").best_derivation().words == ["speed", "three"]
    assert parser.repair("speed 13").best_derivation().words == ["speed", "thirty"]


def test_a_failure_is_told_in_the_words_as_written():
    parser = Parser(Grammar.from_string("S -> 'a' 'double' 'shot' | 'a' '21'"), respell=True)
    assert "word 1 (A), where it expected 'shot', but found 'chork' in 'double-chork'" in (
        parser.parse("A double-chork").failure()
    )
    assert "word 1 (a), where it expected '21', 'double', but found 'twenty'" in (
        parser.parse("a twenty").failure()
    )
    assert len(parser.parse(["x" * 10_000] * 3).failure()) < 300


def test_endlessly_overlapping_spellings_are_refused():
    with pytest.raises(LimitError, match="--verbatim"):
        Parser(any_run_of("percent", "per", "cent"), respell=True).parse("% " * 300)
