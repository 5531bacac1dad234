"""The last step from OpenFst's and Kaldi's automata, text or binary, to lattices.

Archives hold thousands of small lattices, so a whole block of them is put together by one kernel.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import SILENT

FINAL = -1
ROW = np.dtype(
    [(name, "i4") for name in ("source", "target", "input", "output", "frames", "line")]
    + [("acoustic", "f8"), ("lm", "f8")]
)
"""An arc, or with the target FINAL a final weight. `frames` counts transition ids."""
AUTOMATON = np.dtype([(name, "i8") for name in ("end_row", "n_states", "start")])
"""Its rows follow those of the one before."""

_STATE = np.dtype([(name, "i4") for name in ("last_arc", "final_row", "queued")])
_MADE = np.dtype([(name, "i8") for name in ("fault", "n_states", "end", "n_arcs", "arcs", "words", "timed")])
_NO_START, _NO_TARGET, _NO_NUMBER = 1, 2, 3
_FAULTS = {
    _NO_START: "the start state does not exist",
    _NO_TARGET: "an arc leads to a state that does not exist",
    _NO_NUMBER: "a cost is not a number, or is infinitely good",
}

Fields = dict[str, Any]
"""Those of a Lattice."""


def renumbered(labels: Ints, silent: int) -> tuple[Ints, Ints]:
    """The distinct labels but the `silent` one, and for each label its index among them, or SILENT."""
    speaks = labels != silent
    tokens = np.full(len(labels), SILENT, np.int32)
    used, tokens[speaks] = np.unique(labels[speaks], return_inverse=True)
    return used, tokens


def assemble(
    rows: np.ndarray, automata: np.ndarray, tokens: Ints, names: Sequence[Any], frame_shift: float
) -> Iterator[Fields | str]:
    """Each automaton with one end state and with times, or else what is wrong with it.

    `tokens` has for each row an index of `names`, or SILENT. A lattice's `words` are the names that it uses.
    """
    size, n_states = len(rows), automata["n_states"]
    made, states = np.zeros(len(automata), _MADE), np.empty(n_states.max() + 1, _STATE)
    ends, scores = np.empty((3, size), np.int32), np.empty((2, size))
    times, used = np.empty(n_states.sum() + len(automata)), np.empty(size, np.int32)
    places, earlier = np.full(len(names), -1, np.int32), np.empty(size, np.int32)
    n_used = _assemble(rows, automata, tokens, states, earlier, places, made, ends, scores, times, used)
    times *= frame_shift
    words = [names[token] for token in used[:n_used].tolist()]
    (sources, targets, labels), (acoustic, lm) = ends, scores
    arc = word = state = 0
    for (_, stated, start), (fault, count, end, n_arcs, next_arc, next_word, timed) in zip(
        automata.tolist(), made.tolist()
    ):
        if fault:
            yield _FAULTS[fault]
        elif start < 0 or not stated:
            # This is what a failed decode leaves.
            yield dict(vars(Builder().lattice(2, 0, 1, size_in_file=(stated, n_arcs))))
        else:
            arcs = slice(arc, next_arc)
            yield {
                "n_states": count,
                "start": start,
                "end": end,
                "sources": sources[arcs],
                "targets": targets[arcs],
                "labels": labels[arcs],
                "acoustic": acoustic[arcs],
                "lm": lm[arcs],
                "words": words[word:next_word],
                "times": times[state : state + count] if timed else None,
                "size_in_file": (stated, n_arcs),
            }
        arc, word, state = next_arc, next_word, state + stated + 1


@lean_kernel
def _assemble(
    rows: np.ndarray,
    automata: np.ndarray,
    tokens: Ints,
    states: np.ndarray,
    earlier: Ints,
    places: Ints,
    made: np.ndarray,
    ends: Ints,
    scores: Floats,
    elapsed: Floats,
    used: Ints,
) -> int:
    """`earlier` chains the arcs of each state, and `places` is where each token last went in `used`."""
    first_row = base = arc = n_used = 0
    for number in range(len(automata)):
        automaton, result = automata[number], made[number]
        count, start, first_arc, first_word = automaton["n_states"], automaton["start"], arc, n_used
        for state in range(count):
            states[state]["last_arc"] = states[state]["final_row"] = -1
            elapsed[base + state] = -1.0
        if start < -1 or (start >= count and start > 0):
            result["fault"] = _NO_START
        for at in range(first_row, automaton["end_row"]):
            row, token = rows[at], tokens[at]
            if not (row["acoustic"] < math.inf and row["lm"] < math.inf):
                result["fault"] = _NO_NUMBER
            if row["target"] == FINAL:
                is_final = row["acoustic"] > -math.inf and row["lm"] > -math.inf
                states[row["source"]]["final_row"] = at if is_final else -1
                continue
            if not 0 <= row["target"] < count:
                result["fault"] = _NO_TARGET
            if token != SILENT and places[token] < first_word:
                places[token], used[n_used] = n_used, token
                n_used += 1
            ends[0, arc], ends[1, arc] = row["source"], row["target"]
            ends[2, arc] = SILENT if token == SILENT else places[token] - first_word
            scores[0, arc], scores[1, arc] = row["acoustic"], row["lm"]
            earlier[at], states[row["source"]]["last_arc"] = states[row["source"]]["last_arc"], at
            result["timed"] |= row["frames"] > 0
            arc += 1
        result["n_arcs"] = arc - first_arc

        # Every path to a state has as many frames as any other.
        taken = queued = 0
        if result["timed"] and not result["fault"] and start >= 0:
            elapsed[base + start], states[0]["queued"], queued = 0.0, start, 1
        while taken < queued:
            state = states[taken]["queued"]
            at, taken = states[state]["last_arc"], taken + 1
            while at >= 0:
                target = rows[at]["target"]
                if elapsed[base + target] < 0:
                    elapsed[base + target] = elapsed[base + state] + rows[at]["frames"]
                    states[queued]["queued"] = target
                    queued += 1
                at = earlier[at]

        # The final states lead to one new end, unless there is just one and it can serve.
        n_finals, last, can_serve = 0, 0.0, False
        for state in range(count):
            elapsed[base + state] = max(elapsed[base + state], 0.0)
            if states[state]["final_row"] >= 0:
                row = rows[states[state]["final_row"]]
                ends[0, arc], ends[1, arc], ends[2, arc] = state, count, SILENT
                scores[0, arc], scores[1, arc] = row["acoustic"], row["lm"]
                last = max(last, elapsed[base + state] + row["frames"])
                can_serve = states[state]["last_arc"] < 0 and row["acoustic"] == 0 and row["lm"] == 0
                can_serve &= not (result["timed"] and row["frames"])
                n_finals, arc = n_finals + 1, arc + 1
        result["n_states"], result["end"], elapsed[base + count] = count + 1, count, last
        if n_finals == 1 and can_serve:
            arc -= 1
            result["n_states"], result["end"] = count, ends[0, arc]
        result["arcs"], result["words"] = arc, n_used
        first_row, base = automaton["end_row"], base + count + 1
    return n_used
