"""Error rates against slow answers, and tuning on lattices whose best scales are known."""

import json
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import oracle
import pytest
from commands import run, write
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lattice_earley import Grammar, InputError, Lattice, Parser
from lattice_earley.formats.text.transcripts import read_transcripts
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.speech.error_rates import error_rate, oracle_errors, word_errors
from lattice_earley.speech.tuning import tune

sentences = st.lists(st.sampled_from("abcd"), max_size=5).map(tuple)


@cache
def distance(one, other):
    if not one or not other:
        return len(one + other)
    both = distance(one[1:], other[1:]) + (one[0] != other[0])
    return min(both, distance(one[1:], other) + 1, distance(one, other[1:]) + 1)


@given(sentences, sentences)
def test_word_errors(reference, words):
    assert word_errors(reference, words) == distance(reference, words)


@given(sentences, oracle.lattices(7))
def test_the_oracle_is_the_nearest_path(reference, lattice):
    assert oracle_errors(reference, lattice) == min(
        distance(reference, w) for _, w, _ in oracle.paths(lattice)
    )


def test_the_interval_is_the_binomial_one_for_single_words():
    rate = error_rate(np.arange(400) % 5 == 0, np.ones(400, int))
    assert rate == approx((80, 20, 20 - 1.96 * 2, 20 + 1.96 * 2), abs=0.5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "u1 café (x)\nu2\nu3 b\n",
        "u1\tcafe\u0301  (x) \r\n\r\nu2\r\nu3 [noise] b(2)",
        "<s> café (x) </s> (u1)\n(u2)\nb (u3 -55)\n",
    ],
)
def test_transcripts(text, encoding):
    Path("refs").write_bytes(text.encode(encoding))
    assert read_transcripts("refs") == {"u1": ["café", "(x)"], "u2": [], "u3": ["b"]}


@pytest.mark.parametrize("text", ["u1 a\nu2 b\nu1 c\n", "a (u1)\nb (u2)\nc\n"])
def test_bad_transcripts(text):
    write(refs_txt=text)
    with pytest.raises(InputError, match="refs.txt:3"):
        read_transcripts("refs.txt")


@pytest.fixture
def corpus():
    """The grammar favours x by 2 nats. The truth wins everywhere for acoustic scales from 0.4 to 0.67."""
    write(g_pcfg="S -> 'x' [0.881] | 'y' [0.119]\n")
    margins = [("x", 3), ("y", 5)] * 5
    archive = "".join(f"u{k}\n0 1 x 0,{margin},\n0 1 y 0,0,\n1\n\n" for k, (_, margin) in enumerate(margins))
    references = "".join(f"u{k} {word}\n" for k, (word, _) in enumerate(margins))
    write(in_ark=archive + "other\n0 1 z 0,0,\n1 2 w 0,0,\n2\n\n", refs_txt=references + "other z q\n")


def test_tuning_finds_the_scale_and_parse_reproduces_it(corpus):
    report = json.loads(run("tune", "g.pcfg", "in.ark", "--references", "refs.txt", "--json").stdout)
    errors = {name: rate["errors"] for name, rate in report["wer"].items()}
    expected = {"first_pass": 6, "grammar_alone": 7, "grammar": 6, "oracle": 1, "tuned": 1, "held_out": 1}
    assert errors == {**expected, "change": -5}
    assert 0.4 < report["scales"]["acoustic_scale"] < 0.67 and report["scales"]["word_penalty"] == 0
    found = run("parse", "g.pcfg", "in.ark", *report["options"].split()).stdout
    assert found == Path("refs.txt").read_text().replace("z q", "z w")


def test_both_scales_are_lowered_where_neither_alone_lets_the_grammar_decide(corpus):
    arcs = "J=0 S=0 E=1 W=x a=-11 l=-2\nJ=1 S=0 E=1 W=y a=-1 l=-1\n"
    write(
        g_pcfg="S -> 'x' [0.9] | 'y' [0.1]",
        u_slf="VERSION=1.0\nlmscale=15\nN=2 L=2\nI=0\nI=1\n" + arcs,
        refs_txt="u x\n",
    )
    report = json.loads(run("tune", "g.pcfg", "u.slf", "--references", "refs.txt", "--json").stdout)
    assert (report["wer"]["grammar"]["errors"], report["wer"]["tuned"]["errors"]) == (1, 0)
    assert run("parse", "g.pcfg", "u.slf", *report["options"].split()).stdout == "u x\n"


def test_a_fixed_scale_stays_and_a_pipe_can_be_tuned(corpus):
    arguments = ("--references", "refs.txt", "--first-pass", "refs.txt", "--fix", "acoustic-scale")
    lines = run("tune", "g.pcfg", "-", *arguments, stdin=Path("in.ark").read_text()).stdout.splitlines()
    assert lines[1].split()[:4] == ["first", "pass", "0", "0.0"]
    assert lines[-1] == "options: --acoustic-scale 0.1 --lm-scale 1 --word-penalty 0 --first-pass refs.txt"


def test_pocketsphinx_s_first_pass_must_be_given():
    root = Path(__file__).parents[2]
    arguments = (root / "examples/orders.pcfg", root / "fsts/lattices/order1.slf", "--references")
    assert "--first-pass" in run("tune", *arguments, root / "fsts/references.txt").stderr


