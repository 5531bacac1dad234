"""On generated inputs, beside Pynini and NLTK. It needs no data."""

import math
import random
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import nltk

from benchmarks.timing import cpu_seconds, header, row
from lattice_earley import Grammar, Lattice, Parser, Rule, Word


def _normalized(rules: list[Rule]) -> Grammar:
    return Grammar({rule[:2]: rule for rule in rules}.values()).normalized()


def ambiguous_grammar(rng: random.Random, n_symbols: int = 12, n_words: int = 200) -> Grammar:
    names = [f"N{k}" for k in range(n_symbols)]
    rules = []
    for lhs in names:
        rules += [Rule(lhs, tuple(rng.choices(names, k=2)), rng.random()) for _ in range(25)]
        rules += [Rule(lhs, (Word(f"w{k}"),), rng.random()) for k in rng.sample(range(n_words), 40)]
    return _normalized(rules)


def command_grammar(rng: random.Random, n_commands: int = 60, n_words: int = 500) -> Grammar:
    """Commands of fixed words and slots, each slot a list of short phrases."""

    def words(most: int) -> list[Word]:
        return [Word(f"w{rng.randrange(n_words)}") for _ in range(rng.randint(1, most))]

    slots = [f"Slot{k}" for k in range(8)]
    rules = [
        Rule("S", (*words(3), rng.choice(slots), *words(2), rng.choice(slots)), rng.random())
        for _ in range(n_commands)
    ]
    return _normalized(rules + [Rule(slot, (*words(2),), rng.random()) for slot in slots for _ in range(30)])


def sentence(grammar: Grammar, rng: random.Random, symbol: str) -> list[str]:
    rhs = rng.choice([rule for rule in grammar.rules if rule.lhs == symbol]).rhs
    return [w for part in rhs for w in (sentence(grammar, rng, part) if isinstance(part, str) else part)]


def noisy_lattice(words: list[str], vocabulary: tuple[str, ...], rng: random.Random) -> Lattice:
    """Each boundary between words is 8 states, and each pair of neighbours has the word and 5 rivals."""
    layers = [range(1), *(range(1 + 8 * k, 9 + 8 * k) for k in range(len(words) - 1))]
    layers.append(range(layers[-1].stop, layers[-1].stop + 1))
    arcs = [
        (source, target, heard, -5 * rng.random())
        for word, sources, targets in zip(words, layers, layers[1:])
        for source in sources
        for target in targets
        for heard in (word, *rng.sample(vocabulary, 5))
    ]
    return Lattice.from_arcs(arcs, end=layers[-1].start)


def _compare(work: str, peer: str, theirs, ours) -> None:
    """Both are functions that give a list of best scores."""
    difference = max(abs(one - other) for one, other in zip(theirs(), ours(), strict=True))
    their_time, our_time = cpu_seconds(theirs, repeats=1), cpu_seconds(ours)
    row(
        work,
        peer,
        f"{their_time:.3f}",
        f"{our_time:.3f}",
        f"{their_time / our_time:.1f}",
        f"{difference:.0e}",
    )


def _best_scores(parser: Parser, sources: list) -> list[float]:
    return [parser.parse(source).best_derivation().score for source in sources]


def _beside_nltk(rng: random.Random) -> None:
    grammar = ambiguous_grammar(rng)
    parser = Parser(grammar, exact=True)
    drawn = (rng.choices(grammar.terminals, k=12) for _ in range(100))
    sentences = [words for words in drawn if parser.parse(words).parsed][:5]
    productions = [
        nltk.ProbabilisticProduction(
            nltk.Nonterminal(lhs),
            [nltk.Nonterminal(s) if isinstance(s, str) else s.text for s in rhs],
            prob=p,
        )
        for lhs, rhs, p in grammar.rules
    ]
    peer = nltk.ViterbiParser(nltk.PCFG(nltk.Nonterminal(grammar.start), productions))

    def theirs() -> list[float]:
        return [math.log(next(peer.parse(words)).prob()) for words in sentences]

    work = f"5 sentences of 12 words, {len(grammar.rules)} ambiguous rules"
    _compare(work, "NLTK's Viterbi parser", theirs, partial(_best_scores, parser, sentences))


def _beside_pynini(rng: random.Random) -> None:
    import pynini

    from lattice_earley.formats.grammars.acceptor import grammar_to_fst

    grammar = command_grammar(rng)
    lattices = [noisy_lattice(sentence(grammar, rng, "S"), grammar.terminals, rng) for _ in range(200)]
    graph = grammar_to_fst(grammar).rmepsilon().arcsort()
    label_of = {word: label for label, word in graph.input_symbols()}

    def as_fst(lattice: Lattice):
        fst = pynini.Fst()
        fst.add_states(lattice.n_states)
        for source, target, label, score in zip(
            lattice.sources, lattice.targets, lattice.labels, lattice.acoustic
        ):
            word = label_of[lattice.words[label]]
            fst.add_arc(source, pynini.Arc(word, word, -score, target))
        return fst.set_start(lattice.start).set_final(lattice.end)

    def search(fsts: list) -> list[float]:
        paths = (pynini.shortestpath(pynini.compose(fst, graph)) for fst in fsts)
        return [-float(pynini.shortestdistance(path, reverse=True)[path.start()]) for path in paths]

    work = f"200 lattices of {sum(lattice.n_arcs for lattice in lattices) // 200:,} arcs, a command grammar"
    ours = partial(_best_scores, Parser(grammar, exact=True), lattices)
    _compare(work, "Pynini, searching", partial(search, list(map(as_fst, lattices))), ours)
    _compare(
        "the same", "Pynini, building from arrays too", lambda: search(list(map(as_fst, lattices))), ours
    )


def run(data: Path) -> None:
    header("work", "peer", "its s", "our s", "times as fast", "largest difference in score")
    _beside_nltk(random.Random(0))
    if find_spec("pynini"):
        _beside_pynini(random.Random(0))
    else:
        print("\nPynini is not installed; it has wheels only for x86-64 Linux.")
