"""A recording as one channel of samples, at the rate that a model wants."""

from __future__ import annotations

import io
import struct
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.errors import InputError, InputWarning

Samples = NDArray[np.float32]

MAX_SECONDS = 4 * 3600
_RATES = range(1000, 768_001)
_BLOCK_SAMPLES = 1 << 20
_UNKNOWN_SIZE = 0x7FFF0000  # a program that writes to a pipe states this or more


def read_samples(data: bytes, rate: int, source: str | None) -> Samples:
    """From the bytes of a file. Raises InputError."""
    import soundfile

    blocks, length = [], 0
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            own_rate = _checked_rate(file.samplerate, source)
            while len(block := file.read(_BLOCK_SAMPLES // file.channels, "float32", always_2d=True)):
                blocks.append(block.mean(axis=1))
                if (length := length + len(block)) > MAX_SECONDS * own_rate:
                    raise InputError(f"the recording is longer than {MAX_SECONDS // 3600} hours", source)
    except soundfile.LibsndfileError as error:
        cause = error.error_string.removeprefix("Error : ").rstrip(".")
        remedy = "WAV, FLAC, OGG and MP3 are read, and `ffmpeg -i FILE out.wav` converts others"
        raise InputError(f"the recording cannot be read: {cause}; {remedy}", source) from None
    if blocks and _is_cut_short(data):
        message = f"{source}: the file is shorter than its header says, so the speech may be cut off"
        warnings.warn(message, InputWarning, stacklevel=2)
    return as_samples(np.concatenate(blocks or [np.zeros(0)]), own_rate, rate, source)


def _is_cut_short(data: bytes) -> bool:
    """libsndfile reads what there is of a WAV file and says nothing."""
    at = 12
    while data[:4] == b"RIFF" and at + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        if name == b"data":
            return bool(len(data) - at - 8 < size < _UNKNOWN_SIZE)
        at += 8 + size + size % 2
    return False


def _checked_rate(rate: float, source: str | None) -> float:
    if not _RATES.start <= rate < _RATES.stop:
        raise InputError(f"the sampling rate is {rate} Hz, which is not that of any speech", source)
    return rate


def as_samples(array: Any, own_rate: float, rate: int, source: str | None = None) -> Samples:
    """From numbers: one channel, or several along either axis. Integers are scaled as PCM is."""
    import soxr

    samples = np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError("a recording is an array of numbers, by time or by time and channel", source)
    if not samples.size:
        raise InputError("the recording has no samples", source)
    if samples.dtype.kind != "f":
        half = 2.0 ** (8 * samples.itemsize - 1 if samples.itemsize <= 4 else 15)
        samples = samples / half - (samples.dtype.kind == "u")
    if samples.ndim == 2:
        samples = samples.mean(axis=int(samples.shape[1] <= samples.shape[0]))
    samples = np.ascontiguousarray(samples, np.float32)
    if not np.isfinite(samples).all():
        raise InputError("the recording has samples that are NaN or infinite", source)
    return samples if _checked_rate(own_rate, source) == rate else soxr.resample(samples, own_rate, rate)
