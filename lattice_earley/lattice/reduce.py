"""The lattice that the parser sees: trimmed, sorted, without silent arcs, and with twins merged.

Each of its arcs stands for word arcs of the input and the silent paths that follow them. States
whose incoming arcs are the same would get the same column, so they share one. How the arcs came
about is kept as links, from which input paths and their posteriors are recovered.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Floats, Ints, group_by, lengthened
from lattice_earley.core.containers import as_index, as_int, bucket, log_add, pack
from lattice_earley.core.errors import LimitError
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.paths import Order, sort

UNUSABLE = -1
"""The terminal of a word that the grammar cannot read."""

ARC = np.dtype([("source", "i4"), ("word", "i4"), ("total", "f8"), ("best", "f8"), ("run", "i8")])
RUN = np.dtype([("source", "i4"), ("word", "i4"), ("total", "f8"), ("best", "f8"), ("link", "i8")])
LINK = np.dtype([("run", "i4"), ("before", "i4"), ("arc", "i8"), ("weight", "f8")])
_KIND = np.dtype([("first_run", "i8"), ("empty_run", "i8"), ("column", "i8")])
_TALLY = np.dtype([(name, "i8") for name in ("kinds", "links", "runs", "first_run", "width")])
_FIRST_RUN, _NO_LINKS = np.array([(-1, -1, 0.0, 0.0, -1)], RUN), np.zeros(0, LINK)
_REACHED, _ALIVE = 1, 2
_NARROWEST, _KEYS = 512, as_int(1 << 30)
_BYTES_PER_LINK = 64  # with its share of runs and arcs


class Arcs(NamedTuple):
    """Word arcs between columns in topological order."""

    first_in: Ints
    arcs: NDArray[Any]
    """By target."""
    first_out: Ints
    next_words: Ints
    """By source."""

    @property
    def n_columns(self) -> int:
        return len(self.first_in) - 1


class Reading(NamedTuple):
    """What the grammar makes of a lattice's words, by label."""

    terminals: Ints
    penalties: Floats
    wildcard: int
    """The terminal that reads every word as well, or UNUSABLE."""
    silence: int = UNUSABLE
    """The terminal that reads the silent arcs after the first word; if UNUSABLE, they are removed."""


class Reduced(NamedTuple):
    """A run is all the input paths to one merged state that read one word from one column, or
    that read nothing from the start. A link extends run `before` (-1: none) by an input arc."""

    arcs: Arcs
    column_of: Ints
    """By input state; -1 if it has none. Unless every state is kept, the end has the last."""
    empty_run_of: Ints
    """By input state: the paths that reach it with no word, or -1. Run 0 is the start's."""
    runs: NDArray[Any]
    links: NDArray[Any]
    order: Order
    """With the usable arcs only. Merged states list theirs in the same order."""
    kind_of: Ints
    """By input state: a number that twins share, or -1 if it was trimmed."""
    has_twins: bool

    def best_links(self, runs: list[int]) -> list[int]:
        """The links of the best input path along these runs."""
        links, link_of, before = [], self.runs["link"].item, self.links["before"].item
        for run in reversed(runs):
            while run > 0:
                links.append(link_of(run))
                run = before(links[-1])
        return links[::-1]

    def input_arcs(self, lattice: Lattice, links: list[int]) -> list[int]:
        """Links name the arcs into one twin only. Going back from the end, swap in those that connect."""
        arcs: list[int] = self.links["arc"][links].tolist()
        (_, first_in, arcs_in), state = self.order, lattice.end
        for at in reversed(range(len(arcs) if self.has_twins else 0)):
            if (twin := lattice.targets.item(arcs[at])) != state:
                position = arcs_in[first_in[twin] : first_in[twin + 1]].tolist().index(arcs[at])
                arcs[at] = arcs_in.item(first_in.item(state) + position)
            state = lattice.sources.item(arcs[at])
        return arcs


class _Paths(NamedTuple):
    """A lattice's arcs as the grammar reads them."""

    states: Ints
    first_in: Ints
    arcs_in: Ints
    sources: Ints
    labels: Ints
    scores: Floats
    bits: Ints
    """The scores as integers, to compare and hash."""
    terminals: Ints
    penalties: Floats
    wildcard: int
    silence: int
    kind_of: Ints
    times: Ints
    """Each state's, as an integer. Merged states share one, so that their words have the same spans."""


