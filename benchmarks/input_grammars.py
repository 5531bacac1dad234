"""A grammar as input: Earley beside CKY, the automaton beside expansion, and the pruned search."""

import json
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.timing import parse
from lattice_earley import Grammar, GrammarWarning, LimitError, Parser, Scales
from lattice_earley.earley.columns import Columns

_BRACKETS = "S -> 'l' S 'r' [0.3] | 'm' S 's' [0.2] | 'x' [0.5]"
_EXAMPLES = Path(__file__).parents[1] / "examples"
_SCALES = Scales(unknown_penalty=-6)
_MEMORY = 2**30
_ROUTES = [(how, strategy) for how in ("pda", "lattice") for strategy in ("earley", "cky")]


def _nested(depth: int) -> Grammar:
    levels = (f"A{k} -> 'l' A{k - 1} 'r' | 'm' A{k - 1} 's'" for k in range(depth, 0, -1))
    return Grammar.from_string("\n".join([*levels, "A0 -> 'x'"]))


def _lattice_items(columns: Columns) -> int:
    return len(columns.spans(np.ones(columns.grammar.n_symbols, np.bool_)).symbols)


def _cell(grammar: Grammar, source: Grammar, input_as: str, strategy: str) -> str:
    """Items, and the least CPU time of two runs for the best derivation and the total."""
    parser = Parser(
        grammar, scales=_SCALES, exact=True, memory_limit=_MEMORY, input_as=input_as, strategy=strategy
    )
    times = []
    for _ in range(2):
        began = time.process_time()
        try:
            chart = parser.parse(source)
        except LimitError:
            return "too large"
        chart.best_derivation()
        _ = chart.log_total
        times.append(time.process_time() - began)
    items = chart.work.items if input_as == "pda" else _lattice_items(chart.lattice_chart._columns)
    return f"{items:,} / {1000 * min(times):,.0f} ms"


def run(data: Path) -> None:
    warnings.simplefilter("ignore", GrammarWarning)
    treebank, forests = data / "treebank/grammar.pcfg", data / "forests"
    brackets = Grammar.from_string(_BRACKETS)
    pairs = {f"brackets, depth {depth}": (brackets, _nested(depth)) for depth in (6, 10, 14, 40, 400)}
    pairs["examples/translations.pcfg"] = tuple(
        Grammar.load(_EXAMPLES / f"{n}.pcfg") for n in ("english", "translations")
    )
    pairs["small.pcfg, treebank"] = Grammar.load(treebank), Grammar.load(forests / "small.pcfg")
    print("| items / time |", " | ".join(f"{how}, {strategy}" for how, strategy in _ROUTES), "|")
    print("|---" * (len(_ROUTES) + 1) + "|")
    for name, pair in pairs.items():
        print(f"| {name} |", " | ".join(_cell(*pair, *route) for route in _ROUTES), "|", flush=True)
    used = parse(treebank, forests / "urdu.pcfg", "--unknown-penalty=-6", repeats=1)
    found = json.loads(used.stdout)
    result = f"score {found['hypotheses'][0]['score']:.2f}, exact: {found['exact']}"
    print(f"\nurdu.pcfg, treebank, default pruning: {result}, {used.cpu:.0f} s, {used.megabytes:,.0f} MB")
