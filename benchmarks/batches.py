"""How much faster two cores parse a batch than one; this is wall time, so it needs a quiet machine."""

from pathlib import Path

from benchmarks.timing import SCALE_FLAGS, Usage, grammar_path, header, input_path, parse, row


def _quickest(*arguments: object) -> Usage:
    return min((parse(*arguments, repeats=1) for _ in range(2)), key=lambda usage: usage.wall)


def run(data: Path) -> None:
    options, lattices = (grammar_path(data, "arctic"), *SCALE_FLAGS, "--exact"), input_path(data, "arctic")
    files = sorted(lattices.iterdir(), key=lambda path: path.stat().st_size)
    start_up = _quickest(*options, files[0]).wall
    header("`arctic` lattices", "1 core, s", "2 cores, s", "speed-up", "without start-up", "same output")
    for copies in (1, 6):
        one, two = (_quickest(*options, *[lattices] * copies, f"--jobs={n}") for n in (1, 2))
        figures = (one.wall, two.wall, one.wall / two.wall, (one.wall - start_up) / (two.wall - start_up))
        row(copies * len(files), *(f"{x:.2f}" for x in figures), "yes" if one.stdout == two.stdout else "NO")
