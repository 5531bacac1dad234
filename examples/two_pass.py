"""Rescore a translation decoder's forest: with an n-gram model, and then with a grammar of English."""

import math
from pathlib import Path

from lattice_earley import Grammar, Parser, Scales, read_inputs, recognize

HERE = Path(__file__).parent
LM_WEIGHT = 1.6  # LanguageModel in the weights file, which is for log10 probabilities

# The first pass ran with no language model. cdec's JSON is read in the same way.
for sentence, forest in read_inputs(HERE / "decoder/forest.scfg", weights=HERE / "decoder/weights"):
    anything = Grammar.from_string("S -> '<any>' S [0.99] | [0.01]")
    print("first pass:", *recognize(Parser(anything), forest).best.words)

    # The second grammar always has weight 1, so the forest is scaled instead.
    scales = Scales(acoustic_scale=math.log(10) / LM_WEIGHT)
    model = Parser(Grammar.load(HERE / "decoder/lm.arpa"), scales=scales)
    found = recognize(model, forest, nbest=3, unique=True)
    print("with the n-gram model,", "proven:" if found.exact else f"none above {found.upper_bound:.2f}:")
    for each in found.hypotheses:
        features = f"TM={each.input_score:.2f} LM={each.grammar_score:.2f}"
        print(" ", sentence, "|||", *each.words, "|||", features, f"||| {each.score:.2f}")

    # A context-free grammar sees agreement at any distance.
    found = recognize(Parser(Grammar.load(HERE / "english.pcfg"), scales=scales), forest)
    print("with the grammar:", *found.best.words)
    print("  as English:      ", found.best.tree)
    print("  as a translation:", found.best.input_tree)

    # What the grammar leaves is a forest again, so a third pass can insist on a term.
    glossary = Grammar.from_string("S -> Words 'cupboard' Words\nWords -> '<any>' Words [0.99] | [0.01]")
    print("with a glossary:", *recognize(Parser(glossary), found.chart.intersection()).best.words)
