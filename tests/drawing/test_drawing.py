import math
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import oracle
import pytest
from click.testing import CliRunner
from hypothesis import assume, given

from lattice_earley import Lattice, Scales, Tree, read_lattices
from lattice_earley.cli import main
from lattice_earley.drawing.graphviz import BLUE, ORANGE, render
from lattice_earley.drawing.lattices import lattice_dot, own_posteriors, thinned
from lattice_earley.drawing.trees import tree_dot
from lattice_earley.formats.text.penn import parse_trees
from lattice_earley.lattice.paths import best_path, log_mass

PROJECT = Path(__file__).parents[2]
ORDERS, LATTICES = str(PROJECT / "examples/orders.pcfg"), PROJECT / "fsts/lattices"
TREE = parse_trees("(S (NP (D the) (N cat)) (VP (V sat) (X )))")[0]
ODD_WORDS = ['"a"', "b\\", "\\N", "<unk>", "&lt;", "x y", "é;]"]

needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def draw(*arguments):
    return CliRunner().invoke(main, ["draw", *map(str, arguments)])


def svg_texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def arcs_in(dot, colour):
    """(word, posterior) of the arcs of one colour."""
    return re.findall(rf'-> \d+ \[label="(.*)\\n(.*?)", color="{colour}"', dot)


def test_tree_as_text():
    assert TREE.pretty().splitlines() == [
        "        S",
        "   ┌────┴────┐",
        "   NP        VP",
        " ┌─┴──┐    ┌─┴─┐",
        " D    N    V   X",
        " │    │    │   │",
        "the  cat  sat  ε",
    ]
    assert TREE.pretty(width=10).splitlines() == [
        "S",
        "├─ NP",
        "│  ├─ D the",
        "│  └─ N cat",
        "└─ VP",
        "   ├─ V sat",
        "   └─ X ε",
    ]


def test_wide_characters_take_two_columns():
    assert Tree("S", ["四五六", "x"]).pretty().splitlines()[1:] == ["  ┌──┴──┐", "四五六  x"]


def test_a_deep_tree_is_drawn_in_every_form():
    tree = parse_trees("(A " * 3000 + "x" + ")" * 3000)[0]
    assert tree.pretty().count("A") == tree_dot(tree).count('"A"') == 3000
    assert len(svg_texts(tree._repr_svg_())) == 3001


def test_words_stay_text_in_a_notebook():
    assert svg_texts(Tree("S", [*ODD_WORDS, "\x01"])._repr_svg_()) == ["S", *ODD_WORDS, "\\x01"]


@needs_graphviz
def test_words_stay_text_in_graphviz():
    lattice = Lattice.from_words(ODD_WORDS)
    for dot in (tree_dot(Tree("S", ODD_WORDS)), lattice_dot(lattice, lattice.resolve(Scales()), 40)):
        assert set(ODD_WORDS) <= set(svg_texts(render(dot, "svg")))


def paths_by_arcs(lattice):
    complete, partial = [], [(lattice.start, [])]
    while partial:
        state, arcs = partial.pop()
        if state == lattice.end:
            complete.append(arcs)
        partial += [(lattice.targets[arc], [*arcs, arc]) for arc in np.flatnonzero(lattice.sources == state)]
    return complete


@given(oracle.lattices())
def test_posteriors_are_those_of_the_enumerated_paths(lattice):
    scales = lattice.resolve(Scales())
    total, scores, expected = log_mass(lattice, scales), lattice.arc_scores(scales), np.zeros(lattice.n_arcs)
    assume(total > -math.inf)
    for arcs in paths_by_arcs(lattice):
        expected[arcs] += math.exp(scores[arcs].sum() - total)
    assert own_posteriors(lattice, scales) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("max_arcs", [1, 25, 60])
def test_thinning_keeps_the_best_path_and_leaves_no_loose_ends(max_arcs):
    lattice = next(read_lattices(LATTICES / "order3.slf"))
    scales = lattice.resolve(Scales())
    path = best_path(lattice, scales)[1]
    kept = thinned(lattice, own_posteriors(lattice, scales), path, max_arcs)
    assert set(path) <= set(kept)
    assert max_arcs - 3 <= len(kept) <= max(max_arcs, len(path))
    assert {*lattice.sources[kept], lattice.end} == {*lattice.targets[kept], lattice.start}


