"""One matrix before one decoder: the lattices of its search, and the hypotheses of its paths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.charts.aligned import AlignedHypothesis
from lattice_earley.charts.chart import Chart
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.emissions.decoder import Decoder
from lattice_earley.emissions.graph import Graph
from lattice_earley.emissions.layout import NONE
from lattice_earley.emissions.lexicon import Lexicon
from lattice_earley.emissions.network import Sentence, Weight
from lattice_earley.emissions.passes import Pass, Passes, tolerance
from lattice_earley.emissions.search import UNLIMITED, Frames, Path
from lattice_earley.emissions.trellis import Trellis, word_arcs
from lattice_earley.lattice.emissions import Emissions, Matrix
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales

NEGLIGIBLE = math.log(1e-11)
"""The share of a sum that an exact one may lack."""

_LINKS, _LINKS_A_FRAME = 30_000, 100  # the most that a lattice is made from, unless it must be exact
_ROUGH_LINKS, _ROUGH_LINKS_A_FRAME, _ROUGH_BEAM = 2_000, 30, 12.0
_MOST_TREES = 10_000


class Scored(NamedTuple):
    """A word sequence's best derivation with its summed scores, and whether these lack nothing."""

    summed: AlignedHypothesis
    is_exact: bool


def spelled(path: Path, lexicon: Lexicon) -> tuple[list[str], list[tuple[int, int]], float]:
    """The words of a path, their frames, and what the wildcards among them cost."""
    in_words = np.flatnonzero(lexicon.is_in_word[path.tokens])
    starts = in_words[in_words.searchsorted([0, *path.ends][:-1])].tolist()
    words, frames, cost = [lexicon.words[word] for word in path.words], list(zip(starts, path.ends)), 0.0
    for position, word in enumerate(path.words):
        if word in lexicon.wildcards:
            tokens = path.tokens[slice(*frames[position])]
            tokens = tokens[np.append(True, tokens[1:] != tokens[:-1]) & lexicon.is_in_word[tokens]]
            words[position] = lexicon.alphabet.text(tokens.tolist(), lexicon.in_capitals)
            cost += float(lexicon.costs[tokens].sum())
    return words, frames, cost


def _along(matrix: Matrix, path: Path) -> float:
    return float(matrix[np.arange(len(matrix)), path.tokens].sum(dtype=np.float64))


def _of_tree(found: Hypothesis) -> dict[str, Any]:
    return {"tree": found.tree, "tags": found.tags, "grammar_score": found.grammar_score, "posterior": None}


class Utterance:
    def __init__(self, decoder: Decoder, emissions: Emissions, scales: ResolvedScales, graph: Graph) -> None:
        self.decoder, self.emissions, self.scales = decoder, emissions, scales
        self.lexicon, self.frames = decoder.lexicon, Frames.of(emissions, scales, decoder.lexicon)
        self.passes = Passes(graph, self.frames, scales, decoder.limits)
        self._sentence_limits = decoder.limits._replace(
            exact=decoder.limits.exact or graph.network.is_faithful, beam=None, max_items=None
        )

    def _heard(self, path: Path) -> dict[str, Any]:
        """The fields of a hypothesis that need no tree."""
        lexicon, scales = self.lexicon, self.scales
        (words, frames, input_score), acoustic = (
            spelled(path, lexicon),
            _along(self.emissions.log_probs, path),
        )
        input_score += (
            scales.acoustic_scale and scales.acoustic_scale * acoustic
        ) + scales.word_penalty * len(words)
        if n_unknown := path.words.count(lexicon.unknown):
            input_score += scales.unknown_penalty * n_unknown
        terminals = tuple([lexicon.words[word] for word in path.words])
        return {
            "words": words,
            "input_score": input_score,
            "path": tuple(path.tokens.tolist()),
            "acoustic": acoustic,
            "frames": tuple(frames),
            "terminals": terminals,
        }

    def deferred(self, path: Path, total: float) -> AlignedHypothesis:
        """The path with its best tree and its share of a total. It does not keep the matrix alive."""
        heard, grammar, limits = self._heard(path), self.decoder.words, self._sentence_limits

        def with_tree() -> dict[str, Any]:
            found = next(grammar.trees(grammar.sentence(path.words, heard["words"], limits), heard["words"]))
            share = math.exp(min(heard["input_score"] + found.grammar_score - total, 0.0))
            return _of_tree(found) | {"posterior": share}

        return AlignedHypothesis.deferred(heard, with_tree)

    def hypothesis(self, path: Path, grammar_score: float = math.inf) -> tuple[AlignedHypothesis, Chart]:
        """The path with its best tree that scores no more than this; and the chart of its words."""
        heard, grammar = self._heard(path), self.decoder.words
        chart = grammar.sentence(path.words, heard["words"], self._sentence_limits)
        for found in islice(grammar.trees(chart, heard["words"]), _MOST_TREES):
            if found.grammar_score <= grammar_score + tolerance(grammar_score):
                break
        return AlignedHypothesis(**heard, **_of_tree(found)), chart

    def with_tree(self, path: Path, found: Hypothesis) -> AlignedHypothesis:
        """A derivation of a lattice of frames, with its wildcards spelled."""
        if self.lexicon.wildcards.isdisjoint(path.words):
            return AlignedHypothesis(**self._heard(path), **_of_tree(found))
        return self.hypothesis(path, found.grammar_score)[0]

    def _forced(self, terminals: Sequence[str]) -> Passes:
        words, limits = [self.lexicon.numbers[word] for word in terminals], self._sentence_limits
        graph = Graph(Sentence(words), self.lexicon, limits.memory_limit, range(len(words) + 1))
        graph.complete()
        return Passes(graph, self.frames, self.scales, limits._replace(exact=self.decoder.limits.exact))

    def best_of(self, terminals: Sequence[str], input_score: float) -> tuple[AlignedHypothesis, Chart]:
        """The best derivation of words that have a path with this input score."""
        found = self._forced(terminals).above(input_score - 1.0, input_score, keeps_links=False)
        assert found.outcome.path is not None
        return self.hypothesis(found.outcome.path)

    def score(self, terminals: Sequence[str], input_score: float | None = None) -> Scored:
        """The CTC likelihood and the trees of words that have a path, of this input score if it is known."""
        passes = self._forced(terminals)
        if input_score is None:
            input_score = passes.first(keeps_links=False).outcome.found.best
        path, found, dropped = passes.summed(input_score, input_score, NEGLIGIBLE).outcome
        assert path is not None
        best, chart = self.hypothesis(path)
        summed = replace(best, input_score=found.total, grammar_score=chart.log_total)
        return Scored(summed, chart.exact and dropped.total <= found.total + NEGLIGIBLE)


