"""The options that say how a grammar's words are spelled in a CTC model's tokens."""

from __future__ import annotations

from typing import Any

import click

from lattice_earley.cli.options.groups import Number, flag
from lattice_earley.core.errors import InputError

PRONUNCIATIONS = flag(
    "--pronunciations",
    type=click.Path(exists=True, dir_okay=False),
    help="A dictionary of `word phone ...` lines: for emissions of phones, or for the sounds of --robust.",
)
SPELLING_PENALTY = flag(
    "--spelling-penalty",
    type=Number(max=0),
    metavar="NATS",
    help="In emissions, added for each letter that <unk> or a wildcard spells. Default: -2.",
)


def reads_emissions() -> bool:
    given = click.get_current_context().params
    return given.get("tokens") is not None or given.get("model") is not None


def spelling_keywords(pronunciations: str | None, spelling_penalty: float | None) -> dict[str, Any]:
    """For `Parser`. The dictionary is read here, so a bad one is a wrong call and workers need no file."""
    if not reads_emissions():
        if spelling_penalty is not None:
            raise click.UsageError("--spelling-penalty needs emissions, and so --tokens or --model")
        if pronunciations is not None and "robust" not in click.get_current_context().params:
            raise click.UsageError("--pronunciations needs emissions here, and so --tokens")
        return {}
    return {
        "pronunciations": pronunciations and load_pronunciations(pronunciations),
        "spelling_penalty": spelling_penalty,
    }


def load_pronunciations(path: str) -> dict[str, list[tuple[str, ...]]]:
    from lattice_earley.formats.text.pronunciations import read_pronunciations

    try:
        return read_pronunciations(path, click.get_current_context().params.get("encoding"))
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="--pronunciations") from None
