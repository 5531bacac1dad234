"""The grammatical sentences nearest to an input, by word edits that are searched jointly with it.

The lattice is given arcs for substitutions and deletions, the grammar rules for insertions and
for what is deleted, and the two are parsed as any others are. Results are then translated back.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.repair.grammar import Inserted, RepairGrammar
from lattice_earley.charts.repair.lattice import NO_ARC, Editor
from lattice_earley.charts.repair.strings import Sentences
from lattice_earley.core.arrays import Floats
from lattice_earley.core.hypothesis import Edit, Hypothesis
from lattice_earley.earley.pruning import DEFAULT_BEAM, Limits
from lattice_earley.earley.reading import Input
from lattice_earley.lattice.lattice import SILENT
from lattice_earley.lattice.paths import best_path
from lattice_earley.strings.search import (
    MAX_EXPANSIONS,
    Bound,
    StringResult,
    check_arguments,
    margin,
)

ARCS_A_WORD = 4000
"""The size of a thinned lattice, for each word of its best path."""
_WIDENING = 8


class RepairChart(Chart):
    """A derivation is an input path, a series of edits and a tree; sums run over all three."""

    def __init__(self, prepared: RepairGrammar, source: Input, limits: Limits) -> None:
        self._prepared, self._source, self._limits, self.lattice = prepared, source, limits, source.lattice
        editor = Editor(prepared, source, limits.memory_limit)
        budget = math.inf if limits.exact else ARCS_A_WORD * (len(editor.spine) + 1)
        while True:
            self._edited = editor.edit(budget)
            # Once the proof is lost, a whole chart is not worth trying for.
            is_pruned = not self._edited.complete and limits.beam is None and limits.max_items is None
            pruning = limits._replace(beam=DEFAULT_BEAM) if is_pruned else limits
            self._chart = LatticeChart(prepared, self._edited.as_input(), pruning)
            if self._chart.parsed or self._edited.complete or not prepared.marked.rules:
                break
            budget *= _WIDENING
        self.exact = self._chart.exact and self._edited.complete

    @cached_property
    def _best(self) -> tuple[Hypothesis, list[int]] | None:
        found = self._chart.best_derivation()
        return None if found is None else self._restore(found)

    @cached_property
    def mismatch(self) -> float:
        """How far the best repair lies below the input's best path, in nats for each word of the longer."""
        if self._best is None:
            return math.inf
        best, (score, arcs) = self._best[0], best_path(self.lattice, self._source.scales)
        n_heard = np.count_nonzero(self.lattice.labels[arcs] != SILENT)
        return max(score - best.input_score, 0.0) / max(int(n_heard), len(best.words), 1)

    @property
    def parsed(self) -> bool:
        limit = self._prepared.costs.reject_above
        return self._chart.parsed and (limit == math.inf or self.mismatch <= limit + margin(limit))

    @property
    def log_total(self) -> float:
        return self._chart.log_total if self.parsed else -math.inf

    def failure(self) -> str:
        if self.parsed:
            return ""
        if self._best is not None:
            nearest = " ".join(self._best[0].words)
            return (
                f"no parse: the nearest sentence, {nearest!r}, lies {self.mismatch:.2f} nats "
                f"a word from the input, and the limit is {self._prepared.costs.reject_above:g}"
            )
        if not self._prepared.marked.rules:
            return "no parse: the grammar has no sentence at all"
        if best_path(self.lattice, self._source.scales)[0] == -math.inf:
            return "no parse: no path leads from the lattice's start to its end"
        return "no parse: the edits that are allowed make no sentence of the input"

    def best_derivation(self) -> Hypothesis | None:
        return self._best[0] if self.parsed and self._best else None

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        if unique:
            yield from (hypothesis for hypothesis, _ in self._distinct())
        elif self.parsed:
            yield from (self._restore(found)[0] for found in self._chart.derivations())

    def _distinct(self, deadline: float = math.inf) -> Iterator[tuple[Hypothesis, list[int]]]:
        """Begins with the chart's own best, whatever ties there are."""
        if self.parsed and self._best:
            yield self._best
            others = map(self._restore, self._sentences.distinct(deadline))
            yield from (other for other in others if other[0].words != self._best[0].words)

    def best_strings(
        self,
        k: int = 1,
        *,
        bound: Bound = "joint",
        max_expansions: int | None = MAX_EXPANSIONS,
        time_limit: float | None = None,
    ) -> StringResult:
        """Sums sentences in the order of their best derivations, until the rest of the total cannot matter.

        Each after the first k counts as an expansion; `bound` has no bearing.
        """
        check_arguments(k, bound, max_expansions, time_limit)
        deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        total, kept, unsummed, rest, expanded = self.log_total, list[Hypothesis](), 1.0, -math.inf, 0
        with suppress(TimeoutError):  # the answer so far stands, with its gap
            for count, (best, labels) in enumerate(self._distinct(deadline), 1):
                summed = self._sentences.summed(best, labels)
                share = math.exp(min(summed.score - total, 0.0))
                kept = sorted([*kept, replace(summed, posterior=share)], key=lambda each: -each.score)[:k]
                unsummed, expanded = unsummed - share, max(count - k, 0)
                rest = total + math.log(max(unsummed, 0.0) + 100 * margin(total))
                if count >= k and (rest <= kept[-1].score or expanded == max_expansions):
                    break
            else:
                return StringResult(kept, self._sums_whole, kept[-1].score if kept else -math.inf, expanded)
        is_proven = len(kept) == k and rest <= kept[-1].score
        return StringResult(kept, is_proven and self._sums_whole, max(rest, kept[-1].score), expanded)

    @property
    def _sums_whole(self) -> bool:
        """A sum takes each word as one terminal, and a wildcard gives words a second."""
        return self.exact and self._prepared.strict.wildcard < 0

    def rule_counts(self) -> Floats:
        n_rules = len(self._prepared.strict.grammar.rules)
        return self._chart.rule_counts()[:n_rules] if self.parsed else np.zeros(n_rules)

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it, edited or not."""
        edited, shares = self._edited, np.zeros(self.lattice.n_arcs)
        if self.parsed:
            posteriors, is_join = self._chart.arc_posteriors(), edited.seconds != NO_ARC
            np.add.at(shares, edited.firsts, posteriors)
            np.add.at(shares, edited.seconds[is_join], posteriors[is_join])
        return shares.clip(max=1.0)

    def forest(self) -> Forest:
        return self._sentences.forest(self.log_total > -math.inf)

    @cached_property
    def _sentences(self) -> Sentences:
        return Sentences(self._prepared, self._edited, self._chart, self._limits)

    def _input_arcs(self, arc: int) -> list[int]:
        return [int(each) for each in (self._edited.firsts[arc], self._edited.seconds[arc]) if each != NO_ARC]

    def _edits(self, arc: int, position: int) -> list[Edit]:
        """What an arc of the edited lattice does. Of two joined words, the first bears the whole cost."""
        edited = self._edited
        if not edited.is_edit[arc]:
            return []
        label, cost = int(edited.lattice.labels[arc]), float(edited.costs[arc])
        first, *joined = (self.lattice.words[self.lattice.labels[each]] for each in self._input_arcs(arc))
        if label == self._prepared.junk:
            return [Edit("delete", position, first, None, cost)]
        absorbed = [Edit("delete", position + 1, second, None, 0.0) for second in joined]
        return [Edit("substitute", position, first, edited.lattice.words[label], cost), *absorbed]

    def _restore(self, found: Hypothesis) -> tuple[Hypothesis, list[int]]:
        """In terms of the input and the user's grammar; and the edited lattice's label for each word."""
        prepared, edited, spellings = self._prepared, self._edited, self._edited.lattice.words
        unread = [arc for arc in found.arcs[::-1] if edited.lattice.labels[arc] != SILENT]
        labels: list[int] = []
        edits: list[Edit] = []
        for word in found.tree.leaves():
            if isinstance(word, Inserted):
                terminal = prepared.strict.word_ids[word]
                cost = float(prepared.insertions[terminal])
                edits.append(Edit("insert", len(labels), None, spellings[terminal], cost))
                labels.append(terminal)
                continue
            label = prepared.junk
            while label == prepared.junk:
                label = int(edited.lattice.labels[arc := unread.pop()])
                edits += self._edits(arc, len(labels))
            labels.append(label)
        edits += [edit for arc in unread[::-1] for edit in self._edits(arc, len(labels))]
        words = [spellings[label] for label in labels]
        inserting = math.fsum(edit.cost for edit in edits if edit.kind == "insert")
        restored = replace(
            found,
            words=words,
            input_score=found.input_score - inserting,
            grammar_score=found.grammar_score + inserting,
            arcs=tuple(each for arc in found.arcs for each in self._input_arcs(arc)),
            edits=tuple(edits),
        )
        return restored, labels
