"""A first pass hands over its hypotheses as a grammar, and later passes choose among them."""

from itertools import islice
from pathlib import Path

from lattice_earley import Grammar, Parser

HERE = Path(__file__).parent
translations = Grammar.load(HERE / "translations.pcfg")

# A grammar that takes any words, all alike, leaves the choice to the first pass.
indifferent = Grammar.from_string("S -> '<any>' S [0.99] | [0.01]")
print("first pass: ", *Parser(indifferent).parse(translations).best_derivation().words)

chart = Parser(Grammar.load(HERE / "english.pcfg"), exact=True).parse(translations)
for hypothesis in islice(chart.derivations(), 3):
    print("second pass:", *hypothesis.words, f"(posterior {hypothesis.posterior:.2f})")
best = chart.best_derivation()
print("as English:       ", best.tree)
print("as a translation: ", best.input_tree)

# The intersection is not recursive either, so a third pass can take it. This one insists on a term.
glossary = Grammar.from_string("""
    S -> Words 'cupboard' Words
    Words -> '<any>' Words [0.99] | [0.01]
""")
print("third pass: ", *Parser(glossary).parse(chart.intersection()).best_derivation().words)
