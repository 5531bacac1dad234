"""Option groups that the commands share, and how every command reports trouble.

A group is a decorator. It adds several flags and hands the command one argument:

    @click.command()
    @grammar_options    # grammar: GrammarOptions, from the GRAMMAR argument, --start, --normalize...
    @input_arguments    # inputs: tuple[str, ...]
    @reading_options    # reading: ReadOptions
    @scale_options      # scales: Scales
    @pruning_options    # pruning: Pruning
    @job_options        # jobs: Jobs
    def command(grammar, inputs, reading, scales, pruning, jobs):
        parser = build_parser(grammar, scales, pruning, jobs)

Commands raise the package's errors and issue warnings; `reporting`, which surrounds them all,
prints those and sets the exit status.
"""

from __future__ import annotations

import codecs
import functools
import io
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.errors import GrammarError, InputError, LatticeEarleyError, OutputError
from lattice_earley.formats.entries import FORMATS, FST_KINDS, SCORE_KINDS, SIDES, ReadOptions
from lattice_earley.formats.grammars import GRAMMAR_FORMATS
from lattice_earley.rescoring.jobs import Jobs

if TYPE_CHECKING:
    from lattice_earley.automata.lattice import Scales
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.parser import Parser

Command = Callable[..., Any]

SOME_INPUTS_FAILED = 1
WRONG_CALL = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def say(message: str) -> None:
    """One line on standard error."""
    click.echo(message, file=sys.stderr)


@contextmanager
def reporting() -> Iterator[None]:
    """Print each distinct warning once, and turn errors into a message and an exit status."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            if len(shown) < 10_000:  # memory must not grow with the batch
                shown.add(str(message))
            say(f"warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
            print(end="", flush=True)  # unlike sys.stdout.flush(), this allows for a closed stream
        except BrokenPipeError:
            # Python flushes standard output once more as it exits.
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(PIPE_CLOSED)
        except KeyboardInterrupt:
            say("interrupted")
            sys.exit(INTERRUPTED)
        except LatticeEarleyError as error:
            say(f"error: {error}")
            sys.exit(WRONG_CALL if isinstance(error, GrammarError | OutputError) else SOME_INPUTS_FAILED)
        except MemoryError:
            say("error: out of memory")
            sys.exit(SOME_INPUTS_FAILED)
        except OSError as error:
            where = "" if error.filename is None else f"{error.filename}: "
            say(f"error: {where}{error.strerror or error}")
            sys.exit(WRONG_CALL)


@functools.cache
def announce_compilation() -> None:
    """Have the first run say why it is slow. This imports Numba."""
    from lattice_earley.accelerate import on_first_compilation

    on_first_compilation(lambda: say("compiling the kernels for this machine; later runs start at once"))


class Number(click.FloatRange):
    """A finite number: Click's own floats let nan and inf through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class Count(click.IntRange):
    """From 1 to the most that `islice` takes."""

    def __init__(self) -> None:
        super().__init__(1, sys.maxsize)

    def _describe_range(self) -> str:
        return "x>=1"


def _bytes(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMGT])(?:I?B)?|(\d{1,18})", text.strip().upper())
    size = match and (int(match[3]) if match[3] else float(match[1]) * 1024 ** " KMGT".index(match[2]))
    if not size or size < 2**20:
        raise click.BadParameter(f"{text} is not a size of 1M or more, such as 500M or 4G")
    return int(size)


def comma_list(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...]:
    """The callback of an option such as `--slots A,B`."""
    return tuple(dict.fromkeys(filter(None, map(str.strip, (text or "").split(",")))))


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        if name is not None:
            "".encode(codecs.lookup(name).name)
    except LookupError:
        raise click.BadParameter(f"{name} is not a text encoding; try utf-8, utf-16 or latin-1") from None
    return name


def option_group(name: str, build: Callable[..., Any], *params: click.Parameter) -> Callable[..., Command]:
    """A decorator that adds `params` and passes the command `name=build(**their values)`.

    Two groups of one command may hold the same parameter.
    """

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_group(**arguments: Any) -> Any:
            given = click.get_current_context().params
            values = {str(param.name): given[str(param.name)] for param in params}
            others = {key: value for key, value in arguments.items() if key not in values}
            return function(**others, **{name: build(**values)})

        known = vars(with_group).setdefault("__click_params__", [])
        known += [param for param in reversed(params) if param not in known]
        return with_group

    return decorate


