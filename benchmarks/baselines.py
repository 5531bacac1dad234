"""The command beside a dense chart and Pynini composition, in CPU time."""

import json
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.timing import SCALE_FLAGS, grammar_path, header, input_path, parse, python, row

JOBS = [
    ("treebank", "--exact"),
    ("arctic", "--exact"),
    ("arctic", ""),
    ("coffee_bigram", "--exact"),
    ("an4", "--exact"),
]


@cache
def _baseline(data: Path, name: str) -> tuple[str, float]:
    """Its own clocks, which leave out its start-up."""
    inputs = input_path(data, name)
    arguments = [grammar_path(data, name), *(sorted(inputs.iterdir()) if inputs.is_dir() else [inputs])]
    dense = name in ("treebank", "arctic")
    times = []
    for _ in range(1 if name == "arctic" else 3):
        done = python(data / "baseline" / ("dense_chart.py" if dense else "pynini_compose.py"), *arguments)
        fields = (
            [f for line in done.stdout.splitlines() for f in line.split("\t")[3:]]
            if dense
            else done.stderr.split()[1::2]
        )
        times.append(sum(map(float, fields)))
    return "dense chart" if dense else "Pynini", min(times)


def _smallest_input(data: Path, name: str, folder: Path) -> Path:
    inputs = input_path(data, name)
    if inputs.is_dir():
        return min(inputs.iterdir(), key=lambda path: path.stat().st_size)
    (folder / "one.txt").write_text(min(inputs.read_text().splitlines(), key=len))
    return folder / "one.txt"


def run(data: Path) -> None:
    header("work", "baseline", "its s", "our s", "times as fast", "words as exact", "peak MB")
    exact_words = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, option in JOBS:
            arguments = [grammar_path(data, name), *SCALE_FLAGS, *option.split()]
            start_up = parse(*arguments, _smallest_input(data, name, Path(folder)), repeats=5)
            whole = parse(*arguments, input_path(data, name), repeats=5)
            records = map(json.loads, whole.stdout.splitlines())
            words = [[found["words"] for found in record["hypotheses"]] for record in records]
            same = sum(a == b for a, b in zip(words, exact_words.setdefault(name, words)))
            (baseline, theirs), ours = _baseline(data, name), whole.cpu - start_up.cpu
            figures = f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}", f"{same}/{len(words)}"
            row(f"{name}, {option or 'default'}", baseline, *figures, f"{whole.megabytes:.0f}")
