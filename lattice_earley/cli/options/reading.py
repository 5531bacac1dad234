"""The INPUT arguments, and how to read them."""

from __future__ import annotations

from typing import Any

import click

from lattice_earley.cli.options.groups import ENCODING, Number, comma_list, flag, option_group
from lattice_earley.cli.reporting import announce_compilation
from lattice_earley.formats.entries import FST_KINDS, SCORE_KINDS, SIDES, ReadOptions
from lattice_earley.formats.registry import FORMATS

input_arguments = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)


def _read_options(**values: Any) -> ReadOptions:
    announce_compilation()
    options = ReadOptions(**{name: value for name, value in values.items() if value is not None})
    if options.tokens is not None:  # an unusable table is a wrong call, not a fault of each input
        from lattice_earley.formats.emissions.matrices import token_table

        token_table(options)
    return options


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
    flag("--side", type=click.Choice(SIDES), help="The labels of a transducer to read. Default: output."),
    flag("--scores", type=click.Choice(SCORE_KINDS), help="What the numbers in PLF or an n-best table are."),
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