def test_a_grammar_moves_the_posteriors_and_the_best_path(tmp_path):
    (tmp_path / "u.slf").write_text("N=2 L=2\nI=0\nI=1\nJ=0 S=0 E=1 W=x a=0\nJ=1 S=0 E=1 W=y a=-1\n")
    (tmp_path / "g.pcfg").write_text("S -> 'x' [0.1] | 'y' [0.9]")
    assert arcs_in(draw(tmp_path / "u.slf").stdout, BLUE) == [("x", f"{1 / (1 + math.exp(-1)):.2f}")]
    dot, share = draw(tmp_path / "g.pcfg", tmp_path / "u.slf").stdout, 0.9 / (0.9 + 0.1 * math.e)
    assert arcs_in(dot, BLUE) == [("y", f"{share:.2f}")]
    assert arcs_in(dot, ORANGE) == [("x", f"{1 - share:.2f}")]
    result = draw(ORDERS, tmp_path / "u.slf")
    assert result.exit_code == 0 and "accepts none" in result.stdout and "no parse" in result.stderr


def test_trees_come_from_a_parse_a_file_or_a_pipe(tmp_path):
    assert "lemonade" in draw(ORDERS, LATTICES, "--utterance", "order3", "--tree").stdout
    (tmp_path / "t.mrg").write_text(f"(S a)\n{TREE}\n")
    assert draw(tmp_path / "t.mrg", "--utterance", 2).stdout == TREE.pretty() + "\n"
    command = [sys.executable, "-m", "lattice_earley", "draw", "-"]
    piped = subprocess.run(command, input=f"utt1 {TREE}\n".encode(), capture_output=True)
    assert piped.stdout.decode() == TREE.pretty() + "\n"


def test_automaton(tmp_path):
    (tmp_path / "g.pcfg").write_text("S -> A 'x' [1]\nA -> 'a' [0.25] | 'b' [0.75]")
    moves = re.findall(r'-> \w+ \[label=" (.*?) "', draw(tmp_path / "g.pcfg").stdout)
    assert sorted(moves) == ["a", "b", "pop", "pop", "push 0.25", "push 0.75", "x"]
    thin = draw(tmp_path / "g.pcfg", "--max-arcs", 5).stdout
    assert "push 0.75" in thin and "push 0.25" not in thin and "2 of 3 rules" in thin


@needs_graphviz
def test_the_ending_picks_the_format(tmp_path):
    for ending, opening in [("png", b"\x89PNG"), ("svg", b"<?xml"), ("dot", b"digraph"), ("pdf", b"%PDF")]:
        assert draw(LATTICES / "order1.slf", "-o", tmp_path / f"p.{ending}").exit_code == 0
        assert (tmp_path / f"p.{ending}").read_bytes().startswith(opening)


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        ([LATTICES, "-o", "p.bmp"], 2, "must end in"),
        ([LATTICES, "--tree"], 2, "needs a GRAMMAR"),
        ([LATTICES, "--utterance", "nine"], 1, "there is no nine; the first are order1"),
        ([ORDERS], 2, "recursive"),
        ([LATTICES, "--output-format", "png"], 1, "install Graphviz"),
    ],
)
def test_errors(monkeypatch, arguments, status, message):
    monkeypatch.setenv("PATH", "")
    result = draw(*arguments)
    assert result.exit_code == status and message in result.stderr


def test_the_sample_lattices_parse_to_their_references():
    references = (PROJECT / "fsts/references.txt").read_text()
    for inputs in (
        [LATTICES],
        *(sorted(PROJECT.glob(f"fsts/openfst/*.{end}")) for end in ("fst", "fst.txt")),
    ):
        result = CliRunner().invoke(main, ["parse", ORDERS, *map(str, inputs), "--jobs", "1"])
        assert result.stdout == references
