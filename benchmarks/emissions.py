"""CTC emissions: accuracy, rejection, speed beside Kaldi's decoder, and growth."""

import csv
import json
import math
import re
import string
import subprocess
import sys
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy.special import log_softmax

from benchmarks.timing import cpu_seconds, grammar_path, header, row
from lattice_earley import Emissions, Grammar, Parser, Rule, Tokens, Word, recognize
from lattice_earley.cli import main
from lattice_earley.formats.text.transcripts import read_transcripts
from lattice_earley.speech.error_rates import word_errors

SETS = {"coffee": "coffee_bigram", "coffee_noisy": "coffee_bigram", "an4": "an4"}
SLOTS = ("size", "roast", "numberOfShots", "coffeeDrink", "milkAmount", "sugarAmount")
THRESHOLDS = (2, 3, 4, 6, 8, 10, 14, 20)
KALDI_BEAM = 30


@cache
def matrices(data: Path, name: str) -> list[Emissions]:
    tokens, files = Tokens.load(data / "emissions/vocab.json"), (data / "emissions" / name).glob("*.npy")
    return [Emissions(np.load(file), tokens, id=file.stem) for file in sorted(files)]


@cache
def parser_for(data: Path, speech: str) -> Parser:
    return Parser(Grammar.load(grammar_path(data, speech)))


@cache
def orders(data: Path) -> dict[str, dict[str, str]]:
    lines = (data / "speech/coffee_bigram/labels.jsonl").read_text().splitlines()
    return {record["id"]: record["slots"] for record in map(json.loads, lines)}


def judged(data: Path, name: str, results: list) -> str:
    """Orders with all slots right, or word errors. A result is a Recognition, or bare words."""
    ids = [emissions.id for emissions in matrices(data, name)]
    if name != "an4":
        right = [
            found.best is not None and found.best.slots == orders(data)[id] for id, found in zip(ids, results)
        ]
        return f"{100 * np.mean(right):.1f} % right"
    references = read_transcripts(data / "speech/an4/references.txt")
    said = [found if isinstance(found, list) else found.best.words for found in results]
    errors = sum(word_errors(references[id], words) for id, words in zip(ids, said))
    return f"{100 * errors / sum(len(references[id]) for id in ids):.1f} % errors"


def accuracy(data: Path) -> None:
    titles = "greedy", "greedy, --robust", "best derivation", "best string"
    header("set", *titles, "expected score", "exact", "exact and wrong", "strings exact")
    for name, speech in SETS.items():
        hear = partial(recognize, parser_for(data, speech), slots=() if name == "an4" else SLOTS)
        greedy = [[word.lower() for word in emissions.best_words] for emissions in matrices(data, name)]
        derivations = [hear(emissions) for emissions in matrices(data, name)]
        strings = [hear(emissions, search="string") for emissions in matrices(data, name)]
        plain, repaired = (
            greedy if name == "an4" else [*map(hear, greedy)],
            [hear(w, robust=True) for w in greedy],
        )
        with open(data / f"emissions/{name}.tsv") as table:
            expected = {
                line["id"]: float(line["best_derivation"]) for line in csv.DictReader(table, delimiter="\t")
            }
        agrees = np.array(
            [abs(f.best.score - expected[e.id]) < 2e-3 for e, f in zip(matrices(data, name), derivations)]
        )
        exact = np.array([found.exact for found in derivations])
        rates = (judged(data, name, results) for results in (plain, repaired, derivations, strings))
        counts = f"{agrees.sum()} of {len(agrees)}", exact.sum(), (exact & ~agrees).sum()
        row(name, *rates, *counts, sum(found.exact for found in strings))


def rejection(data: Path) -> None:
    parser = parser_for(data, "coffee_bigram")
    found = {name: [recognize(parser, each, slots=SLOTS) for each in matrices(data, name)] for name in SETS}
    gaps = {name: np.array([math.inf if f.gap is None else f.gap for f in found[name]]) for name in SETS}
    noisy = zip(matrices(data, "coffee_noisy"), found["coffee_noisy"])
    right = np.array([result.best.slots == orders(data)[emissions.id] for emissions, result in noisy])
    header("--reject-above", "an4 accepted", "coffee rejected", "noisy rejected", "noisy and right rejected")
    for limit in THRESHOLDS:
        shares = gaps["an4"] <= limit, gaps["coffee"] > limit, gaps["coffee_noisy"] > limit
        row(limit, *(f"{100 * share.mean():.1f} %" for share in (*shares, shares[2][right])))


def command_seconds(data: Path, name: str, *options: str) -> float:
    """Of `parse` in this process, reading and output included, less its time for one short file."""
    folder, tokens = data / "emissions" / name, data / "emissions/vocab.json"

    def parse(inputs: Path) -> None:
        call = ["parse", grammar_path(data, SETS[name]), inputs, "--tokens", tokens, "--jobs=1", *options]
        assert CliRunner().invoke(main, [*map(str, call)]).exit_code == 0

    smallest = min(folder.glob("*.npy"), key=lambda file: file.stat().st_size)
    return cpu_seconds(partial(parse, folder), 2) - cpu_seconds(partial(parse, smallest))


def kaldi_seconds(data: Path, name: str) -> float:
    if not all(map(find_spec, ("kaldi_decoder", "kaldifst", "pynini", "nltk"))):
        return math.nan
    call = [sys.executable, data / "baseline/kaldi_hlg.py", grammar_path(data, SETS[name])]
    call += [data / "emissions/vocab.json", KALDI_BEAM, *sorted((data / "emissions" / name).glob("*.npy"))]
    done = subprocess.run([*map(str, call)], capture_output=True, text=True, check=True)
    return float(re.findall(r"searching (\S+)", done.stderr)[0])


