"""Word lattices, their clean-up and their spelling."""
