"""How much faster two cores parse a batch than one. This is wall time, so run it on a quiet machine."""

import subprocess
import sys
import time
from pathlib import Path

_REPEATS = 2


def _parse(*arguments: object) -> tuple[float, bytes]:
    """The least time of a few runs, and the output."""
    command = [sys.executable, "-m", "lattice_earley", "parse", "--json", *map(str, arguments)]
    times = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        output = subprocess.run(command, check=True, capture_output=True).stdout
        times.append(time.perf_counter() - began)
    return min(times), output


def run(data: Path) -> None:
    grammar = (data / "treebank/grammar.pcfg", "--unknown-penalty", -6)
    lattices = data / "speech/arctic/lattices"
    smallest = min(lattices.iterdir(), key=lambda path: path.stat().st_size)
    start_up, _ = _parse(*grammar, smallest)
    print("| `arctic` | 1 core, s | 2 cores, s | speed-up | without start-up | same output |")
    print("|---|---|---|---|---|---|")
    for name, options in (("`--exact`", ["--exact"]), ("default options", [])):
        (one, alone), (two, shared) = (_parse(*grammar, lattices, *options, "--jobs", n) for n in (1, 2))
        ratios = f"{one / two:.2f} | {(one - start_up) / (two - start_up):.2f}"
        print(f"| {name} | {one:.1f} | {two:.1f} | {ratios} | {'yes' if alone == shared else 'NO'} |")
