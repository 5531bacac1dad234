"""A grammar's prefix probabilities as weights on the tokens of a decoder."""
