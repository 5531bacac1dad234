"""Beam search for a token decoder under a guide, and its result as a lattice.

Beside the guided texts runs one that is greedy and free. It shows what the decoder finds with no
grammar, and so how well the grammar fits.

A decoder that attends to a whole recording need not account for all of it: Whisper stops in mid-speech
for a few nats, less than a grammar charges for the words left out. So a text's ending, which is its last
punctuation and the end token, is counted again. That is the lattice's `lm` score.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.guide.guide import Guide, GuideState
from lattice_earley.lattice.lattice import Lattice, resolve_scales
from lattice_earley.written.numbers import Words

BEAM_WIDTH = 8
PRODUCER = "guided"

_MARGIN = (
    10.0  # nats below the best sentence, within which others are finished too, for tuning and posteriors
)
_TRIED = 16  # candidates for each place in the beam, since many differ only in how they are written
_BY_EAR = 4  # one place in so many
_NOT_SAID = re.compile(r"[\W_]+")
_AROUND_A_WORD = re.compile(r"^[\W_]+|[^\w%°]+$")

LogProbs = NDArray[np.floating[Any]]
Step = Callable[[Sequence[int], Sequence[int]], LogProbs]
"""Given rows of its last result and a token for each, the log probabilities of the tokens after those."""


class _Heard(NamedTuple):
    """The decoder's log probability of some tokens, and of those since the last letter or digit."""

    acoustic: float = 0.0
    ending: float = 0.0

    def then(self, log_prob: float, is_said: bool = False) -> _Heard:
        return _Heard(self.acoustic + log_prob, 0.0 if is_said else self.ending + log_prob)


class _Text(NamedTuple):
    state: GuideState
    heard: _Heard
    row: int
    """That of its parent, in the decoder's last result."""
    token: int

    def extended(self, row: int, token: int, log_prob: float) -> _Text:
        state = self.state.advance(token)
        return _Text(state, self.heard.then(log_prob, state.text[-1:].isalnum()), row, token)


