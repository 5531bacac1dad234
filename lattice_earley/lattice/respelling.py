"""Written text: a lattice gets alternative arcs that spell its words as a grammar does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.core.errors import LimitError
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales, unchecked
from lattice_earley.lattice.paths import best_path, topological_order
from lattice_earley.lattice.speller import START, Speller, State, Step
from lattice_earley.lattice.spelling import Numerals
from lattice_earley.written.folding import by_folded

MAX_ADDED_ARCS = 2_000_000
_MOST_COMPARISONS = 500_000
_MOST_REMEMBERED = 1 << 18
_ARC_FIELDS = ("sources", "targets", "labels", "acoustic", "lm")


class Origins(NamedTuple):
    """Where the parts of a respelled lattice come from."""

    input: Lattice
    arcs: Ints
    """By arc, the input's arc whose score it bears; -1 for the later arcs of one word."""
    states: Ints
    """By state, the last of the input's states on the way to it. Those keep their numbers."""


@dataclass(frozen=True, eq=False, repr=False)
class RespelledLattice(Lattice):
    """Each path is a path of the input in one of its spellings, with the same scores.

    Arcs that a grammar cannot use may be missing. Words that one word was cut into share its time.
    A word made of several lasts as long as they do.
    """

    origins: Origins | None = None


def as_written(lattice: Lattice) -> Lattice:
    """The input that a lattice was respelled from, or else itself."""
    origins = getattr(lattice, "origins", None)
    return lattice if origins is None else origins.input


def input_states(lattice: Lattice) -> Ints:
    """For each state, the last of `as_written(lattice)` on the way to it."""
    origins = getattr(lattice, "origins", None)
    return np.arange(lattice.n_states) if origins is None else origins.states


def has_alternatives(lattice: Lattice) -> bool:
    """Whether some path of the input may be there in several spellings, so that weights add up to more."""
    origins = getattr(lattice, "origins", None)
    return origins is not None and np.bincount(origins.arcs + 1)[1:].max(initial=0) > 1


def input_posteriors(lattice: Lattice, posteriors: Floats) -> Floats:
    """The posteriors of the lattice's arcs as those of `as_written(lattice)`."""
    if (origins := getattr(lattice, "origins", None)) is None:
        return posteriors
    return np.bincount(origins.arcs + 1, posteriors, origins.input.n_arcs + 1)[1:].clip(max=1.0)


def count_respelled(lattice: Lattice, arcs: Sequence[int]) -> int:
    """How many of the input's words this path spells differently."""
    if (origins := getattr(lattice, "origins", None)) is None:
        return 0
    spelled: list[tuple[list[str], list[str]]] = []
    for arc in arcs:
        if origins.arcs[arc] >= 0:
            spelled.append((_word_of(origins.input, origins.arcs[arc]), []))
        spelled[-1][1].extend(_word_of(lattice, arc))
    return sum(written != words for written, words in spelled)


def _word_of(lattice: Lattice, arc: int) -> list[str]:
    return [lattice.words[lattice.labels[arc]]] if lattice.labels[arc] != SILENT else []


def _derived(lattice: Lattice, origins: Origins, **changes: Any) -> Lattice:
    return unchecked(vars(lattice) | changes | {"origins": origins}, RespelledLattice)


def without_unusable(lattice: Lattice, terminals: frozenset[str]) -> Lattice:
    """Only the arcs that are silent or bear a terminal, which under a command grammar are few."""
    if (
        isinstance(lattice, RespelledLattice)
        or lattice.producer == "text"
        or terminals.issuperset(lattice.words)
    ):
        return lattice
    # The extra entry at the end is where SILENT indexes.
    (kept,) = np.array([*map(terminals.__contains__, lattice.words), True]).take(lattice.labels).nonzero()
    columns = {name: getattr(lattice, name).take(kept) for name in _ARC_FIELDS}
    return _derived(lattice, Origins(lattice, kept, np.arange(lattice.n_states)), **columns)


