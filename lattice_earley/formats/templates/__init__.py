"""Sentence templates and slot lists, as hassil and Rhasspy have them."""
