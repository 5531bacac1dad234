"""Search in an input grammar that is too large to parse whole.

Each round expands a part of the input into a small lattice and parses it. The part is the steps
on which the last round found its best derivations, and the most promising detours from them.
Detours rejoin wherever they reach a stack that is already there, so one lattice holds all their
combinations.
"""

import heapq
import math
import time
from collections import Counter
from collections.abc import Callable
from itertools import count

import numpy as np

from lattice_earley.automata.pushdown_expansion import END, START, Expansion, Stacks, Step
from lattice_earley.charts.input_grammars.expanded_chart import ExpandedChart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.pruning import Limits
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.pushdown.tables import Pair

# A round's cost can be cubic in its words, so rounds start small and narrow, and grow when one gains nothing.
_DETOUR_WORDS, _GROWTH = 400, 1.05
_CHART_BEAM, _BEAM_STEP, _WIDEST_CHART_BEAM = 8.0, 0.2, 12.0
_KEPT_WORDS = 0.4  # for each word of detours
_PATIENCE = 12  # rounds in a row with no gain
_RETRY_COST = 1.5  # nats, for each round in which an arc has been tried
_WORDLESS_DETOUR = 0.05  # what one counts as, so that their number is bounded too
_MOST_ROUNDS = 200
_MOST_STEPS = 100_000  # in a round that is widened to find any parse at all
_MOST_ARCS = 1_000_000  # in any round, beyond the size of the input itself
_ROUND_BYTES = 600 * 2**20
_CPU_SECONDS = 30.0  # after which no round is begun
_TIE = 1e-6


def word_estimates(pair: Pair) -> Floats:
    """For each arc of the input, a guess at what the parsing grammar will charge for its word.

    It is the word's relative frequency in that grammar's sentences, or in its rules if sums diverge.
    """
    parsing, input = pair.parsing, pair.input
    graph = parsing.hypergraph()
    masses = hypergraph.totals(graph)
    uses = np.ones(len(graph.heads))
    if np.isfinite(masses[parsing.start]):
        seeds = np.where(np.arange(graph.n_nodes) == parsing.start, -masses[parsing.start], -np.inf)
        expected = hypergraph.edge_counts(graph, masses, seeds)
        uses = expected if np.isfinite(expected.sum()) else uses
    counts = np.bincount(parsing.words + 1, uses, len(parsing.grammar.terminals) + 1)[1:] + 1e-300
    estimates = np.zeros(len(input.words))
    reads = input.reads & (input.weights > -np.inf)
    words = input.words[reads]
    estimates[reads] = np.log(counts / counts.sum())[pair.matches[words]] + pair.penalties[words]
    return estimates


