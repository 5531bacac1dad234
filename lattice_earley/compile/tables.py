"""A grammar in normal form, laid out for the kernels.

Two kinds of symbol are added. An entry collects what flows into a member of a unit cycle (see
`closure`). A fold is the weighted sum of all left sides that await one right symbol for one
parent, if there are several, so that completing them is one weightless step.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.compile.binary import NO_OWNER, BinaryGrammar, words_as_leaves
from lattice_earley.compile.followers import find_followers
from lattice_earley.core.arrays import Floats, Ints, offsets_of
from lattice_earley.core.stopwatch import set_up
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.closure import close

Records = NDArray[Any]

# The largest |log weight| that the kernels multiply as a plain number. What a unit rule yields is
# checked for range afterwards, so its weight need only be representable.
_SCALED_WEIGHT, _SCALED_UNIT_WEIGHT = 180.0, 600.0

BARE, MARKED = -1, -2
"""In place of a fold: the step's rule is its two symbols alone, or also has marks and so a weight."""


class Tables(NamedTuple):
    """What filling a chart needs. Lists are ranges that end where the next record's begins.

    Prediction works on slots, one for each nonterminal and a last one for all the words. `total`
    fields are logs in a log chart and plain numbers in a scaled one; `best` fields are logs.
    """

    symbols: Records
    """slot; rank (among unit rules; -1 if the symbol is in none and is never awaited); entry
    (itself unless on a unit cycle; -1 for an entry); first_unit; first_step; first_call (the steps
    before it await words); recursion (its list of followers if it is right-recursive, else -1)."""
    units: Records
    """By child: parent, slot, total, best."""
    steps: Records
    """By left, then right symbol: right, target, slot, fold (or BARE or MARKED), total, best. A spare
    last one is weightless."""
    first_corner: Ints
    corners: Ints
    """By slot: the slots that can begin it."""
    first_parent: Ints
    parents: Ints
    """By symbol: the nonterminals that it can begin."""
    first_follower: Ints
    followers: Ints
    """By right recursion: the symbols that can come next once it is finished."""
    slot_symbols: Ints
    n_words: int
    n_slots: int
    start: int


class Rules(NamedTuple):
    """The rules themselves, for the passes that go down from a result."""

    first_way: Ints
    ways: Records
    """By head, then child: child; left (-1 in a unit rule and in a fold); rule (-1 if left is a
    fold); total; best. The ways of a fold are its left sides."""
    first_use: Ints
    uses: Records
    """Unit rules by child: head, rule, total."""
    first_token: Ints
    tokens: Ints
    silent_choices: Ints
    """The best rule of each silent node, and -1 for other symbols."""
    first_fold: int
    step_rules: Ints
    """The rule of each step; one past the last rule for a fold's step and for the spare one."""
    longest: Ints = np.zeros(0, np.int64)
    """A long chart's own addition: by symbol, a number of columns that none of its spans exceeds."""


class Forward(NamedTuple):
    """What forward probabilities need: sums over whatever may follow."""

    rest: Floats
    """By symbol: the weight of finishing its owner."""
    nodes: Records
    """The left-corner closure over slots and their entries: slot, entry, rank, first_link."""
    links: Records
    """target, total."""
    first_opener: Ints
    openers: Records
    """By word: slot, total, the weight with which that nonterminal begins with the word."""


def _records(order: Ints | slice = slice(None), **columns: Any) -> Records:
    fields = [
        (name, np.float64 if values.dtype.kind == "f" else np.int32) for name, values in columns.items()
    ]
    records = np.empty(len(next(iter(columns.values()))), np.dtype(fields, align=True))
    for name, values in columns.items():
        records[name] = values[order]
    return records


def _grouped(keys: Ints, n_keys: int, within: Ints | None = None, **columns: Any) -> tuple[Ints, Records]:
    order = np.argsort(keys if within is None else (keys.astype(np.int64) << 32) + within, kind="stable")
    return offsets_of(np.bincount(keys, minlength=n_keys)), _records(order, **columns)


