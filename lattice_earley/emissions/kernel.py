"""The kernels of the search: Viterbi's and the forward algorithm in one, a frame at a time.

Scores have each frame's ceiling taken off, so they only fall. A visit's score plus the weight ahead of
its place therefore bounds every path through it, and the search records the most that it has dropped.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import as_index, as_int, log_add
from lattice_earley.emissions.layout import NONE, SHORTLIST
from lattice_earley.lattice.emissions import Matrix

Records = NDArray[Any]

DONE, WANTS_NODES, WANTS_VISITS, WANTS_LINKS, GAVE_UP = range(5)
N_BINS = 256
_TRIES_A_VISIT = 8
_LAST_DECAY = 24.0
_DECAYS = np.exp(-np.arange(_LAST_DECAY + 1))
_NEGLIGIBLE = 200.0  # nats; ratios may differ by as much


@inlined
def _decay(gap: float) -> float:
    """No less than exp(-gap), and quicker."""
    return _DECAYS[as_index(gap if gap < _LAST_DECAY else _LAST_DECAY)]


@inlined
def _first_with_token(places: Records, first: int, last: int, token: int) -> int:
    while first < last:
        middle = (first + last) >> 1
        if places[as_index(middle)].token < token:
            first = middle + 1
        else:
            last = middle
    return first


@subroutine
def _threshold(places: Records, visits: Records, search: Any, top: float, bottom: float, bins: Ints) -> float:
    """A bound that about `max_visits` of the latest visits reach, read off their histogram."""
    width = max(top - bottom, 1e-9) / N_BINS
    for at in range(N_BINS + 1):
        bins[at] = 0
    for number in range(search.first, search.last):
        bound = visits[number].score + places[visits[number].place].ahead
        if bound >= bottom:
            bins[min(int((top - bound) / width), N_BINS)] += 1
    count = bins[0]
    for at in range(1, N_BINS + 1):
        count += bins[at]
        if count > search.max_visits:
            return top - at * width
    return bottom


@lean_kernel
def advance(
    searches: Records,
    nodes: Records,
    places: Records,
    arcs: Records,
    visits: Records,
    links: Records,
    matrix: Matrix,
    frames: Records,
    shortlists: Ints,
    floors: Floats,
    began: int,
    wanted: Ints,
    bins: Ints,
) -> int:
    """Read the frames of a matrix whose first follows time `began`. A frame is done whole or not at all.

    Each frame has a floor, and the last of them holds on.
    """
    search = searches[0]
    blank, keeps_links, beam = search.blank, search.keeps_links, search.beam
    while search.time - began < len(frames):
        time, first, last = search.time - began, search.first, search.last
        row, ceiling = matrix[time], frames[time].ceiling
        top, bottom, leader, largest = -math.inf, math.inf, first, 1e-300
        for number in range(first, last):
            visit = visits[as_index(number)]
            bound = visit.score + places[as_index(visit.place)].ahead
            bottom, largest = min(bottom, bound), max(largest, visit.ratio)
            if bound > top:
                top, leader = bound, number
        keep, floor = top - beam, floors[min(time, len(floors) - 1)]
        keep = max(keep, floor)
        if last - first > search.max_visits:
            if search.proves:
                return GAVE_UP
            keep = _threshold(places, visits, search, top, max(keep, bottom), bins)
        cutoff, dropped, lost, rescale = floor, -math.inf, 0.0, 1 / largest
        n_visits, n_links, n_wanted, n_tries = last, search.n_links, 0, 0
        # The leader goes first, so that the cutoff is tight from the start.
        for turn in range(first, last):
            source = leader if turn == first else first if turn == leader else turn
            visit = visits[as_index(source)]
            here = places[as_index(visit.place)]
            token, ratio = here.token, visit.ratio * rescale
            if visit.score + here.ahead < keep:
                dropped = max(dropped, visit.score + here.ahead)
                lost += ratio * here.spread * _decay(keep - visit.score - here.ahead)
                continue
            own = nodes[as_index(here.node)]
            if not own.is_ready and n_wanted < len(wanted):
                wanted[n_wanted] = here.node
                n_wanted += 1
            if n_wanted:
                continue
            # The ways on are, in turn: the token again; another in this word; and for each word that ends
            # here, a token of the state after it and of those that it falls back on.
            arc, last_arc = (
                as_int(own.first_arc),
                as_int(own.first_arc if token == blank else own.first_longer),
            )
            entry, word, best, total, share, is_repeat = (
                as_int(here.node),
                as_int(NONE),
                0.0,
                0.0,
                ratio,
                True,
            )
            while True:
                node, base = nodes[as_index(entry)], visit.score + best - ceiling
                at, until, listed = as_int(node.first_place), as_int(node.last_place), SHORTLIST + 1
                if is_repeat:
                    at, until = as_int(visit.place), as_int(visit.place) + 1
                elif until - at > 2 * SHORTLIST:
                    unlisted = base + frames[time].unlisted + node.ahead
                    if unlisted <= cutoff or not search.proves:
                        listed, until = 0, at
                        dropped = max(dropped, unlisted)
                        if node.ahead > -math.inf:
                            lost += share * node.mass * math.exp(-node.ahead) * len(row)
                    n_tries += until - at
                    if n_tries > _TRIES_A_VISIT * search.max_visits:
                        return GAVE_UP
                while True:
                    while at == until and listed <= SHORTLIST:
                        wish, end = shortlists[time, listed], as_int(node.last_place)
                        at = until = _first_with_token(places, as_int(node.first_place), end, wish)
                        while until < end and places[as_index(until)].token == wish:
                            until += 1
                        listed += 1
                    if at == until:
                        break
                    place = places[as_index(at)]
                    at += 1
                    # A token that is read twice needs a blank between.
                    if place.token == token and not is_repeat:
                        continue
                    score = base + row[as_index(place.token)] + (0.0 if is_repeat else place.cost)
                    bound = score + place.ahead
                    if not bound > cutoff:
                        dropped = max(dropped, bound)
                        lost += share * place.spread * _decay(cutoff - bound)
                        continue
                    cutoff = max(cutoff, bound - beam)
                    target = as_int(place.visit)
                    if last <= target < n_visits and visits[as_index(target)].place == at - 1:
                        old = visits[as_index(target)]
                        lead = score - old.score
                        fraction = math.exp(-abs(lead)) if abs(lead) < _NEGLIGIBLE else 0.0
                        if lead > 0:
                            old.score, old.back, old.word = score, source, word
                            old.ratio = share + fraction * old.ratio
                        else:
                            old.ratio += fraction * share
                    else:
                        if n_visits == len(visits):
                            return WANTS_VISITS
                        target, place.visit, new = n_visits, n_visits, visits[as_index(n_visits)]
                        new.place, new.back, new.word, new.time = at - 1, source, word, search.time + 1
                        new.score, new.ratio = score, share
                        n_visits += 1
                    if keeps_links:
                        if n_links == len(links):
                            return WANTS_LINKS
                        link = links[n_links]
                        link.source, link.target, link.word = source, target, word
                        link.best, link.total = score - visit.score, score - visit.score + total - best
                        n_links += 1
                if is_repeat:
                    is_repeat = False
                    continue
                if word != NONE and node.fallback != NONE:
                    entry, best, total = (
                        as_int(node.fallback),
                        best + node.fallback_best,
                        total + node.fallback_total,
                    )
                elif arc < last_arc:
                    ending = arcs[as_index(arc)]
                    entry, word, arc = as_int(ending.entry), as_int(ending.word), arc + 1
                    penalty = search.word_penalty + (
                        search.unknown_penalty if word == search.unknown else 0.0
                    )
                    best, total = ending.best + penalty, ending.total + penalty
                else:
                    break
                share = ratio * math.exp(total - best) if best > -math.inf else 0.0
        if n_wanted:
            search.n_wanted = n_wanted
            return WANTS_NODES
        search.log_scale += math.log(largest)
        if dropped > -math.inf:
            lost = lost if lost < math.inf else math.inf  # NaN too
            search.dropped = max(search.dropped, dropped)
            highest = max(dropped, cutoff, keep)
            search.lost = log_add(highest + math.log(lost) + search.log_scale, search.lost)
        search.lost += frames[time].spread
        search.time, search.first, search.last, search.n_links = search.time + 1, last, n_visits, n_links
    return DONE


@lean_kernel
def trace(places: Records, visits: Records, visit: int, tokens: Ints, words: Ints, bounds: Floats) -> None:
    """Along the best way to a visit: each frame's token, the word that ended just before, and the bound."""
    while visits[visit].time:
        time = visits[visit].time - 1
        tokens[time], words[time] = places[visits[visit].place].token, visits[visit].word
        bounds[time] = visits[visit].score + places[visits[visit].place].ahead
        visit = visits[visit].back


