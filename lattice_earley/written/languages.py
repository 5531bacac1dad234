"""What CLDR's number rules leave out: everyday ways to say numbers, and the names of signs."""

from __future__ import annotations

from typing import NamedTuple


class Habits(NamedTuple):
    """One language's additions. In a value, `|` parts alternatives."""

    signs: dict[str, str] = {}
    """How a sign, or a whole written piece, is said."""
    ordinal_endings: str = r"\.|º|ª|°"
    """A regular expression for what follows the digits of an ordinal."""
    zeros: str = ""
    """Other names of 0, among digits that are said one by one."""
    rulesets: dict[str, dict[str, str]] = {}
    """Further sets of rules, in CLDR's notation."""


def _english_cardinals(first: str, rest: str, joint: str) -> dict[str, str]:
    """Rules that say `first` where CLDR's begin with "one hundred", "one thousand" or "one million"."""
    rules = {"0": f"=%{rest}="}
    for size, name in ((100, "hundred"), (1000, "thousand"), (1_000_000, "million")):
        rules[str(size)] = f"{first} {name}[ {joint if size == 100 else ''}>%{rest}>]"
        rules[str(2 * size)] = f"=%{rest}="
    return rules


def _english_hundreds(joint: str) -> dict[str, str]:
    """As in "twelve hundred and five"."""
    said = f"<%spellout-cardinal< hundred[ {joint}>%spellout-cardinal>]"
    return {"0": "=%spellout-cardinal=", "1100/100": said, "10000": "=%spellout-cardinal="}


_ENGLISH = Habits(
    signs={
        "%": "percent|per cent",
        "&": "and",
        "+": "plus",
        "-": "minus|negative",
        ".": "point",
        "=": "equals",
        "@": "at",
        "#": "number|pound|hash",
        "°": "degrees|degree",
        "$": "dollars|dollar",
        "€": "euros|euro",
        "£": "pounds|pound",
        "1/2": "a half|one half|half",
        "1/4": "a quarter|one quarter|quarter",
        "3/4": "three quarters",
        ":00": "o'clock",
    },
    ordinal_endings="st|nd|rd|th",
    zeros="oh|o",
    rulesets={
        "spellout-cardinal-a": _english_cardinals("a", "spellout-cardinal", ""),
        "spellout-cardinal-a-and": _english_cardinals("a", "spellout-cardinal-verbose", "and "),
        "spellout-cardinal-bare": _english_cardinals("", "spellout-cardinal", ""),
        "spellout-cardinal-bare-and": _english_cardinals("", "spellout-cardinal-verbose", "and "),
        "spellout-cardinal-hundreds": _english_hundreds(""),
        "spellout-cardinal-hundreds-and": _english_hundreds("and "),
    },
)


def _signs(percent: str, conjunction: str, plus: str, degrees: str, point: str = "") -> dict[str, str]:
    signs = {"%": percent, "&": conjunction, "+": plus, "°": degrees, "€": "euro|euros", ".": point}
    return {sign: said for sign, said in signs.items() if said}


HABITS = {
    "en": _ENGLISH,
    "de": Habits(
        _signs("prozent", "und", "plus", "grad", "punkt") | {":00": "uhr"},
        r"\.|s?te[mnrs]?",
        rulesets={
            "spellout-cardinal-bare": {
                "0": "=%spellout-numbering=",
                "100": "hundert[\xad>%spellout-numbering>]",
                "200": "=%spellout-numbering=",
                "1000": "tausend[\xad>%spellout-numbering>]",
                "2000": "=%spellout-numbering=",
            }
        },
    ),
    "fr": Habits(
        _signs("pour cent|pourcent", "et", "plus", "degrés|degré", "point"), "ers?|res?|ère|[eè]me|es?"
    ),
    "es": Habits(_signs("por ciento", "y", "más", "grados|grado", "punto"), r"\.?(?:º|ª|°|er|o|a)"),
    "it": Habits(_signs("per cento|percento", "e", "più", "gradi|grado", "punto")),
    "pt": Habits(_signs("por cento", "e", "mais", "graus|grau", "ponto"), r"\.?[ºª°]"),
    "nl": Habits(_signs("procent", "en", "plus", "graden|graad", "punt"), "e|de|ste"),
    "sv": Habits(_signs("procent", "och", "plus", "grader"), r"\.|:[ae]"),
    "da": Habits(_signs("procent", "og", "plus", "grader")),
    "no": Habits(_signs("prosent", "og", "pluss", "grader")),
    "pl": Habits(_signs("procent", "i", "plus", "stopni|stopnie|stopień")),
    "ru": Habits(
        _signs("процентов|процента|процент", "и", "плюс", "градусов|градуса|градус", "точка"), "-[а-я]{1,3}"
    ),
    "zh": Habits({"+": "加", "°": "度"}),
}
