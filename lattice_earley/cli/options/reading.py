"""The INPUT arguments, and how to read them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click

from lattice_earley.cli.options.groups import ENCODING, Number, comma_list, flag, option_group
from lattice_earley.cli.reporting import announce_compilation
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import FST_KINDS, SCORE_KINDS, SIDES, ReadOptions, without_specifier
from lattice_earley.formats.ledger import guarding
from lattice_earley.formats.registry import FORMATS, Format

_INPUT_ARGUMENTS = ("inputs", "source", "files", "paths")

input_arguments = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)


def _read_options(**values: Any) -> ReadOptions:
    announce_compilation()
    options = ReadOptions(**{name: value for name, value in values.items() if value is not None})
    if options.tokens is not None:  # an unusable table is a wrong call, not a fault of each input
        from lattice_earley.formats.emissions.matrices import token_table

        try:
            token_table(options)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="--tokens") from None
    if options.weights is not None:
        from lattice_earley.formats.forests.weights import feature_weights

        feature_weights(options)
    _refuse_idle_options(options)
    return options


def _refuse_idle_options(options: ReadOptions) -> None:
    """Where every input is a file that can be looked at ahead. For a pipe, a warning comes at its end."""
    from lattice_earley.formats.inputs.files import idle_options, stored_files

    context = click.get_current_context()
    named = next(context.params[name] for name in _INPUT_ARGUMENTS if name in context.params)
    paths = [named] if isinstance(named, str) else named[-1:] if "paths" in context.params else named
    if context.info_name in ("convert", "rescore"):
        options = replace(options, frame_shift=None)  # it is also that of the output
    if not all(
        os.path.isfile(path) or os.path.isdir(path) for path in (without_specifier(p)[1] for p in paths)
    ):
        return
    with guarding(None), warnings.catch_warnings(action="ignore"):
        names = set[str]()

        def formats() -> Iterator[Format]:
            for file in stored_files(paths, options):
                if not isinstance(file.found, InputError):
                    names.add(file.found.format.name)
                    yield file.found.format

        idle = idle_options(options, formats())
    if idle and names:
        raise click.UsageError(f"{idle[0]} has no effect on {' or '.join(sorted(names))}, which the input is")


reading_options = option_group(
    "reading",
    _read_options,
    flag(
        "--format",
        type=click.Choice(list(FORMATS)),
        metavar="NAME",
        help=f"Default: detected. {', '.join(FORMATS)}.",
    ),
    flag(
        "--symbols",
        type=click.Path(exists=True, dir_okay=False),
        help="The word table of a format that stores integers.",
    ),
    ENCODING,
    flag("--fold-case", is_flag=True, help="Match the inputs' words to the grammar's whatever their case."),
    flag("--non-words", metavar="A,B", callback=comma_list, help="More tokens to treat as silence."),
    flag("--fst-kind", type=click.Choice(FST_KINDS), help="What four columns of OpenFst text mean."),
    flag(
        "--side",
        type=click.Choice(SIDES),
        help="The side of a transducer or forest to read. Default: output.",
    ),
    flag(
        "--scores",
        type=click.Choice(SCORE_KINDS),
        help="What the numbers in an n-best list, PLF or the text of an FST are.",
    ),
    flag("--weights", metavar="FILE", help="The weights of the features in a decoder's forest."),
    flag(
        "--frame-shift",
        type=Number(min=0, min_open=True),
        metavar="SECONDS",
        help="Default: 0.01 in Kaldi and Sphinx lattices, 0.02 in emissions.",
    ),
    flag(
        "--tokens",
        metavar="FILE",
        help="The columns of a CTC model's emissions: vocab.json, a model's folder...",
    ),
    flag(
        "--blank",
        metavar="TOKEN",
        help="The CTC blank, by name or column, where the table leaves it unclear.",
    ),
)
