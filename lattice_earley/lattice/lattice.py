"""Word lattices, with acoustic and first-pass scores kept apart, and the scales that join them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import InputError, InputWarning

SILENT = -1
"""The label of an arc with no word: epsilon, silence, noise or a sentence marker."""
_COLUMNS: list[tuple[str, np.dtype[Any]]] = [
    (name, np.dtype(np.int32)) for name in ("sources", "targets", "labels")
]
_COLUMNS += [(name, np.dtype(np.float64)) for name in ("acoustic", "lm")]


class Scales(NamedTuple):
    """The terms of the score. None leaves one to the file, or else to the default."""

    acoustic_scale: float | None = None
    lm_scale: float | None = None
    word_penalty: float | None = None
    unknown_penalty: float | None = None


class ResolvedScales(NamedTuple):
    """The scales in force for one input."""

    acoustic_scale: float = 1.0
    lm_scale: float = 1.0
    word_penalty: float = 0.0
    unknown_penalty: float = 0.0


# Each is the reciprocal of the weight that the producer gives its own language model on lattices.
PRODUCER_DEFAULTS = {
    "pocketsphinx": ResolvedScales(acoustic_scale=1 / 9.5),
    "kaldi": ResolvedScales(acoustic_scale=1 / 10),
    # Whisper under a guide: its `lm` is the weight of the text's ending, which `acoustic` holds once already.
    "guided": ResolvedScales(lm_scale=3.0),
}


def resolve_scales(given: Scales, own: Scales | None = None, producer: str = "") -> ResolvedScales:
    """Each scale as given, else the file's own, else its producer's default."""
    defaults = PRODUCER_DEFAULTS.get(producer, ResolvedScales())
    choices = zip(given, own or Scales(), defaults)
    return ResolvedScales(*[float(a if a is not None else b if b is not None else c) for a, b, c in choices])


def warn_of_grammar_weight(given: Scales, own: Scales) -> None:
    """HTK scales its language model up, where the score scales the acoustics down to meet the grammar."""
    if given.acoustic_scale is not None or own.lm_scale is None or own.lm_scale < 2:
        return
    acoustic, lm, penalty, _ = (scale / own.lm_scale for scale in resolve_scales(given, own))
    message = (
        f"the lattice has lmscale={own.lm_scale:g}, so the grammar counts for 1/{own.lm_scale:g} of a "
        f"language model; to weigh them alike, give --acoustic-scale {acoustic:.6g} "
        f"--lm-scale {lm:.6g} --word-penalty {penalty:.6g}"
    )
    warnings.warn(message, InputWarning, stacklevel=2)


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """An acyclic graph of words from one `start` state to one `end` state, as arrays over its arcs.

    `labels` index `words`, or are -1 on arcs with no word. `acoustic` and `lm` are unscaled natural
    logs, higher being better. States may be numbered in any order, and dead ends are allowed.
    An arc's word lasts from `times[source]` to `times[target]`, in seconds.
    """

    n_states: int
    start: int
    end: int
    sources: Ints
    targets: Ints
    labels: Ints
    acoustic: Floats
    lm: Floats
    words: Sequence[str]
    _: KW_ONLY
    id: str = ""
    times: Floats | None = None
    scales: Scales = Scales()
    """Those that the file states."""
    producer: str = ""
    """The recogniser whose conventions set the default scales."""
    source: str | None = None
    """The file to name in messages."""
    size_in_file: tuple[int, int] | None = None
    """States and arcs as the file has them, before a reader added or dropped any."""

    def __post_init__(self) -> None:
        for name, dtype in _COLUMNS:
            column = getattr(self, name)
            if type(column) is not np.ndarray or column.dtype != dtype or not column.flags.carray:
                column = np.require(column, dtype, ("C", "W"))
                object.__setattr__(self, name, column)
            if column.shape != self.sources.shape or column.ndim != 1:
                raise InputError("a lattice's arrays must have one entry for each arc", self.source)

    @classmethod
    def from_words(cls, words: Iterable[str], *, id: str = "") -> Lattice:
        """The lattice of one sentence."""
        index: dict[str, int] = {}
        labels = np.array([index.setdefault(word, len(index)) for word in words], np.int32)
        n = len(labels)
        states = np.arange(n + 1, dtype=np.int32)
        return cls(n + 1, 0, n, states[:-1], states[1:], labels, np.zeros(n), np.zeros(n), list(index), id=id)

    @classmethod
    def from_arcs(
        cls, arcs: Iterable[tuple[int, int, str | None, float]], *, start: int = 0, end: int, id: str = ""
    ) -> Lattice:
        """From (source, target, word or None, acoustic log score)."""
        index: dict[str, int] = {}
        rows = [(s, t, SILENT if w is None else index.setdefault(w, len(index)), a) for s, t, w, a in arcs]
        sources, targets, labels, acoustic = (np.array([row[k] for row in rows]) for k in range(4))
        n_states = int(max(start, end, sources.max(initial=0), targets.max(initial=0))) + 1
        return cls(
            n_states, start, end, sources, targets, labels, acoustic, np.zeros(len(rows)), list(index), id=id
        )

    @property
    def n_arcs(self) -> int:
        return len(self.sources)

    def resolve(self, given: Scales) -> ResolvedScales:
        """The scales in force for this lattice when the user gives these."""
        return resolve_scales(given, self.scales, self.producer)

    def arc_scores(self, scales: ResolvedScales) -> Floats:
        """Each arc's share of the input score, but for the unknown-word penalty."""
        scores = np.zeros(self.n_arcs)
        # A scale of 0 switches a score off, even one that is log 0.
        if scales.acoustic_scale:
            scores += scales.acoustic_scale * self.acoustic
        if scales.lm_scale:
            scores += scales.lm_scale * self.lm
        if scales.word_penalty:
            scores += scales.word_penalty * (self.labels != SILENT)
        return scores

    def __repr__(self) -> str:
        return f"<Lattice {self.id!r} of {self.n_states} states and {self.n_arcs} arcs>"


def unchecked(fields: dict[str, Any], kind: type[Lattice] = Lattice) -> Lattice:
    """A lattice that takes over these fields, whose arrays must have their types already.

    For a small lattice the constructor would cost more than reading it did.
    """
    lattice = object.__new__(kind)
    object.__setattr__(lattice, "__dict__", fields)
    return lattice


def changed(lattice: Lattice, **fields: Any) -> Lattice:
    """`dataclasses.replace`, unchecked."""
    return unchecked(vars(lattice) | fields, type(lattice))
