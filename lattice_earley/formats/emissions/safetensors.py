"""Safetensors: a JSON header that places each tensor in the bytes that follow it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.binary import Fields
from lattice_earley.formats.emissions.matrices import Array, named_entries
from lattice_earley.formats.entries import Entry, ReadOptions
from lattice_earley.formats.opener import Stream

_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2", "I64": "<i8", "I32": "<i4", "I16": "<i2"}


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    fields = Fields(stream)
    try:
        header = json.loads(fields.take(fields.unpack("Q", "the header")[0], "the header"))
    except (ValueError, RecursionError):
        raise fields.error("corrupt: the header is not JSON", 8) from None
    header.pop("__metadata__", None)
    if any(name.endswith((".weight", ".bias")) for name in header):
        raise InputError("holds a model's weights, not its output", stream.source)
    data = stream.read_all()
    arrays = {name: partial(_tensor, name, place, data, stream.source) for name, place in header.items()}
    yield from named_entries(arrays, stream.source)


def _tensor(name: str, place: Any, data: bytes, source: str) -> Array:
    try:
        kind, shape, (first, last) = place["dtype"], place["shape"], place["data_offsets"]
        if kind not in _TYPES:
            raise InputError(f"{name} has the type {kind}; save it as float32 or float16", source)
        if last > len(data):
            raise InputError(f"truncated: the file ends within {name}", source)
        if last - first != math.prod(shape) * np.dtype(_TYPES[kind]).itemsize or min(shape, default=0) < 0:
            raise ValueError
        values = np.frombuffer(data, _TYPES[kind], math.prod(shape), first).reshape(shape)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"corrupt: the header's entry for {name} does not fit the data", source) from None
    # A bfloat16 is the upper half of a float32.
    return (values.astype(np.uint32) << 16).view(np.float32) if kind == "BF16" else values
