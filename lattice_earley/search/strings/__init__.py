"""The best strings of a chart. `search` has the algorithm; the others bound prefixes for it."""