class _Runs(NamedTuple):
    kinds: NDArray[Any]
    runs: NDArray[Any]
    links: NDArray[Any]
    table: NDArray[np.uint32]
    tally: NDArray[Any]


@subroutine
def _trim(paths: _Paths, start: int, end: int, marks: Ints) -> None:
    """Keep the usable arcs on paths from the start to the end, or to anywhere if that is -1."""
    states, first_in, arcs_in = paths.states, paths.first_in, paths.arcs_in
    marks[start] = _REACHED
    for place in range(len(states)):
        state = states[place]
        for at in range(first_in[state], first_in[state + 1]):
            arc = arcs_in[at]
            label = paths.labels[arc]
            is_read = label < 0 or (paths.terminals[label] >= 0) | (paths.wildcard >= 0)
            if is_read & (marks[paths.sources[arc]] > 0) & (paths.scores[arc] > -np.inf):
                marks[state] = _REACHED
            else:
                arcs_in[at] = -1
    for place in range(len(states)):
        state = states[~place]
        if marks[state] + ((state == start) | (state == end) | (end < 0)) >= _ALIVE:
            marks[state] = _ALIVE
            for at in range(first_in[state], first_in[state + 1]):
                if arcs_in[at] >= 0:
                    marks[paths.sources[arcs_in[at]]] = _ALIVE
    first = kept = 0
    for state in range(len(states)):
        for at in range(first, first_in[state + 1]):
            if (marks[state] == _ALIVE) & (arcs_in[at] >= 0):
                arcs_in[kept] = arcs_in[at]
                kept += 1
        first, first_in[state + 1] = first_in[state + 1], kept


@lean_kernel
def _find_kinds(
    given: _Paths, start: int, end: int, merging: bool, marks: Ints, table: Ints
) -> tuple[int, int]:
    """Trim, and number the kinds of state in topological order. Returns the counts of kinds and states."""
    paths, count, n_alive = by_address(given), 0, 0
    _trim(paths, start, end, marks)
    first_in, arcs_in, kind_of = paths.first_in, paths.arcs_in, paths.kind_of
    for place in range(len(marks)):
        state = paths.states[place]
        if marks[state] != _ALIVE:
            continue
        first, size, key = first_in[state], first_in[state + 1] - first_in[state], as_int(0)
        for position in range(size):
            arc = arcs_in[first + position]
            key = bucket(key << 32 ^ paths.labels[arc] ^ paths.bits[arc], _KEYS) + kind_of[paths.sources[arc]]
        at, n_alive = bucket(key << 32 ^ paths.times[state], len(table)), n_alive + 1
        while merging & (table[at] >= 0) & (kind_of[state] < 0):
            other = table[at]
            same = (size == first_in[other + 1] - first_in[other]) & (
                paths.times[state] == paths.times[other]
            )
            for position in range(size * same):
                a, b = arcs_in[first + position], arcs_in[first_in[other] + position]
                same &= (paths.bits[a] == paths.bits[b]) & (paths.labels[a] == paths.labels[b])
                same &= kind_of[paths.sources[a]] == kind_of[paths.sources[b]]
            if same:
                kind_of[state] = kind_of[other]
            at = at + 1 if at + 1 < len(table) else 0
        if kind_of[state] < 0:
            table[at], kind_of[state] = state, count
            count += 1
    return count, n_alive


@inlined
def _place(made: _Runs, source: int, word: int) -> int:
    """Where the table has, or would have, the current state's run. Earlier states' count as free."""
    tally = made.tally[0]
    at = as_index(bucket(pack(source, word), tally["width"]))
    while made.table[at] >= tally["first_run"]:
        run = made.runs[made.table[at]]
        if (run["source"] == source) & (run["word"] == word):
            break
        at = as_index(at + 1 if at + 1 < tally["width"] else 0)
    return at


