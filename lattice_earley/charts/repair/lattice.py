"""The lattice's share of a repair: a word arc may be read as any terminal, or be deleted, and two
arcs in a row may be read as one terminal that sounds like them.

Each such reading is an arc of the edited lattice. Where they are too many, those are kept that
lie on the best paths under a grammar that accepts any run of its words.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_earley.charts.repair.grammar import RepairGrammar
from lattice_earley.charts.repair.sounds import distances
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, entries_of, group_by, offsets_of, row_of_each
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.reading import Input
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import Order, sort
from lattice_earley.lattice.reduce import UNUSABLE, Reading

NO_ARC = -1
JOIN_LIKENESS = 0.4
"""Two words are joined only if they differ from a terminal in at most this share of its sounds."""

_COMPARISONS_AN_ARC = 30  # of a pair of words with a terminal, for each arc of the budget
_BYTES_PER_ARC, _BYTES_PER_COST = 100, 32
_BISECTIONS = 40
_ROUNDING = 1e-6


class Edited(NamedTuple):
    """A lattice over the input's states, with the whole score in `acoustic`, and what each arc stands for.

    Its labels are the terminals, then junk, then the input's words once for each terminal that reads many.
    """

    lattice: Lattice
    terminals: Ints
    """By label."""
    firsts: Ints
    seconds: Ints
    """The input arcs; the second is NO_ARC unless two words are joined."""
    costs: Floats
    is_edit: Flags
    complete: bool
    """Whether it has every reading."""

    def as_input(self) -> Input:
        reading = Reading(self.terminals, np.zeros(len(self.terminals)), UNUSABLE)
        return Input(self.lattice, ResolvedScales(), self.lattice.acoustic, reading)


class _Stretches(NamedTuple):
    """Input arcs, or pairs of them. Each has a row of `costs`: by terminal, then deleted, then silent."""

    firsts: Ints
    seconds: Ints
    losses: Floats
    """How far the best path through it lies below the best of all, before its own cost."""
    rows: Ints
    costs: Floats


@lean_kernel
def _sweep(order: Order, sources: Ints, scores: Floats, before: Floats, after: Floats) -> None:
    for state in order.states:
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]]:
            before[state] = max(before[state], before[sources[arc]] + scores[arc])
    for state in order.states[::-1]:
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]]:
            after[sources[arc]] = max(after[sources[arc]], after[state] + scores[arc])


def _choose(stretches: _Stretches, budget: float) -> tuple[Ints, Ints, bool]:
    """The order of each row's costs, how many of them each stretch keeps, and whether that is all."""
    order = np.argsort(stretches.costs, axis=1, kind="stable")
    costs = np.take_along_axis(stretches.costs, order, axis=1)
    rows, losses, (n_rows, width) = stretches.rows, stretches.losses, costs.shape
    counts = (costs < np.inf).sum(axis=1)[rows]
    if counts.sum() <= budget:
        return order, counts, True
    # With each row shifted past the one before, one sorted array answers for them all.
    highest = costs[costs < np.inf].max()
    shifts = np.arange(n_rows) * (highest + 2)
    shifted = (costs.clip(max=highest + 1) + shifts[:, None]).ravel()

    def within(beam: float) -> Ints:
        return (
            shifted.searchsorted(shifts[rows] + (beam - losses).clip(-0.5, highest), "right") - rows * width
        )

    low, high = 0.0, float(losses.max() + highest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        size = within(middle).sum()
        low, high = (middle, high) if size <= budget else (low, middle)
        if 0.9 * budget <= size <= budget:
            break
    return order, within(low + _ROUNDING), False


class Editor:
    """Makes the edited lattices of one input."""

    def __init__(self, prepared: RepairGrammar, source: Input, memory_limit: int) -> None:
        self._prepared, self._source, self._memory_limit = prepared, source, memory_limit
        lattice = source.lattice
        self._width = prepared.junk + 2
        self._check(len(lattice.words) * self._width * _BYTES_PER_COST)
        self._sounds = prepared.pronounce(lattice.words)
        self._costs, self._is_edit = self._word_costs()
        self._before, self._after = np.full((2, lattice.n_states), -np.inf)
        self._before[lattice.start] = self._after[lattice.end] = 0.0
        self._hopes = source.scores - self._costs.min(axis=1)[lattice.labels]
        order = sort(lattice)
        _sweep(order, lattice.sources, self._hopes, self._before, self._after)
        self.spine = self._best_words(order)
        """The word arcs of the best path. They may always be deleted, so thinning leaves a repair."""

    def _best_words(self, order: Order) -> Ints:
        lattice, path = self._source.lattice, list[int]()
        state = lattice.end if self._before[lattice.end] > -np.inf else lattice.start
        while state != lattice.start:
            arcs = order.arcs_in[order.first_in[state] : order.first_in[state + 1]]
            path.append(arcs[np.argmax(self._before[lattice.sources[arcs]] + self._hopes[arcs])])
            state = lattice.sources[path[-1]]
        return np.array([arc for arc in path if lattice.labels[arc] != SILENT], np.int64)

    def _check(self, size: float) -> None:
        if size > self._memory_limit:
            raise LimitError(
                f"the edits need about {size / 2**20:,.0f} MB, and the memory limit is "
                f"{self._memory_limit / 2**20:,.0f} MB; leave out --exact or raise --memory-limit",
                self._source.lattice.source,
            )

    def _substitutions(self, distance: Floats) -> Floats:
        costs = np.full((len(distance), self._width), np.inf)
        alike = (distance < np.inf) & self._prepared.spelled
        costs[:, :-2][alike] = (
            self._prepared.costs.substitution + self._prepared.costs.per_sound * distance[alike]
        )
        return costs

    def _word_costs(self) -> tuple[Floats, Flags]:
        """By label, with the silent one last."""
        prepared, reading = self._prepared, self._source.reading
        terminals, penalties, wildcard = reading.terminals, reading.penalties, reading.wildcard
        costs = np.full((len(terminals) + 1, self._width), np.inf)
        costs[:-1] = self._substitutions(distances(self._sounds, prepared.sounds))
        costs[:-1, prepared.junk] = prepared.costs.deletion + prepared.costs.per_sound * self._sounds.lengths
        is_edit, known = np.ones(costs.shape, np.bool_), np.flatnonzero(terminals >= 0)
        is_edit[known, terminals[known]] = is_edit[SILENT, SILENT] = False
        if wildcard >= 0:
            is_edit[:-1, wildcard] = False
        costs[~is_edit] = 0.0
        costs[known, terminals[known]] = -penalties[known]
        return costs, is_edit

    def _losses(self, firsts: Ints, lasts: Ints, scores: Floats) -> Floats:
        lattice = self._source.lattice
        through = self._before[lattice.sources[firsts]] + scores + self._after[lattice.targets[lasts]]
        return self._before[lattice.end] - through

    def _pairs(self, arcs: Ints, budget: float) -> tuple[Ints, Ints, bool]:
        """Adjacent arcs among as many of these as the budget allows, and whether that is all of them."""
        lattice, size = self._source.lattice, len(arcs)
        while True:
            first_out = offsets_of(np.bincount(lattice.sources[arcs[:size]], minlength=lattice.n_states))
            counts = np.diff(first_out)[lattice.targets[arcs[:size]]]
            if counts.sum() <= budget:
                break
            size = size * 3 // 4
        self._check(int(counts.sum()) * _BYTES_PER_ARC)
        kept = arcs[:size]
        by_source = kept[group_by(lattice.sources[kept], lattice.n_states)[1]]
        return (
            np.repeat(kept, counts),
            by_source[entries_of(first_out, lattice.targets[kept])],
            size == len(arcs),
        )

    def _joins(self, arcs: Ints, budget: float) -> tuple[_Stretches, bool]:
        """`arcs` are the word arcs, likeliest first."""
        labels, scores = self._source.lattice.labels.astype(np.int64), self._source.scores
        firsts, seconds, complete = self._pairs(arcs, budget)
        losses = self._losses(firsts, seconds, scores[firsts] + scores[seconds])
        n_words = len(self._costs)
        kinds, rows = np.unique(labels[firsts] * n_words + labels[seconds], return_inverse=True)
        compared = np.arange(len(kinds))
        if len(kinds) * self._width > _COMPARISONS_AN_ARC * budget:
            least = np.full(len(kinds), np.inf)
            np.minimum.at(least, rows, losses)
            compared, complete = np.argsort(least)[: int(_COMPARISONS_AN_ARC * budget / self._width)], False
        self._check(len(compared) * self._width * _BYTES_PER_COST)
        parts = np.divmod(kinds[compared], n_words)
        costs = self._substitutions(
            distances(self._sounds.joined(*parts), self._prepared.sounds, JOIN_LIKENESS)
        )
        for part in parts:  # if one of the two is the terminal already, the other is simply deleted
            costs[~self._is_edit[part]] = np.inf
        alike, row_of = (costs < np.inf).any(axis=1), np.full(len(kinds), -1)
        row_of[compared[alike]] = np.arange(np.count_nonzero(alike))
        kept = row_of[rows] >= 0
        return _Stretches(
            firsts[kept], seconds[kept], losses[kept], row_of[rows[kept]], costs[alike]
        ), complete

    def _stretches(self, budget: float) -> tuple[_Stretches, bool]:
        """The arcs that lie on a path, in order, and then the pairs; and whether no pair was left out."""
        lattice, scores = self._source.lattice, self._source.scores
        through = self._before[lattice.sources] + self._hopes + self._after[lattice.targets]
        arcs = np.flatnonzero(through > -np.inf)
        losses, rows = self._losses(arcs, arcs, scores[arcs]), lattice.labels[arcs] % len(self._costs)
        singles = _Stretches(arcs, np.full(len(arcs), NO_ARC), losses, rows, self._costs)
        if not self._prepared.joins:
            return singles, True
        words = arcs[lattice.labels[arcs] != SILENT]
        joins, complete = self._joins(words[np.argsort(-through[words], kind="stable")], budget)
        joins = joins._replace(rows=joins.rows + len(self._costs))
        return _Stretches._make(map(np.concatenate, zip(singles, joins))), complete

    def edit(self, budget: float = math.inf) -> Edited:
        """With about this many arcs at most."""
        junk, (stretches, complete) = self._prepared.junk, self._stretches(budget)
        order, counts, keeps_all = _choose(stretches, budget)
        self._check(int(counts.sum()) * _BYTES_PER_ARC)
        offsets = offsets_of(counts)
        chosen = row_of_each(offsets)
        columns = order[stretches.rows[chosen], np.arange(len(chosen)) - offsets[chosen]]
        if self._prepared.costs.deletion < math.inf:
            spine = stretches.firsts[stretches.seconds == NO_ARC].searchsorted(self.spine)
            lacking = np.setdiff1d(spine, chosen[columns == junk])
            chosen, columns = np.append(chosen, lacking), np.append(columns, np.full(len(lacking), junk))
        costs = stretches.costs[stretches.rows[chosen], columns]
        return self._assemble(
            stretches.firsts[chosen], stretches.seconds[chosen], columns, costs, complete and keeps_all
        )

    def _assemble(self, firsts: Ints, seconds: Ints, columns: Ints, costs: Floats, complete: bool) -> Edited:
        lattice, scores, prepared = self._source.lattice, self._source.scores, self._prepared
        is_join, heard = seconds != NO_ARC, lattice.labels[firsts]
        labels = np.where(columns > prepared.junk, SILENT, columns)
        words, terminals = [*prepared.strict.grammar.terminals, "<junk>"], list(range(prepared.junk + 1))
        for terminal in np.flatnonzero(~prepared.spelled).tolist():
            labels[columns == terminal] = len(words) + heard[columns == terminal]
            words += lattice.words
            terminals += [terminal] * len(lattice.words)
        edited = replace(
            lattice,
            sources=lattice.sources[firsts],
            targets=lattice.targets[np.where(is_join, seconds, firsts)],
            labels=labels,
            acoustic=scores[firsts] + np.where(is_join, scores[seconds], 0.0) - costs,
            lm=np.zeros(len(costs)),
            words=words,
        )
        is_edit = is_join | self._is_edit[heard, columns]
        return Edited(edited, np.array(terminals), firsts, seconds, costs, is_edit, complete)
