"""Batches of utterances, error rates, tuning and rescored lattices."""