@subroutine
def _link(made: _Runs, source: int, word: int, first: int, last: int, arc: int, weight: float) -> None:
    """Extend runs [first, last) by an arc. Run -1 is no run. A negative word keeps each run's own."""
    runs, table, tally = made.runs, made.table, made.tally[0]
    link = tally["links"]
    tally["links"] += last - first
    if tally["links"] > len(made.links):
        return
    # Only a part of the table is used, to stay in cache.
    needed = 2 * (tally["runs"] - tally["first_run"] + last - first)
    if needed >= tally["width"]:
        tally["width"] = 2 * needed + _NARROWEST
        for at in range(tally["width"]):
            table[at] = 0
        for number in range(tally["first_run"], tally["runs"]):
            table[_place(made, as_int(runs[number]["source"]), as_int(runs[number]["word"]))] = number
    for before in range(first, last):
        earlier = runs[as_index(before if before >= 0 else 0)]  # run 0 weighs 1
        origin, read = (as_int(earlier["source"]), as_int(earlier["word"])) if word < 0 else (source, word)
        total, best, place = weight + earlier["total"], weight + earlier["best"], _place(made, origin, read)
        is_new = table[place] < tally["first_run"]
        if is_new:
            table[place] = tally["runs"]
            tally["runs"] += 1
        run, added = runs[table[place]], made.links[as_index(link)]
        run["total"] = total if is_new else log_add(run["total"], total)
        if is_new or best > run["best"]:
            run["source"], run["word"], run["best"], run["link"] = origin, read, best, link
        added["run"], added["before"], added["arc"], added["weight"] = table[place], before, arc, weight
        link += 1


@lean_kernel
def _collect_runs(given: _Paths, room: _Runs) -> None:
    """Also marks the kinds that words leave, which need a column. Stops where the links run out."""
    paths, made, kinds, tally = by_address(given), by_address(room), room.kinds, room.tally[0]
    none, zero = as_int(-1), as_int(0)
    for place in range(len(paths.states)):
        state, number, n_links = paths.states[place], tally["kinds"], tally["links"]
        if paths.kind_of[state] != number:
            continue
        tally["first_run"] = tally["runs"]
        for at in range(paths.first_in[state], paths.first_in[state + 1]):
            arc = paths.arcs_in[at]
            source, label, score = paths.kind_of[paths.sources[arc]], paths.labels[arc], paths.scores[arc]
            first, last = kinds[source]["first_run"], kinds[source + 1]["first_run"]
            empty = kinds[source]["empty_run"]
            follows_word = last - first > (empty >= 0)
            # An arc is read as its own terminal or as the silence terminal, and a word as the wildcard too.
            for turn in range(1 + ((label >= 0) & (paths.wildcard >= 0))):
                word, weight = paths.wildcard if turn else paths.silence, score
                if (label >= 0) & (turn == 0):
                    word, weight = paths.terminals[label], score + paths.penalties[label]
                if (word >= 0) & follows_word:
                    kinds[source]["column"] = 1
                    _link(made, source, word, none, zero, arc, weight)
                if (word >= 0) & (empty >= 0):  # after nothing but silence since the start
                    _link(made, zero, none if label < 0 else word, empty, empty + 1, arc, weight)
                if (word < 0) & (label < 0):
                    _link(made, zero, none, first, last, arc, weight)
        if tally["links"] > len(room.links):
            tally["links"], tally["runs"], tally["width"] = n_links, tally["first_run"], 0
            return
        kinds[number]["empty_run"], kinds[number + 1]["first_run"] = -1, tally["runs"]
        for run in range(tally["first_run"], tally["runs"]):
            if room.runs[run]["word"] < 0:
                kinds[number]["empty_run"] = run
        tally["kinds"] += 1


@lean_kernel
def _list_arcs(kinds: NDArray[Any], runs: NDArray[Any], arcs: Arcs) -> int:
    """Give the marked kinds their columns, and return the number of arcs."""
    column = size = 0
    for number in range(len(kinds) - 1):
        kind = kinds[number]
        kind["column"] = column if kind["column"] else -1
        if kind["column"] >= 0:
            column += 1
            for at in range(kind["first_run"], kinds[number + 1]["first_run"]):
                run, arc = runs[at], arcs.arcs[size]
                if run["word"] >= 0:
                    arc["source"], arc["word"], arc["run"] = kinds[run["source"]]["column"], run["word"], at
                    arc["total"], arc["best"] = run["total"], run["best"]
                    arcs.first_out[arc["source"]] += 1
                    size += 1
            arcs.first_in[column] = size
    for at in range(column):
        arcs.first_out[at + 1] += arcs.first_out[at]
    for at in range(size):
        arc = arcs.arcs[at]
        place = arcs.first_out[arc["source"]] = arcs.first_out[arc["source"]] - 1
        arcs.next_words[place] = arc["word"]
    return size


