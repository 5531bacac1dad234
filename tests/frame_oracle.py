"""Every path of frames through a small matrix, read as words by rules that share no code with the parser."""

import itertools
import math
from collections import defaultdict
from functools import cache, partial

import numpy as np
from hypothesis import strategies as st
from oracle import close, grammars, log, log_sum, string_weight

from lattice_earley import Emissions, Grammar, Rule, Tokens, Word

LETTERS = Tokens(["<pad>", "<s>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"])

# Each table has its blank first, and says what each other token writes; None is a special token.
TABLES = {
    "letters": {"<pad>": "", "|": " ", "A": "a", "B": "b", "<s>": None},
    "sentencepiece": {"<blk>": "", "▁a": " a", "b": "b", "▁": " ", "ab": "ab", "a": "a"},
    "wordpiece": {"[PAD]": "", "a": " a", "##b": "b", "ab": " ab", "##a": "a", "b": " b"},
    "bytes": {"<blank>": "", "▁a": " a", "<0x62>": "b", "<0x20>": " ", "<0x61>": "a", "b": "b"},
}


@st.composite
def matrices(draw, width, max_frames=5):
    """From nearly flat to very sharp, and now and then with impossible tokens."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_frames = draw(st.sampled_from([*range(max_frames), *[max_frames] * 2 * max_frames]))
    logits = random.normal(size=(n_frames, width)) * draw(st.sampled_from([0.5, 3.0, 12.0, 60.0]))
    if draw(st.integers(0, 3)) == 3:
        logits[:, 1:][random.random((n_frames, width - 1)) < 0.2] = -np.inf
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


@st.composite
def regular_grammars(draw):
    """Ambiguous, with empty rules, and with left or right recursion alone."""
    symbols = st.sampled_from([Word("a"), Word("b"), "B"])
    sides = {"B": [[Word("b")], [Word("a"), Word("b")], []][: draw(st.integers(1, 3))]}
    for lhs, callees in (("S", ["S", "A"]), ("A", ["A"])):
        to_left, sides[lhs] = draw(st.booleans()), [draw(st.lists(symbols, max_size=2))]
        for callee in draw(st.lists(st.sampled_from(callees), max_size=3)):
            rest = [Word(draw(st.sampled_from("ab"))), *draw(st.lists(symbols, max_size=1))]
            sides[lhs].append([callee, *rest] if to_left else [*rest, callee])
    weight = st.integers(1, 12).map(lambda k: k / 10)
    return Grammar([Rule(lhs, tuple(rhs), draw(weight)) for lhs in "SAB" for rhs in sides[lhs]])


@st.composite
def spelled_grammars(draw, cycles=True):
    """Its two words may hold a doubled letter, and one may begin the other."""
    grammar = draw(grammars(cycles) | regular_grammars())
    pair = draw(st.sampled_from([("a", "b"), ("a", "ab"), ("aa", "b"), ("ab", "ba"), ("b", "a")]))
    words = dict(zip(map(Word, "ab"), map(Word, pair)))
    return Grammar([rule._replace(rhs=tuple(words.get(s, s) for s in rule.rhs)) for rule in grammar.rules])


@cache
def collapsed_paths(width, n_frames):
    """By the tokens that are left when repeats are merged and blanks dropped: the paths."""
    found = defaultdict(list)
    for path in itertools.product(range(width), repeat=n_frames):
        found[tuple(token for token, _ in itertools.groupby(path) if token)].append(path)
    return {tokens: np.array(paths, int).reshape(len(paths), n_frames) for tokens, paths in found.items()}


def written(table):
    """How a table's tokens are read: as one sentence, or as none."""
    texts = list(table.values())

    def read(tokens):
        parts = [texts[token] for token in tokens]
        return [] if None in parts else [tuple("".join(parts).split())]

    return read


class Enumeration:
    """`read(tokens)` lists the sentences of a token sequence, and `weigh(words, best)` gives a log weight."""

    def __init__(self, log_probs, read, weigh):
        self.paths = defaultdict(list)
        for tokens, paths in collapsed_paths(log_probs.shape[1], len(log_probs)).items():
            for words in read(tokens):
                self.paths[words].append(paths)
        self.acoustic, self.bests, self.sums = {}, {}, {}
        for words, paths in self.paths.items():
            if (best := weigh(words, True)) > -math.inf:
                scores = log_probs[np.arange(len(log_probs)), np.concatenate(paths)].sum(axis=1)
                if scores.max() > -math.inf:
                    self.acoustic[words] = scores[scores > -math.inf]
                    self.bests[words] = scores.max() + best
                    self.sums[words] = log_sum(scores) + weigh(words, False)
        self.best, self.total = max(self.bests.values(), default=-math.inf), log_sum(self.sums.values())


def assert_agrees(chart, truth, k=3, tolerance=1e-8):
    near = partial(close, tolerance=tolerance)
    assert chart.exact and chart.parsed == bool(truth.bests)
    assert near(chart.log_total, truth.total)
    if not chart.parsed:
        assert chart.best_derivation() is None and not chart.best_strings().hypotheses and chart.failure()
        return
    best = chart.best_derivation()
    assert near(best.score, truth.best) and near(best.score, truth.bests[tuple(best.words)])
    assert (
        close(best.posterior, math.exp(truth.best - truth.total), 100 * tolerance)
        and best.tree.leaves() == best.words
    )
    for count in (1, k):
        result = chart.best_strings(count)
        assert result.exact
        assert_ranked(result.hypotheses, truth.sums, count, near)
    assert_ranked(list(itertools.islice(chart.derivations(unique=True), k)), truth.bests, k, near)
    assert chart.exact


def assert_ranked(hypotheses, scores, k, near=close):
    expected = sorted(scores.values(), reverse=True)[:k]
    assert len({tuple(found.words) for found in hypotheses}) == len(hypotheses) == len(expected)
    for found, score in zip(hypotheses, expected):
        assert near(found.score, score) and near(found.score, scores[tuple(found.words)])


def weigher(grammar, word_penalty=0.0):
    def weigh(words, best):
        is_known = set(words) <= set(grammar.terminals)
        return log(string_weight(grammar, words, best)) + word_penalty * len(words) if is_known else -math.inf

    return weigh


def spoken(text, tokens=LETTERS, seed=0, sharpness=9.0):
    """Emissions of a text in letters. `[ab]` is a frame in which a is likeliest and b comes close."""
    random, rows = np.random.default_rng(seed), []
    letters = iter(text.upper().replace(" ", "|"))
    for letter in letters:
        choices = "".join(itertools.takewhile("]".__ne__, letters)) if letter == "[" else letter
        for names in (choices, [tokens.names[tokens.blank]]):
            rows.append(random.normal(size=len(tokens)) / 2)
            for rank, name in enumerate(names):
                rows[-1][tokens.names.index(name)] = sharpness - rank
    return Emissions(np.array(rows).reshape(-1, len(tokens)), tokens)
