"""The chart of a CTC model's emissions.

A search of the frames gives the best derivation where the grammar's network is faithful. Every other
question goes to the ordinary chart of a word lattice, cut from the search as widely as the answer needs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from lattice_earley.charts.aligned import AlignedHypothesis
from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import DivergenceError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.emissions.decoder import Decoder
from lattice_earley.emissions.passes import tolerance, wider
from lattice_earley.emissions.search import Search
from lattice_earley.emissions.strings import StringSearch
from lattice_earley.emissions.utterance import NEGLIGIBLE, Harvest, Utterance
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.strings.search import MAX_EXPANSIONS, Bound, StringResult, check_arguments

LATTICE_BEAM = 12.0
"""How far below the best derivation a word lattice reaches at first, in nats."""

_ALIGNMENTS_BEAM = 3.0
_SHORT = 20  # frames, within which sums are worked out in full if that is quick


class EmissionChart(Chart):
    """`exact` says that the best derivation is proven, and turns false once a list goes past what is proven.

    Unless the parser is exact, `log_total` is a lower bound, and posteriors and counts are those of
    `lattice`. `begun` is a stream's search, which has read all the frames.
    """

    def __init__(
        self, decoder: Decoder, emissions: Emissions, scales: ResolvedScales, begun: Search | None = None
    ) -> None:
        graph = begun.graph if begun else decoder.graph()
        self.emissions, self._decoder = emissions, decoder
        self._utterance = Utterance(decoder, emissions, scales, graph)
        self._passes, self._is_faithful = self._utterance.passes, graph.network.is_faithful
        self._wants_whole_sums = decoder.limits.exact or emissions.n_frames <= _SHORT
        self._harvests: dict[float, Harvest] = {}
        self._best: AlignedHypothesis | None = None
        self._score = self._total = -math.inf
        """The first is that of a path of the network: the best derivation's, unless that is higher."""
        self.exact = True
        if self._is_faithful:
            self._search(begun)
        else:
            self._search_and_parse(begun)

    def _search(self, begun: Search | None) -> None:
        passes, outcome = self._passes, self._passes.first(False, begun).outcome
        if outcome.path is None:
            return
        best, self._total = outcome.found
        if not passes.is_given_a_beam:
            if self._wants_whole_sums and outcome.dropped.total > self._total + NEGLIGIBLE:
                outcome = passes.summed(best, self._total, NEGLIGIBLE).outcome
            elif outcome.dropped.best > best:
                outcome = passes.above(best - 2 * tolerance(best), best, keeps_links=False).outcome
        assert outcome.path is not None
        self._score, self._total = outcome.found.best, max(self._total, *outcome.found)
        self._best = self._utterance.deferred(outcome.path, self._total)
        self.exact = outcome.dropped.best <= self._score + tolerance(best)

    def _search_and_parse(self, begun: Search | None) -> None:
        """The network allows more than the grammar, so its lattice is widened until it holds a sentence."""
        beam, first = LATTICE_BEAM, None
        for widenings in count():
            found = self._passes.first(True, None if widenings else begun, widenings)
            if found.outcome.path is None:
                return
            harvest = Harvest(self._utterance, found, found.outcome.found.best - beam, room=4**widenings)
            if (first := harvest.bests.best_derivation()) or harvest.dropped.best == -math.inf:
                break
            beam = wider(beam)
        if first is None:
            return
        is_proven = harvest.dropped.best <= first.score and harvest.bests.exact
        if not (is_proven or self._passes.is_given_a_beam):
            # Whatever beats it in the grammar lies above it in the network too.
            floor = first.score - 1.0 - self._passes.graph.network.slack.best
            found = self._passes.above(floor, min(first.score, found.outcome.found.best), True)
            if not (found.is_cut and harvest.is_full):
                second = Harvest(self._utterance, found, floor)
                other = second.bests.best_derivation()
                if other is not None and other.score >= first.score - tolerance(first.score):
                    harvest, first = second, other
        self._harvests[0.0] = harvest
        self._best, sentence = self._utterance.best_of(first.words, first.input_score)
        self._score, self._total = min(self._best.score, found.outcome.found.best), self._best.score
        is_proven = harvest.dropped.best <= self._best.score + tolerance(first.score)
        self.exact = bool(is_proven and harvest.bests.exact and sentence.exact)

    def _harvest(self, beam: float) -> Harvest:
        """Of the derivations within a beam of the best; or a narrower one that is full already."""
        score = self._score
        usable = (h for h in self._harvests.values() if not (h.is_cut and self._decoder.limits.exact))
        full = next((h for h in usable if h.is_full and h.floor >= score - beam), None)
        if full or beam in self._harvests:
            return full or self._harvests[beam]
        harvest = Harvest(self._utterance, self._passes.above(score - beam, score, True), score - beam)
        if harvest.is_cut and 0.0 in self._harvests and not harvest.bests.parsed:
            harvest, harvest.is_full = self._harvests[0.0], True
        return self._harvests.setdefault(beam, harvest)

    @cached_property
    def _summed(self) -> Harvest:
        """The lattice that sums are taken over."""
        if not (self._is_faithful or self._wants_whole_sums or self._harvests[0.0].is_full):
            floor = self._score - LATTICE_BEAM
            rough = Harvest(
                self._utterance, self._passes.above(floor, self._score, True), floor, is_rough=True
            )
            return rough if rough.sums.parsed and rough.sums.log_total >= self._total else self._harvests[0.0]
        harvest, beam = self._harvest(LATTICE_BEAM), LATTICE_BEAM
        while self._wants_whole_sums and not harvest.is_full:
            excess = harvest.dropped.total - harvest.sums.log_total - NEGLIGIBLE
            if excess <= 0 or harvest.is_cut:
                break
            beam = wider(beam if excess < beam else 2 * beam)
            harvest = self._harvest(beam)
        return harvest

    @property
    def parsed(self) -> bool:
        return self._best is not None

    @property
    def log_total(self) -> float:
        if self._best is None or self._is_faithful:
            return self._total
        return max(self._total, float(self._summed.sums.log_total))

    @property
    def unconstrained_score(self) -> float:
        """The scaled score of the best path with no grammar, with the best derivation's word penalties."""
        scales, n_words = self._utterance.scales, len(self._best.words) if self._best else 0
        return scales.acoustic_scale * self.emissions.best_score + scales.word_penalty * n_words

    def failure(self) -> str:
        if self.parsed:
            return ""
        message = f"no parse: no sentence of the grammar fits these {self.emissions.n_frames} frames"
        return "; ".join(filter(None, (message, self._decoder.unspellable)))

    def _posterior(self, score: float) -> float | None:
        try:
            return math.exp(min(score - self.log_total, 0.0))
        except DivergenceError:
            return None

    def _with_posterior(self, found: AlignedHypothesis) -> AlignedHypothesis:
        """The total may cost far more than the hypothesis, so it waits until the posterior is read."""
        known = {name: value for name, value in vars(found).items() if name != "posterior"}
        return AlignedHypothesis.deferred(known, lambda: {"posterior": self._posterior(found.score)})

    def best_derivation(self) -> Hypothesis | None:
        return self._best if self._is_faithful or not self._best else self._with_posterior(self._best)

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        """Without `unique` these are paths of frames, of which the first thousands have the same words."""
        if self._best is None:
            return
        yield self._best if self._is_faithful else self._with_posterior(self._best)
        given, beam = Counter([_identity(self._best, unique)]), LATTICE_BEAM if unique else _ALIGNMENTS_BEAM
        aligned = {self._best.terminals}
        while True:
            harvest, met = self._harvest(beam), Counter[Hashable]()
            chart = harvest.bests if unique else harvest.alignments
            for found in chart.derivations(unique):
                if found.score < harvest.floor and not harvest.is_full:
                    break
                if not unique:
                    hypothesis = self._utterance.with_tree(harvest.path(found.arcs), found)
                elif tuple(found.words) not in aligned:
                    hypothesis = self._utterance.best_of(found.words, found.input_score)[0]
                else:
                    continue
                key = _identity(hypothesis, unique)
                met[key] = 1 if unique else met[key] + 1
                if met[key] > given[key]:
                    is_proven = harvest.dropped.best <= found.score + tolerance(found.score)
                    if not (is_proven or harvest.is_cut or harvest.is_full):
                        break
                    given[key], self.exact = met[key], self.exact and chart.exact and is_proven
                    aligned.add(hypothesis.terminals)
                    yield self._with_posterior(hypothesis)
            else:
                if harvest.is_full:
                    self.exact = self.exact and chart.exact and harvest.dropped.best == -math.inf
                    return
            beam = wider(beam)

    def best_strings(
        self,
        k: int = 1,
        *,
        bound: Bound = "joint",
        max_expansions: int | None = MAX_EXPANSIONS,
        time_limit: float | None = None,
    ) -> StringResult:
        """Each string's score is its CTC likelihood times its weight in the grammar."""
        check_arguments(k, bound, max_expansions, time_limit)
        if self._best is None:
            return StringResult([], self.exact, -math.inf, 0)
        options = {"bound": bound, "max_expansions": max_expansions, "time_limit": time_limit}
        search = StringSearch(self._utterance, self._harvest, k, self.log_total)
        result, self._total = search.run(self._best, self._score, options), search.total
        return result

    def rule_counts(self) -> Floats:
        if self._best is None:
            return np.zeros(len(self._decoder.words.grammar.rules))
        return np.asarray(self._summed.sums.rule_counts())

    def forest(self) -> Forest:
        chart = (
            self._summed.sums
            if self.parsed
            else self._decoder.words.chart(self.lattice, ResolvedScales(), self._decoder.limits)
        )
        return chart.forest()

    @cached_property
    def lattice(self) -> Lattice:
        """The words of the likely derivations, with times. Each arc has the score of its best alignment."""
        return self._summed.lattice if self.parsed else self.lattice_within(0.0)

    def lattice_within(self, beam: float) -> Lattice:
        """As `lattice`, with the derivations down to `beam` below the best, as far as the limits allow."""
        return (
            self._harvest(beam).lattice if self.parsed else Lattice.from_arcs([], end=1, id=self.emissions.id)
        )

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it, in any alignment."""
        return np.asarray(self._summed.sums.arc_posteriors()) if self.parsed else np.zeros(0)

    def located(self, hypothesis: Hypothesis) -> tuple[Lattice, Floats, range]:
        """`lattice` and its posteriors, with a loose arc for each word of a hypothesis; and those arcs."""
        assert isinstance(hypothesis, AlignedHypothesis)
        lattice, n = self.lattice, len(hypothesis.words)
        labels = {
            word: label for label, word in enumerate(dict.fromkeys([*lattice.words, *hypothesis.terminals]))
        }
        starts = lattice.n_states + 2 * np.arange(n)
        longer = replace(
            lattice,
            n_states=lattice.n_states + 2 * n,
            sources=np.append(lattice.sources, starts),
            targets=np.append(lattice.targets, starts + 1),
            labels=np.append(lattice.labels, [labels[word] for word in hypothesis.terminals]),
            acoustic=np.append(lattice.acoustic, np.zeros(n)),
            lm=np.zeros(lattice.n_arcs + n),
            words=list(labels),
            times=np.append(
                np.asarray(lattice.times), np.ravel(hypothesis.frames) * self.emissions.frame_shift
            ),
        )
        return longer, np.append(self._posteriors, np.zeros(n)), range(lattice.n_arcs, longer.n_arcs)

    @cached_property
    def _posteriors(self) -> Floats:
        sums = self._summed.sums
        return np.asarray(getattr(sums, "posteriors_by_time", sums.arc_posteriors)())


def _identity(hypothesis: AlignedHypothesis, unique: bool) -> Hashable:
    if unique:
        return tuple(hypothesis.words)
    return (
        hypothesis.path,
        hypothesis.terminals,
        hypothesis.frames,
        str(hypothesis.tree),
        round(hypothesis.score, 6),
    )
