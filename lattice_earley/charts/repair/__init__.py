"""The sentences nearest to an input, by word edits."""
