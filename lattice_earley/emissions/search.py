"""One pass over the frames, and what it has found and dropped."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.emissions import kernel
from lattice_earley.emissions.graph import Graph, enlarged
from lattice_earley.emissions.kernel import Records
from lattice_earley.emissions.layout import FRAME, LINK, NONE, SEARCH, SHORTLIST, VISIT
from lattice_earley.emissions.lexicon import Lexicon
from lattice_earley.emissions.network import Weight
from lattice_earley.lattice.emissions import Emissions, Matrix
from lattice_earley.lattice.lattice import ResolvedScales

UNLIMITED = 2**56
_FIRST_VISITS = 1 << 16
_MOST_WANTED = 4096
_NO_FLOOR = np.array([-np.inf])
_NO_LINKS, _NO_SHORTLISTS = np.empty(0, LINK), np.empty((0, SHORTLIST + 1), np.int32)


class Frames(NamedTuple):
    """Emissions under some scales, with bounds on what each frame can add to a path and to a sum of paths."""

    matrix: Matrix
    bounds: Records
    shortlists: Ints

    @classmethod
    def of(cls, emissions: Emissions, scales: ResolvedScales, lexicon: Lexicon) -> Frames:
        matrix, scale, blank = emissions.log_probs, scales.acoustic_scale, lexicon.pieces.blank
        peaks, sums = emissions.peaks, np.zeros(emissions.n_frames)
        if scale != 1:
            # A scale of 0 switches a score off, even one that is log 0.
            matrix = matrix.astype(np.float64)
            matrix = np.where(matrix > -np.inf, scale * matrix, matrix) if scale else np.zeros_like(matrix)
            peaks = matrix.max(axis=1, initial=-np.inf)
            sums = peaks + np.log(np.exp(matrix - peaks[:, None]).sum(axis=1))
        bounds = np.zeros(len(matrix), FRAME)
        # Each word ends in a frame that is no blank, so those frames answer for what words may gain.
        gain = word_gain(scales, lexicon)
        if gain + lexicon.log_ambiguity:
            others = np.delete(matrix, blank, axis=1)
            runner_up, blanks = others.max(axis=1, initial=-np.inf), matrix[:, blank]
            rest = np.minimum(sums, runner_up + math.log(matrix.shape[1]))
            peaks = np.maximum(blanks, runner_up + gain, dtype=np.float64)
            sums = np.logaddexp(
                sums, rest + gain + lexicon.log_ambiguity + _log_excess(gain + lexicon.log_ambiguity)
            )
        bounds["ceiling"], bounds["spread"] = peaks, np.maximum(sums - peaks, 0.0) + 1e-6
        if not lexicon.has_wide_nodes:
            return cls(matrix, bounds, _NO_SHORTLISTS)
        shortlists = np.empty((len(matrix), SHORTLIST + 1), np.int32)
        kernel.shortlist(matrix, blank, shortlists, bounds, np.empty(SHORTLIST + 1))
        return cls(matrix, bounds, shortlists)


@lru_cache(maxsize=8)
def closing_frame(width: int, dtype: np.dtype, blank: int) -> Frames:
    """One more frame, a certain blank, which lets the last word end."""
    matrix, shortlists = np.full((1, width), -np.inf, dtype), np.full((1, SHORTLIST + 1), NONE, np.int32)
    matrix[0, blank], shortlists[0, 0] = 0.0, blank
    return Frames(matrix, np.array([(0.0, 0.0, -np.inf)], FRAME), shortlists)


def _log_excess(gain: float) -> float:
    return math.log(-math.expm1(-gain))


def word_gain(scales: ResolvedScales, lexicon: Lexicon) -> float:
    """The most that penalties add for one word, or 0."""
    unknown = max(scales.unknown_penalty, 0.0) if lexicon.unknown != NONE else 0.0
    return max(scales.word_penalty + unknown, 0.0)


class Pruning(NamedTuple):
    """What a pass may drop: paths below the `floor`, a whole score, or `beam` behind the best of their frame.

    Past `max_visits` in a frame it drops the worst or, if it `proves`, gives up.
    """

    floor: float = -math.inf
    beam: float = math.inf
    max_visits: int = UNLIMITED
    proves: bool = False
    lead: Floats | None = None
    """By frame: how much higher the floor lies there."""

    @property
    def is_widest(self) -> bool:
        return self.beam == math.inf and self.max_visits == UNLIMITED


class Path(NamedTuple):
    """A token for each frame; and the words, each with the frame after its last."""

    tokens: Ints
    words: list[int]
    ends: list[int]
    bounds: Floats | None = None
    """After each frame and at the end: the most that the search could still hope of it."""


class Outcome(NamedTuple):
    """Scores are whole ones, the network's weights included."""

    path: Path | None
    found: Weight
    dropped: Weight
    """No derivation that the pass missed scores more, and they sum to no more."""


