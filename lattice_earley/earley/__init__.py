"""The lattice kernel, forward and outside, and incremental states."""
