"""The kernel that gives a node its places: one for each token that goes on with any of its spellings.

Spellings and tokens are both sorted, so a prefix of either is a range, and one walk down the two
finds every token that fits. Every way to cut a word into pieces is thus a path.
"""

import math
from typing import Any

from numpy.typing import NDArray

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Ints
from lattice_earley.core.containers import LOW_HALF, as_int, heap_pop, heap_push, pack
from lattice_earley.emissions import spelling
from lattice_earley.emissions.layout import NONE
from lattice_earley.emissions.lexicon import Pieces

Records = NDArray[Any]

N_NODES, N_PLACES = range(2)
_BOUNDARY, _ANYTHING = ord(spelling.BOUNDARY), ord(spelling.ANYTHING)
_FIRST_ARC, _LAST_ARC, _FIRST_PIECE, _LAST_PIECE = range(4)
WALK_FIELDS = 4
_WIDEST_SPREAD = 80.0  # nats that single precision holds; past it a spread is infinite


@subroutine
def _first_from(symbols: Ints, texts: Ints, first: int, last: int, depth: int, symbol: int) -> int:
    """The first text of a range whose symbol at this depth is no less than the one given."""
    while first < last:
        middle = (first + last) >> 1
        if symbols[texts[middle] + depth] < symbol:
            first = middle + 1
        else:
            last = middle
    return first


@subroutine
def _node_of(nodes: Records, arcs: Records, counts: Ints, first: int, last: int, depth: int) -> int:
    """Found among those of its first arc, or else made."""
    number = as_int(arcs[first].node)
    while number != NONE and nodes[number].depth != depth:
        number = nodes[number].sibling
    if number != NONE:
        return number
    number = counts[N_NODES]
    counts[N_NODES] += 1
    node = nodes[number]
    node.sibling, arcs[first].node = arcs[first].node, number
    node.first_arc, node.first_longer, node.last_arc, node.depth = first, first, last, depth
    node.first_place, node.last_place, node.is_ready, node.fallback = NONE, NONE, False, NONE
    node.final_best = node.final_total = -math.inf
    while node.first_longer < last and arcs[node.first_longer].length == depth:
        node.first_longer += 1
    ahead, mass = -math.inf, 0.0
    for arc in range(last - 1, first - 1, -1):
        ahead, mass = max(ahead, arcs[arc].best), mass + math.exp(max(arcs[arc].total, -700.0))
        if arc == node.first_longer:
            node.ahead_of_longer, node.mass_of_longer = ahead, mass
    node.ahead, node.mass = ahead, mass
    return number


@subroutine
def _offer(heap: Ints, targets: Ints, size: int, token: int, node: int) -> int:
    """Places of one token stay in the order that they are found in, however their nodes are numbered."""
    targets[size] = node
    return heap_push(heap, size, pack(token, size))


@lean_kernel
def branch(
    pieces: Pieces,
    nodes: Records,
    places: Records,
    arcs: Records,
    texts: Ints,
    counts: Ints,
    wanted: Ints,
    spare: int,
    heap: Ints,
    targets: Ints,
    walk: Ints,
) -> int:
    """Give these nodes their places, and return how many of them there was room for.

    The nodes that this makes come next, until `spare` places are made: each return to Python costs more.
    """
    symbols, piece_texts, n_pieces = pieces.symbols, pieces.texts, len(pieces.texts)
    done, first_new, enough = -1, counts[N_NODES], counts[N_PLACES] + spare
    while True:
        done += 1
        number = as_int(wanted[done]) if done < len(wanted) else first_new + done - len(wanted)
        if done >= len(wanted) and (number == counts[N_NODES] or counts[N_PLACES] >= enough):
            return done
        node = nodes[number]
        if node.first_place != NONE:
            continue
        if counts[N_NODES] + len(heap) > len(nodes) or counts[N_PLACES] + len(heap) > len(places):
            return done
        depth, text = as_int(node.depth), texts[node.first_arc]
        last_symbol = symbols[text + depth - 1] if depth else 0
        is_wild, size = last_symbol == _ANYTHING, as_int(0)
        if depth <= 1 or is_wild or node.first_longer < node.last_arc:
            size = _offer(heap, targets, size, pieces.blank, number)
        level = as_int(0)
        # A boundary absorbs further ones, so after it every token counts without its own.
        walk[level, _FIRST_ARC], walk[level, _LAST_ARC] = node.first_arc, node.last_arc
        walk[level, _FIRST_PIECE] = pieces.first_after_boundary if last_symbol == _BOUNDARY else 0
        walk[level, _LAST_PIECE] = n_pieces if last_symbol == _BOUNDARY else pieces.first_after_boundary
        is_new = True
        while level >= 0:
            first, last = walk[level, _FIRST_ARC], walk[level, _LAST_ARC]
            first_piece, last_piece = walk[level, _FIRST_PIECE], walk[level, _LAST_PIECE]
            # The tokens that end here lead to this prefix.
            while is_new and first_piece < last_piece and symbols[piece_texts[first_piece] + level] == 0:
                target = _node_of(nodes, arcs, counts, first, last, depth + level)
                size = _offer(heap, targets, size, pieces.tokens[first_piece], target)
                first_piece += 1
            if first == last or first_piece == last_piece:
                level, is_new = level - 1, False
                continue
            symbol = as_int(_ANYTHING if is_wild else symbols[texts[first] + depth + level])
            until = last if is_wild else _first_from(symbols, texts, first, last, depth + level, symbol + 1)
            walk[level, _FIRST_ARC], walk[level, _FIRST_PIECE], is_new = until, first_piece, False
            if symbol == _ANYTHING:
                # A wildcard takes any token that begins or goes on with a word.
                target = number if is_wild else _node_of(nodes, arcs, counts, first, until, depth + level + 1)
                for piece in range(first_piece, last_piece):
                    if symbols[piece_texts[piece] + level] != _BOUNDARY:
                        size = _offer(heap, targets, size, pieces.tokens[piece], target)
            elif symbol:
                first_piece = _first_from(symbols, piece_texts, first_piece, last_piece, level, symbol)
                last_piece = _first_from(symbols, piece_texts, first_piece, last_piece, level, symbol + 1)
                level, is_new = level + 1, True
                walk[level, _FIRST_ARC], walk[level, _LAST_ARC] = first, until
                walk[level, _FIRST_PIECE], walk[level, _LAST_PIECE] = first_piece, last_piece
        node.first_place = counts[N_PLACES]
        while size:
            key, size = heap_pop(heap, size)
            place, child = places[counts[N_PLACES]], nodes[targets[key & LOW_HALF]]
            counts[N_PLACES] += 1
            place.token, place.node, place.visit = key >> 32, targets[key & LOW_HALF], 0
            in_wildcard = child.depth == 2 and symbols[texts[child.first_arc] + 1] == _ANYTHING
            place.cost = pieces.costs[place.token] if in_wildcard else 0.0
            ahead, mass = child.ahead, child.mass
            if place.token == pieces.blank and depth > 1 and not is_wild:  # no word ends on a blank
                ahead, mass = child.ahead_of_longer, child.mass_of_longer
            log_spread = math.log(mass) - ahead if ahead > -math.inf else 0.0
            place.ahead = ahead
            place.spread = 1.001 * math.exp(max(log_spread, -_WIDEST_SPREAD))
        node.last_place, node.is_ready = counts[N_PLACES], node.first_longer == node.first_arc
