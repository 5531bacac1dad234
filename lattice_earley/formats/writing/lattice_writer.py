"""Writing lattices to a file or a folder, with a warning for whatever the format has no room for."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import IO

import numpy as np

from lattice_earley.automata.openfst import name_with_scale
from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import InputError, OutputError
from lattice_earley.formats.entries import ReadOptions, output_path, shown, warn, without_specifier
from lattice_earley.formats.kaldi.fst_writing import fst_bytes, table_bytes, with_table, write_far
from lattice_earley.formats.opener import PathLike, atomic_write
from lattice_earley.formats.registry import WRITABLE
from lattice_earley.formats.symbols import symbol_table
from lattice_earley.formats.writing.lattice_text import (
    as_one_field,
    kaldi_text,
    openfst_text,
    slf_text,
)
from lattice_earley.formats.writing.numbering import Numbering
from lattice_earley.lattice.assembly import trimmed, with_new_start
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales, resolve_scales
from lattice_earley.lattice.spelling import Numerals, Spelling

_FORMAT_OF_ENDING = {
    **{ending: name for name, ending in WRITABLE.items()},
    **{".lat": "slf", ".htk": "slf", ".ark.txt": "kaldi", ".att": "openfst-text"},
}
_UNSAFE_IN_NAME = re.compile(r"[/\\\x00-\x1f]|^\.")
_LARGEST_REPEATED_TABLE = 1 << 16
_LONGEST_TIMED = 1e6


def format_of(path: PathLike) -> str | None:
    """The lattice format that this name's ending picks."""
    name = os.fspath(path).lower().removesuffix(".gz")
    return next((format for ending, format in _FORMAT_OF_ENDING.items() if name.endswith(ending)), None)


