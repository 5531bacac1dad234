"""The best string: one search, and its bounds."""
