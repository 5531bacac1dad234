"""A transducer from written words to a grammar's words, with one path for each pair of sentences."""

from __future__ import annotations

import re
from functools import cached_property, lru_cache
from typing import NamedTuple

from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.lattice.vocabulary import Pending, Vocabulary
from lattice_earley.written.folding import by_folded, fold
from lattice_earley.written.numbers import Words
from lattice_earley.written.spoken import has_digit, is_letter

LONGEST_WORD = 1000
"""Characters. A longer word is left as it is."""

_MOST_REMEMBERED = 1 << 16
_SENTENCE_PUNCTUATION = '.,;:!?¿¡…"“”„«»()[]*—–。，、；：！？'
_DICTIONARY_MARKS = re.compile(r"[.']")


class Step(NamedTuple):
    """One piece of a word, the transducer's input symbol."""

    piece: str
    is_known: bool = False
    """The piece is a whole word that the grammar has."""
    whole: tuple[Words, ...] = ()
    """In a word's first step: other ways to spell all of it at once."""
    is_last: bool = True


class _Place(NamedTuple):
    pending: Pending = Pending()
    has_new: bool = False
    """Whether a word that the grammar lacks is among the pending ones. Known words alone are never joined."""
    skipping: bool = False
    """The current word was spelled in its first step."""


class _Rival(NamedTuple):
    """A preferred path over the same input, whose output so far differs by these words at the end."""

    place: _Place
    ahead: Words
    behind: Words


class State(NamedTuple):
    place: _Place = _Place()
    rivals: frozenset[_Rival] = frozenset()

    @property
    def is_final(self) -> bool:
        return self.place == _BETWEEN_WORDS


_BETWEEN_WORDS = _Place()
START = State()


