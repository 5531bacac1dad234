"""A finite-state model that gives no sentence less than the parsing grammar does.

Drop the grammar's stack, so that a finished nonterminal may return to any of its callers. What is
left is a hidden Markov model over word classes. It is made tight by Lagrangian relaxation: a *link*
(a callee and a place to return to) has a price, which is added on the way in and taken off on the
way out. A real derivation leaves by the link that it came by, so its score is the same at any
prices, while a path that cheats can be made to pay.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice_earley.automata.pushdown_moves import NONE, move_weights, nonempty_moves
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints
from lattice_earley.hypergraph.graph import components
from lattice_earley.pushdown.tables import Pair, heard_rules

_LONGEST_CHAIN = 12  # of returns and calls between two words, when summing; maxima follow every chain
_ROUNDING = 1e-12


class Classes(NamedTuple):
    """The model's graph for one choice of classes. The last class is the sentence boundary.

    Edges read no word. They lead from the node after one class to the node before the next.
    """

    categories: Ints
    """The category of words that each class reads."""
    sources: Ints
    targets: Ints
    n_nodes: int

    @property
    def before(self) -> slice:
        return slice(self.n_nodes - 2 * len(self.categories), self.n_nodes - len(self.categories))

    @property
    def after(self) -> slice:
        return slice(self.n_nodes - len(self.categories), self.n_nodes)


class Calls(NamedTuple):
    """The grammar's moves: in state `sources` it calls `callees`, and then goes on with `returns`.

    A callee is a state, or `~category` for a word. A *category* is a set of words that the grammar uses
    alike, such as a part of speech. A return is a state, or `~A` if nonterminal A is then finished.
    """

    sources: Ints
    weights: Floats
    callees: Ints
    returns: Ints


def relax(pair: Pair, most_categories: int) -> tuple["Relaxation", Floats]:
    """The relaxation, and each input terminal's best weight in each category.

    The last category is the sentence boundary, and reads nothing.
    """
    parsing, n = heard_rules(pair), pair.parsing.n_states
    moves = nonempty_moves(parsing)
    weights, empty_weights = move_weights(parsing, moves)
    returns = np.where(moves.seconds == NONE, ~parsing.owners[moves.sources], moves.seconds)
    reads = moves.firsts >= n
    # The words between the same two places are a group. A preterminal is nothing but one group.
    groups, group_of = _distinct(moves.sources[reads], returns[reads])
    terminals = moves.firsts[reads] - n
    categories = _categories(pair, group_of, terminals, len(groups), most_categories)
    is_preterminal = np.arange(n) < len(parsing.grammar.nonterminals)
    is_preterminal[moves.sources[~reads | (moves.seconds != NONE)]] = False
    is_preterminal[parsing.start] = False
    own = is_preterminal[groups[:, 0]]
    callee_of = np.arange(n)
    callee_of[groups[own, 0]] = ~categories[own]
    calls = Calls(
        np.append(moves.sources[~reads], groups[~own, 0]),
        np.append(weights[~reads], np.zeros(np.count_nonzero(~own))),
        np.append(callee_of[moves.firsts[~reads]], ~categories[~own]),
        np.append(returns[~reads], groups[~own, 1]),
    )
    relaxation = Relaxation(calls, parsing.owners, parsing.start, float(empty_weights[parsing.start]))
    return relaxation, _emissions(pair, categories[group_of], terminals, weights[reads])


class Relaxation:
    """Node p wants state p of the grammar, and node `~A` has finished nonterminal A."""

    def __init__(self, calls: Calls, owners: Ints, start: int, empty_weight: float) -> None:
        self._calls, self._n_states, self._start, self._empty_weight = calls, len(owners), start, empty_weight
        links, self._link_of = _distinct(calls.callees, calls.returns)
        self._callees, self._returns = links.T
        self._reads = self._callees < 0
        self._exits = ~owners[self._callees.clip(min=0)]
        # A nonterminal that ends with itself has nothing to return to, and so nothing to pay.
        self._priced = np.flatnonzero(self._reads | (self._exits != self._returns))

    @property
    def n_links(self) -> int:
        return len(self._callees)

    def safe_prices(self) -> Floats:
        """Prices at which only the grammar's own unit cycles can gain weight."""
        toll = np.maximum(self._calls.weights, 0).sum()
        return np.where(~self._reads & (self._returns >= 0), -toll, 0.0)

    def first_prices(self) -> Floats:
        """Where tuning starts: a return costs a little, so that sums over chains of them stay small."""
        prices = np.zeros(self.n_links)
        prices[self._priced] = 1.0
        return prices

    def slack(self, classes: Classes) -> Floats:
        """A change of prices that makes each cycle of returns, and each cycle of calls, lose weight."""
        labels = components(classes.n_nodes, classes.sources, classes.targets)[0]
        entered, left = self.traffic(1.0 * (labels[classes.sources] == labels[classes.targets]))
        return np.sign(left) - np.sign(entered)

    def classes(self, live: Flags, uses: Floats, n_classes: int) -> Classes:
        """A class for each live category and, while there is room, for each of the most used links to one.

        A link with a class of its own cannot be cheated on at all.
        """
        links = np.flatnonzero(self._reads)
        read = ~self._callees[links]
        ranked = np.argsort(-uses[links], kind="stable")
        ranked = ranked[(live[read] & (uses[links] > 0))[ranked]]
        apart = ranked[: max(n_classes - np.count_nonzero(live) - 1, 0)]
        shared = np.intersect1d(np.flatnonzero(live), np.delete(read, apart))
        categories = np.concatenate([shared, read[apart], [len(live) - 1]])
        class_of = np.searchsorted(shared, read)
        class_of[apart] = len(shared) + np.arange(len(apart))

        dead_end, size = self._n_states, len(categories)
        first = dead_end + 2
        entries, exits = self._callees.copy(), self._exits.copy()
        entries[links] = np.where(live[read], first + class_of, dead_end)
        exits[links] = np.where(live[read], first + size + class_of, dead_end + 1)
        begun, ended = first + 2 * size - 1, first + size - 1
        sources = [self._calls.sources, exits[self._priced], [begun, ~self._start, begun]]
        targets = [entries[self._link_of], self._returns[self._priced], [self._start, ended, ended]]
        ends = np.concatenate(sources), np.concatenate(targets)
        nodes, numbers = np.unique(np.concatenate([*ends, first + np.arange(2 * size)]), return_inverse=True)
        n_edges = len(ends[0])
        return Classes(categories, numbers[:n_edges], numbers[n_edges : 2 * n_edges], len(nodes))

    def _edge_weights(self, prices: Floats) -> Floats:
        calls = self._calls.weights + prices[self._link_of]
        return np.concatenate([calls, -prices[self._priced], [0.0, 0.0, self._empty_weight]])

    def best_transitions(self, classes: Classes, prices: Floats, n_sweeps: int) -> Floats | None:
        """The best log weight from each class (column) to each next one (row).

        None if so many sweeps do not settle them. With more sweeps than nodes, one is then infinite.
        """
        reached = np.full((classes.n_nodes, len(classes.categories)), -np.inf)
        np.fill_diagonal(reached[classes.after], 0.0)
        weights = self._edge_weights(prices)
        # One column that starts everywhere finds a cycle that gains, at a fraction of the cost.
        for table in (np.zeros((classes.n_nodes, 1)), reached):
            if weights.max() == np.inf or not _settle(
                classes.sources, classes.targets, weights, table, n_sweeps
            ):
                return None
        return reached[classes.before].copy()

    def summed(self, classes: Classes, prices: Floats, sharpness: float) -> "Sums":
        """The model with sums for maxima, each weight raised to the power `sharpness`."""
        return Sums(classes, np.exp(sharpness * self._edge_weights(prices)))

    def traffic(self, counts: Floats) -> tuple[Floats, Floats]:
        """How often each link is entered and left, given the counts of the edges."""
        n_calls = len(self._link_of)
        entered = np.bincount(self._link_of, counts[:n_calls], self.n_links).astype(np.float64)
        left = entered.copy()
        left[self._priced] = counts[n_calls : n_calls + len(self._priced)]
        return entered, left


