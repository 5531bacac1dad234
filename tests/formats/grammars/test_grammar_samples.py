"""Real grammar files, among them the W3C's SRGS tests. They are not part of the project."""

import csv
import re
from pathlib import Path

import pytest

from lattice_earley import Grammar, GrammarError, Parser

FORMATS = Path(__file__).parents[4] / "shared/formats"
NEEDS_THE_NETWORK = ("lang-ruleref.gram", "lang-ruleref.grxml")
NEEDS_AN_EXTENSION = ("conformance-5.grxml", "this is a test")
MISPRINTED = {("repeat-abnf-symbols.gram", "but multiple"): '$main["but",$goodrule["multiple"]]'}
# The files that must be refused, each for the fault that it was written to show. Any other must be read.
REFUSED = {
    **dict.fromkeys(
        [
            "abnf-sih-header-no-newline",
            "no-abnf-sih-header",
            "no-abnf-sih-version",
            "wrong-abnf-sih-version",
            "no-version.gram",
        ],
        "the first line must be `#ABNF 1.0;`",
    ),
    **dict.fromkeys(["conformance-5.gram", "conformance-6.grxml"], "no built-in grammars"),
    **dict.fromkeys(["language-missing", "no-language-no-mode"], "must declare its language"),
    **dict.fromkeys(["wrong-tag-delimit-1", "wrong-tag-delimit-2"], "closes no tag"),
    "dtmf-star-no-quotes": r"SRGS has no \*",
    "duplicated-rulenames": "fruit was already defined",
    "duplicated-special-rulenames": "GARBAGE is a special rule",
    "multiple-header": "root may be declared only once",
    "no-namespace": "needs xmlns",
    "no-rules": "has no rules",
    "no-version.grxml": "needs version",
    "rule-no-empty": "may not be empty|is empty",
    "ruleref-ext-private-rule": "is private",
    "ruleref-mismatch-mediatype": "is not of the type",
    "ruleref-mismatch-modes": "whose mode is dtmf",
    "ruleref-nonexistent-local": "fruit is not defined",
    "undefined-root": "root rule y is not defined",
    "unrecognized-header": "unexpected 'badstuff'",
    "uri-ref-undefined-root-referring": "declares no root",
    "wrong-repeat-abnf-symbols": "is a ; missing",
}
PART = re.compile(r'\{!\{(.*?)\}!\}|"([^"]*)"|\$(<[^>]*>|\w+)\[|\]', re.DOTALL)

pytestmark = [
    pytest.mark.skipif(not FORMATS.is_dir(), reason="the sample files are absent"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def rows():
    if not FORMATS.is_dir():
        return []
    with open(FORMATS / "EXPECTED.tsv", encoding="utf-8") as file:
        table = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [row for row in table if row["file"].startswith("grammars/")]


def pattern_and_tags(structure):
    """The W3C's notation as a pattern for our tree. It names a rule in another file by its URI."""
    pattern, tags = "", []
    for match in PART.finditer(structure):
        tag, token, rule = match.groups()
        if tag is not None:
            tags.append(tag)
        elif token is not None:
            pattern += " " + re.escape(token)
        elif rule is None:
            pattern += r" ?\)"
        elif rule.startswith("<"):
            pattern += r" \((\S+\.)?" + (rule[:-1].partition("#")[2] or r"\w+")
        else:
            pattern += r" \((\S+\.)?" + rule
    return pattern.lstrip(), tuple(tags)


@pytest.mark.parametrize("row", rows(), ids=lambda row: f"{Path(row['file']).name}:{row['input']}")
def test_expected_row(row):
    path, sentence = FORMATS / row["file"], row["input"]
    if path.name in NEEDS_THE_NETWORK or (path.name, sentence) == NEEDS_AN_EXTENSION:
        pytest.skip("an exception listed in docs/grammars.md")
    expected = MISPRINTED.get((path.name, sentence), row["expected"])
    start = row["kind"].partition("rule=")[2] or ("parallel" if expected.startswith("$parallel") else None)
    if cause := REFUSED.get(path.name, REFUSED.get(path.stem)):
        assert expected == "REJECT"
        with pytest.raises(GrammarError, match=cause):
            Grammar.load(path, start=start)
        return
    best = Parser(Grammar.load(path, start=start)).parse(sentence.split()).best_derivation()
    assert (best is None) == (expected == "REJECT")
    if expected.startswith("$"):
        pattern, tags = pattern_and_tags(expected)
        # The W3C's trees leave out the words that GARBAGE matches; ours hold every word.
        shown = str(best.tree).replace(" please", "") if "special-garbage" in path.name else str(best.tree)
        assert re.fullmatch(pattern, shown)
        assert best.tags == tags


@pytest.mark.parametrize("folder", ["jsgf", "nltk"])
def test_every_file_is_read(folder):
    paths = list((FORMATS / "grammars" / folder).rglob("*.*"))
    assert paths and all(Grammar.load(path).terminals for path in paths)
