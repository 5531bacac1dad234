"""Weights pushed to the front of both grammars, so that no move of the stack kernel gains.

Each word has a ceiling. The input is credited with it, and the parsing grammar is charged it, which
changes no score. Then each state of either grammar has a best completion of its own, and a move
costs what it loses against that. A derivation's score is the bound less the costs of its moves.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from lattice_earley.automata.pushdown_moves import NONE, Moves, Network, move_weights, nonempty_moves
from lattice_earley.core.arrays import Floats, offsets_of
from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph.graph import Hypergraph, best
from lattice_earley.pushdown.tables import Pair

_SHIFTS = (-4.0, -2.0, -1.5, -1.0, -0.5, 0.0, 1.0, 4.0, 16.0, 64.0, 1024.0)

_known_ceilings: WeakKeyDictionary[Grammar, Floats | None] = WeakKeyDictionary()


def move_costs(pair: Pair, moves: Moves, input_moves: Moves) -> tuple[float, Floats]:
    """A bound on every derivation with a word, and the costs of both grammars' moves.

    If the parsing grammar's unit or empty rules can gain without end, it is infinite and the costs are 0.
    """
    parsing, input = pair.parsing, pair.input
    if parsing.grammar not in _known_ceilings:
        with set_up():
            _known_ceilings[parsing.grammar] = _ceilings(parsing)
    if (ceilings := _known_ceilings[parsing.grammar]) is None:
        return math.inf, np.zeros(len(moves.sources) + len(input_moves.sources))
    credits = np.append(ceilings, -np.inf)
    credits = np.maximum(credits[pair.matches] + pair.penalties, credits[pair.any_word])
    ours, our_costs = _pushed(parsing, moves, -ceilings)
    theirs, their_costs = _pushed(input, input_moves, credits)
    return float(ours[parsing.start] + theirs[input.start]), np.append(our_costs, their_costs)


def _pushed(network: Network, moves: Moves, word_weights: Floats) -> tuple[Floats, Floats]:
    """Each state's best completion, and each move's cost."""
    reads = moves.firsts >= network.n_states
    weights = move_weights(network, moves)[0]
    weights[reads] += word_weights[moves.firsts[reads] - network.n_states]
    tails = np.column_stack([np.where(reads, NONE, moves.firsts), moves.seconds])
    present = tails != NONE
    graph = Hypergraph(network.n_states, moves.sources, offsets_of(present.sum(1)), tails[present], weights)
    completions = best(graph)[0]
    with np.errstate(invalid="ignore"):
        return completions, np.nan_to_num(completions[moves.sources] - graph.edge_values(completions))


def _ceilings(parsing: Network) -> Floats | None:
    """Each word's best weight, lowered as far as it can be before longer sentences would gain."""
    moves = nonempty_moves(parsing)
    reads = moves.firsts >= parsing.n_states
    highest = np.full(len(parsing.grammar.terminals), -np.inf)
    np.maximum.at(highest, moves.firsts[reads] - parsing.n_states, move_weights(parsing, moves)[0][reads])
    highest[~np.isfinite(highest)] = 0.0
    for shift in _SHIFTS:
        if _pushed(parsing, moves, -highest - shift)[0].max() < np.inf:
            return np.asarray(highest + shift)
    return None
