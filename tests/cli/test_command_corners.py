"""The corners of the commands: odd outputs, sentences that resemble other things, divergent grammars."""

import json
import math
import os
from pathlib import Path

import pytest
from commands import DRINKS, ORDER, records, run, write
from pytest import approx

from lattice_earley import Grammar

PAIRS = "S -> S S [0.4] | 'a' [0.6]"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_induce_leaves_its_trees_alone():
    write(t_mrg="(S a)")
    assert "overwrite" in run("induce", "t.mrg", "-o", "t.mrg", status=2).stderr
    assert Path("t.mrg").read_text() == "(S a)"


@pytest.mark.parametrize("iterations", [1, 2, 9])
def test_train_to_standard_output_prints_one_grammar(iterations):
    write(g_pcfg=PAIRS, in_txt="a a\n")
    result = run("train", "g.pcfg", "in.txt", "-o", "-", "--iterations", iterations)
    assert [rule.weight for rule in Grammar.from_string(result.stdout).rules] == approx([1 / 3, 2 / 3])
    assert "round 1" in result.stderr


def test_convert_takes_kaldis_prefixes_on_its_output():
    write(g_pcfg=DRINKS, u_slf=ORDER)
    piped = run("convert", "u.slf", "ark,t:-").stdout
    run("convert", "u.slf", "ark:lattices")
    assert sorted(os.listdir()) == ["g.pcfg", "lattices", "u.slf"]
    assert Path("lattices").read_text() == piped
    (record,) = records("g.pcfg", "ark:-", "--acoustic-scale", 1, stdin=piped)
    assert record["log_total"] == approx(records("g.pcfg", "u.slf")[0]["log_total"])


@pytest.mark.parametrize("output", ["ark:| gzip > x.gz", "ark,scp:x.ark,x.scp", "scp:x", "ark:u.slf"])
def test_convert_refuses_pipes_lists_and_its_input(output):
    write(u_slf=ORDER)
    run("convert", "u.slf", output, status=2)
    assert os.listdir() == ["u.slf"] and Path("u.slf").read_text() == ORDER


@pytest.mark.parametrize("text", ["2 3 +\n3 4 *\n", "a -> b is an arrow\nso it is\n", "S=1 is so\nit is\n"])
def test_sentences_taken_for_another_format_get_the_remedy(text):
    write(g_pcfg="S -> '<unk>' S | ", in_txt=text)
    assert "--format text" in records("g.pcfg", "in.txt", status=1)[0]["message"]
    found = records("g.pcfg", "in.txt", "--format", "text")
    assert [" ".join(record["hypotheses"][0]["words"]) for record in found] == text.splitlines()


def test_a_typed_marker_is_a_word_if_the_grammar_has_it():
    write(g_pcfg="S -> '<s>' '[music]' 'a' [1]", in_txt="<s> [music] [noise] a </s>\n")
    assert records("g.pcfg", "in.txt")[0]["hypotheses"][0]["words"] == ["<s>", "[music]", "a"]
    assert json.loads(run("prefix", "g.pcfg", "in.txt", "--json").stdout)["log_prefix"] == [0, 0, 0]


def test_a_marker_that_touches_a_bracket_is_still_no_word():
    write(g_pcfg=PAIRS, in_txt="(<s> (a a) a </s>)\n")
    (record,) = records("g.pcfg", "in.txt", "--bracketed")
    assert record["log_total"] == approx(math.log(0.4**2 * 0.6**3))


def test_no_parse_tells_a_bracket_from_a_word():
    write(g_pcfg=DRINKS, in_txt="(a large) latte\n")
    assert "a bracket ends there" in records("g.pcfg", "in.txt", "--bracketed")[0]["message"]


def test_prefix_fails_only_for_sentences_whose_prefixes_diverge():
    write(g_pcfg="S -> 'a' 'a' [0.5] | 'b' X [0.5]\nX -> X X [1] | 'c' [1]", in_txt="a a\nb c\n")
    finite, infinite = map(
        json.loads, run("prefix", "g.pcfg", "in.txt", "--json", status=1).stdout.splitlines()
    )
    assert finite["log_prefix"] == approx([math.log(0.5)] * 2)
    assert finite["surprisal_bits"] == [None, 0]
    assert "diverges" in infinite["message"]


def test_reading_options_apply_to_an_input_grammar():
    write(g_pcfg=DRINKS, in_pcfg="X -> 'A' 'um' Y [1]\nY -> 'LATTE' [0.25] | 'Latte' [0.5] | 'tea' [0.25]")
    assert "--fold-case" in run("parse", "g.pcfg", "in.pcfg").stderr
    (record,) = records("g.pcfg", "in.pcfg", "--fold-case", "--non-words", "um")
    assert record["hypotheses"][0]["words"] == ["a", "latte"]
    assert record["log_total"] == approx(math.log(0.75 * 0.75 * 0.8))


def test_case_is_folded_beside_brackets_and_in_drawings():
    write(g_pcfg="S -> 'I' V\nV -> 'see' 'Rome'", in_txt="(i (SEE rome))\n", plain_txt="i see rome\n")
    assert "--fold-case" in records("g.pcfg", "in.txt", "--bracketed")[0]["message"]
    (record,) = records("g.pcfg", "in.txt", "--bracketed", "--fold-case")
    assert record["hypotheses"][0]["tree"] == "(S I (V see Rome))"
    assert "Rome" in run("draw", "g.pcfg", "plain.txt", "--fold-case").stdout


def test_a_failed_decode_is_called_empty():
    write(g_pcfg=DRINKS, lat_ark="u1\n0 1 lot 1,1,\n1\n\nu2\n\n")
    ungrammatical, empty = records("g.pcfg", "lat.ark")
    assert "empty" in empty["message"] and "empty" not in ungrammatical["message"]


def test_integer_arcs_read_as_sentences_get_the_remedy():
    write(g_pcfg=DRINKS, digits_pcfg="S -> D S | D\nD -> '0' | '1' | '2'", in_txt="0 1 1 1\n1 2 2 2\n2\n")
    write(words_syms="<eps> 0\na 1\nlatte 2\n")
    assert "--symbols" in run("parse", "g.pcfg", "in.txt").stderr
    assert "--symbols" not in run("parse", "digits.pcfg", "in.txt").stderr
    assert run("parse", "g.pcfg", "in.txt", "--symbols", "words.syms").stdout == "in a latte\n"


def test_a_grammar_that_awaits_a_marker_from_a_lattice_is_told_why_it_fails():
    write(g_pcfg="S -> 'a' 'latte' '</s>'", u_slf=ORDER.replace("!NULL", "</s>"))
    assert "'</s>' is no word" in records("g.pcfg", "u.slf")[0]["message"]


@pytest.mark.parametrize(
    "call",
    [
        "convert u.slf no/x.slf",
        "convert u.slf u.slf/folder",
        "convert g.pcfg no/x.pcfg",
        "induce t.mrg -o no/x.pcfg",
        "intersect g.pcfg u.slf -o no/x.pcfg",
        "draw u.slf -o no/x.dot",
    ],
)
def test_an_output_that_cannot_be_written_is_a_wrong_call(call):
    write(g_pcfg=DRINKS, u_slf=ORDER, t_mrg="(S a)")
    assert "cannot be" in run(*call.split(), status=2).stderr
