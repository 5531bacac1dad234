"""`parse`: the best hypotheses for each input."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure
from lattice_earley.cli.batches import Batch
from lattice_earley.cli.options.grammar import GrammarOptions, grammar_options
from lattice_earley.cli.options.groups import Count, comma_list
from lattice_earley.cli.options.models import ModelOptions, model_options
from lattice_earley.cli.options.parsing import (
    Pruning,
    build_parser,
    job_options,
    pruning_options,
    route_options,
    scale_options,
)
from lattice_earley.cli.options.reading import input_arguments, reading_options
from lattice_earley.cli.options.searching import first_pass_option, load_transcripts, search_options
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.outputs import ResultFile, guard_output
from lattice_earley.cli.reporting import say
from lattice_earley.speech.output import OUTPUT_FORMATS, error_record, render

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.cli.jobs.parse import ParseJob
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.lattice.lattice import Scales
    from lattice_earley.speech.recognition import Search


@click.command()
@grammar_options
@input_arguments
@click.option(
    "--output-format", type=click.Choice(list(OUTPUT_FORMATS)), help="Default: text, `id word ...`."
)
@click.option("--json", "as_json", is_flag=True, help="The same as --output-format json.")
@click.option("--output", "-o", default="-", metavar="FILE", help="Write here, not to standard output.")
@click.option("--resume", is_flag=True, help="Continue the output FILE of an interrupted run.")
@click.option("--nbest", type=Count(), default=1, metavar="K", help="Give K results.")
@click.option("--unique", is_flag=True, help="Keep one derivation for each word sequence.")
@click.option("--slots", metavar="A,B", callback=comma_list, help="Give the words under these nonterminals.")
@click.option(
    "--confidence", is_flag=True, help="Give word times and posteriors, and the lattice's grammatical share."
)
@click.option("--fallback", is_flag=True, help="Where nothing parses, print the first pass's words.")
@first_pass_option
@click.option("--bracketed", is_flag=True, help="Parentheses in plain text constrain the parse.")
@click.option("--trace", is_flag=True, help="List the chart's items, with forward and inner probabilities.")
@search_options
@scale_options
@pruning_options
@route_options
@writing_options
@reading_options
@model_options
@job_options
def command(
    grammar: GrammarOptions,
    inputs: tuple[str, ...],
    output_format: str | None,
    as_json: bool,
    output: str,
    resume: bool,
    nbest: int,
    unique: bool,
    slots: tuple[str, ...],
    confidence: bool,
    fallback: bool,
    first_pass: str | None,
    bracketed: bool,
    trace: bool,
    search: Search,
    scales: Scales,
    pruning: Pruning,
    route: dict[str, Any],
    writing: dict[str, Any],
    reading: ReadOptions,
    model: ModelOptions,
    jobs: Jobs,
) -> None:
    """Find the best sentence, tree and score of each input.

    An INPUT is a file, a folder or -, holding sentences, lattices, a CTC model's emissions,
    recordings or a non-recursive grammar.
    """
    from lattice_earley.cli.jobs.parse import ParseJob
    from lattice_earley.speech.loader import Loader
    from lattice_earley.speech.recognition import slot_names

    output_format = _choose_format(output_format, as_json, bool(slots), confidence, trace)
    if resume and (output == "-" or (trace and output_format != "json")):
        raise click.UsageError("--resume needs --output FILE, and takes --trace only with --json")
    guard_output(output, inputs, reading, resume)
    if bracketed and (search.repairs or search.fragments is not None or trace):
        raise click.UsageError("--bracketed cannot go with --robust, --fragments or --trace")
    _refuse_swapped(grammar, inputs[0])
    batch = Batch(inputs, reading, jobs)
    loader = Loader(build_parser(grammar.load(), scales, pruning, batch.useful_jobs(), **route, **writing))
    try:
        slots = slot_names(loader.parser.grammar, slots)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--slots") from None
    job = ParseJob(
        loader,
        replace(search, nbest=nbest, unique=unique, bracketed=bracketed, slots=slots),
        output_format,
        confidence=confidence,
        trace=trace,
        fallback=fallback or first_pass is not None,
        first_pass=load_transcripts("--first-pass", first_pass, reading, loader) if first_pass else None,
    )
    model.attach(batch, loader.parser, nbest=nbest)
    with batch:
        _write_results(batch, job, output, resume)


def _refuse_swapped(grammar: GrammarOptions, first_input: str) -> None:
    """A recogniser's lattice may be a grammar, and a grammar an input, but both at once is a slip."""
    from lattice_earley.formats.grammars.source import GrammarSource

    paths = (grammar.grammar_path, first_input)
    if grammar.grammar_format or not all(map(os.path.isfile, paths)):
        return
    formats = (GrammarSource(path).input_format for path in paths)
    if next(formats) in ("slf", "kaldi", "sphinx") and next(formats) == "grammar":
        raise click.UsageError(
            f"{paths[0]} is a lattice and {paths[1]} a grammar, but GRAMMAR comes before INPUT; "
            "if this order is meant, give --grammar-format acceptor"
        )


def _choose_format(chosen: str | None, as_json: bool, slots: bool, confidence: bool, trace: bool) -> str:
    if as_json and chosen not in (None, "json"):
        raise click.UsageError(f"--json contradicts --output-format {chosen}")
    chosen = chosen or ("json" if as_json or slots or confidence else "text")
    if trace and chosen in ("ctm", "trn"):
        raise click.UsageError(f"{chosen} has no room for --trace")
    if slots and chosen != "json":
        say(f"warning: {chosen} output has no room for --slots; --json has")
    if confidence and chosen not in ("json", "ctm"):
        say(f"warning: {chosen} output has no room for --confidence; json and ctm have")
    return chosen


def _write_results(batch: Batch, job: ParseJob, output: str, resuming: bool) -> None:
    from lattice_earley.cli.jobs.resume import WrongOutput, resume

    utterances, file = batch.utterances(), ResultFile(output, appending=resuming)
    if resuming:
        try:
            done, utterances = resume(file.path, utterances, job.output_format, job.search.nbest > 1)
        except WrongOutput as error:
            raise click.UsageError(f"cannot resume {error}; give the same inputs and options") from None
        batch.counts.update({"already done": done} if done else {})
    with file:
        for utterance, result in batch.run(job, utterances):
            if isinstance(result, Failure):
                if not utterance.entry.has_id and job.output_format != "json":
                    continue
                text = render(error_record(utterance.id, result.message), job.output_format)
            else:
                text = result.text
                batch.count(result.status, result.exact, result.scales_note)
                batch.respelled += result.respelled
                if result.message and job.output_format != "json":
                    say(f"{utterance.id}: {result.message}")
            file.write(text, is_result=not isinstance(result, Failure))
