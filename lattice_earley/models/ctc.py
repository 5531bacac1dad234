"""A CTC model's emissions, for speech of any length."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import torch

from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.tokens import Tokens
from lattice_earley.models.audio import Samples

WINDOW_SECONDS = 30.0
"""Attention takes memory in the square of the length, and models are trained on less than this."""
_CONTEXT = 1 / 6  # of a window, heard at each side of the frames that are kept
_LEAST_SECONDS = 0.25  # the first layers need some samples to give any frame


class Ctc:
    def __init__(self, network: Any, extractor: Any, tokenizer: Any, name: str) -> None:
        self.network, self._extractor, self._rate = network, extractor, extractor.sampling_rate
        separator = getattr(tokenizer, "word_delimiter_token", None)
        self._tokens = Tokens(
            tokenizer.get_vocab(),
            blank=network.config.pad_token_id,
            separator=separator and str(separator),
            special=[token for token in tokenizer.all_special_tokens if token != separator],
            source=name,
        )

    @torch.inference_mode()
    def _logits(self, samples: Samples) -> np.ndarray:
        padded = np.pad(samples, (0, max(round(_LEAST_SECONDS * self._rate) - len(samples), 0)))
        inputs = self._extractor(padded, sampling_rate=self._rate, return_tensors="pt")
        return np.asarray(self.network(**inputs.to(self.network.device)).logits[0].cpu())

    @cached_property
    def _stride(self) -> int:
        """Samples a frame. Not every model's configuration tells, so it is measured."""
        short, long = (
            len(self._logits(np.zeros(n, np.float32))) for n in (self._rate // 2, self._rate * 41 // 50)
        )
        return round(0.32 * self._rate / (long - short))

    def emissions(self, samples: Samples, source: str | None) -> Emissions:
        """Long speech is heard in overlapping windows, whose middles are joined."""
        stride = self._stride
        window = round(WINDOW_SECONDS * self._rate / stride)
        context, parts, done = round(_CONTEXT * window), [], 0
        while True:
            first = max(done - context, 0)
            logits = self._logits(samples[first * stride : (first + window) * stride])
            is_last = (first + window) * stride >= len(samples)
            parts.append(logits[done - first : None if is_last else window - context])
            if is_last:
                return Emissions(
                    np.concatenate(parts), self._tokens, frame_shift=stride / self._rate, source=source
                )
            done += len(parts[-1])
