"""Kaldi's and OpenFst's files in their corners, and through their own programs where those are on PATH."""

import gzip
import math
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import oracle
import pytest
from commands import DRINKS, ORDER, records, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_files import SCORES, TEXTS, WORDS, kaldi_binary, read_one, saved, spans, strings
from pytest import approx

from lattice_earley import InputError, Lattice, Scales, read_lattices
from lattice_earley.formats import entries
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.inputs.utterances import utterances
from lattice_earley.formats.writing.lattice_writer import write_lattices

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.core.errors.InputWarning")
needs_kaldi = pytest.mark.skipif(not shutil.which("lattice-copy"), reason="Kaldi is not on PATH")
needs_openfst = pytest.mark.skipif(not shutil.which("farinfo"), reason="OpenFst is not on PATH")

TABLE = "<eps> 0\nspare 1\nmocha 2\nlot 3\nlatte 4\nlarge 5\na 6\n#0 7\n"
INTEGERS = "{} \n0 1 1 0,1,7_7\n1 2 2 0.5,1.5,8_8_8\n1 2 3 1,2,9_9_9\n2\n\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, u_slf=ORDER, words_txt=TABLE)


def program(call, stdin=b""):
    done = subprocess.run(call.split(), input=stdin, capture_output=True, timeout=60)
    assert done.returncode == 0 and not re.search(rb"WARNING \(|ERROR", done.stderr), done.stderr.decode()
    return done.stdout


def by_id(path, **options):
    return {each.id: strings(each) for each in read_lattices(path, **options)}


@pytest.mark.parametrize("size", [1, 7, 100, 10_000])
def test_text_and_binary_entries_may_alternate_however_they_arrive(monkeypatch, size):
    # 13 is a carriage return, which text loses and binary must keep.
    binary = kaldi_binary("b").replace(b"\7\0\0\0", b"\15\0\0\0")
    data = 3 * (INTEGERS.format("t").encode() + binary + kaldi_binary("l", "lattice4") + b"none \n\n")
    chunks = iter([data[:60], *(data[at : at + size] for at in range(60, len(data), size))])
    pipe = type("Pipe", (), {"read1": lambda *_: next(chunks, b"")})()
    monkeypatch.setattr(sys, "stdin", type("Input", (), {"buffer": pipe}))
    found = [(each.id, strings(each)) for each in read_lattices("-", symbols=WORDS)]
    assert found == 3 * [("t", SCORES), ("b", SCORES), ("l", SCORES), ("none", {})]


@pytest.mark.parametrize("entry", [kaldi_binary, lambda key: INTEGERS.format(key).encode()])
def test_a_fault_in_a_block_costs_one_lattice(tmp_path, entry):
    bad = entry("bad").replace(b"\0\0\xc0\x3f", b"\0\0\xc0\x7f").replace(b"1.5", b"nan")
    path = saved(tmp_path, entry("good") * 3000 + bad + entry("good") * 2)
    found = list(utterances([path], ReadOptions(symbols=WORDS)))
    with pytest.raises(InputError, match=r"(byte \d+: corrupt|sample:18003).* cost"):
        found.pop(3000).load()
    assert len(found) == 3002 and all(strings(each.load()) == SCORES for each in found[::500] + found[-2:])


@given(lattices=st.lists(oracle.lattices(), min_size=1, max_size=4))
def test_lattices_of_one_block_keep_apart(tmp_path, lattices):
    write_lattices(tmp_path / "all.ark", lattices)
    assert [strings(each) for each in read_lattices(tmp_path / "all.ark")] == [
        approx(strings(each)) for each in lattices
    ]


@pytest.mark.parametrize("name", ["in.ark", "in.txt"])
def test_fsts_with_numbers_for_keys(tmp_path, name):
    path = saved(tmp_path, "1 \n0\t1\t1\t1\t0.5\n1\n\n2 \n0\t1\t9\t3\n1\n\n", name)
    assert by_id(path, symbols=WORDS) == {"1": {"a": -0.5}, "2": {"tea": 0}}


def test_what_a_failed_decode_leaves(tmp_path):
    write(in_ark=INTEGERS.format("u") + "v \n\n", in_scp=f"v in.ark:{len(INTEGERS.format('u')) + 2}\n")
    assert by_id("in.scp", symbols=WORDS) == {"v": {}}
    assert by_id(saved(tmp_path, "u \n\nv \n\n", "none.ark")) == {"u": {}, "v": {}}
    assert by_id(saved(tmp_path, "u \nv [ ] [ 3 1 ] \n"), symbols=WORDS) == {"u": {"": 0}, "v": {"tea": 0}}
    assert "--acoustic-scale" not in run("convert", "in.ark", "out.ark").stderr


