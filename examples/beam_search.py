"""Use a grammar as the language model of your own decoder.

The "acoustic model" here is a list of guesses at each word. Hypotheses branch from shared parser
states, and the grammar proposes only words that it can go on with.
"""

import math
from pathlib import Path

from lattice_earley import Grammar, Parser

HEARD = [
    {"eye": 0.5, "i": 0.3, "i'd": 0.2},
    {"light": 0.5, "like": 0.3, "want": 0.2},
    {"to": 0.6, "two": 0.3, "a": 0.1},
    {"lodge": 0.5, "large": 0.4, "small": 0.1},
    {"pieces": 0.7, "pizzas": 0.2, "please": 0.1},
]
BEAM_WIDTH = 3

parser = Parser(Grammar.load(Path(__file__).with_name("orders.pcfg")))

beam = [(0.0, parser.start())]
for guesses in HEARD:
    candidates = [
        (score + log_probability + math.log(guesses[word]), state, word)
        for score, state in beam
        for word, log_probability in state.next_words().items()
        if word in guesses
    ]
    candidates.sort(key=lambda candidate: -candidate[0])
    beam = [(score, state.advance(word)) for score, state, word in candidates[:BEAM_WIDTH]]

# None stands for the end of the sentence.
finished = [(score + state.next_words().get(None, -math.inf), state.words) for score, state in beam]
for score, words in sorted(finished, reverse=True):
    print(f"{score:8.3f}  {' '.join(words)}")