def speed(data: Path) -> None:
    header("set", "CPU s", "Kaldi's search", "times as fast", "--search string", "times the best derivation")
    for name in SETS:
        ours, kaldi = np.min([(command_seconds(data, name), kaldi_seconds(data, name)) for _ in range(2)], 0)
        strings = command_seconds(data, name, "--search=string")
        row(
            name,
            f"{ours:.2f}",
            f"{kaldi:.2f}",
            f"{kaldi / ours:.2f}",
            f"{strings:.2f}",
            f"{strings / ours:.1f}",
        )


def word_loop(words: list[str]) -> Grammar:
    rules = [Rule("S", ("W", "S"), 0.9), Rule("S", ("W",), 0.1)]
    return Grammar(rules + [Rule("W", (Word(word),), 1 / len(words)) for word in words])


def made_up_speech(words: list[str], n_pieces: int, random: np.random.Generator) -> tuple[Tokens, list, list]:
    """A table of pieces of these words, and ten sentences with a few plausible tokens in each frame."""
    pieces = dict.fromkeys([*string.ascii_lowercase, *(f"▁{letter}" for letter in string.ascii_lowercase)])
    while len(pieces) < n_pieces - 1:
        word = "▁" + words[random.integers(len(words))] + "".join(random.choice([*string.ascii_lowercase], 2))
        first = int(random.integers(len(word) - 1))
        pieces[word[first : first + int(random.integers(2, 7))]] = None
    column = {piece: number for number, piece in enumerate(["<blk>", *pieces])}
    sentences, logits = [[words[k] for k in random.integers(len(words), size=8)] for _ in range(10)], []
    for sentence in sentences:
        text, path = "".join(f"▁{word}" for word in sentence), []
        while text:
            piece = next(text[:size] for size in range(6, 0, -1) if text[:size] in column)
            text, path = text[len(piece) :], [*path, column[piece]]
        values = random.standard_normal((200, n_pieces), np.float32)
        values[:, 0] = 20.0
        for frame, token in zip(np.linspace(0, 199, len(path)).astype(int), path):
            values[frame, 0], values[frame, random.integers(1, n_pieces, size=4)] = 10.0, 14.0
            values[frame, token] = 20.0
        logits.append(values)
    return Tokens(list(column)), sentences, logits


def vocabularies() -> None:
    header("pieces", "words", "right", "first, s", "later: search, ms", "reading, ms", "log_softmax, ms")
    for n_pieces, n_words in ((1_000, 1_000), (30_000, 1_000), (1_000, 100_000), (30_000, 100_000)):
        random = np.random.default_rng(0)
        letters = random.choice([*string.ascii_lowercase], (n_words, 9))
        words = list(dict.fromkeys("".join(word[: random.integers(4, 10)]) for word in letters))
        tokens, sentences, logits = made_up_speech(words, n_pieces, random)
        parser, inputs = Parser(word_loop(words)), [Emissions(values, tokens) for values in logits]
        first, found = cpu_seconds(partial(parser.parse, inputs[0]), 1), []
        search = cpu_seconds(partial(found.extend, map(parser.parse, inputs[1:])), 1) / 9
        right = sum(chart.best_derivation().words == said for chart, said in zip(found, sentences[1:]))
        passes = (
            cpu_seconds(work)
            for work in (partial(Emissions, logits[0], tokens), partial(log_softmax, logits[0], 1))
        )
        row(
            f"{n_pieces:,}",
            f"{n_words:,}",
            f"{right} of 9",
            f"{first:.2f}",
            *(f"{1000 * s:.1f}" for s in (search, *passes)),
        )


def length(data: Path) -> None:
    import tracemalloc

    order = parser_for(data, "coffee_bigram").grammar
    many = [Rule("Orders", (order.start, "Orders"), 0.5), Rule("Orders", (order.start,), 0.5)]
    header("orders in a row", "frames", "pruning", "µs a frame", "bytes a frame", "exact", "score")
    for exact in (False, True):
        parser = Parser(order.with_rules([*many, *order.rules], "Orders"), exact=exact)
        for count in (1, 10, 100):
            emissions = Emissions.joined(matrices(data, "coffee")[:count])
            seconds = cpu_seconds(partial(parser.parse, emissions), 1 if exact and count > 1 else 3)
            tracemalloc.start()
            chart, (_, peak) = parser.parse(emissions), tracemalloc.get_traced_memory()
            tracemalloc.stop()
            costs = f"{1e6 * seconds / emissions.n_frames:.1f}", f"{peak / emissions.n_frames:,.0f}"
            row(
                count,
                f"{emissions.n_frames:,}",
                "--exact" if exact else "default",
                *costs,
                chart.exact,
                f"{chart.best_derivation().score:.2f}",
            )


def large_grammars(data: Path) -> None:
    header("grammar on coffee", "utterances", "speech, s", "CPU s", "slowest, of its own length")
    for name, path in (
        ("treebank", grammar_path(data, "treebank")),
        ("5-gram", data / "translation/lm.arpa.gz"),
    ):
        parser, (first, *inputs) = Parser(Grammar.load(path)), matrices(data, "coffee")[:21]
        parser.parse(first).best_derivation()
        seconds = np.array([cpu_seconds(partial(recognize, parser, each), 1) for each in inputs])
        speech = np.array([each.n_frames * each.frame_shift for each in inputs])
        row(
            name,
            len(inputs),
            f"{speech.sum():.0f}",
            f"{seconds.sum():.1f}",
            f"{(seconds / speech).max():.2f}",
        )


def run(data: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        for table in (accuracy, rejection, speed, lambda _: vocabularies(), length, large_grammars):
            table(data)
            print()
