"""The compact form in which the stack parser sees both of its grammars.

A *state* stands for the dotted rules of one nonterminal that have the same past or the same
future. A finished rule is never put on the stack, so there are no chains of pops.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Flags, Floats, Ints, group_by, offsets_of
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.marks import TreeBuilder
from lattice_earley.grammar.rules import Grammar, Rule, Word
from lattice_earley.hypergraph.graph import Hypergraph, best, components, productive_edges

NONE = -1
"""In place of a state: the rule is over, or the arc calls no nonterminal."""


class Network(NamedTuple):
    """A grammar as arcs between states; state k < len(grammar.nonterminals) begins nonterminal k.

    An arc reads terminal `words[arc]`, or calls `calls[arc]`, or neither, and goes on to
    `targets[arc]`. Each rule has one arc of its own, which holds its number and its log weight.
    """

    grammar: Grammar
    start: int
    owners: Ints
    """The nonterminal of each state."""
    sources: Ints
    words: Ints
    calls: Ints
    targets: Ints
    rules: Ints
    weights: Floats
    silent: Flags
    """Arcs whose terminal shows in trees but is no word."""

    @property
    def n_states(self) -> int:
        return len(self.owners)

    @property
    def reads(self) -> Flags:
        """The arcs that consume a word."""
        return (self.words != NONE) & ~self.silent

    def hypergraph(self, weights: Floats | None = None) -> Hypergraph:
        """Nodes are states and edges are arcs, with the tails (leaf `~2 * arc`, call, target)."""
        arcs = np.arange(len(self.sources))
        tails = np.column_stack([~(2 * arcs), self.calls, self.targets])
        present = tails != NONE
        present[:, 0] = True
        weights = self.weights if weights is None else weights
        return Hypergraph(self.n_states, self.sources, offsets_of(present.sum(1)), tails[present], weights)

    def empty_strings(self) -> Hypergraph:
        """The derivations of the empty string from each state."""
        graph = self.hypergraph(np.where(self.reads, -np.inf, self.weights))
        return graph.select(np.flatnonzero(productive_edges(graph)))

    def state_names(self) -> list[str]:
        """`A` for the beginning of nonterminal A, and `A^1`, `A^2`... for its other states."""
        names, seen = [], Counter[int]()
        for owner in self.owners.tolist():
            names.append(self.grammar.nonterminals[owner] + (f"^{seen[owner]}" if seen[owner] else ""))
            seen[owner] += 1
        return names

    def live_arcs(self) -> Ints:
        """Those that lie on a way from their state to its end."""
        return np.flatnonzero(productive_edges(self.hypergraph()))


def build_network(grammar: Grammar, numbers: Iterable[int], pooled: bool = False) -> Network:
    """The network of these rules. With `pooled`, all nonterminals share states for equal futures."""
    nonterminal = {name: k for k, name in enumerate(grammar.nonterminals)}
    terminal = {text: k for k, text in enumerate(grammar.terminals)}
    owners = list(range(len(nonterminal)))
    arcs: list[tuple[int, int, int, int, int]] = []
    weights: list[float] = []

    def add(source: int, symbol: str | Word | None, target: int, number: int = NONE) -> None:
        word = terminal[symbol.text] if isinstance(symbol, Word) else NONE
        arcs.append((source, word, nonterminal[symbol] if isinstance(symbol, str) else NONE, target, number))
        weights.append(0.0 if number == NONE else math.log(grammar.rules[number].weight))

    # Rules with the same past share states until they part, and the arc on which they part is their own.
    state_of = {k: nonterminal[grammar.rules[k].lhs] for k in numbers if grammar.rules[k].weight}
    futures: dict[tuple[int, str | Word, int], int] = {}
    dot = 0
    while state_of:
        unfinished = (k for k in state_of if dot + 1 < len(grammar.rules[k].rhs))
        steps = {k: (state_of[k], grammar.rules[k].rhs[dot]) for k in unfinished}
        shared = {step: NONE for step, count in Counter(steps.values()).items() if count > 1}
        for source, symbol in shared:
            shared[source, symbol] = len(owners)
            add(source, symbol, len(owners))
            owners.append(owners[source])
        for number, source in state_of.items():
            if steps.get(number) in shared:
                continue
            rhs, target = grammar.rules[number].rhs, NONE
            for symbol in rhs[:dot:-1]:
                future = (NONE if pooled else owners[source], symbol, target)
                if future not in futures:
                    futures[future] = len(owners)
                    add(len(owners), symbol, target)
                    owners.append(owners[source])
                target = futures[future]
            add(source, rhs[dot] if rhs else None, target, number)
        state_of = {number: shared[step] for number, step in steps.items() if step in shared}
        dot += 1
    sources, words, calls, targets, rules = np.array(arcs, np.int64).reshape(-1, 5).T.copy()
    start, silent = nonterminal[grammar.start], np.zeros(len(arcs), np.bool_)
    return Network(
        grammar, start, np.array(owners), sources, words, calls, targets, rules, np.array(weights), silent
    )


class Moves(NamedTuple):
    """The network without empty strings, ordered by source: `source -> first second`.

    `first` is a state or, from `n_states` on, a terminal. `second` is a state or NONE. Where an
    arc's call or its rest is taken to be empty, `emptied` is that state. A move's leaf is
    `~2 * arc`, or `~(2 * arc + 1)` if its rest is emptied and therefore derived before its call.
    """

    sources: Ints
    firsts: Ints
    seconds: Ints
    emptied: Ints
    leaves: Ints

    @property
    def arcs(self) -> Ints:
        return ~self.leaves >> 1


def nonempty_moves(network: Network) -> Moves:
    """The moves by which each state derives its non-empty strings."""
    nullable = np.zeros(network.n_states + 1, np.bool_)  # NONE indexes the spare entry
    nullable[network.empty_strings().heads] = True
    live = network.live_arcs()
    sources, calls, targets = network.sources[live], network.calls[live], network.targets[live]
    firsts = np.where(network.reads[live], network.n_states + network.words[live], calls)
    none, leaves = np.full(len(live), NONE), ~(2 * live)
    whole = np.stack([sources, firsts, targets, none, leaves])[:, firsts != NONE]
    rest_empty = np.stack([sources, firsts, none, targets, leaves - 1])[
        :, (firsts != NONE) & nullable[targets]
    ]
    skips = (nullable[calls] | (firsts == NONE)) & (targets != NONE)
    first_empty = np.stack([sources, targets, none, calls, leaves])[:, skips]
    table = np.hstack([whole, rest_empty, first_empty])
    # Some states derive nothing but the empty string.
    tails = np.where(table[1:3] < network.n_states, table[1:3], NONE).T.ravel()
    graph = Hypergraph(network.n_states, table[0], np.arange(0, len(tails) + 1, 2), tails, 0.0 * table[0])
    table = table[:, productive_edges(graph)]
    return Moves(*table[:, np.argsort(table[0], kind="stable")])


def move_weights(network: Network, moves: Moves) -> tuple[Floats, Floats]:
    """Each move's weight with the best derivation of what it empties, and that best for each state."""
    empty = best(network.empty_strings())[0]
    return network.weights[moves.arcs] + np.append(empty, 0.0)[moves.emptied], empty


