"""`train`: re-estimate a grammar's weights by expectation-maximisation."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure
from lattice_earley.cli.batches import Batch
from lattice_earley.cli.options.grammar import GrammarOptions, grammar_options
from lattice_earley.cli.options.groups import Number
from lattice_earley.cli.options.models import ModelOptions, model_options
from lattice_earley.cli.options.parsing import (
    Pruning,
    build_parser,
    job_options,
    pruning_options,
    scale_options,
)
from lattice_earley.cli.options.reading import input_arguments, reading_options
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.outputs import guard_output
from lattice_earley.cli.reporting import say
from lattice_earley.core.errors import InputWarning

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.lattice.lattice import Scales
    from lattice_earley.parser import Parser
    from lattice_earley.training.em import Expectation, Round


class _Corpus:
    """Goes through the inputs once a round. Only the first round is counted, and reports failures."""

    def __init__(self, batch: Batch, bracketed: bool) -> None:
        self._batch, self._bracketed, self._round = batch, bracketed, 0
        self._failed: set[int] = set()
        rereadable = all(os.path.isfile(path) or os.path.isdir(path) for path in batch.inputs)
        self._kept = None if rereadable else list(batch.utterances())

    def expectations(self, parser: Parser) -> Iterator[Expectation | None]:
        from lattice_earley.cli.jobs.train import CountJob
        from lattice_earley.speech.loader import Loader

        self._round += 1
        failed = frozenset(self._failed)
        numbers = (number for number in count() if number not in failed)
        utterances = (u for k, u in enumerate(self._kept or self._batch.utterances()) if k not in failed)
        job = CountJob(Loader(parser), self._bracketed)
        for (_, result), number in zip(self._batch.run(job, utterances, f"round {self._round}:"), numbers):
            if isinstance(result, Failure):
                self._failed.add(number)
                continue
            found = result.expectation
            if self._round == 1:
                self._batch.count("ok" if found else "no-parse", not found or found.exact, result.scales_note)
            if result.advice:
                warnings.warn(result.advice, InputWarning, stacklevel=1)
            yield found


def _describe(done: Round, as_json: bool) -> str:
    if as_json:
        fields = {name: value for name, value in done._asdict().items() if name not in ("number", "grammar")}
        return json.dumps({"round": done.number, **fields})
    line = f"round {done.number}: log likelihood {done.log_likelihood:.6f}"
    line += f" ({done.parsed} parsed, {done.skipped} without a parse)"
    return line + ", pruned" * (not done.exact) + ", converged" * done.converged


@click.command()
@grammar_options
@input_arguments
@click.option("--output", "-o", required=True, metavar="OUT", help="The grammar to write after each round.")
@click.option("--iterations", type=click.IntRange(min=1), default=10, show_default=True, help="At most.")
@click.option(
    "--tolerance",
    type=Number(min=0),
    default=1e-8,
    show_default=True,
    help="Stop when the likelihood changes by less than this share of itself.",
)
@click.option("--smoothing", type=Number(min=0), default=0.0, help="Add this to each rule's expected count.")
@click.option("--bracketed", is_flag=True, help="Parentheses in plain text constrain the parse.")
@click.option("--json", "as_json", is_flag=True, help="Print each round as a line of JSON.")
@scale_options
@pruning_options
@writing_options
@reading_options
@model_options
@job_options
def command(
    grammar: GrammarOptions,
    inputs: tuple[str, ...],
    output: str,
    iterations: int,
    tolerance: float,
    smoothing: float,
    bracketed: bool,
    as_json: bool,
    scales: Scales,
    pruning: Pruning,
    writing: dict[str, Any],
    reading: ReadOptions,
    model: ModelOptions,
    jobs: Jobs,
) -> None:
    """Re-estimate the grammar's weights on sentences, lattices or bracketed text.

    Each round prints the log likelihood of the weights that it began with.
    """
    from lattice_earley.training.em import run_rounds

    guard_output(output, inputs, reading)
    streamed = output == "-"
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise click.BadParameter(f"{output} is not a file in a folder that exists", param_hint="--output")
    parser = build_parser(grammar, scales, pruning, jobs, **writing)
    batch = Batch(inputs, reading, jobs)
    model.attach(batch, parser, several_passes=True)
    with batch:
        for done in run_rounds(
            parser, _Corpus(batch, bracketed).expectations, iterations, smoothing, tolerance
        ):
            is_last = done.converged or not done.parsed or done.number == iterations
            if (done.parsed or not batch.counts["error"]) and (is_last or not streamed):
                done.grammar.save(output)
            (say if streamed else click.echo)(_describe(done, as_json))
            if not done.parsed:
                say("warning: no input has a parse, so nothing was learned")
