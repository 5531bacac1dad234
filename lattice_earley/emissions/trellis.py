"""From a pass that kept its links to a lattice of frames, and from that to a lattice of words.

The good links are those on a path above a floor. They are stripped of the network's states, which
leaves each path of frames with each of its readings as words exactly once, whatever the grammar.
A word begins with the first frame of its first token, and ends with the last frame of its last.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, offsets_of
from lattice_earley.core.containers import as_int, heap_pop, heap_push, log_add
from lattice_earley.emissions.graph import enlarged
from lattice_earley.emissions.kernel import Records
from lattice_earley.emissions.layout import NONE, records
from lattice_earley.emissions.network import Weight
from lattice_earley.emissions.search import Search
from lattice_earley.lattice.emissions import Matrix

WORD_ARC = records([("source", "i4"), ("target", "i4"), ("word", "i8"), ("best", "f8"), ("total", "f8")])
_BEST, _TOTAL = range(2)
# The kinds of state, in the order that they have at one time.
_READING, _AFTER_WORD, _BEFORE_WORD = range(3)


class FrameLattice(NamedTuple):
    """States are in order of time, from the start to the end, and arcs in order of their sources.

    An arc reads a token, or ends a word, or does neither. `is_cut` marks the states between words.
    """

    times: Ints
    is_cut: Flags
    sources: Ints
    targets: Ints
    tokens: Ints
    words: Ints
    scores: Floats


@lean_kernel
def _backward(links: Records, visits: Records, after: Floats, through: Floats) -> None:
    """`after` comes with the weights of stopping. `through` gets each link's best path."""
    for number in range(len(links) - 1, -1, -1):
        link = links[number]
        best = link.best + after[link.target, _BEST]
        through[number] = visits[link.source].score + best
        if best > -math.inf:
            after[link.source, _BEST] = max(after[link.source, _BEST], best)
            after[link.source, _TOTAL] = log_add(
                after[link.source, _TOTAL], link.total + after[link.target, _TOTAL]
            )


@lean_kernel
def _mass_left_out(links: Records, is_good: Flags, before: Floats, after: Floats) -> float:
    """Each path that is not all good has one first link that is not."""
    lost = -math.inf
    for number in range(len(links)):
        link = links[number]
        if is_good[number]:
            before[link.target] = log_add(before[link.target], before[link.source] + link.total)
        elif before[link.source] > -math.inf:
            lost = log_add(lost, before[link.source] + link.total + after[link.target, _TOTAL])
    return lost


@lean_kernel
def _join_frames(
    first_arc: Ints,
    targets: Ints,
    words: Ints,
    scores: Floats,
    is_cut: Flags,
    origin: int,
    weights: Floats,
    heap: Ints,
    arcs: Records,
    count: int,
) -> tuple[int, int]:
    """Sum the paths from each cut to the next. Returns the cut where the room ran out, and the count."""
    for source in range(origin, len(is_cut)):
        if not is_cut[source]:
            continue
        size, done = heap_push(heap, as_int(0), source), count
        weights[source, _BEST] = weights[source, _TOTAL] = 0.0
        while size:
            state, size = heap_pop(heap, size)
            best, total = weights[state, _BEST], weights[state, _TOTAL]
            weights[state, _BEST] = weights[state, _TOTAL] = -math.inf
            is_end = is_cut[state] and state != source
            for arc in range(first_arc[state], first_arc[state] + 1 if is_end else first_arc[state + 1]):
                if is_end or words[arc] != NONE:
                    if count == len(arcs):
                        return source, done
                    new = arcs[count]
                    new.target, new.word = (
                        (state, NONE) if is_end else (as_int(targets[arc]), as_int(words[arc]))
                    )
                    new.source, new.best, new.total = source, best, total
                    count += 1
                elif best + scores[arc] > -math.inf:
                    target = as_int(targets[arc])
                    if weights[target, _BEST] == -math.inf:
                        size = heap_push(heap, size, target)
                    weights[target, _BEST] = max(weights[target, _BEST], best + scores[arc])
                    weights[target, _TOTAL] = log_add(weights[target, _TOTAL], total + scores[arc])
    return len(is_cut), count