class Harvest:
    """The paths of one pass above a floor, as lattices, and the grammar's charts of these."""

    def __init__(
        self, utterance: Utterance, found: Pass, floor: float, room: int = 1, is_rough: bool = False
    ) -> None:
        self._utterance, trellis, matrix = utterance, Trellis(found.search), utterance.frames.matrix
        limits = utterance.decoder.limits
        most = UNLIMITED if limits.exact else _LINKS + _LINKS_A_FRAME * len(matrix)
        if (found.is_cut or is_rough) and not found.search.graph.network.is_faithful:
            # Nothing is to be proven from this lattice, and parsing it may take cubic time.
            most = _ROUGH_LINKS + _ROUGH_LINKS_A_FRAME * len(matrix)
            limits = limits._replace(exact=False, beam=limits.beam or _ROUGH_BEAM)
        self._limits, most = limits, min(room * most, UNLIMITED)
        is_good, left_out, self.is_full = trellis.select(floor - tolerance(floor), most)
        """`is_full` tells that a lower floor would add nothing."""
        self.floor, self.is_cut = floor, found.is_cut or self.is_full
        dropped = found.outcome.dropped
        self.dropped = Weight(
            max(dropped.best, left_out.best), float(np.logaddexp(dropped.total, left_out.total))
        )
        """Bounds on the derivations that the lattices lack."""
        self.is_full |= self.dropped.best == -math.inf or floor == -math.inf
        self.frames = trellis.frames(is_good, matrix)

    def _lattice(self, times: Ints, sources: Ints, targets: Ints, words: Ints, scores: Floats) -> Lattice:
        """Its acoustic scores are scaled, and hold all that wildcards cost."""
        emissions, lexicon = self._utterance.emissions, self._utterance.lexicon
        if lexicon.unknown != NONE:
            scores = scores + np.where(words == lexicon.unknown, self._utterance.scales.unknown_penalty, 0.0)
        used, labels = np.unique(np.append(words, NONE), return_inverse=True)
        return Lattice(
            len(times),
            0,
            len(times) - 1,
            sources,
            targets,
            labels[:-1] - 1,
            scores,
            np.zeros(len(scores)),
            [lexicon.words[word] for word in used[1:].tolist()],
            id=emissions.id,
            times=times.astype(np.float64) * emissions.frame_shift,
            source=emissions.source,
        )

    def _chart(self, lattice: Lattice) -> Any:
        scales = ResolvedScales(word_penalty=self._utterance.scales.word_penalty)
        return self._utterance.decoder.words.chart(lattice, scales, self._limits)

    @cached_property
    def _word_lattices(self) -> tuple[Lattice, Lattice]:
        """The same arcs twice: with their best alignments' scores, and with the sums."""
        arcs, is_cut = word_arcs(self.frames, self._limits.memory_limit), self.frames.is_cut
        numbers = is_cut.cumsum() - 1
        shape = self.frames.times[is_cut], numbers[arcs["source"]], numbers[arcs["target"]], arcs["word"]
        best = self._lattice(*shape, arcs["best"])
        return best, replace(best, acoustic=best.acoustic + (arcs["total"] - arcs["best"]))

    @property
    def lattice(self) -> Lattice:
        """With unscaled scores, and its scales."""
        best, scales = self._word_lattices[0], self._utterance.scales
        scale = scales.acoustic_scale or 1.0
        return replace(best, acoustic=best.acoustic / scale, scales=Scales(scale, 1.0, scales.word_penalty))

    @cached_property
    def bests(self) -> Any:
        return self._chart(self._word_lattices[0])

    @cached_property
    def sums(self) -> Any:
        return self._chart(self._word_lattices[1])

    @cached_property
    def alignments(self) -> Any:
        """The chart in which each path of frames is a path."""
        frames = self.frames
        return self._chart(
            self._lattice(frames.times, frames.sources, frames.targets, frames.words, frames.scores)
        )

    def path(self, arcs: Sequence[int]) -> Path:
        """That of a derivation in `alignments`."""
        frames, taken = self.frames, np.array(arcs, np.int64)
        tokens, ending = frames.tokens[taken], taken[frames.words[taken] != NONE]
        return Path(
            tokens[tokens != NONE],
            frames.words[ending].tolist(),
            frames.times[frames.targets[ending]].tolist(),
        )
