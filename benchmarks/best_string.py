"""The best string: its cost under each bound, and how often summing an n-best list misses it."""

import csv
import json
import math
import statistics
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.timing import SCALES, header, load, parse, row
from lattice_earley import Grammar, GrammarWarning, Lattice, Parser, Rule, Word
from lattice_earley.charts.lattice_strings import LatticeStrings
from lattice_earley.earley.pruning import Limits
from lattice_earley.formats.writing.lattice_writer import LatticeWriter

Result = TypeVar("Result")

PREFIX_LIMIT = 300  # expansions; the prefix bound seldom ends on arctic, whatever it is given
TOLERANCE = 1e-6


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def brackets(depth: int) -> tuple[Grammar, Grammar]:
    """A grammar of matching brackets, and an input with 2^depth strings; both favour one kind 99 to 1."""

    def nest(outer: str, inner: str, weight: float) -> list[Rule]:
        kinds = (("l", "r", 0.99), ("m", "s", 0.01))
        return [Rule(outer, (Word(left), inner, Word(right)), weight * share) for left, right, share in kinds]

    input = [rule for level in range(depth, 0, -1) for rule in nest(f"A{level}", f"A{level - 1}", 1.0)]
    return (
        Grammar([*nest("S", "S", 0.9), Rule("S", (Word("x"),), 0.1)]),
        Grammar([*input, Rule("A0", (Word("x"),))]),
    )


def compare_bounds(name: str, parser: Parser, inputs: list, k: int = 1, prefix_limit: int = 10_000) -> None:
    def search(source, **options):
        return parser.parse(source).best_strings(k, **options)

    for bound in ("joint", "prefix"):
        search(inputs[0], bound=bound, max_expansions=1)
    _, derivations = timed(lambda: [parser.parse(source).best_derivation() for source in inputs])
    for bound, limit in (("joint", 10_000), ("prefix", prefix_limit)):
        work = partial(search, bound=bound, max_expansions=limit)
        results, seconds = timed(partial(list, map(work, inputs)))
        results = [result for result in results if result.hypotheses]
        expanded = [result.expanded for result in results]
        row(
            name,
            bound,
            f"{sum(result.exact for result in results)} of {len(results)}",
            f"{statistics.median(expanded):.0f} / {max(expanded)}",
            f"{1000 * seconds / len(inputs):.1f}",
            f"{seconds / derivations:.1f}",
        )


def compare_lists(name: str, parser: Parser, lattices: list[Lattice], expected: dict[str, float]) -> None:
    """Each list's choice is rescored exactly, so that a tie is no miss."""
    misses, n_parsed, n_reproduced = dict.fromkeys((1, 100, 1000), 0), 0, 0
    limits = Limits(True, None, None, parser.memory_limit, True)
    for lattice in lattices:
        chart = parser.parse(lattice)
        if (best := chart.best_string()) is None:
            continue
        n_parsed += 1
        n_reproduced += abs(best.score - expected.get(lattice.id, math.inf)) < TOLERANCE
        space, sums = LatticeStrings(chart.packed, limits), defaultdict(float)
        listed = list(islice(chart.derivations(), max(misses)))
        for size in misses:
            sums.clear()
            for found in listed[:size]:
                sums[tuple(found.words)] += found.posterior
            score = space.score(space.number(max(sums, key=sums.get))).summed.score
            assert score < best.score + TOLERANCE
            misses[size] += score < best.score - TOLERANCE
    row(name, n_parsed, *misses.values(), f"{n_reproduced} of {len(expected)}" if expected else "")


def stop_at_the_limit() -> None:
    """4^30 strings within 0.3 nats of each other, through the command line."""
    rng = np.random.default_rng(0)
    arcs = [(at, at + 1, word, -0.01 * rng.random()) for at in range(30) for word in "abcd"]
    header("bound on a hard input", "expansions", "gap, nats", "CPU seconds", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        grammar, lattice = Path(folder, "any.pcfg"), Path(folder, "hard.slf")
        grammar.write_text("S -> S S [0.4]" + "".join(f" | '{word}' [0.15]" for word in "abcd"))
        with LatticeWriter(lattice) as writer:
            writer.write(Lattice.from_arcs(arcs, end=30, id="hard"))
        for bound, limit in product(("joint", "prefix"), (100, 10_000)):
            options = "--search=string", f"--bound={bound}", f"--max-expansions={limit}"
            used = parse(grammar, lattice, *options, repeats=1)
            found = json.loads(used.stdout)
            gap = found["upper_bound"] - found["hypotheses"][0]["score"]
            row(bound, found["expanded"], f"{gap:.1f}", f"{used.cpu:.1f}", f"{used.megabytes:.0f}")


def run(data: Path) -> None:
    warnings.simplefilter("ignore", GrammarWarning)
    sets = {name: load(data, name) for name in ("arctic", "coffee_bigram")}
    parsers = {name: Parser(grammar, scales=SCALES, exact=True) for name, (grammar, _) in sets.items()}
    header("input", "bound", "proven", "expansions, median / most", "ms each", "times the best derivation")
    for name, (_, lattices) in sets.items():
        compare_bounds(name, parsers[name], lattices, prefix_limit=PREFIX_LIMIT)
    grammar, input = brackets(40)
    for k in (1, 3):
        compare_bounds(f"brackets, depth 40, {k}-best", Parser(grammar, exact=True), [input] * 10, k)

    print()
    stop_at_the_limit()

    print()
    with open(data / "speech/arctic/expected.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    expected = {entry["id"]: float(entry["best_string"]) for entry in rows if entry["best_string"]}
    header("input", "parsed", "wrong string from 1 derivation", "100", "1,000", "expected scores reproduced")
    compare_lists("arctic", parsers["arctic"], sets["arctic"][1], expected)
