"""The best derivation of each word sequence in a hypergraph, which may be cyclic and derive endlessly many.

A* from the right end. A state is the words so far and the nodes still to expand; derivations
that meet in one state have the same completions, so only the first goes on. The chart's rows
recur on the left, which keeps those stacks short.
"""

import heapq
import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import Any

from lattice_earley.hypergraph.derivations import Edges

_EMPTY = 0
Choices = tuple[int, "Choices"] | None


class _Lists:
    """Linked lists as numbers, equal lists having the same one."""

    def __init__(self) -> None:
        self.cells: list[tuple[Any, int]] = [(None, _EMPTY)]
        self._numbers: dict[tuple[Any, int], int] = {}

    def push(self, head: Hashable, rest: int) -> int:
        number = self._numbers.setdefault((head, rest), len(self.cells))
        if number == len(self.cells):
            self.cells.append((head, rest))
        return number


def distinct_derivations(
    root: Hashable,
    edges_of: Callable[[Any], Edges],
    word_of: Callable[[Any], str | None],
    has_choices: Callable[[Any], bool],
    check: Callable[[int], None],
) -> Iterator[list[int]]:
    """The leaves of each, best first.

    `word_of` gives the word of a tail that always yields just that word. Of the others, those
    that `has_choices` are expanded and the rest yield none. `check` is told the number of states.
    """
    edges, lists, tiebreak = cache(edges_of), _Lists(), itertools.count(0, -1)

    @cache
    def parts(node: Hashable, rank: int) -> list[Any]:
        tails = edges(node)[1](rank)
        return [word_of(tail) or tail for tail in tails if word_of(tail) or has_choices(tail)]

    def leaves(choices: Choices) -> list[int]:
        ranks, found, pending = [], [], [(root, True)]
        while choices is not None:
            rank, choices = choices
            ranks.append(rank)
        while pending:
            node, chosen = pending.pop()
            if isinstance(node, int) and node < 0:
                found.append(node)
                continue
            tails = edges(node)[1](ranks.pop() if chosen else 0)
            pending += [(tail, chosen and not word_of(tail) and has_choices(tail)) for tail in tails]
        return found[::-1]

    # (loss, tiebreak, words, stack, the rank to take at its top, the ranks taken before)
    agenda: list[tuple[float, int, int, int, int, Choices]] = []
    if len(edges(root)[0]):
        agenda.append((0.0, 0, _EMPTY, lists.push(root, _EMPTY), 0, None))
    seen: set[tuple[int, int]] = set()
    while agenda:
        loss, _, words, stack, rank, choices = heapq.heappop(agenda)
        check(len(seen) + len(agenda))
        # The best edges lose nothing, so they are followed until a sentence or a known state.
        while True:
            node, rest = lists.cells[stack]
            scores = edges(node)[0]
            if rank + 1 < len(scores):
                worse = loss + max(scores[rank] - scores[rank + 1], 0.0)
                heapq.heappush(agenda, (worse, next(tiebreak), words, stack, rank + 1, choices))
            for part in parts(node, rank):
                rest = lists.push(part, rest)
            stack, rank, choices = rest, 0, (rank, choices)
            while isinstance(lists.cells[stack][0], str):
                word, stack = lists.cells[stack]
                words = lists.push(word, words)
            if (words, stack) in seen:
                break
            seen.add((words, stack))
            if stack == _EMPTY:
                yield leaves(choices)
                break
