"""The entry point of the library."""

from __future__ import annotations

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal, overload

import psutil

from lattice_earley.charts.chart import Chart
from lattice_earley.charts.fragments import FragmentGrammar
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.repair.chart import RepairChart
from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.charts.repair.grammar import RepairGrammar
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import GrammarWarning, InputError
from lattice_earley.core.stopwatch import set_up
from lattice_earley.earley.brackets import read_bracketed
from lattice_earley.earley.incremental import State, Stepper
from lattice_earley.earley.prefixes import Prefixes, forward_probabilities
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import Input, read
from lattice_earley.earley.trace import TraceRow, trace
from lattice_earley.grammar.analysis import grammar_warnings
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.lattice.emissions import FRAME_SHIFT, Emissions, TokenTable
from lattice_earley.lattice.lattice import Lattice, Scales, resolve_scales
from lattice_earley.lattice.respelling import Respeller, as_written
from lattice_earley.ngram.analysis import model_warnings
from lattice_earley.ngram.model import NgramModel

if TYPE_CHECKING:
    from os import PathLike

    from lattice_earley.charts.ngrams.parser import NgramParser
    from lattice_earley.emissions.chart import EmissionChart
    from lattice_earley.emissions.parser import EmissionParser, EmissionStream
    from lattice_earley.emissions.spelling import Pronunciations

Source = Lattice | Sequence[str] | str
"""A string is split at blanks. A `pynini.Fst` is taken wherever these are."""

_ANY_PARSE_BEAM = 4.0  # it is widened until it finds a parse or drops nothing


@cache
def default_memory_limit() -> int:
    """Half of the machine's memory, or of this process's control group's if that is less."""
    total = int(psutil.virtual_memory().total)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(path) as limit:
            total = min(total, int(limit.read()))
    return total // 2


def as_lattice(source: Any, user: str = "this") -> Lattice:
    """Any of the things that stand for a lattice. A refusal names the `user` that needs one."""
    if isinstance(source, Lattice):
        return source
    if isinstance(source, Grammar | Emissions):
        kind = "a grammar" if isinstance(source, Grammar) else "a matrix of emissions"
        raise InputError(f"{user} needs a lattice or a sentence, and the input is {kind}", source.source)
    if hasattr(source, "ndim") and source.ndim > 1:
        raise TypeError("a matrix needs the names of its columns: parse Emissions(matrix, tokens)")
    if hasattr(source, "arc_type"):
        from lattice_earley.automata.openfst import lattice_from_fst

        return lattice_from_fst(source)
    words = source.split() if isinstance(source, str) else list(source)
    if not all(isinstance(word, str) for word in words):
        raise TypeError("the input must be a Lattice, a pynini.Fst, a Grammar, a string or a list of words")
    return Lattice.from_words(words)