def test_the_plot(corpus):
    pytest.importorskip("matplotlib")
    run("tune", "g.pcfg", "in.ark", "--references", "refs.txt", "--plot", "surface.svg")
    assert "word-penalty" in Path("surface.svg").read_text()


def test_references_that_do_not_match(corpus):
    write(none_txt="v0 x\n", some_txt="u0 X\nv0 x\n")
    assert "ids like u0" in run("tune", "g.pcfg", "in.ark", "--references", "none.txt", status=2).stderr
    result = run("tune", "g.pcfg", "missing.slf", "in.ark", "--references", "some.txt", status=1)
    for warning in ("left out: 10, such as u1", "left out: 1, such as v0", "--fold-case", "missing.slf"):
        assert warning in result.stderr
    assert "1 reference words in 1 utterances" in result.stdout


@given(oracle.lattices(5), oracle.lattices(5))
def test_the_oracle_takes_the_nearest_of_a_references_paths(reference, lattice):
    pairs = product(oracle.paths(reference), oracle.paths(lattice))
    assert oracle_errors(reference, lattice) == min(distance(a[1], b[1]) for a, b in pairs)


@pytest.mark.parametrize(
    "text",
    [
        ";; dev\n{ yes / yeah } please(u1)\nno {@/uh huh} ( u_2 )\n",
        "yes please (u1)\nno (u 2 -310)\n",
        "id\tspeaker\ttext\nu1\tf\tyes please\nu_2\tm\tno\n",
        'Dev set\n\nsentence;path\n"yes please";clips/u1.mp3\nno;u_2.wav\n;\n',
        "u1,yes please\nu_2,no\n",
        "u1|Yes, please|yes please\nu_2|No.|no\n",
        '{"audio_filepath": "/a/u1.wav", "text": "yes please"}\n{"id": "u_2", "text": "no"}\n',
    ],
)
def test_references_as_people_have_them(text):
    write(refs_txt=text)
    assert read_transcripts("refs.txt") == {"u1": ["yes", "please"], "u_2": ["no"]}


def errors_of(*arguments):
    result = run("tune", "g.pcfg", "in.tsv", "--references", "ark:refs.txt", "--json", *arguments)
    report = json.loads(result.stdout)
    return report["reference_words"], {k: rate["errors"] for k, rate in report["wer"].items()}, result.stderr


def test_references_count_in_their_nearest_spelling_and_alternative():
    write(
        g_pcfg="S -> 'fan' N\nN -> 'twenty' 'one' | 'off'",
        in_tsv="u1\t-1\tFan, 21.\nu2\t-1\tFan of\nu2\t-2\tfan off\n",
        refs_txt="FAN twenty-one! (u1)\n{ uh / @ } Fan { Off. / out } (u2)\n",
    )
    length, errors, _ = errors_of()
    assert (length, errors["first_pass"], errors["grammar"], errors["oracle"]) == (5, 1, 0, 0)
    _, errors, warnings = errors_of("--verbatim")
    assert errors["grammar"] == 4 and "punctuation" in warnings


def test_ids_with_parentheses_are_written_so_that_they_read_back():
    write(g_pcfg="S -> 'x'")
    Path("take (1).slf").write_text("VERSION=1.0\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W=x a=-1\n")
    assert run("parse", "g.pcfg", "take (1).slf", "--output-format", "tree").stdout == "take__1_ (S x)\n"
    write(refs_txt=run("parse", "g.pcfg", "take (1).slf", "--output-format", "trn").stdout)
    assert "1 reference words" in run("tune", "g.pcfg", "take (1).slf", "--references", "refs.txt").stdout


@pytest.mark.parametrize("kind", ["lattices", "emissions", "arpa"])
def test_tuning_in_python(kind):
    """As in `corpus`: y must win by 5 nats and lose by 3, against the grammar's 2."""
    grammar, inputs, references = Grammar.from_string("S -> 'x' [0.881] | 'y' [0.119]"), {}, {}
    if kind == "arpa":
        unigrams = "-99\t<s>\n-0.3\t</s>\n-0.356\tx\n-1.225\ty\n"
        grammar = Grammar.from_string(f"\\data\\\nngram 1=4\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    for id, (word, margin) in enumerate([("x", 3), ("y", 5)] * 3):
        lattice = Lattice.from_arcs([(0, 1, "x", -margin), (0, 1, "y", 0)], end=1)
        emissions = Emissions([[-50, -50, -margin, 0.0]], ["<pad>", "|", "X", "Y"])
        inputs[str(id)], references[str(id)] = emissions if kind == "emissions" else lattice, word
    found = tune(Parser(grammar), inputs, references)
    assert 0.4 < found.scales.acoustic_scale < 0.67
    assert [found.wer[name].errors for name in ("first_pass", "grammar", "tuned")] == [3, 3, 0]
    assert ("oracle" in found.wer) == (kind != "emissions")
    with pytest.raises(ValueError, match="'0' has no reference"):
        tune(Parser(grammar), inputs, {})


def test_the_oracle_counts_no_spelling_as_an_error():
    parser = Parser(Grammar.from_string("S -> 'to' 'fifty' 'now' | 'to' '50' 'now'"), respell=True)
    found = tune(parser, {"1": "To 50 please"}, {"1": "to fifty please"})
    assert found.no_parse == 1 and found.wer["oracle"].errors == 0
