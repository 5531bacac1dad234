"""What every input format shares: options, entries, and the reading of numbers."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lattice_earley.core.errors import InputError, InputWarning
from lattice_earley.formats.opener import PathLike, Stream, check_size, decode_guessing
from lattice_earley.formats.registry import FORMATS, REGISTRY

if TYPE_CHECKING:
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.emissions import Emissions
    from lattice_earley.lattice.lattice import Lattice
    from lattice_earley.lattice.tokens import Tokens

    Input = Lattice | Grammar | Emissions
    """What an entry may hold."""

SCORE_KINDS = ("log", "log10", "probability", "cost")
FST_KINDS = ("acceptor", "transducer")
SIDES = ("output", "input")

_ENDINGS = "|".join(ending for format in REGISTRY for ending in format.endings.split())
_NAME = re.compile(rf"(.+?)(?:(?:\.(?:{_ENDINGS}))+|\.[a-z]\w*)?", re.IGNORECASE | re.DOTALL)
MAX_COUNT = 10_000_000
"""The most lines, fields, or states and arcs, in one lattice."""

_MOST_DIGITS = 18
_KALDI_SPECIFIER = re.compile(r"(?:[a-z]{1,3},)*(ark|scp)(?:,[a-z]{1,3})*:(.*)", re.DOTALL)


@dataclass(frozen=True)
class ReadOptions:
    """How to read inputs. None leaves a choice to detection."""

    format: str | None = None
    """One of FORMATS."""
    symbols: PathLike | Mapping[int, str] | None = None
    """The words that integer labels stand for."""
    encoding: str | None = None
    fold_case: bool = False
    """Spell words as the grammar does, whatever their case; those it lacks, in lower case."""
    non_words: tuple[str, ...] = ()
    """More tokens to treat as silence."""
    fst_kind: str | None = None
    """One of FST_KINDS: what four columns of OpenFst text mean."""
    side: str = "output"
    """One of SIDES: which labels of a transducer are the words."""
    scores: str | None = None
    """One of SCORE_KINDS: what the numbers in an n-best list, PLF or the text of an FST are."""
    frame_shift: float | None = None
    """Seconds a frame: by default 0.01 in Kaldi and Sphinx lattices, and 0.02 in emissions."""
    tokens: PathLike | Tokens | None = None
    """The names of the columns of emissions."""
    blank: str | None = None
    """The token or the column that is the blank, where a file of tokens leaves that unclear."""
    weights: PathLike | Mapping[str, float] | None = None
    """Of the features of a decoder's forest."""

    def __post_init__(self) -> None:
        choices = {"format": FORMATS, "fst_kind": FST_KINDS, "side": SIDES, "scores": SCORE_KINDS}
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} is {getattr(self, name)!r}, not one of {', '.join(allowed)}")
        if self.frame_shift is not None and not 0 < self.frame_shift < math.inf:
            raise InputError(f"the frame shift is {self.frame_shift}; it must be above 0")

    @property
    def lattice_frame_shift(self) -> float:
        return self.frame_shift or 0.01


class Entry(NamedTuple):
    """One utterance's share of a file, and the function that reads it."""

    id: str
    read: Callable[[Entry, ReadOptions], Input]
    data: Any
    source: str
    line: int | None = None
    """Where `data` begins, if it is text."""
    format: str | None = None
    """If it is not that of the file, as where one file lists others."""
    has_id: bool = True
    """False where `id` is only the name of an archive or folder that could not be read."""

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.source, line or self.line)

    def text(self) -> str:
        """`data`, for a reader that goes through it field by field."""
        if len(self.data) > MAX_COUNT:
            check_count(sum(map(self.data.count, (b" ", b"\t", b"\n", b","))), "fields", self.source)
        return decode_guessing(self.data, self.source)

    def numbered_lines(self) -> Iterator[tuple[int, list[str]]]:
        """The fields of each line of `data` that has any."""
        for number, line in enumerate(self.text().split("\n"), self.line or 1):
            if fields := split_fields(line):
                yield number, fields


def without_specifier(path: str) -> tuple[str | None, str]:
    """`ark` or `scp`, if the name has a Kaldi prefix such as `ark,t:`, and the rest of the name."""
    specifier = _KALDI_SPECIFIER.fullmatch(path)
    return (specifier[1], specifier[2]) if specifier and not os.path.exists(path) else (None, path)


def output_path(name: PathLike) -> str:
    """The file that an output's name stands for, which may have a Kaldi prefix."""
    given = os.fspath(name)
    path = without_specifier(given)[1]
    if "scp" in given.removesuffix(path) or path.lstrip().startswith("|"):
        raise InputError("no list is written and no command is run; name a file, or -", given)
    return path


