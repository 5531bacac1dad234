"""Benchmarks. Each module's `run(data)` prints a table of ratios measured in one run."""
