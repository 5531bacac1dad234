"""Corazza's kernel, which parses a pushdown automaton."""
