"""A finite-state grammar as an OpenFst acceptor, in which a string's paths add up to its weight."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from lattice_earley.automata.finite_state import Acceptor, unfold
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import shown, warn
from lattice_earley.formats.opener import PathLike, atomic_write
from lattice_earley.formats.writing.lattice_text import as_one_field
from lattice_earley.grammar.analysis import list_names
from lattice_earley.grammar.rules import ANY_WORD, Grammar

EPSILON = "<eps>"


def grammar_to_fst(
    grammar: Grammar, arc_type: str = "standard", symbols: Mapping[int, str] | None = None
) -> Any:
    """A `pynini.Fst` with its symbol table, whose costs are negated natural logs.

    Raises GrammarError, naming a cycle, if the grammar is self-embedding.
    """
    try:
        pynini = import_module("pynini")
    except ImportError:
        raise InputError("binary OpenFst files need Pynini; write the text form, OUT.fst.txt") from None
    acceptor, labels = _labelled(grammar, symbols)
    table = pynini.SymbolTable("words")
    for word, label in labels.items():
        table.add_symbol((symbols or {}).get(0, EPSILON) if word is None else word, label)
    fst = pynini.Fst(arc_type)
    fst.add_states(acceptor.n_states)
    fst.set_start(Acceptor.START)
    fst.set_final(Acceptor.END)
    for source, target, word, weight in acceptor.arcs:
        cost = pynini.Weight(fst.weight_type(), 0.0 - weight)
        fst.add_arc(source, pynini.Arc(labels[word], labels[word], cost, target))
    return fst.set_input_symbols(table).set_output_symbols(table).arcsort()


def write_acceptor(
    grammar: Grammar, path: PathLike, format: str | None = None, symbols: Mapping[int, str] | None = None
) -> None:
    """Write `openfst` (binary) or `openfst-text`; the default is text for `.txt`, `.att` and `-`.

    Labels are numbered as in `symbols`. Without them, text has words for labels, and `fstcompile`
    finds their table beside it, in `PATH.syms`.
    """
    name = os.fspath(path)
    if format is None:
        as_text = name == "-" or name.removesuffix(".gz").endswith((".txt", ".att"))
    else:
        as_text = format == "openfst-text"
    if not as_text:
        data = grammar_to_fst(grammar, symbols=symbols).write_to_string()
        with atomic_write(path, binary=True) as file:
            file.write(data)
        return
    acceptor, labels = _labelled(grammar, symbols)
    spelt = {word: EPSILON if word is None else as_one_field(word) for word in labels}
    if symbols is not None:
        spelt = {word: str(label) for word, label in labels.items()}
    elif any(word not in (None, field) for word, field in spelt.items()):
        warn(name, "the format has no room for spaces in words; they become no-break spaces")
    with atomic_write(path) as file:
        # The first line names the start state.
        for source, target, word, weight in sorted(acceptor.arcs, key=lambda arc: arc[0]):
            file.write(f"{source}\t{target}\t{spelt[word]}\t{spelt[word]}\t{0.0 - weight!r}\n")
        file.write(f"{Acceptor.END}\n" if acceptor.arcs else f"{Acceptor.START}\tInfinity\n")
    if symbols is None and os.path.isfile(name) and name != "-" and not name.startswith("/dev/"):
        with atomic_write(name + ".syms") as file:
            file.writelines(f"{spelt[word]}\t{label}\n" for word, label in labels.items())


def _labelled(grammar: Grammar, symbols: Mapping[int, str] | None) -> tuple[Acceptor, dict[str | None, int]]:
    """Each word's label; with `symbols`, their whole table."""
    acceptor = unfold(grammar)
    words = dict.fromkeys([None, *(arc[2] for arc in acceptor.arcs)])
    if EPSILON in words:
        raise InputError(f"OpenFst would take the word {EPSILON} for no word at all", grammar.source)
    if ANY_WORD in words:
        warn(grammar.source, f"OpenFst has no label for any word, so {ANY_WORD} becomes an ordinary one")
    if symbols is None:
        return acceptor, {word: label for label, word in enumerate(words)}
    labels: dict[str | None, int] = {None: 0}
    labels.update((word, label) for label, word in symbols.items() if label)
    if missing := [shown(word) for word in words if word and word not in labels]:
        raise InputError(f"the symbol table lacks the grammar's {list_names(missing)}", grammar.source)
    return acceptor, labels
