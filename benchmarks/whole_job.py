"""Each result's cost through the command, beside the best derivation and beside the last release."""

import subprocess
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

from benchmarks.timing import SCALE_FLAGS, grammar_path, header, input_path, python, row

RELEASE = "2d6f3fe"
TURNS = 5
BEST = "parse --json --exact"
JOBS = [
    ("treebank", BEST),
    ("treebank", f"{BEST} --nbest 100"),
    ("arctic", BEST),
    ("arctic", f"{BEST} --search string"),
    ("arctic", f"{BEST} --confidence"),
    ("arctic", "rescore --exact -o {folder}/out.slf"),
    ("coffee_bigram", BEST),
    ("coffee_bigram", f"{BEST} --confidence"),
    ("coffee_bigram", "rescore --exact -o {folder}/out.slf"),
    ("an4", BEST),
    ("20 words", "intersect --exact -o {folder}/out.pcfg"),
]
_SLOW_IN_RELEASE = ("--confidence", "rescore", "intersect", "--nbest", "--search")


def unpack_release(folder: Path) -> bool:
    """False where the project's history is not at hand."""
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, cwd=Path(__file__).parents[1])
    if not archive.returncode:
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return not archive.returncode


def _inputs(data: Path, name: str, folder: Path) -> tuple[Path, Path, Path]:
    """The grammar, the inputs, and one small input that stands for the start-up."""
    if name not in ("treebank", "20 words"):
        lattices = input_path(data, name)
        return (
            grammar_path(data, name),
            lattices,
            min(lattices.iterdir(), key=lambda path: path.stat().st_size),
        )
    sentences = input_path(data, "treebank")
    lines = sentences.read_text().splitlines()
    (folder / "short.txt").write_text(min(lines, key=len))
    (folder / "twenty.txt").write_text(next(line for line in lines if len(line.split()) == 20))
    chosen = sentences if name == "treebank" else folder / "twenty.txt"
    return grammar_path(data, "treebank"), chosen, folder / "short.txt"


def run(data: Path) -> None:
    whole, start_up = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        folder, versions = Path(scratch), {"now": Path(__file__).parents[1]}
        if unpack_release(folder / RELEASE):
            versions[RELEASE] = folder / RELEASE
        for turn, (name, job), version in product(range(TURNS), JOBS, versions):
            if turn and version == RELEASE and any(word in job for word in _SLOW_IN_RELEASE):
                continue
            grammar, inputs, small = _inputs(data, name, folder)
            command = [
                "-P",
                "-m",
                "lattice_earley",
                *job.format(folder=folder).split(),
                "--jobs=1",
                *SCALE_FLAGS,
            ]
            env = {"PYTHONPATH": str(versions[version])}
            small_runs = python(
                *command, grammar, small, env=env, repeats=1 if turn else 2
            )  # one may compile
            start_up[name, job, version].append(small_runs.cpu)
            whole[name, job, version].append(python(*command, grammar, inputs, env=env).cpu)
    seconds = {key: min(whole[key]) - min(start_up[key]) for key in whole}
    header("input", "command", "s", "times the best derivation", f"s in `{RELEASE}`", "times as fast")
    for name, job in JOBS:
        now, before, best = (
            seconds.get((name, *key)) for key in ((job, "now"), (job, RELEASE), (BEST, "now"))
        )
        shown = job.removeprefix(f"{BEST} ").split(" --exact")[0].removesuffix(" --json")
        ratios = [f"{before:.2f}", f"{before / now:.1f}"] if before else ["", ""]
        row(f"`{name}`", f"`{shown}`", f"{now:.2f}", f"{now / best:.1f}" if best else "", *ratios)
