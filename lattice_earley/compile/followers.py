"""What can follow a right recursion that inlining has left, as in `S -> 'a' S Optional`.

Finishing one level finishes all the levels above it. Done after every word, that is quadratic; so the
completer does it only where the next word can follow the recursion.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from lattice_earley.compile.binary import BinaryGrammar
from lattice_earley.core.arrays import Ints, offsets_of
from lattice_earley.hypergraph.graph import components

_SEARCHED_RULES = 5_000_000  # each recursion takes a pass over the rules; past this, the rest get no list


def find_followers(binary: BinaryGrammar) -> tuple[Ints, Ints, Ints]:
    """Each symbol's recursion or -1, and the offsets and symbols of each recursion's followers."""
    rules, n = np.flatnonzero(binary.left >= 0), binary.graph.n_nodes
    heads, lefts, rights = binary.graph.heads[rules], binary.left[rules], binary.right[rules]
    lasts, is_pair = np.where(rights >= 0, rights, lefts), rights >= 0
    labels, cyclic = components(n, heads, lasts)
    found, firsts = np.unique(labels[heads[is_pair & (labels[heads] == labels[lasts])]], return_index=True)
    members = heads[is_pair & (labels[heads] == labels[lasts])][firsts][: _SEARCHED_RULES // (len(rules) + 1)]
    number_of, lists = np.full(len(cyclic), -1), []
    if len(members):
        number_of[found[: len(members)]] = np.arange(len(members))
        upward = sparse.csr_matrix((np.ones(len(rules)), (lasts, heads)), (n, n))
        for member in members.tolist():
            is_ended = np.zeros(n, np.bool_)
            is_ended[breadth_first_order(upward, member, return_predecessors=False)] = True
            lists.append(np.unique(rights[is_pair & is_ended[lefts]]))
    followers = np.concatenate([np.zeros(0, np.int64), *lists])
    return number_of[labels], offsets_of([len(each) for each in lists]), followers
