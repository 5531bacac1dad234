"""The options that `parse` and `tune` share: what "best" means, and what to do where nothing parses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from lattice_earley.cli.options import Number, flag, option_group
from lattice_earley.errors import InputError

if TYPE_CHECKING:
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.rescoring.recognition import Loader, Search


def _given(values: dict[str, Any], *names: str, needs: str, present: bool) -> dict[str, Any]:
    """The values that the user set. Without the option they belong to, they would be ignored."""
    given = {name: values[name] for name in names if values[name] is not None}
    if given and not present:
        raise click.UsageError(f"--{next(iter(given)).replace('_', '-')} needs {needs}")
    return given


def _search(search: str, fragments: bool, bound: str | None, **values: Any) -> Search:
    from lattice_earley.rescoring.recognition import Search

    strings = _given(
        values, "max_expansions", "search_time", needs="--search string", present=search == "string"
    )
    if "search_time" in strings:
        strings["time_limit"] = strings.pop("search_time")
    penalties = _given(values, "fragment_penalty", "skip_penalty", needs="--fragments", present=fragments)
    return Search(
        strings={"bound": bound, **strings} if search == "string" else None,
        fragments=penalties if fragments else None,
    )


search_options = option_group(
    "search",
    _search,
    flag(
        "--search",
        type=click.Choice(["derivation", "string"]),
        default="derivation",
        show_default=True,
        help="The best path with its best tree, or the words with the best sum over both.",
    ),
    flag(
        "--bound",
        type=click.Choice(["joint", "prefix"]),
        default="joint",
        show_default=True,
        help="What guides a string search.",
    ),
    flag(
        "--max-expansions",
        type=click.IntRange(min=0),
        metavar="N",
        help="Stop a string search after N prefixes.",
    ),
    flag(
        "--search-time", type=Number(min=0), metavar="SECONDS", help="Stop a string search after this long."
    ),
    flag("--fragments", is_flag=True, help="Where nothing parses, the best run of partial parses."),
    flag("--fragment-penalty", type=Number(), help="Added for each fragment. Default: -10."),
    flag("--skip-penalty", type=Number(), help="Added for each word outside the fragments. Default: -20."),
)

first_pass_option = click.option(
    "--first-pass",
    type=click.Path(exists=True, dir_okay=False),
    help="The recogniser's own transcripts, to use in place of each lattice's best path.",
)


def load_transcripts(option: str, path: str, reading: ReadOptions, loader: Loader) -> dict[str, list[str]]:
    """A file that cannot be read makes the whole call wrong."""
    from lattice_earley.automata.spelling import Spelling
    from lattice_earley.rescoring.transcripts import read_transcripts

    spelling = Spelling(loader.terminals, reading.fold_case, reading.non_words)
    try:
        return read_transcripts(path, reading.encoding, spelling)
    except InputError as error:
        raise click.BadParameter(str(error), param_hint=option) from None
