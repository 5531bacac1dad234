"""The command beside a dense chart and Pynini composition, in CPU time."""

import json
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

from benchmarks.timing import SCALE_FLAGS, Usage, grammar_path, header, input_path, parse, python, row

DENSE = ("treebank", "arctic")
TURNS = 7
JOBS = [
    ("treebank", "--exact"),
    ("arctic", "--exact"),
    ("arctic", ""),
    ("coffee_bigram", "--exact"),
    ("an4", "--exact"),
]


def _baseline(data: Path, name: str) -> float:
    """By its own clocks, which leave out its start-up."""
    inputs = input_path(data, name)
    arguments = [grammar_path(data, name), *(sorted(inputs.iterdir()) if inputs.is_dir() else [inputs])]
    if name in DENSE:
        lines = python(data / "baseline/dense_chart.py", *arguments).stdout.splitlines()
        return sum(float(seconds) for line in lines for seconds in line.split("\t")[3:])
    return sum(map(float, python(data / "baseline/pynini_compose.py", *arguments).stderr.split()[1::2]))


def _smallest_input(data: Path, name: str, folder: Path) -> Path:
    inputs = input_path(data, name)
    if inputs.is_dir():
        return min(inputs.iterdir(), key=lambda path: path.stat().st_size)
    (folder / "one.txt").write_text(min(inputs.read_text().splitlines(), key=len))
    return folder / "one.txt"


def _words(usage: Usage) -> list[list[list[str]]]:
    return [
        [found["words"] for found in json.loads(line)["hypotheses"]] for line in usage.stdout.splitlines()
    ]


def run(data: Path) -> None:
    """The programs take turns, so that a busy spell of the machine slows them alike."""
    ours, start_ups, theirs = defaultdict(list), defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for turn, (name, option) in product(range(TURNS), JOBS):
            arguments = [grammar_path(data, name), *SCALE_FLAGS, *option.split()]
            start_ups[name].append(
                parse(*arguments, _smallest_input(data, name, Path(folder)), repeats=1).cpu
            )
            ours[name, option].append(parse(*arguments, input_path(data, name), repeats=1))
            if option and (name != "arctic" or turn == TURNS // 2):
                theirs[name].append(_baseline(data, name))
    header("work", "baseline", "its s", "our s", "times as fast", "words as exact", "peak MB")
    for name, option in JOBS:
        words, exact_words = _words(ours[name, option][0]), _words(ours[name, "--exact"][0])
        same = f"{sum(a == b for a, b in zip(words, exact_words))}/{len(words)}"
        quickest = min(ours[name, option])
        seconds, baseline = quickest.cpu - min(start_ups[name]), min(theirs[name])
        figures = (
            f"{baseline:.2f}",
            f"{seconds:.2f}",
            f"{baseline / seconds:.1f}",
            same,
            f"{quickest.megabytes:.0f}",
        )
        row(f"{name}, {option or 'default'}", "dense chart" if name in DENSE else "Pynini", *figures)