@pytest.mark.parametrize(
    "text",
    [
        "0 1 2 -3\n0 1 3 -4\n1 2 -1 0\n2\n",
        "0 1 7 2 -3\n0 1 8 3 -4\n1 2 -1 -1 0\n2",
        'k2.Fsa: 0 1 2 -3\n0 1 3 -4\n1 2 -1 0\n2\nproperties_str = "Valid|Nonempty".',
        "0 1 7 [ 0 2 ] -3\n0 1 8 [ 3 ] -4\n1 2 -1 [ -1 ] 0\n2\n",
    ],
)
def test_k2_has_scores_and_final_arcs(tmp_path, text):
    assert strings(read_one(tmp_path, text, symbols=WORDS)) == {"café": -3, "tea": -4}
    assert strings(read_one(tmp_path, text, symbols=WORDS, scores="cost")) == {"café": 3, "tea": 4}


def test_scores_have_their_effect_or_are_refused(tmp_path):
    text = "0 1 a a 0.5\n1 2 b b\n2 0.25\n"
    assert strings(read_one(tmp_path, text, scores="probability")) == approx({"a b": math.log(0.125)})
    assert strings(read_one(tmp_path, text, scores="log10")) == approx({"a b": 0.75 * math.log(10)})
    with pytest.raises(InputError, match="sample:3: the probability -1 is negative"):
        read_one(tmp_path, text.replace("0.25", "-1"), scores="probability")
    for data in (TEXTS["kaldi"], kaldi_binary()):
        with pytest.raises(InputError, match="--scores does not apply"):
            read_one(tmp_path, data, scores="log", symbols=WORDS)


@pytest.mark.parametrize(
    "option", ["--scores log", "--side input", "--fst-kind acceptor", "--frame-shift 0.03"]
)
def test_an_option_that_no_input_heeds_is_refused(option):
    write(u_fst="0 1 a\n1 2 latte\n2\n")
    assert "has no effect on slf" in run("parse", "g.pcfg", "u.slf", *option.split(), status=2).stderr
    run("check", "u.slf", "u.fst", *option.split())
    if "frame" not in option:
        assert "has no effect on slf" in run("check", "-", *option.split(), stdin=ORDER).stderr


def test_integers_in_other_formats_take_the_table(tmp_path):
    text = TEXTS["slf"].replace("=a ", "=1 ").replace("café", "2").replace("tea", "3")
    assert strings(read_one(tmp_path, text, symbols=WORDS)) == SCORES
    assert read_one(tmp_path, "I=0 W=1", symbols={1: "a", 2: "1"}).words == ["1"]


def test_the_output_keeps_the_frames_and_labels_of_the_input():
    write(in_ark=INTEGERS.format("u"), upper_txt="<eps> 0\nA 1\nLATTE 2\nMOCHA 3\n")
    options = ("--symbols", "upper.txt", "--fold-case", "--frame-shift", 0.03)
    assert "1\t2\t3\t1,2,1_1_1\n" in run("convert", "in.ark", "ark,t:-", *options).stdout
    assert "--symbols" in run("convert", "u.slf", "out.ark").stderr


@pytest.mark.parametrize(
    "data",
    [
        b"u \n" + b"0 1 1 1,1,\n" * 2000 + b"1\n\n",
        b"0 1 a a 1\n" * 2000 + b"1\n",
        b"VERSION=1.0\n" + b"J=0 S=0 E=1\n" * 2000,
        b"numaligns 1\n" + b"align 0 a 1\n" * 2000,
        b"u\t-1\ta\n" * 2000,
        b"((" + b"('a',-1,1)," * 2000 + b"),)\n",
        b"a " * 2000,
        kaldi_binary(n_states=60_003) + bytes(20) * 60_000,
        b"0 1 1 1\n" * 2000 + b"1\n",
    ],
    ids=range(9),
)
def test_a_lattice_beyond_the_limit_is_refused(tmp_path, monkeypatch, data):
    monkeypatch.setattr(entries, "MAX_COUNT", 1000)
    monkeypatch.setattr("lattice_earley.formats.lattices.slf.MAX_COUNT", 1000)
    monkeypatch.setattr("lattice_earley.formats.text.hypotheses.MAX_ROWS", 1000)
    with pytest.raises(InputError, match="may have at most 1,000"):
        read_one(tmp_path, gzip.compress(data))


@needs_kaldi
@settings(max_examples=5)
@given(lattices=st.lists(oracle.lattices(), min_size=4, max_size=8), compact=st.booleans())
def test_kaldi_copies_what_is_written_and_the_copy_is_read(lattices, compact):
    table = dict(enumerate(["<eps>", *sorted({word for each in lattices for word in each.words})]))
    lattices = [replace(each, id=f"u{k}", lm=each.acoustic / 4) for k, each in enumerate(lattices)]
    write_lattices("ours.ark", lattices, symbols=table)
    expected = {each.id: approx(strings(each), abs=1e-4) for each in lattices}
    for kind in ("ark,scp", "ark,t,scp"):
        program(f"lattice-copy --write-compact={str(compact).lower()} ark:ours.ark {kind}:copy.ark,copy.scp")
        assert by_id("copy.ark", symbols=table) == by_id("copy.scp", symbols=table) == expected


