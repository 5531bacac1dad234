"""A grammar as the kernels' arrays."""
