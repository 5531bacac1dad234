"""An ARPA file as GRAMMAR, in each command."""

import json
import math
from pathlib import Path

import pytest
from commands import SHARED, needs_shared, records, run, write
from ngram_oracle import LN_10, PHONE

from lattice_earley import Grammar, Parser, read_lattices

CALL = """VERSION=1.0
UTTERANCE=call
N=3 L=4
I=0 t=0.0
I=1 t=0.4
I=2 t=0.9
J=0 S=0 E=1 W=call a=-2
J=1 S=0 E=1 W=dial a=-1
J=2 S=1 E=2 W=bob a=-3
J=3 S=1 E=2 W=rob a=-2.5
"""
CONTACTS = ("--list", "$CONTACT=names.txt")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(lm_arpa=PHONE, call_slf=CALL, names_txt="ann lee\nbob\n", text_txt="call ann lee\ndial\ncall zed\n")


def test_parse_with_a_class():
    (found,) = records("lm.arpa", "call.slf", *CONTACTS, "--slots", "$CONTACT", "--confidence", "--jobs=1")
    best = found["hypotheses"][0]
    assert (found["exact"], best["words"], best["slots"]) == (True, ["call", "bob"], {"CONTACT": "bob"})
    assert best["score"] == pytest.approx(-5 - 0.5 * LN_10 - math.log(2))
    assert best["alignment"][1]["start"] == 0.4


def test_workers_agree():
    assert records("lm.arpa", "text.txt", *CONTACTS, "--jobs=2") == records(
        "lm.arpa", "text.txt", *CONTACTS, "--jobs=1"
    )


def test_a_forest_has_its_bound():
    write(forest_pcfg="S -> V 'bob' [1]\nV -> 'call' [0.5] | 'dial' [0.5]")
    (found,) = records("lm.arpa", "forest.pcfg", "--jobs=1")
    assert (found["exact"], found["route"]) == (True, "ngram")
    assert found["upper_bound"] == found["hypotheses"][0]["score"]
    assert "ignored" in run("parse", "lm.arpa", "forest.pcfg", "--input-as=pda", "--jobs=1").stderr


def test_prefix():
    lines = run("prefix", "lm.arpa", "text.txt", *CONTACTS, "--json", "--next=1", "--jobs=1").stdout
    found = json.loads(lines.splitlines()[0])
    name = -0.35 * LN_10 - math.log(2)
    assert found["log_prefix"] == pytest.approx([-0.3 * LN_10, name, name])
    assert found["log_total"] == pytest.approx(name - 0.15 * LN_10)
    assert found["next"][1] == [{"word": "lee", "log_probability": pytest.approx(0, abs=1e-9)}]


@pytest.mark.parametrize("lists", [(), CONTACTS])
def test_rescore(lists):
    run("rescore", "lm.arpa", "call.slf", *lists, "-o", "out.slf", "--jobs=1")
    (parsed,), written = (
        records("lm.arpa", "call.slf", *lists, "--jobs=1"),
        run("check", "out.slf", "--json").stdout,
    )
    assert json.loads(written)["best_words"] == parsed["hypotheses"][0]["words"]
    assert json.loads(written)["log_total"] == pytest.approx(parsed["log_total"], abs=1e-4)
    assert len(list(read_lattices("out.slf"))) == 1


def test_tune():
    write(references_txt="call call bob\n")
    assert (
        "0.0"
        in run("tune", "lm.arpa", "call.slf", *CONTACTS, "--references=references.txt", "--jobs=1").stdout
    )


def test_check():
    for name, stdin in (("lm.arpa", None), ("-", PHONE)):
        found = json.loads(run("check", name, "--json", stdin=stdin).stdout)
        assert (found["format"], found["ngrams"], found["terminals"]) == ("arpa", [7, 5, 1], 5)
        assert "not 1" in found["warnings"][0]
    assert not json.loads(run("check", "lm.arpa", "--normalize", "--json").stdout)["warnings"]


def test_convert_and_intersect_write_rules():
    run("convert", "lm.arpa", "lm.pcfg")
    run("intersect", "lm.arpa", "call.slf", "-o", "joint.pcfg", "--jobs=1")
    write(said_txt="call bob\n")
    scores = [
        records(name, "said.txt", "--jobs=1")[0]["log_total"] for name in ("lm.arpa", "lm.pcfg", "joint.pcfg")
    ]
    assert scores == pytest.approx([scores[0], scores[0], scores[0] - 5])


def test_wrong_calls():
    write(g_pcfg="S -> 'call'")
    assert "comes first" in run("parse", "g.pcfg", "lm.arpa", "--jobs=1", status=1).stderr
    assert (
        "n-gram model" in run("train", "lm.arpa", "text.txt", "-o", "out.pcfg", "--jobs=1", status=2).stderr
    )
    assert "no word SONG" in run("parse", "lm.arpa", "text.txt", "--list=SONG=names.txt", status=2).stderr
    assert "start symbol" in run("parse", "lm.arpa", "text.txt", "--start=S", status=2).stderr
    assert not Path("out.pcfg").exists()


@needs_shared
def test_real_forests_are_proven_and_no_worse_than_joshua():
    parser = Parser(Grammar.load(SHARED / "translation/lm.arpa.gz"))
    for line in (SHARED / "translation/expected.tsv").read_text(encoding="utf-8").splitlines()[1:8]:
        name, joshua, *_ = line.split("\t")
        chart = parser.parse(Grammar.load(SHARED / f"translation/forests/{name}.pcfg.gz"))
        assert chart.best_derivation().score >= max(float(joshua) - 1e-3, chart.left_out - 1e-9)
