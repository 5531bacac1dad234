"""Kernels and the charts they fill."""
