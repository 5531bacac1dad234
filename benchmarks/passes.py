"""What each further result costs on the treebank sentences, beside the total alone."""

from functools import reduce
from itertools import islice
from pathlib import Path

from benchmarks.timing import cpu_seconds, header, load, row
from lattice_earley import Parser, train


def run(data: Path) -> None:
    grammar, sentences = load(data, "treebank")
    parser = Parser(grammar, exact=True)

    def word_by_word(sentence):
        words = (sentence.words[label] for label in sentence.labels)
        return reduce(lambda state, word: state.advance(word), words, parser.start()).log_prefix

    work = {
        "total": lambda: [parser.parse(s).log_total for s in sentences],
        "best derivation": lambda: [parser.parse(s).best_derivation() for s in sentences],
        "prefix probabilities": lambda: [parser.prefixes(s) for s in sentences],
        "the same, by incremental states": lambda: [word_by_word(s) for s in sentences],
        "one EM round, with compiling its grammar": lambda: list(
            train(parser.with_grammar(grammar), sentences, iterations=1)
        ),
        "100 best derivations": lambda: [list(islice(parser.parse(s).derivations(), 100)) for s in sentences],
    }
    header("result", "ms a sentence", "times the total")
    times = {name: cpu_seconds(job) for name, job in work.items()}
    for name, seconds in times.items():
        row(name, f"{1000 * seconds / len(sentences):.1f}", f"{seconds / times['total']:.2f}")
