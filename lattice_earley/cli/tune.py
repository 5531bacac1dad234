"""`tune`: word error rates, and the scales that minimise them."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure
from lattice_earley.cli.batches import Batch
from lattice_earley.cli.options.grammar import GrammarOptions, grammar_options
from lattice_earley.cli.options.models import ModelOptions, model_options
from lattice_earley.cli.options.parsing import (
    Pruning,
    build_parser,
    job_options,
    pruning_options,
    scale_options,
)
from lattice_earley.cli.options.reading import input_arguments, reading_options
from lattice_earley.cli.options.searching import (
    first_pass_option,
    load_references,
    load_transcripts,
    search_options,
)
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.reporting import say
from lattice_earley.speech.output import id_key

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.formats.inputs.utterances import ReadOptions, Utterance
    from lattice_earley.lattice.lattice import ResolvedScales, Scales
    from lattice_earley.speech.recognition import Search
    from lattice_earley.speech.trials import Tried, TuneJob
    from lattice_earley.speech.tuning import Tuner

_SCALES = ("acoustic-scale", "lm-scale", "word-penalty", "unknown-penalty")
_ROWS = {
    "first_pass": "first pass",
    "grammar_alone": "grammar, no parse as no words",
    "grammar": "grammar",
    "oracle": "oracle",
    "tuned": "tuned",
    "held_out": "tuned, on held-out folds",
    "change": "tuned minus first pass",
}


def _check_plot(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        if not path.lower().endswith((".png", ".svg", ".pdf")):
            raise click.BadParameter("the name must end in .png, .svg or .pdf")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise click.BadParameter(f"there is no folder {os.path.dirname(path)}")
        if find_spec("matplotlib") is None:
            raise click.BadParameter("plots need Matplotlib: pip install 'lattice-earley[draw]'")
    return path


@click.command()
@grammar_options
@input_arguments
@click.option(
    "--references",
    required=True,
    metavar="FILE",
    help="The true transcripts: lines of `id word ...`, or of `word ... (id)`.",
)
@first_pass_option
@click.option("--fix", type=click.Choice(_SCALES), multiple=True, help="Leave this one as it is. Repeatable.")
@click.option(
    "--plot", metavar="FILE", callback=_check_plot, help="Draw the error surface: .png, .svg or .pdf."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, not a table.")
@search_options
@scale_options
@pruning_options
@writing_options
@reading_options
@model_options
@job_options
def command(
    grammar: GrammarOptions,
    inputs: tuple[str, ...],
    references: str,
    first_pass: str | None,
    fix: tuple[str, ...],
    plot: str | None,
    as_json: bool,
    search: Search,
    scales: Scales,
    pruning: Pruning,
    writing: dict[str, Any],
    reading: ReadOptions,
    model: ModelOptions,
    jobs: Jobs,
) -> None:
    """Measure word error rates, and find the scales that minimise them.

    Scales given here are where the search starts. An utterance with no parse keeps the first
    pass's words, as under `parse --fallback`.
    """
    from lattice_earley.speech.loader import Loader
    from lattice_earley.speech.trials import TuneJob
    from lattice_earley.speech.tuning import Tuner

    batch = Batch(inputs, reading, jobs)
    loader = Loader(build_parser(grammar.load(), scales, pruning, batch.useful_jobs(), **writing))
    transcripts = load_transcripts("--first-pass", first_pass, reading, loader) if first_pass else {}
    job = TuneJob(loader, search, load_references(references, reading, loader), transcripts)
    model.attach(batch, loader.parser, several_passes=True)
    with batch:
        passes = _Passes(batch, job)
        if not (first := passes.first()):
            return
        tuner = Tuner(first, passes.at, [name.replace("-", "_") for name in fix])
        best = tuner.run()
        report = _report(tuner, best, first_pass)
        click.echo(json.dumps(report) if as_json else _table(report))
        if plot is not None:
            from lattice_earley.speech.surface_plot import plot_surface

            plot_surface(tuner.surface(best), report["reference_words"], plot)


class _Passes:
    """Runs the batch again and again, over the utterances that could be scored the first time."""

    def __init__(self, batch: Batch, job: TuneJob) -> None:
        self._batch, self._job, self._count = batch, job, 1
        self._held = None if batch.rereadable else list(batch.utterances())
        self._scored: list[bool] = []

    def _utterances(self) -> Iterator[Utterance]:
        return self._batch.utterances() if self._held is None else iter(self._held)

    def _has_reference(self, utterance: Utterance) -> bool:
        """An unreadable file has no format. It counts, so that its error is shown."""
        return id_key(utterance.id) in self._job.references or not utterance.format

    def first(self) -> list[Tried]:
        batch, job, results = self._batch, self._job, []
        seen, unmatched = set(), []

        def wanted(utterance: Utterance) -> bool:
            seen.add(id_key(utterance.id))
            if not self._has_reference(utterance):
                unmatched.append(utterance.id)
                batch.count("without a reference")
            return self._has_reference(utterance)

        for _, result in batch.run(job, filter(wanted, self._utterances()), "pass 1:"):
            self._scored.append(not isinstance(result, Failure))
            if not isinstance(result, Failure):
                results.append(result)
                batch.count(result.trials[0].status, result.trials[0].exact, result.scales_note)
        if unmatched and not self._scored:
            ids = f"the inputs have ids like {unmatched[0]}, the references like {next(iter(job.references))}"
            raise click.UsageError(f"no utterance has a reference: {ids}")
        missing = {
            "utterances without a reference are left out": unmatched,
            "references without an utterance are left out": [id for id in job.references if id not in seen],
            "utterances that --first-pass lacks use their best path": [
                id for id in job.references if job.first_pass and id in seen and id not in job.first_pass
            ],
        }
        for what, ids_missing in missing.items():
            if ids_missing:
                say(f"warning: {what}: {len(ids_missing):,}, such as {ids_missing[0]}")
        if by_case := sum(result.case_errors for result in results):
            say(f"warning: {by_case:,} errors are a matter of case alone; --fold-case ignores it")
        if by_spelling := sum(result.spelling_errors for result in results):
            cause = f"{by_spelling:,} errors are a matter of punctuation or of how numbers are written"
            say(f"warning: {cause}; --respell ignores that")
        if respelled := sum(result.is_respelled for result in results):
            what = "case, as under --fold-case, punctuation and the writing of numbers count as no errors"
            say(f"references respelled: {respelled:,}; {what}, unless you give --verbatim")
        if not job.first_pass and any(result.producer == "pocketsphinx" for result in results):
            cause = "PocketSphinx's lattices lack its language model, so their best path is not its answer"
            say(f"warning: {cause}; give its transcripts with --first-pass")
        return results

    def at(self, settings: list[ResolvedScales]) -> list[Tried | None]:
        self._count += 1
        referenced = filter(self._has_reference, self._utterances())
        utterances = (utterance for utterance, scored in zip(referenced, self._scored) if scored)
        outcomes = self._batch.run(replace(self._job, settings=settings), utterances, f"pass {self._count}:")
        return [None if isinstance(result, Failure) else result for _, result in outcomes]


def _report(tuner: Tuner, best: ResolvedScales, first_pass: str | None) -> dict[str, Any]:
    import shlex

    tuning = tuner.result(best)
    has_unknown = tuner.varied[3] or best.unknown_penalty != 0
    options = [f"--{name} {value:.10g}" for name, value in zip(_SCALES[: 3 + has_unknown], best)]
    if any(trial and trial.status == "no-parse" for trial in tuner.measured[best]):
        options.append("--fallback" if first_pass is None else f"--first-pass {shlex.quote(first_pass)}")
    return {
        "utterances": tuning.utterances,
        "reference_words": tuning.reference_words,
        "no_parse": tuning.no_parse,
        "wer": {name: rate._asdict() for name, rate in tuning.wer.items()},
        "scales": best._asdict(),
        "options": " ".join(options),
    }


def _table(report: dict[str, Any]) -> str:
    lines = [f"{'':<30}{'errors':>8}{'WER %':>8}   95 % interval"]
    for name, (errors, percent, low, high) in ((name, rate.values()) for name, rate in report["wer"].items()):
        lines.append(f"{_ROWS[name]:<30}{errors:>8}{percent:>8.1f}   {low:.1f} to {high:.1f}")
    counts = f"{report['reference_words']} reference words in {report['utterances']} utterances"
    kept = f"; {report['no_parse']} with no parse keep the first pass's words" if report["no_parse"] else ""
    return "\n".join([*lines, "", counts + kept, f"options: {report['options']}"])
