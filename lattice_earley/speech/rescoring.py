"""A lattice whose paths carry the grammar's scores."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import acceptor_of
from lattice_earley.automata.composition import Product, compose, keep_arcs, through
from lattice_earley.automata.unfolding import TooLarge
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.arrays import Flags, Floats
from lattice_earley.core.errors import InputWarning, LimitError
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales
from lattice_earley.lattice.paths import checked_scores
from lattice_earley.lattice.respelling import as_written, input_posteriors
from lattice_earley.ngram.model import NgramModel
from lattice_earley.parser import Parser
from lattice_earley.speech.sequences import best_word_sequences, paths_of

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


def rescore(
    parser: Parser,
    source: Any,
    *,
    beam: float | None = None,
    nbest: int | None = None,
    posteriors: bool = False,
    single_precision: bool = False,
) -> Rescored:
    """The grammatical paths, on which all of the score but the acoustic term is the language model's.

    `beam` and `nbest` limit the paths. With `posteriors` the input is kept as it is, and each arc's
    posterior is added. `single_precision` keeps near scores apart even as OpenFst stores them.
    Emissions first become a word lattice, within the beam.
    """
    if not (beam is None or beam > 0) or not (nbest is None or nbest > 0):
        raise ValueError("beam and nbest must be positive")
    if posteriors and (beam or nbest):
        raise ValueError("posteriors keeps every arc, so it cannot go with beam or nbest")
    if isinstance(source, Emissions):
        return _rescore_emissions(parser, source, beam, nbest, posteriors, single_precision)
    lattice = parser.respelled(source)
    scales, chart = lattice.resolve(parser.scales), cache(partial(parser.parse, lattice))
    product, exact = (None, True) if nbest or posteriors else _all_paths(parser, lattice, scales, chart)
    kept = "with all grammatical paths" if beam is None and exact else "within the beam"
    if product is None:
        if not chart().parsed:
            return Rescored(None, None, chart().exact, "no-parse", chart().failure())
        if posteriors:
            shares = input_posteriors(lattice, chart().arc_posteriors())
            return Rescored(as_written(lattice), shares, chart().exact)
        (product, beam, kept), exact = _best_paths(lattice, scales, chart(), beam, nbest), chart().exact
    rounding = _SINGLE_ROUNDING if single_precision else _ROUNDING
    return Rescored(_finish(product, scales, beam, rounding, chart), None, exact, kept)


def _rescore_emissions(
    parser: Parser, source: Emissions, beam: float | None, nbest: int | None, posteriors: bool, single: bool
) -> Rescored:
    heard = parser.parse(source)
    if not heard.parsed:
        return Rescored(None, None, heard.exact, "no-parse", heard.failure())
    if posteriors:
        return Rescored(heard.lattice, heard.arc_posteriors(), heard.exact)
    words = heard.lattice_within(beam or DEFAULT_BEAM)
    beam = beam or (None if nbest else DEFAULT_BEAM)
    result = rescore(parser, words, beam=beam, nbest=nbest, single_precision=single)
    return result._replace(exact=result.exact and heard.exact)


def _all_paths(
    parser: Parser, lattice: Lattice, scales: ResolvedScales, chart: Callable[[], Any]
) -> tuple[Product | None, bool]:
    """Where the grammar is finite-state and they are not too many; and whether none was pruned."""
    grammar = parser.grammar
    if isinstance(grammar, NgramModel):
        if not isinstance(chart(), LatticeChart):
            return chart().product(), chart().exact
        grammar = chart().packed.prepared.grammar  # as much of a model with classes as this lattice needs
    if (acceptor := acceptor_of(grammar, scales.unknown_penalty)) is None:
        return None, True
    try:
        return compose(lattice, checked_scores(lattice, scales), acceptor), True
    except TooLarge:
        message = f"{lattice.id} has too many grammatical paths to write them all; keeping the best"
        warnings.warn(message, InputWarning, stacklevel=3)
        return None, True


def _best_paths(
    lattice: Lattice, scales: ResolvedScales, chart: Chart, beam: float | None, nbest: int | None
) -> tuple[Product, float | None, str]:
    """The paths of the chart's best word sequences, the beam that is left to apply, and which they are."""
    if nbest is not None:
        listed, beam, kept = best_word_sequences(chart, nbest, beam or math.inf), None, "as n-best lists"
    else:
        beam, most = (DEFAULT_BEAM, DEFAULT_SEQUENCES) if beam is None else (beam, MAX_SEQUENCES)
        listed, kept = best_word_sequences(chart, most + 1, beam), "within the beam"
        if len(listed) > most:
            beam = max(listed.values()) - listed.popitem()[1]
            kept = f"cut to the best {most:,} word sequences"
    try:
        return paths_of(lattice, scales, listed, only_best=nbest is not None), beam, kept
    except TooLarge:
        raise LimitError("too many paths to write; lower --lattice-beam or --nbest", lattice.source) from None


def _finish(
    product: Product, scales: ResolvedScales, beam: float | None, rounding: float, chart: Callable[[], Chart]
) -> Lattice:
    """All of the score but the acoustic term becomes the language model's."""
    lm = product.lattice.arc_scores(scales._replace(acoustic_scale=0.0)) + product.weights
    lattice = replace(product.lattice, lm=lm, scales=Scales(scales.acoustic_scale, 1.0, 0.0), producer="")
    best = through(lattice, lattice.arc_scores(ResolvedScales(scales.acoustic_scale)), summing=False)
    margin = (1 + abs(best.max())) * rounding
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
