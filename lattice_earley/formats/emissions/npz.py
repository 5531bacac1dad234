"""NumPy's `.npz`: a zip archive of named arrays."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial

from lattice_earley.core.errors import InputError
from lattice_earley.formats.emissions.matrices import Array, named_entries
from lattice_earley.formats.emissions.npy import read_array
from lattice_earley.formats.entries import Entry, ReadOptions
from lattice_earley.formats.opener import Stream

_CHUNK = 1 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """The index is at the end, so a plain file is read in place, and only a pipe or gzip is held whole."""
    source = stream.source
    in_place = os.path.isfile(source) and not source.endswith(".gz") and zipfile.is_zipfile(source)
    try:
        archive = zipfile.ZipFile(source if in_place else io.BytesIO(stream.read_all()))
    except _DAMAGE:
        raise InputError("this .npz archive is damaged or cut short", source) from None
    with archive:
        names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            remedy = "save the matrix with numpy.save or safetensors"
            raise InputError(f"torch.save wrote a pickle, which is never loaded; {remedy}", source)
        if not any(name.endswith(".npy") for name in names):
            raise InputError("a zip archive with no NumPy arrays; unpack it and give the folder", source)
        arrays = {
            name[:-4]: partial(_member, archive, name, source) for name in names if name.endswith(".npy")
        }
        yield from named_entries(arrays, source)


def _member(archive: zipfile.ZipFile, name: str, source: str) -> Array:
    try:
        with archive.open(name) as member:
            return read_array(Stream(iter(partial(member.read, _CHUNK), b""), source))
    except _DAMAGE:
        raise InputError(f"{name} is damaged in the archive", source) from None
