"""What `Parser` does with emissions, whole or as they arrive."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.earley.pruning import Limits
from lattice_earley.emissions.chart import EmissionChart
from lattice_earley.emissions.decoder import Decoder, SpellingOptions
from lattice_earley.emissions.passes import first_pruning
from lattice_earley.emissions.search import Frames, Search
from lattice_earley.emissions.utterance import spelled
from lattice_earley.emissions.word_grammar import RuleGrammar
from lattice_earley.lattice.emissions import Emissions, TokenTable, as_tokens
from lattice_earley.lattice.lattice import ResolvedScales
from lattice_earley.lattice.tokens import Tokens
from lattice_earley.ngram.model import NgramModel


class EmissionParser:
    def __init__(
        self, grammar: PreparedGrammar | NgramModel, options: SpellingOptions, limits: Limits
    ) -> None:
        if isinstance(grammar, NgramModel):
            from lattice_earley.emissions.ngram_grammar import NgramGrammar

        words = NgramGrammar(grammar) if isinstance(grammar, NgramModel) else RuleGrammar(grammar)
        self._decoder: Callable[[Tokens], Decoder] = lru_cache(maxsize=2)(
            partial(Decoder, words, options, limits)
        )

    def parse(self, emissions: Emissions, scales: ResolvedScales) -> EmissionChart:
        return EmissionChart(self._decoder(emissions.tokens), emissions, scales)

    def stream(self, tokens: TokenTable, frame_shift: float, scales: ResolvedScales) -> EmissionStream:
        return EmissionStream(self._decoder, as_tokens(tokens), frame_shift, scales)


class EmissionStream:
    """One utterance whose frames arrive in portions. `Parser.stream` makes it."""

    def __init__(
        self, decoder: Callable[[Tokens], Decoder], tokens: Tokens, frame_shift: float, scales: ResolvedScales
    ) -> None:
        self._decoder, self._tokens, self._frame_shift, self._scales = decoder, tokens, frame_shift, scales
        self._portions: list[Emissions] = []
        self._search: Search | None = None
        self._chart: EmissionChart | None = None

    def feed(self, frames: Any) -> None:
        """Search these next frames: a matrix as `Emissions` takes it, or one frame's row."""
        if self._chart is not None:
            raise ValueError("the stream is finished; Parser.stream begins the next utterance")
        if len(frames) == 0:
            return
        if np.ndim(frames[0]) == 0:
            frames = frames[None] if hasattr(frames, "shape") else [frames]
        portion = Emissions(frames, self._tokens, frame_shift=self._frame_shift)
        self._tokens, decoder = portion.tokens, self._decoder(portion.tokens)
        if self._search is None:
            graph, limits = decoder.graph(), decoder.limits
            keeps_links = not graph.network.is_faithful
            self._search = Search(
                graph, self._scales, first_pruning(limits), limits.memory_limit, keeps_links
            )
        self._search.feed(Frames.of(portion, self._scales, decoder.lexicon))
        self._portions.append(portion)

    @property
    def words(self) -> list[str]:
        """The best beginning of a sentence so far, which later frames may change; at last, the result."""
        if self._chart is not None:
            best = self._chart.best_derivation()
            return best.words if best else []
        path = self._search and self._search.best_so_far()
        return spelled(path, self._search.graph.lexicon)[0] if self._search and path else []

    def finish(self) -> EmissionChart:
        """The chart that `Parser.parse` gives for all the frames."""
        if self._chart is None:
            nothing = partial(
                Emissions, np.empty((0, len(self._tokens))), self._tokens, frame_shift=self._frame_shift
            )
            emissions = Emissions.joined(self._portions) if self._portions else nothing()
            self._chart = EmissionChart(
                self._decoder(emissions.tokens), emissions, self._scales, self._search
            )
            self._portions, self._search = [], None
        return self._chart
