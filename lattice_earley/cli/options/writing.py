"""The options for written text: whether words are tried in other spellings, and in which language."""

from __future__ import annotations

import re
from typing import Any

import click

from lattice_earley.cli.options.emissions import PRONUNCIATIONS, SPELLING_PENALTY, spelling_keywords
from lattice_earley.cli.options.groups import flag, option_group
from lattice_earley.cli.reporting import say


def _language(_: click.Context, __: click.Parameter, code: str | None) -> str | None:
    if code is not None and not re.fullmatch(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{2,8})*", code):
        raise click.BadParameter(f"{code} is not a language code, such as en, de or zh-CN")
    if code is not None:
        from lattice_earley.written.numbers import supported_language

        if not supported_language(code):
            say(f"warning: there are no number words for the language {code}, so digits match only digits")
    return code


def _writing(respell: bool, verbatim: bool, language: str | None, **spelling: Any) -> dict[str, Any]:
    if respell and verbatim:
        raise click.UsageError("--respell contradicts --verbatim")
    chosen = {"respell": respell} if respell or verbatim else {}
    return {"language": language} | chosen | spelling_keywords(**spelling)


LANGUAGE = flag(
    "--language",
    metavar="CODE",
    callback=_language,
    help="Of number words, as in de or zh-CN. Default: the grammar's own, else English.",
)

writing_options = option_group(
    "writing",
    _writing,
    flag(
        "--respell",
        is_flag=True,
        help="Try words that the grammar lacks without punctuation, in other cases, and numbers as "
        "words or digits. The default, unless the grammar has <unk>.",
    ),
    flag("--verbatim", is_flag=True, help="Take words only as they are written."),
    LANGUAGE,
    PRONUNCIATIONS,
    SPELLING_PENALTY,
)
"""Gives `writing`, a dictionary to pass on: `build_parser(..., **writing)`."""
