"""Slot accuracy and word error rate on real speech, with and without repair."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from benchmarks.timing import header, load, row
from lattice_earley import Lattice, Parser, Tree, read_lattices, recognize
from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.formats.text.transcripts import read_transcripts
from lattice_earley.speech.error_rates import word_errors
from lattice_earley.speech.slots import slot_spans

ORDERS = ("coffee", "coffee_bigram")
FLAT = EditCosts(insertion=5, deletion=5, substitution=5, per_sound=0)
THRESHOLDS = (3, 4, 5, 6)


class Repair(NamedTuple):
    tree: Tree
    mismatch: float
    exact: bool
    seconds: float


def is_held_out(lattice: Lattice) -> bool:
    """The default costs were chosen on the ids that end in an even hexadecimal digit."""
    return int(lattice.id[-1], 16) % 2 == 1


class Speech:
    """One set of lattices, and the ways to get a tree from each."""

    def __init__(self, data: Path, name: str) -> None:
        folder, (grammar, self.lattices) = data / "speech" / name, load(data, name)
        self.parser = Parser(grammar)
        self.references = read_transcripts(folder / "references.txt")
        self.transcripts = read_transcripts(folder / "first_pass.txt")
        lines = (folder / "labels.jsonl").read_text().splitlines() if name in ORDERS else []
        self.labels = {record["id"]: record["slots"] for record in map(json.loads, lines)}
        self.slot_names = {slot for slots in self.labels.values() for slot in slots}
        self.parse = cache(lambda lattice: self.parser.parse(lattice).best_derivation())
        self.repair = cache(self._repair)

    def _repair(self, lattice: Lattice, costs: EditCosts) -> Repair:
        began = time.process_time()
        chart = self.parser.repair(lattice, costs)
        tree = chart.best_derivation().tree
        return Repair(tree, chart.mismatch, chart.exact, time.process_time() - began)

    def first_pass(self, lattice: Lattice) -> Tree:
        """The recogniser's words, with any slots that partial parses find in them."""
        return self.parser.fragments(self.transcripts[lattice.id]).best_derivation().tree

    def grammar(self, lattice: Lattice) -> Tree:
        return best.tree if (best := self.parse(lattice)) else self.first_pass(lattice)

    def robust(self, lattice: Lattice, costs: EditCosts) -> Tree:
        return best.tree if (best := self.parse(lattice)) else self.repair(lattice, costs).tree

    def word_error_rate(self, trees: dict[str, Tree]) -> float:
        errors = sum(word_errors(self.references[id], tree.leaves()) for id, tree in trees.items())
        return 100 * errors / sum(len(self.references[id]) for id in trees)

    def slots_right(self, trees: dict[str, Tree]) -> float:
        """Every labelled slot has its value, and there is no other."""
        right = 0
        for id, tree in trees.items():
            words, spans = tree.leaves(), slot_spans(tree, self.slot_names)
            found = {name: [" ".join(words[a:b]) for a, b in places] for name, places in spans.items()}
            right += found == {name: [value] for name, value in self.labels[id].items()}
        return 100 * right / len(trees)


def _systems() -> Iterator[tuple[str, Callable[[Speech, Lattice], Tree]]]:
    yield "first pass", Speech.first_pass
    yield "grammar, else first pass", Speech.grammar
    yield "`--robust`, flat costs of 5", lambda speech, lattice: speech.robust(lattice, FLAT)
    yield "`--robust`", lambda speech, lattice: speech.robust(lattice, EditCosts())
    if find_spec("pocketsphinx"):
        from pocketsphinx import get_model_path

        costs = EditCosts(pronunciations=Path(get_model_path(), "en-us", "cmudict-en-us.dict"))
        yield "`--robust --pronunciations`", lambda speech, lattice: speech.robust(lattice, costs)
    yield "`--compete`", lambda speech, lattice: speech.repair(lattice, EditCosts()).tree


def _accuracy(sets: dict[str, Speech]) -> None:
    header("system", *(f"{name} {what}" for name in ORDERS for what in ("slots", "WER")), "an4 WER")
    for title, system in _systems():
        cells = []
        for name, speech in sets.items():
            tried = [each for each in speech.lattices if name not in ORDERS or is_held_out(each)]
            trees = {lattice.id: system(speech, lattice) for lattice in tried}
            cells += [speech.slots_right(trees)] if speech.labels else []
            cells.append(speech.word_error_rate(trees))
        row(title, *(f"{cell:.1f}" for cell in cells))


def _parts(sets: dict[str, Speech]) -> None:
    header("set", "part", "utterances", "repaired", "slots right with `--robust`", "95 % interval")
    for name in ORDERS:
        speech = sets[name]
        for part, wanted in (("tuning", {False}), ("held out", {True}), ("all", {False, True})):
            tried = [lattice for lattice in speech.lattices if is_held_out(lattice) in wanted]
            right = speech.slots_right({each.id: speech.robust(each, EditCosts()) for each in tried})
            interval = binomtest(round(right * len(tried) / 100), len(tried)).proportion_ci(method="wilson")
            repaired = sum(speech.parse(lattice) is None for lattice in tried)
            row(
                name,
                part,
                len(tried),
                repaired,
                f"{right:.1f}",
                "{:.0f} to {:.0f}".format(*100 * np.array(interval)),
            )


def _rejection(sets: dict[str, Speech], data: Path) -> None:
    """Everything is parsed with the coffee grammar. Only what needs a repair can be rejected."""
    groups = {name: (sets[name], list(filter(is_held_out, sets[name].lattices))) for name in ORDERS}
    groups["an4"] = sets["coffee"], sets["an4"].lattices
    groups["arctic"] = sets["coffee"], load(data, "arctic")[1]
    header("% rejected under the coffee grammar", *(f"`--reject-above {limit}`" for limit in THRESHOLDS))
    for name, (speech, lattices) in groups.items():
        found = [0 if speech.parse(each) else speech.repair(each, EditCosts()).mismatch for each in lattices]
        row(name, *(f"{100 * np.mean(np.array(found) > limit):.0f}" for limit in THRESHOLDS))


def _written(speech: Speech, data: Path) -> None:
    """Whisper's transcripts of noisy orders, as it wrote them with no grammar."""
    texts = list(read_lattices(data / "audio/whisper.tsv"))
    header(f"{len(texts)} Whisper transcripts", "slots right")
    for title, respell, robust in (
        ("respelled", True, False),
        ("`--robust --verbatim`", False, True),
        ("`--robust`", True, True),
    ):
        parser = Parser(speech.parser.grammar, respell=respell)
        with warnings.catch_warnings(action="ignore"):  # that respelling would help
            found = {text.id: recognize(parser, text, robust=robust).best for text in texts}
        trees = {id: best.tree if best else Tree("", []) for id, best in found.items()}
        row(title, f"{speech.slots_right(trees):.1f}")


def _time(speech: Speech) -> None:
    repairs = [speech.repair(each, EditCosts()) for each in speech.lattices if not speech.parse(each)]
    times = np.percentile([1000 * each.seconds for each in repairs], [50, 90, 100])
    header("coffee repairs", "proven best", "median ms", "90th percentile", "most")
    row(len(repairs), sum(each.exact for each in repairs), *(f"{each:.0f}" for each in times))


def run(data: Path) -> None:
    sets = {name: Speech(data, name) for name in (*ORDERS, "an4")}
    for speech in sets.values():  # so that no timing includes compilation
        speech.parser.repair("")
    for table in (_accuracy, _parts, lambda sets: _rejection(sets, data)):
        table(sets)
        print()
    _written(sets["coffee_bigram"], data)
    print()
    _time(sets["coffee"])
