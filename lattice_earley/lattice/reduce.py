"""The lattice that the parser sees: trimmed, sorted, without silent arcs, and with twins merged.

Each of its arcs stands for word arcs of the input and the silent paths that follow them. States
whose incoming arcs are the same would get the same column, so they share one. How the arcs came
about is kept as links, from which input paths and their posteriors are recovered.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import inlined, lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import as_int, bucket, log_add, pack
from lattice_earley.core.errors import LimitError
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.paths import Order, sort

UNUSABLE = -1
"""The terminal of a word that the grammar cannot read."""

ARC = np.dtype([("source", "i4"), ("word", "i4"), ("total", "f8"), ("best", "f8"), ("run", "i8")])
RUN = np.dtype([("source", "i4"), ("word", "i4"), ("total", "f8"), ("best", "f8"), ("link", "i8")])
LINK = np.dtype([("run", "i4"), ("before", "i4"), ("arc", "i8"), ("weight", "f8")])
_KIND = np.dtype([("state", "i8"), ("first_run", "i8"), ("empty_run", "i8"), ("column", "i8")])
_TALLY = np.dtype([("links", "i8"), ("runs", "i8"), ("first_run", "i8"), ("width", "i8")])
_NARROWEST = 512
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

    def twins_agree(self, values: Floats) -> bool:
        """Whether merged states have equal values."""
        kinds, alive = self.kind_of[self.kind_of >= 0], values[self.kind_of >= 0]
        by_kind = np.empty(len(values))
        by_kind[kinds] = alive
        return bool((by_kind[kinds] == alive).all())


@lean_kernel
def _trim(
    order: Order,
    sources: Ints,
    labels: Ints,
    scores: Floats,
    reading: Reading,
    start: int,
    end: int,
    alive: Ints,
) -> None:
    """Keep the usable arcs on paths from the start to the end, or to anywhere if that is -1."""
    states, first_in, arcs_in = order
    alive[start] = 1
    for state in states:
        for at in range(first_in[state], first_in[state + 1]):
            arc = arcs_in[at]
            readable = labels[arc] < 0 or reading.terminals[labels[arc]] >= 0 or reading.wildcard >= 0
            if alive[sources[arc]] and readable and scores[arc] > -np.inf:
                alive[state] = 1
            else:
                arcs_in[at] = -1
    for state in states[::-1]:
        if alive[state] and (state in (start, end) or end < 0 or alive[state] == 2):
            alive[state] = 2
            for arc in arcs_in[first_in[state] : first_in[state + 1]]:
                if arc >= 0:
                    alive[sources[arc]] = 2
    first = kept = 0
    for state in range(len(states)):
        alive[state] >>= 1
        for at in range(first, first_in[state + 1]):
            if alive[state] and arcs_in[at] >= 0:
                arcs_in[kept] = arcs_in[at]
                kept += 1
        first, first_in[state + 1] = first_in[state + 1], kept


@lean_kernel
def _merge(
    order: Order,
    sources: Ints,
    labels: Ints,
    bits: Ints,
    alive: Ints,
    merging: bool,
    kind_of: Ints,
    table: Ints,
) -> int:
    """Number the kinds of state in topological order, and return how many there are."""
    states, first_in, arcs_in = order
    count = 0
    for state in states:
        if not alive[state]:
            continue
        mine, key = arcs_in[first_in[state] : first_in[state + 1]], 0
        for arc in mine:
            key = bucket(pack(key, labels[arc] + 1) ^ bits[arc], 1 << 30) + kind_of[sources[arc]]
        at = bucket(key, len(table))
        while merging and table[at] >= 0 and kind_of[state] < 0:
            theirs = arcs_in[first_in[table[at]] : first_in[table[at] + 1]]
            same = len(mine) == len(theirs)
            for position in range(len(mine) if same else 0):
                a, b = mine[position], theirs[position]
                same &= (
                    bits[a] == bits[b]
                    and labels[a] == labels[b]
                    and kind_of[sources[a]] == kind_of[sources[b]]
                )
            if same:
                kind_of[state] = kind_of[table[at]]
            at = (at + 1) % len(table)
        if kind_of[state] < 0:
            table[at], kind_of[state] = state, count
            count += 1
    return count


@inlined
def _place(runs: NDArray[Any], table: Ints, tally: Any, source: int, word: int) -> int:
    """Where the table has, or would have, the current state's run. Earlier states' count as free."""
    at = bucket(pack(source, word), tally["width"])
    while table[at] >= tally["first_run"]:
        if runs[table[at]]["source"] == source and runs[table[at]]["word"] == word:
            break
        at = at + 1 if at + 1 < tally["width"] else 0
    return at


@inlined
def _link(
    runs: NDArray[Any],
    links: NDArray[Any],
    table: Ints,
    tally: Any,
    key: tuple[int, int],
    before: int,
    arc: int,
    weight: float,
) -> None:
    """Add a link to the current state's run for (source, word)."""
    link = tally["links"]
    tally["links"] += 1
    if link >= len(links):
        return
    if 4 * (tally["runs"] - tally["first_run"]) >= tally["width"]:  # only a part is used, to stay in cache
        tally["width"] = 2 * tally["width"] + _NARROWEST
        for at in range(tally["width"]):
            table[at] = 0
        for number in range(tally["first_run"], tally["runs"]):
            table[_place(runs, table, tally, runs[number]["source"], runs[number]["word"])] = number
    total = weight + (runs[before]["total"] if before >= 0 else 0.0)
    best = weight + (runs[before]["best"] if before >= 0 else 0.0)
    at = _place(runs, table, tally, key[0], key[1])
    if table[at] < tally["first_run"]:
        table[at], run = tally["runs"], runs[tally["runs"]]
        tally["runs"] += 1
        run["source"], run["word"], run["total"], run["best"], run["link"] = key[0], key[1], total, best, link
    else:
        run = runs[table[at]]
        run["total"] = log_add(run["total"], total)
        if best > run["best"]:
            run["best"], run["link"] = best, link
    made = links[link]
    made["run"], made["before"], made["arc"], made["weight"] = table[at], before, arc, weight


