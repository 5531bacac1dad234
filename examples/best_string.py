"""The likeliest words are not always the words of the likeliest tree."""

import math
from pathlib import Path

from lattice_earley import Grammar, Lattice, Parser

parser = Parser(Grammar.load(Path(__file__).with_suffix(".pcfg")))
half = math.log(0.5)
heard = Lattice.from_arcs(
    [(0, 1, "eat", 0), (1, 2, "rice", 0), (2, 3, "with", half), (2, 3, "and", half), (3, 4, "beans", 0)],
    end=4,
)
chart = parser.parse(heard)

for found in chart.derivations():
    print(f"derivation {math.exp(found.score):.4f}", found.tree)

result = chart.best_strings(2)
for found in result.hypotheses:
    print(f"string     {math.exp(found.score):.4f}", *found.words, f"(posterior {found.posterior:.2f})")
print("proven" if result.exact else f"some other string may score up to {result.upper_bound}")
