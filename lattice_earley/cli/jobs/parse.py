"""The work of `parse` on one utterance: search, compute what the output needs and no more, and format it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice_earley.automata.composition import through
from lattice_earley.core.errors import InputWarning
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.paths import best_path, log_mass
from lattice_earley.lattice.respelling import as_written
from lattice_earley.parser import as_lattice
from lattice_earley.speech.confidence import Aligner, path_words
from lattice_earley.speech.loader import Loader
from lattice_earley.speech.output import Record, finite, id_key, render
from lattice_earley.speech.recognition import Search
from lattice_earley.speech.results import Recognition
from lattice_earley.speech.slots import slot_spans

if TYPE_CHECKING:
    from lattice_earley.formats.entries import Input


class Parsed(NamedTuple):
    """An utterance's output, and what the summary counts."""

    text: str
    status: str
    exact: bool
    message: str | None
    scales_note: str | None
    respelled: int = 0


@dataclass
class ParseJob:
    """With `fallback`, an utterance with no parse gets its words in `first_pass`, or else its best path."""

    loader: Loader
    search: Search
    output_format: str = "text"
    confidence: bool = False
    trace: bool = False
    fallback: bool = False
    first_pass: Mapping[str, list[str]] | None = None

    def __call__(self, utterance: Utterance) -> Parsed:
        whole = self.confidence or self.trace or self.search.needs_whole_lattice
        source = self.loader.load(utterance, whole=whole)
        found = self.search.run(self.loader, source)
        record: Record = {"id": utterance.id, "status": found.status, "exact": bool(found.exact)}
        if self.output_format == "json":
            record.update(self._measures(found))
        record["hypotheses"] = [self._describe(hypothesis) for hypothesis in found.hypotheses]
        if found.message is not None:
            record["message"] = self.loader.explain(source, found.message)
            if self.fallback:
                record["first_pass"] = self._first_pass(utterance, source)
        if self._aligns:
            self._align(record, source, found)
        if self.confidence and self.output_format == "json" and (share := found.grammatical_share):
            record.update(grammatical_share=share.value, grammatical_share_exact=bool(share.exact))
        if self.trace:
            from lattice_earley.earley.trace import format_trace

            record["trace"] = format_trace(self.loader.parser.trace(as_lattice(source, "--trace")))
        text = render(record, self.output_format, ranked=self.search.nbest > 1)
        note = self.loader.scales_note(source)
        return Parsed(text, found.status, found.exact, record.get("message"), note, found.respelled)

    def _measures(self, found: Recognition) -> Record:
        measures: Record = {"log_total": finite(found.log_total)}
        if found.chart.route is not None:
            measures["route"] = found.chart.route
        if found.upper_bound is not None:
            measures["upper_bound"] = finite(found.upper_bound)
        if found.expanded is not None:
            measures["expanded"] = found.expanded
        if (self.confidence or self.search.reject_above is not None) and found.gap is not None:
            measures["gap"] = finite(found.gap)
        return measures

    @property
    def _aligns(self) -> bool:
        return self.output_format == "ctm" or (self.confidence and self.output_format == "json")

    def _describe(self, hypothesis: Hypothesis) -> Record:
        words = hypothesis.words
        if self.output_format == "tree":
            return {"words": words, "tree": str(hypothesis.tree)}
        if self.output_format != "json":
            return {"words": words}
        described: Record = {
            "words": words,
            "score": finite(hypothesis.score),
            "input_score": finite(hypothesis.input_score),
            "grammar_score": finite(hypothesis.grammar_score),
            "posterior": finite(hypothesis.posterior),
            "tree": str(hypothesis.tree),
        }
        if hypothesis.input_tree is not None:
            described["input_tree"] = str(hypothesis.input_tree)
        if self.loader.parser.grammar.tags:
            described["tags"] = list(hypothesis.tags)
        if hypothesis.edits:
            described["edits"] = [edit._asdict() for edit in hypothesis.edits]
        if hypothesis.intent is not None:
            described["intent"] = hypothesis.intent
        if hypothesis.slots or hypothesis.intent is not None or self.search.slots:
            described["slots"] = hypothesis.slots
        if self.search.slots:
            described["slot_spans"] = slot_spans(hypothesis.tree, self.search.slots)
        return described

    def _align(self, record: Record, source: Input, found: Recognition) -> None:
        from_transcript = "first_pass" in record and "alignment" not in record["first_pass"]
        timed = getattr(found.chart, "lattice", source)
        if self.output_format == "ctm" and (from_transcript or getattr(timed, "times", None) is None):
            message = "some words have no times, so in CTM each of them takes one second"
            warnings.warn(message, InputWarning, stacklevel=2)
        for rank, described in enumerate(record["hypotheses"]):
            described["alignment"] = [word._asdict() for word in found.alignment(rank)]

    def _first_pass(self, utterance: Utterance, source: Input) -> Record:
        if self.first_pass is not None:
            if (words := self.first_pass.get(id_key(utterance.id))) is not None:
                return {"words": words}
            message = f"--first-pass has no line for {utterance.id}, so its best path is used"
            warnings.warn(message, InputWarning, stacklevel=2)
        if isinstance(source, Grammar):
            return {"words": _best_words(source)}
        if isinstance(source, Emissions):
            return {"words": source.best_words}
        source = as_written(source)
        scales = source.resolve(self.loader.parser.scales)
        score, arcs = best_path(source, scales)
        described: Record = {"words": path_words(source, arcs)}
        if self._aligns and score > -np.inf:
            posteriors = np.exp(
                through(source, source.arc_scores(scales), summing=True) - log_mass(source, scales)
            )
            timed = Aligner(source, posteriors).align(arcs, described["words"])
            described["alignment"] = [word._asdict() for word in timed]
        return described


def _best_words(grammar: Grammar) -> list[str]:
    """The words of an input grammar's best derivation."""
    from lattice_earley.hypergraph import graph as hypergraph
    from lattice_earley.hypergraph.derivations import derivations, ranked_edges

    graph = rule_graph(grammar)
    edges_of = ranked_edges(graph, *hypergraph.best(graph))
    _, leaves = next(derivations(grammar.nonterminals.index(grammar.start), edges_of), (0.0, []))
    return [grammar.terminals[~leaf] for leaf in leaves]
