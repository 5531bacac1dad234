"""The work of `rescore` on one utterance: a lattice whose paths carry the grammar's scores."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import LazyAcceptor, TooLarge
from lattice_earley.automata.composition import Product, compose, compose_words, keep_arcs, through
from lattice_earley.charts.chart import Chart
from lattice_earley.core.arrays import Flags, Floats
from lattice_earley.core.errors import InputWarning, LimitError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import Word
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales
from lattice_earley.lattice.paths import checked_scores
from lattice_earley.speech.recognition import Loader

DEFAULT_BEAM = 8.0
DEFAULT_SEQUENCES = 100
"""With no beam given, a grammar that is not finite-state keeps at most so many word sequences."""
MAX_SEQUENCES = 10_000
_ROUNDING = 1e-9
_SINGLE_ROUNDING = 1e-6


class Rescored(NamedTuple):
    """`lattice` is None where nothing parses; `kept` says which paths it has."""

    lattice: Lattice | None
    posteriors: Floats | None = None
    exact: bool = True
    kept: str = "ok"
    message: str | None = None
    scales_note: str | None = None


@dataclass
class RescoreJob:
    """`beam` and `nbest` limit the paths written. `posteriors` annotates the input's arcs instead."""

    loader: Loader
    beam: float | None = None
    nbest: int | None = None
    posteriors: bool = False
    single_precision: bool = False
    """Whether the output's weights are floats, in which near scores tie as well."""

    def __call__(self, utterance: Utterance) -> Rescored:
        lattice = self.loader.load_lattice(utterance, whole=self.posteriors)
        result = self.annotate(lattice) if self.posteriors else self.rescore(lattice)
        return result._replace(scales_note=self.loader.scales_note(lattice))

    def annotate(self, lattice: Lattice) -> Rescored:
        chart = self.loader.parser.parse(lattice)
        if not chart.parsed:
            return self._no_parse(lattice, chart)
        return Rescored(lattice, chart.arc_posteriors(), chart.exact)

    def rescore(self, lattice: Lattice) -> Rescored:
        scales = lattice.resolve(self.loader.parser.scales)
        scores, parse = checked_scores(lattice, scales), self.loader.parser.parse
        if self.nbest is None and self._acceptor is not None:
            try:
                if product := compose_words(lattice, scores, self._acceptor):
                    kept = "with all grammatical paths" if self.beam is None else "within the beam"
                    return Rescored(
                        self._finish(product, scales, self.beam, lambda: parse(lattice)), kept=kept
                    )
            except TooLarge:
                _warn(lattice, "has too many grammatical paths to write them all; keeping the best")
        chart = parse(lattice)
        if not chart.parsed:
            return self._no_parse(lattice, chart)
        try:
            return self._from_chart(lattice, scales, scores, chart)
        except TooLarge:
            raise LimitError(
                "too many paths to write; lower --lattice-beam or --nbest", lattice.source
            ) from None

    @cached_property
    def _acceptor(self) -> LazyAcceptor | None:
        parser = self.loader.parser
        return LazyAcceptor.of_grammar(parser.grammar, parser.scales.unknown_penalty or 0.0)

    def _no_parse(self, lattice: Lattice, chart: Chart) -> Rescored:
        return Rescored(None, None, chart.exact, "no-parse", self.loader.explain(lattice, chart.failure()))

    def _from_chart(self, lattice: Lattice, scales: ResolvedScales, scores: Floats, chart: Chart) -> Rescored:
        def added(found: Hypothesis) -> float:
            """The grammar's score and the unknown-word penalties, which depend on the words alone."""
            return found.score - float(scores[list(found.arcs)].sum())

        exact = chart.exact
        if self.nbest is not None:
            best = islice(_within(chart, self.beam or math.inf), self.nbest)
            acceptor = LazyAcceptor.of_list((found.arcs, added(found)) for found in best)
            product = compose(lattice, scores, acceptor, np.arange(lattice.n_arcs), range(lattice.n_arcs))
            beam, kept = None, "as n-best lists"
        else:
            beam, most = (
                (DEFAULT_BEAM, DEFAULT_SEQUENCES) if self.beam is None else (self.beam, MAX_SEQUENCES)
            )
            listed, kept = list(islice(_within(chart, beam), most + 1)), "within the beam"
            if len(listed) > most:
                beam = listed[0].score - listed.pop().score
                kept = f"cut to the best {most:,} word sequences"
            acceptor = LazyAcceptor.of_list(([*map(Word, found.words)], added(found)) for found in listed)
            product = compose_words(lattice, scores, acceptor)
        assert product is not None
        return Rescored(self._finish(product, scales, beam, lambda: chart), exact=exact, kept=kept)

    def _finish(
        self, product: Product, scales: ResolvedScales, beam: float | None, chart: Callable[[], Chart]
    ) -> Lattice:
        """All of the score but the acoustic term becomes the language model's."""
        lm = product.lattice.arc_scores(scales._replace(acoustic_scale=0.0)) + product.weights
        lattice = replace(product.lattice, lm=lm, scales=Scales(scales.acoustic_scale, 1.0, 0.0), producer="")
        best = through(lattice, lattice.arc_scores(ResolvedScales(scales.acoustic_scale)), summing=False)
        margin = (1 + abs(best.max())) * (_SINGLE_ROUNDING if self.single_precision else _ROUNDING)
        tied = best >= best.max() - margin
        # Homophones tie exactly. Each tool would choose its own way, so the rivals of `parse`'s choice yield.
        if np.bincount(lattice.sources[tied]).max() > 1 and (first := chart().best_derivation()):
            lattice = replace(lattice, lm=lm - margin * _rivals(product, tied, first.arcs))
        if beam is not None:
            lattice = keep_arcs(lattice, best >= best.max() - beam - margin)
        used, labels = np.unique(np.append(lattice.labels, -1), return_inverse=True)
        return replace(lattice, labels=labels[:-1] - 1, words=[lattice.words[k] for k in used[1:].tolist()])


def _rivals(product: Product, tied: Flags, path: Sequence[int]) -> Flags:
    """The tied arcs that leave a copy of this input path; none if no copy is among them."""
    lattice, copies = product.lattice, defaultdict(list)
    for arc in np.flatnonzero(tied).tolist():
        copies[product.origins[arc]].append(arc)
    entered_by = {lattice.start: -1}
    for origin in path:
        entered_by.update({lattice.targets[a]: a for a in copies[origin] if lattice.sources[a] in entered_by})
    chosen, state = [], lattice.end
    while (arc := entered_by.get(state, -1)) >= 0:
        chosen.append(arc)
        state = lattice.sources[arc]
    rivals = tied & np.isin(lattice.sources, lattice.sources[chosen])
    rivals[chosen] = False
    return rivals


def _warn(lattice: Lattice, message: str) -> None:
    warnings.warn(f"{lattice.id} {message}", InputWarning, stacklevel=2)


def _within(chart: Chart, beam: float) -> Iterator[Hypothesis]:
    """The best derivation of each word sequence, down to `beam` below the first."""
    floor = None
    for found in chart.derivations(unique=True):
        floor = found.score - beam if floor is None else floor
        if found.score < floor:
            return
        yield found
