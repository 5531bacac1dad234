"""Measuring and printing, and the data sets that several benchmarks use."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lattice_earley import Grammar, Lattice, Scales, read_lattices

SCALES = Scales(acoustic_scale=0.1, lm_scale=0, word_penalty=0, unknown_penalty=-6)
SCALE_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SCALES._asdict().items()]

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.monotonic()
status = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, time.monotonic() - began, used.ru_maxrss / 1024, file=sys.stderr)
sys.exit(status)
"""


class Usage(NamedTuple):
    cpu: float
    wall: float
    megabytes: float
    stdout: str
    stderr: str


def python(*arguments: object, repeats: int = 1, env: dict[str, str] | None = None) -> Usage:
    """The quickest of several runs of a Python process."""
    runs = []
    for _ in range(repeats):
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **(env or {})})
        if done.returncode:
            raise RuntimeError(f"{' '.join(command[4:9])} failed:\n{done.stderr}")
        stderr, _, figures = done.stderr.rstrip().rpartition("\n")
        runs.append(Usage(*map(float, figures.split()), done.stdout, stderr))
    return min(runs)


def parse(*arguments: object, repeats: int = 3, env: dict[str, str] | None = None) -> Usage:
    return python("-m", "lattice_earley", "parse", "--json", "--jobs=1", *arguments, repeats=repeats, env=env)


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def header(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def grammar_path(data: Path, name: str) -> Path:
    return data / ("treebank" if name in ("treebank", "arctic") else f"speech/{name}") / "grammar.pcfg"


def input_path(data: Path, name: str) -> Path:
    return data / ("treebank/sentences.txt" if name == "treebank" else f"speech/{name}/lattices")


def load(data: Path, name: str) -> tuple[Grammar, list[Lattice]]:
    return Grammar.load(grammar_path(data, name)), list(read_lattices(input_path(data, name)))
