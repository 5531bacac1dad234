"""Writing lattices."""