def index_arcs(first_in: Ints, arcs: NDArray[Any]) -> Arcs:
    """Add the words that leave each column to arcs listed by target."""
    first_out, order = group_by(arcs["source"], len(first_in) - 1)
    return Arcs(first_in, arcs, first_out, arcs["word"][order].astype(np.int64))


def _runs_of(paths: _Paths, n_kinds: int, memory_limit: int, file: str | None) -> _Runs:
    kinds, tally = np.zeros(n_kinds + 1, _KIND), np.array([(1, 0, 1, 0, 0)], _TALLY)
    kinds["first_run"][1], most = 1, min(memory_limit // _BYTES_PER_LINK, 2**28)
    runs, links, room = _FIRST_RUN, _NO_LINKS, min(16 * paths.first_in.item(-1) + 16, most)
    while True:
        table = np.empty(4 * room + _NARROWEST, np.uint32)
        made = _Runs(kinds, lengthened(runs, room + 1), lengthened(links, room), table, tally)
        _collect_runs(paths, made)
        n_done, n_links, n_runs, *_ = tally.item()
        runs, links = made.runs[:n_runs], made.links[:n_links]
        if n_done == n_kinds:
            return _Runs(kinds, runs, links, made.table, tally)
        if room == most:
            raise LimitError("removing the lattice's silent arcs would pass the memory limit", file)
        room = min(4 * room, most)


def reduce(
    lattice: Lattice,
    scores: Floats,
    reading: Reading,
    memory_limit: int,
    merge: bool = True,
    keep_all: bool = False,
) -> Reduced:
    """With `keep_all`, every state that the start reaches gets a column, dead ends too."""
    order, n, unset = sort(lattice), lattice.n_states, np.full(3 * lattice.n_states, -1)
    kind_of, end, bits = unset[:n], -1 if keep_all else int(lattice.end), scores.view(np.int64)
    terminals, penalties, wildcard, silence = reading
    paths = _Paths(
        *order,
        lattice.sources,
        lattice.labels,
        scores,
        bits,
        terminals,
        penalties,
        wildcard,
        silence,
        kind_of,
        (np.zeros(n) if lattice.times is None else np.array(lattice.times, np.float64)).view(np.int64),
    )
    n_kinds, n_alive = _find_kinds(paths, int(lattice.start), end, merge, np.zeros(n, np.int64), unset[n:])
    kinds, runs, links, *_ = _runs_of(paths, n_kinds, memory_limit, lattice.source)
    columns = kinds["column"]
    columns[0] = columns[kind_of[lattice.end]] = 1
    if keep_all:
        columns[:] = 1
    first_in, first_out = np.zeros((2, np.count_nonzero(columns[:-1]) + 1), np.int64)
    arcs, next_words = np.empty(len(runs) + 1, ARC), np.empty(len(runs), np.int64)
    size = _list_arcs(kinds, runs, Arcs(first_in, arcs, first_out, next_words))
    columns[-1] = kinds["empty_run"][-1] = -1
    listed, empty_runs = (
        Arcs(first_in, arcs[:size], first_out, next_words[:size]),
        kinds["empty_run"][kind_of],
    )
    return Reduced(listed, columns[kind_of], empty_runs, runs, links, order, kind_of, n_kinds < n_alive)


@lean_kernel
def spread_outer(
    runs: NDArray[Any], links: NDArray[Any], outer: Floats, through: Floats, maxima: bool
) -> None:
    """From outer weights by run to the weight through each input arc; both are logs."""
    for link in links[::-1]:
        weight, before, arc = outer[link["run"]] + link["weight"], link["before"], link["arc"]
        if weight == -np.inf:
            continue
        if before >= 0:
            outer[before] = max(outer[before], weight) if maxima else log_add(outer[before], weight)
            weight += runs[before]["best"] if maxima else runs[before]["total"]
        through[arc] = max(through[arc], weight) if maxima else log_add(through[arc], weight)
