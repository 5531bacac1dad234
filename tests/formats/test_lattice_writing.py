import gzip
import math
import os
from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_files import SCORES, TEXTS, WORDS, kaldi_binary, read_one, saved, spans, strings
from pytest import approx

from lattice_earley import InputError, Lattice, Scales, read_lattices
from lattice_earley.automata.openfst import lattice_from_fst, lattice_to_fst
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.registry import WRITABLE
from lattice_earley.formats.writing.lattice_writer import LatticeWriter

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.core.errors.InputWarning")

AWKWARD = [
    "0",
    "17",
    "new york",
    "'em",
    '"',
    "a\\b",
    "(x)",
    "[x]",
    "a,b",
    "1,2",
    "x=y",
    "#",
    "%s",
    "日本",
    "->",
]


@pytest.fixture
def pynini():
    return pytest.importorskip("pynini")


def written(path, *lattices, **options):
    with LatticeWriter(path, **options) as writer:
        for lattice in lattices:
            writer.write(lattice)
    return path


def fst_strings(fst):
    paths = fst.paths(input_token_type=fst.input_symbols(), output_token_type=fst.output_symbols())
    return {words: -float(weight) for _, words, weight in paths.items()}


@pytest.mark.parametrize("ending", WRITABLE.values())
@given(lattice=oracle.lattices(), words=st.permutations(AWKWARD), id=st.sampled_from(["u", "1", "it's"]))
def test_what_is_written_reads_back(tmp_path, ending, lattice, words, id):
    lattice = replace(lattice, words=words[: len(lattice.words)], lm=lattice.acoustic / 4, id=id)
    (copy,) = read_lattices(written(tmp_path / f"{id}{ending}", lattice))
    assert copy.id == id
    assert strings(copy) == approx(strings(lattice), abs=1e-5)


@pytest.mark.parametrize("ending", [".slf", ".ark.gz"])
def test_times_and_both_scores_are_kept(tmp_path, ending):
    lattice = read_one(tmp_path, TEXTS["slf"])
    lattice = replace(lattice, times=lattice.times + 1)
    (copy,) = read_lattices(written(tmp_path / f"out{ending}", lattice))
    assert spans(copy) == spans(lattice)
    assert strings(copy, Scales(0.5, 3)) == strings(lattice, Scales(0.5, 3))


@pytest.mark.parametrize("ending", [".slf", ".fst", ".far"])
@pytest.mark.parametrize("scales", [Scales(), Scales(0.5, 2.0, -1.0), Scales(None, 3.0)])
def test_the_scales_in_force_are_kept(tmp_path, ending, scales):
    lattice = replace(read_one(tmp_path, TEXTS["kaldi"]), scales=scales)
    (copy,) = read_lattices(written(tmp_path / f"out{ending}", lattice))
    assert strings(copy, Scales()) == approx(strings(lattice, Scales()))


def test_losses_are_announced(tmp_path):
    lattice = replace(read_one(tmp_path, TEXTS["slf"]), scales=Scales(1.0, 12.0), id="a b")
    with pytest.warns(InputWarning) as caught:
        written(tmp_path / "out.ark", lattice, lattice)
        written(tmp_path / "out.fst", lattice)
    losses = ["--acoustic-scale 1 --lm-scale 12", "underscores", "no room for times", "one weight"]
    assert all(loss in str(warning.message) for loss, warning in zip(losses, caught, strict=True))


def test_posteriors(tmp_path):
    with LatticeWriter(tmp_path / "out.slf") as writer:
        writer.write(read_one(tmp_path, TEXTS["slf"]), np.array([1, 0.75, 0.25]))
    assert [line.split()[-1] for line in (tmp_path / "out.slf").read_text().splitlines()[-3:]] == [
        "p=1",
        "p=0.75",
        "p=0.25",
    ]


def test_kaldi_gets_integers_where_they_are_known(tmp_path):
    expected = "u \n0\t1\t1\t0,1,1_1\n1\t2\t2\t0.5,1.5,1_1_1\n1\t2\t3\t1,2,1_1_1\n2\t0,0,\n\n"
    assert (
        written(tmp_path / "a.ark", read_one(tmp_path, TEXTS["kaldi"]), symbols=WORDS).read_text() == expected
    )
    assert written(tmp_path / "b.ark", read_one(tmp_path, kaldi_binary())).read_text() == expected
    with pytest.raises(InputError, match="'milk'.* is not in the table"):
        written(tmp_path / "a.ark", Lattice.from_words(["milk"]), symbols=WORDS)
    assert (tmp_path / "a.ark").read_text() == expected


