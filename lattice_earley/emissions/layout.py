"""The records of the search graph, and of a search through it.

A *node* is a spelling's first symbols in one state of the network: a range of that state's *arcs*,
which are sorted by spelling. A *place* is a node with the token that is being read there, which is all
that CTC needs to know of the past. A *visit* is a place in one frame.
"""

import numba
import numpy as np

NONE = -1
SHORTLIST = 24
"""At a node with more than twice so many places, only a frame's likeliest tokens are looked up."""


def records(fields: list[tuple[str, str]]) -> np.dtype:
    """Kernels read fields as attributes, which uncompiled takes NumPy's slower kind of record."""
    plain = np.dtype(fields, align=True)
    return np.dtype((np.record, plain)) if getattr(numba.config, "DISABLE_JIT", False) else plain


NODE = records(
    [
        ("first_place", "i4"),  # the places that can follow, sorted by token; NONE until they are made
        ("last_place", "i4"),
        ("first_arc", "i4"),
        ("first_longer", "i4"),  # the arcs before this one end here
        ("is_ready", "i4"),  # whether all is made that a step from here needs
        ("fallback", "i4"),  # the node that a word's end leads to as well, or NONE
        ("last_arc", "i4"),
        ("depth", "i4"),  # 0 after a word, 1 after a separator; a word's letters follow
        ("sibling", "i8"),  # another node with the same first arc
        ("ahead", "f8"),  # the best weight of its arcs
        ("mass", "f8"),  # their summed weight
        ("ahead_of_longer", "f8"),
        ("mass_of_longer", "f8"),
        ("final_best", "f8"),
        ("final_total", "f8"),
        ("fallback_best", "f8"),
        ("fallback_total", "f8"),
    ]
)
PLACE = records(
    [
        ("token", "i4"),
        ("node", "i4"),
        ("ahead", "f8"),
        ("cost", "f8"),  # of coming here from another place
        ("spread", "f4"),  # no less than the mass ahead, over the best weight ahead
        ("visit", "i4"),  # its latest, which holds only if that visit is to this place
    ]
)
ARC = records(
    [
        ("word", "i4"),
        ("entry", "i4"),  # the node after the word; NONE until its state is made
        ("best", "f8"),
        ("total", "f8"),
        ("target", "i8"),
        ("length", "i4"),
        ("node", "i4"),  # the first of the nodes that begin with this arc
    ]
)
VISIT = records(
    [
        ("place", "i4"),
        ("back", "i4"),
        ("word", "i4"),  # that ended on the best way here from `back`, or NONE
        ("time", "i4"),  # the number of frames read
        ("score", "f8"),  # of the best way here, less the frames' ceilings
        ("ratio", "f8"),  # of the sum over all ways to the best, in the search's current scale
    ]
)
LINK = records([("source", "i4"), ("target", "i4"), ("word", "i8"), ("best", "f8"), ("total", "f8")])

SEARCH = records(
    [
        ("beam", "f8"),
        ("max_visits", "i8"),  # in one frame
        ("proves", "i8"),  # whether to give up, and not prune, where there would be more
        ("word_penalty", "f8"),
        ("unknown_penalty", "f8"),
        ("unknown", "i8"),
        ("blank", "i8"),
        ("keeps_links", "i8"),
        ("time", "i8"),
        ("first", "i8"),  # the visits of the latest frame
        ("last", "i8"),
        ("n_links", "i8"),
        ("n_wanted", "i8"),
        ("log_scale", "f8"),  # of the ratios
        ("dropped", "f8"),  # no path that was dropped can end higher
        ("lost", "f8"),  # nor can they sum to more
    ]
)
FRAME = records(
    [
        ("ceiling", "f8"),  # the most that the frame can add to a path
        ("spread", "f8"),  # by how much more it can raise a sum of paths
        ("unlisted", "f8"),  # the best score of a token that is not on its shortlist
    ]
)
