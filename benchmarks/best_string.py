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
from lattice_earley.formats.inputs.utterances import LatticeWriter
from lattice_earley.strings.graph import WordGraph
from lattice_earley.strings.prefix import InputScorer, PrefixScorer
from lattice_earley.strings.trie import END, ROOT, Agenda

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
    for lattice in lattices:
        chart = parser.parse(lattice)
        if (best := chart.best_string()) is None:
            continue
        n_parsed += 1
        n_reproduced += abs(best.score - expected.get(lattice.id, math.inf)) < TOLERANCE
        space, sums = chart._strings(), defaultdict(float)
        listed = list(islice(chart.derivations(), max(misses)))
        for size in misses:
            sums.clear()
            for found in listed[:size]:
                sums[tuple(found.words)] += found.posterior
            score = space.score(space.number(max(sums, key=sums.get))).summed.score
            assert score < best.score + TOLERANCE
            misses[size] += score < best.score - TOLERANCE
    row(name, n_parsed, *misses.values(), f"{n_reproduced} of {len(expected)}" if expected else "")


def best_first_derivation(parser: Parser, lattice: Lattice, seconds: float) -> float | None:
    """The best derivation's score by the prefix bound alone, with no chart; None if it takes longer."""
    deadline, source = time.process_time() + seconds, parser._read(parser._prepared, lattice, None)
    reduced = source.reduced(parser.memory_limit).arcs
    arcs, last = reduced.arcs, reduced.n_columns - 1
    targets = np.append(np.arange(last + 1).repeat(np.diff(reduced.first_in)), last + 1)
    sources, terminals = np.append(arcs["source"], last), np.append(arcs["word"], END)
    graph = WordGraph(
        last + 2, sources, terminals, targets, np.append(arcs["best"], 0.0)[:, None], np.maximum
    )
    paths, words = InputScorer(graph, parser.memory_limit), list(parser.grammar.terminals)
    scorer, agenda, best = (
        PrefixScorer(paths, words, parser._prepared, 0.0, parser.memory_limit),
        Agenda(),
        -math.inf,
    )
    deadline += 0.001  # for reading the vocabulary, which a product would do once
    agenda.push(ROOT, scorer.extend(ROOT, best).above(best))
    while agenda.top > best:
        if time.process_time() > deadline:
            return None
        prefix, word = agenda.pop()
        if word == END:
            sentence = parser.parse([words[terminal] for terminal in scorer.trie.spell(prefix)])
            best = max(best, paths.extend(prefix, best).bounds[0] + sentence.best_derivation().grammar_score)
        else:
            prefix = scorer.trie.child(prefix, word)
            agenda.push(prefix, scorer.extend(prefix, best).above(best))
    return best


def compare_best_first(name: str, grammar: Grammar, lattices: list[Lattice], acoustic_scale: float) -> None:
    parser = Parser(grammar, scales=SCALES._replace(acoustic_scale=acoustic_scale), exact=True)
    best_first_derivation(parser, lattices[0], 0.0)
    n_wins, filling, trying = 0, 0.0, 0.0
    for lattice in lattices:
        best, seconds = timed(lambda lattice=lattice: parser.parse(lattice).best_derivation())
        score, taken = timed(partial(best_first_derivation, parser, lattice, seconds))
        assert score is None or best is None or abs(score - best.score) < TOLERANCE
        n_wins += score is not None and taken < seconds
        filling, trying = filling + seconds, trying + taken + seconds * (score is None)
    row(name, acoustic_scale, f"{n_wins} of {len(lattices)}", f"{trying / filling:.1f}")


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

    print()
    header("input", "acoustic scale", "best-first beats the chart", "time, trying it first")
    for name, (grammar, lattices) in sets.items():
        for scale in (0.1, 1.0):
            compare_best_first(name, grammar, lattices, scale)
