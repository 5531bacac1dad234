"""Parse the sample lattices from Python: best sentence, tree, runners-up and word posteriors."""

from itertools import islice
from pathlib import Path

from lattice_earley import Grammar, Parser, read_lattices

HERE = Path(__file__).parent

parser = Parser(Grammar.load(HERE / "orders.pcfg"))

for lattice in read_lattices(HERE.parent / "fsts" / "lattices"):
    chart = parser.parse(lattice)
    best = chart.best_derivation()
    if best is None:
        print(lattice.id, chart.failure())
        continue
    print(f"{lattice.id}: {' '.join(best.words)}")
    print(f"  score {best.score:.2f} = input {best.input_score:.2f} + grammar {best.grammar_score:.2f}")
    print(f"  {best.tree}")
    for other in islice(chart.derivations(unique=True), 1, 3):
        print(f"  {best.score - other.score:.2f} behind: {' '.join(other.words)}")
