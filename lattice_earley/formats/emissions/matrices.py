"""What the matrix formats share: batches, the names of utterances, and the table of tokens."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.errors import InputError
from lattice_earley.formats.emissions.tables import read_tokens
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id
from lattice_earley.formats.opener import PathLike
from lattice_earley.lattice.emissions import FRAME_SHIFT, Emissions
from lattice_earley.lattice.tokens import Tokens

Array = NDArray[Any]

# Names of an array that say what it is, and not whose.
_KIND = re.compile(
    r"(?i)arr_0|x|y|data|array|tensor|matrix|scores?|outputs?|(?:ctc_?)?(?:logits?|emissions?|posteriors?)"
    r"|(?:ctc_?)?(?:log_?)?(?:probs?|probabilities|softmax)"
)
_LENGTHS = re.compile(r"(?i)(?:.*_)?(?:len|lens|lengths?)")


def token_table(options: ReadOptions) -> Tokens | None:
    """A file is read once in each process. `FILE:LANGUAGE` picks one table of several."""
    if options.tokens is None or isinstance(options.tokens, Tokens):
        return options.tokens
    path, language = os.fspath(options.tokens), None
    if not os.path.exists(path) and os.path.exists(path.rpartition(":")[0]):
        path, _, language = path.rpartition(":")
    changed = os.stat(path).st_mtime_ns if os.path.exists(path) else 0
    return _cached_table(os.path.join(os.getcwd(), path), changed, path, options.blank, language)


@lru_cache(maxsize=4)
def _cached_table(
    _place: str, _changed: int, path: PathLike, blank: str | int | None, language: str | None
) -> Tokens:
    return read_tokens(path, blank, language)


def read_matrix(entry: Entry, options: ReadOptions, values: Array | None = None) -> Emissions:
    if (tokens := token_table(options)) is None:
        raise entry.error(
            "this is a matrix of emissions; --tokens FILE names its columns, as vocab.json does"
        )
    shift = options.frame_shift or FRAME_SHIFT
    values = entry.data if values is None else values
    return Emissions(values, tokens, frame_shift=shift, id=entry.id, source=entry.source)


def batch_entries(
    name: str, matrices: Iterable[Array], count: int, source: str, lengths: Array | None = None
) -> Iterator[Entry]:
    """The members of a batch are NAME-1, NAME-2 and so on."""
    for number, values in enumerate(matrices):
        data = values, None if lengths is None else int(lengths[number])
        yield Entry(f"{name}-{number + 1}" if count > 1 else name, _read_padded, data, source)


def _read_padded(entry: Entry, options: ReadOptions) -> Emissions:
    """With no length given, the padding is the last frames in which all tokens have the same value."""
    (values, length), tokens = entry.data, token_table(options)
    if tokens and not tokens.fitted(values.shape[1]) and tokens.fitted(values.shape[0]):
        values = values.T
    if length is None:
        length = np.flatnonzero((values != values[:, :1]).any(axis=1)).max(initial=-1) + 1
    elif not 0 <= length <= len(values):
        raise entry.error(f"its length is given as {length}, and the batch has {len(values)} frames")
    return read_matrix(entry, options, values[:length])


def is_batch(shape: tuple[int, ...]) -> bool:
    """(frames, 1, tokens) is one utterance, as torch's CTC loss takes it."""
    return len(shape) == 3 and (shape[1] != 1 or shape[0] == 1)


def array_entries(name: str, values: Array, source: str, lengths: Array | None = None) -> Iterator[Entry]:
    if lengths is not None and lengths.shape == values.shape[1:2] != values.shape[:1] and values.ndim == 3:
        values = values.swapaxes(0, 1)
    if is_batch(values.shape):
        if lengths is not None and lengths.shape != values.shape[:1]:
            raise InputError(f"{name} has {len(values)} matrices, and {lengths.size} lengths", source)
        yield from batch_entries(name, values, len(values), source, lengths)
    else:
        yield Entry(name, read_matrix, values, source)


def named_entries(arrays: Mapping[str, Callable[[], Array]], source: str) -> Iterator[Entry]:
    """Each array is an utterance, or a batch. If one is named like `logits`, the others only go with it."""
    lengths = next((key for key in arrays if _LENGTHS.fullmatch(key)), None)
    names = [key for key in arrays if not _LENGTHS.fullmatch(key)]
    kinds = [key for key in names if _KIND.fullmatch(key)]
    if len(kinds) == 1 and "arr_1" not in arrays:
        ids = {kinds[0]: file_id(source)}
    else:
        ids = {key: f"{file_id(source)}-{key}" if key.startswith("arr_") else key for key in names}
    if not ids:
        raise InputError("holds no matrix", source)
    for key, name in ids.items():
        try:
            sizes = arrays[lengths]().ravel() if lengths and len(ids) == 1 else None
            if sizes is not None and not (sizes.dtype.kind in "fiu" and (sizes % 1 == 0).all()):
                raise InputError(f"{lengths} should hold whole numbers of frames", source)
            yield from array_entries(name, arrays[key](), source, sizes)
        except InputError as error:
            yield failed(name, error)
