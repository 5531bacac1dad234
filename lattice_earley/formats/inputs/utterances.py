"""Reading lattices, sentences and input grammars in any format, an utterance at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from operator import eq
from typing import TYPE_CHECKING, Any

from lattice_earley.core.errors import InputError, LatticeEarleyError
from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    failed,
    file_id,
    warn,
)
from lattice_earley.formats.inputs.files import InputFile, idle_options, input_files
from lattice_earley.formats.opener import PathLike, source_name
from lattice_earley.formats.symbols import WordTable, are_integers, symbol_table
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.lattice.lattice import Lattice, changed
from lattice_earley.lattice.spelling import (
    Numerals,
    Spelling,
    grammar_with_words,
    is_silent,
    with_words,
)

if TYPE_CHECKING:
    from lattice_earley.formats.entries import Input

_OF_INTEGERS = frozenset({"kaldi", "kaldi-nbest", "openfst", "sausage", "k2"})
"""Their readers have applied the symbol table."""


@dataclass(slots=True)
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
            kind = "a grammar" if isinstance(found, Grammar) else "a CTC model's output"
            raise self.entry.error(f"this is {kind}, not a lattice")
        return found

    def load(self, vocabulary: frozenset[str] | None = None) -> Input:
        """Raises InputError. Words are spelled as in the grammar's `vocabulary`."""
        found = None
        try:
            found = self.entry.read(self.entry, self.options)
            if isinstance(found, Grammar):
                return self._with_terminals(found, vocabulary)
            return self._with_words(found, vocabulary) if isinstance(found, Lattice) else found
        except LatticeEarleyError as error:
            cause = error.cause
            if self.guessed and found is None and self.options.symbols is None:
                cause += f"; the file was read as {self.format}, and --format text reads it as sentences"
            failure = InputError(cause, error.source or self.entry.source, error.line)
            failure.utterance = self.id
            raise failure from None

    def _with_terminals(self, grammar: Grammar, vocabulary: frozenset[str] | None) -> Grammar:
        if self.options.fold_case or self.options.non_words:
            spelling = _spelling(vocabulary, self.options.fold_case, self.options.non_words, True)
            grammar = grammar_with_words(grammar, spelling)
        return grammar

    def _with_words(self, lattice: Lattice, vocabulary: frozenset[str] | None) -> Lattice:
        options, is_sentence = self.options, lattice.producer == "text"
        if options.symbols is not None and self.format not in _OF_INTEGERS:
            lattice = _with_symbols(lattice, options, vocabulary)
        numerals = isinstance(lattice.words, Numerals) and any(lattice.words)
        if numerals:
            advice = "the labels are integers; --symbols FILE names the table of their words"
            if vocabulary is not None and vocabulary.isdisjoint([*lattice.words, UNKNOWN_WORD, ANY_WORD]):
                raise self.entry.error(advice)
            warn(self.entry.source, advice)
        if vocabulary and options.format is None and self.format in ("text", "keyed", "nbest"):
            self._warn_of_guess(lattice, vocabulary)
        is_typed = is_sentence or self.format == "plf"
        spelling = _spelling(vocabulary, options.fold_case, options.non_words, is_typed)
        is_spelled = all(map(eq, map(spelling.__getitem__, lattice.words), lattice.words))
        if not is_spelled and is_sentence:
            spelled = filter(None, (spelling[lattice.words[label]] for label in lattice.labels.tolist()))
            lattice = changed(Lattice.from_words(spelled), producer="text", source=lattice.source)
        elif not is_spelled:
            lattice = with_words(lattice, spelling)
        if numerals:
            lattice = changed(lattice, words=Numerals(lattice.words))
        return lattice if lattice.id == self.entry.id else changed(lattice, id=self.entry.id)

    def _warn_of_guess(self, lattice: Lattice, vocabulary: frozenset[str]) -> None:
        """Only the grammar can show that lines were taken for what they are not."""
        words = lattice.words
        if self.format != "text":
            if self.id in vocabulary and not self.id.isdigit():
                advice = "--format text reads the lines as sentences"
                warn(self.source, f"what was taken for an id is a word of the grammar; {advice}")
        elif 3 <= lattice.n_arcs <= 5 and all(map(str.isdecimal, words)) and not vocabulary.issuperset(words):
            advice = "if they are OpenFst or Kaldi arcs, --symbols FILE names the table of their words"
            warn(self.source, f"lines of integers were read as sentences; {advice}")


_spelling = lru_cache(maxsize=8)(Spelling)


def _with_symbols(lattice: Lattice, options: ReadOptions, vocabulary: frozenset[str] | None) -> Lattice:
    """Kaldi's integers get into other formats too. But a numeral of the table or the grammar is a word."""
    labels = [word for word in lattice.words if not is_silent(word)]
    if not labels or not are_integers(labels) or (vocabulary and vocabulary.issuperset(labels)):
        return lattice
    table = symbol_table(options.symbols or {}, options.encoding)
    if any(len(label) > 18 or int(label) not in table for label in labels) or labels[0] in table.values():
        return lattice
    words = WordTable(options)
    return changed(lattice, words=[word if is_silent(word) else words[word] for word in lattice.words])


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


def read_inputs(path: PathLike, **options: Any) -> Iterator[tuple[str, Input]]:
    """Whatever a command takes as INPUT, each with its id: lattices, sentences, input grammars or emissions.

    The options are those of `read_lattices`, and for emissions `tokens` and `blank`.
    """
    options["non_words"] = tuple(options.get("non_words", ()))
    for utterance in utterances([path], ReadOptions(**options)):
        yield utterance.id, utterance.load()


def utterances(paths: Iterable[PathLike], options: ReadOptions | None = None) -> Iterator[Utterance]:
    """Lazily and in order. What cannot be read becomes an utterance whose `load` raises."""
    options, formats = options or ReadOptions(), set()
    for file in input_files(paths, options):
        yield from utterances_of(file)
        if not isinstance(file.found, InputError):
            formats.add(file.found.format)
    # Beside its effect on reading, a frame shift is that of the lattices written.
    if formats and (idle := [flag for flag in idle_options(options, formats) if flag != "--frame-shift"]):
        warn(None, f"{idle[0]} has no effect on {' or '.join(sorted(format.name for format in formats))}")


def utterances_of(file: InputFile) -> Iterator[Utterance]:
    options, found = file.options, file.found
    try:
        if isinstance(found, InputError):
            raise found
        format = found.format.name
        guessed = options.format is None and format != "text" and file.is_named_as_text
        entry = None
        for entry in found.entries(options):
            yield Utterance(entry, format if entry.format is None else entry.format, options, guessed)
        if entry is None:
            file = file._replace(is_collection=True)
            raise InputError(f"read as {format}, it holds no utterance", found.stream.source)
    except InputError as error:
        id = file_id(source_name(file.path))
        yield Utterance(failed(id, error)._replace(has_id=not file.is_collection), "", options)
