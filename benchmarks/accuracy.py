"""Word error rates and slot accuracy on the recognised speech, at the default scales."""

import json
from pathlib import Path

from benchmarks.timing import grammar_path, header, input_path, parse, row
from lattice_earley.rescoring.error_rates import word_errors
from lattice_earley.rescoring.transcripts import read_transcripts


def _wer(references: dict[str, list[str]], words: dict[str, list[str]]) -> str:
    errors = sum(word_errors(reference, words[id]) for id, reference in references.items())
    return f"{100 * errors / sum(map(len, references.values())):.1f}"


def _rows(data: Path, name: str) -> None:
    folder = data / "speech" / name
    references, first_pass = (
        read_transcripts(folder / f"{kind}.txt") for kind in ("references", "first_pass")
    )
    labels, slots = {}, []
    if (folder / "labels.jsonl").exists():
        lines = map(json.loads, (folder / "labels.jsonl").read_text().splitlines())
        labels = {line["id"]: line["slots"] for line in lines}
        slots = ["--slots", ",".join(sorted({slot for label in labels.values() for slot in label}))]
    rates, right, unparsed = [_wer(references, first_pass)], [], 0
    for options in ([], ["--robust"]):
        output = parse(grammar_path(data, name), input_path(data, name), *slots, *options, repeats=1).stdout
        records = map(json.loads, output.splitlines())
        best = {record["id"]: record["hypotheses"][0] for record in records if record["hypotheses"]}
        unparsed = max(unparsed, len(references) - len(best))
        rates.append(_wer(references, first_pass | {id: found["words"] for id, found in best.items()}))
        count = sum(id in best and best[id]["slots"] == label for id, label in labels.items())
        right.append(f"{100 * count / len(labels):.1f}" if labels else "")
    row(f"`{name}`", len(references), unparsed, *rates, *right)


def run(data: Path) -> None:
    rates = ("WER: first pass", "grammar", "`--robust`")
    header("set", "utterances", "no parse", *rates, "all slots right: grammar", "`--robust`")
    for name in ("an4", "coffee", "coffee_bigram"):
        _rows(data, name)
