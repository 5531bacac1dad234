"""The options that `parse` and `tune` share: what "best" means, and what to do where nothing parses."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.cli.options.emissions import PRONUNCIATIONS, load_pronunciations, reads_emissions
from lattice_earley.cli.options.groups import Number, flag, option_group
from lattice_earley.core.errors import InputError

if TYPE_CHECKING:
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.lattice.lattice import Lattice
    from lattice_earley.speech.loader import Loader
    from lattice_earley.speech.recognition import Search

Transcript = TypeVar("Transcript")
_COSTS = {
    "insertion_cost": "insertion",
    "deletion_cost": "deletion",
    "substitution_cost": "substitution",
    "sound_cost": "per_sound",
    "pronunciations": "pronunciations",
}
_PENALTY = Number(min=-700, max=700)
_COST = Number(min=0)


def _keywords(values: dict[str, Any], renamed: dict[str, str], needs: str, present: bool) -> dict[str, Any]:
    """The values that the user set, by the library's names. Without their option they would be ignored."""
    given = [name for name in renamed if values[name] is not None]
    if given and not present:
        raise click.UsageError(f"--{given[0].replace('_', '-')} needs {needs}")
    return {renamed[name]: values[name] for name in given}


def _search(search: str, bound: str, robust: bool, compete: bool, fragments: bool, **values: Any) -> Search:
    from lattice_earley.speech.recognition import Search

    limits = {"max_expansions": "max_expansions", "search_time": "time_limit"}
    strings = _keywords(values, limits, "--search string", search == "string")
    penalties = _keywords(
        values, {n: n for n in ("fragment_penalty", "skip_penalty")}, "--fragments", fragments
    )
    if reads_emissions() and not (robust or compete):
        values["pronunciations"] = None
    costs = _keywords(values, _COSTS, "--robust", robust or compete)
    if (reject_above := values["reject_above"]) is not None:
        costs["reject_above"] = reject_above
    return Search(
        strings={"bound": bound, **strings} if search == "string" else None,
        repairs=_edit_costs(**costs) if robust or compete else None,
        compete=compete,
        fragments=penalties if fragments else None,
        reject_above=reject_above,
    )


def _edit_costs(pronunciations: str | None = None, **costs: float) -> EditCosts:
    return EditCosts(pronunciations=load_pronunciations(pronunciations) if pronunciations else None, **costs)


def _cost_flag(name: str, meaning: str) -> click.Option:
    help = f"{meaning} Default: {getattr(EditCosts, _COSTS[name]):g}."
    return flag("--" + name.replace("_", "-"), type=_COST, metavar="NATS", help=help)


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
    flag("--robust", is_flag=True, help="Where nothing parses, the sentence nearest by word edits."),
    flag("--compete", is_flag=True, help="As --robust, but a repair may also beat an exact parse."),
    _cost_flag("insertion_cost", "Of a word that the input lacks."),
    _cost_flag("deletion_cost", "Of dropping a word that was heard."),
    _cost_flag("substitution_cost", "Of one word for another."),
    _cost_flag("sound_cost", "Added for each sound that an edit changes."),
    PRONUNCIATIONS,
    flag(
        "--reject-above",
        type=_COST,
        metavar="NATS",
        help="No parse if the result lies this far, for each word, below the best with no grammar.",
    ),
    flag("--fragments", is_flag=True, help="Where nothing parses, the best run of partial parses."),
    flag("--fragment-penalty", type=_PENALTY, help="Added for each fragment. Default: -10."),
    flag("--skip-penalty", type=_PENALTY, help="Added for each word outside the fragments. Default: -20."),
)

first_pass_option = click.option(
    "--first-pass",
    metavar="FILE",
    help="The recogniser's own transcripts, to use in place of each lattice's best path.",
)


def load_transcripts(option: str, path: str, reading: ReadOptions, loader: Loader) -> dict[str, list[str]]:
    from lattice_earley.formats.text.transcripts import read_transcripts

    return _load(read_transcripts, option, path, reading, loader)


def load_references(path: str, reading: ReadOptions, loader: Loader) -> dict[str, Lattice]:
    from lattice_earley.formats.text.transcripts import read_references

    return _load(read_references, "--references", path, reading, loader)


def _load(
    read: Callable[..., dict[str, Transcript]], option: str, path: str, reading: ReadOptions, loader: Loader
) -> dict[str, Transcript]:
    """By `id_key`. A file that cannot be read makes the whole call wrong."""
    from lattice_earley.formats.entries import without_specifier
    from lattice_earley.speech.output import id_key

    try:
        found = read(without_specifier(path)[1], reading.encoding, loader.spelling(reading))
    except InputError as error:
        raise click.BadParameter(str(error), param_hint=option) from None
    return {id_key(id): transcript for id, transcript in found.items()}
