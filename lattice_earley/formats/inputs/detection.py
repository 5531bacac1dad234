"""Telling formats apart by their first bytes. A file's name only ever breaks a tie."""

from __future__ import annotations

import re

from lattice_earley.formats.entries import ReadOptions

FST_MAGIC = (2125659606).to_bytes(4, "little")
SYMBOLS_MAGIC = (2125658996).to_bytes(4, "little")
FAR_MAGICS = ((2125656924).to_bytes(4, "little"), (5656924).to_bytes(4, "little"))
PLF_LINE = re.compile(
    r"""[ \t]*\(\s*(?:\(\s*\)\s*,\s*)*\(\s*\(\s*(?:'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*")\s*,"""
)

_FLOAT = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:inf(?:inity)?))"
NUMBER = re.compile(_FLOAT)
_COMMENTS = r"(?:[ \t]*+(?:#.*+)?\n)*+[ \t]*+"
_SLF_NAMES = (
    "VERSION|V|UTTERANCE|U|SUBLAT|S|NODES|N|LINKS|L|I|J|start|end|base|lmname|(?:lm|ac)scale|wdpenalty"
)
_SLF = re.compile(rf"{_COMMENTS}(?:(?:\w++=\S*+\s++){_COMMENTS})*?(?:{_SLF_NAMES})=[^\s>]".encode())
_BINARY_SLF = re.compile(rb"\n[IJ]~")
_KALDI_BINARY = re.compile(rb"\S+ (?:\0B)?" + re.escape(FST_MAGIC))
_SAUSAGE_BINARY = re.compile(rb"\S+ \0B\x04")
_KALDI_TEXT = re.compile(rb"\s*+.*+\n\s*+(?:\d++[ \t]++(?:\d++[ \t]++(?:\S++[ \t]++){1,2})?)")
_KALDI_WEIGHT = re.compile(rf"{_FLOAT},{_FLOAT}(?:,[\d_]*)?")
_OPENINGS = {
    name: re.compile(_COMMENTS + pattern)
    for name, pattern in {
        "sphinx": r"(?:Frames\s+\d+\s*\n|Nodes\s+\d+\s+\(NODEID)",
        "mesh": r"(?:name[ \t].*\n\s*)?(?:numaligns\s+\d+\s"
        r"|align\s+0\s+\S+\s+[\d.]|version\s+[12]\s+(?:name|initial)\s)",
        "pfsg": r"name\s+\S+\s+nodes\s+\d+\s",
        "srilm-nbest": r"NBestList[12]\.0\s",
        "sausage": rf"\S+[ \t]+\[[ \t]+\S+[ \t]+{_FLOAT}[ \t]+(?:\S+[ \t]+{_FLOAT}[ \t]+)*+\]",
    }.items()
}
_LATTICE_NAME = re.compile(
    r"(?:\.(?:slf|lats?|ark|fst|far|mesh|pfsg|wdnet)|(?:^|[/\\])lat\.\d+)(?:\.gz)?$", re.IGNORECASE
)
_GRAMMAR_ENDINGS = (".cfg", ".pcfg", ".gram", ".jsgf", ".grxml", ".abnf")
_LINES_EXAMINED = 200


def binary_format(head: bytes) -> str | None:
    """The format, if these bytes must not be treated as text."""
    if head.startswith((FST_MAGIC, *FAR_MAGICS)):
        return "openfst"
    if _KALDI_BINARY.match(head):
        return "kaldi"
    if _SAUSAGE_BINARY.match(head):
        return "sausage"
    return "slf" if b"~" in head and _BINARY_SLF.search(head) and _SLF.match(head) else None


def evident_format(head: bytes) -> str | None:
    """The text formats that can be known before more has arrived."""
    if _SLF.match(head):
        return "slf"
    if _KALDI_TEXT.match(head):
        key, *rows = _rows(head.decode(errors="replace"), whole=False) or [[]]
        if len(key) < 3 and any(row[0].isdigit() and _KALDI_WEIGHT.fullmatch(row[-1]) for row in rows[:3]):
            return "kaldi"
    return None


