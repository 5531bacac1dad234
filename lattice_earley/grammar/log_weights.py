"""Grammars from rules whose log weights may lie beyond what a float can hold as a plain number."""

import math
from collections.abc import Iterable

from lattice_earley.grammar.rules import Grammar, Rule, Word

LogRule = tuple[str, tuple[str | Word, ...], float]

_WIDEST = 700.0
_FACTOR = 1e100


def grammar_from_logs(rules: Iterable[LogRule], start: str, hidden: Iterable[str] = ()) -> Grammar:
    """A rule that would underflow or overflow hands part of its weight to hidden, empty nonterminals.

    `tiny^k` weighs 1e-100 to the power of 2^k, and `huge^k` the inverse. With no rules, the grammar
    derives nothing.
    """
    plain: list[Rule] = []
    levels = {"tiny": 0, "huge": 0}
    for lhs, rhs, weight in rules:
        if abs(weight) > _WIDEST:
            name, (times, rest) = "tiny" if weight < 0 else "huge", divmod(abs(weight), math.log(_FACTOR))
            powers = [k for k in range(int(times).bit_length()) if int(times) >> k & 1]
            levels[name] = max(levels[name], powers[-1] + 1)
            rhs, weight = (*(f"{name}^{k}" for k in powers), *rhs), math.copysign(rest, weight)
        plain.append(Rule(lhs, rhs, math.exp(weight)))
    factors = [
        Rule(f"{name}^{k}", (f"{name}^{k - 1}",) * 2) if k else Rule(f"{name}^0", (), factor)
        for name, factor in (("tiny", 1 / _FACTOR), ("huge", _FACTOR))
        for k in range(levels[name])
    ]
    hidden = [*hidden, *(rule.lhs for rule in factors)]
    return Grammar(plain + factors or [Rule(start, (), 0.0)], start, hidden=hidden)