class Parser:
    """A grammar ready to parse with. It can be pickled, and shared between threads.

    With neither `exact` nor a limit (`beam` in nats, `max_items` a column), parsing is exact where
    that is quick and pruned elsewhere; `Chart.exact` tells which. `memory_limit` is in bytes.
    `respell` tries the words that the grammar lacks in their other spellings, with the number words
    of `language`; by default only for sentence templates.
    In emissions, `pronunciations` (a file, or each word's lists of phones) spells words in a model's
    phones, and a wildcard adds `spelling_penalty` for each of its letters.
    Faults of the grammar are reported once, as GrammarWarning.
    """

    def __init__(
        self,
        grammar: Grammar,
        *,
        scales: Scales | None = None,
        exact: bool = False,
        beam: float | None = None,
        max_items: int | None = None,
        memory_limit: int | None = None,
        strategy: Literal["earley", "cky"] = "earley",
        input_as: Literal["auto", "pda", "lattice"] = "auto",
        respell: bool | None = None,
        language: str | None = None,
        pronunciations: Pronunciations | str | PathLike[str] | None = None,
        spelling_penalty: float | None = None,
    ) -> None:
        if exact and (beam is not None or max_items is not None):
            raise ValueError("an exact parse takes no beam and no max_items")
        for name, limit in (("beam", beam), ("max_items", max_items), ("memory_limit", memory_limit)):
            if limit is not None and not limit > 0:
                raise ValueError(f"{name} must be positive")
        if strategy not in ("earley", "cky") or input_as not in ("auto", "pda", "lattice"):
            raise ValueError("strategy is earley or cky, and input_as is auto, pda or lattice")
        self.grammar, self.scales = grammar, scales or Scales()
        self.exact, self.beam, self.max_items = exact, beam, max_items
        self.memory_limit = int(memory_limit or default_memory_limit())
        self.strategy, self.input_as = strategy, input_as
        self.respell = True if respell is None and grammar.matches_written_text else respell
        self.language, self.pronunciations, self.spelling_penalty = language, pronunciations, spelling_penalty
        find_faults: Callable[[Any], Any] = (
            model_warnings if isinstance(grammar, NgramModel) else grammar_warnings
        )
        for warning in find_faults(grammar):
            warnings.warn(
                f"{grammar.source}: {warning}" if grammar.source else warning, GrammarWarning, stacklevel=2
            )

    def __getstate__(self) -> dict[str, Any]:
        """The arguments alone: whatever was compiled is compiled again."""
        arguments = inspect.signature(Parser).parameters
        return {name: value for name, value in vars(self).items() if name in arguments}

    def with_grammar(self, grammar: Grammar) -> Parser:
        """The same options with another grammar, about which nothing is warned."""
        other = copy.copy(self)
        other.grammar = grammar
        return other

    def with_lists(self, lists: Mapping[str, Any]) -> Parser:
        """A parser with these lists, as `Grammar.with_lists` takes them. Only they are compiled."""
        return self.with_grammar(self.grammar.with_lists(lists))

    @cached_property
    @set_up()
    def _prepared(self) -> PreparedGrammar:
        """A small n-gram model can be written out, for the few things that need rules."""
        grammar = self.grammar.as_grammar() if isinstance(self.grammar, NgramModel) else self.grammar
        if not grammar.annotations.holes:
            return PreparedGrammar(grammar)
        from lattice_earley.lists.prepared import prepare

        return prepare(grammar)

    @cached_property
    def _ngrams(self) -> NgramParser | None:
        if not isinstance(self.grammar, NgramModel):
            return None
        from lattice_earley.charts.ngrams.parser import NgramParser

        return NgramParser(self.grammar, self._limits)

    @cached_property
    def _emissions(self) -> EmissionParser:
        from lattice_earley.emissions.parser import EmissionParser, SpellingOptions

        options = SpellingOptions(
            self.pronunciations, self.spelling_penalty, bool(self.respell), self.language
        )
        grammar = self.grammar if isinstance(self.grammar, NgramModel) else self._prepared
        return EmissionParser(grammar, options, self._limits)

    @property
    def _limits(self) -> Limits:
        return Limits(self.exact, self.beam, self.max_items, self.memory_limit, self.strategy == "earley")

    @cached_property
    def vocabulary(self) -> frozenset[str] | None:
        """The words that the grammar can read, or None if it reads any."""
        terminals = frozenset(self.grammar.terminals)
        return terminals if terminals.isdisjoint((UNKNOWN_WORD, ANY_WORD)) else None

    def scales_for(self, scales: Scales | None) -> Scales:
        """The parser's scales, with these in their place where they are set."""
        given = Scales(*(own if new is None else new for new, own in zip(scales or Scales(), self.scales)))
        *finite, unknown_penalty = (scale or 0.0 for scale in given)
        if not (all(map(math.isfinite, finite)) and unknown_penalty < math.inf):
            raise ValueError("scales and penalties must be finite")
        return given

    def respelled(self, source: Source, *, fold_case: bool = False) -> Lattice:
        """The lattice that is parsed for this input: `Chart.lattice`, which `Hypothesis.arcs` index.

        With `fold_case`, a word that the grammar has in several cases may be any of them.
        """
        lattice = as_lattice(source)
        return self._respeller(fold_case)(lattice) if self.respell or fold_case else lattice

    @cached_property
    def _respeller(self) -> Callable[[bool], Respeller]:
        return cache(partial(Respeller, self.grammar, self.language, only_case=not self.respell))

    def _read(
        self, prepared: PreparedGrammar, source: Source, scales: Scales | None, bracketed: bool = False
    ) -> Input:
        lattice = as_written(as_lattice(source)) if bracketed else self.respelled(source)
        return (read_bracketed if bracketed else read)(
            prepared, lattice, lattice.resolve(self.scales_for(scales))
        )

    @overload
    def parse(
        self, source: Source, *, scales: Scales | None = None, bracketed: bool = False
    ) -> LatticeChart: ...

    @overload
    def parse(self, source: Grammar, *, scales: Scales | None = None, bracketed: bool = False) -> Chart: ...

    @overload
    def parse(
        self, source: Emissions, *, scales: Scales | None = None, bracketed: bool = False
    ) -> EmissionChart: ...

    def parse(
        self, source: Source | Grammar | Emissions, *, scales: Scales | None = None, bracketed: bool = False
    ) -> Chart:
        """Intersect the grammar with a lattice, a sentence, emissions or a non-recursive grammar.

        Scales given here override the parser's. With `bracketed`, each pair of parentheses in a
        sentence must enclose a constituent.
        """
        if bracketed or not isinstance(source, Emissions | Grammar):
            if self._ngrams and not bracketed:
                lattice = self.respelled(as_lattice(source))
                return self._ngrams.parse(lattice, lattice.resolve(self.scales_for(scales)))
            found = self._read(self._prepared, as_lattice(source), scales, bracketed)
            return LatticeChart(self._prepared, found, self._limits, may_read_silence=True)
        resolved = resolve_scales(self.scales_for(scales))
        if isinstance(source, Emissions):
            return self._emissions.parse(source, resolved)
        if self._ngrams:
            return self._ngrams.parse(source, resolved, self.input_as)
        from lattice_earley.charts.input_grammars.routes import parse_input_grammar

        return parse_input_grammar(self._prepared, source, resolved, self._limits, self.input_as)

    def stream(
        self, tokens: TokenTable, *, frame_shift: float = FRAME_SHIFT, scales: Scales | None = None
    ) -> EmissionStream:
        """Begin an utterance whose emissions arrive a few frames at a time."""
        return self._emissions.stream(tokens, frame_shift, resolve_scales(self.scales_for(scales)))

    def accepts(self, words: Sequence[str]) -> bool:
        """Whether these words are a sentence of the grammar."""
        if self._ngrams:
            return self.parse(words).parsed
        quick = self._limits._replace(exact=False, beam=_ANY_PARSE_BEAM, max_items=None)
        return LatticeChart(self._prepared, self._read(self._prepared, words, None), quick).parsed

    def fragments(
        self,
        source: Source,
        *,
        fragment_penalty: float = -10.0,
        skip_penalty: float = -20.0,
        scales: Scales | None = None,
    ) -> LatticeChart:
        """Parse the input as a run of constituents of any kind, with words skipped between them.

        The root of a tree is FRAGMENTS. Each fragment and each skipped word adds its penalty, a
        log, to the grammar score.
        """
        prepared = self._fragment_grammar(fragment_penalty, skip_penalty)
        return LatticeChart(prepared, self._read(prepared, source, scales), self._limits)

    @cached_property
    def _fragment_grammar(self) -> Callable[[float, float], PreparedGrammar]:
        return lru_cache(maxsize=2)(partial(set_up()(FragmentGrammar), self._prepared.grammar))

    def repair(
        self, source: Source, costs: EditCosts | None = None, *, scales: Scales | None = None
    ) -> RepairChart:
        """Parse the input with words inserted, deleted and substituted wherever that pays.

        Each hypothesis lists its `edits`, whose costs count in its input score. An exact parse
        is one of the candidates, with no edits; call `parse` first if it should always win.
        """
        prepared = self._repair_grammar(costs or EditCosts())
        return RepairChart(prepared, self._read(self._prepared, source, scales), self._limits)

    @cached_property
    def _repair_grammar(self) -> Callable[[EditCosts], RepairGrammar]:
        return lru_cache(maxsize=2)(partial(set_up()(RepairGrammar), self._prepared, language=self.language))

    def start(self) -> State:
        """The state before the first word, for use as a language model. Never pruned."""
        return self._start

    @cached_property
    @set_up()
    def _start(self) -> State:
        penalty = resolve_scales(self.scales_for(None)).unknown_penalty
        if self._ngrams:
            return self._ngrams.start(penalty)
        return State(Stepper(self._prepared, self._prepared.fast, penalty, self.memory_limit))

    def prefixes(self, source: Source, *, scales: Scales | None = None) -> Prefixes:
        """The forward probability at each state; for a sentence, the prefix probability after each word.

        Before a sentence's first word stands the grammar's whole weight, which alone may be infinite.
        """
        if self._ngrams:
            lattice = self.respelled(source)
            return self._ngrams.prefixes(lattice, lattice.resolve(self.scales_for(scales)))
        found = forward_probabilities(
            self._prepared, self._read(self._prepared, source, scales), self.memory_limit
        )
        is_sentence = (
            source.producer == "text" if isinstance(source, Lattice) else isinstance(source, Sequence)
        )
        needed = found.by_state[1:] if is_sentence else found.by_state
        self._prepared.checked(needed.max(initial=-math.inf), "the prefix probability", of_prefixes=True)
        self._prepared.checked(found.log_total, "the sum over derivations")
        return found

    def trace(self, source: Source, *, scales: Scales | None = None) -> list[TraceRow]:
        """Every Earley item, in the grammar's own rules. Meant for small inputs; never pruned."""
        return trace(self._prepared, self._read(self._prepared, source, scales), self.memory_limit)
