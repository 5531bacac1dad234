"""The charts of a grammar as input, and the choice between them."""
