"""A CTC model's output for one utterance: a probability for each token in each frame."""

from __future__ import annotations

import copy
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import InputError, InputWarning
from lattice_earley.lattice.lattice import ResolvedScales, Scales, resolve_scales
from lattice_earley.lattice.tokens import Tokens

Matrix = NDArray[np.floating[Any]]
TokenTable = Tokens | Sequence[str] | Mapping[str, int] | str | os.PathLike[str]

FRAME_SHIFT = 0.02
"""Seconds a frame, in wav2vec2 and its relatives."""

_NARROW = 256  # columns; a wider matrix stays in single precision if it came so
_BLOCK = 1 << 16  # entries that are normalised together, within the processor's cache
_SUM_TOLERANCE = 0.05
_ENOUGH_FRAMES = 40  # to tell from them which token is the blank


class Emissions:
    """A matrix of frames by tokens, as a NumPy array, a torch tensor or nested lists.

    It may hold logits, log probabilities or probabilities, be transposed, or be a batch of one.
    `tokens` is a `Tokens`, or what makes one: the names, or a file. `frame_shift` is in seconds.
    Raises InputError for a matrix that cannot be a model's output with these tokens.
    """

    scales, producer = Scales(), "ctc"

    def __init__(
        self,
        scores: Any,
        tokens: TokenTable,
        *,
        frame_shift: float = FRAME_SHIFT,
        id: str = "",
        source: str | None = None,
    ) -> None:
        if not 0 < frame_shift < math.inf:
            raise ValueError("frame_shift must be positive")
        self.frame_shift, self.id, self.source = frame_shift, id, source
        values, self.tokens = _oriented(as_matrix(scores, source), as_tokens(tokens), source)
        self.log_probs, self.best_path = _normalized(values, source)
        """Each row's log probabilities, which sum to 1, and its likeliest token."""
        self._check_blank()

    @staticmethod
    def joined(portions: Sequence[Emissions]) -> Emissions:
        """The frames of these, one after another. They must have the same tokens."""
        whole = copy.copy(portions[0])
        whole.log_probs = np.concatenate([portion.log_probs for portion in portions])
        whole.best_path = np.concatenate([portion.best_path for portion in portions])
        return whole

    @property
    def n_frames(self) -> int:
        return len(self.log_probs)

    @property
    def peaks(self) -> Floats:
        """Each frame's highest log probability."""
        return self.log_probs[np.arange(self.n_frames), self.best_path].astype(np.float64)

    @property
    def best_score(self) -> float:
        """The acoustic score of the best path, with no grammar."""
        return float(self.peaks.sum())

    @property
    def best_words(self) -> list[str]:
        """The words of that path: the greedy transcript."""
        return self.tokens.decode(self.best_path.tolist())

    def resolve(self, given: Scales) -> ResolvedScales:
        """The scales in force when the user gives these."""
        return resolve_scales(given)

    def _check_blank(self) -> None:
        """The wrong blank gives nonsense and no error, and it shows in the best path."""
        blank, path = self.tokens.blank, self.best_path
        if len(path) >= _ENOUGH_FRAMES and not (path == blank).any():
            counts, names = np.bincount(path), self.tokens.names
            if 2 * counts.max() > len(path):
                message = (
                    f"the blank, {names[blank]!r}, is never the likeliest token, and "
                    f"{names[counts.argmax()]!r} mostly is; if that is the blank, say so with --blank"
                )
                warnings.warn(message, InputWarning, stacklevel=3)

    def __repr__(self) -> str:
        return f"<Emissions {self.id!r} of {self.n_frames} frames and {len(self.tokens)} tokens>"


def as_tokens(tokens: TokenTable) -> Tokens:
    if isinstance(tokens, Tokens):
        return tokens
    if isinstance(tokens, str | os.PathLike):
        return Tokens.load(tokens)
    return _shared(Tokens(tokens))


@lru_cache(maxsize=4)
def _shared(tokens: Tokens) -> Tokens:
    """The first of equal tables, which has read its pieces already."""
    return tokens