class Sums:
    """The summed `transitions`, laid out as the best ones are, but not in logs."""

    def __init__(self, classes: Classes, weights: Floats) -> None:
        self._classes, self._weights = classes, weights
        self._step = sparse.csr_matrix((weights, (classes.targets, classes.sources)), (classes.n_nodes,) * 2)
        self._reached = self._spread(self._step, classes.after, np.eye(len(classes.categories)))
        self.transitions = self._reached[classes.before].copy()

    def _spread(self, step: sparse.csr_matrix, seeded: slice, seeds: Floats) -> Floats:
        values = np.zeros((self._classes.n_nodes, len(seeds)))
        for _ in range(_LONGEST_CHAIN):
            values = step @ values
            values[seeded] += seeds
        return values

    def edge_counts(self, slopes: Floats) -> Floats:
        """Each edge's expected uses, given the derivative of a log total by each transition."""
        classes = self._classes
        onward = self._spread(self._step.T.tocsr(), classes.before, slopes)
        through = np.einsum("ec,ec->e", self._reached[classes.sources], onward[classes.targets])
        return np.asarray(self._weights * through)


def _distinct(firsts: Ints, seconds: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs, and the number of each given one among them."""
    _, places, numbers = np.unique((firsts << 32) + seconds, return_index=True, return_inverse=True)
    return np.column_stack([firsts[places], seconds[places]]), numbers


def _categories(pair: Pair, group_of: Ints, terminals: Ints, n_groups: int, most: int) -> Ints:
    """A category for each group. Groups of the same words share one, and so do the rarest."""
    words: list[list[int]] = [[] for _ in range(n_groups)]
    for group, terminal in zip(group_of.tolist(), terminals.tolist()):
        words[group].append(terminal)
    input = pair.input
    matches = pair.matches[input.words[input.reads]]
    frequencies = np.bincount(matches + 1, minlength=len(pair.parsing.grammar.terminals) + 1)[1:]
    if pair.any_word != NONE:
        frequencies[pair.any_word] = len(matches)
    alike = np.arange(n_groups)
    if n_groups > most:
        numbers: dict[frozenset[int], int] = {}
        alike = np.array([numbers.setdefault(frozenset(each), len(numbers)) for each in words])
    totals = np.bincount(alike[group_of], frequencies[terminals])
    return np.argsort(np.argsort(-totals, kind="stable")).clip(max=most - 1)[alike]


def _emissions(pair: Pair, categories: Ints, terminals: Ints, weights: Floats) -> Floats:
    # The spare row is NONE's.
    table = np.full((len(pair.parsing.grammar.terminals) + 1, categories.max(initial=-1) + 2), -np.inf)
    np.maximum.at(table, (terminals, categories), weights)
    return np.asarray(np.maximum(table[pair.matches] + pair.penalties[:, None], table[pair.any_word]))


@lean_kernel
def _settle(sources: Ints, targets: Ints, weights: Floats, reached: Floats, n_sweeps: int) -> bool:
    """Bellman-Ford for each column, sweeping both ways in turn. False if it does not settle."""
    n_edges = len(sources)
    for sweep in range(n_sweeps):
        rose = False
        for k in range(n_edges):
            edge = n_edges - 1 - k if sweep & 1 else k
            source, target = reached[sources[edge]], reached[targets[edge]]
            for column in range(len(source)):
                value = source[column] + weights[edge]
                rose |= value > target[column] + _ROUNDING
                target[column] = max(target[column], value)
        if not rose:
            return True
    return False
