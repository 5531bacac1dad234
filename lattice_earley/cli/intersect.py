"""`intersect`: the intersection of a grammar with one input, as a grammar."""

from __future__ import annotations

from itertools import islice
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
    route_options,
    scale_options,
)
from lattice_earley.cli.options.reading import reading_options
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.outputs import guard_output
from lattice_earley.cli.reporting import say

if TYPE_CHECKING:
    from lattice_earley.batch.jobs import Jobs
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.lattice.lattice import Scales


@click.command()
@grammar_options
@click.argument("source", metavar="INPUT")
@click.option("--output", "-o", required=True, metavar="OUT", help="The grammar to write, in NLTK notation.")
@click.option("--id", "wanted", metavar="ID", help="The utterance to take, if INPUT holds several.")
@scale_options
@pruning_options
@route_options
@writing_options
@reading_options
@job_options
def command(
    grammar: GrammarOptions,
    source: str,
    output: str,
    wanted: str | None,
    scales: Scales,
    pruning: Pruning,
    route: dict[str, Any],
    writing: dict[str, Any],
    reading: ReadOptions,
    jobs: Jobs,
) -> None:
    """Write a grammar in which each string has its joint weight under GRAMMAR and INPUT.

    INPUT is one lattice, one sentence or a non-recursive grammar.
    """
    from lattice_earley.cli.jobs.intersect import IntersectJob
    from lattice_earley.speech.loader import Loader

    guard_output(output, [source], reading)
    job = IntersectJob(Loader(build_parser(grammar, scales, pruning, **route, **writing)))
    with Batch([source], reading, jobs) as batch:
        # An unreadable file is one utterance named after it, whose error should be shown.
        chosen = list(islice((u for u in batch.utterances() if wanted in (None, u.id) or not u.format), 2))
        if not chosen:
            raise click.UsageError(f"{source} holds no utterance" + (f" called {wanted}" if wanted else ""))
        if len(chosen) > 1:
            ids = ", ".join(utterance.id for utterance in chosen)
            raise click.UsageError(f"{source} holds several utterances ({ids}...); choose one with --id")
        for utterance, result in batch.run(job, chosen):
            if isinstance(result, Failure):
                continue
            result.grammar.save(output)
            batch.count("no-parse" if result.failure else "ok", result.exact, result.scales_note)
            if result.failure:
                say(f"{utterance.id}: {result.failure}; the written grammar derives nothing")
            else:
                n_rules = getattr(result.grammar, "n_rules", 0) or len(result.grammar.rules)
                sizes = f"{n_rules:,} rules, {len(result.grammar.nonterminals):,} nonterminals"
                say(sizes + ("" if result.exact else "; pruned, so some derivations may be missing"))
