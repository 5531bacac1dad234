"""The grammatical sentences nearest to an input, by word edits that are searched jointly with it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice_earley.arrays import Floats
from lattice_earley.automata.lattice import SILENT, ResolvedScales
from lattice_earley.parsing.pruning import Effort
from lattice_earley.parsing.reading import Input, read
from lattice_earley.search.chart import Chart, Forest
from lattice_earley.search.hypothesis import Edit, Hypothesis
from lattice_earley.search.lattice_chart import LatticeChart
from lattice_earley.search.repair_grammar import RepairForms
from lattice_earley.search.repair_lattice import edit_lattice


class RepairChart(Chart):
    """A derivation is an input path, a series of edits and a tree; sums run over all three."""

    def __init__(self, forms: RepairForms, source: Input, effort: Effort) -> None:
        self._forms, self._source, self.lattice = forms, source, source.lattice
        self._edited = edit_lattice(forms, source)
        self._chart = LatticeChart(forms, read(forms, self._edited.lattice, ResolvedScales()), effort)
        self.exact = self._chart.exact

    @property
    def parsed(self) -> bool:
        return self._chart.parsed

    @property
    def log_total(self) -> float:
        return self._chart.log_total

    def failure(self) -> str:
        return "" if self.parsed else "no parse: no edits that are allowed make a sentence of the input"

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        return map(self._restore, self._chart.derivations(unique))

    def rule_counts(self) -> Floats:
        return self._chart.rule_counts()[: len(self._forms.strict.grammar.rules)]

    def arc_posteriors(self) -> Floats:
        shares = self._chart.arc_posteriors()
        return np.bincount(self._edited.origins, shares, self.lattice.n_arcs).clip(max=1.0)

    def forest(self) -> Forest:
        raise NotImplementedError

    def _restore(self, found: Hypothesis) -> Hypothesis:
        forms, edited, lattice = self._forms, self._edited, self.lattice
        pending = [arc for arc in found.arcs[::-1] if edited.lattice.labels[arc] != SILENT]
        words: list[str] = []
        edits: list[Edit] = []

        def heard(arc: int) -> str:
            return lattice.words[lattice.labels[edited.origins[arc]]]

        def delete() -> None:
            while pending and edited.lattice.labels[pending[-1]] == forms.junk:
                arc = pending.pop()
                edits.append(Edit("delete", len(words), heard(arc), None, float(edited.costs[arc])))

        for terminal, inserted in forms.places_in(found.tree):
            word = forms.strict.grammar.terminals[terminal]
            if inserted:
                edits.append(Edit("insert", len(words), None, word, float(forms.insertions[terminal])))
            else:
                delete()
                arc = pending.pop()
                if edited.matches[arc]:
                    word = heard(arc)
                else:
                    edits.append(Edit("substitute", len(words), heard(arc), word, float(edited.costs[arc])))
            words.append(word)
        delete()
        inserting = math.fsum(edit.cost for edit in edits if edit.kind == "insert")
        return replace(
            found,
            words=words,
            input_score=found.input_score - inserting,
            grammar_score=found.grammar_score + inserting,
            tree=forms.user_tree(found.tree, words),
            arcs=tuple(edited.origins[list(found.arcs)].tolist()),
            edits=tuple(edits),
        )
