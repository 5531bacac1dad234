"""Slow answers that share no code with the parser, and random inputs to compare them on."""

import math
from collections import defaultdict
from functools import cache

from hypothesis import strategies as st

from lattice_earley import Grammar, Lattice, Rule, Word

WORDS = ["a", "b"]
NONTERMINALS = ["S", "A", "B"]


def log(value):
    return math.log(value) if value > 0 else -math.inf


def close(first, second, tolerance=1e-8):
    return first == second or abs(first - second) <= tolerance * (1 + abs(second))


@st.composite
def grammars(draw, cycles=True):
    """Each nonterminal's weights sum to less than 1, so every sum converges, and quickly.

    Without `cycles` there is no empty rule and no unit cycle, so a string has finitely many trees.
    """
    symbols = st.sampled_from([*NONTERMINALS, *map(Word, WORDS)])
    rules = []
    for position, lhs in enumerate(NONTERMINALS):
        sides = draw(
            st.lists(st.lists(symbols, min_size=0 if cycles else 1, max_size=4), min_size=1, max_size=4)
        )
        sides.append([Word(draw(st.sampled_from(WORDS)))])
        sides = [
            side for side in sides if cycles or len(side) > 1 or side[0] not in NONTERMINALS[: position + 1]
        ]
        shares = [draw(st.integers(1, 9)) for _ in sides]
        rules += [Rule(lhs, tuple(side), 0.8 * share / sum(shares)) for side, share in zip(sides, shares)]
    return Grammar(rules)


@st.composite
def lattices(draw, max_states=5):
    """With silent and parallel arcs, dead ends, twin states and an unknown word, in no order."""
    n = draw(st.integers(1, max_states))
    labels, scores = st.sampled_from([*WORDS, *WORDS, None, "c"]), st.integers(-12, 3).map(lambda k: k / 4)
    arcs = [(state, state + 1, draw(labels), draw(scores)) for state in range(n - 1)]
    for _ in range(draw(st.integers(0, 6)) if n > 1 else 0):
        source = draw(st.integers(0, n - 2))
        arcs.append((source, draw(st.integers(source + 1, n)), draw(labels), draw(scores)))
    if n > 2 and draw(st.booleans()):
        twin = draw(st.integers(1, n - 2))
        arcs += [(source, n + 1, word, score) for source, target, word, score in arcs if target == twin]
        arcs.append((n + 1, draw(st.integers(twin + 1, n - 1)), draw(labels), draw(scores)))
    name = draw(st.permutations(range(n + 2)))
    renamed = [(name[source], name[target], word, score) for source, target, word, score in arcs]
    return Lattice.from_arcs(renamed, start=name[0], end=name[n - 1])


def paths(lattice):
    """(arcs, words, acoustic score) of every path."""
    pending = [(lattice.start, ())]
    while pending:
        state, arcs = pending.pop()
        if state == lattice.end:
            words = tuple(lattice.words[lattice.labels[arc]] for arc in arcs if lattice.labels[arc] >= 0)
            yield arcs, words, sum(lattice.acoustic[arc] for arc in arcs)
        pending += [
            (lattice.targets[a], (*arcs, a)) for a in range(lattice.n_arcs) if lattice.sources[a] == state
        ]


def inside_table(grammar, words, best=False):
    """The weight of each (nonterminal, i, j), by iterating the rules to their fixed point span by span."""
    plus, table = (max if best else lambda x, y: x + y), defaultdict(float)

    def sequence(symbols, i, j):
        if not symbols:
            return float(i == j)
        first, total = symbols[0], 0.0
        for k in range(i, j + 1):
            weight = (
                float(k == i + 1 and words[i] == first.text)
                if isinstance(first, Word)
                else table[first, i, k]
            )
            if weight:
                total = plus(total, weight * sequence(symbols[1:], k, j))
        return total

    for length in range(len(words) + 1):
        for i in range(len(words) - length + 1):
            changed = True
            while changed:
                new = defaultdict(float)
                for rule in grammar.rules:
                    key = (rule.lhs, i, i + length)
                    new[key] = plus(new[key], rule.weight * sequence(rule.rhs, i, i + length))
                changed = any(value - table[key] > 1e-14 * value for key, value in new.items())
                table.update(new)
    return table


def string_weight(grammar, words, best=False):
    return inside_table(grammar, words, best)[grammar.start, 0, len(words)]


def joint_scores(grammar, lattice, best=False):
    """(arcs, words, score with the summed or the best tree) of each grammatical path."""
    weight = cache(lambda words: log(string_weight(grammar, words, best)))
    return [
        (arcs, words, score + weight(words))
        for arcs, words, score in paths(lattice)
        if weight(words) > -math.inf
    ]


def log_sum(scores):
    scores = list(scores)
    top = max(scores, default=-math.inf)
    return top if top == -math.inf else top + math.log(sum(math.exp(score - top) for score in scores))


def trees(grammar, words, floor=-math.inf):
    """(score, text, spans) of every tree that scores above `floor`, which cycles need to be finite."""

    def expand(symbol, i, j, floor):
        for rule in grammar.rules:
            own = log(rule.weight)
            if rule.lhs == symbol and own > floor:
                for score, texts, spans in sequence(rule.rhs, i, j, floor - own):
                    yield own + score, f"({symbol} {' '.join(texts)})", [(symbol, i, j), *spans]

    def sequence(symbols, i, j, floor):
        if not symbols:
            yield from [(0.0, [], [])] if i == j else []
        elif isinstance(symbols[0], Word):
            if i < j and words[i] == symbols[0].text:
                yield from (
                    (s, [words[i], *t], spans) for s, t, spans in sequence(symbols[1:], i + 1, j, floor)
                )
        else:
            for k in range(i, j + 1):
                if possible[symbols[0], i, k]:
                    for rest, texts, later in sequence(symbols[1:], k, j, floor):
                        for score, text, spans in expand(symbols[0], i, k, floor - rest):
                            yield score + rest, [text, *texts], spans + later

    possible = inside_table(grammar, words, best=True)
    return list(expand(grammar.start, 0, len(words), floor))


def tree_score(grammar, tree):
    """The best score that the grammar's rules give a tree; a rule may be listed twice."""
    score = 0.0
    for node in tree.subtrees():
        rhs = tuple(Word(child) if isinstance(child, str) else child.label for child in node.children)
        score += log(max((rule.weight for rule in grammar.rules if rule[:2] == (node.label, rhs)), default=0))
    return score
