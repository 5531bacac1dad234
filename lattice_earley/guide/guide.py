"""Weights for a decoder's next token: ratios of the grammar's prefix probabilities.

A text may be read in several ways. Each is a reading: the words that have ended, the parser's state
after them, and a position in the forms of the next word.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.errors import GrammarError, GrammarWarning
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.analysis import list_names
from lattice_earley.grammar.rules import Word
from lattice_earley.guide.contexts import Context, Contexts, Offer, merged
from lattice_earley.guide.forms import Edge, Writing
from lattice_earley.guide.pieces import PieceTree, tokenizer_pieces
from lattice_earley.guide.positions import Finish, Position, Positions
from lattice_earley.ngram.model import NgramModel
from lattice_earley.parser import Parser

MAX_READINGS = 256
"""Only a text without blanks has many; the heaviest are kept."""

_GAP = re.compile(r"^[\W_]+")


class Reading(NamedTuple):
    words: tuple[str, ...]
    context: Context
    position: Position
    typed: bytes
    """Since the last of `words`."""


def language_of(parser: Parser) -> str | None:
    return parser.language or parser.grammar.language


class Guide:
    """A parser's grammar as weights on the tokens of one tokenizer. It can be pickled and shared by threads.

    `pieces` has, by token id, the text that the token adds: a blank is " ", part of a character is bytes,
    and a special token is None. Number words are those of the parser's language.
    With `verbatim`, words are written only as the grammar spells them, with one blank between.
    """

    def __init__(
        self, parser: Parser, pieces: Sequence[bytes | str | None], *, verbatim: bool = False
    ) -> None:
        self.parser, self._verbatim = parser, verbatim
        with set_up():
            tree = PieceTree(pieces)
            self.pieces = tree.pieces
            writing = Writing(parser.grammar, language_of(parser), verbatim)
            self._reader = _Reader(parser, Positions(writing, tree))

    @classmethod
    def from_tokenizer(cls, parser: Parser, tokenizer: Any, *, verbatim: bool = False) -> Guide:
        """For a tokenizer of transformers or tokenizers: byte-level BPE, SentencePiece or WordPiece."""
        return cls(parser, tokenizer_pieces(tokenizer), verbatim=verbatim)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), verbatim=self._verbatim), (self.parser, self.pieces)

    def start(self) -> GuideState:
        """The state before the first token."""
        return self._reader.start

    def after(self, tokens: Iterable[int]) -> GuideState:
        """The state after these tokens. Special ones, such as a prompt's or padding, are passed over."""
        state = self.start()
        for token in map(int, tokens):
            if not 0 <= token < len(self.pieces) or self.pieces[token]:
                state = state.advance(token)
        return state


def _without(parser: Parser, words: list[str]) -> Parser:
    """A parser that gives no weight to sentences with these words, lest the guide lead up to them."""
    grammar, dropped = parser.grammar, set(map(Word, words))
    cause = f"the tokenizer cannot write {list_names(words)}"
    if not isinstance(grammar, NgramModel):  # which can always go on with another word
        weights = (rule.weight * dropped.isdisjoint(rule.rhs) for rule in grammar.rules)
        parser = parser.with_grammar(grammar.with_weights(weights))
    if parser.start().log_prefix == -math.inf:
        raise GrammarError(f"{cause}, and every sentence needs such a word", grammar.source)
    warnings.warn(f"{cause}; sentences with such words are left out", GrammarWarning, stacklevel=4)
    return parser


