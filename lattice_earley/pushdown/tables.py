"""A parsing grammar and an input grammar, laid out for the stack kernel."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lattice_earley.automata.pushdown_moves import (
    NONE,
    Moves,
    Network,
    beneath,
    build_network,
    nonempty_moves,
)
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints, group_by, offsets_of
from lattice_earley.core.stopwatch import set_up
from lattice_earley.earley.reading import read_words
from lattice_earley.hypergraph.graph import components
from lattice_earley.lattice.lattice import ResolvedScales
from lattice_earley.lattice.spelling import is_silent
from lattice_earley.pushdown.layout import Bits, Tables

_FILTER_BITS = 1024  # further words share bits, which only lets more useless items through

_networks: WeakKeyDictionary[PreparedGrammar, Network] = WeakKeyDictionary()


class Pair(NamedTuple):
    """Two grammars to intersect. The input's weights are scaled, and -inf on words that cannot be read."""

    parsing: Network
    input: Network
    matches: Ints
    """For each of the input's terminals, the parsing grammar's."""
    penalties: Floats
    """For each of the input's terminals, what reading it as its match adds to the score."""
    any_word: int
    """The parsing grammar's terminal that reads every word as well, with no penalty, or NONE."""


def make_pair(prepared: PreparedGrammar, input: Network, scales: ResolvedScales) -> Pair:
    """Match the input's words with the grammar's, and scale its weights."""
    texts = input.grammar.terminals
    reading = read_words(prepared, texts, scales.unknown_penalty)
    any_word = max(reading.wildcard, NONE)
    matches = np.where(reading.terminals >= 0, reading.terminals, any_word)
    # The spare entries are for arcs with no terminal.
    silent = np.array([text not in prepared.word_ids and is_silent(text) for text in texts] + [False])
    input = input._replace(silent=silent[input.words])
    weights = scales.acoustic_scale * input.weights + scales.word_penalty * input.reads
    weights[input.reads & (np.append(matches, NONE)[input.words] == NONE)] = -np.inf
    if prepared not in _networks:
        with set_up():
            _networks[prepared] = build_network(prepared.grammar, range(len(prepared.grammar.rules)))
    return Pair(_networks[prepared], input._replace(weights=weights), matches, reading.penalties, any_word)


def heard_rules(pair: Pair) -> Network:
    """The parsing grammar, with no weight on the words that the input lacks."""
    parsing, input = pair.parsing, pair.input
    heard = np.append(
        pair.matches[input.words[input.reads & (input.weights > -np.inf)]], [pair.any_word, NONE]
    )
    return parsing._replace(weights=np.where(np.isin(parsing.words, heard), parsing.weights, -np.inf))


def can_swap(pair: Pair) -> bool:
    """Whether the parsing grammar's own stack is bounded, because it recurs only at the end of its rules."""
    parsing, live = pair.parsing, pair.parsing.live_arcs()
    sources, calls, targets = parsing.sources[live], parsing.calls[live], parsing.targets[live]
    below = np.append(calls, targets)
    labels = components(parsing.n_states, np.tile(sources, 2)[below != NONE], below[below != NONE])[0]
    pushes = (calls != NONE) & (targets != NONE)
    return pair.any_word == NONE and not (labels[sources[pushes]] == labels[calls[pushes]]).any()


def swap(pair: Pair) -> Pair:
    """The same intersection, with the parsing grammar as the automaton and the input parsing it."""
    parsing, input = pair.parsing, pair.input
    # All the words that one terminal reads are spelt as one of them. The spare entry takes those of NONE.
    spelling = np.full(len(parsing.grammar.terminals) + 1, NONE)
    spelling[pair.matches] = np.arange(len(pair.matches))
    words, weights, read = np.full(len(input.words), NONE), input.weights.copy(), input.words[input.reads]
    words[input.reads] = spelling[pair.matches[read]]
    weights[input.reads] += pair.penalties[read]
    unheard = parsing.reads & (spelling[parsing.words] == NONE)
    automaton = parsing._replace(weights=np.where(unheard, -np.inf, parsing.weights))
    return Pair(
        input._replace(words=words, weights=weights), automaton, spelling, np.zeros(len(spelling)), NONE
    )


