"""A grammar as input: the routes beside each other, and proofs on translation forests.

Every fourth forest is parsed; `python -m benchmarks.input_grammars DATA` parses them all.
"""

import csv
import statistics
import sys
import time
import warnings
from pathlib import Path

from benchmarks.timing import cpu_seconds, header, row
from lattice_earley import Grammar, GrammarWarning, LimitError, Parser, Recognition, Scales, recognize

_BRACKETS = "S -> 'l' S 'r' [0.3] | 'm' S 's' [0.2] | 'x' [0.5]"
_EXAMPLES = Path(__file__).parents[1] / "examples"
_SCALES = Scales(unknown_penalty=-6)
_MEMORY = 2**30
_TIE = 1e-3  # the expected scores are rounded
_ROUTES = [(how, strategy) for how in ("pda", "lattice") for strategy in ("earley", "cky")]


def _nested(depth: int) -> Grammar:
    levels = (f"A{k} -> 'l' A{k - 1} 'r' | 'm' A{k - 1} 's'" for k in range(depth, 0, -1))
    return Grammar.from_string("\n".join([*levels, "A0 -> 'x'"]))


def _milliseconds(grammar: Grammar, source: Grammar, **options: object) -> float:
    """For the best derivation and the total."""
    parser = Parser(grammar, scales=_SCALES, memory_limit=_MEMORY, **options)
    return 1000 * cpu_seconds(lambda: recognize(parser, source).log_total)


def _exact_cell(grammar: Grammar, source: Grammar, input_as: str, strategy: str) -> str:
    try:
        return f"{_milliseconds(grammar, source, exact=True, input_as=input_as, strategy=strategy):,.0f} ms"
    except LimitError:
        return "too large"


def _timed(parser: Parser, path: Path) -> tuple[Recognition, float]:
    began = time.process_time()
    return recognize(parser, Grammar.load(path)), time.process_time() - began


def _forests(parser: Parser, folder: Path, stride: int) -> None:
    with open(folder / "expected.tsv", encoding="utf-8") as file:
        expected = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))[::stride]
    gains, gaps, times = [], {}, []
    _timed(parser, folder / "forests/bn021.pcfg.gz")  # which loads the kernels
    for line in expected:
        found, seconds = _timed(parser, folder / f"forests/{line['id']}.pcfg.gz")
        gains.append(found.best.score - float(line["treebank"]))
        times.append(seconds)
        if not found.exact:
            gaps[line["id"]] = found.upper_bound - found.best.score
    header("forests", "proven", "proven by 0.1.0", "better than 0.1.0", "worse", "median time", "all")
    row(
        len(expected),
        len(expected) - len(gaps),
        sum(line["treebank_proven"] == "yes" for line in expected),
        sum(gain > _TIE for gain in gains),
        sum(gain < -_TIE for gain in gains),
        f"{statistics.median(times):.1f} s",
        f"{sum(times):.0f} s",
    )
    print("\nGaps that remain, in nats:", ", ".join(f"{name} {gap:.1f}" for name, gap in gaps.items()))


def run(data: Path, stride: int = 4) -> None:
    warnings.simplefilter("ignore", GrammarWarning)
    treebank, small = Grammar.load(data / "treebank/grammar.pcfg"), Grammar.load(data / "forests/small.pcfg")
    brackets = Grammar.from_string(_BRACKETS)
    pairs = {f"brackets, depth {depth}": (brackets, _nested(depth)) for depth in (6, 12, 40, 400)}
    pairs["examples/translations.pcfg"] = tuple(
        Grammar.load(_EXAMPLES / f"{name}.pcfg") for name in ("english", "translations")
    )
    header("--exact", *(f"{how}, {strategy}" for how, strategy in _ROUTES))
    for name, pair in pairs.items():
        row(name, *(_exact_cell(*pair, *route) for route in _ROUTES))
    pda, lattice = (_milliseconds(treebank, small, input_as=how) for how in ("pda", "lattice"))
    print(
        f"\nsmall.pcfg, treebank: pda {pda:.0f} ms, expansion {lattice:.0f} ms, ratio {pda / lattice:.1f}\n"
    )
    parser = Parser(treebank, scales=_SCALES)
    _forests(parser, data / "translation", stride)
    found, seconds = _timed(parser, data / "forests/urdu.pcfg")
    print(
        f"\nurdu.pcfg, treebank: {found.best.score:.3f}, upper bound {found.upper_bound:.2f}, {seconds:.0f} s"
    )


if __name__ == "__main__":
    run(Path(sys.argv[1]), stride=1)
