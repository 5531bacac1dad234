"""SRILM's word meshes, which are confusion networks, and its posterior lattices."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    parse_count,
    parse_number,
    parse_score,
    shown,
    split_at,
)
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

Bin = Sequence[tuple[str, float]]
"""Rival words, with their log posteriors."""

_NAME = re.compile(rb"^[ \t]*name[ \t]+(\S.*)", re.MULTILINE)
_HEADER = (b"name", b"version", b"numaligns", b"posterior", b"initial", b"final")


def confusion_network(bins: Sequence[Bin], entry: Entry) -> Lattice:
    arcs = Builder()
    for position, rivals in enumerate(bins):
        for word, score in rivals or [("", 0.0)]:
            arcs.add(position, position + 1, word, score)
    return arcs.lattice(len(bins) + 1, 0, len(bins), producer="sausage", source=entry.source)


def parse_bin(fields: Sequence[str]) -> Bin:
    if len(fields) % 2:
        raise ValueError(f"{shown(fields[-1])} has no posterior after it")
    return [
        (word, parse_score(posterior, "probability")) for word, posterior in zip(fields[::2], fields[1::2])
    ]


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    def opens(previous: list[bytes], fields: list[bytes]) -> bool:
        return fields[0] in _HEADER[:3] and previous[0] not in _HEADER and not previous[0].startswith(b"#")

    for entry in split_at(stream, _read_srilm, opens):
        name = _NAME.search(entry.data) if entry.read is _read_srilm else None
        yield entry._replace(id=decode_guessing(name[1].strip(), entry.source)) if name else entry


def _read_srilm(entry: Entry, options: ReadOptions) -> Lattice:
    header: dict[str, int] = {}
    bins: dict[int, Bin] = {}
    nodes: dict[int, tuple[str, Bin]] = {}
    spans: dict[int, dict[str, tuple[float, float]]] = defaultdict(dict)
    mass, line = 0.0, entry.line
    try:
        for line, (keyword, *fields) in entry.numbered_lines():  # noqa: B007
            if keyword.startswith("#") or keyword in ("name", "version", "reference", "hyps", "time"):
                continue
            if keyword == "transposterior" or (keyword == "posterior" and len(fields) == 2):  # of one bin
                continue
            if keyword == "posterior" and len(fields) == 1:
                mass = parse_score(fields[0], "probability")
                continue
            number = parse_count("".join(fields[:1]), f"what follows {shown(keyword)}")
            if keyword in ("numaligns", "initial", "final"):
                header[keyword] = number
            elif keyword == "align" and number not in bins:
                bins[number] = parse_bin(fields[1:])
            elif keyword == "node" and number not in nodes and len(fields) > 3:
                nodes[number] = (
                    fields[1],
                    [(str(parse_count(n, "a node")), p) for n, p in parse_bin(fields[4:])],
                )
            elif keyword == "info" and len(fields) > 3:
                start, duration = (parse_number(field, "a time") for field in fields[2:4])
                if start >= 0 and duration >= 0:
                    spans[number][fields[1]] = start, start + duration
            else:
                raise ValueError(f"this {shown(keyword)} line is unknown, incomplete or a repetition")
        if nodes:
            return _posterior_lattice(nodes, header, entry)
        if bins and mass == -math.inf:
            raise ValueError("the total posterior is 0")
        count = header.get("numaligns", len(bins))
        if len(bins) != count or max(bins, default=-1) >= count:
            raise ValueError(
                f"truncated or misnumbered: expected align lines 0 to {count - 1}, found {len(bins)}"
            )
    except ValueError as error:
        raise entry.error(str(error), line) from None
    ordered = [[(word, score - mass) for word, score in bins[position]] for position in range(count)]
    return replace(confusion_network(ordered, entry), times=_times(ordered, spans))


def _times(bins: Sequence[Bin], spans: dict[int, dict[str, tuple[float, float]]]) -> np.ndarray | None:
    """A bin starts when the likeliest of its timed words does."""
    if not spans:
        return None
    times, end = np.zeros(len(bins) + 1), 0.0
    for position, rivals in enumerate(bins):
        timed = [(score, spans[position][word]) for word, score in rivals if word in spans[position]]
        times[position], end = max(timed)[1] if timed else (end, end)
    times[-1] = end
    return np.maximum.accumulate(times)


def _posterior_lattice(nodes: dict[int, tuple[str, Bin]], header: dict[str, int], entry: Entry) -> Lattice:
    """Each transition has its share of the posterior mass that leaves its node."""
    states = {node: state for state, node in enumerate(nodes)}
    targets = [int(target) for _, transitions in nodes.values() for target, _ in transitions]
    if "initial" not in header or "final" not in header:
        raise ValueError("the line initial or final is missing")
    for node in (header["initial"], header["final"], *targets):
        if node not in states:
            raise ValueError(f"node {node} is not defined; is the file truncated?")
    arcs = Builder()

    def enter(source: int, node: int, score: float) -> None:
        arcs.add(source, states[node], None if nodes[node][0] == "NULL" else nodes[node][0], score)

    for node, (_, transitions) in nodes.items():
        total = float(np.logaddexp.reduce([score for _, score in transitions]))
        for target, score in transitions:
            enter(states[node], int(target), score - total if score > -math.inf else score)
    size = len(states), len(arcs)
    enter(len(states), header["initial"], 0.0)
    end = states[header["final"]]
    return arcs.lattice(
        len(states) + 1, len(states), end, producer="srilm", source=entry.source, size_in_file=size
    )