def lay_out(pair: Pair, bottom_up: bool) -> tuple[Tables, Moves, Moves]:
    """The tables, in which nothing has a cost yet, and the moves of both grammars in their order there."""
    n_states, n_tops = pair.parsing.n_states, pair.input.n_states
    n_symbols = n_states + len(pair.parsing.grammar.terminals)
    inputs = nonempty_moves(pair.input)
    scans = inputs.firsts >= n_tops
    scanned = pair.matches[inputs.firsts[scans] - n_tops]
    present = np.unique(scanned if pair.any_word == NONE else np.append(scanned, pair.any_word))
    moves = nonempty_moves(heard_rules(pair))
    first_move, order = group_by(moves.firsts if bottom_up else moves.sources, n_symbols)
    moves = Moves(*(column[order] for column in moves))

    begins = np.zeros((n_symbols, min(len(present) // 64 + 1, _FILTER_BITS // 64)), np.uint64)
    bit = np.arange(len(present)) % _FILTER_BITS
    begins[n_states + present, bit // 64] = np.uint64(1) << (bit % 64).astype(np.uint64)
    input_begins = np.zeros((n_tops, begins.shape[1]), np.uint64)
    np.bitwise_or.at(input_begins, inputs.sources[scans], begins[n_states + scanned])
    _spread(input_begins, inputs.firsts[~scans], inputs.sources[~scans])
    if pair.any_word != NONE:
        begins[n_states + pair.any_word] = ~np.uint64(0)
    _spread(begins, moves.firsts, moves.sources)
    follows, binary = np.zeros_like(begins), moves.seconds != NONE
    np.bitwise_or.at(follows, moves.firsts[binary], begins[moves.seconds[binary]])
    _spread(follows, moves.sources, np.where(binary, moves.seconds, moves.firsts))

    input_firsts = inputs.firsts.copy()
    input_firsts[scans] = ~(n_states + scanned)
    is_top = np.isin(np.arange(n_tops), np.append(inputs.seconds, pair.input.start))
    first_under, under = _beneath(pair.input, inputs) if bottom_up else (offsets_of([]), offsets_of([]))
    seeds = [(pair.parsing.start, pair.input.start)]
    tables = Tables(
        bottom_up=bottom_up,
        n_states=n_states,
        any_word=NONE if pair.any_word == NONE else n_states + pair.any_word,
        first_move=first_move,
        sources=moves.sources,
        awaited=moves.seconds if bottom_up else moves.firsts,
        after=np.full(len(binary), NONE) if bottom_up else moves.seconds,
        costs=np.zeros(len(binary) + len(scans), np.int64),
        begins=begins,
        follows=follows,
        input_first_move=offsets_of(np.bincount(inputs.sources, minlength=n_tops)),
        input_firsts=input_firsts,
        input_seconds=inputs.seconds,
        input_begins=input_begins,
        is_top=is_top,
        first_beneath=first_under,
        beneath=under,
        seeds=_word_calls(n_states + present, begins, input_begins, is_top) if bottom_up else np.array(seeds),
    )
    narrow = {
        k: v.astype(np.int32) for k, v in tables._asdict().items() if getattr(v, "dtype", 0) == np.int64
    }
    return tables._replace(**narrow), moves, inputs


def _spread(bits: Bits, givers: Ints, takers: Ints) -> None:
    order = np.argsort(components(len(bits), takers, givers)[0][takers], kind="stable")
    _give(bits, givers[order], takers[order])


@lean_kernel
def _give(bits: Bits, givers: Ints, takers: Ints) -> None:
    """Give each taker its giver's bits until nothing changes, sweeping both ways in turn."""
    changed, backwards = True, False
    while changed:
        changed, backwards = False, not backwards
        for k in range(len(givers)):
            pair = len(givers) - 1 - k if backwards else k
            for word in range(bits.shape[1]):
                if bits[givers[pair], word] & ~bits[takers[pair], word]:
                    bits[takers[pair], word] |= bits[givers[pair], word]
                    changed = True


def _word_calls(words: Ints, begins: Bits, input_begins: Bits, is_top: Flags) -> Ints:
    """CKY starts from every word at every stack top that can read it."""
    tops = np.flatnonzero(is_top)
    bits = input_begins[tops]
    calls = [np.zeros((0, 2), np.int64)]
    for word in words:
        readers = tops[(bits & begins[word]).any(axis=1)]
        calls.append(np.column_stack([np.full(len(readers), word), readers]))
    return np.vstack(calls)


def _beneath(network: Network, moves: Moves) -> tuple[Ints, Ints]:
    """For each stack symbol, those that can lie directly beneath it, as offsets and a flat array."""
    calls = np.where(moves.firsts < network.n_states, moves.firsts, NONE)
    found = {
        owner: sorted(states - {NONE})
        for owner, states in beneath(network, moves.sources, calls, moves.seconds)
    }
    rows = [found.get(owner, []) for owner in network.owners.tolist()]
    return offsets_of([len(row) for row in rows]), np.array([q for row in rows for q in row], np.int64)
