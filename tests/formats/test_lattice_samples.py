"""Real files from the tools in use, with what those tools made of them. Skipped without ../shared."""

import csv
import math
import re
from pathlib import Path

import pytest
from lattice_files import strings
from pytest import approx

from lattice_earley import InputError, Scales, read_lattices
from lattice_earley.formats.registry import WRITABLE
from lattice_earley.formats.writing.lattice_writer import LatticeWriter
from lattice_earley.lattice.assembly import useful_states
from lattice_earley.lattice.paths import best_path, log_mass

FORMATS = Path(__file__).parents[3] / "shared/formats"
pytestmark = [
    pytest.mark.skipif(not FORMATS.is_dir(), reason="needs ../shared"),
    pytest.mark.filterwarnings("ignore::lattice_earley.core.errors.InputWarning"),
]

SAMPLES = sorted(
    str(p.relative_to(FORMATS)) for p in FORMATS.glob("lattices/*/*") if "words.txt" not in p.name
)
CYCLIC = ("kaldi-G.fst", "rustfst-const-aligned.fst", "sphinx4-cyclic.fst.txt")


def load(file):
    path = FORMATS / file
    table = path.with_name(path.name.split(".")[0] + ".words.txt")
    return list(read_lattices(path, symbols=table if table.exists() else None))


def expected(kind):
    with open(FORMATS / "EXPECTED.tsv", encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
            if row["kind"].startswith(kind)
        ]
    assert rows
    return rows


def words_on(lattice, arcs):
    return [lattice.words[label] for label in lattice.labels[arcs] if label >= 0]


def holds(lattice, words):
    arcs = list(zip(lattice.sources.tolist(), lattice.targets.tolist(), range(lattice.n_arcs)))
    reached = [(lattice.start, 0)]
    for state, at in reached:
        for target, said in (
            (target, words_on(lattice, [arc])) for source, target, arc in arcs if source == state
        ):
            if said == words[at : at + len(said)] and (target, at + len(said)) not in reached:
                reached.append((target, at + len(said)))
    return (lattice.end, len(words)) in reached


@pytest.mark.parametrize("file", SAMPLES)
def test_each_is_read_and_keeps_its_weight_in_every_writable_format(tmp_path, file):
    lattice, scales = load(file)[-1], Scales(1, 1, 0)
    if file.endswith(CYCLIC):
        with pytest.raises(InputError, match="cyclic"):
            log_mass(lattice, lattice.resolve(scales))
        return
    for format, ending in WRITABLE.items():
        with LatticeWriter(tmp_path / f"out{ending}") as writer:
            writer.write(lattice)
        (copy,) = read_lattices(writer.path)
        # Text has no room for scales, so they are given again, less those that are now in the weights.
        own = lattice.resolve(Scales())
        remaining = own.acoustic_scale if lattice.scales.acoustic_scale is None else 1
        given = {"kaldi": Scales(*own), "openfst-text": Scales(remaining)}.get(format, Scales())
        if format in ("openfst", "far") and lattice.words and lattice.words[0].isdigit():
            given = Scales(remaining)
        assert log_mass(copy, copy.resolve(given)) == approx(log_mass(lattice, own), rel=1e-6, abs=1e-5)


def test_kaldi_s_own_best_paths():
    rows = expected("best path")
    archives = {file: {each.id: each for each in load(file)} for file in {row["file"] for row in rows}}
    for row in rows:
        lattice = archives[row["file"]][row["input"]]
        _, arcs = best_path(lattice, lattice.resolve(Scales(0.1, 1)))
        words, figures = row["expected"].split(" | ")
        graph, acoustic, _, frames = map(float, re.findall(r"=(\S+)", figures))
        # Kaldi's log gives the costs after scaling, and the two recipes scale differently.
        graph, acoustic = (graph / 10, acoustic) if "lm_scale" in row["kind"] else (graph, acoustic * 10)
        assert words_on(lattice, arcs) == words.split()
        assert (-lattice.lm[arcs].sum(), -lattice.acoustic[arcs].sum()) == approx((graph, acoustic), rel=1e-5)
        assert lattice.times[lattice.end] == approx(frames / 100)


def test_counts():
    for row in expected("counts"):
        (lattice,) = load(row["file"])
        useful = useful_states(lattice)
        size = useful.sum(), (useful[lattice.sources] & useful[lattice.targets]).sum()
        assert "{} nodes; {} links".format(*size) in row["expected"]
        assert "utterance id" not in row["expected"] or f'"{lattice.id}"' in row["expected"]


def test_word_probabilities():
    (row,) = expected("word occurrence")
    sentences = strings(*load(row["file"]))
    for words, probability in re.findall(r"([^ =]+)=([\d.]+)", row["expected"]):
        for word in words.split(","):
            found = sum(math.exp(score) for text, score in sentences.items() if word in text.split())
            assert found == approx(float(probability))


def test_what_was_said_or_recognised_is_a_path():
    for row in expected("spoken words") + expected("decoder 1-best"):
        assert holds(*load(row["file"]), row["expected"].split())


@pytest.mark.parametrize("name", ["generated-ps511-cards-001", "generated-ps511-goforward"])
def test_pocketsphinx_s_two_formats_agree(name):
    (native,), (slf,) = load(f"lattices/sphinx-lat/{name}.lat"), load(f"lattices/slf/{name}.slf")
    assert log_mass(native, native.resolve(Scales())) == approx(log_mass(slf, slf.resolve(Scales())))
    assert native.times == approx(slf.times)
