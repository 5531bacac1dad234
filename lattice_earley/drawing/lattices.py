"""A lattice with its posteriors and best path, thinned until it can be read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, offsets_of
from lattice_earley.core.errors import InputError
from lattice_earley.drawing.graphviz import BLUE, GREY, INK, ORANGE, digraph, statement
from lattice_earley.hypergraph.graph import Hypergraph, edge_counts, totals
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import best_path, checked_scores

_FAINTEST = 0.001
"""Thinning keeps no arc with a smaller posterior, unless a likelier one needs it."""


def own_posteriors(lattice: Lattice, scales: ResolvedScales) -> Floats:
    """Each arc's share of the lattice's paths, with no grammar."""
    graph = Hypergraph(
        lattice.n_states,
        np.append(lattice.targets, lattice.start).astype(np.int64),
        offsets_of([1] * lattice.n_arcs + [0]),
        lattice.sources.astype(np.int64),
        np.append(checked_scores(lattice, scales), 0.0),
    )
    inside, seeds = totals(graph), np.full(lattice.n_states, -np.inf)
    if inside[lattice.end] == -np.inf:
        raise InputError("no path leads from the lattice's start to its end", lattice.source)
    seeds[lattice.end] = -inside[lattice.end]
    return edge_counts(graph, inside, seeds)[:-1]


def lattice_dot(
    lattice: Lattice,
    scales: ResolvedScales,
    max_arcs: int,
    parsed: tuple[Floats, Sequence[int]] | None = None,
    note: str = "",
) -> str:
    """`parsed` holds the arcs' posteriors under a grammar and the arcs of the best parse."""
    own_path = best_path(lattice, scales)[1]
    posteriors, path = parsed or (own_posteriors(lattice, scales), own_path)
    shown = thinned(lattice, posteriors, [*path, *own_path], max_arcs)
    colours = dict.fromkeys(own_path, ORANGE) | dict.fromkeys(path, BLUE)

    lines = [statement("node", shape="ellipse", fontsize=9, width=0.3, height=0.3, margin=0.01, color=GREY)]
    for state in sorted({lattice.start, *lattice.sources[shown].tolist(), *lattice.targets[shown].tolist()}):
        timed = lattice.times is not None and np.isfinite(lattice.times[state])
        label = f"{lattice.times[state]:.2f}" if lattice.times is not None and timed else state
        rings, width = 1 + (state == lattice.end), 1 + (state == lattice.start)
        lines.append(statement(state, label=label, peripheries=rings, penwidth=width))
    for arc in shown:
        silent = lattice.labels[arc] == SILENT
        word = "ε" if silent else lattice.words[lattice.labels[arc]]
        share = float(np.clip(posteriors[arc], 0, 1))
        lines.append(
            statement(
                f"{lattice.sources[arc]} -> {lattice.targets[arc]}",
                label=f"{word}\n{share:.2f}" if share >= 0.005 else f"{word}\n{share:.1g}",
                color=colours.get(arc, GREY),
                fontcolor=colours.get(arc, GREY if silent else INK),
                penwidth=round(0.8 + 2.5 * share, 2),
                style="dashed" if silent else "solid",
                weight=10 if colours.get(arc) == BLUE else 1,
            )
        )

    caption = ["Blue: the best parse." if parsed else "Blue: the best path."]
    if ORANGE in colours.values():
        caption.append("Orange: where the best path without the grammar differs.")
    caption.append("Under each word, its posterior" + (" given the grammar." if parsed else "."))
    if len(shown) < lattice.n_arcs:
        caption.append(f"{len(shown)} of {lattice.n_arcs} arcs are drawn.")
    title = " ".join(filter(None, [lattice.id and f"{lattice.id}.", *caption, note]))
    return digraph(lines, label=title, rankdir="LR", nodesep=0.2, ranksep=0.15, pad=0.15)


def thinned(lattice: Lattice, posteriors: Floats, required: Sequence[int], max_arcs: int) -> list[int]:
    """The required paths, then as many likely arcs as fit, each joined to what is already there."""
    if lattice.n_arcs <= max_arcs or not max_arcs:
        return list(range(lattice.n_arcs))
    kept = set(required)
    states = {lattice.start, lattice.end, *lattice.targets[list(kept)].tolist()}
    ranking = np.argsort(-posteriors, kind="stable")[: np.count_nonzero(posteriors > 0)]
    likeliest_in, likeliest_out = (_first_at(ends, ranking) for ends in (lattice.targets, lattice.sources))

    def detour(arc: int) -> list[int] | None:
        arcs = [arc]
        for ends, onward in ((lattice.sources, likeliest_in), (lattice.targets, likeliest_out)):
            state = int(ends[arc])
            while state not in states:
                if state not in onward or len(kept) + len(arcs) >= max_arcs:
                    return None
                arcs.append(onward[state])
                state = int(ends[arcs[-1]])
        return arcs

    likely = ranking[posteriors[ranking] >= _FAINTEST].tolist()
    for arc in _new_words_first(lattice, required, likely):
        if len(kept) >= max_arcs:
            break
        if arcs := detour(arc):
            kept.update(arcs)
            states.update(lattice.sources[arcs].tolist(), lattice.targets[arcs].tolist())
    return sorted(kept)


def _first_at(ends: Ints, ranking: Ints) -> dict[int, int]:
    """For each state, the first arc in the ranking that has this end there."""
    return dict(zip(ends[ranking[::-1]].tolist(), ranking[::-1].tolist()))


def _new_words_first(lattice: Lattice, drawn: Sequence[int], ranking: list[int]) -> Iterator[int]:
    """A rival word tells more than the same word with other boundaries, or than silence."""
    spans: dict[int, list[tuple[float, float]]] = defaultdict(list)

    def is_new(arc: int) -> bool:
        label, ends = int(lattice.labels[arc]), [lattice.sources[arc], lattice.targets[arc]]
        begin, end = (0.0, 1.0) if lattice.times is None else lattice.times[ends]
        if label == SILENT or any(begin < stop and start < end for start, stop in spans[label]):
            return False
        spans[label].append((begin, end))
        return True

    for arc in drawn:
        is_new(arc)
    yield from filter(is_new, ranking)
    yield from ranking
