"""The bridge to Pynini's objects. Pynini is imported only when one is made."""

from __future__ import annotations

import re
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from lattice_earley.core.errors import InputError, LatticeEarleyError
from lattice_earley.lattice.assembly import Builder, with_finals
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales
from lattice_earley.lattice.spelling import Spelling, with_words

SPACE_IN_WORD = "\xa0"
"""Stands for a space inside a word, in the text formats that have no way to quote one."""

_DISAMBIGUATOR = re.compile(r"#\d+")
_SCALE_IN_NAME = re.compile(r"acoustic_scale=(\d{1,9}(?:\.\d+)?(?:e-\d\d?)?)$")


def word_of_symbol(symbol: str) -> str:
    """Kaldi's disambiguation symbols, such as #0, give the empty word."""
    return (
        "" if symbol[:1] == "#" and _DISAMBIGUATOR.fullmatch(symbol) else symbol.replace(SPACE_IN_WORD, " ")
    )


def name_with_scale(acoustic_scale: float) -> str:
    """The name of its symbol table is the one place where an FST can say how to scale its weights."""
    return "words" if acoustic_scale == 1 else f"words acoustic_scale={acoustic_scale!r}"


def scale_in_name(name: str) -> float | None:
    match = _SCALE_IN_NAME.search(name)
    return float(match[1]) if match else None


def lattice_from_fst(fst: Any) -> Lattice:
    """The output side of an FST with tropical or log weights, whose costs become acoustic scores."""
    if fst.start() < 0:
        return Builder().lattice(2, 0, 1, producer="openfst")
    arcs, table = Builder(), fst.output_symbols()
    if table is None and all(a.ilabel == a.olabel for state in fst.states() for a in fst.arcs(state)):
        table = fst.input_symbols()
    words: dict[int, str | None] = {0: None}
    for state in fst.states():
        for arc in fst.arcs(state):
            if arc.olabel not in words:
                words[arc.olabel] = _word(table, arc.olabel)
            arcs.add(state, arc.nextstate, words[arc.olabel], _score(arc.weight))
    finals = np.array([_score(fst.final(state)) for state in fst.states()])
    lattice = arcs.lattice(len(finals), fst.start(), fst.start(), producer="openfst")
    lattice = with_finals(lattice, np.arange(len(finals)), finals, np.zeros(len(finals)))
    return with_words(
        replace(lattice, scales=Scales(scale_in_name(table.name() if table else ""))), Spelling()
    )


def _word(table: Any, label: int) -> str:
    if table is None:
        raise InputError("the FST has no symbol table to give its words; attach one with set_output_symbols")
    if not table.member(label):
        raise InputError(f"the FST's label {label} is not in its symbol table")
    return word_of_symbol(table.find(label))


def _score(weight: Any) -> float:
    try:
        score = 0.0 - float(weight)
    except ValueError:
        score = np.nan
    if not score < np.inf:
        raise InputError(f"the FST has the weight {weight}, which is no cost")
    return score


def lattice_to_fst(lattice: Lattice, scales: Scales | ResolvedScales | None = None) -> Any:
    """A `pynini.Fst` acceptor with its symbol table, whose tropical costs are the negated input scores."""
    try:
        pynini = import_module("pynini")
    except ImportError:
        raise LatticeEarleyError("making an Fst needs Pynini, which is not installed") from None
    table = pynini.SymbolTable("words")
    table.add_symbol("<eps>", 0)
    labels = [*map(table.add_symbol, lattice.words), 0]
    fst = pynini.Fst()
    fst.add_states(lattice.n_states)
    scores = lattice.arc_scores(lattice.resolve(Scales(*(scales or ()))))
    for source, target, label, score in zip(
        *(c.tolist() for c in (lattice.sources, lattice.targets, lattice.labels, scores))
    ):
        fst.add_arc(source, pynini.Arc(labels[label], labels[label], 0.0 - score, target))
    fst.set_start(lattice.start).set_final(lattice.end)
    return fst.set_input_symbols(table).set_output_symbols(table)
