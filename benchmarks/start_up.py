"""Seconds on the clock until the command has finished something small."""

import tempfile
from pathlib import Path

from benchmarks.timing import header, parse, python, row

ROOT = Path(__file__).parent.parent


def run(_: Path) -> None:
    files = ROOT / "examples/orders.pcfg", min((ROOT / "fsts/lattices").iterdir())
    header("run", "s")
    row("`--help`", f"{python('-m', 'lattice_earley', '--help', repeats=5).wall:.2f}")
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache}
        row("one lattice, compiling the kernels", f"{parse(*files, repeats=1, env=env).wall:.1f}")
        row("one lattice, once compiled", f"{parse(*files, repeats=5, env=env).wall:.2f}")
