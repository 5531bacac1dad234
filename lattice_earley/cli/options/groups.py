"""What option groups are made of.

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
"""

from __future__ import annotations

import codecs
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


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


ENCODING = flag(
    "--encoding", metavar="NAME", callback=_encoding, help="Of text files that do not mark their own."
)