def text_format(head: bytes, whole: bool, source: str, options: ReadOptions) -> str:
    """The format of text that begins, or if `whole` consists of, these bytes. "text" if nothing else fits."""
    from lattice_earley.formats.grammars.files import looks_like_grammar

    if evident := evident_format(head):
        return evident
    text, name = head.decode(errors="replace"), source.lower().removesuffix(".gz")
    for format, opening in _OPENINGS.items():
        if opening.match(text):
            return format
    if any(PLF_LINE.match(line) for line in text.split("\n")):
        return "plf"
    if looks_like_grammar(head) or name.endswith(_GRAMMAR_ENDINGS):
        return "grammar"
    rows = _rows(text, whole)
    if not rows:
        return "plf" if name.endswith(".plf") else "text"
    # Sentences of numerals can look like any table of numbers.
    numerals = all(field.isdigit() for row in rows for field in row) and "\t" not in text
    sentences = numerals and options.symbols is None and not re.search(r"\.(?:fst|fsa|att|ark|lat)", name)
    if _is_script(rows, name):
        return "scp"
    if _is_headerless_nbest(rows):
        return "srilm-nbest"
    if not sentences and (kind := _automaton_format(rows, whole and len(rows) < _LINES_EXAMINED)):
        return kind
    if ".fst" in name and all(len(row) < 3 and row[0].isdigit() for row in rows):
        return "openfst"
    if not sentences and _is_table(rows, text, name):
        return "nbest"
    return "plf" if name.endswith(".plf") else "text"


def is_symbol_table(head: bytes) -> bool:
    rows = _rows(head.decode(errors="replace"), whole=False)
    return bool(rows) and rows[0] in (["<eps>", "0"], ["<epsilon>", "0"]) and all(len(r) == 2 for r in rows)


def is_named_as_lattice(source: str) -> bool:
    return bool(_LATTICE_NAME.search(source))


def is_named_as_text(source: str) -> bool:
    stem, _, ending = source.lower().removesuffix(".gz").rpartition(".")
    return ending == "txt" and not is_named_as_lattice(stem)


def _rows(text: str, whole: bool) -> list[list[str]]:
    lines = text.split("\n")
    filled = [line for line in (lines if whole else lines[:-1]) if line and not line.isspace()]
    return [line.replace("\xa0", "_").split() or [line] for line in filled[:_LINES_EXAMINED]]


def _is_script(rows: list[list[str]], name: str) -> bool:
    if name.endswith(".scp"):
        return True
    return all(len(row) == 2 and re.fullmatch(r".*[A-Za-z].*:\d+", row[1][-300:]) for row in rows)


def _is_headerless_nbest(rows: list[list[str]]) -> bool:
    """Two scores, a count of words that may leave out markers and pauses, and the words."""
    for row in rows:
        if len(row) < 3 or not (NUMBER.fullmatch(row[0]) and NUMBER.fullmatch(row[1]) and row[2].isdigit()):
            return False
    return any(not row[0].isdigit() or not row[1].isdigit() for row in rows)


def _automaton_format(rows: list[list[str]], whole: bool) -> str | None:
    """OpenFst text, or with keys Kaldi's. A few odd lines are left for the reader to complain of."""
    arcs = [row for row in rows if 3 <= len(row) <= 5 and row[0].isdigit() and row[1].isdigit()]
    finals = [
        row
        for row in rows
        if row[0].isdigit()
        and len(row) < 3
        and (NUMBER.fullmatch(row[-1]) or _KALDI_WEIGHT.fullmatch(row[-1]))
    ]
    keys = [row for row in rows if len(row) < 3 and not row[0].isdigit()]
    odd = len(rows) - len(arcs) - len(finals) - len(keys)
    has_costs = any(_KALDI_WEIGHT.fullmatch(row[-1]) for row in arcs + finals)
    if has_costs and 2 * odd < len(rows):
        return "kaldi"
    if not arcs:
        return "openfst" if len(finals) == len(rows) and any("Infinity" in row for row in finals) else None
    if 4 * odd > len(rows) or len(keys) > len(arcs) + len(finals):
        return None
    targets = {row[1] for row in arcs}
    if not any(row[0] in targets for row in finals + arcs) and (whole or len(targets) < 2):
        return None
    return "kaldi" if keys and keys[0] is rows[0] else "openfst"


def _is_table(rows: list[list[str]], text: str, name: str) -> bool:
    """An id, a score and words; but "pay 3.5 dollars" is a sentence."""
    if is_table_heading(rows[0]):
        return True
    scored = [row for row in rows if len(row) > 1 and NUMBER.fullmatch(row[1])]
    if 4 * len(scored) < 3 * len(rows):
        return False
    if re.search(r"\.(?:nbest|tsv)", name) or re.match(r"\s*\S+\t\S+\t(?:[^\t\n]*)$", text, re.MULTILINE):
        return True
    negative = all(row[1].startswith("-") or not float(row[1]) for row in scored)
    named = all(not row[0].isalpha() for row in scored) and any(not row[1].isdigit() for row in scored)
    return named or (negative and any(float(row[1]) for row in scored))


def is_table_heading(row: list[str]) -> bool:
    return len(row) == 3 and row[1].lower() in ("score", "logprob") and row[0].lower().endswith(("id", "utt"))