def first_spelling(lattice: Lattice, terminals: frozenset[str]) -> list[str]:
    """The words of a respelled sentence's path with the fewest that are no terminals, then the fewest."""
    costs = np.array([1.0 if word in terminals else 1000.0 for word in lattice.words] + [0.0])
    scored = replace(lattice, acoustic=-costs[lattice.labels], lm=np.zeros(lattice.n_arcs))
    return [word for arc in best_path(scored, ResolvedScales())[1] for word in _word_of(lattice, arc)]


def as_sentence(lattice: Lattice, words: Sequence[str]) -> Lattice:
    """One spelling of a sentence as a sentence of its own, which is not respelled again."""
    sentence = replace(
        Lattice.from_words(words), id=lattice.id, producer=lattice.producer, source=lattice.source
    )
    return _derived(sentence, Origins(sentence, np.arange(len(words)), np.arange(len(words) + 1)))


class Respeller:
    """Respells lattices for one grammar. One whose words need nothing is returned as it is.

    With `fold_case`, even a word that the grammar has is tried in the grammar's other cases, and
    with `only_case` nothing else is.
    """

    def __init__(
        self, grammar: Grammar, language: str | None = None, fold_case: bool = False, only_case: bool = False
    ) -> None:
        groups = by_folded(frozenset(grammar.terminals)).values() if fold_case else ()
        fold_case = any(len(cases) > 1 for cases in groups)
        self._is_idle = only_case and not fold_case
        self._speller = Speller(grammar, language or grammar.language, fold_case, only_case)
        self._settled: dict[bool, set[str]] = {False: set(), True: set()}
        """Words that give no cause to respell, in text and in a pronouncing dictionary."""

    def __call__(self, lattice: Lattice) -> Lattice:
        if self._is_idle or isinstance(lattice, RespelledLattice) or isinstance(lattice.words, Numerals):
            return lattice
        from_dictionary, speller = _from_dictionary(lattice), self._speller
        settled = self._settled[from_dictionary]
        if settled.issuperset(lattice.words):
            return lattice
        if len(settled) > _MOST_REMEMBERED:
            settled.clear()
        fresh = set(lattice.words) - settled
        plain = {word for word in fresh if speller.stays(word, from_dictionary)}
        settled |= plain
        return lattice if len(plain) == len(fresh) else _Composition(lattice, speller).run()


def _from_dictionary(lattice: Lattice) -> bool:
    return lattice.producer == "pocketsphinx"


class _Node(NamedTuple):
    """A state of the result: the input's, the speller's, and when a pending word began."""

    state: int
    speller: State
    since: float | None = None


