"""No command writes over a file that it reads, or loses an earlier output for nothing."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import DRINKS, ORDER, records, run, write

from lattice_earley import Grammar, read_lattices

ARCHIVE = "u \n0 1 1 1,1,\n1 2 2 1,1,\n2\n\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, u_slf=ORDER, in_txt="a latte\na mocha\na large latte\n", t_mrg="(S a)")
    write(k_ark=ARCHIVE, k_scp="u k.ark:2\n", words_txt="<eps> 0\na 1\nlatte 2\n", dict_txt="a AH\n")
    write(main_gram="#JSGF V1.0;\ngrammar main;\nimport <part.*>;\npublic <s> = a <drink>;\n")
    write(part_gram="#JSGF V1.0;\ngrammar part;\npublic <drink> = latte;\n", first_txt="u a latte\n")
    for name in ("d", "trees", "out"):
        os.mkdir(name)
    for name in ("d/a.slf", "d/b.slf", "out/x.slf"):
        Path(name).write_text(ORDER)
    Path("d/s.txt").write_text("a latte\nthe mocha\n")
    Path("trees/t.mrg").write_text("(S a)")
    write(x_scp="y u.slf\nx out/x.slf\n")
    os.link("u.slf", "hard.slf")
    os.symlink("u.slf", "soft.slf")


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "call",
    [
        "parse g.pcfg in.txt u.slf -o hard.slf",
        "parse g.pcfg in.txt u.slf -o soft.slf",
        "parse g.pcfg in.txt -o g.pcfg",
        "parse g.pcfg in.txt -o g.pcfg --resume",
        "parse g.pcfg d -o d/b.slf",
        "parse g.pcfg d -o d/s.txt",
        "parse g.pcfg in.txt k.scp --symbols words.txt -o k.ark",
        "parse g.pcfg in.txt k.ark --symbols words.txt -o ark,t:words.txt",
        "parse main.gram in.txt -o part.gram",
        "parse g.pcfg in.txt main.gram -o part.gram",
        "parse g.pcfg in.txt --robust --pronunciations dict.txt -o dict.txt",
        "parse g.pcfg u.slf --first-pass first.txt -o first.txt",
        "rescore g.pcfg d -o d/b.slf",
        "rescore g.pcfg d -o d/b.slf --resume",
        "rescore g.pcfg d -o d",
        "rescore g.pcfg k.scp --symbols words.txt -o k.ark",
        "train main.gram in.txt -o main.gram",
        "train main.gram in.txt -o part.gram",
        "train g.pcfg d -o d/s.txt",
        "intersect main.gram u.slf -o part.gram",
        "induce trees -o trees/t.mrg",
        "convert d d/a.slf",
        "convert k.ark words.txt --symbols words.txt --to kaldi",
        "convert main.gram part.gram --to nltk",
        "draw u.slf -o u.slf --output-format dot",
        "draw g.pcfg in.txt -o in.txt",
        "draw g.pcfg u.slf -o g.pcfg --output-format dot",
    ],
)
def test_what_is_read_is_not_written(call):
    before = everything()
    assert "would overwrite" in run(*call.split(), status=2).stderr
    assert everything() == before


def test_nor_is_a_listed_file_in_the_output_folder():
    assert "would overwrite" in run("convert", "x.scp", "out", status=2).stderr
    assert Path("out/x.slf").read_text() == ORDER


def test_nor_an_archive_that_a_piped_list_names():
    stdin = "v u.slf\n" * 50 + "u k.ark:2\n"
    run("parse", "g.pcfg", "scp:-", "--symbols", "words.txt", "-o", "k.ark", status=2, stdin=stdin)
    assert Path("k.ark").read_text() == ARCHIVE


def test_redirected_streams_are_files_too():
    command = [sys.executable, "-m", "lattice_earley", "convert"]
    with open("u.slf") as source:
        assert subprocess.run([*command, "-", "u.slf"], stdin=source, capture_output=True).returncode == 2
    assert Path("u.slf").read_text() == ORDER
    with open("out/z.slf", "w") as target:
        subprocess.run([*command, "out", "-"], stdout=target, check=True)
    assert [lattice.id for lattice in read_lattices("out/z.slf")] == ["x"]


def test_a_program_may_save_a_grammar_where_it_came_from():
    Grammar.load("g.pcfg").save("g.pcfg")
    assert len(Grammar.load("g.pcfg").rules) == 5


@pytest.mark.parametrize("options", ["", "--json", "--output-format trn --nbest 2", "--output-format ctm"])
def test_an_earlier_result_among_the_inputs_is_replaced(options):
    for _ in range(2):
        run("parse", "g.pcfg", "out", "-o", "out/result.txt", *options.split())
        assert (
            Path("out/result.txt").read_text() == run("parse", "g.pcfg", "out/x.slf", *options.split()).stdout
        )


def test_training_does_not_read_its_own_rounds():
    assert "3 parsed" in run("train", "g.pcfg", "d", "-o", "d/new.pcfg", "--iterations", 3).stdout


@pytest.mark.parametrize(
    "call",
    [
        "parse g.pcfg missing.slf -o",
        "parse g.pcfg missing.slf also.slf --json -o",
        "rescore g.pcfg missing.slf -o",
        "train g.pcfg missing.txt -o",
        "intersect g.pcfg missing.slf -o",
        "induce missing.mrg -o",
        "convert missing.slf",
        "draw missing.slf --output-format dot -o",
    ],
)
def test_a_call_with_no_result_leaves_the_earlier_one(call):
    write(old_slf="earlier\n")
    run(*call.split(), "old.slf", status=1)
    assert Path("old.slf").read_text() == "earlier\n"


def test_failures_before_the_first_result_keep_their_lines():
    write(old_txt="earlier\n")
    run("parse", "g.pcfg", "missing.slf", "u.slf", "-o", "old.txt", status=1)
    assert Path("old.txt").read_text() == "missing\nu a latte\n"


def test_gzip_is_written_and_resumed_from_any_byte():
    call = ("parse", "g.pcfg", "in.txt", "-j", 1, "-o", "x.gz")
    run(*call)
    packed, whole = Path("x.gz").read_bytes(), b"1 a latte\n2 a mocha\n3 a large latte\n"
    assert gzip.decompress(packed) == whole
    for left in [*(packed[:cut] for cut in range(0, len(packed) + 1, 5)), whole[:24]]:
        Path("x.gz").write_bytes(left)
        result = run(*call, "--resume")
        assert gzip.decompress(Path("x.gz").read_bytes()) == whole
    assert "1 already done" in result.stderr


def test_kaldis_prefix_on_the_output():
    assert run("parse", "g.pcfg", "u.slf", "-o", "ark,t:-").stdout == "u a latte\n"
    run("parse", "g.pcfg", "u.slf", "-o", "ark,t:| gzip > x", status=2)


@pytest.mark.parametrize("source", ["lat.2.gz", "ark:gunzip -c lat.2.gz|", "ark:missing", "cut.ark", "empty"])
def test_an_archive_that_cannot_be_read_invents_no_id(source):
    os.mkdir("empty")
    Path("lat.2.gz").write_bytes(gzip.compress(b""))
    Path("cut.ark").write_bytes(gzip.compress(b"")[:12])
    call = ("parse", "g.pcfg", source, "u.slf", "in.txt", "-o", "out.txt", "--resume")
    whole = "u a latte\n1 a latte\n2 a mocha\n3 a large latte\n"
    for status in (1, 0):
        run(*call, status=status)
        assert Path("out.txt").read_text() == whole
    assert records("g.pcfg", source, status=1)[0]["status"] == "error"