class LatticeWriter:
    """A context manager that writes lattices to one file, or one each to a folder.

    The format is one of WRITABLE, by default that of the file's ending; for a folder or `-`, SLF.
    A path with no ending is a folder, and one after Kaldi's `ark:` or `ark,t:` an archive.
    With `symbols`, words are written as that table's integers. The table and the frame shift of
    a `reading` hold for the output too, which is then taken to be meant for other programs.
    If the work is cut short, the lattices written so far are kept; if there are none, so is any old file.
    """

    def __init__(
        self,
        path: PathLike,
        format: str | None = None,
        symbols: PathLike | Mapping[int, str] | None = None,
        reading: ReadOptions | None = None,
    ) -> None:
        kind, self.path = without_specifier(os.fspath(path))[0], output_path(path)
        format = format or (kind and "kaldi")
        has_ending = bool(kind or os.path.splitext(self.path)[1])
        self.is_folder = self.path != "-" and (
            os.path.isdir(self.path) or not (has_ending or os.path.exists(self.path))
        )
        chosen = format or ("slf" if self.is_folder or self.path == "-" else format_of(self.path))
        if chosen not in WRITABLE:
            known = ", ".join(f"{name} ({ending})" for name, ending in WRITABLE.items())
            raise InputError(f"cannot tell how to write this; the lattice formats are {known}", self.path)
        self.format, self.count = chosen, 0
        options, self._warns_of_words = reading or ReadOptions(), reading is not None
        symbols = options.symbols if symbols is None else symbols
        self._given = None if symbols is None else Numbering(symbol_table(symbols, options.encoding))
        self._frame_shift = options.lattice_frame_shift
        self._numbers: dict[str, int] = {}
        self._names: set[str] = set()
        self._said: set[str] = set()
        self._spelling = Spelling()
        self._stack = contextlib.ExitStack()
        self._file: IO[bytes]
        self._spool: IO[bytes] | None = None
        self._spooled: list[tuple[str, int, int, str | None]] = []

    def __enter__(self) -> LatticeWriter:
        if not self.is_folder:
            self._file = self._stack.enter_context(atomic_write(self.path, binary=True))
            if self.format in ("openfst", "far"):
                # A FAR's keys must be in order, and only the last lattice tells what that is.
                self._spool = self._stack.enter_context(tempfile.TemporaryFile())
            return self
        try:
            os.makedirs(self.path, exist_ok=True)
        except OSError as error:
            raise OutputError(f"cannot be made: {error.strerror}", self.path) from None
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: object
    ) -> None:
        if isinstance(error, OSError):
            self._stack.__exit__(kind, error, None)
            return
        if not self.count:
            # Any exception makes the opener leave the old file in place.
            self._stack.__exit__(GeneratorExit, GeneratorExit(), None)
            return
        with self._stack:
            if self._spool is not None:
                self._write_spooled(self._spool)
        on_disk = self.is_folder or (os.path.isfile(self.path) and not self.path.startswith("/dev/"))
        if self.format == "openfst-text" and self._numbers and on_disk:
            name = os.path.join(self.path, "words") if self.is_folder else self.path
            with atomic_write(name + ".syms") as file:
                file.write("<eps>\t0\n")
                file.writelines(f"{as_one_field(word)}\t{n}\n" for word, n in self._numbers.items())

    def write(self, lattice: Lattice, posteriors: Floats | None = None) -> None:
        """`posteriors` has a probability for each arc. Raises InputError, and can then be used again."""
        key, table = lattice.id or str(self.count + 1), None
        self._warn_of_losses(lattice, posteriors is not None)
        if self.format == "slf":
            data = _encoded(slf_text(lattice, posteriors))
        elif self.format == "kaldi":
            data = self._kaldi(lattice, key)
        else:
            data, table = self._openfst(lattice)
        if self.is_folder:
            data = with_table(data, self._table(table, lattice.words)) if table else data
            with atomic_write(os.path.join(self.path, self._file_name(key)), binary=True) as file:
                if self.format == "far":
                    write_far(file, [(key, data)], indexed=True)
                else:
                    file.write(data)
        elif self._spool is not None:
            self._spooled.append((key, self._spool.tell(), self._spool.write(data), table))
        elif self.format == "openfst-text" and self.count:
            raise InputError("OpenFst text holds one lattice; write to a folder or a .far file", self.path)
        else:
            self._file.write(data)
        self.count += 1

    def _say(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warn(self.path, message)

    def _warn_of_losses(self, lattice: Lattice, has_posteriors: bool) -> None:
        for word in lattice.words:
            if self._spelling[word] is None:
                self._say("silent", f"the word {word!r} will be read back as silence")
        if self.format == "slf":
            return
        if has_posteriors:
            self._say("posteriors", "the format has no room for posteriors; SLF has")
        if self.format in ("kaldi", "openfst-text") and any(as_one_field(w) != w for w in lattice.words):
            self._say("spaces", "the format has no room for spaces in words; they become no-break spaces")
        if self.format != "kaldi":
            if lattice.times is not None:
                self._say("times", "OpenFst has no room for times")
            if lattice.lm.any():
                self._say(
                    "scores", "OpenFst has room for one weight, so acoustic and language scores are added"
                )

    def _kaldi(self, lattice: Lattice, key: str) -> bytes:
        # Kaldi's programs take it for granted that a lattice is connected and in order.
        lattice, scales = trimmed(lattice), lattice.resolve(Scales())
        if lattice.acoustic.any() or lattice.lm.any() or scales.word_penalty:
            self._advise_scales(scales, resolve_scales(Scales(), producer="kaldi"))
        if (
            self._warns_of_words
            and self._given is None
            and not isinstance(lattice.words, Numerals)
            and lattice.words
        ):
            self._say(
                "words", "the labels are words, which Kaldi refuses; --symbols words.txt writes integers"
            )
        if lattice.times is not None and not np.abs(lattice.times).max() < _LONGEST_TIMED:
            self._say("times", "the times are too large to be written as frames")
            lattice = replace(lattice, times=None)
        if lattice.times is not None and lattice.times[lattice.start] >= self._frame_shift / 2:
            lattice = with_new_start(lattice, [lattice.start])
        if len(key.split()) != 1:
            self._say("key", "a Kaldi key has no room for spaces; they become underscores")
        lattice, labels = self._text_labels(lattice)
        if lattice.start:
            lattice = trimmed(lattice)
        return _encoded(kaldi_text(lattice, "_".join(key.split()) or "_", labels, self._frame_shift))

    def _openfst(self, lattice: Lattice) -> tuple[bytes, str | None]:
        """With the name of the table that a binary FST is still to get."""
        scales, remaining = lattice.resolve(Scales()), 1.0
        # A producer's usual scale is only a default: like Kaldi, leave it for the reader to apply.
        if lattice.scales.acoustic_scale is None:
            remaining = scales.acoustic_scale
            scales = ResolvedScales(*(scale / remaining for scale in scales))
        unnamed = isinstance(lattice.words, Numerals)
        if (self.format == "openfst-text" or unnamed) and (lattice.acoustic.any() or lattice.lm.any()):
            self._advise_scales(ResolvedScales(remaining), ResolvedScales())
        if self.format == "openfst-text":
            lattice, labels = self._text_labels(lattice)
            return _encoded(openfst_text(lattice, lattice.arc_scores(scales), labels)), None
        numbers = self._numbered(lattice)
        name = None if unnamed else name_with_scale(remaining)
        return fst_bytes(lattice, lattice.arc_scores(scales), [*numbers, 0]), name

    def _table(self, name: str, words: Iterable[str] | None = None) -> bytes:
        """OpenFst composes only FSTs whose tables are the same, so a given one is embedded whole."""
        if self._given is not None:
            return self._given.embedded(name)
        used = sorted((self._numbers[word], word) for word in (self._numbers if words is None else words))
        return table_bytes({0: "<eps>", **dict(used)}, name)

    def _advise_scales(self, wanted: ResolvedScales, default: ResolvedScales) -> None:
        options = [
            f"--{name.replace('_', '-')} {value:.9g}"
            for name, value, usual in zip(wanted._fields[:3], wanted, default)
            if value != usual
        ]
        if options:
            self._say("scales", f"the format has no room for scales; read it with {' '.join(options)}")

    def _numbered(self, lattice: Lattice) -> list[int]:
        """A word keeps its number in all the lattices written, so that they can be combined."""
        if isinstance(lattice.words, Numerals) and all(int(word) < 2**31 for word in lattice.words):
            return [int(word) for word in lattice.words]
        if self._given is None:
            return [self._numbers.setdefault(word, len(self._numbers) + 1) for word in lattice.words]
        numbers = [self._given[word] for word in lattice.words]
        for label in (label for label, number in enumerate(numbers) if number is None):
            if label in lattice.labels:
                cause = (
                    f"the word {shown(lattice.words[label])} of {lattice.id} is not in the table of --symbols"
                )
                raise InputError(cause, self.path)
        return [number or 0 for number in numbers]

    def _text_labels(self, lattice: Lattice) -> tuple[Lattice, list[str]]:
        numbers = self._numbered(lattice)
        if self._given is not None or isinstance(lattice.words, Numerals):
            return lattice, [*map(str, numbers), "0"]
        # An arc on <eps> shows a reader that the labels are words, even if they are numerals.
        used = [lattice.words[label] for label in np.unique(lattice.labels).tolist() if label >= 0]
        if used and lattice.labels.min() >= 0 and ("0" in used or all(word.isdigit() for word in used)):
            lattice = with_new_start(lattice, [lattice.start])
        return lattice, [*map(as_one_field, lattice.words), "<eps>"]

    def _file_name(self, key: str) -> str:
        stem = _UNSAFE_IN_NAME.sub("_", key).encode(errors="replace")[:200].decode(errors="ignore")
        name, copies = stem, 1
        while name.casefold() in self._names:
            copies += 1
            name = f"{stem}-{copies}"
            self._say("names", f"two lattices are called {stem}; the second is written as {name}")
        self._names.add(name.casefold())
        return name + WRITABLE[self.format]

    def _write_spooled(self, spool: IO[bytes]) -> None:
        def entries() -> Iterator[tuple[str, bytes]]:
            """OpenFst's programs go by the table of the first FST, so a large one need not come again."""
            table_of, previous = cache(self._table), None
            for key, offset, size, name in sorted(self._spooled):
                spool.seek(offset)
                is_needed = name and (name != previous or len(table_of(name)) <= _LARGEST_REPEATED_TABLE)
                yield key, with_table(spool.read(size), table_of(name)) if is_needed else spool.read(size)
                previous = name

        if self.format == "openfst" and self.count == 1:
            self._file.write(next(entries())[1])
            return
        if self.format == "openfst":
            self._say("far", f"an FST file holds one lattice, so these {self.count} are written as a FAR")
        is_stream = self.path == "-" or self.path.endswith(".gz") or not self._file.seekable()
        write_far(self._file, entries(), indexed=not is_stream)


def write_lattices(
    path: PathLike,
    lattices: Iterable[Lattice],
    *,
    format: str | None = None,
    symbols: PathLike | Mapping[int, str] | None = None,
    posteriors: Iterable[Floats] | None = None,
    frame_shift: float | None = None,
) -> int:
    """Write to a file, to a folder or for `-` to standard output, as `convert` does. Returns how many.

    The format is slf, kaldi, openfst, openfst-text or far; by default that of the ending. With `symbols`,
    labels are that table's integers. `posteriors` has an array for each lattice, which only SLF can hold.
    """
    with LatticeWriter(path, format, reading=ReadOptions(symbols=symbols, frame_shift=frame_shift)) as writer:
        for pair in zip(lattices) if posteriors is None else zip(lattices, posteriors, strict=True):
            writer.write(*pair)
    return writer.count


def _encoded(lines: Iterable[str]) -> bytes:
    return "".join(lines).encode(errors="replace")