def as_matrix(scores: Any, source: str | None) -> Matrix:
    if hasattr(scores, "detach"):  # torch, whose bfloat16 NumPy lacks
        scores = scores.detach().cpu()
        scores = (
            scores.float() if scores.is_floating_point() and scores.element_size() < 4 else scores
        ).numpy()
    try:
        values = np.asarray(scores)
    except ValueError:
        raise InputError("the frames do not all have the same number of tokens", source) from None
    if values.dtype.kind not in "fiu":
        raise InputError(f"emissions must be real numbers, not {values.dtype.name}", source)
    if values.ndim == 3 and 1 in values.shape[:2]:
        values = values[0] if len(values) == 1 else values[:, 0]
    if values.ndim != 2:
        remedy = "give a batch one matrix at a time" if values.ndim == 3 else "save the model's logits"
        raise InputError(
            f"emissions are frames by tokens, and this has shape {values.shape}; {remedy}", source
        )
    return values


def _are_probabilities(values: Matrix) -> bool:
    """Logits from 0 to 1 alone would say next to nothing, so rows that lack some mass pass too."""
    if not (values[:1].min(initial=0) >= 0 and values.min(initial=0) >= 0):
        return False
    return bool(0 < values.sum(axis=1, dtype=np.float64).max(initial=0) < 1 + _SUM_TOLERANCE)


def _rows_sum_to_one(values: Matrix) -> bool:
    with np.errstate(over="ignore"):
        sums = (values if _are_probabilities(values) else np.exp(values)).sum(axis=1, dtype=np.float64)
    return bool(len(sums) and (np.abs(sums - 1) < _SUM_TOLERANCE).all())


def _oriented(values: Matrix, tokens: Tokens, source: str | None) -> tuple[Matrix, Tokens]:
    """Frames by tokens. The table decides which axis is which, unless the values show it."""
    as_given, turned = tokens.fitted(values.shape[1]), tokens.fitted(values.shape[0])
    if turned and not _rows_sum_to_one(values) and (not as_given or _rows_sum_to_one(values.T)):
        return values.T, turned
    if not as_given:
        table = f"the table {tokens.source}" if tokens.source else "the table"
        remedy = "give --tokens the table of the model that made it"
        if values.shape[1] == len(tokens) + 1:
            remedy += f", or --blank {len(tokens)} if the last column is a blank that the table lacks"
        cause = f"the matrix has {values.shape[1]} columns and {table} has {len(tokens)} tokens"
        raise InputError(f"{cause}; {remedy}", source)
    return values, as_given


def _normalized(values: Matrix, source: str | None) -> tuple[Matrix, Ints]:
    n_frames, width = values.shape
    is_single = width > _NARROW and values.dtype.kind == "f" and values.itemsize <= 4
    log_probs = np.empty(values.shape, np.float32 if is_single else np.float64)
    best_path, are_probabilities = np.empty(n_frames, np.int64), _are_probabilities(values)
    step = max(_BLOCK // width, 1)
    for first in range(0, n_frames, step):
        block = log_probs[first : first + step]
        block[:] = values[first : first + step]
        if are_probabilities:
            with np.errstate(divide="ignore"):
                np.log(block, out=block)
        best = best_path[first : first + step] = block.argmax(axis=1)
        peaks = block[np.arange(len(block)), best]
        if not np.isfinite(peaks).all():
            frame = int(np.flatnonzero(~np.isfinite(peaks))[0])
            raise InputError(_fault(float(peaks[frame]), first + frame), source)
        block -= peaks[:, None]
        block -= np.log(np.exp(block).sum(axis=1, keepdims=True))
    return log_probs, best_path


def _fault(peak: float, frame: int) -> str:
    if peak == -math.inf:
        return f"frame {frame} gives every token probability 0; if that is padding, cut it off"
    value = "NaN" if math.isnan(peak) else "infinity"
    return f"frame {frame} holds {value}; half precision often overflows, so run the model in float32"
