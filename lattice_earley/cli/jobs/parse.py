"""The work of `parse` on one utterance: search, compute what the output needs and no more, and format it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.composition import through
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.errors import InputWarning
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.paths import best_path, log_mass
from lattice_earley.speech.confidence import Aligner, GrammaticalShare, path_words
from lattice_earley.speech.output import Record, finite, one_field, render, words_alone
from lattice_earley.speech.recognition import Found, Loader, Search, only_lattice
from lattice_earley.speech.slots import slot_spans


class Parsed(NamedTuple):
    """An utterance's output, and what the summary counts."""

    text: str
    status: str
    exact: bool
    message: str | None
    scales_note: str | None


@dataclass
class ParseJob:
    """With `fallback`, an utterance with no parse gets its words in `first_pass`, or else its best path."""

    loader: Loader
    search: Search
    output_format: str = "text"
    slots: tuple[str, ...] = ()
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
            record["log_total"] = finite(self._log_total(found))
            record.update(found.details)
        record["hypotheses"] = [self._describe(hypothesis) for hypothesis in found.hypotheses]
        if not found.hypotheses:
            record["message"] = self.loader.explain(source, found.chart.failure())
            if self.fallback:
                record["first_pass"] = self._first_pass(utterance, source if whole else None)
        if self._aligns:
            self._align(record, source, found)
        if self.confidence and self.output_format == "json" and isinstance(source, Lattice):
            scales = source.resolve(self.loader.parser.scales)
            share, exact = self._share.of(source, scales, found.strict)
            record.update(grammatical_share=share, grammatical_share_exact=bool(exact))
        if self.trace:
            from lattice_earley.earley.trace import format_trace

            record["trace"] = format_trace(self.loader.parser.trace(only_lattice(source, "--trace")))
        text = render(record, self.output_format, ranked=self.search.nbest > 1)
        return Parsed(text, found.status, found.exact, record.get("message"), self.loader.scales_note(source))

    def _log_total(self, found: Found) -> float:
        """Strings are scored in full even after pruning, so their sum may be the better lower bound."""
        if found.chart.exact or self.search.strings is None:
            return float(found.chart.log_total)
        scores = [hypothesis.score for hypothesis in found.hypotheses]
        return float(max(found.chart.log_total, np.logaddexp.reduce(scores, initial=-np.inf)))

    @property
    def _aligns(self) -> bool:
        return self.output_format == "ctm" or (self.confidence and self.output_format == "json")

    @cached_property
    def _share(self) -> GrammaticalShare:
        return GrammaticalShare(self.loader.parser)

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
        if self.slots:
            spans = slot_spans(hypothesis.tree, self.slots)
            described["slots"] = {
                name: " ".join(word for first, last in places for word in words[first:last])
                for name, places in spans.items()
            }
            described["slot_spans"] = spans
        return described

    def _align(self, record: Record, source: Lattice | Grammar, found: Found) -> None:
        from_transcript = "first_pass" in record and "alignment" not in record["first_pass"]
        if self.output_format == "ctm" and (from_transcript or getattr(source, "times", None) is None):
            message = "some words have no times, so in CTM each of them takes one second"
            warnings.warn(message, InputWarning, stacklevel=2)
        if not found.hypotheses:
            return
        if isinstance(source, Grammar) or self.search.bracketed:
            for described in record["hypotheses"]:
                described["alignment"] = words_alone(described["words"])
            return
        chart = found.chart
        posteriors = (
            chart._posteriors_by_time() if isinstance(chart, LatticeChart) else chart.arc_posteriors()
        )
        aligner = Aligner(source, posteriors)
        for described, hypothesis in zip(record["hypotheses"], found.hypotheses):
            described["alignment"] = aligner.align(hypothesis.arcs, hypothesis.words, hypothesis.edits)

    def _first_pass(self, utterance: Utterance, source: Lattice | Grammar | None) -> Record:
        if self.first_pass is not None:
            if (words := self.first_pass.get(one_field(utterance.id))) is not None:
                return {"words": words}
            message = f"--first-pass has no line for {utterance.id}, so its best path is used"
            warnings.warn(message, InputWarning, stacklevel=2)
        source = source or self.loader.load(utterance, whole=True)
        if isinstance(source, Grammar):
            return {"words": _best_words(source)}
        scales = source.resolve(self.loader.parser.scales)
        score, arcs = best_path(source, scales)
        described: Record = {"words": path_words(source, arcs)}
        if self._aligns and score > -np.inf:
            posteriors = np.exp(
                through(source, source.arc_scores(scales), summing=True) - log_mass(source, scales)
            )
            described["alignment"] = Aligner(source, posteriors).align(arcs, described["words"])
        return described


def _best_words(grammar: Grammar) -> list[str]:
    """The words of an input grammar's best derivation."""
    from lattice_earley.hypergraph import graph as hypergraph
    from lattice_earley.hypergraph.derivations import derivations, ranked_edges

    graph = rule_graph(grammar)
    edges_of = ranked_edges(graph, *hypergraph.best(graph))
    _, leaves = next(derivations(grammar.nonterminals.index(grammar.start), edges_of), (0.0, []))
    return [grammar.terminals[~leaf] for leaf in leaves]
