"""Questions put to a chart: derivations, strings, fragments and repairs."""
