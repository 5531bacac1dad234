"""A guide inside transformers' `generate`. It takes any callable, so torch is not imported here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_earley.guide.guide import Guide, GuideState

Row = tuple[int, ...]


class GuideLogitsProcessor:
    """Adds `weight` times the guide's log weights to the scores; 0 only masks.

    `end` is the end token, or several. The guide reads what follows the prompt. A call that does not
    continue the one before begins a new generation, all of whose input is the prompt. Where `generate`
    goes back, as in assisted decoding, give `prompt_length`.
    """

    def __init__(
        self, guide: Guide, end: int | Sequence[int], *, weight: float = 1.0, prompt_length: int | None = None
    ) -> None:
        if not 0 <= weight < math.inf:
            raise ValueError("weight must be finite and not negative")
        self._guide, self._weight, self._prompt_length = guide, weight, prompt_length
        self._ends = np.array(end, np.int64).reshape(-1).tolist()
        self._states: dict[Row, GuideState | None] = {}
        """Those of the last call's rows; None after the end."""

    def _after(self, state: GuideState | None, tokens: Row) -> GuideState | None:
        for token in tokens:
            state = None if state is None or token in self._ends else state.advance(token)
        return state

    def _follow(self, rows: list[Row]) -> dict[Row, GuideState | None]:
        known, start, length = self._states, self._guide.start(), self._prompt_length
        if all(row[:-1] in known for row in rows) and len(rows[0]) > (length or 0):
            states = {row: self._after(known[row[:-1]], row[-1:]) for row in set(rows)}
            if length is not None or any(states.values()):
                return states
        return {row: self._after(start, () if length is None else row[length:]) for row in rows}

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        rows = list(map(tuple, input_ids.tolist()))
        self._states = self._follow(rows)
        added = np.full(tuple(scores.shape), -np.inf, np.float32)
        for row, weights in zip(rows, added):
            # A row that has ended, or that only fills a beam, must still have some token to sample.
            if (state := self._states[row]) is None or state.log_prefix == -math.inf:
                weights[self._ends] = 0.0
                continue
            tokens, log_weights = state.next_tokens()
            scored = tokens < len(weights)
            weights[tokens[scored]] = self._weight * log_weights[scored]
            weights[self._ends] = self._weight * end if (end := state.log_end) > -math.inf else end
        return scores + scores.new_tensor(added)
