"""The log weights of templates, before they are rescaled to probabilities.

All sentences weigh the same, except for the costs below. The bonuses are far too small to outweigh
what was heard, and only order the readings of one text, as hassil does.
"""

WILDCARD = -10.0
WILDCARD_WORD = -4.0
SKIP_WORD = WILDCARD_WORD - 1e-2
"""A little dearer, so that free text keeps the skip words next to it until its value is made."""
NUMBER = -4.0
"""About one in a range's size. It is the same for all ranges, so that their sizes decide no match."""

NAME_LETTER = 1e-4
LITERAL_LETTER = 1e-7
NUMBER_IN_WORDS = -1e-9
"""So that numerals are read as they are written, and not as the words of other numbers."""
LATER_SENTENCE = -1e-11
