"""The part of a model that one input can meet, and how much each of its histories can matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import as_int
from lattice_earley.ngram.tables import ROOT, Tables, ceilings, first_from, is_state, step

MOST, LEAST = 0, 1


class Restricted(NamedTuple):
    """A small model, whose word k is `vocabulary[k]` of the whole."""

    tables: Tables
    vocabulary: Ints
    start_state: int
    end_word: int


@lean_kernel
def _copy(whole: Tables, vocabulary: Ints, part: Tables, originals: Ints) -> int:
    """The number of nodes, or 0 if there is no room for them. Breadth first, which keeps their order."""
    node, size, originals[ROOT], part.shorter[ROOT] = 0, 1, ROOT, ROOT
    while node < size:
        original, part.first_child[node], part.backoffs[node] = originals[node], size, 0.0
        if original < len(whole.backoffs):
            part.backoffs[node] = whole.backoffs[original]
            at, last, word = as_int(whole.first_child[original]), as_int(whole.first_child[original + 1]), 0
            # Two sorted lists, each leaping to where the other stands.
            while at < last and word < len(vocabulary):
                if whole.words[at] < vocabulary[word]:
                    at = first_from(whole.words, at + 1, last, as_int(vocabulary[word]))
                elif whole.words[at] > vocabulary[word]:
                    word = first_from(vocabulary, word + 1, len(vocabulary), as_int(whole.words[at]))
                elif size == len(originals):
                    return 0
                else:
                    originals[size], part.words[size], part.weights[size] = at, word, whole.weights[at]
                    size, at, word = size + 1, at + 1, word + 1
        node += 1
    part.first_child[size] = size
    for parent in range(size):
        for node in range(part.first_child[parent], part.first_child[parent + 1]):
            part.shorter[node] = step(part, part.shorter[parent], part.words[node])[1] if parent else ROOT
    return size


def restrict(whole: Tables, words: Ints) -> Restricted:
    """The n-grams that hold only these words and the two sentence markers."""
    n_words = int(whole.first_child[1]) - 1
    vocabulary = np.array(sorted({*words.tolist(), n_words - 2, n_words - 1}), np.int32)
    room, size = 16 * len(vocabulary), 0
    while not size:
        room = min(4 * room, len(whole.words))
        integers, weights = np.empty((4, room + 1), np.int32), np.empty((2, room), np.float32)
        part = Tables(integers[0], weights[0], integers[1], weights[1], integers[2])
        size = _copy(whole, vocabulary, part, integers[3, :room])
    part = Tables(
        integers[0, :size], weights[0, :size], integers[1, :size], weights[1, :size], integers[2, : size + 1]
    )
    start = len(vocabulary)
    has_children = part.first_child[start] < part.first_child[start + 1]
    return Restricted(part, vocabulary, start if has_children or part.backoffs[start] else ROOT, start - 2)


@lean_kernel
def _bound_gains(tables: Tables, end_word: int, gains: Floats) -> None:
    # After a word that the longer history has, the two are again a history and its next shorter one,
    # or the same. After any other word they are the same.
    for state in range(len(gains) - 1, 0, -1):
        most = least = float(np.float64(tables.backoffs[state]))
        for node in range(tables.first_child[state], tables.first_child[state + 1]):
            gain = (
                np.float64(tables.weights[node]) - step(tables, tables.shorter[state], tables.words[node])[0]
            )
            onward = node if is_state(tables, node) and tables.words[node] != end_word else ROOT
            high, low = gain + gains[onward, MOST], gain + gains[onward, LEAST]
            most, least = (
                max(most, np.inf if np.isnan(high) else high),
                min(least, -np.inf if np.isnan(low) else low),
            )
        gains[state, MOST], gains[state, LEAST] = most, least


def history_gains(model: Restricted) -> Floats:
    """For each state, the MOST and the LEAST by which any ending scores higher than after its `shorter`."""
    gains = np.zeros((len(model.tables.backoffs), 2))
    _bound_gains(model.tables, model.end_word, gains)
    return gains


def _flat(weights: Floats, backoff: float, path: Sequence[int] = ()) -> Restricted:
    """Unigrams with one back-off weight, and a line of n-grams of weight 1 that go on from the last."""
    n_words, size = len(weights), 1 + len(weights) + len(path)
    tables = Tables(
        words=np.concatenate([np.arange(-1, n_words), path]).astype(np.int32),
        weights=np.concatenate([[0.0], weights, np.zeros(len(path))]).astype(np.float32),
        shorter=np.zeros(size, np.int32),
        backoffs=np.append(0.0, np.full(size - 1, backoff)).astype(np.float32),
        first_child=np.append(1, np.arange(2, size + 2).clip(n_words + 1, size)).astype(np.int32),
    )
    return Restricted(tables, tables.words[1 : n_words + 1], n_words if backoff else ROOT, n_words - 2)


def optimistic(model: Restricted) -> Restricted:
    """Unigrams that give no sentence less than the model does."""
    highest = ceilings(model.tables).astype(np.float32)
    return _flat(np.nextafter(highest, np.float32(np.inf)).astype(np.float64), 0.0)


def one_sentence(n_words: int, words: Sequence[int]) -> Restricted:
    """Gives this sentence, of words below `n_words`, weight 1 and any other none."""
    return _flat(np.full(n_words + 2, -np.inf), -np.inf, [*words, n_words])


def any_sentence(n_words: int, remembers: bool = False) -> Restricted:
    """If it `remembers`, it is in state 1 + k after word k. The end and the start follow the words."""
    return _flat(np.zeros(n_words + 2), -float(remembers))
