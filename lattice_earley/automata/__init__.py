"""Inputs: lattices, the pushdown automaton of a grammar, and the bridge to Pynini."""