def failed(id: str | None, error: InputError) -> Entry:
    """An entry that raises this error when it is read. With no id, the fault lies in no one utterance."""
    source = error.source or ""
    name = file_id(source) if id is None else id
    return Entry(name, _raise, (error.cause, error.line), source, format="", has_id=id is not None)


def faulty(id: str, error: InputError, source: str) -> Entry:
    """As `failed`, for an utterance that was cut out of its file whole."""
    return Entry(id, _raise, (error.cause, error.line), error.source or source)


def ready(entry: Entry, options: ReadOptions) -> Input:
    """The `read` of an entry whose `data` is the input itself."""
    return entry.data


def check_count(count: int, what: str, source: str) -> None:
    if count > MAX_COUNT:
        raise InputError(f"one lattice may have at most {MAX_COUNT:,} {what}; prune it first", source)


def one_lattice(stream: Stream) -> bytes:
    """The rest of a text file, unless it is too long."""
    parts, size, lines = [], 0, 0
    for chunk in stream.chunks():
        parts.append(chunk)
        size, lines = size + len(chunk), lines + chunk.count(b"\n")
        check_size(size, stream.source)
        check_count(lines, "lines", stream.source)
    return b"".join(parts)


def _raise(entry: Entry, options: ReadOptions) -> Lattice:
    raise entry.error(*entry.data)


def split_at(
    stream: Stream,
    read: Callable[[Entry, ReadOptions], Input],
    opens: Callable[[list[bytes], list[bytes]], bool],
) -> Iterator[Entry]:
    """For formats whose files may be joined by `cat`: cut where `opens(previous line's fields, fields)`."""
    name, count, first, size, n_fields = file_id(stream.source), 0, 1, 0, 0
    lines: list[bytes] = []
    previous: list[bytes] = []
    try:
        for line in stream.lines():
            if fields := line.split():
                if previous and opens(previous, fields):
                    count += 1
                    yield Entry(f"{name}-{count}", read, b"\n".join(lines), stream.source, first)
                    first, lines, size, n_fields = first + len(lines), [], 0, 0
                previous = fields
            lines.append(line)
            size += len(line) + 1
            n_fields += len(fields) + 1
            check_size(size, stream.source)
            check_count(n_fields, "fields", stream.source)
        yield Entry(f"{name}-{count + 1}" if count else name, read, b"\n".join(lines), stream.source, first)
    except InputError as error:
        yield failed(f"{name}-{count + 1}" if count else name, error)


def warn(source: str | None, message: str) -> None:
    warnings.warn(message if source is None else f"{source}: {message}", InputWarning, stacklevel=2)


def file_id(source: str) -> str:
    """A file's name without its endings."""
    name = os.fsencode(os.path.basename(source)).decode(errors="replace").strip("<>")
    match = _NAME.fullmatch(name.removesuffix(".gz"))
    return match[1] if match else name


def split_fields(line: str) -> list[str]:
    """Split as the C tools do, which leave a no-break space inside its word."""
    return line.split() if line.isascii() else re.findall(r"[^ \t\r\f\v\ufeff]+", line)


def shown(text: str | bytes) -> str:
    """A piece of a file, short and safe enough for a message."""
    text = text if isinstance(text, str) else text.decode(errors="replace")
    return repr(text if len(text) <= 40 else text[:40] + "...")


def parse_count(text: str, what: str) -> int:
    """A whole number from 0. Raises ValueError, in words meant for the user."""
    if not (text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS):
        raise ValueError(f"{what} should be a whole number, not {shown(text)}")
    return int(text)


def parse_number(text: str, what: str) -> float:
    """A finite number."""
    value = _parse_float(text, what)
    if math.isinf(value):
        raise ValueError(f"{what} is infinite")
    return value


def parse_score(text: str, kind: str = "log") -> float:
    """The natural-log score that a number of this kind stands for. It may be log 0."""
    value = _parse_float(text, f"a {kind}" if kind in ("probability", "cost") else "a score")
    if kind == "probability":
        if value < 0:
            raise ValueError(f"the probability {text} is negative")
        value = math.log(value) if value else -math.inf
    elif kind == "cost":
        value = 0.0 - value
    elif kind == "log10":
        value *= math.log(10)
    if value == math.inf:
        raise ValueError(f"{shown(text)} makes a score infinitely good")
    return value


def _parse_float(text: str, what: str) -> float:
    try:
        value = math.nan if "_" in text else float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{what} should be a number, not {shown(text)}")
    return value
