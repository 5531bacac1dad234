"""The chart of a lattice with very long silent paths, under a finite-state grammar.

Removing silent arcs joins every word to every state that silence reaches from it. In a long
confusion network whose bins may all be skipped, that is quadratic. Here the grammar's automaton
reads the silent arcs instead, which is linear.
"""

from functools import cached_property

from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.earley.pruning import Filled, fill_chart
from lattice_earley.grammar.marks import SILENCE
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.paths import longest_silence
from lattice_earley.strings.search import StringSpace

_LONG_SILENCE = 500  # arcs


class SilenceChart(LatticeChart):
    """It is never pruned. Questions about strings and nonterminals go to an ordinary chart."""

    @staticmethod
    def suits(prepared: PreparedGrammar, lattice: Lattice) -> bool:
        is_long = lattice.n_states > _LONG_SILENCE and prepared.recursion.finite_state
        return is_long and longest_silence(lattice) >= _LONG_SILENCE and prepared.reading_silence is not None

    def _fill(self, merge: bool, inline: bool) -> Filled:
        prepared, source = self._prepared, self._source
        assert prepared.reading_silence is not None
        source = source._replace(reading=source.reading._replace(silence=prepared.n_words + SILENCE))
        limits = self._limits._replace(exact=True)
        return fill_chart(prepared, prepared.reading_silence, source, limits, merge=False)

    @cached_property
    def _ordinary(self) -> LatticeChart:
        return LatticeChart(self._prepared, self._source, self._limits)

    def _refilled(self, merge: bool, inline: bool) -> LatticeChart:
        return self if inline else self._ordinary._refilled(merge, inline)

    def _strings(self) -> StringSpace:
        return self._ordinary._strings()
