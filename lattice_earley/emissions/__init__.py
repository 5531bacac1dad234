"""Parsing a CTC model's output: a search of its frames from the grammar's side, with a proof."""