def word_arcs(frames: FrameLattice, memory_limit: int) -> Records:
    """Between the cuts: words, and the silences that part them, with their best and their summed scores."""
    n_states, origin, count = len(frames.times), 0, 0
    first_arc = offsets_of(np.bincount(frames.sources, minlength=n_states))
    arcs, heap = np.empty(len(frames.sources) + 1, WORD_ARC), np.empty(n_states, np.int64)
    while origin < n_states:
        arrays = first_arc, frames.targets, frames.words, frames.scores, frames.is_cut
        origin, count = _join_frames(*arrays, origin, np.full((n_states, 2), -np.inf), heap, arcs, count)
        if origin < n_states:
            arcs = enlarged(arcs, count, len(arcs) + 1, memory_limit // 8)
    return arcs[:count]


class Trellis:
    """Of a finished search that found a path."""

    def __init__(self, search: Search) -> None:
        self._search, self._links = search, search.links[: search.n_links]
        self._after = np.full((search.latest.stop, 2), -np.inf)
        self._after[search.latest] = np.column_stack(search.finals())
        self._through = np.empty(len(self._links))
        _backward(self._links, search.visits, self._after, self._through)

    def select(self, floor: float, max_links: int) -> tuple[Flags, Weight, bool]:
        """The good links, bounds on the paths that have others, and whether the floor had to be raised."""
        search, through = self._search, self._through
        floor -= search.ceiling + search.graph.network.offset.best
        is_good = through > floor
        if is_capped := np.count_nonzero(is_good) > max_links:
            floor = np.partition(through, -max_links)[-max_links]
            # Along one path `through` is equal but for rounding, which must not cut it.
            floor -= 1e-9 * (1 + abs(floor))
            is_good = through > floor
        before = np.full(search.latest.stop, -np.inf)
        before[: len(search.graph.beginnings)] = [total for *_, total in search.graph.beginnings]
        lost = _mass_left_out(self._links, is_good, before, self._after)
        return (
            is_good,
            search.bound(Weight(float(through[~is_good].max(initial=-np.inf)), lost)),
            bool(is_capped),
        )

    def frames(self, is_good: Flags, matrix: Matrix) -> FrameLattice:
        graph, links = self._search.graph, self._links[is_good]
        lexicon, n_frames, words = graph.lexicon, len(matrix), links["word"]
        visits = self._search.visits[np.append(links["source"], links["target"])]
        places = graph.places[visits["place"]]
        kinds, depths = self._readings(visits["place"])
        n, times, tokens = len(links), visits["time"].astype(np.int64), places["token"].astype(np.int64)

        def state(time: Ints | int, kind: int, detail: Ints | int) -> Ints:
            return np.asarray((time * 4 + kind) << 32 | detail)

        start, end = state(0, _READING, 0), state(n_frames + 1, _READING, 0)
        states = np.where(times == 0, start, np.where(times > n_frames, end, state(times, _READING, kinds)))
        time, ends_word = times[:n], words != NONE
        # What may follow depends on the last token, and on whether a separator is still owed.
        context = np.where(ends_word, tokens[:n] + 1, 0) * 2 + np.where(
            ends_word, lexicon.joins[words], depths[:n]
        )
        after = np.where(ends_word, state(time, _AFTER_WORD, context), states[:n])
        begins_word = (ends_word | (depths[:n] <= 1)) & (depths[n:] > 1)
        before = np.where(begins_word, state(time, _BEFORE_WORD, context), after)
        is_real = time < n_frames
        scores = np.where(tokens[n:] != tokens[:n], places["cost"][n:], 0.0)
        scores[is_real] += matrix[time[is_real], tokens[n:][is_real]]
        n_silent = np.count_nonzero(ends_word) + np.count_nonzero(begins_word)
        keys, numbers = np.unique(
            np.concatenate(
                [
                    before,
                    states[:n][ends_word],
                    after[begins_word],
                    states[n:],
                    after[ends_word],
                    before[begins_word],
                ]
            ),
            return_inverse=True,
        )
        sources, targets = numbers.reshape(2, -1)
        labels = np.concatenate(
            [np.full(n, NONE), words[ends_word], np.full(np.count_nonzero(begins_word), NONE)]
        )
        order = np.lexsort((labels, sources << 32 | targets))
        is_repeat = (np.diff(np.stack([sources, targets, labels])[:, order]) == 0).all(axis=0)
        kept = order[np.append(True, ~is_repeat)]
        return FrameLattice(
            (keys >> 34).clip(max=n_frames),
            (keys >> 32 & 3 != _READING) | (keys == start) | (keys == end),
            sources[kept],
            targets[kept],
            np.append(np.where(is_real, tokens[n:], NONE), np.full(n_silent, NONE))[kept],
            labels[kept],
            np.append(scores, np.zeros(n_silent))[kept],
        )

    def _readings(self, places: Ints) -> tuple[Ints, Ints]:
        """A number that places share if they have spelled and are reading the same; and their depths."""
        graph = self._search.graph
        distinct, which = np.unique(places, return_inverse=True)
        records = graph.places[distinct]
        nodes = graph.nodes[records["node"]]
        texts, depths, spelled = (
            graph.texts[nodes["first_arc"]].tolist(),
            nodes["depth"],
            graph.lexicon.spelled,
        )
        keys = [
            (spelled[text : text + depth], token)
            for text, depth, token in zip(texts, depths.tolist(), records["token"].tolist())
        ]
        numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
        return np.array([numbers[key] for key in keys], np.int64)[which], depths[which].astype(np.int64)