@lean_kernel
def _collect_runs(
    order: Order,
    sources: Ints,
    labels: Ints,
    scores: Floats,
    reading: Reading,
    kind_of: Ints,
    kinds: NDArray[Any],
    runs: NDArray[Any],
    links: NDArray[Any],
    table: Ints,
    tallies: NDArray[Any],
) -> None:
    """Also marks the kinds that words leave, which need a column. Stops if the links run out."""
    root, tally = runs[0], tallies[0]
    root["source"], root["word"], root["total"], root["best"], root["link"] = -1, -1, 0.0, 0.0, -1
    kinds[1]["first_run"] = tally["runs"] = number = 1
    for state in order.states:
        if kind_of[state] != number:
            continue
        tally["first_run"] = tally["runs"]
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]]:
            source, label = kind_of[sources[arc]], labels[arc]
            first, last = kinds[source]["first_run"], kinds[source + 1]["first_run"]
            empty = kinds[source]["empty_run"]
            follows_word = last - first > (empty >= 0)
            if label < 0 and reading.silence >= 0:
                if follows_word:
                    kinds[source]["column"] = 1
                    _link(runs, links, table, tally, (source, reading.silence), as_int(-1), arc, scores[arc])
                first, last = empty, empty + (empty >= 0)
            if label < 0:
                for before in range(first, last):
                    key = as_int(runs[before]["source"]), as_int(runs[before]["word"])
                    _link(runs, links, table, tally, key, before, arc, scores[arc])
                continue
            for word, penalty in (
                (reading.terminals[label], reading.penalties[label]),
                (reading.wildcard, 0.0),
            ):
                # The word follows another one, or else only silence since the start.
                for origin, before in ((source, -1), (0, empty)):
                    if word >= 0 and (before >= 0 if origin == 0 else follows_word):
                        kinds[origin]["column"] = 1
                        _link(runs, links, table, tally, (origin, word), before, arc, scores[arc] + penalty)
        if tally["links"] > len(links):
            return
        kinds[number]["empty_run"], kinds[number + 1]["first_run"] = -1, tally["runs"]
        for run in range(tally["first_run"], tally["runs"]):
            if runs[run]["word"] < 0:
                kinds[number]["empty_run"] = run
        number += 1


