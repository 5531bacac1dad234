"""Small back-off models as dictionaries, scored by the definition."""

import math
import warnings
from itertools import product
from typing import NamedTuple

from hypothesis import strategies as st

from lattice_earley import Grammar, Parser

LN_10 = math.log(10)

PHONE = r"""
\data\
ngram 1=7
ngram 2=5
ngram 3=1

\1-grams:
-99	<s>	-0.5
-0.7	</s>
-2	<unk>
-0.6	call	-0.4
-0.8	dial	-0.3
-0.9	$CONTACT	-0.2
-1.1	$NUMBER	-0.1

\2-grams:
-0.3	<s> call	-0.25
-0.5	<s> dial
-0.2	call $CONTACT
-0.1	dial $NUMBER
-0.15	$CONTACT </s>

\3-grams:
-0.05	<s> call $CONTACT

\end\
"""


class Model(NamedTuple):
    """`entries` has the log10 probability and back-off weight of each n-gram."""

    order: int
    entries: dict

    def text(self):
        by_length = [[key for key in self.entries if len(key) == n] for n in range(1, self.order + 1)]
        lines = ["\\data\\", *(f"ngram {n}={len(keys)}" for n, keys in enumerate(by_length, 1))]
        for n, keys in enumerate(by_length, 1):
            lines += ["", f"\\{n}-grams:"]
            for key in keys:
                weight, backoff = self.entries[key]
                lines.append(f"{weight}\t{' '.join(key)}" + f"\t{backoff}" * bool(backoff and n < self.order))
        return "\n".join([*lines, "", "\\end\\", ""])

    def grammar(self):
        with warnings.catch_warnings(action="ignore"):
            return Grammar.from_string(self.text())

    def next(self, history, word):
        history = tuple(history)[max(len(history) - self.order + 1, 0) :]
        if (*history, word) in self.entries:
            return LN_10 * self.entries[*history, word][0]
        if not history:
            return -math.inf
        return LN_10 * self.entries.get(history, (0, 0))[1] + self.next(history[1:], word)

    def prefix(self, words):
        read = ["<s>", *(word if (word,) in self.entries else "<unk>" for word in words)]
        return sum(self.next(read[:k], read[k]) for k in range(1, len(read)))

    def score(self, words):
        return self.prefix([*words, "</s>"])

    def n_unknown(self, words):
        return sum((word,) not in self.entries for word in words)


def quiet_parser(grammar, **options):
    with warnings.catch_warnings(action="ignore"):
        return Parser(grammar, **options)


@st.composite
def models(draw, words=("a", "b"), zeros=True):
    """Unnormalised and unsorted, with missing histories and suffixes, and back-off weights above 1."""
    order, words = draw(st.integers(1, 4)), [*words, *["<unk>"] * draw(st.booleans())]
    weights = st.sampled_from([*(-k / 8 for k in range(3, 25)), *[-math.inf] * zeros])
    backoffs = st.sampled_from([0, 0, 0, 0.125, -0.25, -0.5, -1, -2, *[-math.inf] * zeros])
    longer = [
        key
        for n in range(2, order + 1)
        for key in product(["<s>", *words], *[words] * (n - 2), [*words, "</s>"])
    ]
    keys = [(word,) for word in draw(st.permutations([*words, "<s>", "</s>"]))]
    keys += draw(st.lists(st.sampled_from(longer), unique=True, max_size=16)) if longer else []
    return Model(order, {key: (draw(weights), draw(backoffs)) for key in keys})
