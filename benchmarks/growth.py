"""At one and ten times the size: time to the printed tree, and the command's extra peak memory.

Set PLOT to a file name to also draw time against lattice size.
"""

import itertools
import os
import random
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import SCALES, cpu_seconds, grammar_path, header, load, parse, row
from lattice_earley import Grammar, Lattice, Parser, Rule
from lattice_earley.formats.writing.lattice_writer import LatticeWriter


def _joined(lattices: list[Lattice], seconds: float) -> Lattice:
    """The lattices end to end, over and over, until they last this long."""
    words: dict[str, int] = {}
    parts, n_states, end = [], 1, 0
    for lattice in itertools.cycle(lattices):
        labels = np.array([*(words.setdefault(word, len(words)) for word in lattice.words), -1])[
            lattice.labels
        ]
        parts.append(([end], [lattice.start + n_states], [-1], [0.0]))
        parts.append((lattice.sources + n_states, lattice.targets + n_states, labels, lattice.acoustic))
        end, n_states, seconds = (
            lattice.end + n_states,
            n_states + lattice.n_states,
            seconds - lattice.times.max(),
        )
        if seconds <= 0:
            break
    sources, targets, labels, acoustic = map(np.concatenate, zip(*parts))
    return Lattice(n_states, 0, end, sources, targets, labels, acoustic, np.zeros(len(labels)), list(words))


def _confusion_network(n_bins: int) -> Lattice:
    draw = random.Random(0).random
    return Lattice.from_arcs(
        [(k, k + 1, w, -5 * draw()) for k in range(n_bins) for w in ("a", "b", None)], end=n_bins
    )


def _cases(data: Path):
    """(name, the usual size, a function from size to grammar and input, options)."""
    grammar, lattices = load(data, "coffee_bigram")
    parser = Parser(grammar)
    orders = [lattice for lattice in lattices if parser.parse(lattice).parsed]
    stream = Grammar(
        [
            Rule("Stream", (grammar.start, "Stream"), 0.5),
            Rule("Stream", (grammar.start,), 0.5),
            *grammar.rules,
        ]
    )
    text = Grammar.from_string
    yield "left recursion, words", 10_000, lambda n: (text("S -> S 'a' | 'a'"), "a " * n), []
    yield "right recursion, words", 10_000, lambda n: (text("S -> 'a' S | 'a'"), "a " * n), []
    optional = text("S -> 'a' S Optional | 'a'\nOptional -> 'b' | ''")
    yield "right recursion before an optional word, words", 10_000, lambda n: (optional, "a " * n + "b"), []
    behind_unit = text("S -> 'a' T | 'a'\nT -> S")
    yield "right recursion through a unit rule, words", 10_000, lambda n: (behind_unit, "a " * n), []
    nested = text("S -> E S | E\nE -> '[' S ']' | 'a'")
    yield "right recursion and nesting, words", 10_000, lambda n: (nested, "[ a a ] " * (n // 4)), []
    ambiguous = text("S -> S S | 'a'")
    yield "fully bracketed, words", 10_000, lambda n: (ambiguous, "(a " * n + "a" + ")" * n), ["--bracketed"]
    yield (
        "finite-state, seconds of lattice",
        360,
        lambda n: (stream, _joined(orders, n)),
        ["--acoustic-scale=0.1"],
    )
    pairs = text("S -> 'a' 'b' S | 'b' S | 'a'")
    yield "finite-state, bins that can all be silent", 10_000, lambda n: (pairs, _confusion_network(n)), []
    yield "ambiguous, words", 250, lambda n: (ambiguous, "a " * n), []


def _measure(folder: Path, grammar: Grammar, source: Lattice | str, options: list[str]):
    path = folder / ("input.txt" if isinstance(source, str) else "input.slf")
    grammar.save(folder / "grammar.pcfg")
    if isinstance(source, str):
        path.write_text(source)
    else:
        with LatticeWriter(path) as writer:
            writer.write(source)
    used = parse(folder / "grammar.pcfg", path, "--exact", *options, repeats=1)
    if '"status": "ok"' not in used.stdout[:100]:
        raise RuntimeError(used.stdout[:400])
    parser, bracketed = Parser(grammar, scales=SCALES, exact=True), "--bracketed" in options
    seconds = cpu_seconds(lambda: str(parser.parse(source, bracketed=bracketed).best_derivation().tree))
    return seconds, used.megabytes


def _vocabulary_cost(size: int) -> float:
    lexicon = "\n".join(f"W -> 'w{k}'" for k in range(size))
    parser = Parser(Grammar.from_string(f"S -> W S | 'call' W S | W\n{lexicon}"), exact=True)
    sentence = Lattice.from_words(f"w{k % 1000}" for k in range(50_000))
    return cpu_seconds(lambda: parser.parse(sentence).log_total)


def _plot(data: Path, path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, limit, label in [
        ("arctic", {"exact": True}, "arctic, treebank grammar, --exact"),
        ("arctic", {"beam": 10}, "arctic, treebank grammar, --beam 10"),
        ("an4", {"exact": True}, "an4, finite-state grammar, --exact"),
    ]:
        parser, lattices = (
            Parser(Grammar.load(grammar_path(data, name)), scales=SCALES, **limit),
            load(data, name)[1],
        )
        times = [1000 * cpu_seconds(lambda p=parser, x=x: p.parse(x).best_derivation()) for x in lattices]
        axes.loglog(
            [lattice.n_arcs for lattice in lattices], times, "o", markersize=4, alpha=0.75, label=label
        )
    axes.set(xlabel="arcs in the lattice", ylabel="CPU ms for the best derivation and the total")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def run(data: Path) -> None:
    header("case", "size", "s", "s at 10 times", "ratio", "MB", "MB at 10 times")
    with tempfile.TemporaryDirectory() as folder:
        for name, size, make, options in _cases(data):
            least, usual, large = (_measure(Path(folder), *make(n), options) for n in (4, size, 10 * size))
            times = f"{usual[0]:.3f}", f"{large[0]:.2f}", f"{large[0] / usual[0]:.0f}"
            row(name, size, *times, f"{usual[1] - least[1]:.0f}", f"{large[1] - least[1]:.0f}")
    ratio = _vocabulary_cost(100_000) / _vocabulary_cost(1000)
    print(f"\nA column costs {ratio:.2f} times as much with 100,000 words as with 1,000.")
    if "PLOT" in os.environ:
        _plot(data, os.environ["PLOT"])