class Speller:
    """Built as it is used. `steps(word)` is its input, and `moves(state, step)` its arcs."""

    def __init__(self, grammar: Grammar, language: str | None, fold_case: bool, only_case: bool) -> None:
        self._grammar, self._language, self.terminals = grammar, language, frozenset(grammar.terminals)
        self._fold_case, self._only_case = fold_case, only_case
        notes = grammar.annotations
        self._has_compounds = not only_case and bool(notes.joining or notes.before_text or notes.after_text)
        self._has_unknown, self._has_wildcard = UNKNOWN_WORD in self.terminals, ANY_WORD in self.terminals
        self.steps = lru_cache(_MOST_REMEMBERED)(self._steps)
        self.moves = lru_cache(_MOST_REMEMBERED)(self._moves)
        self._choices = lru_cache(_MOST_REMEMBERED)(self._find_choices)

    @cached_property
    @set_up()
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self._grammar, self._language)

    def _cases(self, word: str) -> list[Words]:
        return [(terminal,) for terminal in by_folded(self.terminals).get(fold(word), [])]

    def stays(self, word: str, from_dictionary: bool = False) -> bool:
        """Whether a word has no spelling but its own, and gives no cause to change another."""
        if not (self._fold_case or self._has_compounds):
            if word in self.terminals:
                return True
            if word.isascii() and word.isalpha():
                return not self._vocabulary.knows(word.lower())
        return self.steps(word, from_dictionary) in ((Step(word, True),), (Step("", whole=((word,),)),))

    def _steps(self, word: str, from_dictionary: bool = False) -> tuple[Step, ...]:
        """In a pronouncing dictionary, dots and apostrophes tell words apart: "i." is not "i"."""
        if word in self.terminals:
            others = [other for other in self._cases(word) if other != (word,)] if self._fold_case else []
            others += self._vocabulary.compounds(word) if self._has_compounds else []
            return (Step(word, True, tuple(others)),)
        if (
            self._only_case
            or len(word) > LONGEST_WORD
            or (from_dictionary and _DICTIONARY_MARKS.search(word))
        ):
            return (Step("", whole=tuple(self._cases(word)) or ((word,),)),)
        vocabulary = self._vocabulary
        pieces, whole = vocabulary.pieces(word), self._as_it_is(word)
        # "U.S." may be "us", and "what's" may be "whats".
        letters = "".join(filter(is_letter, "".join(pieces)))
        if letters and letters not in pieces and not has_digit(word) and vocabulary.knows(fold(letters)):
            whole += self._cases(letters)
        is_hopeless = (letters or has_digit(word)) and not any(map(vocabulary.may_read, pieces))
        if is_hopeless and (whole or not self._has_wildcard):
            return (Step("", whole=tuple(whole) or ((word,),)),)
        if not pieces:
            return (Step("", whole=((),)),)
        steps = [Step(piece, is_last=False) for piece in pieces]
        steps[0] = steps[0]._replace(whole=tuple(whole))
        steps[-1] = steps[-1]._replace(is_last=True)
        return tuple(steps)

    def _as_it_is(self, word: str) -> list[Words]:
        """What <unk> or a wildcard may read."""
        if self._has_unknown:
            return [(word,)]
        bare = word.strip(_SENTENCE_PUNCTUATION)
        if not self._has_wildcard or not bare or self._vocabulary.unspaced.search(word):
            return []
        return [(bare + ")" * (bare.count("(") > bare.count(")") and ")" in word),)]

    def _find_choices(self, place: _Place, step: Step) -> list[tuple[Words, _Place]]:
        """The words put out and the next place, most preferred first."""
        skipped = _Place(skipping=not step.is_last)
        if place.skipping:
            return [((), skipped)]
        is_free = place == _BETWEEN_WORDS
        found: list[tuple[Words, _Place]] = [((step.piece,), place)] * (is_free and step.is_known)
        found += [(words, skipped) for words in step.whole if is_free]
        if step.piece and not self._only_case:
            spelled = self._spelled(place, step)
            found += spelled
            # A repair must be able to hear 13 as thirteen, though the grammar has only "one" and "three".
            is_spelled = any(after == place for _, after in spelled) and not has_digit(step.piece)
            if is_free and not (step.is_known or is_spelled or self._has_unknown):
                # What the grammar lacks stays in the lattice, for repairs, wildcards and messages.
                found.append(((step.piece,), place))
        return list(dict.fromkeys(found))

    def _spelled(self, place: _Place, step: Step) -> list[tuple[Words, _Place]]:
        vocabulary, found = self._vocabulary, []
        has_new = place.has_new or not step.is_known
        readings = vocabulary.readings(step.piece) if not step.is_known else vocabulary.as_a_whole(step.piece)
        if self._has_wildcard and step.whole and step.is_last and len(readings) > 2:
            # A spoken sign that stands alone belongs in free text, which would be likelier without it.
            readings = [reading for reading in readings if reading.units]
        for reading in readings:
            for words, pending in vocabulary.read(place.pending, reading):
                if has_new or (pending.units and not words):
                    found.append((words, _Place(pending, has_new) if pending.units else _BETWEEN_WORDS))
        # A path that begins a longer terminal is a state of its own anyway, so let it carry the rivals.
        return sorted(found, key=lambda choice: choice[1] != _BETWEEN_WORDS)

    def _moves(self, state: State, step: Step) -> list[tuple[Words, State]]:
        """As the choices, without those that a preferred path has made needless by putting out the same."""
        rivals = [
            (after, rival.ahead + words, rival.behind)
            for rival in state.rivals
            for words, after in self._choices(rival.place, step)
        ]
        found = []
        for words, after in self._choices(state.place, step):
            kept = set()
            for place, ahead, behind in rivals:
                behind += words
                common = min(len(ahead), len(behind))
                if ahead[:common] == behind[:common]:
                    kept.add(_Rival(place, ahead[common:], behind[common:]))
            if _Rival(after, (), ()) not in kept:
                found.append((words, State(after, frozenset(kept))))
            rivals.append((after, words, ()))
        return found
