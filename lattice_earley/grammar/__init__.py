"""Grammars as their authors wrote them, and their analysis."""