class _Composition:
    """Arcs on which the speller stays at its start are relabelled all at once. The rest are walked."""

    def __init__(self, lattice: Lattice, speller: Speller) -> None:
        self.lattice, self.speller = lattice, speller
        self.labels = {word: label for label, word in enumerate(lattice.words)}
        self.words = list(lattice.words)
        self.times = [None] * lattice.n_states if lattice.times is None else lattice.times.tolist()
        self.input_states = list(range(lattice.n_states))
        self.arcs: list[tuple[int, int, int, int]] = []
        """Source, target, label and origin."""
        self.numbers: dict[_Node, int] = {}
        self.unvisited: list[_Node] = []
        self.comparisons = 0

    def run(self) -> Lattice:
        lattice = self.lattice
        topological_order(lattice)  # refuses a cycle, which would be walked without end
        self.steps = [self.speller.steps(word, _from_dictionary(lattice)) for word in lattice.words]
        simple = [self._simple_label(steps) for steps in self.steps]
        new_labels = np.array([SILENT - 1 if label is None else label for label in [*simple, SILENT]])
        labels = new_labels[lattice.labels]
        self.sources, self.targets = lattice.sources.tolist(), lattice.targets.tolist()
        for arc in np.flatnonzero(labels < SILENT).tolist():
            self._walk(_Node(self.sources[arc], START), arc)
        if self.unvisited:
            offsets, leaving = group_by(lattice.sources, lattice.n_states)
            while self.unvisited:
                node = self.unvisited.pop()
                for arc in leaving[offsets[node.state] : offsets[node.state + 1]].tolist():
                    self._walk(node, arc)
        kept = np.flatnonzero(labels >= SILENT)
        rows = np.column_stack([lattice.sources[kept], lattice.targets[kept], labels[kept], kept])
        return self._assembled(np.concatenate([rows, np.array(self.arcs, np.int64).reshape(-1, 4)]))

    def _simple_label(self, steps: tuple[Step, ...]) -> int | None:
        """The label of a word that has just one spelling, of at most one word."""
        words: tuple[str, ...] = ()
        for step in steps:
            moves = self.speller.moves(START, step)
            if len(moves) != 1 or moves[0][1] != START:
                return None
            words += moves[0][0]
        return None if len(words) > 1 else self._label(words[0]) if words else SILENT

    def _label(self, word: str) -> int:
        if self.labels.setdefault(word, len(self.words)) == len(self.words):
            self.words.append(word)
        return self.labels[word]

    def _new_state(self, input_state: int, time: float | None) -> int:
        self.input_states.append(input_state)
        self.times.append(time)
        return len(self.times) - 1

    def _number(self, node: _Node) -> int | None:
        """None for a path that ends within a word."""
        if node.speller == START:
            return node.state
        if node.state == self.lattice.end:
            return node.state if node.speller.is_final else None
        if node not in self.numbers:
            time = self.times[node.state] if node.since is None else node.since
            self.numbers[node] = self._new_state(node.state, time)
            self.unvisited.append(node)
        return self.numbers[node]

    def _walk(self, node: _Node, arc: int) -> None:
        """Add the spellings of one arc of the input, from one state of the result."""
        label, target = int(self.lattice.labels[arc]), self.targets[arc]
        source = node.state if node.speller == START else self.numbers[node]
        if label == SILENT:
            if (end := self._number(node._replace(state=target))) is not None:
                self.arcs.append((source, end, SILENT, arc))
            return
        steps, began, ended = self.steps[label], self.times[source], self.times[target]
        reached = {node.speller: source}
        for count, step in enumerate(steps, 1):
            before, reached = reached, {}
            time = None if ended is None else _between(began, ended, _share(steps, count))
            for state, start in before.items():
                self._count(state)
                for words, after in self.speller.moves(state, step):
                    # A pending word starts where the last one put out ended.
                    since = None if after.is_final else self.times[start] if not words else time
                    if count == len(steps):
                        end = self._number(_Node(target, after, since))
                    else:
                        if after not in reached:
                            reached[after] = self._new_state(node.state, time if since is None else since)
                        end = reached[after]
                    if end is not None:
                        self._add_words(start, end, words, arc if count == 1 else -1)

    def _count(self, state: State) -> None:
        """A long run of words that may each be several others, or none, has very many rivals."""
        self.comparisons += len(state.rivals)
        if len(self.arcs) > MAX_ADDED_ARCS or self.comparisons > _MOST_COMPARISONS:
            cause = "the input has too many spellings to list; --verbatim takes words as written"
            raise LimitError(cause, self.lattice.source)

    def _add_words(self, source: int, target: int, words: tuple[str, ...], origin: int) -> None:
        began, ended = self.times[source], self.times[target]
        for count, word in enumerate(words[:-1], 1):
            middle = self._new_state(self.input_states[source], _between(began, ended, count / len(words)))
            self.arcs.append((source, middle, self._label(word), origin))
            source, origin = middle, -1
        self.arcs.append((source, target, self._label(words[-1]) if words else SILENT, origin))

    def _assembled(self, rows: Ints) -> Lattice:
        lattice, (sources, targets, labels, origins) = self.lattice, rows.T.astype(np.int32, order="C")
        return _derived(
            lattice,
            Origins(lattice, origins, np.array(self.input_states)),
            n_states=len(self.times),
            sources=sources,
            targets=targets,
            labels=labels,
            acoustic=np.append(lattice.acoustic, 0.0)[origins],
            lm=np.append(lattice.lm, 0.0)[origins],
            words=self.words,
            times=None if lattice.times is None else np.array(self.times),
        )


def _share(steps: tuple[Step, ...], count: int) -> float:
    """How much of a word's time its first steps take. Punctuation takes none."""
    spoken = [any(map(str.isalnum, step.piece)) or step.piece == "%" for step in steps]
    return sum(spoken[:count]) / max(sum(spoken), 1)


def _between(began: float | None, ended: float | None, share: float) -> float | None:
    return None if began is None or ended is None else began + share * (ended - began)
