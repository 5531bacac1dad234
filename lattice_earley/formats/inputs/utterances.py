"""Reading lattices, sentences and input grammars in any format, an utterance at a time."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from lattice_earley.core.errors import InputError, LatticeEarleyError
from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    failed,
    file_id,
    warn,
    without_specifier,
)
from lattice_earley.formats.head import HEAD_BYTES
from lattice_earley.formats.inputs.detection import identify
from lattice_earley.formats.opener import PathLike, Stream, open_stream, source_name
from lattice_earley.formats.registry import REGISTRY
from lattice_earley.formats.symbols import Numerals
from lattice_earley.formats.writing.lattice_writer import LatticeWriter
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.spelling import Spelling, case_advice, respell, respell_grammar

if TYPE_CHECKING:
    from lattice_earley.formats.entries import Input

__all__ = ["LatticeWriter", "ReadOptions", "Utterance", "read_lattices", "utterances"]

_KALDI_JOB = re.compile(r"lat\.\d+(?:\.gz)?")
_SIDE_FILE = re.compile("|".join(format.side_files for format in REGISTRY if format.side_files) or "$")
_LATTICE_NAME = re.compile(
    r"(?i)(?:\.(?:slf|lats?|ark|fst|far|mesh|pfsg|wdnet)|(?:^|[/\\])lat\.\d+)(?:\.gz)?$"
)
_TEXT_NAME = re.compile(r"(?i)(.*)\.txt(?:\.gz)?", re.DOTALL)
_SYMBOL_TABLE = re.compile(rb"\s*<eps(?:ilon)?>[ \t]+0\s*?\n(?:\s*+\S++[ \t]++\S++[ \t]*+\n)*+\s*+.*")


@dataclass(frozen=True)
class Utterance:
    """One input, cut out of its file but not yet read. It can be sent to another process."""

    entry: Entry
    format: str
    options: ReadOptions
    guessed: bool = False
    """Whether the file may well hold sentences that only look like its format."""

    @property
    def id(self) -> str:
        return self.entry.id

    @property
    def source(self) -> str:
        """The file, as messages name it."""
        return self.entry.source

    def load_lattice(self) -> Lattice:
        """As `load`, where nothing else will do."""
        found = self.load()
        if not isinstance(found, Lattice):
            kind = "a grammar" if isinstance(found, Grammar) else self.format
            raise self.entry.error(f"this is {kind}, not a lattice")
        return found

    def load(self, vocabulary: frozenset[str] | None = None, *, whole: bool = False) -> Input:
        """Raises InputError. Words are spelled as in the grammar's `vocabulary`.

        Unless the `whole` lattice is wanted, arcs on other words may be left out.
        """
        found = None
        try:
            found = self.entry.read(self.entry, self.options)
            if isinstance(found, Grammar):
                return self._with_terminals(found, vocabulary, whole)
            return self._with_words(found, vocabulary, whole) if isinstance(found, Lattice) else found
        except LatticeEarleyError as error:
            cause = error.cause
            if self.guessed and found is None and self.options.symbols is None:
                cause += f"; the file was read as {self.format}, and --format text reads it as sentences"
            failure = InputError(cause, error.source or self.entry.source, error.line)
            failure.utterance = self.id
            raise failure from None

    def _with_terminals(self, grammar: Grammar, vocabulary: frozenset[str] | None, whole: bool) -> Grammar:
        if self.options.fold_case or self.options.non_words:
            spelling = _spelling(vocabulary, self.options.fold_case, self.options.non_words, True)
            grammar = respell_grammar(grammar, spelling)
        if vocabulary and not whole and (mismatch := case_advice(grammar.terminals, vocabulary)):
            warn(None, mismatch)
        return grammar

    def _with_words(self, lattice: Lattice, vocabulary: frozenset[str] | None, whole: bool) -> Lattice:
        options, typed = self.options, self.format in ("text", "plf")
        keep = None if whole else vocabulary
        numerals = isinstance(lattice.words, Numerals) and any(lattice.words)
        if numerals:
            advice = "the labels are integers; --symbols FILE names the table of their words"
            if vocabulary is not None and vocabulary.isdisjoint([*lattice.words, UNKNOWN_WORD, ANY_WORD]):
                raise self.entry.error(advice)
            warn(self.entry.source, advice)
        spelling = _spelling(vocabulary, options.fold_case, options.non_words, typed)
        if lattice.producer == "text":
            if options.format is None and vocabulary and _may_be_an_arc(lattice, vocabulary):
                advice = "if they are OpenFst or Kaldi arcs, --symbols FILE names the table of their words"
                warn(self.entry.source, f"lines of integers were read as sentences; {advice}")
            words = filter(None, (spelling[lattice.words[label]] for label in lattice.labels.tolist()))
            lattice = replace(Lattice.from_words(words), id=self.id, producer="text", source=lattice.source)
        else:
            lattice = respell(lattice, spelling, keep)
        if numerals:
            lattice = replace(lattice, words=Numerals(lattice.words))
        if keep and spelling.met_other_case and (mismatch := case_advice(lattice.words, keep)):
            warn(None, mismatch)
        return lattice if lattice.id == self.id else replace(lattice, id=self.id)


_spelling = lru_cache(maxsize=8)(Spelling)


def _may_be_an_arc(sentence: Lattice, vocabulary: frozenset[str]) -> bool:
    words = sentence.words
    return 3 <= sentence.n_arcs <= 5 and all(map(str.isdecimal, words)) and not vocabulary.issuperset(words)


def read_lattices(
    path: PathLike,
    *,
    format: str | None = None,
    symbols: PathLike | Mapping[int, str] | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Iterator[Lattice]:
    """The lattices or sentences in a file, in a folder, or on standard input for `-`, one at a time.

    The format is detected unless given. `symbols` is the word table of a format that stores integers.
    The other options are `fold_case`, `non_words`, `fst_kind`, `side`, `scores` and `frame_shift`, as on
    the command line. Raises InputError on reaching an utterance that cannot be read.
    """
    options["non_words"] = tuple(options.get("non_words", ()))
    for utterance in utterances([path], ReadOptions(format, symbols, encoding, **options)):
        yield utterance.load_lattice()


def utterances(paths: Iterable[PathLike], options: ReadOptions | None = None) -> Iterator[Utterance]:
    """Lazily and in order. What cannot be read becomes an utterance whose `load` raises."""
    options = options or ReadOptions()
    for given in paths:
        kind, path = without_specifier(os.fspath(given))
        chosen = replace(options, format="scp") if kind == "scp" else options
        if path != "-" and os.path.isdir(path):
            yield from _in_folder(path, chosen)
        else:
            yield from _in_file(path, chosen)


def _in_folder(folder: str, options: ReadOptions) -> Iterator[Utterance]:
    """Its files in order of name; where it has none, those of its subfolders."""
    found = False
    try:
        for parent, folders, files in os.walk(folder, onerror=_cannot_list):
            visible = sorted(name for name in files if name[0] != "." and not _SIDE_FILE.fullmatch(name))
            # A Kaldi decode folder holds much else.
            jobs = [name for name in visible if _KALDI_JOB.fullmatch(name)]
            if jobs and "num_jobs" in visible:
                visible, folders[:] = sorted(jobs, key=len), []
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            used = False
            for name in visible:
                for utterance in _in_file(os.path.join(parent, name), options, in_folder=True):
                    found = used = True
                    yield utterance
            if used and folders:
                warn(parent, f"subfolders are skipped, such as {folders[0]}")
                folders.clear()
        if not found:
            raise InputError("the folder holds no lattices or sentences", folder)
    except InputError as error:
        yield Utterance(failed(file_id(os.path.normpath(folder)), error), "", options)


def _cannot_list(error: OSError) -> None:
    raise InputError(f"cannot be read: {error.strerror}", error.filename)


def _in_file(path: str, options: ReadOptions, in_folder: bool = False) -> Iterator[Utterance]:
    source = source_name(path)
    try:
        if path.rstrip().endswith("|") and not os.path.exists(path):
            raise InputError("commands are never run; pipe this one's output to - instead", source)
        found = identify(open_stream(path), options)
        format = found.format.name
        if options.format is None and format in ("text", "nbest", "scp", "grammar"):
            doubt = _doubt(found.stream, format, in_folder)
            if doubt and in_folder:
                warn(source, f"skipped: {doubt}")
                return
            if doubt:
                raise InputError(doubt, source)
        stem = _TEXT_NAME.fullmatch(source)
        guessed = options.format is None and format != "text" and stem and not _LATTICE_NAME.search(stem[1])
        for entry in found.entries(options):
            yield Utterance(entry, format if entry.format is None else entry.format, options, bool(guessed))
    except InputError as error:
        yield Utterance(failed(file_id(source), error), "", options)


def _doubt(stream: Stream, format: str, in_folder: bool) -> str | None:
    """Why a file that is no lattice should not be read either. Raises if it was surely meant as one."""
    source = stream.source
    if format == "text" and _LATTICE_NAME.search(source):
        stream.read(HEAD_BYTES)  # damage to the gzip data is the better explanation
        cause = "named as a lattice, but in no known lattice format; --format says what it is, such as text"
        raise InputError(cause, source, 1)
    if _SYMBOL_TABLE.fullmatch(stream.peek(4096)):
        return "this is a table of symbols, for --symbols"
    if in_folder and format == "scp":
        return "a list of other files"
    if in_folder and format == "text" and not _TEXT_NAME.fullmatch(source):
        return "neither a lattice nor a .txt file"
    return None
