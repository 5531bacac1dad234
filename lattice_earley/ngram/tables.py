"""A back-off model as a trie in flat arrays, and the step from one history to the next.

Node 0 is the empty history and node 1 + k is word k. Longer n-grams follow, by length and then in
the order of their words. A *state* is a node that changes what may follow it: one that has
children or a back-off weight. Every history behaves as its longest suffix that is a state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import inlined, lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import as_index, as_int

ROOT = 0
ABSENT = -1

Singles = NDArray[np.float32]


class Tables(NamedTuple):
    """Weights are natural logs. The longest n-grams are no histories, so the last two arrays stop short."""

    words: Ints
    """Each node's last word."""
    weights: Singles
    """Of that word after the others."""
    shorter: Ints
    """The state of each node without its first word."""
    backoffs: Singles
    first_child: Ints


@inlined
def first_from(words: Ints, first: int, last: int, word: int) -> int:
    """The first position in a sorted range whose word is no less than this one, or the range's end."""
    while first < last:
        middle = (first + last) >> 1
        if words[as_index(middle)] < word:
            first = middle + 1
        else:
            last = middle
    return first


@inlined
def child(tables: Tables, state: int, word: int) -> int:
    """The n-gram that extends a state by a word, or ABSENT."""
    if state == ROOT:
        return as_int(word) + 1
    last = as_int(tables.first_child[state + 1])
    at = first_from(tables.words, as_int(tables.first_child[state]), last, as_int(word))
    return at if at < last and tables.words[at] == word else ABSENT


@inlined
def is_state(tables: Tables, node: int) -> bool:
    if node >= len(tables.backoffs):
        return False
    return bool(tables.first_child[node] < tables.first_child[node + 1] or tables.backoffs[node] != 0)


@inlined
def step(tables: Tables, state: int, word: int) -> tuple[float, int]:
    """The log weight of a word after a state, and the state after it. Backs off only where it must."""
    weight, state, word = 0.0, as_int(state), as_int(word)
    node = child(tables, state, word)
    while node == ABSENT:
        weight += float(np.float64(tables.backoffs[state]))
        state = as_int(tables.shorter[state])
        node = child(tables, state, word)
    weight += float(np.float64(tables.weights[node]))
    return weight, node if is_state(tables, node) else as_int(tables.shorter[node])


@lean_kernel
def walk(tables: Tables, state: int, words: Ints, weights: Floats) -> int:
    """Fill in the weight of each word in turn, and return the state after the last."""
    for position in range(len(words)):
        weights[position], state = step(tables, state, words[position])
    return state


@lean_kernel
def _step_each(tables: Tables, state: int, words: Ints, weights: Floats, targets: Ints) -> None:
    for position in range(len(words)):
        weights[position], targets[position] = step(tables, state, words[position])


def steps(tables: Tables, state: int, words: Ints) -> tuple[Floats, Ints]:
    """`step` from one state by each of these words."""
    weights, targets = np.empty(len(words)), np.empty(len(words), np.int64)
    _step_each(tables, state, words, weights, targets)
    return weights, targets


def next_weights(tables: Tables, state: int) -> Floats:
    """The log weight of every word after a state."""
    chain = [state]
    while chain[-1] != ROOT:
        chain.append(int(tables.shorter[chain[-1]]))
    weights = tables.weights[1 : tables.first_child[1]].astype(np.float64)
    for history in chain[-2::-1]:
        children = slice(*tables.first_child[history : history + 2])
        weights += float(tables.backoffs[history])
        weights[tables.words[children]] = tables.weights[children]
    return weights


@lean_kernel
def _raise_ceilings(tables: Tables, bonuses: Floats, highest: Floats) -> None:
    # The most that back-off weights above 1 can add on the way down to each state.
    for state in range(len(tables.backoffs) - 1, 0, -1):
        below = tables.shorter[state]
        bonuses[below] = max(bonuses[below], bonuses[state] + tables.backoffs[state])
    for state in range(len(tables.backoffs)):
        for node in range(tables.first_child[state], tables.first_child[state + 1]):
            word = tables.words[node]
            highest[word] = max(highest[word], bonuses[state] + tables.weights[node])


def ceilings(tables: Tables) -> Floats:
    """For each word, a log weight that it exceeds after no history."""
    highest = np.full(tables.first_child[1] - 1, -np.inf)
    _raise_ceilings(tables, np.zeros(len(tables.backoffs)), highest)
    return highest


@lean_kernel
def _add_up(tables: Tables, skipped: int, sums: Floats) -> None:
    for state in range(len(sums)):
        own = replaced = 0.0
        for node in range(tables.first_child[state], tables.first_child[state + 1]):
            if tables.words[node] != skipped:
                own += np.exp(np.float64(tables.weights[node]))
                if state != ROOT:
                    replaced += np.exp(step(tables, tables.shorter[state], tables.words[node])[0])
        rest = max(sums[tables.shorter[state]] - replaced, 0.0) if state != ROOT else 0.0
        sums[state] = own + np.exp(np.float64(tables.backoffs[state])) * rest


def history_sums(tables: Tables, skipped: int) -> Floats:
    """For each history, the summed probability of all words but one."""
    sums = np.zeros(len(tables.backoffs))
    _add_up(tables, skipped, sums)
    return sums
