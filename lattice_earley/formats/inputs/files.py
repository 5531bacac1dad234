"""The files that INPUT arguments stand for: those of a folder, and those that other files list."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from lattice_earley.core.errors import InputError, LatticeEarleyError
from lattice_earley.formats.entries import ReadOptions, warn, without_specifier
from lattice_earley.formats.head import HEAD_BYTES, NotUnderstood
from lattice_earley.formats.inputs.detection import Identified, identify
from lattice_earley.formats.ledger import guarding, note_read, own_files
from lattice_earley.formats.opener import PathLike, open_stream
from lattice_earley.formats.registry import REGISTRY, Format

_PARTICULAR = sorted({name for format in REGISTRY for name in format.options})
_KALDI_JOB = re.compile(r"lat\.\d+(?:\.gz)?")
_SIDE_FILE = re.compile("|".join(format.side_files for format in REGISTRY if format.side_files) or "$")
_LATTICE_NAME = re.compile(
    r"(?i)(?:\.(?:slf|lats?|ark|fst|far|mesh|pfsg|wdnet)|(?:^|[/\\])lat\.\d+)(?:\.gz)?$"
)
_ARCHIVE_NAME = re.compile(
    r"(?i)(?:\.(?:ark|lats|far|scp)(?:\.txt)?|(?:^|[/\\])lat\.\d+)(?:\.gz)?$|\|\s*$|^-$"
)
_TEXT_NAME = re.compile(r"(?is)(.*)\.txt(?:\.gz)?")
_SYMBOL_TABLE = re.compile(rb"\s*<eps(?:ilon)?>[ \t]+0[ \t]*\n(?:\s*+\S++[ \t]++\S++[ \t]*+\n)*+\s*+.*")
_REFERS_TO_FILES = re.compile(rb"import\s*<|ruleref|\$<")


class InputFile(NamedTuple):
    path: str
    options: ReadOptions
    found: Identified | InputError
    is_collection: bool = False
    """Whether its name is no utterance's, as with an archive or a folder."""

    @property
    def is_named_as_text(self) -> bool:
        stem = _TEXT_NAME.fullmatch(self.path)
        return stem is not None and not _LATTICE_NAME.search(stem[1])


def input_files(paths: Iterable[PathLike], options: ReadOptions) -> Iterator[InputFile]:
    """Lazily and in order, each opened."""
    for given in paths:
        kind, path = without_specifier(os.fspath(given))
        chosen = replace(options, format="scp") if kind == "scp" else options
        if path != "-" and os.path.isdir(path):
            yield from _in_folder(path, chosen)
        else:
            yield InputFile(
                path, chosen, _open(path, chosen, bool(kind)), bool(kind or _ARCHIVE_NAME.search(path))
            )


def stored_files(paths: Iterable[PathLike], options: ReadOptions) -> Iterator[InputFile]:
    """Only those that can be read twice, so that they can be looked at ahead of their turn."""
    plain = ((given, without_specifier(os.fspath(given))[1]) for given in paths)
    stored = [given for given, path in plain if path != "-" and (os.path.isfile(path) or os.path.isdir(path))]
    return input_files(stored, options)


def idle_options(options: ReadOptions, formats: Iterable[Format]) -> list[str]:
    """The flags of the options given that none of these formats heeds. It stops as soon as it can."""
    idle = [name for name in _PARTICULAR if getattr(options, name) != getattr(ReadOptions, name)]
    for format in formats if idle else ():
        if not (idle := [name for name in idle if name not in format.options]):
            break
    return ["--" + name.replace("_", "-") for name in idle]


def note_listed(file: InputFile) -> None:
    """Enter in the ledger the other files that reading this one would open."""
    if isinstance(file.found, InputError):
        return
    with suppress(LatticeEarleyError):  # it is reported in its turn
        if file.found.format.name == "scp":
            file.found.format.code().note_places(file.found.stream)
        elif file.found.format.name == "grammar":
            for entry in file.found.entries(file.options):
                if _REFERS_TO_FILES.search(entry.data):
                    entry.read(entry, file.options)