def flag(*names: str, **settings: Any) -> click.Option:
    """An option for `option_group`."""
    return click.Option(names, **settings)


_ENCODING = flag(
    "--encoding", metavar="NAME", callback=_encoding, help="Of text files that do not mark their own."
)


@dataclass(frozen=True)
class GrammarOptions:
    """A grammar file and how to read it."""

    grammar_path: str
    start: str | None = None
    normalize: bool = False
    grammar_format: str | None = None
    encoding: str | None = None

    def load(self) -> Grammar:
        """Whatever goes wrong is a GrammarError, so that the exit status is 2."""
        from lattice_earley.grammar.rules import Grammar

        try:
            grammar = Grammar.load(
                self.grammar_path, start=self.start, format=self.grammar_format, encoding=self.encoding
            )
        except InputError as error:
            raise GrammarError(error.cause, error.source, error.line) from error
        return grammar.normalized() if self.normalize else grammar


grammar_options = option_group(
    "grammar",
    GrammarOptions,
    click.Argument(["grammar_path"], metavar="GRAMMAR"),
    flag("--start", metavar="SYMBOL", help="The start symbol, if not the grammar's own."),
    flag("--normalize", is_flag=True, help="Rescale each nonterminal's weights to sum to 1."),
    flag("--grammar-format", type=click.Choice(GRAMMAR_FORMATS), help="Default: detected."),
    _ENCODING,
)

input_arguments = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)


def _read_options(**values: Any) -> ReadOptions:
    announce_compilation()
    return ReadOptions(**{name: value for name, value in values.items() if value is not None})


reading_options = option_group(
    "reading",
    _read_options,
    flag(
        "--format",
        type=click.Choice(FORMATS),
        metavar="NAME",
        help=f"Default: detected. {', '.join(FORMATS)}.",
    ),
    flag(
        "--symbols",
        type=click.Path(exists=True, dir_okay=False),
        help="The word table of a format that stores integers.",
    ),
    _ENCODING,
    flag("--fold-case", is_flag=True, help="Match the inputs' words to the grammar's whatever their case."),
    flag("--non-words", metavar="A,B", callback=comma_list, help="More tokens to treat as silence."),
    flag("--fst-kind", type=click.Choice(FST_KINDS), help="What four columns of OpenFst text mean."),
    flag("--side", type=click.Choice(SIDES), help="The labels of a transducer to read. Default: output."),
    flag("--scores", type=click.Choice(SCORE_KINDS), help="What the numbers in PLF or an n-best table are."),
    flag(
        "--frame-shift",
        type=Number(min=0, min_open=True),
        metavar="SECONDS",
        help="Of Kaldi and Sphinx lattices. Default: 0.01.",
    ),
)


def _scales(**values: float | None) -> Scales:
    from lattice_earley.automata.lattice import Scales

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
    flag(
        "--memory-limit",
        metavar="SIZE",
        callback=_bytes,
        help="For the charts of all workers together, as in 500M or 4G. Default: what fits the machine.",
    ),
)


def _jobs(jobs: int | None, scheduler: str | None, time_limit: float | None) -> Jobs:
    if jobs is not None and scheduler is not None:
        raise click.UsageError("give --jobs for this machine or --scheduler for a cluster, not both")
    return Jobs(jobs, scheduler, time_limit)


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
    from lattice_earley.parser import Parser, default_memory_limit

    pruning = pruning or Pruning()
    memory_limit = pruning.memory_limit or default_memory_limit()
    return Parser(
        grammar.load() if isinstance(grammar, GrammarOptions) else grammar,
        scales=scales or _scales(),
        exact=pruning.exact,
        beam=pruning.beam,
        max_items=pruning.max_items,
        memory_limit=jobs.memory_each(memory_limit) if jobs else memory_limit,
        **route,
    )
