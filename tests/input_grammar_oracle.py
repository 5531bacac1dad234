"""Input grammars to test with, and their derivations one by one."""

import math
from itertools import product

from hypothesis import strategies as st

from lattice_earley import Grammar, Rule, Word

BRACKETS = Grammar.from_string("S -> 'l' S 'r' [0.3] | 'm' S 's' [0.2] | 'x' [0.5]")
# Ambiguous and not finite-state, so that its constituents touch stacks of any depth.
ANYTHING = Grammar.from_string(
    "S -> S S [0.3] | 'l' [0.05] | 'r' [0.05] | 'm' [0.25] | 's' [0.25] | 'x' [0.1]"
)


def bracket_input(depth, left=0.5):
    """2^depth strings, whose smallest lattice has 2^depth states."""
    levels = (
        f"A{k} -> 'l' A{k - 1} 'r' [{left}] | 'm' A{k - 1} 's' [{1 - left}]" for k in range(depth, 0, -1)
    )
    return Grammar.from_string("\n".join([*levels, "A0 -> 'x'"]))


@st.composite
def input_grammars(draw, most_derivations=40, longest=6):
    """With unit, empty and repeated rules, several start rules, a dead end and an unknown word."""
    rules, sizes = [], {}
    for lhs in ("X0", "X1", "X2", "X3"):
        symbols = st.sampled_from([*sizes, *sizes, Word("a"), Word("b"), Word("a"), Word("c")])
        count = length = 0
        for rhs in draw(st.lists(st.lists(symbols, max_size=3), min_size=1, max_size=3)):
            while True:
                parts = [sizes.get(symbol, (1, 1)) for symbol in rhs]
                more, words = math.prod(n for n, _ in parts), sum(n for _, n in parts)
                if not rhs or (count + more <= most_derivations and words <= longest):
                    break
                rhs = rhs[1:]
            count, length = count + more, max(length, words)
            rules.append(Rule(lhs, tuple(rhs), draw(st.integers(1, 12)) / 8))
        sizes[lhs] = (count, length)
    return Grammar([*rules, Rule("X3", ("X1", "Undefined"))], "X3")


def enumerate_input(grammar, symbol=None):
    """(words, log weight, tree as text) of each derivation."""
    if isinstance(symbol, Word):
        return [((symbol.text,), 0.0, symbol.text)]
    symbol = symbol or grammar.start
    return [
        (
            sum((words for words, _, _ in parts), ()),
            math.log(rule.weight) + sum(score for _, score, _ in parts),
            f"({symbol} {' '.join(text for _, _, text in parts)})",
        )
        for rule in grammar.rules
        if rule.lhs == symbol and rule.weight
        for parts in product(*(enumerate_input(grammar, child) for child in rule.rhs))
    ]
