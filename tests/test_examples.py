"""The example scripts do what they say."""

import runpy
from pathlib import Path

import lattice_earley

ROOT = Path(__file__).parent.parent


def test_parse_lattices_finds_what_was_said(capsys):
    runpy.run_path(str(ROOT / "examples/parse_lattices.py"))
    found = [line.replace(":", "") for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert found == (ROOT / "fsts/references.txt").read_text().splitlines()


def test_beam_search_finds_the_grammatical_reading(capsys):
    runpy.run_path(str(ROOT / "examples/beam_search.py"))
    assert capsys.readouterr().out.splitlines()[0].endswith("i'd like two large pizzas")


def test_the_api_page_runs_and_names_everything_public(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs/api.md").read_text()
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert capsys.readouterr().out.count("(Order ") == 5
    assert [
        name for name in lattice_earley.__all__ if not (getattr(lattice_earley, name) and name in page)
    ] == []
