"""Estimating grammars from sentences, lattices and trees."""
