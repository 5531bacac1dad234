import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from lattice_files import TEXTS, WORDS, kaldi_binary, saved
from pytest import approx

from lattice_earley import Grammar
from lattice_earley.cli import main
from lattice_earley.formats.registry import WRITABLE

GRAMMAR = "S -> 'a' D [1]\nD -> 'café' [0.1] | 'tea' [0.9]\n"


def run(*arguments, status=0, input=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def reports(*arguments, **options):
    return [json.loads(line) for line in run(*arguments, "--json", **options).stdout.splitlines()]


def test_check_a_lattice(tmp_path):
    path = saved(tmp_path, TEXTS["sphinx"], "u.lat")
    (report,) = reports("check", path, "--acoustic-scale", 2)
    assert [report[key] for key in ("id", "states", "arcs", "dead_states")] == ["u", 5, 4, 1]
    assert (report["best_words"], report["best_score"]) == (["a", "café"], approx(-6))
    assert report["log_total"] == approx(math.log(math.exp(-6) + math.exp(-8)))
    assert "best path: a café" in run("check", path).stdout


def test_check_goes_on_after_a_fault(tmp_path):
    path = saved(
        tmp_path, "loop\n0 1 a 1,1,\n1 0 b 1,1,\n1\n\nbad\n0 1 a 1,x,\n1\n\nnone\n\n" + TEXTS["kaldi"]
    )
    loop, bad, none, good = reports("check", path, status=1)
    assert (loop["states"], loop["arcs"]) == (2, 2) and "cyclic" in loop["message"]
    assert bad["status"] == "error" and "sample:7:" in bad["message"]
    assert none["best_words"] is None and "no path" in none["warnings"][0]
    assert good["best_words"] == ["a", "café"]


def test_check_a_grammar(tmp_path):
    (report,) = reports("check", "-", input=GRAMMAR + "Spare -> 'x'\n")
    assert [report[key] for key in ("rules", "nonterminals", "terminals", "start")] == [4, 3, 4, "S"]
    assert [report[key] for key in ("derivations", "expanded_arcs", "stack_bound")] == [2, 3, 2]
    assert "Spare" in report["warnings"][0]
    assert reports("check", "-", "--start", "D", input=GRAMMAR)[0]["start"] == "D"
    assert "recursive, so" in run("check", "-", input="S -> S 'a' | 'a'").stdout
    assert "0 derivations" in run("check", "-", input="S -> A").stdout
    assert "g.pcfg:1:" in run("check", saved(tmp_path, "no rule here\n", "g.pcfg"), status=2).stderr


@pytest.mark.parametrize("ending", WRITABLE.values())
def test_a_converted_lattice_parses_to_the_same_score(tmp_path, ending):
    grammar, source, copy = (
        saved(tmp_path, GRAMMAR, "g"),
        saved(tmp_path, TEXTS["slf"]),
        tmp_path / f"u{ending}",
    )
    run("convert", source, copy)
    (report,) = reports("parse", grammar, copy, "--acoustic-scale", 1, "--jobs", 1)
    assert report["hypotheses"][0]["words"] == ["a", "tea"]
    assert report["hypotheses"][0]["score"] == approx(-4 + math.log(0.9))


def test_convert_applies_the_scales_given(tmp_path):
    run("convert", saved(tmp_path, TEXTS["slf"]), tmp_path / "u.fst", "--lm-scale", 3, "--word-penalty", -1)
    assert reports("check", tmp_path / "u.fst")[0]["best_score"] == approx(-2.5 - 1.5 - 2)


def test_convert_keeps_what_it_can(tmp_path):
    table = saved(tmp_path, "".join(f"{word} {label}\n" for label, word in WORDS.items()), "words.txt")
    archive = kaldi_binary("one") + kaldi_binary("two")[:-3]
    result = run("convert", "ark:-", tmp_path / "out", "--symbols", table, input=archive, status=1)
    assert "two: <stdin>: byte" in result.stderr
    assert [report["id"] for report in reports("check", tmp_path / "out")] == ["one"]
    run("convert", tmp_path / "missing", table, "--to", "slf", status=1)
    assert table.read_text("utf-8").startswith("<eps>")


def test_convert_a_grammar(tmp_path):
    source = saved(tmp_path, "#JSGF V1.0;\ngrammar g;\npublic <s> = /3/ yes | /1/ no;\n", "g.gram")
    run("convert", source, tmp_path / "g.pcfg")
    assert sorted(rule.weight for rule in Grammar.load(tmp_path / "g.pcfg").rules) == [0.25, 0.75]
    run("convert", source, tmp_path / "g.fst.txt")
    assert reports("check", tmp_path / "g.fst.txt")[0]["best_score"] == approx(math.log(0.75))


@pytest.mark.parametrize(
    ("text", "name"), [(GRAMMAR, "o.slf"), (GRAMMAR, "o.grxml"), ("a b", "o.pcfg"), ("a", "sample")]
)
def test_conversions_that_make_no_sense(tmp_path, text, name):
    run("convert", saved(tmp_path, text), tmp_path / name, status=2)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [text]


def test_a_large_lmscale_gets_the_options_that_undo_it(tmp_path):
    path = saved(tmp_path, TEXTS["slf"].replace("N=3", "lmscale=16 wdpenalty=-4 N=3") * 2)
    advice = "--acoustic-scale 0.0625 --lm-scale 1 --word-penalty -0.25"
    result = run("check", path, "--json")
    assert result.stderr.count(advice) == 1
    advised = run("check", path, "--json", *advice.split())
    assert not advised.stderr
    before, after = (json.loads(each.stdout.splitlines()[0])["best_score"] for each in (result, advised))
    assert after == approx(before / 16)


def test_check_templates_in_a_file_or_a_folder(tmp_path):
    text = "language: en\nintents:\n  Switch:\n    data:\n      - sentences: ['turn (on|off) {name}']\n"
    names = saved(tmp_path, "lamp\nfan\nradio\n", "names.txt")
    (tmp_path / "home").mkdir()
    for path in (saved(tmp_path / "home", text, "switch.yaml"), tmp_path / "home"):
        assert "missing lists: name" in run("check", path).stdout
        (report,) = reports("check", path, "--list", f"name={names}")
        assert (report["intents"], report["sentences"]) == (["Switch"], 6)


def test_check_emissions_and_a_file_that_is_a_grammar_only_when_asked(tmp_path):
    np.save(tmp_path / "u.npy", np.log(np.eye(3)[[2, 0, 2, 1]] * 0.7 + 0.1))
    tokens = saved(tmp_path, '{"<pad>": 0, "|": 1, "a": 2}', "vocab.json")
    (report,) = reports("check", tmp_path, "--tokens", tokens)
    assert [report[key] for key in ("frames", "tokens", "best_words")] == [4, 3, ["aa"]]
    assert "not a lattice" in run("convert", tmp_path / "u.npy", "-", "--tokens", tokens, status=1).stderr
    assert reports("check", "-", "--grammar-format", "phrases", input="go on\nstop\n")[0]["derivations"] == 2
    assert "--grammar-format" in run("check", "-", "--start", "S", input="go on\n").stderr
