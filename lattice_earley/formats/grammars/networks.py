"""Finite-state grammars: Sphinx's FSG, an HTK word network, or any acceptor. They may have cycles."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.entries import shown
from lattice_earley.formats.grammars.expansions import read_weight
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.inputs.detection import identify
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.analysis import usable_rules
from lattice_earley.grammar.rules import Grammar, Rule, Word
from lattice_earley.lattice.lattice import SILENT, Lattice, Scales
from lattice_earley.lattice.spelling import Spelling

START = "network"

_DISAMBIGUATION = re.compile(r"#\d+")  # Kaldi's back-off arcs
_FSG_FIELDS = {"NUM_STATES": "N", "START_STATE": "S", "FINAL_STATE": "F", "TRANSITION": "T"}
_LEAST_LOG = -744.0


class _Arc(NamedTuple):
    source: int
    target: int
    word: str | None
    weight: float


def _grammar(arcs: Iterable[_Arc], first: int, last: int, source: GrammarSource) -> Grammar:
    """A hidden nonterminal for each state on a path. A silent loop on one state says nothing, and goes."""
    rules = [Rule(START, (f"state<{first}>",)), Rule(f"state<{last}>", ())]
    for arc in arcs:
        if arc.word is not None or arc.source != arc.target:
            read = () if arc.word is None else (Word(arc.word),)
            rules.append(Rule(f"state<{arc.source}>", (*read, f"state<{arc.target}>"), arc.weight))
    useful = usable_rules(Grammar(rules, source=source.name))
    if not useful[0]:
        raise GrammarError("no path leads from the network's start to its end", source.name)
    rules = list(compress(rules, useful))
    return Grammar(rules, source.start, hidden={rule.lhs for rule in rules[1:]}, source=source.name)


def read_acceptor(source: GrammarSource) -> Grammar:
    """With no scores at all, the ways on from a state are equally likely, and so is stopping there."""
    options = source.as_input
    found = identify(source.stream(), options)
    entries = found.entries(options)
    entry, another = next(entries, None), next(entries, None)
    lattice = entry and Utterance(entry, found.format.name, options).load()
    if another or not isinstance(lattice, Lattice) or lattice.producer == "text":
        cause = f"this holds {'several inputs' if another else 'no acceptor'}, and a grammar is one"
        raise GrammarError(f"{cause}; GRAMMAR comes before INPUT", source.name)
    scores = lattice.arc_scores(lattice.resolve(Scales()))
    if len(beyond := scores[~((scores > _LEAST_LOG) & (scores < -_LEAST_LOG - 35) | (scores == -math.inf))]):
        cause = f"the score {beyond[0]:g} is beyond what a rule's weight can hold; is this an INPUT?"
        raise GrammarError(cause, source.name)
    words = [None if _DISAMBIGUATION.fullmatch(word) else word for word in lattice.words]
    columns = (lattice.sources, lattice.targets, lattice.labels, np.exp(scores))
    arcs = (
        _Arc(start, end, None if label == SILENT else words[label], weight)
        for start, end, label, weight in zip(*(column.tolist() for column in columns))
    )
    grammar = _grammar(arcs, lattice.start, lattice.end, source)
    return grammar if scores.any() else grammar.normalized()


def read_fsg(source: GrammarSource) -> Grammar:
    """As in PocketSphinx, the likeliest of equal transitions counts, and fillers are no words."""
    header: dict[str, int] = {}
    weights: dict[tuple[int, int, str | None], float] = {}
    spelling = Spelling()
    for number, line in enumerate(source.text().split("\n"), 1):
        keyword, *fields = line.split() or ["#"]
        if keyword == "FSG_END":
            break
        if keyword.startswith("#") or keyword == "FSG_BEGIN":
            continue
        kind = _FSG_FIELDS.get(keyword, keyword)
        try:
            if kind == "T" and len(fields) >= 3 and (len(fields) < 5 or fields[4].startswith("#")):
                word = spelling[fields[3]] if len(fields) > 3 and fields[3] != "#" else None
                key = (_state(fields[0], header, number), _state(fields[1], header, number), word)
                weights[key] = max(weights.get(key, 0.0), read_weight(fields[2], number))
            elif kind in "NSF" and kind not in header and fields:
                header[kind] = _state(fields[0], header, number)
            else:
                expected = "TRANSITION from to probability [word], or a header line not yet given"
                raise GrammarError(f"expected {expected}, not {shown(line)}", line=number)
        except GrammarError as error:
            raise GrammarError(error.cause, source.name, error.line) from None
    else:
        raise GrammarError("the file ends before FSG_END", source.name)
    if missing := [name for name, kind in _FSG_FIELDS.items() if kind in "SF" and kind not in header]:
        raise GrammarError(f"{missing[0]} is missing", source.name)
    return _grammar((_Arc(*key, weight) for key, weight in weights.items()), header["S"], header["F"], source)


def _state(text: str, header: dict[str, int], line: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) >= header.get("N", math.inf):
        raise GrammarError(f"{shown(text)} is no whole number below NUM_STATES", line=line)
    return int(text)
