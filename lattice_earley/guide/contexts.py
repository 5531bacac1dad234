"""The parser's states as a guide sees them, shared by all texts that have read the same words."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.accelerate import kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.guide.forms import Writing
from lattice_earley.guide.positions import Fan

_CACHE_BYTES = 1 << 27
_OVERHEAD_BYTES = 2000
_LEAST_SHARE = 1e-300  # what is possible stays possible, however far behind

_NO_WORD = "\0"
"""Stands for all the words that the grammar lacks, which lead to the same state."""


class Offer(NamedTuple):
    """Tokens in order, each with the log weight of the sentences that it may begin to write."""

    tokens: Ints
    weights: Floats


@kernel
def _weigh_tokens(
    entry_weights: Floats, entries: Ints, tokens: Ints, first_link: Ints, links: Ints, scale: float
) -> tuple[Ints, Floats]:
    shares = np.zeros(len(entries))
    for at in range(len(entries)):
        if entry_weights[entries[at]] > -np.inf:
            shares[at] = max(np.exp(entry_weights[entries[at]] - scale), _LEAST_SHARE)
    possible, weights, count = np.empty(len(tokens), np.int64), np.empty(len(tokens)), 0
    for at in range(len(tokens)):
        total = 0.0
        for link in range(first_link[at], first_link[at + 1]):
            total += shares[links[link]]
        if total > 0:
            possible[count], weights[count] = tokens[at], np.log(total) + scale
            count += 1
    return possible[:count].copy(), weights[:count].copy()


@kernel
def _merge(tokens: Ints, weights: Floats, more_tokens: Ints, more_weights: Floats) -> tuple[Ints, Floats]:
    size = len(tokens) + len(more_tokens)
    joined, sums, at, other, count = np.empty(size, np.int64), np.empty(size), 0, 0, 0
    while at < len(tokens) or other < len(more_tokens):
        if other == len(more_tokens) or (at < len(tokens) and tokens[at] < more_tokens[other]):
            joined[count], sums[count] = tokens[at], weights[at]
            at += 1
        else:
            joined[count], sums[count] = more_tokens[other], more_weights[other]
            if at < len(tokens) and tokens[at] == more_tokens[other]:
                sums[count] = np.logaddexp(sums[count], weights[at])
                at += 1
            other += 1
        count += 1
    return joined[:count], sums[:count]


def merged(offers: list[Offer]) -> Offer:
    """One offer, in which a token has the sum of its weights in these."""
    if len(offers) < 2:
        return offers[0] if offers else Offer(np.zeros(0, np.int64), np.zeros(0))
    half = len(offers) // 2
    return Offer(*_merge(*merged(offers[:half]), *merged(offers[half:])))


class Context:
    """`weights` has, by entry, the log weight of the sentences that go on with it."""

    def __init__(self, contexts: Contexts, state: Any) -> None:
        self._contexts, self._state, writing = contexts, state, contexts.writing
        self.log_prefix: float = state.log_prefix
        self.weights = weights = np.empty(len(writing.words))
        weights[: writing.end] = state.log_forwards()
        weights[writing.end], weights[writing.open] = state.log_total, -math.inf
        for terminal, penalty in contexts.open_terminals:
            weights[writing.open] = np.logaddexp(weights[writing.open], weights[terminal] + penalty)
        self.is_open = weights[writing.open] > -math.inf
        self._has_phrases = not contexts.continuations
        self._offers: dict[int, Offer] = {}
        contexts.count(state.nbytes + weights.nbytes)

    def after(self, word: str) -> Context | None:
        """None if no sentence goes on with this word."""
        contexts = self._contexts
        key = self, word if word in contexts.writing.ids else _NO_WORD
        if (found := contexts.known.get(key, self)) is self:
            state = self._state.advance(key[1])
            found = contexts.known[key] = Context(contexts, state) if state.log_prefix > -math.inf else None
        return found

    def allows(self, entry: int) -> bool:
        """For a phrase, only whether its first word can come next."""
        return bool(self.weights[self._contexts.first_words[entry]] > -math.inf)

    def ceiling(self, entries: Ints) -> float:
        """The weight of the heaviest of these entries."""
        self._weigh_phrases()
        return float(self.weights[entries].max(initial=-math.inf))

    def offer(self, fan: Fan) -> Offer:
        if (found := self._offers.get(id(fan))) is None:
            if fan.has_phrases:
                self._weigh_phrases()
            arrays = fan.entries, fan.tokens, fan.first_link, fan.links
            found = self._offers[id(fan)] = Offer(*_weigh_tokens(self.weights, *arrays, self.log_prefix))
            self._contexts.count(2 * found.weights.nbytes)
        return found

    def _weigh_phrases(self) -> None:
        if self._has_phrases:
            return
        contexts, writing = self._contexts, self._contexts.writing
        weights = self.weights.copy()  # another thread may be reading them
        weights[writing.open + 1 :] = -math.inf
        pending = [(self._state, contexts.phrase_openers)]
        for state, entries in pending:
            for entry in entries[weights[entries] > -math.inf].tolist():
                longer, last_words, unfinished = contexts.continuations[entry]
                after = state.advance(writing.words[entry][-1])
                weights[longer] = after.log_forwards()[last_words]
                pending += [(after, unfinished)] if len(unfinished) else []
        self.weights, self._has_phrases = weights, True


class Contexts:
    """A cache, which is emptied when it is full."""

    def __init__(self, writing: Writing, unknown_penalty: float) -> None:
        self.writing, self._size = writing, 0
        self.known: dict[tuple[Context, str], Context | None] = {}
        penalties = ((writing.wildcard, 0.0), (writing.unknown, unknown_penalty))
        self.open_terminals = [(terminal, penalty) for terminal, penalty in penalties if terminal >= 0]
        self.first_words = [writing.ids[w[0]] if len(w) > 1 else k for k, w in enumerate(writing.words)]
        longer = defaultdict(list)
        for entry in range(writing.open + 1, len(writing.words)):
            longer[writing.parents[entry]].append(entry)
        self.phrase_openers = np.array([entry for entry in longer if entry < writing.end], np.int64)
        self.continuations = {
            entry: (
                np.array(phrases),
                np.array([writing.ids[writing.words[phrase][-1]] for phrase in phrases]),
                np.array([phrase for phrase in phrases if phrase in longer], np.int64),
            )
            for entry, phrases in longer.items()
        }
        """By entry: the phrases that add a word to it, those words, and the phrases that go on further."""

    def count(self, size: int) -> None:
        self._size += size + _OVERHEAD_BYTES
        if self._size > _CACHE_BYTES:
            self.known, self._size = {}, 0
