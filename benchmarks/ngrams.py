"""An n-gram model as the grammar: KenLM's scores, Joshua's forests, Pynini's composition, and loading."""

import csv
import gzip
import math
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import SCALES, cpu_seconds, header, input_path, python, row
from lattice_earley import Grammar, Lattice, Parser, read_lattices

_LN_10 = math.log(10)


def sentences(data: Path, path: Path, parser: Parser) -> None:
    try:
        import kenlm
    except ImportError:
        print("kenlm is not installed")
        return
    config = kenlm.Config()
    config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
    peer, lines = kenlm.Model(str(path), config), input_path(data, "treebank").read_text().splitlines()
    lines += [expected["words"] for expected in _expected(data)]
    theirs = [_LN_10 * sum(score for score, *_ in peer.full_scores(line)) for line in lines]
    ours = [parser.parse(line).best_derivation().grammar_score for line in lines]
    header("sentences", "largest difference from KenLM")
    row(len(lines), f"{np.abs(np.subtract(ours, theirs)).max():.1e}")


def _expected(data: Path) -> list[dict[str, str]]:
    with open(data / "translation/expected.tsv", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def forests(data: Path, parser: Parser) -> None:
    gains, proven, seconds = [], 0, []
    parser.parse(Grammar.load(data / "translation/forests/bn001.pcfg.gz")).best_derivation()
    for expected in _expected(data):
        began = time.process_time()
        chart = parser.parse(Grammar.load(data / f"translation/forests/{expected['id']}.pcfg.gz"))
        score = chart.best_derivation().score
        seconds.append(time.process_time() - began)
        gains.append(score - float(expected["joshua"]))
        proven += chart.proves(score)
    better = [gain for gain in gains if gain > 1e-3]
    header("forests", "proven", "below Joshua", "above", "mean gain there", "most", "CPU s each", "slowest")
    counts = len(gains), proven, sum(gain < -1e-3 for gain in gains), len(better)
    row(*counts, *(f"{value:.2f}" for value in (np.mean(better), max(gains), np.mean(seconds), max(seconds))))


def _acceptor(path: Path, labels: dict[str, int]):
    """The model as Kaldi's G.fst has it. Its back-off arcs are epsilons, so it may score too high."""
    import pynini

    entries = {}
    for line in gzip.decompress(path.read_bytes()).decode().split("\n"):
        if len(fields := line.split("\t")) > 1:
            entries[tuple(fields[1].split(" "))] = [-_LN_10 * float(x) for x in (fields[0], *fields[2:], 0)]
    fst = pynini.Fst()
    states = {history: fst.add_state() for history in dict.fromkeys(key[:-1] for key in entries)}

    def longest(words):
        return states[words] if words in states else longest(words[1:])

    for key, (cost, backoff, *_) in entries.items():
        if key in states:
            fst.add_arc(states[key], pynini.Arc(0, 0, backoff, longest(key[1:])))
        if key[-1] == "</s>":
            fst.set_final(states[key[:-1]], cost)
        elif key[-1] != "<s>":
            label = labels.setdefault(key[-1], len(labels) + 1)
            fst.add_arc(states[key[:-1]], pynini.Arc(label, label, cost, longest(key)))
    return fst.set_start(states["<s>",]).arcsort("ilabel")


def _as_fst(lattice: Lattice, labels: dict[str, int]):
    import pynini

    fst = pynini.Fst()
    fst.add_states(lattice.n_states)
    read_as = [*(labels.get(word, labels["<unk>"]) for word in lattice.words), 0]
    penalties = [*(SCALES.unknown_penalty * (word not in labels) for word in lattice.words), 0.0]
    columns = lattice.sources, lattice.targets, lattice.labels, SCALES.acoustic_scale * lattice.acoustic
    for source, target, word, score in zip(*(column.tolist() for column in columns)):
        fst.add_arc(source, pynini.Arc(read_as[word], read_as[word], -score - penalties[word], target))
    return fst.set_start(lattice.start).set_final(lattice.end).connect().arcsort("olabel")


def lattices(data: Path, path: Path, model: Grammar) -> None:
    try:
        import pynini
    except ImportError:
        print("pynini is not installed")
        return
    labels: dict[str, int] = {}
    parser, acceptor = Parser(model, scales=SCALES, exact=True), _acceptor(path, labels)
    inputs = list(read_lattices(input_path(data, "arctic")))
    fsts = [_as_fst(lattice, labels) for lattice in inputs]

    def ours() -> list[float]:
        return [parser.parse(lattice).best_derivation().score for lattice in inputs]

    def theirs() -> list[float]:
        return [-float(pynini.shortestpath(pynini.compose(fst, acceptor)).paths().weight()) for fst in fsts]

    excess, own, search = np.subtract(theirs(), ours()), cpu_seconds(ours, 7), cpu_seconds(theirs, 7)
    building = cpu_seconds(lambda: [_as_fst(lattice, labels) for lattice in inputs])
    header(
        "arctic, exact",
        "ms each",
        "times as fast as Pynini",
        "as its search alone",
        "it scores too high",
        "too low",
    )
    ratios = f"{(building + search) / own:.1f}", f"{search / own:.1f}"
    row(
        len(inputs), f"{1000 * own / len(inputs):.2f}", *ratios, (excess > 1e-3).sum(), (excess < -1e-3).sum()
    )


def write_model(
    path: Path, n_words: int = 100_000, n_bigrams: int = 4_000_000, n_trigrams: int = 5_900_000
) -> None:
    """Random n-grams, in no order."""
    generator = np.random.default_rng(0)
    words = np.array([*(f"word{k}" for k in range(n_words - 3)), "<unk>", "<s>", "</s>"], object)
    pairs = generator.choice(n_words * n_words, n_bigrams, replace=False)
    triples = generator.choice(n_bigrams * n_words, n_trigrams, replace=False)
    histories = pairs[triples // n_words]
    sections = [
        [np.arange(n_words)],
        divmod(pairs, n_words),
        [*divmod(histories, n_words), triples % n_words],
    ]
    numbers = np.array([f"{-x:.6f}" for x in generator.uniform(0.1, 6, 1000)], object)
    with open(path, "w") as file:
        file.write("\\data\\\n" + "".join(f"ngram {n}={len(s[0])}\n" for n, s in enumerate(sections, 1)))
        for length, columns in enumerate(sections, 1):
            file.write(f"\n\\{length}-grams:\n")
            for first in range(0, len(columns[0]), 100_000):
                fields = [words[column[first : first + 100_000]] for column in columns]
                weights = generator.choice(numbers, (2, len(fields[0])))
                lines = zip(weights[0], *fields, *weights[1 : 1 + (length < 3)])
                file.write("\n".join(map(" ".join, lines)) + "\n")
        file.write("\n\\end\\\n")


def loading(small: Path) -> None:
    script = (
        "import sys, lattice_earley as le; print(sum(a.nbytes for a in le.Grammar.load(sys.argv[1]).tables))"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_model(path := Path(folder, "large.arpa"))
        before, used, size = python("-c", script, small), python("-c", script, path), path.stat().st_size
    header("n-grams", "file, MB", "arrays, MB", "peak beyond a small model's, MB", "CPU s")
    sizes = size / 2**20, int(used.stdout) / 2**20, used.megabytes - before.megabytes
    row("10,000,000", *map(round, sizes), f"{used.cpu - before.cpu:.1f}")


def run(data: Path) -> None:
    path = data / "translation/lm.arpa.gz"
    parser = Parser(Grammar.load(path))
    sentences(data, path, parser)
    print()
    forests(data, parser)
    print()
    lattices(data, path, parser.grammar)
    print()
    loading(path)
