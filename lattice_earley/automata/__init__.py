"""Grammars as finite and pushdown automata, and the bridge to Pynini."""
