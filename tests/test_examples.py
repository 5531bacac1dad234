"""The example scripts do what they say."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_parse_lattices_finds_what_was_said(capsys):
    runpy.run_path(str(ROOT / "examples/parse_lattices.py"))
    found = [line.replace(":", "") for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert found == (ROOT / "fsts/references.txt").read_text().splitlines()


def test_beam_search_finds_the_grammatical_reading(capsys):
    runpy.run_path(str(ROOT / "examples/beam_search.py"))
    assert capsys.readouterr().out.splitlines()[0].endswith("i'd like two large pizzas")