class Search:
    """Frames are fed in any portions. With `keeps_links`, every step is kept, for a lattice."""

    def __init__(
        self, graph: Graph, scales: ResolvedScales, pruning: Pruning, memory_limit: int, keeps_links: bool
    ) -> None:
        self.graph, self._pruning, self._room, self._keeps_links = (
            graph,
            pruning,
            memory_limit // 4,
            keeps_links,
        )
        self._gain, self.ceiling = word_gain(scales, graph.lexicon), 0.0
        """`ceiling` is the sum of those of the frames that have been read."""
        n_first = len(graph.beginnings)
        self.visits = np.empty(min(_FIRST_VISITS, max(self._room // VISIT.itemsize, 2 * n_first)), VISIT)
        self.links = np.empty(len(self.visits), LINK) if keeps_links else _NO_LINKS
        for number, (place, best, total) in enumerate(graph.beginnings):
            self.visits[number] = place, 0, NONE, 0, best, math.exp(min(total - best, 700.0))
        words = scales.word_penalty, scales.unknown_penalty, graph.lexicon.unknown, graph.lexicon.pieces.blank
        progress = 0, 0, n_first, 0, 0, 0.0, -math.inf, -math.inf
        proves = pruning.proves or pruning.is_widest
        self._search = np.array(
            [(pruning.beam, pruning.max_visits, proves, *words, keeps_links, *progress)], SEARCH
        )
        self._state, self._floors = self._search[0], _NO_FLOOR
        self._wanted, self._bins = np.empty(_MOST_WANTED, np.int32), np.empty(kernel.N_BINS + 1, np.int64)

    @property
    def latest(self) -> slice:
        """The visits of the last frame read."""
        return slice(int(self._state["first"]), int(self._state["last"]))

    @property
    def n_links(self) -> int:
        return int(self._state["n_links"])

    def feed(self, frames: Frames) -> bool:
        """False if it gave up. A floor holds only for frames that come in one portion."""
        self.ceiling += float(frames.bounds["ceiling"].sum())
        network = self.graph.network
        if self._pruning.floor > -math.inf:
            above = self.ceiling + self._gain + network.offset.best + network.slack.best
            lead = np.zeros(1) if self._pruning.lead is None else self._pruning.lead
            self._floors = self._pruning.floor - above + lead
        with self.graph.lock:
            return self._read(frames)

    def _read(self, frames: Frames) -> bool:
        graph, state, began = self.graph, self._state, int(self._state["time"])
        while True:
            arrays = graph.nodes, graph.places, graph.arcs, self.visits, self.links
            portion = frames.matrix, frames.bounds, frames.shortlists, self._floors, began
            status = kernel.advance(self._search, *arrays, *portion, self._wanted, self._bins)
            if status == kernel.WANTS_NODES:
                graph.prepare(np.unique(self._wanted[: state["n_wanted"]]))
            elif status == kernel.WANTS_LINKS:
                self.links = enlarged(self.links, self.n_links, len(self.links) + 1, self._room)
            elif status == kernel.WANTS_VISITS:
                self._make_room()
            else:
                return bool(status == kernel.DONE)

    def _make_room(self) -> None:
        before = self.latest.stop
        if not self._keeps_links:
            kernel.collect(self._search, self.visits, np.full(before, NONE, np.int32))
        if 2 * self.latest.stop > before:
            self.visits = enlarged(self.visits, self.latest.stop, len(self.visits) + 1, self._room)

    def path_to(self, visit: int, n_frames: int) -> Path:
        tokens, words = np.empty((2, int(self._state["time"])), np.int32)
        bounds = np.empty(len(tokens))
        kernel.trace(self.graph.places, self.visits, visit, tokens, words, bounds)
        (ends,) = (words != NONE).nonzero()
        return Path(tokens[:n_frames], words[ends].tolist(), ends.tolist(), bounds)

    def best_so_far(self) -> Path | None:
        """The most promising path, with the words that it has finished."""
        visits = self.visits[self.latest]
        if not len(visits):
            return None
        places, n_frames = self.graph.places[visits["place"]], int(self._state["time"])
        best = int((visits["score"] + places["ahead"]).argmax())
        path, node = self.path_to(self.latest.start + best, n_frames), self.graph.nodes[places["node"][best]]
        ending = self.graph.arcs[node["first_arc"] : node["first_longer"]]
        if places["token"][best] != self.graph.lexicon.pieces.blank and len(ending):
            likeliest = ending[ending["best"].argmax()]
            if likeliest["best"] >= node["ahead"]:
                return Path(path.tokens, [*path.words, int(likeliest["word"])], [*path.ends, n_frames])
        return path

    def finish(self, closing: Frames) -> Outcome:
        state, network = self._state, self.graph.network
        # Those that lead are often in mid-sentence, so nothing is measured against them here.
        state["beam"], state["max_visits"], n_frames = math.inf, UNLIMITED, int(state["time"])
        self._floors = self._floors[-1:]
        with self.graph.lock:
            self._read(closing)
        visits, (bests, totals) = self.visits[self.latest], self.finals()
        bests, offset = bests + visits["score"], network.offset.times(Weight(self.ceiling, self.ceiling))
        dropped = Weight(float(state["dropped"]), float(state["lost"]))
        dropped = self.bound(dropped.times(Weight(self._gain, self._gain + self.graph.lexicon.log_ambiguity)))
        if not len(bests) or bests[winner := int(bests.argmax())] == -math.inf:
            return Outcome(None, Weight(-math.inf, -math.inf), dropped)
        best, total = float(bests[winner]), -math.inf
        if network.is_faithful:
            with np.errstate(divide="ignore"):
                sums = visits["score"] + totals + np.log(visits["ratio"])
            total = float(np.logaddexp.reduce(sums) + state["log_scale"])
        return Outcome(
            self.path_to(self.latest.start + winner, n_frames), offset.times(Weight(best, total)), dropped
        )

    def finals(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights for stopping at each of the latest visits."""
        nodes = self.graph.places["node"][self.visits["place"][self.latest]]
        return self.graph.nodes["final_best"][nodes], self.graph.nodes["final_total"][nodes]

    def bound(self, dropped: Weight) -> Weight:
        """From the search's own units to a bound on whole scores in the grammar."""
        if dropped.best == -math.inf:
            return Weight(-math.inf, -math.inf)
        network = self.graph.network
        best, total = (
            dropped.times(network.offset).times(network.slack).times(Weight(self.ceiling, self.ceiling))
        )
        return Weight(best, math.inf if math.isnan(total) else total)
