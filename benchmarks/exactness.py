"""Every published value, against the command's output."""

import csv
import json
import math
import warnings
from pathlib import Path

from benchmarks.timing import SCALE_FLAGS, grammar_path, header, input_path, parse, python, row
from lattice_earley import Grammar, Parser


def _expected(data: Path, name: str) -> dict[str, dict[str, str]]:
    with open(data / ("treebank" if name == "treebank" else f"speech/{name}") / "expected.tsv") as file:
        return {line["id"]: line for line in csv.DictReader(file, delimiter="\t")}


def _report(name: str, what: str, pairs: list[tuple[float | None, str]]) -> None:
    numbers = [(-math.inf if ours is None else ours, float(theirs or "-inf")) for ours, theirs in pairs]
    worst = max(0.0 if ours == theirs else abs(ours - theirs) for ours, theirs in numbers)
    row(
        name,
        what,
        len(numbers),
        sum(theirs in ("-inf", "") or theirs.strip() == "0" for _, theirs in pairs),
        f"{worst:.1e}",
    )


def _parse_counts(data: Path) -> list[tuple[float | None, str]]:
    grammar = Grammar.load(data / "large_grammars/commandtalk.cfg")
    with warnings.catch_warnings(action="ignore"):
        parser = Parser(grammar.with_weights(1 for _ in grammar.rules), exact=True)
    lines = (data / "large_grammars/commandtalk_sentences.txt").read_text("latin-1").splitlines()
    listed = [line.split(":") for line in lines if ":" in line and not line.startswith("#")]
    return [(math.exp(parser.parse(words).log_total), count) for count, words in listed]


def run(data: Path) -> None:
    header("set", "value", "compared", "without a parse", "largest difference")
    for name in ("treebank", "arctic", "an4", "coffee", "coffee_bigram"):
        expected = _expected(data, name)
        output = parse(grammar_path(data, name), input_path(data, name), "--exact", *SCALE_FLAGS, repeats=1)
        records = [(record, expected[record["id"]]) for record in map(json.loads, output.stdout.splitlines())]
        scores = [
            (r["hypotheses"][0]["score"] if r["hypotheses"] else None, e["best_derivation"])
            for r, e in records
        ]
        _report(name, "best derivation", scores)
        if "log_total" in records[0][1]:
            _report(name, "total", [(record["log_total"], line["log_total"]) for record, line in records])
    files = grammar_path(data, "treebank"), input_path(data, "treebank")
    expected = _expected(data, "treebank")
    pairs = [
        pair
        for record in map(
            json.loads, python("-m", "lattice_earley", "prefix", "--json", *files).stdout.splitlines()
        )
        for pair in zip(record["log_prefix"], expected[record["id"]]["log_prefix"].split(), strict=True)
    ]
    _report("treebank", "prefix probability", pairs)
    _report("CommandTalk", "number of parses", _parse_counts(data))
