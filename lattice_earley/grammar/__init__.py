"""Grammars: rules, their analysis, and their compilation to arrays."""
