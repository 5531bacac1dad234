"""Charts and states of an n-gram model."""