class _Reader:
    """Moves readings along a text."""

    def __init__(self, parser: Parser, positions: Positions) -> None:
        self.parser, self.pieces, self.writing = parser, positions.tokens.pieces, positions.writing
        self._positions = positions
        if unwritable := positions.unwritable():
            parser = _without(parser, unwritable)
        contexts = Contexts(self.writing, parser.scales.unknown_penalty or 0.0)
        context = Context(contexts, parser.start())
        self.start = GuideState(self, self._begin((), context, Edge.START), b"", context.log_prefix)

    def _begin(self, words: tuple[str, ...], context: Context, edge: Edge) -> list[Reading]:
        readings = [Reading(words, context, self._positions.after(edge, False), b"")]
        if context.is_open:
            readings.append(Reading(words, context, self._positions.after(edge, True), b""))
        return readings

    def _finish(self, reading: Reading, finish: Finish, rest: bytes = b"") -> list[Reading]:
        """The readings that begin where this one's word ends, after the further bytes `rest`."""
        context: Context | None = reading.context
        if finish.entry == self.writing.open:
            word = _GAP.sub("", (reading.typed + rest).decode())
            words: tuple[str, ...] = (self.writing.readings.get(word.encode(), word),)
        elif reading.context.allows(finish.entry):
            words = self.writing.words[finish.entry]
        else:
            return []
        for word in words:
            context = context and context.after(word)
        return self._begin(reading.words + words, context, finish.edge) if context else []

    def close(self, readings: list[Reading]) -> list[Reading]:
        """With those that begin where a word may end."""
        closed = list(readings)
        for reading in readings:
            for finish in reading.position.finished:
                closed += self._finish(reading, finish)
        return list(dict.fromkeys(closed)) if len(closed) > 1 else closed

    def write(self, readings: list[Reading], piece: bytes, done: int = 0) -> list[Reading]:
        """The readings after a piece, given closed ones after its first `done` bytes."""
        moved = []
        for reading in readings:
            fan = reading.position.fan(piece[:done])
            if target := fan.targets.get(piece):
                moved.append(Reading(reading.words, reading.context, target, reading.typed + piece[done:]))
            for length in range(done + 1, len(piece)) if fan.exits else ():
                for finish in fan.exits.get(piece[:length], ()):
                    moved += self.write(self._finish(reading, finish, piece[done:length]), piece, length)
        if len(moved) > MAX_READINGS:
            moved = sorted(dict.fromkeys(moved), key=lambda r: -r.context.ceiling(r.position.reach))
        return moved[:MAX_READINGS]

    def offers(self, readings: list[Reading], lead: bytes = b"") -> list[Offer]:
        """For the tokens that begin with `lead`, given closed readings after those bytes."""
        offers = []
        for reading in readings:
            fan = reading.position.fan(lead)
            if fan.targets and len((offer := reading.context.offer(fan)).tokens):
                offers.append(offer)
            for longer, finished in fan.exits.items():
                for finish in finished:
                    if begun := self._finish(reading, finish, longer[len(lead) :]):
                        offers += self.offers(begun, longer)
        return offers


class GuideState:
    """The guide after some tokens. Immutable: `advance` returns a new state and leaves this one usable."""

    def __init__(self, reader: _Reader, readings: list[Reading], text: bytes, log_prefix: float) -> None:
        self._reader, self._readings, self._text = reader, reader.close(readings), text
        self._log_prefix = log_prefix
        self._offer: Offer | None = None

    def _offered(self) -> Offer:
        if self._offer is None:
            self._offer = merged(self._reader.offers(self._readings))
        return self._offer

    def advance(self, token: int) -> GuideState:
        """The state after one more token. After one that is not allowed, every weight is log 0."""
        reader, (tokens, weights) = self._reader, self._offered()
        piece = reader.pieces[token] if 0 <= token < len(reader.pieces) else b""
        at = tokens.searchsorted(token)
        if at == len(tokens) or tokens[at] != token:
            return GuideState(reader, [], self._text + piece, -math.inf)
        return GuideState(reader, reader.write(self._readings, piece), self._text + piece, float(weights[at]))

    @property
    def text(self) -> str:
        return self._text.decode(errors="replace")

    @property
    def log_prefix(self) -> float:
        """The grammar's weight on the sentences that can be written beginning with this text."""
        return self._log_prefix

    def next_tokens(self) -> tuple[Ints, Floats]:
        """The tokens that are allowed, in order, and the log weight of each: how it changes `log_prefix`."""
        tokens, weights = self._offered()
        return tokens.copy(), weights - self._log_prefix

    def log_weights(self) -> NDArray[np.float32]:
        """The same for every token by id, in single precision as logits are; -inf where it is not allowed."""
        (tokens, weights), dense = self._offered(), np.empty(len(self._reader.pieces), np.float32)
        dense.fill(-math.inf)
        dense[tokens] = weights - self._log_prefix
        return dense

    def sentences(self) -> dict[tuple[str, ...], float]:
        """The sentences that this text is, in the grammar's words, with their log weights; heaviest first."""
        end = self._reader.writing.end
        found = {r.words: float(r.context.weights[end]) for r in self._readings if r.position.may_end}
        return {
            words: found[words]
            for words in sorted(found, key=lambda w: -found[w])
            if found[words] > -math.inf
        }

    @property
    def log_end(self) -> float:
        """The log weight of ending here: it brings `log_prefix` to the weight of the text's `sentences`."""
        if not (weights := list(self.sentences().values())):
            return -math.inf
        return weights[0] + math.log(math.fsum(math.exp(w - weights[0]) for w in weights)) - self._log_prefix

    def hypothesis(self) -> Hypothesis | None:
        """The best derivation of the heaviest of `sentences`, with tree and slots; None if there is none."""
        words = next(iter(self.sentences()), None)
        return None if words is None else self._reader.parser.parse(words).best_derivation()

    def __repr__(self) -> str:
        return f"<GuideState after {self.text!r}>"
