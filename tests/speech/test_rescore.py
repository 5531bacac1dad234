"""Rescored lattices against enumeration of the input's paths and trees."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pytest
from commands import DRINKS, ORDER, SHARED, needs_shared, records, run, write
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lattice_earley import Grammar, Lattice, Parser, Rule, Scales, Word, read_lattices, rescore
from lattice_earley.automata import acceptor, composition
from lattice_earley.automata.acceptor import acceptor_of
from lattice_earley.speech import rescoring

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

SCALES = Scales(acoustic_scale=0.5, lm_scale=2.0, word_penalty=-0.3)


@st.composite
def finite_state_grammars(draw):
    """Two layers of mutually recursive pairs, each to the left or to the right; empty and unit rules too."""
    rules, below = [], [Word("a"), Word("b")]
    for layer in (["A", "B"], ["S", "T"]):
        leftwards = draw(st.booleans())
        for lhs in layer:
            sides = [
                draw(st.lists(st.sampled_from(below), max_size=2)) for _ in range(draw(st.integers(2, 4)))
            ]
            for side in sides[1:]:
                if draw(st.booleans()):
                    side.insert(0 if leftwards else len(side), draw(st.sampled_from(layer)))
            rules += [Rule(lhs, tuple(side), draw(st.integers(1, 4)) / 20) for side in sides]
        below += layer
    return Grammar(rules, "S")


def traceable(lattice):
    """The same lattice, with acoustic scores that tell which arcs a path took, and with other scores."""
    arcs = np.arange(lattice.n_arcs)
    return replace(lattice, acoustic=lattice.acoustic + 2.0 ** -(5 + arcs), lm=-(arcs % 3) / 7)


def expected_scores(grammar, lattice):
    """By words and acoustic score, the whole score of each grammatical path with its best tree."""
    scores = lattice.arc_scores(lattice.resolve(SCALES))
    return {
        (words, acoustic): scores[list(arcs)].sum() + tree
        for arcs, words, acoustic in oracle.paths(lattice)
        if (tree := oracle.log(oracle.string_weight(grammar, words, best=True))) > -math.inf
    }


def written_scores(result):
    found = defaultdict(lambda: -math.inf)
    for arcs, words, acoustic in oracle.paths(result.lattice) if result.lattice else ():
        found[words, acoustic] = max(
            found[words, acoustic], 0.5 * acoustic + result.lattice.lm[list(arcs)].sum()
        )
    return dict(found)


def rescored(grammar, lattice, **limits):
    return rescore(Parser(grammar, scales=SCALES, exact=True), lattice, **limits)


@given(finite_state_grammars(), oracle.lattices(7).map(traceable))
def test_a_finite_state_grammar_keeps_every_grammatical_path(grammar, lattice):
    assert acceptor_of(grammar) is not None
    result = rescored(grammar, lattice)
    assert written_scores(result) == approx(expected_scores(grammar, lattice))
    if result.lattice:
        assert (result.lattice.sources < result.lattice.targets).all()
        used = {arc for arcs, _, _ in oracle.paths(result.lattice) for arc in arcs}
        assert len(used) == result.lattice.n_arcs


@given(
    oracle.grammars() | finite_state_grammars(), oracle.lattices(6).map(traceable), st.sampled_from([0.5, 3])
)
def test_a_beam_keeps_every_path_within_it(grammar, lattice, beam):
    expected, found = expected_scores(grammar, lattice), written_scores(rescored(grammar, lattice, beam=beam))
    floor = max(expected.values(), default=0) - beam
    near = {path: score for path, score in expected.items() if score > floor + 1e-9}
    assert {path: found.get(path) for path in near} == approx(near)
    assert all(score <= expected[path] + 1e-9 for path, score in found.items())


@given(oracle.grammars(), oracle.lattices(6).map(traceable), st.integers(1, 3))
def test_nbest_keeps_the_best_path_of_the_best_sequences(grammar, lattice, k):
    expected, found = expected_scores(grammar, lattice), written_scores(rescored(grammar, lattice, nbest=k))
    by_words = {words: score for (words, _), score in sorted(expected.items(), key=lambda item: item[1])}
    assert sorted(found.values()) == approx(sorted(by_words.values())[-k:])
    assert found == approx({path: expected[path] for path in found})


@given(oracle.grammars() | finite_state_grammars(), oracle.lattices(6))
def test_the_path_that_parse_gives_wins_every_tie(grammar, lattice):
    lattice = replace(lattice, acoustic=np.zeros(lattice.n_arcs))
    grammar = grammar.with_weights([0.1] * len(grammar.rules))
    if best := Parser(grammar, scales=SCALES, exact=True).parse(lattice).best_derivation():
        found = written_scores(rescored(grammar, lattice))
        assert found.pop((tuple(best.words), 0.0)) == approx(best.score)
        assert all(score < best.score - 1e-10 for score in found.values())


def test_an_unambiguous_grammar_copies_no_path():
    grammar = Grammar.from_string("S -> 'a' 'b' [0.3] | 'a' 'a' [0.2] | 'b' S [0.5]")
    lattice = Lattice.from_arcs([(k, k + 1, word, -1.0) for k in range(3) for word in "ab"], end=3)
    assert sorted(words for _, words, _ in oracle.paths(rescored(grammar, lattice).lattice)) == [
        ("b", "a", "a"),
        ("b", "a", "b"),
    ]


@pytest.mark.parametrize("embedding", ["", "| '[' S ']' [0.1]"])
def test_unknown_words_and_the_wildcard(embedding):
    grammar = Grammar.from_string(f"S -> '<unk>' 'a' [0.5] | '<any>' 'b' [0.4] {embedding}")
    arcs = [(0, 1, "x", 0.0), (0, 1, "a", 0.0), (1, 2, "a", 0.0), (1, 2, "b", 0.0)]
    parser = Parser(grammar, scales=Scales(unknown_penalty=-2))
    found = written_scores(rescore(parser, Lattice.from_arcs(arcs, end=2)))
    assert {"".join(words): score for (words, _), score in found.items()} == approx(
        {"xa": math.log(0.5) - 2, "xb": math.log(0.4), "ab": math.log(0.4)}
    )


def test_what_counts_as_finite_state():
    assert acceptor_of(Grammar.from_string("S -> 'a' S 'b' | 'c'")) is None
    assert acceptor_of(Grammar.from_string("#JSGF V1.0;\npublic <s> = go | go <s> {more};"))
    # Its automaton has 2**60 states, of which a sentence visits 121.
    nested = "\n".join(f"A{k} -> 'l' A{k + 1} 'r' | 'm' A{k + 1} 's'" for k in range(60)) + "\nA60 -> 'x'"
    result = rescored(Grammar.from_string(nested), Lattice.from_words("l" * 60 + "x" + "r" * 60))
    assert "all" in result.kept and result.lattice.lm.sum() == approx(60 * math.log(0.5) - 121 * 0.3)


@pytest.mark.parametrize(("module", "limit"), [(acceptor, "_MAX_WORK"), (composition, "_MAX_ARCS")])
def test_too_many_paths_are_cut_with_a_warning(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 300)
    monkeypatch.setattr(rescoring, "DEFAULT_SEQUENCES", 2)
    mirror = (
        "\n".join(f"A{k} -> 'a' A{k + 1} 'a' [0.6] | 'b' A{k + 1} 'b' [0.4]" for k in range(8)) + "\nA8 ->"
    )
    lattice = Lattice.from_arcs([(k, k + 1, word, 0.0) for k in range(16) for word in "ab"], end=16)
    with pytest.warns(UserWarning, match="too many"):
        result = rescored(Grammar.from_string(mirror), lattice)
    assert "best 2" in result.kept
    assert max(written_scores(result).values()) == approx(8 * math.log(0.6) - 16 * 0.3)


class TestCommand:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        write(g_pcfg=DRINKS, order_slf=ORDER, other_slf=ORDER, none_slf=ORDER.replace("W=a", "W=the"))
        write(any_pcfg="S -> S '<any>' [1] | [1]\n")

    @pytest.mark.parametrize("output", ["out.slf", "out.ark", "out.fst", "out.slf.gz", "folder"])
    def test_the_best_path_is_what_parse_gives(self, output):
        scales = ("--acoustic-scale", 0.7, "--word-penalty", -1)
        assert (
            "none: no parse"
            in run("rescore", "g.pcfg", "none.slf", "order.slf", "-o", output, *scales).stderr
        )
        (before,) = records("g.pcfg", "order.slf", *scales)
        (after,) = records("any.pcfg", output, *scales[:2] * (output == "out.ark"), "--confidence")
        best = after["hypotheses"][0]
        assert (best["words"], best["score"]) == (["a", "latte"], approx(before["hypotheses"][0]["score"]))
        assert after["log_total"] == approx(before["log_total"])
        if output != "out.fst":
            assert [(word["start"], word["end"]) for word in best["alignment"]] == [(0, 0.2), (0.2, 0.9)]

    def test_words_get_their_numbers_back(self):
        write(in_ark="u\n0 1 5 0,0,\n1 2 7 0,0,\n2\n\n", words_txt="<eps> 0\nA 5\nLATTE 7\n")
        run("rescore", "g.pcfg", "in.ark", "--symbols", "words.txt", "--fold-case", "-o", "out.ark")
        assert list(next(read_lattices("out.ark", symbols="words.txt")).words) == ["A", "LATTE"]

    def test_posteriors(self):
        run("rescore", "g.pcfg", "order.slf", "-o", "out.slf", "--posteriors")
        links = [line.split() for line in Path("out.slf").read_text().splitlines() if line.startswith("J=")]
        fields = [dict(field.split("=") for field in link) for link in links]
        weights = {"latte": 0.6 * (math.exp(-4) + math.exp(-5)), "mocha": 0.15 * math.exp(-3), "lot": 0}
        for word, weight in weights.items():
            found = sum(float(link["p"]) for link in fields if link["W"] == word)
            assert found == approx(weight / sum(weights.values()), abs=1e-5)
        assert sorted(next(read_lattices("out.slf")).acoustic) == [-3, -3, -2, -2, -1, -1, -0.5]

    @pytest.mark.parametrize("output", ["out.slf", "out.ark.gz", "folder"])
    def test_resume(self, output):
        run("rescore", "g.pcfg", "order.slf", "-o", output, "--resume")
        for expected in ("1 already done", "2 already done"):
            assert (
                expected
                in run("rescore", "g.pcfg", "order.slf", "other.slf", "-o", output, "--resume").stderr
            )
            assert [lattice.id for lattice in read_lattices(output)] == ["order", "other"]

    @pytest.mark.parametrize("wrong", ["-o out.xyz", "-o order.slf", "-o out.ark --posteriors"])
    def test_wrong_calls(self, wrong):
        run("rescore", "g.pcfg", "order.slf", *wrong.split(), status=2)
        assert Path("order.slf").read_text() == ORDER

    @needs_shared
    @pytest.mark.parametrize(("name", "grammar"), [("an4", "speech/an4"), ("arctic", "treebank")])
    def test_pynini_finds_the_same_best_path(self, name, grammar):
        pynini = pytest.importorskip("pynini")
        paths = sorted(
            (SHARED / "speech" / name / "lattices").iterdir(), key=lambda path: path.stat().st_size
        )
        arguments = (SHARED / grammar / "grammar.pcfg", *paths[:3], "--unknown-penalty", -6)
        run("rescore", *arguments, "-o", "out", "--output-format", "openfst")
        for record in records(*arguments):
            fst = pynini.Fst.read(f"out/{record['id']}.fst")
            ((_, words, cost),) = (
                pynini.shortestpath(fst).paths(fst.input_symbols(), fst.output_symbols()).items()
            )
            assert words.split() == record["hypotheses"][0]["words"]
            assert -float(cost) == approx(record["hypotheses"][0]["score"], abs=1e-3)


def test_the_inputs_are_never_overwritten_nor_the_output_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lattices").mkdir()
    Path("lattices/a.slf").write_text(ORDER)
    write(g_pcfg=DRINKS, in_ark="u\n0 1 a\n1 2 latte\n2\n\n")
    for source, output in [("lattices/a.slf", "lattices"), ("ark:in.ark", "ark,t:in.ark")]:
        assert "overwrite" in run("rescore", "g.pcfg", source, "-o", output, status=2).stderr
    for _ in range(2):
        run("rescore", "g.pcfg", "lattices", "-o", "lattices/out.slf")
        assert [lattice.id for lattice in read_lattices("lattices/out.slf")] == ["a"]