@lean_kernel
def _list_arcs(kinds: NDArray[Any], runs: NDArray[Any], arcs: Arcs) -> None:
    column = size = 0
    for number in range(len(kinds) - 1):
        if not kinds[number]["column"]:
            kinds[number]["column"] = -1
            continue
        kinds[number]["column"] = column
        column += 1
        for at in range(kinds[number]["first_run"], kinds[number + 1]["first_run"]):
            run, arc = runs[at], arcs.arcs[size]
            if run["word"] >= 0:
                arc["source"], arc["word"], arc["run"] = kinds[run["source"]]["column"], run["word"], at
                arc["total"], arc["best"] = run["total"], run["best"]
                size += 1
        arcs.first_in[column] = size


@lean_kernel
def _list_next_words(arcs: Arcs) -> None:
    for arc in arcs.arcs:
        arcs.first_out[arc["source"]] += 1
    for column in range(1, len(arcs.first_out)):
        arcs.first_out[column] += arcs.first_out[column - 1]
    for arc in arcs.arcs:
        arcs.first_out[arc["source"]] -= 1
        arcs.next_words[arcs.first_out[arc["source"]]] = arc["word"]


def index_arcs(first_in: Ints, arcs: NDArray[Any]) -> Arcs:
    """Add the words that leave each column to arcs listed by target."""
    indexed = Arcs(first_in, arcs, np.zeros(len(first_in), np.int64), np.empty(len(arcs), np.int64))
    _list_next_words(indexed)
    return indexed


def reduce(
    lattice: Lattice,
    scores: Floats,
    reading: Reading,
    memory_limit: int,
    merge: bool = True,
    keep_all: bool = False,
) -> Reduced:
    """With `keep_all`, every state that the start reaches gets a column, dead ends too."""
    order, n = sort(lattice), lattice.n_states
    sources, labels, alive, kind_of = lattice.sources, lattice.labels, np.zeros(n, np.int64), np.full(n, -1)
    end = -1 if keep_all else int(lattice.end)
    _trim(order, sources, labels, scores, reading, int(lattice.start), end, alive)
    count = _merge(order, sources, labels, scores.view(np.int64), alive, merge, kind_of, np.full(2 * n, -1))
    most = min(memory_limit // _BYTES_PER_LINK, 2**30)
    room = min(16 * int(order.first_in[n]) + 16, most)  # what is not written takes no memory
    while True:
        kinds, tally = np.zeros(count + 1, _KIND), np.zeros(1, _TALLY)
        runs, links = np.empty(room + 1, RUN), np.empty(room, LINK)
        table = np.empty(8 * room + _NARROWEST, np.int32)
        _collect_runs(order, sources, labels, scores, reading, kind_of, kinds, runs, links, table, tally)
        n_links, n_runs, *_ = tally.item()
        if n_links <= room:
            break
        if room == most:
            raise LimitError("removing the lattice's silent arcs would pass the memory limit", lattice.source)
        room = min(4 * room, most)
    columns = kinds["column"]
    columns[0] = columns[kind_of[lattice.end]] = 1
    if keep_all:
        columns[:] = 1
    first_in, arcs = np.zeros(np.count_nonzero(columns[:-1]) + 1, np.int64), np.empty(n_runs + 1, ARC)
    _list_arcs(kinds, runs, Arcs(first_in, arcs, first_in, first_in))
    columns[-1] = kinds["empty_run"][-1] = -1
    indexed = index_arcs(first_in, arcs[: first_in[-1]])
    empty_runs = kinds["empty_run"][kind_of]
    return Reduced(
        indexed,
        columns[kind_of],
        empty_runs,
        runs[:n_runs],
        links[:n_links],
        order,
        kind_of,
        bool(count < np.count_nonzero(alive)),
    )


@lean_kernel
def best_links(runs: NDArray[Any], links: NDArray[Any], chosen: Ints, path: Ints) -> int:
    """Write each chosen run's best links to the end of `path`, and return where they begin."""
    at = len(path)
    for run in chosen[::-1]:
        while run > 0:
            at -= 1
            path[at] = runs[run]["link"]
            run = links[path[at]]["before"]
    return at


@lean_kernel
def untwin(order: Order, sources: Ints, targets: Ints, end: int, path: Ints) -> None:
    """Links name the arcs into one twin only. Going back from the end, swap in those that connect."""
    state = end
    for at in range(len(path) - 1, -1, -1):
        if targets[path[at]] != state:
            position = 0
            while order.arcs_in[order.first_in[targets[path[at]]] + position] != path[at]:
                position += 1
            path[at] = order.arcs_in[order.first_in[state] + position]
        state = sources[path[at]]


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
