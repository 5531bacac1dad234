"""`rescore`: the lattices again, with the grammar's scores on their paths."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure
from lattice_earley.cli.batches import Batch
from lattice_earley.cli.options.grammar import GrammarOptions, grammar_options
from lattice_earley.cli.options.groups import Count, Number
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
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.ledger import guarding
from lattice_earley.formats.registry import WRITABLE
from lattice_earley.speech.output import one_field

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.formats.inputs.utterances import Utterance
    from lattice_earley.formats.writing.lattice_writer import LatticeWriter
    from lattice_earley.lattice.lattice import Scales


@click.command()
@grammar_options
@input_arguments
@click.option("--output", "-o", required=True, metavar="OUT", help="A .slf, .ark or .fst file, or a folder.")
@click.option(
    "--output-format", type=click.Choice(list(WRITABLE)), help="Default: by OUT's ending; in a folder, slf."
)
@click.option("--resume", is_flag=True, help="Keep the lattices that OUT has, and add the others.")
@click.option(
    "--lattice-beam",
    type=Number(min=0, min_open=True),
    metavar="NATS",
    help="Write the paths this near to the best. Default: --beam; else all of them under a finite-state "
    "grammar, and up to 100 word sequences within 8 nats under any other.",
)
@click.option(
    "--nbest",
    type=Count(),
    metavar="K",
    help="Write the K best word sequences, a path each.",
)
@click.option(
    "--posteriors", is_flag=True, help="Keep the input's arcs and scores, and add their posteriors."
)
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
    output_format: str | None,
    resume: bool,
    lattice_beam: float | None,
    nbest: int | None,
    posteriors: bool,
    scales: Scales,
    pruning: Pruning,
    writing: dict[str, Any],
    reading: ReadOptions,
    model: ModelOptions,
    jobs: Jobs,
) -> None:
    """Write the lattices again, with the grammar's scores on their paths.

    Only grammatical paths are kept, so a lattice with no parse is left out. Acoustic scores are
    unchanged; the rest of the score becomes the language-model score.
    """
    from lattice_earley.cli.jobs.rescore import RescoreJob
    from lattice_earley.formats.writing.lattice_writer import LatticeWriter
    from lattice_earley.speech.loader import Loader

    if posteriors and (nbest or lattice_beam):
        raise click.UsageError("--posteriors keeps every arc, so it cannot go with --nbest or --lattice-beam")
    guard_output(output, inputs, reading, resume)
    batch = Batch(inputs, reading, jobs)
    loader = Loader(build_parser(grammar.load(), scales, pruning, batch.useful_jobs(), **writing))
    model.attach(batch, loader.parser)
    with batch, ExitStack() as stack:
        utterances = batch.utterances()
        try:
            writer = LatticeWriter(output, output_format, reading=reading)
            if posteriors and writer.format != "slf":
                raise click.UsageError(f"{writer.format} has no room for --posteriors; write SLF")
            if resume and os.path.exists(writer.path):
                utterances = _not_yet_in(writer, utterances, batch)
                writer = writer if writer.is_folder else _appending(writer, reading, stack)
            stack.enter_context(writer)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="--output") from None
        single_precision = writer.format not in ("slf", "kaldi")
        beam = None if posteriors else lattice_beam or pruning.beam
        job = RescoreJob(loader, beam, nbest, posteriors, single_precision)
        for utterance, outcome in batch.run(job, utterances):
            if isinstance(outcome, Failure):
                continue
            result, scales_note = outcome
            try:
                if result.lattice is None:
                    say(f"{utterance.id}: {result.message}")
                else:
                    writer.write(result.lattice, result.posteriors)
                batch.count(result.kept, result.exact, scales_note)
            except InputError as error:
                batch.fail(utterance.id, str(error))
        if not writer.count and not batch.counts["already done"]:
            say(f"warning: there is no lattice to write, so {output} is left as it was")


def _not_yet_in(writer: LatticeWriter, utterances: Iterator[Utterance], batch: Batch) -> Iterator[Utterance]:
    from lattice_earley.formats.inputs.utterances import utterances as written_to

    with guarding(None):
        done = Counter(one_field(written.id) for written in written_to([writer.path]) if written.format)

    def is_new(utterance: Utterance) -> bool:
        id = one_field(utterance.id)
        if done[id]:
            done[id] -= 1
            batch.count("already done")
            return False
        if id in done and writer.is_folder:
            raise click.UsageError(f"cannot resume a folder when two inputs are called {id}")
        return True

    return filter(is_new, utterances)


def _appending(writer: LatticeWriter, reading: ReadOptions, stack: ExitStack[Any]) -> LatticeWriter:
    """A writer whose lattices are added to the file at the end. Gzipped files can be joined too."""
    if writer.format not in ("slf", "kaldi"):
        raise click.UsageError("--resume continues a folder, an SLF file or a Kaldi archive")
    folder = stack.enter_context(
        tempfile.TemporaryDirectory(prefix=".", dir=os.path.dirname(writer.path) or ".")
    )
    addition = os.path.join(folder, "more.lat" + ".gz" * writer.path.endswith(".gz"))

    def append() -> None:
        if os.path.exists(addition):
            with open(addition, "rb") as source, open(writer.path, "ab") as target:
                shutil.copyfileobj(source, target)

    stack.callback(append)
    return type(writer)(addition, writer.format, reading=reading)
