"""Emissions as a program and the commands use them: streams, times, rejection, lattices and limits."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from commands import DRINKS, records, run, write
from frame_oracle import LETTERS, spoken
from oracle import close

from lattice_earley import Emissions, Grammar, LimitError, Parser, Scales, recognize
from lattice_earley.emissions import branching, kernel

NESTED = DRINKS.replace("S -> ", "S -> S 'and' S [0.2] | Order [0.8]\nOrder -> ")
LOOPED = DRINKS.replace("S -> ", "S -> Order S [0.5] | Order [0.5]\nOrder -> ")
MISHEARD = "a large l[oa]t[dt]e"
TOKENS = ("--tokens", "tokens.txt")


def parser_of(text, **options):
    return Parser(Grammar.from_string(text), **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, tokens_txt="\n".join(LETTERS.names))
    Path("in").mkdir()
    for name, text in (("u1", MISHEARD), ("u2", "a mocha"), ("u3", "stop right now")):
        np.save(f"in/{name}.npy", spoken(text).log_probs)


@pytest.mark.parametrize("grammar", [DRINKS, NESTED])
@pytest.mark.parametrize("step", [1, 7])
def test_a_stream_ends_as_the_whole_matrix_does(grammar, step):
    parser, matrix = parser_of(grammar), spoken(MISHEARD, sharpness=6.0).log_probs
    stream, seen = parser.stream(LETTERS), []
    for first in range(0, len(matrix), step):
        stream.feed(matrix[first] if step == 1 else matrix[first : first + step])
        seen.append(stream.words)
    chart, whole = stream.finish(), parser.parse(Emissions(matrix, LETTERS))
    assert chart.best_derivation() == whole.best_derivation() and chart.best_strings(2) == whole.best_strings(
        2
    )
    assert (chart.exact, chart.log_total) == (whole.exact, whole.log_total)
    assert ["a"] in seen and ["a", "large"] in seen and seen[-1] == stream.words == ["a", "large", "latte"]
    with pytest.raises(ValueError, match="finished"):
        stream.feed(matrix)
    assert not parser.stream(LETTERS).finish().parsed


def test_a_recursive_grammar_is_proven_on_input_that_needs_pruning():
    text = f"a mocha and {MISHEARD} and a latte"
    chart = parser_of(NESTED).parse(spoken(text, sharpness=12.0))
    expected = ["a", "mocha", "and", "a", "large", "latte", "and", "a", "latte"]
    result = chart.best_strings()
    assert (
        chart.best_derivation().words == result.hypotheses[0].words == expected
        and chart.exact
        and result.exact
    )
    # There are two trees of equal weight.
    assert close(result.hypotheses[0].grammar_score, chart.best_derivation().grammar_score + np.log(2))


def test_an_answer_does_not_depend_on_what_was_parsed_before():
    inputs = [spoken(text, seed=k, sharpness=4.0) for k, text in enumerate([MISHEARD, "a mocha a latte"] * 3)]
    shared = parser_of(LOOPED)
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda each: shared.parse(each).best_derivation(), inputs))
    for emissions, found in zip(inputs, pickle.loads(pickle.dumps(together))):
        assert pickle.loads(pickle.dumps(shared)).parse(emissions).best_derivation() == found
    assert (
        len(getattr(branching.branch, "signatures", [0])) == 1
        and len(getattr(kernel.advance, "signatures", [])) <= 2
    )


def test_a_long_input_takes_little_memory_and_a_lattice_that_does_not_fit_is_refused():
    emissions = Emissions.joined([spoken("a large latte a mocha ")] * 300)
    chart = parser_of(LOOPED, memory_limit=1 << 22).parse(emissions)
    assert chart.best_derivation().words == ["a", "large", "latte", "a", "mocha"] * 300
    with pytest.raises(LimitError, match="--memory-limit"):
        chart.lattice_within(10.0)


def test_times_and_posteriors():
    emissions = Emissions(spoken("a [lm][ao][tc][th][ea]").log_probs, LETTERS, frame_shift=0.04)
    found = recognize(
        parser_of(DRINKS, scales=Scales(acoustic_scale=1.5)), emissions, nbest=2, search="string"
    )
    for rank, drink in enumerate(("latte", "mocha")):
        article, timed = found.alignment(rank)
        assert article[:3] == ("a", 0.0, 0.04) and timed[:3] == (drink, 0.16, 0.52)
        assert close(article.posterior, 1.0, 1e-3) and close(
            timed.posterior, found.hypotheses[rank].posterior, 1e-3
        )


def test_parse_with_slots_and_rejection(files):
    first, second, third = records(
        "g.pcfg", "in", *TOKENS, "--slots", "Size,Drink", "--reject-above", 4, "--jobs", 1
    )
    assert first["exact"] and first["hypotheses"][0]["slots"] == {"Size": "large", "Drink": "latte"}
    assert close(first["gap"], 2 / 3) and second["gap"] < 1e-9
    assert third["status"] == "no-parse" and "rejected" in third["message"]
    lines = run("parse", "g.pcfg", "in/u2.npy", *TOKENS, "--output-format", "ctm").stdout.splitlines()
    assert [line.split()[2:5] for line in lines] == [["0.000", "0.020", "a"], ["0.080", "0.180", "mocha"]]


def test_workers_give_the_same_output(files):
    assert records("g.pcfg", "in", *TOKENS, "--jobs", 2) == records("g.pcfg", "in", *TOKENS, "--jobs", 1)


def test_a_rescored_lattice_has_the_best_derivation_as_its_best_path(files):
    options = (*TOKENS, "--acoustic-scale", 0.5, "--word-penalty", -1, "--jobs", 1)
    run("rescore", "g.pcfg", "in", *options, "-o", "out.ark")
    write(any_pcfg="S -> S W [1] | W [1]\nW -> 'a' [1] | 'large' [1] | 'latte' [1] | 'mocha' [1]")
    again = records("any.pcfg", "out.ark", "--acoustic-scale", 0.5, "--jobs", 1)
    for before, after in zip(records("g.pcfg", "in", *options), again, strict=True):
        assert before["hypotheses"][0]["words"] == after["hypotheses"][0]["words"]
        assert close(before["hypotheses"][0]["score"], after["hypotheses"][0]["score"], 1e-5)


def test_train_and_tune(files):
    inputs = ("in/u1.npy", "in/u2.npy", *TOKENS, "--jobs", 1)
    run("train", "g.pcfg", *inputs, "-o", "out.pcfg", "--iterations", 1)
    assert np.allclose(
        [rule.weight for rule in Grammar.load("out.pcfg").rules], [0.5, 0.5, 1, 0.5, 0.5], atol=1e-3
    )
    write(references_txt="u1 a large latte\nu2 a mocha\n")
    assert "20.0" in run("tune", "g.pcfg", *inputs, "--references", "references.txt").stdout


def test_phones_through_the_command(files):
    write(phones_txt="<blk> 0\nAH 1\nL 2\nM 3\n", dict_txt="a AH0\nlatte L AH1\nmocha M AH1\nlarge L L\n")
    np.save("u.npy", np.eye(4)[[1, 3, 0, 1]])
    assert (
        run("parse", "g.pcfg", "u.npy", "--tokens", "phones.txt", "--pronunciations", "dict.txt").stdout
        == "u a mocha\n"
    )


def test_wrong_calls(files):
    assert "--tokens FILE" in run("parse", "g.pcfg", "in/u1.npy", status=1).stderr
    assert "emissions" in run("prefix", "g.pcfg", "in/u1.npy", *TOKENS, status=1).stderr


def test_the_manual_runs(capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    page = Path("docs/emissions.md").read_text(encoding="utf-8")
    command, printed = page.split("$ lattice-earley ")[1].splitlines()[:2]
    assert run(*command.split()).stdout == printed + "\n"
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert "(drink latte)" in capsys.readouterr().out


def test_a_rival_that_pays_early_and_wins_late_is_found_where_no_proof_is_made(monkeypatch):
    monkeypatch.setattr("lattice_earley.emissions.passes._PROOF_VISITS_A_FRAME", (1, 1))
    middle = "'very' " * 12
    parser = parser_of(f"S -> 'a' {middle} 'tea' [1] | Rare 'mocha' [1e-10]\nRare -> 'a' {middle} [1]")
    chart = parser.parse(spoken(f"a {'very ' * 12}mocha"))
    assert chart.best_derivation().words[-1] == "mocha"


def test_an_unusable_table_is_a_wrong_call(files):
    assert "missing.json" in run("parse", "g.pcfg", "in", "--tokens", "missing.json", status=2).stderr