@pytest.mark.parametrize("name", ["all.slf.gz", "all.ark", "all.far", "all.fst", "folder"])
def test_several_lattices_and_an_interruption(tmp_path, name):
    with pytest.raises(KeyboardInterrupt), LatticeWriter(tmp_path / name) as writer:
        for id in ("1", "2", "3"):
            writer.write(Lattice.from_words(["w" + id], id=id))
        raise KeyboardInterrupt
    assert [(each.id, *each.words) for each in read_lattices(tmp_path / name)] == [
        ("1", "w1"),
        ("2", "w2"),
        ("3", "w3"),
    ]


def test_ids_stay_inside_the_folder_and_overwrite_nothing(tmp_path):
    written(tmp_path / "out", *(Lattice.from_words(["a"], id=id) for id in ("../x", "u", "u")))
    assert os.listdir(tmp_path) == ["out"]
    assert sorted(each.id for each in read_lattices(tmp_path / "out")) == ["../x", "u", "u"]


def test_pynini_reads_what_is_written(tmp_path, pynini):
    import pywrapfst

    lattice = read_one(tmp_path, TEXTS["slf"])
    fst = pynini.Fst.read(str(written(tmp_path / "out.fst", lattice)))
    assert fst.verify() and fst_strings(fst) == SCORES
    far = pynini.Far(str(written(tmp_path / "out.far", replace(lattice, id="z"), lattice)))
    assert [(key, fst_strings(fst)) for key, fst in far] == [("u", SCORES), ("z", SCORES)]
    assert far.find("z")
    text = written(tmp_path / "out.fst.txt", lattice).read_text()
    table = pynini.SymbolTable.read_text(str(tmp_path / "out.fst.txt.syms"))
    compiler = pywrapfst.Compiler(isymbols=table, osymbols=table, keep_isymbols=True, keep_osymbols=True)
    compiler.write(text)
    assert fst_strings(pynini.Fst.from_pywrapfst(compiler.compile())) == SCORES


@pytest.mark.parametrize("arc_type", ["standard", "log", "log64"])
@pytest.mark.parametrize("layout", ["vector", "const", "compact_acceptor"])
def test_what_openfst_writes_is_read(tmp_path, pynini, arc_type, layout):
    import pywrapfst

    fst = lattice_to_fst(read_one(tmp_path, TEXTS["slf"]))
    fst = fst if arc_type == "standard" else pynini.arcmap(fst, map_type=f"to_{arc_type}")
    assert strings(lattice_from_fst(fst)) == SCORES
    try:
        data = pywrapfst.convert(fst, layout).write_to_string()
    except pywrapfst.FstOpError:
        pytest.skip("OpenFst has no such type")
    assert strings(read_one(tmp_path, gzip.compress(data))) == SCORES


@pytest.mark.parametrize("layout", ["string", "weighted_string", "unweighted", "unweighted_acceptor"])
def test_compact_fsts(tmp_path, pynini, layout):
    import pywrapfst

    fst = lattice_to_fst(Lattice.from_words(["a", "b"]))
    assert strings(read_one(tmp_path, pywrapfst.convert(fst, f"compact_{layout}").write_to_string())) == {
        "a b": 0
    }


@pytest.mark.parametrize("far_type", ["sttable", "stlist"])
def test_far_archives(tmp_path, pynini, far_type):
    path = tmp_path / "in"
    with pynini.Far(str(path), "w", far_type=far_type) as far:
        far["one"] = far["two"] = lattice_to_fst(read_one(tmp_path, TEXTS["slf"]))
    assert [(each.id, strings(each)) for each in read_lattices(path)] == [("one", SCORES), ("two", SCORES)]
    lattices = read_lattices(saved(tmp_path, path.read_bytes()[:-50]))
    assert next(lattices).id == "one"
    with pytest.raises(InputError, match="truncated"):
        next(lattices)


def test_fst_objects(pynini):
    table = pynini.SymbolTable()
    for word in ("<eps>", "a", "b", "<s>"):
        table.add_symbol(word)
    a, b = (pynini.accep(text, weight=2, token_type=table) for text in ("<s> a", "b b"))
    fst = pynini.union(a, pynini.cross(a, b))
    with pytest.raises(InputError, match="set_output_symbols"):
        lattice_from_fst(fst)
    assert strings(lattice_from_fst(fst.set_output_symbols(table))) == {"a": -2, "b b": -4}
    assert strings(lattice_from_fst(pynini.Fst())) == {}
    impossible = Lattice.from_arcs([(0, 1, "a", -math.inf), (0, 1, "b", -2.0)], end=1)
    assert strings(lattice_from_fst(lattice_to_fst(impossible, Scales(0.5)))) == {"b": -1}