def beneath(network: Network, sources: Ints, calls: Ints, targets: Ints) -> Iterator[tuple[int, set[int]]]:
    """Each nonterminal, callers first, with the states that can lie directly under its own on the stack.

    NONE is the bottom of the stack. The arrays describe the arcs or moves of a non-recursive network.
    """
    calling = calls != NONE
    callers, callees = network.owners[sources[calling]], network.owners[calls[calling]]
    offsets, by_caller = group_by(callers, network.n_states)
    pushes = np.column_stack([callees, targets[calling]])[by_caller].tolist()
    found: dict[int, set[int]] = defaultdict(set, {network.start: {NONE}})
    for owner in np.argsort(-components(network.n_states, callers, callees)[0]).tolist():
        if states := found.pop(owner, None):
            yield owner, states
            for callee, target in pushes[offsets[owner] : offsets[owner + 1]]:
                found[callee].update(states if target == NONE else (target,))


def tree_of(
    network: Network, leaves: Iterable[int], words: Iterator[str] | None = None
) -> tuple[Tree, tuple[str, ...]]:
    """The tree and tags of a derivation, from its leaves in order. `words` replace its terminals."""
    grammar = network.grammar
    # A constituent lists its children, words or numbers of others; a hole is one that the next arc extends.
    constituents: list[list[int | str]] = [[]]
    rules: dict[int, Rule] = {}
    holes = [0]
    for leaf in leaves:
        arc, rest_first = divmod(~leaf, 2)
        hole = holes.pop()
        opened = [hole] if network.targets[arc] != NONE else []
        if network.rules[arc] != NONE:
            rules[hole] = grammar.rules[network.rules[arc]]
        if network.calls[arc] != NONE:
            constituents[hole].append(len(constituents))
            opened.insert(0 if rest_first else 1, len(constituents))
            constituents.append([])
        elif network.words[arc] != NONE:
            constituents[hole].append(next(words) if words else grammar.terminals[network.words[arc]])
        holes += opened
    backwards: list[str | Rule] = []
    pending: list[int | str] = [0]
    while pending:
        if isinstance(entry := pending.pop(), str):
            backwards.append(entry)
        else:
            backwards.append(rules[entry])
            pending += constituents[entry]
    return TreeBuilder(grammar).build_from_steps(reversed(backwards))
