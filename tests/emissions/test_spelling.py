"""How a grammar's words meet a model's tokens."""

from itertools import islice

import numpy as np
import pytest
from frame_oracle import LETTERS, spoken
from oracle import close

from lattice_earley import Emissions, Grammar, GrammarWarning, InputError, Parser, Rule, Scales, Word


def parser_of(*sentences, **options):
    rules = [Rule("S", tuple(map(Word, each.split())), 1 / len(sentences)) for each in sentences]
    return Parser(Grammar(rules), **options)


def certain(names, *path):
    """Emissions with one path only."""
    return Emissions(np.eye(len(names))[[names.index(name) for name in path]], names)


def words(parser, emissions):
    best = parser.parse(emissions).best_derivation()
    return best and best.words


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("12-ounce", "twelve ounce"),
        ("50%", "fifty percent"),
        ("A.M.", "a m"),
        ("I’d", "i'd"),
        ("21st", "twenty first"),
    ],
)
def test_digits_and_punctuation_are_spelled_as_spoken(written, said):
    emissions = spoken(f"at {said} now")
    best = parser_of(f"at {written} now", "at two now").parse(emissions).best_derivation()
    assert best.words == ["at", written, "now"] and close(best.input_score, emissions.best_score)
    assert best.frames[1] == (6, 5 + 2 * len(said))


def test_punctuation_alone_is_not_said():
    assert words(parser_of("yes , please !", "no"), spoken("yes please")) == ["yes", "please"]


def test_words_that_cannot_be_spelled_are_named():
    parser = parser_of("чай", "café", "tea")
    with pytest.warns(GrammarWarning) as caught:
        assert words(parser, spoken("cafe")) == ["café"]
    assert ["'чай'" in str(caught[0].message), "'café'" in str(caught[1].message)] == [True, True]
    with pytest.warns(GrammarWarning):
        assert "cannot spell 'чай'" in parser_of("чай").parse(spoken("tea")).failure()


def test_case_counts_where_the_table_has_both():
    names = ["<blk>", "▁A", "▁a", "b", "?"]
    assert words(parser_of("Ab", "ab"), certain(names, "▁A", "b")) == ["Ab"]
    assert words(parser_of("Ab", "ab", respell=True), certain(names, "▁a", "b")) == ["ab"]
    assert words(parser_of("ab"), certain(names, "▁A", "b", "?")) is None
    assert words(parser_of("ab", respell=True), certain(names, "▁A", "b", "?")) == ["ab"]


def test_a_character_may_be_split_over_bytes():
    names = ["<blk>", "▁caf", "<0xC3>", "<0xA9>"]
    assert words(parser_of("café"), certain(names, *names[1:])) == ["café"]


def test_words_abut_in_a_script_without_blanks():
    for names in (["<blk>", "开", "灯"], ["<blk>", "开", "灯", "|", "a"]):
        assert words(parser_of("开 灯"), certain(names, "开", "灯")) == ["开", "灯"]


def test_phones_match_whatever_their_case_and_stress():
    entries = {"TEA": [("T", "IY1")], "TWO": [("T", "UW1")], "EAT": [("IY1", "T")]}
    parser, names = parser_of("2 tea", "eat", pronunciations=entries), ["<blk>", "t", "iy", "uw", "sil"]
    assert words(parser, certain(names, "sil", "t", "uw", "t", "iy")) == ["2", "tea"]
    with pytest.raises(InputError, match="needs no --pronunciations"):
        parser.parse(certain(["<blk>", "x", "y"], "x"))


def test_a_wildcard_pays_for_each_letter_and_is_printed_as_spelled():
    emissions, scales = spoken("play jazz"), Scales(unknown_penalty=-1.5)
    for name, cost in (("<any>", -8.0), ("<unk>", -9.5)):
        chart = parser_of(f"play {name}", scales=scales).parse(emissions)
        best = chart.best_derivation()
        assert best.words == best.tree.leaves() == chart.best_string().words == ["play", "jazz"]
        assert best.terminals == ("play", name) and close(best.input_score, emissions.best_score + cost)


def test_a_wildcard_does_not_swallow_a_word_that_was_slightly_misheard():
    emissions = spoken("play [mn]e[vw]s")
    assert words(parser_of("play <any>", "play news"), emissions) == ["play", "news"]
    assert words(parser_of("play <any>", "play news", spelling_penalty=0), emissions) == ["play", "mevs"]


def test_templates_join_words_and_fill_slots():
    pytest.importorskip("hassil")
    templates = """
    language: fr
    intents:
      Open: {data: [{sentences: ["ouvre l'{room}", "joue {song}"]}]}
    lists:
      room: {values: [atelier, office]}
      song: {wildcard: true}
    """
    parser = Parser(Grammar.from_string(templates.replace("\n    ", "\n"), format="hassil"))
    for text, slots in (("ouvre l'atelier", {"room": "atelier"}), ("joue la mer", {"song": "la mer"})):
        emissions = spoken(text, LETTERS, sharpness=14.0)
        chart = parser.parse(emissions)
        for best in (chart.best_derivation(), chart.best_string()):
            assert (best.intent, best.slots) == ("Open", slots) and close(best.acoustic, emissions.best_score)
    # The second best path of frames lacks the separator.
    assert [*islice(chart.derivations(), 2)][1].slots == {"song": "lamer"}