def _in_folder(folder: str, options: ReadOptions) -> Iterator[InputFile]:
    """Its files in order of name; where it has none, those of its subfolders."""
    note_read(folder)
    found = False
    try:
        for parent, folders, files in os.walk(folder, onerror=_cannot_list):
            own = own_files(parent)
            names = sorted(name for name in files if name[0] != "." and name not in own)
            # A Kaldi decode folder holds much else.
            jobs = [name for name in names if _KALDI_JOB.fullmatch(name)]
            if jobs and "num_jobs" in names:
                names, folders[:] = sorted(jobs, key=len), []
            folders[:] = sorted(name for name in folders if name[0] != "." and name not in own)
            used = False
            for file in _among(
                [os.path.join(parent, n) for n in names if not _SIDE_FILE.fullmatch(n)], options
            ):
                found = used = True
                note_read(file.path)
                yield file
            if used and folders:
                warn(parent, f"subfolders are skipped, such as {folders[0]}")
                folders.clear()
        if not found:
            raise InputError("the folder holds no lattices or sentences", folder)
    except InputError as error:
        yield InputFile(os.path.normpath(folder), options, error, is_collection=True)


def _cannot_list(error: OSError) -> None:
    raise InputError(f"cannot be read: {error.strerror}", error.filename)


class _SymbolTable(InputError):
    pass


def _open(path: str, options: ReadOptions, is_archive: bool = False) -> Identified | InputError:
    try:
        if path.rstrip().endswith("|") and not os.path.exists(path):
            raise InputError("commands are never run; pipe this one's output to - instead", path)
        found = identify(open_stream(path), options, is_archive)
        if options.format is None and found.format.probed and found.format.magic is None:
            if found.format.name == "text" and _LATTICE_NAME.search(path):
                found.stream.read(HEAD_BYTES)  # damage to the gzip data is the better explanation
                cause = "named as a lattice, but in no known lattice format"
                raise InputError(f"{cause}; --format says what it is, such as text", path, 1)
            if _SYMBOL_TABLE.fullmatch(found.stream.peek(4096)):
                raise _SymbolTable("this is a table of symbols, for --symbols", found.stream.source)
        return found
    except InputError as error:
        return error


def _among(paths: list[str], options: ReadOptions) -> Iterator[InputFile]:
    """Those of a folder's files that are inputs. Transcripts not named `.txt` are, if no others are."""
    transcripts, has_others = [], False
    for path in paths:
        if isinstance(found := _open_in_folder(path, options), str):
            warn(path, f"skipped: {found}")
        elif (
            options.format
            or isinstance(found, InputError)
            or not found.format.is_transcript
            or _TEXT_NAME.fullmatch(path)
        ):
            has_others = True
            yield InputFile(path, options, found, bool(_ARCHIVE_NAME.search(path)))
        else:
            transcripts.append(path)
    if has_others and transcripts:
        warn(
            transcripts[0],
            "skipped, like any other transcripts beside the inputs; name them to have them read",
        )
    for path in () if has_others else transcripts:
        yield InputFile(path, options, _open(path, options))


def _open_in_folder(path: str, options: ReadOptions) -> Identified | InputError | str:
    """Or else why the file is no input."""
    if not os.path.isfile(path) and os.path.exists(path):
        return "not a regular file"
    with guarding(None):
        found = _open(path, options)
    is_named = _TEXT_NAME.fullmatch(path) or _LATTICE_NAME.search(path)
    if isinstance(found, _SymbolTable) or (isinstance(found, NotUnderstood) and not is_named):
        return found.cause
    if isinstance(found, Identified) and options.format is None:
        if found.format.name == "scp":
            return "a list of other files"
        if found.format.name == "text" and not is_named:
            return "neither a lattice nor a .txt file"
    return found
