"""An n-gram model before emissions.

The search may back off even where the model has the longer n-gram, so one prefix tree of all words serves
every history. That only adds paths, and the model's own chart gives the true scores.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lattice_earley.charts.chart import Chart
from lattice_earley.charts.ngrams.parser import NgramParser
from lattice_earley.core.arrays import Ints
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.core.tree import Tree
from lattice_earley.earley.pruning import Limits
from lattice_earley.emissions.grammar_network import FINISHED, GrammarNetwork
from lattice_earley.emissions.layout import NONE
from lattice_earley.emissions.network import NO_STATE, ONE, Network, Outgoing, Weight
from lattice_earley.emissions.right_linear import RightLinear
from lattice_earley.emissions.word_grammar import WordGrammar
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.tables import ROOT, ceilings, steps

_ROUNDING = 1e-4  # of an ARPA file's numbers


class NgramGrammar(WordGrammar):
    grammar: NgramModel

    def __init__(self, model: NgramModel) -> None:
        self.grammar, self._parsers = model, dict[Limits, NgramParser]()

    @cached_property
    def _classes(self) -> dict[int, RightLinear]:
        fillings, names = self.grammar.fillings, self.grammar.class_names
        if fillings is None:
            return {}
        graph = rule_graph(fillings)
        return {word: RightLinear(graph, fillings.nonterminals.index(name)) for word, name in names.items()}

    @cached_property
    def _slack(self) -> Weight:
        """Nothing can be proven of a model whose probabilities pass 1."""
        model, classes = self.grammar, self._classes.values()
        best = max([0.0, *(each.offset.best + each.slack.best for each in classes)])
        total = max([0.0, *(each.offset.total + each.slack.total for each in classes)])
        if model.history_sums().max() > 1 + _ROUNDING:
            best, total = max(best, ceilings(model.tables)[:-1].max()), math.inf
        return Weight(*(math.inf if gain > _ROUNDING else 0.0 for gain in (best, total)))

    def network(self) -> Network:
        return _Histories(
            self.grammar, {word: GrammarNetwork(g) for word, g in self._classes.items()}, self._slack
        )

    def chart(self, lattice: Lattice, scales: ResolvedScales, limits: Limits) -> Chart:
        return self._parsers.setdefault(limits, NgramParser(self.grammar, limits)).parse(lattice, scales)

    def sentence(self, words: Sequence[int], shown: Sequence[str], limits: Limits) -> Chart:
        return self.chart(
            Lattice.from_words(self.terminals[word] for word in words), ResolvedScales(), limits
        )

    def trees(self, sentence: Chart, shown: Sequence[str]) -> Iterator[Hypothesis]:
        for found in sentence.derivations():
            is_shown = found.words == shown
            yield (
                found
                if is_shown
                else replace(found, words=list(shown), tree=_with_leaves(found.tree, iter(shown)))
            )


def _with_leaves(tree: Tree, leaves: Iterator[str]) -> Tree:
    return Tree(
        tree.label, [next(leaves) if isinstance(c, str) else _with_leaves(c, leaves) for c in tree.children]
    )


class _Histories(Network):
    """A state with nothing in its high half is the model's own. Any other is a position within a class,
    and its high half numbers that class, the stack in it, and the history to go on with."""

    def __init__(self, model: NgramModel, classes: dict[int, GrammarNetwork], slack: Weight) -> None:
        self._model, self._classes, self.start, self.slack = model, classes, model.start_state, slack
        numbers = {word: number for number, word in enumerate(model.terminals)}
        self._terminals = np.array([numbers.get(word, NONE) for word in model.words[:-2]] + [NONE] * 2)
        self._terminals[list(classes)] = NONE
        self._class_terminals = np.array(
            [numbers[w] for w in model.fillings.terminals] if model.fillings else [], np.int64
        )
        self._contexts, self._context_numbers = [(NONE, 0, 0)], dict[tuple[int, int, int], int]()

    def _in_context(self, word: int, history: int, states: Ints) -> Ints:
        stacks, which = np.unique(states >> 32, return_inverse=True)
        numbers = []
        for stack in stacks.tolist():
            numbers.append(self._context_numbers.setdefault((word, stack, history), len(self._contexts)))
            if numbers[-1] == len(self._contexts):
                self._contexts.append((word, stack, history))
        return np.asarray(np.array(numbers, np.int64)[which] << 32 | states & LOW_HALF)

    def canonical(self, state: int) -> int:
        if not state >> 32:
            return state
        word, stack, history = self._contexts[state >> 32]
        within = self._classes[word].canonical(stack << 32 | state & LOW_HALF)
        return history if within == FINISHED else int(self._in_context(word, history, np.array([within]))[0])

    def _final(self, history: int) -> Weight:
        weight = float(self._model.walk(history, [self._model.end_word])[0][0])
        return Weight(weight, weight)

    def _in_class(self, word: int, state: int, history: int, before: Weight) -> Outgoing:
        words, targets, bests, totals, done, *_ = self._classes[word].outgoing(state)
        done = done.times(before)
        return Outgoing(
            self._class_terminals[words],
            self._in_context(word, history, targets),
            bests + before.best,
            totals + before.total,
            done.times(self._final(history)),
            history if done.best > -math.inf else NO_STATE,
            done,
        )

    def _in_history(self, state: int, before: Weight) -> list[Outgoing]:
        """Its own words, and then each of its classes."""
        tables = self._model.tables
        words = tables.words[tables.first_child[state] : tables.first_child[state + 1]].astype(np.int64)
        (weights, targets), terminals = steps(tables, state, words), self._terminals[words]
        own, backoff = terminals != NONE, float(tables.backoffs[state])
        fallback = (
            (NO_STATE, ONE)
            if state == ROOT
            else (int(tables.shorter[state]), Weight(backoff, backoff).times(before))
        )
        arcs = terminals[own], targets[own], weights[own] + before.best, weights[own] + before.total
        parts = [Outgoing(*arcs, self._final(state).times(before), *fallback)]
        for word, weight, target in zip(*(each[~own].tolist() for each in (words, weights, targets))):
            if network := self._classes.get(word):
                entry = before.times(Weight(weight, weight)).times(network.offset)
                parts.append(self._in_class(word, network.start, target, entry))
        return parts

    def outgoing(self, state: int) -> Outgoing:
        if state >> 32:
            word, stack, history = self._contexts[state >> 32]
            return self._in_class(word, stack << 32 | state & LOW_HALF, history, ONE)
        parts = self._in_history(state, ONE)
        if len(parts) == 1:
            return parts[0]
        # An empty class leads on to another history, all of whose words are copied, with 1 for their sums.
        agenda, seen = (
            [(-p.fallback_weight.best, p.fallback) for p in parts[1:] if p.fallback != NO_STATE],
            {state},
        )
        heapq.heapify(agenda)
        has_empty = bool(agenda)
        while agenda:
            cost, history = heapq.heappop(agenda)
            for part in () if history in seen else self._in_history(history, Weight(-cost, 0.0)):
                parts.append(part)
                if part.fallback != NO_STATE:
                    heapq.heappush(agenda, (-part.fallback_weight.best, part.fallback))
            seen.add(history)
        words, targets, bests, totals = (np.concatenate([part[k] for part in parts]) for k in range(4))
        final = Weight(max(part.final.best for part in parts), 0.0 if has_empty else parts[0].final.total)
        return Outgoing(
            words, targets, bests, np.zeros(len(totals)) if has_empty else totals, final, *parts[0][5:]
        )