class BeamSearch:
    """One search. `end` is the decoder's end token, and the scales are those of the guide's parser."""

    def __init__(self, guide: Guide, end: int, *, width: int = BEAM_WIDTH, nbest: int = 1) -> None:
        self._guide, self._end, self._width, self._nbest = guide, end, max(width, nbest), nbest
        self._scales = resolve_scales(guide.parser.scales, producer=PRODUCER)
        self._paths: dict[Words, _Heard] = {}
        self._scores: dict[Words, float] = {}
        self._best_input = -math.inf

    def run(self, log_probs: LogProbs, step: Step, max_tokens: int) -> Lattice:
        """`log_probs` has one row, for the first token. Each sentence found becomes one path."""
        beam = [_Text(self._guide.start(), _Heard(), 0, -1)]
        free: _Text | None = beam[0]
        for length in range(max_tokens + 1):
            for text, row in zip(beam, log_probs):
                self._finish(text.state, text.heard.then(float(row[self._end])))
            free = free and self._extend_free(free, log_probs, is_last=length == max_tokens)
            beam = self._extend(beam, log_probs)
            texts = [*beam, free] if free else beam
            if not texts or length == max_tokens:
                break
            log_probs = step([text.row for text in texts], [text.token for text in texts])
        return self._lattice()

    def _input_score(self, words: Words, heard: _Heard) -> float:
        acoustic_scale, lm_scale, word_penalty, _ = self._scales
        return acoustic_scale * heard.acoustic + lm_scale * heard.ending + word_penalty * len(words)

    def _score_so_far(self, text: _Text) -> float:
        return self._input_score(tuple(text.state.text.split()), _Heard(text.heard.acoustic))

    def _keep(self, words: Words, heard: _Heard) -> float:
        """Of a sentence's texts, the best is kept. Returns its input score."""
        if words not in self._paths or self._input_score(words, heard) > self._input_score(
            words, self._paths[words]
        ):
            self._paths[words] = heard
        return self._input_score(words, self._paths[words])

    def _finish(self, state: GuideState, heard: _Heard) -> None:
        for words, weight in state.sentences().items() if heard.acoustic > -math.inf else ():
            score = self._keep(words, heard)
            self._scores[words], self._best_input = score + weight, max(self._best_input, score)

    def _floor(self) -> float:
        """No token raises a score, so a text below this will not be wanted."""
        scores = sorted(self._scores.values(), reverse=True)
        return min(scores[self._nbest - 1], scores[0] - _MARGIN) if len(scores) >= self._nbest else -math.inf

    def _extend(self, beam: list[_Text], log_probs: LogProbs) -> list[_Text]:
        if not beam:
            return []
        tokens, inputs, weights = [], [], []
        for text, row in zip(beam, log_probs):
            allowed, added = text.state.next_tokens()
            tokens.append(allowed)
            inputs.append(self._score_so_far(text) + self._scales.acoustic_scale * row[allowed].astype(float))
            weights.append(text.state.log_prefix + added)
        rows = np.repeat(np.arange(len(beam)), list(map(len, tokens)))
        token_of, input_scores = np.concatenate(tokens), np.concatenate(inputs)
        scores = input_scores + np.concatenate(weights)
        wanted = np.flatnonzero(scores > self._floor())
        extended: dict[Hashable, _Text] = {}
        # One text may be charged at its first word what a rival pays later, so some places go by ear alone.
        for ranking, places in ((input_scores, self._width // _BY_EAR), (scores, self._width)):
            for at in wanted[_best(ranking[wanted], _TRIED * places)].tolist():
                if len(extended) == places:
                    break
                row, token = int(rows[at]), int(token_of[at])
                text = beam[row].extended(row, token, float(log_probs[row, token]))
                extended.setdefault(_sound(text), text)
        return list(extended.values())

    def _extend_free(self, free: _Text, log_probs: LogProbs, is_last: bool) -> _Text | None:
        """None once it has ended, or lies below a sentence of the grammar and so has nothing to show."""
        row, pieces = log_probs[-1].copy(), self._guide.pieces
        while (token := int(row.argmax())) != self._end and not (token < len(pieces) and pieces[token]):
            row[token] = -math.inf
        if token != self._end and not is_last:
            free = free.extended(len(log_probs) - 1, token, float(row[token]))
            return free if self._score_so_far(free) > self._best_input else None
        heard = free.heard.then(float(row[self._end]))
        if free.state.sentences():
            self._finish(free.state, heard)
        else:
            known = set(self._guide.parser.grammar.terminals)
            bare = filter(None, (_AROUND_A_WORD.sub("", word) for word in free.state.text.split()))
            self._keep(tuple(word if word in known else word.lower() for word in bare), heard)
        return None

    def _lattice(self) -> Lattice:
        arcs: list[tuple[int, int, str | None, float]] = []
        endings = []
        for words, heard in self._paths.items():
            states = [0, *range(len(arcs) + 2, len(arcs) + 1 + len(words)), 1]
            for k, word in enumerate(words or (None,)):
                arcs.append((states[k], states[k + 1], word, 0.0 if k else heard.acoustic))
                endings.append(0.0 if k else heard.ending)
        return replace(Lattice.from_arcs(arcs, end=1), lm=np.array(endings), producer=PRODUCER)


def _best(scores: Floats, count: int) -> Ints:
    """The places of the highest scores, in order."""
    least = np.partition(scores, -count)[-count] if 0 < count < len(scores) else -math.inf
    places = np.flatnonzero(scores >= least if count else [])
    return places[np.argsort(-scores[places], kind="stable")]


def _sound(text: _Text) -> Hashable:
    """The same for texts that differ only in case and punctuation, of which the beam needs just one."""
    written = text.state.text.lower()
    in_character = (text.row, text.token) if written.endswith("\ufffd") else None
    return _NOT_SAID.sub(" ", written), round(text.state.log_prefix, 6), in_character