def _relation(keys: Ints, values: Ints, n_keys: int) -> tuple[Ints, Ints]:
    pairs = np.sort(keys << 32 | values)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return offsets_of(np.bincount(pairs >> 32, minlength=n_keys)), pairs & 0xFFFFFFFF


def _as_scaled(records: Records) -> Records:
    scaled = records.view(np.uint8).copy().view(records.dtype)  # many times as fast as field by field
    with np.errstate(over="ignore"):
        scaled["total"] = np.exp(records["total"])
    return scaled


def _fit_scaled(*logs: Floats, limit: float = _SCALED_WEIGHT) -> bool:
    return all((np.abs(values[values > -np.inf]) < limit).all() for values in logs)


class CompiledGrammar:
    """The arrays of one normal form, in both number formats."""

    def __init__(self, binary: BinaryGrammar) -> None:
        self.binary = binary
        graph = binary.graph
        self._weigh_silent_nodes()
        self._unit = np.flatnonzero((binary.left >= 0) & (binary.right < 0))
        self._pair = np.flatnonzero(binary.right >= 0)
        unit = self._unit
        self._closure = close(
            graph.n_nodes, binary.left[unit], graph.heads[unit], self.totals[unit], self.bests[unit]
        )
        self._find_folds()
        self.original = np.append(self._closure.original, self._fold_heads)
        """For each symbol, the node of the normal form that it stands for or leads to."""
        self.n_symbols = len(self.original)
        calls = binary.owners == np.arange(graph.n_nodes)
        calls[: binary.n_words] = False
        self.slot_symbols = np.flatnonzero(calls)
        slot_of_owner = np.where(calls, np.cumsum(calls) - 1, len(self.slot_symbols))
        self.slots = slot_of_owner[binary.owners.clip(min=0)][self.original]
        logs = self._lay_out()
        self._tables = {
            True: logs,
            False: logs._replace(units=_as_scaled(logs.units), steps=_as_scaled(logs.steps)),
        }
        units_fit = _fit_scaled(logs.units["total"], self.totals[unit], limit=_SCALED_UNIT_WEIGHT)
        self.fits_scaled = units_fit and _fit_scaled(logs.steps["total"])
        self._forward: dict[tuple[bool, bool], Forward | None] = {}

    def _weigh_silent_nodes(self) -> None:
        """Multiply each rule by the weight with which its silent parts are empty."""
        graph = self.binary.graph
        self.silent_rules = np.flatnonzero(self.binary.left < 0)
        self.silent_graph = graph.select(self.silent_rules)
        self.silent_totals = self.silent_bests = np.zeros(graph.n_nodes)
        self.silent_choices = np.full(graph.n_nodes, -1)
        if len(self.silent_rules):
            silent = self.binary.owners == NO_OWNER
            bests, choices = hypergraph.best(self.silent_graph)
            self.silent_totals = np.where(silent, hypergraph.totals(self.silent_graph), 0.0)
            self.silent_bests = np.where(silent, bests, 0.0)
            self.silent_choices = np.append(self.silent_rules, -1)[choices]
        self.totals, self.bests = graph.edge_values(self.silent_totals), graph.edge_values(self.silent_bests)

    def _find_folds(self) -> None:
        """A rule needs no fold if it shares its right one with no sibling."""
        graph, pair = self.binary.graph, self._pair
        keys = graph.heads[pair] << 32 | self.binary.right[pair]
        _, kind, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        folded = sizes[kind] > 1
        fold_keys, numbers = np.unique(keys[folded], return_inverse=True)
        self._fold_heads, self._fold_rights = fold_keys >> 32, fold_keys & 0xFFFFFFFF
        self.first_fold = len(self._closure.original)
        self._folds = np.where(np.diff(graph.offsets)[pair] > 2, MARKED, BARE)
        self._folds[folded] = self.first_fold + numbers

    def _lay_out(self) -> Tables:
        binary, closure, pair, n = self.binary, self._closure, self._pair, self.n_symbols
        first_unit, units = _grouped(
            closure.sources,
            n,
            parent=closure.targets,
            slot=self.slots[closure.targets],
            total=closure.totals,
            best=closure.bests,
        )
        folds = np.arange(self.first_fold, n)
        lefts, rights = np.append(binary.left[pair], folds), np.append(binary.right[pair], self._fold_rights)
        heads = np.append(binary.graph.heads[pair], self._fold_heads)
        first_step, steps = _grouped(
            lefts,
            n,
            rights,
            right=rights,
            target=closure.entry[heads],
            slot=self.slots[heads],
            fold=np.append(self._folds, np.full(len(folds), BARE)),
            total=np.append(self.totals[pair], np.zeros(len(folds))),
            best=np.append(self.bests[pair], np.zeros(len(folds))),
        )
        steps = np.append(steps, np.zeros(1, steps.dtype))
        self._step_rules = np.full(len(steps), len(self.totals))
        self._step_rules[:-1] = np.append(pair, self._step_rules[: len(folds)])[np.lexsort((rights, lefts))]
        rank = np.full(n + 1, -1)
        for eager in (np.arange(binary.n_words), self.slot_symbols, closure.sources, binary.left[self._unit]):
            rank[eager] = closure.rank[eager]
        recursions, first_follower, followers = find_followers(binary)
        symbols = _records(
            slot=np.append(self.slots, 0),
            rank=rank,
            entry=np.concatenate(
                [closure.entry, np.full(self.first_fold - len(closure.entry), -1), folds, [n]]
            ),
            first_unit=first_unit,
            first_step=first_step,
            first_call=first_step + np.bincount(lefts[rights < binary.n_words], minlength=n + 1),
            recursion=np.append(recursions, np.full(n + 1 - len(recursions), -1)),
        )
        rules, n_slots = self._corner_rules(), len(self.slot_symbols) + 1
        corners, parents = binary.left[rules], self.slots[binary.graph.heads[rules]]
        calls = corners >= binary.n_words
        downward = _relation(parents[calls], self.slots[corners[calls]], n_slots)
        upward = _relation(corners, self.slot_symbols[parents], n)
        return Tables(
            symbols,
            units,
            steps,
            *downward,
            *upward,
            first_follower,
            followers,
            self.slot_symbols,
            binary.n_words,
            n_slots,
            binary.start,
        )

    def _corner_rules(self) -> Ints:
        """The rules whose first symbol is a word or a nonterminal."""
        left = self.binary.left
        return np.flatnonzero((left >= 0) & (self.binary.owners[left] == left))

    def tables(self, in_logs: bool) -> Tables:
        return self._tables[in_logs]

    def rules(self, in_logs: bool) -> Rules:
        return self._rules[in_logs]

    @cached_property
    @set_up()
    def _rules(self) -> dict[bool, Rules]:
        binary, graph, unit, pair = self.binary, self.binary.graph, self._unit, self._pair
        direct, folded, folds = pair[self._folds < 0], pair[self._folds >= 0], self._folds[self._folds >= 0]
        all_folds = np.arange(self.first_fold, self.n_symbols)
        rules = np.concatenate([unit, folded, direct, np.full(len(all_folds), -1)])
        children = np.concatenate(
            [binary.left[unit], binary.left[folded], binary.right[direct], self._fold_rights]
        )
        bests = np.append(self.bests, 0.0)
        bests[unit] = self._closure.untied_bests
        first_way, ways = _grouped(
            np.concatenate([graph.heads[unit], folds, graph.heads[direct], self._fold_heads]),
            self.n_symbols,
            children,
            child=children,
            left=np.concatenate([np.full(len(unit) + len(folded), -1), binary.left[direct], all_folds]),
            rule=rules,
            total=np.append(self.totals, 0.0)[rules],
            best=bests[rules],
        )
        first_use, uses = _grouped(
            binary.left[unit], self.n_symbols, head=graph.heads[unit], rule=unit, total=self.totals[unit]
        )
        logs = Rules(
            first_way,
            ways,
            first_use,
            uses,
            np.ascontiguousarray(graph.offsets, np.int64),
            np.ascontiguousarray(graph.tails, np.int64),
            self.silent_choices,
            self.first_fold,
            self._step_rules,
        )
        return {True: logs, False: logs._replace(ways=_as_scaled(ways), uses=_as_scaled(uses))}

    @cached_property
    def nbytes(self) -> int:
        """About the size of its arrays, those that are made on demand included."""
        arrays = [*self.binary.graph, *self._tables[True], *self._tables[False], *vars(self).values()]
        return 2 * sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))

    def fold_right(self, fold: int) -> int:
        """The symbol that a fold awaits."""
        return int(self._fold_rights[fold - self.first_fold])

    def divergent(self) -> Ints:
        """The nodes on a unit cycle, or with empty derivations, whose sum is infinite."""
        closure = self._closure
        cycles = (closure.totals == np.inf) & (closure.original[closure.sources] == closure.targets)
        empty = [symbol for symbol, node in self.binary.empty.items() if self.silent_totals[node] == np.inf]
        members = np.flatnonzero(np.isin(closure.components, closure.components[closure.targets[cycles]]))
        return np.append(members, np.array(empty, np.int64))

    @cached_property
    @set_up()
    def masses(self) -> Floats:
        """Each node's weight over all the strings it derives but the empty one."""
        graph, n_words = self.binary.graph, self.binary.n_words
        masses = hypergraph.totals(words_as_leaves(graph, n_words))
        masses[:n_words] = 0.0
        return masses

    def forward(self, in_logs: bool, finite: bool) -> Forward | None:
        """None if its weights do not fit a scaled chart. With `finite`, a divergent sum counts as 1,
        which is wrong for prefix probabilities but good enough to prune by."""
        if (in_logs, finite) not in self._forward:
            with set_up():
                logs = self._lay_out_forward(finite)
            self._forward[True, finite], self._forward[False, finite] = logs, None
            if _fit_scaled(logs.rest, logs.links["total"], logs.openers["total"]):
                scaled = logs._replace(
                    rest=np.exp(logs.rest), links=_as_scaled(logs.links), openers=_as_scaled(logs.openers)
                )
                self._forward[False, finite] = scaled
        return self._forward[in_logs, finite]

    def _lay_out_forward(self, finite: bool) -> Forward:
        def bounded(values: Floats) -> Floats:
            return np.where(values == np.inf, 0.0, values) if finite else values

        binary, heads, n_slots = self.binary, self.binary.graph.heads, len(self.slot_symbols) + 1
        masses = np.append(bounded(self.masses), 0.0)
        onward = bounded(self.totals) + masses[binary.right]
        corner = self._corner_rules()
        row = np.setdiff1d(np.flatnonzero(binary.left >= 0), corner, assume_unique=True)
        finished = np.where(binary.owners == np.arange(len(binary.owners)), 0.0, -np.inf)
        rest = bounded(hypergraph.path_totals(binary.left[row], heads[row], onward[row], finished))
        corner = corner[rest[heads[corner]] > -np.inf]
        parents, children, weights = (
            self.slots[heads[corner]],
            binary.left[corner],
            onward[corner] + rest[heads[corner]],
        )
        calls = children >= binary.n_words
        closure = close(n_slots, parents[calls], self.slots[children[calls]], weights[calls], weights[calls])
        first_link, links = _grouped(
            closure.sources, len(closure.rank), target=closure.targets, total=bounded(closure.totals)
        )
        nodes = _records(
            slot=np.append(closure.original, 0),
            entry=np.append(closure.entry[closure.original], 0),
            rank=np.append(closure.rank, 0),
            first_link=first_link,
        )
        openers = _grouped(children[~calls], binary.n_words, slot=parents[~calls], total=weights[~calls])
        rest = rest[self.original]
        rests_of_folds = rest[self.first_fold :]
        rests_of_folds[rests_of_folds > -np.inf] += masses[self._fold_rights][rests_of_folds > -np.inf]
        return Forward(rest, nodes, links, *openers)
