"""The options that make a parser, and those that say where it runs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.jobs import Jobs
from lattice_earley.cli.options.grammar import GrammarOptions
from lattice_earley.cli.options.groups import Number, flag, option_group
from lattice_earley.cli.reporting import announce_compilation

if TYPE_CHECKING:
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Scales
    from lattice_earley.parser import Parser


def _bytes(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMGT])(?:I?B)?|(\d{1,18})", text.strip().upper())
    size = match and (int(match[3]) if match[3] else float(match[1]) * 1024 ** " KMGT".index(match[2]))
    if not size or size < 2**20:
        raise click.BadParameter(f"{text} is not a size of 1M or more, such as 500M or 4G")
    return int(size)


_MEMORY_LIMIT = flag(
    "--memory-limit",
    metavar="SIZE",
    callback=_bytes,
    help="For the process and its workers together, as in 500M or 4G. Default: what fits the machine.",
)


def _scales(**values: float | None) -> Scales:
    from lattice_earley.lattice.lattice import Scales

    return Scales(**values)


scale_options = option_group(
    "scales",
    _scales,
    flag("--acoustic-scale", type=Number(min=0), help="Default: the file's, else its producer's usual one."),
    flag("--lm-scale", type=Number(min=0), help="Of the first pass's scores. Default: the file's, else 1."),
    flag("--word-penalty", type=Number(), help="Added for each word. Default: the file's, else 0."),
    flag("--unknown-penalty", type=Number(), help="Added for each word parsed as <unk>. Default: 0."),
)


@dataclass(frozen=True)
class Pruning:
    """How much work a parse may take. `memory_limit` is in bytes, for all workers together."""

    exact: bool = False
    beam: float | None = None
    max_items: int | None = None
    memory_limit: int | None = None

    def __post_init__(self) -> None:
        if self.exact and (self.beam is not None or self.max_items is not None):
            raise click.UsageError("--exact never prunes, so it cannot go with --beam or --max-items")


pruning_options = option_group(
    "pruning",
    Pruning,
    flag("--exact", is_flag=True, help="Never prune. Default: exact where that is quick, else pruned."),
    flag(
        "--beam",
        type=Number(min=0, min_open=True),
        metavar="NATS",
        help="Prune items this far below the best.",
    ),
    flag("--max-items", type=click.IntRange(min=1), metavar="N", help="Prune each column to N items."),
    _MEMORY_LIMIT,
)


def _jobs(
    jobs: int | None, scheduler: str | None, time_limit: float | None, memory_limit: int | None
) -> Jobs:
    if jobs is not None and scheduler is not None:
        raise click.UsageError("give --jobs for this machine or --scheduler for a cluster, not both")
    return Jobs(jobs, scheduler, time_limit, memory_limit)


job_options = option_group(
    "jobs",
    _jobs,
    flag("--jobs", "-j", type=click.IntRange(min=1), metavar="N", help="Cores to use. Default: all."),
    flag("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    flag(
        "--time-limit",
        type=Number(min=0, min_open=True),
        metavar="SECONDS",
        help="Give up an utterance that takes longer, and go on to the next.",
    ),
    _MEMORY_LIMIT,
)

route_options = option_group(
    "route",
    dict,
    flag("--strategy", type=click.Choice(["earley", "cky"]), default="earley", show_default=True),
    flag(
        "--input-as",
        type=click.Choice(["auto", "pda", "lattice"]),
        default="auto",
        show_default=True,
        help="Parse an input grammar as a pushdown automaton, or expand it.",
    ),
)
"""Gives `route`, a dictionary to pass on: `build_parser(..., **route)`."""


def build_parser(
    grammar: GrammarOptions | Grammar,
    scales: Scales | None = None,
    pruning: Pruning | None = None,
    jobs: Jobs | None = None,
    **route: Any,
) -> Parser:
    """The parser that these options ask for. With `jobs`, each worker gets its share of the memory."""
    announce_compilation()
    from lattice_earley.grammar.rules import UNKNOWN_WORD
    from lattice_earley.parser import Parser, default_memory_limit

    pruning = pruning or Pruning()
    memory_limit = pruning.memory_limit or default_memory_limit()
    grammar = grammar.load() if isinstance(grammar, GrammarOptions) else grammar
    # Under <unk> every word parses already, so respelling would change scores.
    route.setdefault("respell", None if UNKNOWN_WORD in grammar.terminals else True)
    return Parser(
        grammar,
        scales=scales or _scales(),
        exact=pruning.exact,
        beam=pruning.beam,
        max_items=pruning.max_items,
        memory_limit=jobs.memory_each(memory_limit) if jobs else memory_limit,
        **route,
    )