class _Neighbourhoods:
    """Chooses each round's steps, and learns from its scores."""

    def __init__(self, pair: Pair, max_arcs: int) -> None:
        network = pair.input
        self.stacks, self._max_arcs = Stacks(network), max_arcs
        graph = network.hypergraph(network.weights + word_estimates(pair))
        inside, best_arcs = hypergraph.best(graph)
        with np.errstate(invalid="ignore"):
            self._regrets: list[float] = (inside[graph.heads] - graph.edge_values(inside)).tolist()
        self._favourites: list[int] = best_arcs.tolist()
        self._reads, self._sources = network.reads.tolist(), network.sources.tolist()
        self._tries = Counter[int]()
        self._kept: dict[Step, float] = {}

    def choose(self, n_words: float, beam: float) -> tuple[list[Step], bool]:
        """The kept steps with about this many words of detours, and whether they are the whole input."""
        stacks, reads = self.stacks, self._reads
        steps = dict.fromkeys(self._kept)
        losses = {END: 0.0}  # how far below the best derivation each stack is thought to lie
        detours: list[tuple[float, int, int, int]] = []
        tiebreak = count()

        def reach(stack: int, loss: float) -> None:
            losses[stack] = loss
            for arc in stacks.arcs_of[stacks.cells[stack][0]]:
                estimate = loss + self._regrets[arc] + _RETRY_COST * self._tries[arc]
                heapq.heappush(detours, (estimate, next(tiebreak), stack, arc))

        def take(stack: int, arc: int, loss: float) -> int:
            """Add this step and the favourite ones after it, until they rejoin. Returns their words."""
            words = 0
            while True:
                after = stacks.follow(stack, arc)
                steps[stack, arc, after] = None
                words += reads[arc]
                if after in losses:
                    return words
                if len(steps) > self._max_arcs:
                    cause = f"the input grammar's derivations are too long: over {self._max_arcs:,} steps"
                    raise LimitError(cause, stacks.network.grammar.source)
                reach(after, loss)
                stack, arc = after, self._favourites[stacks.cells[after][0]]

        for (stack, _, _), loss in self._kept.items():
            if stack not in losses:
                reach(stack, loss)
        if not self._kept:
            reach(START, 0.0)
            take(START, self._favourites[stacks.network.start], 0.0)
        room = n_words
        tried = set()
        while detours and room > 0 and len(steps) < self._max_arcs // 2:
            estimate, _, stack, arc = heapq.heappop(detours)
            if (stack, arc, stacks.follow(stack, arc)) in steps:
                continue
            if losses[stack] + self._regrets[arc] > beam:
                continue
            tried.add(arc)
            room -= max(take(stack, arc, estimate), _WORDLESS_DETOUR)
        self._tries.update(tried)
        n_steps = sum(len(stacks.arcs_of[stacks.cells[stack][0]]) for stack in losses)
        return list(steps), n_steps == len(steps)

    def learn(self, steps: list[Step], scores: Floats, best_path: list[Step], n_words: float) -> None:
        """Keep the best path of all rounds and this round's best steps, and favour their arcs."""
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
        ranked, losses = [steps[k] for k in order.tolist()], (scores.max() - scores[order]).tolist()
        for _, arc, _ in [*ranked[::-1], *best_path]:
            self._favourites[self._sources[arc]] = arc
        words = np.cumsum([self._reads[arc] for _, arc, _ in ranked])
        spare = np.searchsorted(words, _KEPT_WORDS * n_words)
        # Cutting between unequal scores keeps whole paths.
        cut = losses[spare] - _TIE if spare < len(losses) else math.inf
        self._kept = dict.fromkeys(best_path, 0.0)
        self._kept |= {
            step: loss for step, loss in zip(ranked, losses) if loss < cut and step not in self._kept
        }


def search_pruned(
    pair: Pair, parse: Callable[[Expansion, Limits], LatticeChart], limits: Limits, max_arcs: int
) -> ExpandedChart:
    """The chart of the last round that found the best derivation."""
    max_arcs = min(max_arcs, _MOST_ARCS + 2 * len(pair.input.sources))
    neighbourhoods = _Neighbourhoods(pair, max_arcs)
    beam, round_bytes = limits.beam, min(limits.memory_limit, _ROUND_BYTES)
    n_words, detour_beam, chart_beam = float(_DETOUR_WORDS), beam or math.inf, beam or _CHART_BEAM
    best, idle, deadline = -math.inf, 0, math.inf
    for number in range(_MOST_ROUNDS):
        steps, whole = neighbourhoods.choose(n_words, detour_beam)
        expansion = neighbourhoods.stacks.expansion(steps)
        try:
            chart = parse(expansion, limits._replace(beam=chart_beam, memory_limit=round_bytes))
            if whole and (chart.exact or best == -math.inf):
                return ExpandedChart(pair, expansion, chart, whole)
            found = chart.best_derivation()
            score = -math.inf if found is None else found.score
            idle = 0 if score > best + _TIE else idle + 1
            if score >= best - _TIE:  # a pruned chart can miss what an earlier one found
                best, best_round = max(best, score), (expansion, limits._replace(beam=chart_beam))
                best_path = [steps[k] for k in found.arcs] if found else []
            if found:
                neighbourhoods.learn(steps, chart.arc_best_scores(), best_path, n_words)
        except LimitError:
            if best == -math.inf:
                raise
            break
        del chart  # or two would be in memory at once
        if number == 0:  # whose time may have gone into compiling the kernels
            deadline = time.thread_time() + _CPU_SECONDS
        if best == -math.inf and len(steps) < min(_MOST_STEPS, max_arcs // 2):
            n_words, detour_beam, idle = 2 * n_words, 2 * detour_beam + 1, 0
        elif idle:
            n_words, chart_beam = n_words * _GROWTH, beam or min(chart_beam + _BEAM_STEP, _WIDEST_CHART_BEAM)
        if idle == (_PATIENCE if best > -math.inf else 1) or time.thread_time() > deadline:
            break
    return ExpandedChart(pair, best_round[0], parse(*best_round), whole=False)
