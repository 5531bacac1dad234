"""Search errors against time, under the treebank grammar."""

from pathlib import Path

from benchmarks.timing import SCALES, cpu_seconds, header, load, row
from lattice_earley import Parser

LIMITS = [
    {"exact": True},
    *({"beam": beam} for beam in (16, 12, 10, 8, 6, 4)),
    {"max_items": 300},
    {"max_items": 50},
]


def _measure(parser, inputs):
    results = []

    def work():
        results[:] = [(chart.best_derivation(), chart.log_total) for chart in map(parser.parse, inputs)]

    return cpu_seconds(work, repeats=2), results


def run(data: Path) -> None:
    header("set", "limit", "times as fast", "worse derivations", "other words", "mean loss in log_total")
    for name in ("arctic", "treebank"):
        grammar, inputs = load(data, name)
        measured = [_measure(Parser(grammar, scales=SCALES, **limit), inputs) for limit in LIMITS]
        exact_seconds, exact = measured[0]
        for limit, (seconds, results) in zip(LIMITS[1:], measured[1:]):
            worse = sum(ours.score < best.score - 1e-6 for (ours, _), (best, _) in zip(results, exact))
            other = sum(ours.words != best.words for (ours, _), (best, _) in zip(results, exact))
            loss = sum(whole - ours for (_, ours), (_, whole) in zip(results, exact)) / len(exact)
            ((option, value),) = limit.items()
            flag = f"`--{option.replace('_', '-')} {value}`"
            row(name, flag, f"{exact_seconds / seconds:.1f}", f"{worse}/{len(exact)}", other, f"{loss:.4f}")
