"""Home Assistant's templates: accuracy and speed on text and on speech, loading, and changing a list."""

import json
import random
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import hassil
import numpy as np
import yaml

from benchmarks.timing import cpu_seconds, header, row
from lattice_earley import Emissions, Grammar, Hypothesis, Parser, Tokens, read_lists

LANGUAGES = ("en", "de", "fr", "zh-CN")
CONTEXT = {"area": "here"}
FRAME_SECONDS = 0.02


def load(folder: Path, **more_lists: Any) -> Parser:
    """Up to the first parse, which compiles it."""
    lists = {**read_lists(folder / "house.yaml"), **more_lists}
    parser = Parser(Grammar.load(folder / "templates.json", lists=lists, context=CONTEXT))
    parser.parse("Stop.").best_derivation()
    return parser


def labelled(folder: Path) -> tuple[list[str], list[dict[str, Any]]]:
    texts, labels = (
        (folder / name).read_text("utf-8").splitlines() for name in ("sentences.txt", "labels.jsonl")
    )
    return texts, list(map(json.loads, labels))


def is_right(best: Hypothesis | None, label: dict[str, Any], cased: bool = True) -> bool:
    def same(found: Any, wanted: Any) -> bool:
        return found == wanted or (not cased and str(found).lower() == str(wanted).lower())

    slots = label["slots"].items()
    return (
        best is not None
        and best.intent == label["intent"]
        and all(same(best.slots.get(k), v) for k, v in slots)
    )


def share(answers: Iterable[bool]) -> str:
    return f"{100 * np.mean(list(answers)):.1f} %"


def languages(data: Path) -> None:
    header("language", "sentences", "right", "rules", "loading with the house, s")
    for language in LANGUAGES:
        began = time.process_time()
        parser = load(data / language)
        seconds = time.process_time() - began
        texts, labels = labelled(data / language)
        right = share(
            is_right(parser.parse(text).best_derivation(), label) for text, label in zip(texts, labels)
        )
        row(language, len(texts), right, len(parser.grammar.rules), f"{seconds:.2f}")


def beside_hassil(folder: Path) -> None:
    document = json.loads((folder / "templates.json").read_text("utf-8"))
    document["lists"] |= yaml.safe_load((folder / "house.yaml").read_text("utf-8"))["lists"]
    intents, texts = hassil.Intents.from_dict(document), labelled(folder)[0]

    def theirs(some: list[str]) -> None:
        for text in some:
            hassil.recognize_best(text, intents, intent_context=CONTEXT, best_slot_name="name")

    def ours() -> float:
        """With a new parser, which has seen none of the words."""
        parser = load(folder)
        return cpu_seconds(lambda: [parser.parse(text).best_derivation() for text in texts], 1)

    theirs(texts[::20])
    runs = [(cpu_seconds(lambda: theirs(texts), 1), ours()) for _ in range(2)]
    peer, own = np.min(runs, axis=0) / len(texts) * 1e3
    header("English sentences", "hassil, ms", "parser, ms", "times as fast")
    row(len(texts), f"{peer:.2f}", f"{own:.2f}", f"{peer / own:.1f}")


def spoken(folder: Path, tokens: Tokens) -> None:
    """The model's letters have no case, so free text is compared without it."""
    parser, labels = load(folder), {label["id"]: label for label in labelled(folder)[1]}
    heard = [Emissions(np.load(path), tokens, id=path.stem) for path in sorted(folder.glob("spoken/*.npy"))]
    parser.parse(heard[0]).best_derivation()
    began = time.process_time()
    found = [parser.parse(one).best_derivation() for one in heard]
    seconds = time.process_time() - began
    greedy = [parser.parse(one.best_words).best_derivation() for one in heard]
    header(
        "spoken commands",
        "right from the greedy text",
        "right from the emissions",
        "times as fast as the speech",
    )
    shares = (
        share(is_right(h, labels[one.id], False) for h, one in zip(best, heard)) for best in (greedy, found)
    )
    row(len(heard), *shares, f"{FRAME_SECONDS * sum(one.n_frames for one in heard) / seconds:.0f}")


def swapping(folder: Path) -> None:
    chance, domains = random.Random(0), ("light", "fan", "cover", "lock", "switch")

    def names() -> list[dict[str, Any]]:
        words = ["".join(chance.choices("abcdefghiklmnoprstu", k=6)).title() for _ in range(3000)]
        texts = (" ".join(chance.choices(words, k=chance.randint(2, 3))) for _ in range(10_000))
        return [
            {"in": text, "out": text, "context": {"domain": domains[k % 5]}} for k, text in enumerate(texts)
        ]

    def first_parse(parser: Parser, values: list[dict[str, Any]]) -> None:
        best = parser.parse(f"turn on {values[0]['in']}").best_derivation()
        assert best is not None and best.slots["name"] == values[0]["out"]

    def both(values: list[dict[str, Any]]) -> tuple[float, float]:
        full = cpu_seconds(lambda: first_parse(load(folder, name=values), values), 1)
        return full, cpu_seconds(lambda: first_parse(parser.with_lists({"name": values}), values), 1)

    parser = load(folder)
    full, swap = np.median([both(names()) for _ in range(5)], axis=0)
    header("10,000 names, to the first parse", "s", "share")
    row("compiled with the English templates", f"{full:.3f}", 1)
    row("swapped in", f"{swap:.3f}", f"{swap / full:.3f}")


def run(data: Path) -> None:
    english = data / "templates/en"
    load(english)
    languages(data / "templates")
    print()
    beside_hassil(english)
    print()
    swapping(english)
    print()
    spoken(english, Tokens.load(data / "emissions/vocab.json"))
