"""What `check` says of each kind of content. A new kind is one function, registered for its type.

Each fills the `report`, which is the JSON, and adds `lines` of text. It does so as it goes, so that what
was learnt before an error is still shown.
"""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any

from lattice_earley.core.errors import InputError
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.assembly import useful_states
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import Lattice, Scales, warn_of_grammar_weight
from lattice_earley.lattice.paths import best_path, log_mass
from lattice_earley.ngram.model import NgramModel

Report = dict[str, Any]


@singledispatch
def describe(found: object, given: Scales, report: Report, lines: list[str]) -> None:
    raise NotImplementedError(type(found))


@describe.register
def _lattice(lattice: Lattice, given: Scales, report: Report, lines: list[str]) -> None:
    states, arcs = lattice.size_in_file or (lattice.n_states, lattice.n_arcs)
    scales, useful = lattice.resolve(given), useful_states(lattice)
    report.update(
        states=states,
        arcs=arcs,
        dead_states=min(int((~useful).sum()), states),
        dead_arcs=min(int((~(useful[lattice.sources] & useful[lattice.targets])).sum()), arcs),
        vocabulary=len(lattice.words),
        duration=None if lattice.times is None else round(float(lattice.times[lattice.end]), 6),
        producer=lattice.producer,
        scales=dict(zip(scales._fields[:3], scales)),
        best_words=None,
    )
    duration = "" if lattice.times is None else f", {report['duration']:.2f} s"
    sizes = f"{states:,} states, {arcs:,} arcs, {len(lattice.words):,} different words"
    lines.append(f"{report['format']}, {sizes}{duration}")
    if report["dead_states"]:
        lines.append(f"on no path: {report['dead_states']:,} states, {report['dead_arcs']:,} arcs")
    score, path = best_path(lattice, scales)
    if score == -math.inf:
        report["warnings"] = [f"no path of {lattice.id} leads from its start to its end"]
        return
    total = log_mass(lattice, scales)
    if not math.isfinite(total):
        raise InputError("the scores are too large to be added", lattice.source)
    words = [lattice.words[label] for label in lattice.labels[path].tolist() if label >= 0]
    report.update(best_words=words, best_score=score, log_total=total)
    lines.append(f"best path: {' '.join(words) or '(no words)'}")
    if lattice.producer != "text":
        flags = " ".join(
            f"--{name.replace('_', '-')} {value:.4g}" for name, value in report["scales"].items()
        )
        lines.append(f"score {score:.4f}, of all paths {total:.4f}, at {flags}")
    warn_of_grammar_weight(given, lattice.scales)


@describe.register
def _emissions(emissions: Emissions, given: Scales, report: Report, lines: list[str]) -> None:
    frames, tokens = emissions.log_probs.shape
    duration, score = (
        round(frames * emissions.frame_shift, 6),
        emissions.resolve(given).acoustic_scale * emissions.best_score,
    )
    report.update(
        frames=frames, tokens=tokens, duration=duration, best_words=emissions.best_words, best_score=score
    )
    lines.append(f"{report['format']}, emissions, {frames:,} frames, {tokens:,} tokens, {duration:.2f} s")
    lines.append(f"best path: {' '.join(emissions.best_words) or '(no words)'}")


@describe.register
def _ngrams(model: NgramModel, given: Scales, report: Report, lines: list[str]) -> None:
    from lattice_earley.ngram import analysis

    report.update(analysis.describe(model), format="arpa")
    counts = ", ".join(f"{count:,} {length}-grams" for length, count in enumerate(report["ngrams"], 1))
    words = f"{report['terminals']:,} words, {'with' if report['has_unknown'] else 'without'} <unk>"
    lines += [
        f"{report['order']}-gram model, {counts}",
        f"{words}; {report['bytes'] / 2**20:,.1f} MB in memory",
    ]


@describe.register
def _grammar(grammar: Grammar, given: Scales, report: Report, lines: list[str]) -> None:
    """Counts include the helper rules that stand for a JSGF or SRGS grammar's groups and repeats."""
    from lattice_earley.automata.pushdown import COUNTLESS, Pushdown, RecursiveInputError, describe_count
    from lattice_earley.grammar.analysis import grammar_warnings

    report.update(
        rules=len(grammar.rules),
        nonterminals=len(grammar.nonterminals),
        terminals=len(grammar.terminals),
        start=grammar.start,
        helpers=len(grammar.hidden),
        warnings=grammar_warnings(grammar),
        recursive=False,
    )
    helpers = f" ({len(grammar.hidden):,} for groups, repeats and tags)" if grammar.hidden else ""
    lines.append(
        f"grammar, {len(grammar.rules):,} rules, {len(grammar.nonterminals):,} nonterminals{helpers}, "
        f"{len(grammar.terminals):,} terminals, start {grammar.start}"
    )
    if grammar.annotations.syntax:
        _templates(grammar, report, lines)
        return
    try:
        automaton = Pushdown(grammar)
    except RecursiveInputError:
        report["recursive"] = True
        lines.append("recursive, so it can parse but not be parsed as an input")
    except InputError:
        pass  # It derives nothing, which the warnings say.
    else:
        size = automaton.size
        report.update(expanded_arcs=size.expanded_arcs, derivations=size.derivations)
        report.update(stack_bound=automaton.stack_bound, counts_exact=max(size) < COUNTLESS)
        lines.append(
            f"not recursive: {describe_count(size.derivations)} derivations, "
            f"expands to {describe_count(size.expanded_arcs)} arcs, stack bound {automaton.stack_bound}"
        )


def _templates(grammar: Grammar, report: Report, lines: list[str]) -> None:
    from lattice_earley.automata.pushdown import describe_count
    from lattice_earley.templates.summary import describe_templates

    report.update(describe_templates(grammar))
    intents, sentences = report["intents"], report["sentences"]
    report["recursive"] = sentences is None
    lines.append(f"{len(intents):,} intent{'s' * (len(intents) != 1)}: {', '.join(intents)}")
    lines.append(f"{'endlessly many' if sentences is None else describe_count(sentences)} sentences")
    if report["missing_lists"]:
        lines.append(f"missing lists: {', '.join(report['missing_lists'])}")
