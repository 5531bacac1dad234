"""Let the rules of one nonterminal share their endings, as the normal form shares their beginnings.

A rule that no other begins like, from some point on, needs no items of its own once it reaches an
ending that another has. On a treebank grammar this spares the completer about a fifth of its work.
"""

from collections import Counter

from lattice_earley.grammar.marks import ENTER, FIRST_RULE_MARK, LEAVE, MarkedGrammar, Tokens, deferred

_LONGEST = 12  # symbols of an ending; longer ones are rare, and counting them is quadratic


def share_endings(grammar: MarkedGrammar) -> MarkedGrammar:
    """Rules as written defer their mark, and go on in a row that stands for what is left to read."""
    result = grammar._replace(owners=list(grammar.owners), rules=[])
    long = {
        number: (head, tokens[:-1])
        for number, (head, tokens) in enumerate(grammar.rules)
        if len(tokens) > 3 and tokens[-1] <= FIRST_RULE_MARK and min(tokens[:-1]) >= 0
    }
    beginnings: Counter[tuple[int, Tokens]] = Counter()
    endings: Counter[tuple[int, Tokens]] = Counter()
    for head, side in long.values():
        for length in range(2, min(len(side), _LONGEST)):
            beginnings[head, side[:length]] += 1
            endings[head, side[-length:]] += 1
    rows: dict[tuple[int, Tokens], int] = {}

    def row_before(head: int, ending: Tokens) -> int:
        if (head, ending) not in rows:
            row = rows[head, ending] = result.add_symbol(head)
            is_last = len(ending) == 1
            parent = head if is_last else row_before(head, ending[1:])
            result.rules.append((parent, (row, ending[0], *[LEAVE] * is_last)))
        return rows[head, ending]

    for number, (head, tokens) in enumerate(grammar.rules):
        side = long[number][1] if number in long else ()
        for cut in range(max(len(side) - _LONGEST, 1), len(side) - 1):
            if beginnings[head, side[: cut + 1]] < 2 and endings[head, side[cut:]] > 1:
                tokens = (*side[: cut + 1], ENTER, deferred(tokens[-1]))
                head = row_before(head, side[cut + 1 :])
                break
        result.rules.append((head, tokens))
    return result
