"""Text as people and recognisers write it: numbers, punctuation and case."""