@needs_kaldi
def test_kaldi_finds_our_best_path_and_times_in_a_lattice_that_had_dead_ends(tmp_path):
    saved(tmp_path, TEXTS["sphinx"], "u.lat")
    write(words_txt="".join(f"{word} {label}\n" for label, word in WORDS.items()))
    run("convert", "u.lat", "u.ark", "--symbols", "words.txt")
    assert program("lattice-best-path ark:u.ark ark,t:-").split() == [b"u", b"1", b"2"]
    (timed,) = read_lattices(saved(tmp_path, program("lattice-to-ctm-conf ark:u.ark -")), symbols=WORDS)
    assert spans(timed) == {"a": (0, 0.02), "café": (0.02, 0.05)}


@needs_kaldi
def test_what_kaldi_derives_from_a_lattice_is_read():
    write(in_ark=INTEGERS.format("u"))
    for kind in ("ark", "ark,t"):
        program(f"lattice-to-nbest --n=2 ark:in.ark {kind}:ranks")
        assert by_id("ranks", symbols=WORDS, format="kaldi-nbest") == {"u": approx(SCORES)}
        program(f"lattice-to-fst --acoustic-scale=1 --lm-scale=1 ark:in.ark {kind}:fsts")
        assert by_id("fsts", symbols=WORDS) == {"u": approx(SCORES)}
        program(f"lattice-mbr-decode ark:in.ark ark,t:best ark:/dev/null {kind}:sausages")
        share = 1 / (1 + math.exp(-1))
        expected = {"a café": math.log(share), "a tea": math.log(1 - share)}
        assert by_id("sausages", symbols=WORDS) == {"u": approx(expected, abs=1e-5)}
    assert by_id("best", symbols=WORDS) == {"u": {"a café": 0}}


@needs_kaldi
def test_kaldis_best_path_in_a_rescored_lattice_is_the_parse():
    options = ("--symbols", "words.txt", "--acoustic-scale", 0.1)
    run("rescore", "g.pcfg", "u.slf", "-o", "out.ark", *options)
    best = program("lattice-best-path --acoustic-scale=0.1 ark:out.ark ark,t:-").split()
    assert best == [b"u", b"6", b"4"]
    assert records("g.pcfg", "u.slf", *options)[0]["hypotheses"][0]["words"] == ["a", "latte"]


def test_a_large_table_is_in_a_far_once(tmp_path):
    table = {label: f"w{label}" for label in range(1, 10_000)}
    lattices = [replace(Lattice.from_words([f"w{k}"], id=f"u{k}"), producer="kaldi") for k in range(1, 6)]
    write_lattices("all.far", lattices, symbols=table)
    assert (tmp_path / "all.far").read_bytes().count(b"w9999") == 2
    for symbols in (None, table):
        copies = [
            (each.words, each.scales.acoustic_scale) for each in read_lattices("all.far", symbols=symbols)
        ]
        assert copies == [(each.words, 0.1) for each in lattices]


@needs_openfst
def test_a_written_fst_composes_with_a_graph_over_the_same_table():
    run("convert", "u.slf", "u.fst", "--symbols", "words.txt")
    tables = "--isymbols=words.txt --osymbols=words.txt --keep_isymbols --keep_osymbols"
    program(f"fstcompile {tables} - g.fst", b"0 1 a a\n1 2 mocha mocha 0.5\n2\n")
    program("fstcompose u.fst g.fst both.fst")
    assert by_id("both.fst") == {"both": approx({"a mocha": -4})}


@needs_openfst
def test_a_far_is_read_from_a_pipe_and_from_a_file(tmp_path):
    lattices = [Lattice.from_words([word], id=id) for id, word in (("z", "a"), ("b", "latte"))]
    write_lattices("in.slf", lattices)
    write_lattices("out.far", lattices)
    piped = run("convert", "in.slf", "-", "--to", "far").stdout_bytes
    printing = "farprintstrings --token_type=symbol --print_key"
    assert program(printing, piped) == program(f"{printing} out.far") == b"b\tlatte\nz\ta\n"
    assert by_id(saved(tmp_path, piped)) == {"b": {"latte": 0}, "z": {"a": 0}}


@needs_openfst
@pytest.mark.parametrize("layout", ["vector", "compact"])
def test_strings_compiled_into_a_far_share_the_first_ones_table(layout):
    write(s_txt="a latte\na mocha\n")
    table = "--token_type=symbol --symbols=words.txt --keep_symbols"
    program(f"farcompilestrings {table} --fst_type={layout} s.txt s.far")
    assert list(by_id("s.far").values()) == [{"a latte": 0}, {"a mocha": 0}]


@needs_openfst
def test_text_goes_through_fstcompile_and_back_from_fstprint(tmp_path):
    run("convert", "u.slf", "u.fst.txt")
    (lattice,) = read_lattices("u.slf")
    compiled = program(
        "fstcompile --isymbols=u.fst.txt.syms --osymbols=u.fst.txt.syms --keep_isymbols u.fst.txt"
    )
    for data in (
        compiled,
        program("fstprint --acceptor", compiled),
        program("fstconvert --fst_type=const", compiled),
    ):
        copy = read_one(tmp_path, data)
        assert strings(copy, Scales()) == approx(strings(lattice)) and not np.any(copy.lm)
