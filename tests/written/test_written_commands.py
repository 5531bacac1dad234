"""Written text on the command line."""

import json

import pytest
from commands import run, write

GRAMMAR = "#JSGF V1.0;\npublic <c> = fan (on | off | speed (three | twenty one));\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_gram=GRAMMAR, in_tsv="u1\t-1\tFan off.\nu1\t-4\tfan on\nu2\t-1\tFan speed 21!\n")


def test_respelling_is_the_default_and_the_summary_counts_it():
    result = run("parse", "g.gram", "in.tsv")
    assert result.stdout == "u1 fan off\nu2 fan speed twenty one\n"
    assert "4 words respelled" in result.stderr
    assert run("parse", "g.gram", "in.tsv", "--verbatim").stdout == "u1 fan on\nu2\n"
    assert "contradicts" in run("parse", "g.gram", "in.tsv", "--verbatim", "--respell", status=2).stderr


def test_under_unk_it_must_be_asked_for():
    write(unk_pcfg="S -> 'i' V\nV -> 'care' [0.9] | '<unk>' [0.1]", in_txt="i care.\n")
    result = run("parse", "unk.pcfg", "in.txt")
    assert result.stdout == "1 i care.\n" and "--respell" in result.stderr
    assert "--respell" not in run("parse", "unk.pcfg", "in.txt", "--verbatim").stderr
    assert run("parse", "unk.pcfg", "in.txt", "--respell").stdout == "1 i care\n"


def test_the_language_picks_the_number_words():
    write(de_pcfg="S -> 'stufe' 'drei'", in_txt="Stufe 3.\n")
    assert run("parse", "de.pcfg", "in.txt").stdout == "1\n"
    assert run("parse", "de.pcfg", "in.txt", "--language", "de").stdout == "1 stufe drei\n"
    assert "no number words" in run("parse", "de.pcfg", "in.txt", "--language", "xx").stderr


@pytest.mark.parametrize("flags", [(), ("--verbatim",)])
def test_folding_case_finds_each_of_a_words_cases(flags):
    write(the_pcfg="S -> 'The' 'ışığı' 'the' 'istanbul'", in_txt="the IŞIĞI THE İstanbul\n")
    assert run("parse", "the.pcfg", "in.txt", "--fold-case", *flags).stdout == "1 The ışığı the istanbul\n"


def test_rescore_writes_the_grammars_words_and_posteriors_keep_the_inputs():
    for flags, words in (((), "fan speed twenty one"), (("--posteriors",), "Fan speed 21!")):
        run("rescore", "g.gram", "in.tsv", "-o", (name := f"out{len(flags)}.slf"), *flags)
        assert json.loads(run("check", name, "--json").stdout.splitlines()[1])["best_words"] == words.split()


def test_prefix_follows_the_spelling_that_parses():
    write(in_txt="Fan speed 21.\n")
    record = json.loads(run("prefix", "g.gram", "in.txt", "--json").stdout)
    assert record["words"] == ["fan", "speed", "twenty", "one"] and None not in record["log_prefix"]


def test_a_lattices_failure_names_the_word_in_the_way():
    nodes = "VERSION=1.0\nN=3 L=2\nI=0\nI=1\nI=2\n"
    write(
        a_slf=nodes + "J=0 S=0 E=1 W=fan\nJ=1 S=1 E=2 W=zork\n",
        b_slf=nodes + "J=0 S=0 E=1 W=fan a=-inf\nJ=1 S=1 E=2 W=on\n",
    )
    assert "but found 'zork'" in run("parse", "g.gram", "a.slf").stderr
    assert "gives 'fan' probability 0" in run("parse", "g.gram", "b.slf").stderr


def test_a_repair_under_templates_has_slots():
    lists = (
        "lists:\n  level:\n    range: {from: 0, to: 100}\n  name:\n    values: [{in: desk lamp, out: L1}]\n"
    )
    sentences = "language: en\nintents:\n  Dim:\n    data:\n      - sentences: ['set {name} to {level}']\n"
    write(t_yaml=sentences + lists, in_txt="Sat desk lump 50.\n")
    (best,) = json.loads(run("parse", "t.yaml", "in.txt", "--robust", "--json").stdout)["hypotheses"]
    assert (best["intent"], best["slots"]) == ("Dim", {"name": "L1", "level": 50})
