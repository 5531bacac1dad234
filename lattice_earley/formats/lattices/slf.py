"""HTK's Standard Lattice Format, as HTK, SRILM, Kaldi's converter and the Sphinx decoders write it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import (
    MAX_COUNT,
    Entry,
    ReadOptions,
    check_count,
    failed,
    file_id,
    shown,
    warn,
)
from lattice_earley.formats.lattices import slf_scanner as field
from lattice_earley.formats.lattices.slf_sections import Section, sections, unquote
from lattice_earley.formats.opener import Stream, check_size
from lattice_earley.lattice.assembly import MAX_EXPANDED_ARCS, substitute, with_new_end, with_new_start
from lattice_earley.lattice.lattice import SILENT, Lattice, Scales
from lattice_earley.lattice.spelling import SENTENCE_ENDS, SENTENCE_STARTS, is_silent

_FIRST_RECORD = re.compile(rb"^[ \t]*[IJ][=~]", re.MULTILINE)
_UTTERANCE = re.compile(
    rb"""^(?:[^#\n]*\s)?U(?:TTERANCE)?=((?:"[^"\n]*"|'[^'\n]*')(?!\S)|(?:\\.|\S)+)""", re.MULTILINE
)
_SUBLATTICE = re.compile(rb"(?<!\S)S(?:UBLAT)?=")
# Keeps the name of a sub-lattice apart from a word that is spelled the same.
_CALL = "\0"
# The other scores that SRILM adds up, with the header field and default of each one's scale.
_OTHER_SCORES = [
    (field.PRONUNCIATION, "prscale", 1.0),
    (field.NGRAM, "ngscale", 1.0),
    (field.DURATION, "duscale", 0.0),
]
_OTHER_SCORES += [(field.FIRST_EXTRA + k, f"x{k + 1}scale", 0.0) for k in range(9)]
_TIMES_ARE_STARTS = ("pocketsphinx", "sphinx4")


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Lattices that follow one another in a file are told apart by their VERSION= lines."""
    name, line, count = file_id(stream.source), 1, 0

    def entry(text: bytes, last: bool) -> Entry:
        header = _header(text)
        stated = _UTTERANCE.search(text if _SUBLATTICE.search(header) else header)
        unnamed = name if last and not count else f"{name}-{count + 1}"
        return Entry(
            unquote(stated[1], stream.source) if stated else unnamed, read, text, stream.source, line
        )

    try:
        for data, last in _lattices(stream):
            yield entry(data, last)
            if not last:
                line, count = line + data.count(b"\n"), count + 1
    except InputError as error:
        yield failed(f"{name}-{count + 1}" if count else name, error)


def _header(text: bytes, begin: int = 0) -> bytes:
    record = _FIRST_RECORD.search(text, begin)
    return text[begin : record.start() if record else len(text)]


def _lattices(stream: Stream) -> Iterator[tuple[bytes, bool]]:
    """Each lattice with its sub-lattices, and whether it is the last."""
    held, searched, section, next_count = bytearray(), 0, 0, MAX_COUNT
    # Most files are one small lattice, which need not be copied.
    data = stream.peek(len(stream.arrived(1)))
    is_alone = len(data) < MAX_COUNT and data.find(b"V", data.find(b"V") + 1) < 0
    if is_alone and len(stream.arrived(len(data) + 1)) == len(data):
        stream.read(len(data) + 1)  # raises if the gzip data is damaged
        yield data, True
        return
    for chunk in stream.chunks():
        held += chunk
        check_size(len(held), stream.source)
        if len(held) > next_count:
            check_count(held.count(b"\n"), "lines", stream.source)
            next_count = len(held) * 9 // 8
        # Looking for one letter is ten times as fast as looking for the word.
        while (at := held.find(b"V", searched)) >= 0 and (at := held.find(b"VERSION=", at)) >= 0:
            searched = at + 1
            if not at or held[at - 1] not in b"\n \t" or not (cut := _end_of_records(held, section, at)):
                continue
            if _SUBLATTICE.search(_header(bytes(held[section:cut]))):
                section = cut
                continue
            yield bytes(held[:cut]), False
            del held[:cut]
            searched, section, next_count = searched - cut, 0, MAX_COUNT
        searched = max(searched, len(held) - len(b"VERSION"))
    yield bytes(held), True


def _end_of_records(text: bytearray, begin: int, version: int) -> int:
    """Where the nodes and links before this VERSION= end, or 0 if it opens no new lattice."""
    end = text.rfind(b"\n", max(begin, version - 80), version) + 1
    if text[end:version].strip():
        return 0
    while end > begin:
        start = max(text.rfind(b"\n", begin, end - 1) + 1, begin)
        line = text[start:end].strip()
        if line == b"." or _FIRST_RECORD.match(line):
            return end
        if line.startswith(b"VERSION="):
            break
        end = start
    return 0


def read(entry: Entry, options: ReadOptions) -> Lattice:
    parts: dict[str, Lattice] = {}
    main, room = None, MAX_EXPANDED_ARCS
    for section in sections(entry):
        if main is not None:
            raise entry.error(
                "a second lattice follows, without a VERSION= line to open it", section.line - 1
            )
        lattice = _lattice(section)
        if _CALL in "".join(lattice.words) and (
            calls := [word for word in lattice.words if word[:1] == _CALL]
        ):
            for call in calls:
                if call not in parts:
                    raise entry.error(f"the sub-lattice {shown(call[1:])} is used before it is defined")
            lattice = substitute(lattice, parts, room)
            room -= max(lattice.n_arcs, lattice.n_states)
        if (name := section.text("SUBLAT")) is None:
            main = lattice
        else:
            parts[_CALL + name] = lattice
    if main is None:
        raise entry.error("there are sub-lattices, but no main lattice after them")
    return main


def _lattice(section: Section) -> Lattice:
    states = _States(section)
    tokens, sources, targets = section.tokens, states.sources, states.targets
    node_labels = states.spread(_node_labels(section), SILENT)
    start, end = states.named("start"), states.named("end")
    producer = _producer(section, None if start is None else node_labels[start])
    scales = _scales(section, producer)
    # A node's word belongs to the links that enter it, unless its time is the word's start.
    leaving = producer in _TIMES_ARE_STARTS or section.text("dir") == "b"
    labels = section.links[field.WORD]
    labels = np.where(labels == field.ABSENT, node_labels.take(sources if leaving else targets), labels)
    acoustic, lm = _scores(section, section.link_reals, scales)
    on_nodes = None
    if section.seen_on_nodes >> field.ACOUSTIC:
        node_scores = _scores(section, section.node_reals, scales)
        if any(scores.any() for scores in node_scores):
            on_nodes = np.array([states.spread(scores, 0.0) for scores in node_scores])
            acoustic, lm = acoustic + on_nodes[0, targets], lm + on_nodes[1, targets]
    has_posteriors = section.has(field.POSTERIOR) and len(section.link_reals) > field.POSTERIOR
    if has_posteriors and on_nodes is None and not acoustic.any() and not lm.any():
        acoustic, scales = _log_shares(section, states), Scales(1.0, 1.0, 0.0)
    lattice = Lattice(
        *(states.count, start or 0, end or 0, sources, targets, labels, acoustic, lm, tokens),
        id=section.entry.id,
        times=_times(section, states),
        scales=scales,
        producer=producer,
        source=section.entry.source,
        size_in_file=(states.count, len(sources)),
    )
    return _with_ends(lattice, start, end, node_labels, on_nodes, leaving)


class _States:
    """The nodes, numbered from 0 whatever the file calls them."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self.ids: Ints = section.nodes[field.ID]
        ends: Ints = section.links[field.START : field.END + 1]
        self.count = len(self.ids)
        self.names: Ints | None = None
        self.in_order = section.is_plainly_numbered
        if not self.in_order:
            self.names, first = np.unique(self.ids if self.count else ends, return_index=True)
            if len(first) < self.count:
                again = np.setdiff1d(np.arange(self.count), first)[0]
                raise self._error(f"node {self.ids[again]} is defined twice", section.nodes, again)
            for link, side in np.argwhere(~np.isin(ends.T, self.names))[:1]:
                raise self._error(
                    f"the link names node {ends[side, link]}, which is not defined", section.links, link
                )
            self.ids, ends = np.searchsorted(self.names, self.ids), np.searchsorted(self.names, ends)
            self.count = len(self.names)
        self.sources, self.targets = ends[0].copy(), ends[1].copy()

    def spread(self, values: np.ndarray, default: float) -> np.ndarray:
        """From one value a node line to one a state."""
        spread = np.full(self.count, default, values.dtype)
        spread[slice(None) if self.in_order else self.ids] = values
        return spread

    def named(self, name: str) -> int | None:
        """The state that this header field names."""
        node = self.section.count(name)
        if node is None:
            return None
        state = node if self.names is None else int(np.searchsorted(self.names, node))
        if state >= self.count or (self.names is not None and self.names[state] != node):
            raise self.section.error(f"{name}={node} names no node", name)
        return state

    def _error(self, cause: str, table: Ints, column: int) -> InputError:
        return self.section.entry.error(cause, int(table[field.LINE, column]))


def _node_labels(section: Section) -> Ints:
    labels, calls = section.nodes[field.WORD], section.nodes[field.SUBLATTICE]
    if calls.max(initial=field.ABSENT) == field.ABSENT:
        return labels
    names, which = np.unique(calls[calls != field.ABSENT], return_inverse=True)
    labels[calls != field.ABSENT] = len(section.tokens) + which
    section.tokens += [_CALL + section.tokens[name] for name in names]
    for unused in np.setdiff1d(names, np.append(labels, section.links[field.WORD])):
        section.tokens[unused] = ""
    return labels


def _producer(section: Section, first_label: int | None) -> str:
    if section.producer or "ngscale" in section.header:
        return section.producer or "srilm"
    # Without its banner, PocketSphinx is known by a start node that speaks, posteriors and no l=.
    if (
        first_label not in (None, SILENT)
        and section.tokens[first_label or 0] == "!SENT_START"
        and section.has(field.POSTERIOR)
        and not section.has(field.LANGUAGE)
    ):
        return "pocketsphinx"
    return "htk"


def _scales(section: Section, producer: str) -> Scales:
    penalty = section.number("wdpenalty")
    if penalty and producer == "sphinx3" and penalty > 0:
        penalty = math.log(penalty)
    elif penalty and producer == "srilm":
        penalty = float(_natural_logs(section, np.array([penalty]))[0])
    return Scales(section.number("acscale"), section.number("lmscale"), penalty)


def _natural_logs(section: Section, values: Floats) -> Floats:
    base = section.number("base")
    if base is None:
        return values
    if base < 0 or 0 < base <= 1:
        raise section.error(f"base={base:g} is no base for log-likelihoods: it must be 0 or above 1", "base")
    if base:
        return values * math.log(base)
    if (values < 0).any():
        raise section.error(f"base=0 announces probabilities, but one is {values.min():g}", "base")
    with np.errstate(divide="ignore"):
        return np.log(values)


def _scores(section: Section, reals: Floats, scales: Scales) -> tuple[Floats, Floats]:
    """Acoustic and language scores that, at the file's scales, add up to all the terms it has."""
    acoustic, lm = (_natural_logs(section, reals[row]).copy() for row in (field.ACOUSTIC, field.LANGUAGE))
    for row, name, default in _OTHER_SCORES if len(reals) > field.USUAL_REALS else ():
        scale = section.number(name)
        if section.has(row) and (scale := default if scale is None else scale):
            term = _natural_logs(section, reals[row]) * scale
            if scales.lm_scale != 0:
                lm += term / (scales.lm_scale or 1.0)
            else:
                acoustic += term / (scales.acoustic_scale or 1.0)
    return acoustic, lm


def _log_shares(section: Section, states: _States) -> Floats:
    """Where posteriors are all there is: each link's share of those that leave its node."""
    posteriors = section.link_reals[field.POSTERIOR]
    if not posteriors.any():
        posteriors = states.spread(section.node_reals[field.POSTERIOR], 0.0)[states.targets]
    with np.errstate(divide="ignore"):
        logs = _natural_logs(section, posteriors) if (posteriors < 0).any() else np.log(posteriors)
    totals = np.full(states.count, -math.inf)
    np.logaddexp.at(totals, states.sources, logs)
    totals = totals[states.sources]
    # Links with no posterior at all, such as those into the end, share equally.
    equal = 0.0 - np.log(np.bincount(states.sources)[states.sources])
    return np.subtract(logs, totals, out=equal, where=totals > -math.inf)


def _times(section: Section, states: _States) -> Floats | None:
    if not section.has(field.TIME):
        return None
    times = states.spread(section.node_reals[field.TIME], math.nan)
    # A node without a time takes that of the latest node before it.
    if not np.isfinite(times).all():
        missing = ~np.isfinite(times)
        times[missing] = 0.0
        latest = np.zeros(states.count)
        np.maximum.at(latest, states.targets, times[states.sources])
        times[missing] = latest[missing]
    return times * (section.number("tscale") or 1.0)


def _with_ends(
    lattice: Lattice,
    start: int | None,
    end: int | None,
    node_labels: Ints,
    on_nodes: Floats | None,
    leaving: bool,
) -> Lattice:
    """Settle the start and end, and give an arc to the one node word that no link carries."""
    starts = [start] if start is not None else _loose_ends(lattice, "start", node_labels)
    ends = [end] if end is not None else _loose_ends(lattice, "end", node_labels)
    if start is None or end is None:
        lattice = replace(lattice, start=starts[0], end=ends[0])

    def speaks(states: list[int]) -> bool:
        return any(label != SILENT and not is_silent(lattice.words[label]) for label in node_labels[states])

    if len(ends) > 1 or (leaving and speaks(ends)):
        lattice = with_new_end(lattice, ends, node_labels[ends] if leaving else SILENT)
    if len(starts) > 1 or (not leaving and speaks(starts)) or on_nodes is not None:
        acoustic, lm = (0.0, 0.0) if on_nodes is None else on_nodes[:, starts]
        lattice = with_new_start(lattice, starts, SILENT if leaving else node_labels[starts], acoustic, lm)
    return lattice


def _loose_ends(lattice: Lattice, which: str, node_labels: Ints) -> list[int]:
    """The nodes where paths start, or end. Sentence markers, else times, tell them from dead ends."""
    near, far = (lattice.sources, lattice.targets)[:: 1 if which == "start" else -1]
    loose = np.full(lattice.n_states, not lattice.n_arcs)
    loose[near] = True
    loose[far] = False
    (states,) = loose.nonzero()
    if not len(states):
        raise InputError(f"the lattice is cyclic: it has no {which} node", lattice.source)
    if len(states) > 1:
        markers = SENTENCE_STARTS if which == "start" else SENTENCE_ENDS
        is_marker = np.array([word.lower() in markers for word in lattice.words] + [False])
        marked = is_marker[node_labels]
        marked[near[is_marker[lattice.labels]]] = True
        if marked[states].any():
            return list(states[marked[states]].tolist())
        if lattice.times is not None:
            times = lattice.times[states]
            states = states[times == (times.min() if which == "start" else times.max())]
        taken = ", ".join(map(str, states[:5])) + (", ..." if len(states) > 5 else "")
        warn(lattice.source, f"several nodes could be the {which}; taking {taken}. {which}= would settle it")
    return list(states.tolist())
