"""A lattice as the text of HTK SLF, of a Kaldi archive, or of OpenFst."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from lattice_earley.automata.openfst import SPACE_IN_WORD
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales

_NEEDS_ESCAPE = re.compile(r"""^["']|["\\\x00-\x20\x7f]""")
_SPACE = re.compile(r"[\x00-\x20]")


def slf_text(lattice: Lattice, posteriors: Floats | None) -> Iterator[str]:
    """Words on links, and in the header whatever scales are in force."""
    yield "VERSION=1.0\n"
    if lattice.id:
        yield f"UTTERANCE={_htk_string(lattice.id)}\n"
    scales = lattice.resolve(Scales())
    if scales[:3] != ResolvedScales()[:3]:
        yield "acscale={!r} lmscale={!r} wdpenalty={!r}\n".format(*scales)
    yield f"start={lattice.start} end={lattice.end}\nN={lattice.n_states} L={lattice.n_arcs}\n"
    if lattice.times is None:
        yield from (f"I={state}\n" for state in range(lattice.n_states))
    else:
        yield from (f"I={state}\tt={round(time, 6)!r}\n" for state, time in enumerate(lattice.times.tolist()))
    words = [*map(_htk_string, lattice.words), "!NULL"]
    extras = [""] * lattice.n_arcs if posteriors is None else [f"\tp={p:.9g}" for p in posteriors.tolist()]
    columns = (lattice.sources, lattice.targets, lattice.labels, lattice.acoustic, lattice.lm)
    for arc, (source, target, label, acoustic, lm) in enumerate(zip(*(c.tolist() for c in columns))):
        yield f"J={arc}\tS={source}\tE={target}\tW={words[label]}\ta={acoustic!r}\tl={lm!r}{extras[arc]}\n"


def _htk_string(text: str) -> str:
    """Octal escapes leave no white space in the word for a simpler reader to split at."""
    return _NEEDS_ESCAPE.sub(lambda m: "\\" + (m[0] if m[0] in "\"'\\" else f"{ord(m[0]):03o}"), text)


def as_one_field(word: str) -> str:
    return _SPACE.sub(SPACE_IN_WORD, word)


def kaldi_text(lattice: Lattice, key: str, labels: Sequence[str], frame_shift: float) -> Iterator[str]:
    """A compact lattice. Time is kept as transition ids, one a frame, which here are all 1."""
    frames = np.zeros(lattice.n_arcs, int)
    if lattice.times is not None:
        elapsed = np.rint(lattice.times / frame_shift)
        frames = np.maximum(elapsed[lattice.targets] - elapsed[lattice.sources], 0).astype(int)
    weights = [
        f"{_cost(lm)},{_cost(acoustic)},{('1_' * length)[:-1]}"
        for lm, acoustic, length in zip(lattice.lm.tolist(), lattice.acoustic.tolist(), frames.tolist())
    ]
    yield f"{key} \n"
    if lattice.n_arcs or lattice.start == lattice.end:
        yield from _lines(lattice, labels, weights, "0,0,", "Infinity,Infinity,")
    yield "\n"


def openfst_text(lattice: Lattice, scores: Floats, labels: Sequence[str]) -> Iterator[str]:
    """Five columns, which no reader can mistake."""
    pairs = [f"{label}\t{label}" for label in labels]
    return _lines(lattice, pairs, [_cost(score) for score in scores.tolist()], "0", "Infinity")


def _cost(score: float) -> str:
    return "Infinity" if score == -math.inf else repr(0.0 - score).removesuffix(".0")


def _lines(lattice: Lattice, labels: Sequence[str], weights: list[str], one: str, zero: str) -> Iterator[str]:
    """The first line names the start state. The last of `labels` is epsilon."""
    order: Ints = np.argsort(np.where(lattice.sources == lattice.start, -1, lattice.sources), kind="stable")
    if lattice.start not in lattice.sources:
        yield f"{lattice.start}\t{one if lattice.start == lattice.end else zero}\n"
        if lattice.start == lattice.end:
            return
    columns = (order, lattice.sources[order], lattice.targets[order], lattice.labels[order])
    for arc, source, target, label in zip(*(column.tolist() for column in columns)):
        yield f"{source}\t{target}\t{labels[label]}\t{weights[arc]}\n"
    yield f"{lattice.end}\t{one}\n"
