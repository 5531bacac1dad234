"""`check`: what a grammar or lattice file holds, and what is wrong with it."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.cli.options.grammar import GrammarOptions
from lattice_earley.cli.options.groups import flag, option_group
from lattice_earley.cli.options.parsing import scale_options
from lattice_earley.cli.options.reading import reading_options
from lattice_earley.cli.reporting import SOME_INPUTS_FAILED, WRONG_CALL, say
from lattice_earley.core.errors import GrammarError, InputError, LatticeEarleyError
from lattice_earley.formats.entries import ReadOptions

if TYPE_CHECKING:
    from lattice_earley.formats.inputs.utterances import Utterance
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Lattice, Scales

Report = dict[str, Any]

if_grammar_options = option_group(
    "if_grammar",
    lambda **values: GrammarOptions("", **values),
    flag("--start", metavar="SYMBOL", help="A grammar's start symbol, if not its own."),
    flag("--normalize", is_flag=True, help="Rescale each nonterminal's weights to sum to 1."),
    flag("--grammar-format", metavar="NAME", help="The file is a grammar in this format."),
)
"""For a command whose file may be a grammar or a lattice."""


def contents(paths: tuple[str, ...], reading: ReadOptions, options: GrammarOptions) -> Iterator[Utterance]:
    from lattice_earley.formats.inputs.utterances import utterances

    return utterances(paths, replace(reading, format="grammar") if options.grammar_format else reading)


def load_grammar(utterance: Utterance, options: GrammarOptions) -> Grammar:
    """Just as `parse` would read its GRAMMAR. Raises GrammarError."""
    from lattice_earley.formats.grammars.files import parse_grammar
    from lattice_earley.formats.opener import decode_guessing

    source, encoding = utterance.source, utterance.options.encoding
    if os.path.isfile(source):
        return replace(options, grammar_path=source, encoding=encoding).load()
    text = decode_guessing(utterance.entry.data, source)
    grammar = parse_grammar(text, start=options.start, format=options.grammar_format, source=source)
    return grammar.normalized() if options.normalize else grammar


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="One line of JSON for each lattice or grammar.")
@reading_options
@scale_options
@if_grammar_options
def command(
    files: tuple[str, ...], as_json: bool, reading: ReadOptions, scales: Scales, if_grammar: GrammarOptions
) -> None:
    """Say what a grammar or lattice file holds, and what is wrong with it."""
    status = 0
    for utterance in contents(files, reading, if_grammar):
        report: Report = {"id": utterance.id, "status": "ok", "format": utterance.format or None}
        try:
            if utterance.format == "grammar":
                _describe_grammar(load_grammar(utterance, if_grammar), report)
            else:
                _describe_lattice(utterance.load_lattice(), scales, report)
        except LatticeEarleyError as error:
            report.update(status="error", message=str(error))
            status = max(status, WRONG_CALL if isinstance(error, GrammarError) else SOME_INPUTS_FAILED)
        if as_json:
            click.echo(json.dumps(report, ensure_ascii=False).encode(errors="backslashreplace"))
        elif "rules" in report:
            click.echo(_grammar_text(report))
        elif "states" in report:
            click.echo(_lattice_text(report))
        for warning in report.get("warnings", ()):
            say(f"warning: {utterance.source}: {warning}")
        if "message" in report:
            say(f"error: {utterance.id}: {report['message']}")
    if status:
        sys.exit(status)


def _describe_lattice(lattice: Lattice, given: Scales, report: Report) -> None:
    """Fills the report as it goes, so that a cyclic lattice still shows its size."""
    from lattice_earley.lattice.assembly import useful_states
    from lattice_earley.lattice.paths import best_path, log_mass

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
    score, path = best_path(lattice, scales)
    if score == -math.inf:
        report["warnings"] = [f"no path of {lattice.id} leads from its start to its end"]
        return
    total = log_mass(lattice, scales)
    if not math.isfinite(total):
        raise InputError("the scores are too large to be added", lattice.source)
    words = [lattice.words[label] for label in lattice.labels[path].tolist() if label >= 0]
    report.update(best_words=words, best_score=score, log_total=total)


def _describe_grammar(grammar: Grammar, report: Report) -> None:
    """Counts include the helper rules that stand for a JSGF or SRGS grammar's groups and repeats."""
    from lattice_earley.automata.pushdown import COUNTLESS, Pushdown, RecursiveInputError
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
    try:
        automaton = Pushdown(grammar)
    except RecursiveInputError:
        report["recursive"] = True
    except InputError:
        pass  # It derives nothing, which the warnings say.
    else:
        size = automaton.size
        report.update(expanded_arcs=size.expanded_arcs, derivations=size.derivations)
        report.update(stack_bound=automaton.stack_bound, counts_exact=max(size) < COUNTLESS)


def _lattice_text(report: Report) -> str:
    facts = [report["format"], f"{report['states']:,} states", f"{report['arcs']:,} arcs"]
    facts.append(f"{report['vocabulary']:,} different words")
    if report["duration"] is not None:
        facts.append(f"{report['duration']:.2f} s")
    lines = [f"{report['id']}: {', '.join(facts)}"]
    if report["dead_states"]:
        lines.append(f"  on no path: {report['dead_states']:,} states, {report['dead_arcs']:,} arcs")
    if report["best_words"] is not None:
        lines.append(f"  best path: {' '.join(report['best_words']) or '(no words)'}")
    if report["best_words"] is not None and report["format"] != "text":
        scales = " ".join(
            f"--{name.replace('_', '-')} {value:.4g}" for name, value in report["scales"].items()
        )
        lines.append(
            f"  score {report['best_score']:.4f}, of all paths {report['log_total']:.4f}, at {scales}"
        )
    return "\n".join(lines)


def _grammar_text(report: Report) -> str:
    from lattice_earley.automata.pushdown import describe_count

    helpers = f" ({report['helpers']:,} for groups, repeats and tags)" if report["helpers"] else ""
    text = f"{report['id']}: grammar, {report['rules']:,} rules"
    text += f", {report['nonterminals']:,} nonterminals{helpers}"
    text += f", {report['terminals']:,} terminals, start {report['start']}"
    if report["recursive"]:
        text += "\n  recursive, so it can parse but not be parsed as an input"
    elif "derivations" in report:
        text += f"\n  not recursive: {describe_count(report['derivations'])} derivations"
        text += f", expands to {describe_count(report['expanded_arcs'])} arcs"
        text += f", stack bound {report['stack_bound']}"
    return text
