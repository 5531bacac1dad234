"""What every command does so that no file is lost: check the output first, and replace it last."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import IO, Any

import click

from lattice_earley.cli.reporting import say
from lattice_earley.core.errors import InputError, OutputError
from lattice_earley.formats.entries import ReadOptions, file_id, output_path, without_specifier
from lattice_earley.formats.ledger import guarding, identity_of, note_own, note_read, note_written
from lattice_earley.speech.output import id_key


def guard_output(
    output: str, inputs: Sequence[str] = (), reading: ReadOptions | None = None, resuming: bool = False
) -> None:
    """Raises a usage error if the output is a file that the command has read or will read.

    The opener refuses that anyway when it happens. But results are streamed, so the inputs that would be
    opened only after the first result, or in another process, are looked at now.
    """
    try:
        path = output_path(output)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    if path == "-":
        return
    if identity_of(path) is None:
        note_own(path)
        return
    if reading is not None and _is_earlier_output(path, inputs, reading, resuming):
        note_own(path)
    note_written(path)
    context = click.get_current_context()
    for param in context.command.params:
        if isinstance(param.type, click.Path) and (given := context.params.get(str(param.name))):
            for name in given if isinstance(given, tuple) else [given]:
                note_read(name)
    for given in inputs:
        note_read(without_specifier(given)[1])
    if reading is not None:
        from lattice_earley.formats.inputs.files import note_listed, stored_files

        with warnings.catch_warnings(action="ignore"):
            for file in stored_files(inputs, reading):
                note_listed(file)
    note_own(path)


def _is_earlier_output(path: str, inputs: Sequence[str], reading: ReadOptions, resuming: bool) -> bool:
    """Whether this lies in a folder of inputs, and holds only what the command makes of the others."""
    from lattice_earley.cli.jobs.resume import holds_results
    from lattice_earley.formats.inputs.files import stored_files
    from lattice_earley.formats.inputs.utterances import utterances, utterances_of

    command = click.get_current_context().info_name
    if not any(os.path.isdir(name) and _lies_in(path, name) for name in inputs):
        return False
    with guarding(None), warnings.catch_warnings(action="ignore"):
        others = (file for file in stored_files(inputs, reading) if not _lies_in(file.path, path))
        ids = {id_key(utterance.id) for file in others for utterance in utterances_of(file)}
        if command == "parse":
            return os.path.isfile(path) and holds_results(path, ids)
        # Two files of one lattice, or two archives, are as likely to be the work of two recognisers.
        return command in ("rescore", "convert") and all(
            id_key(each.id) in ids
            and (resuming or (each.format == "slf" and each.id != file_id(each.source)))
            for each in utterances([path])
        )


def _lies_in(path: str, place: str) -> bool:
    return os.path.join(os.path.realpath(path), "").startswith(os.path.join(os.path.realpath(place), ""))


class ResultFile:
    """A context manager for text that is written as it comes, so that an interruption loses none of it.

    An earlier file is replaced only by a result: until there is one, the lines for failures are held back.
    """

    def __init__(self, output: str, appending: bool = False) -> None:
        self.path, self._appending = output_path(output), appending
        self._held: list[str] = []
        self._file: IO[Any] | None = None

    def __enter__(self) -> ResultFile:
        if self.path != "-" and (self._appending or not os.path.isfile(self.path)):
            self._open()
        elif self.path != "-" and not os.access(self.path, os.W_OK):
            raise OutputError("cannot be written: Permission denied", self.path)
        return self

    def write(self, text: str, is_result: bool = True) -> None:
        if self.path == "-":
            print(text, end="", flush=True)
            return
        self._held.append(text)
        if is_result or self._file:
            file = self._file or self._open()
            file.write("".join(self._held).encode(errors="backslashreplace"))
            file.flush()
            self._held.clear()

    def _open(self) -> IO[Any]:
        import gzip

        note_written(self.path)
        mode = "ab" if self._appending else "wb"
        try:
            file: Any = gzip.GzipFile(self.path, mode, 6, mtime=0) if self.path.endswith(".gz") else None
            self._file = file or open(self.path, mode)  # noqa: SIM115
        except OSError as error:
            raise OutputError(f"cannot be written: {error.strerror}", self.path) from None
        return self._file

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()
        elif self._held:
            say(f"warning: there is no result, so {self.path} is left as it was")
