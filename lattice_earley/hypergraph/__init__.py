"""The one packed forest, with its sums, maxima, counts and k-best lists."""
