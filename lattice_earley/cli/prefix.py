"""`prefix`: prefix probabilities and surprisal, word by word."""

from __future__ import annotations

import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure
from lattice_earley.cli.batches import Batch
from lattice_earley.cli.options.grammar import GrammarOptions, grammar_options
from lattice_earley.cli.options.parsing import (
    Pruning,
    build_parser,
    job_options,
    pruning_options,
    scale_options,
)
from lattice_earley.cli.options.reading import input_arguments, reading_options
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.reporting import say
from lattice_earley.core.errors import InputWarning

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.lattice.lattice import Scales


@click.command()
@grammar_options
@input_arguments
@click.option(
    "--next",
    "n_next",
    type=click.IntRange(1, sys.maxsize),
    metavar="K",
    help="Add the K likeliest words after each prefix; </s> is the end of the sentence.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each input.")
@scale_options
@pruning_options
@writing_options
@reading_options
@job_options
def command(
    grammar: GrammarOptions,
    inputs: tuple[str, ...],
    n_next: int | None,
    as_json: bool,
    scales: Scales,
    pruning: Pruning,
    writing: dict[str, Any],
    reading: ReadOptions,
    jobs: Jobs,
) -> None:
    """Print each word's log prefix probability and its surprisal in bits.

    For a lattice, print the log forward probability at each state. The last row holds the total.
    """
    from lattice_earley.cli.jobs.prefix import PrefixJob, render_prefixes
    from lattice_earley.speech.loader import Loader

    if pruning.beam or pruning.max_items:
        say("warning: prefix probabilities are always exact; --beam and --max-items are ignored")
    job = PrefixJob(Loader(build_parser(grammar, scales, pruning, jobs, **writing)), n_next or 0)
    with Batch(inputs, reading, jobs) as batch:
        for utterance, result in batch.run(job):
            if isinstance(result, Failure):
                record = {"id": utterance.id, "status": "error", "message": result.message}
            else:
                record = result.record
                batch.count("no-parse" if record["log_total"] is None else "ok", note=result.scales_note)
                if result.advice:
                    warnings.warn(result.advice, InputWarning, stacklevel=1)
            print(render_prefixes(record, as_json), flush=True)
