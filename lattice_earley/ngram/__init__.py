"""Back-off n-gram models: their arrays, and their product with an input."""