@lean_kernel
def collect(searches: Records, visits: Records, numbers: Ints) -> None:
    """Keep only the latest visits and the best ways to them. `numbers` comes filled with NONE."""
    search, kept = searches[0], 0
    for visit in range(search.last - 1, -1, -1):
        if visit >= search.first or numbers[visit] != NONE:
            numbers[visit] = numbers[visits[visit].back] = 0
    for visit in range(search.last):
        if numbers[visit] != NONE:
            numbers[visit], visits[kept] = kept, visits[visit]
            visits[kept].back = numbers[visits[kept].back]
            kept += 1
    search.first, search.last = kept - (search.last - search.first), kept


@lean_kernel
def shortlist(matrix: Matrix, blank: int, shortlists: Ints, frames: Records, scores: Floats) -> None:
    """Each frame's likeliest tokens but the blank, then the blank; and the score of the next after them."""
    for time in range(len(matrix)):
        row, tokens = matrix[time], shortlists[time]
        for rank in range(SHORTLIST + 1):
            scores[rank], tokens[rank] = -math.inf, NONE
        least = -math.inf
        for token in range(len(row)):
            if row[token] > least and token != blank:
                rank = SHORTLIST
                while rank and scores[rank - 1] < row[token]:
                    scores[rank], tokens[rank] = scores[rank - 1], tokens[rank - 1]
                    rank -= 1
                scores[rank], tokens[rank] = row[token], token
                least = scores[SHORTLIST]
        frames[time].unlisted, tokens[SHORTLIST] = least, blank
