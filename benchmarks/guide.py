"""Incremental states, a step of the token guide beside llguidance's mask, and the guide's share of decoding.

Set LATTICE_EARLEY_RELEASE to a checkout of an earlier release to time its states too. The rest needs the
speech extra, and the mask needs `pip install llguidance`.
"""

import os
import time
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

from benchmarks.timing import cpu_seconds, grammar_path, header, python, row
from lattice_earley import Grammar, Guide, GuideState, Parser, SpeechModel

MODEL = "openai/whisper-base"

# A script, so that another release can run it.
_STATES = """
import sys, time
sys.path.insert(0, sys.argv[1])
from lattice_earley import Grammar, Parser
parser, times = Parser(Grammar.load(sys.argv[2])), []
sentences = [line.split()[1:] for line in open(sys.argv[3])]
for _ in range(4):
    began = time.process_time()
    for words in sentences:
        state = parser.start()
        for word in words:
            state = state.advance(word)
            state.next_words()
    times.append(time.process_time() - began)
print(min(times) / sum(map(len, sentences)))
"""


def states(grammar, references):
    here = Path(__file__).parent.parent
    roots = {"this one": here, "the earlier one": os.environ.get("LATTICE_EARLEY_RELEASE")}
    seconds = {
        name: float(python("-c", _STATES, root, grammar, references).stdout)
        for name, root in roots.items()
        if root
    }
    header("`advance` with `next_words`, by release", "µs", "ratio")
    for name, each in seconds.items():
        row(name, f"{each * 1e6:.1f}", f"{each / seconds['this one']:.1f}")


def _masker(grammar, tokenizer):
    """A function that masks along texts. It takes words as the grammar spells them, and has no weights."""
    import llguidance.hf
    import llguidance.numpy

    sides = defaultdict(list)
    for rule in grammar.rules:
        sides[rule.lhs.lower()].append(
            " ".join(s.lower() if isinstance(s, str) else f'" {s.text}"' for s in rule.rhs)
        )
    lark = "\n".join(
        [f"start: {grammar.start.lower()}", *(f"{k}: {' | '.join(v)}" for k, v in sides.items())]
    )
    tokens = llguidance.hf.from_tokenizer(tokenizer)
    matcher = llguidance.LLMatcher(tokens, llguidance.LLMatcher.grammar_from_lark(lark))
    mask = llguidance.numpy.allocate_token_bitmask(1, tokens.vocab_size)

    def walk(texts):
        for text in texts:
            matcher.reset()
            for token in text:
                llguidance.numpy.fill_next_token_bitmask(matcher, mask)
                assert matcher.consume_token(token)

    return walk


def _weigher(grammar, tokenizer):
    guide = Guide.from_tokenizer(Parser(grammar), tokenizer)

    def walk(texts):
        for text in texts:
            state = guide.start()
            for token in text:
                assert state.log_weights()[token] > float("-inf")
                state = state.advance(token)

    return walk


def steps(grammar, references):
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    sentences = dict.fromkeys(line.split(None, 1)[1] for line in references.read_text().splitlines())
    texts = [tokenizer.encode(f" {sentence}", add_special_tokens=False) for sentence in sentences]
    seen, unseen = texts[::2], texts[1::2]
    makers = {"llguidance": _masker} if find_spec("llguidance") else {}
    header(f"a step over {len(tokenizer):,} tokens", "building, s", "new sentences, µs", "the same again, µs")
    for name, make in {**makers, "the guide": _weigher}.items():
        runs = []
        for _ in range(3):
            began = time.process_time()
            walk = make(grammar, tokenizer)
            walk(seen)
            built = time.process_time() - began
            passes = [
                cpu_seconds(lambda walk=walk: walk(unseen), 1) / sum(map(len, unseen)) for _ in range(2)
            ]
            runs.append([built, *passes])
        built, first, again = map(min, zip(*runs))
        row(name, f"{built:.2f}", f"{first * 1e6:.1f}", f"{again * 1e6:.1f}")


def share(grammar, recordings):
    import torch

    from lattice_earley.models.whisper import Decoder, Whisper

    torch.set_num_threads(1)
    model, parser, spent = SpeechModel(MODEL, device="cpu"), Parser(grammar), defaultdict(float)
    model.listen(recordings[0], parser)

    def timed(owner, name, account):
        function = getattr(owner, name)

        def call(*arguments):
            began = time.process_time()
            result = function(*arguments)
            spent[account] += time.process_time() - began
            return result

        return mock.patch.object(owner, name, call)

    with (
        timed(Whisper, "encode", "encoder"),
        timed(Whisper, "decode", "decoding"),
        timed(Decoder, "__init__", "decoder"),
        timed(Decoder, "begin", "decoder"),
        timed(Decoder, "step", "decoder"),
        timed(GuideState, "advance", "guide"),
        timed(GuideState, "next_tokens", "guide"),
        timed(GuideState, "sentences", "guide"),
    ):
        for path in recordings[1:]:
            model.listen(path, parser)
    spent["the search's own work"] = spent["decoding"] - spent["decoder"] - spent["guide"]
    header(f"{MODEL}, for each order", "ms", "% of decoding, which leaves out the encoder")
    for name in ("encoder", "decoder", "guide", "the search's own work"):
        percent = "" if name == "encoder" else f"{100 * spent[name] / spent['decoding']:.1f}"
        row(name, f"{1e3 * spent[name] / (len(recordings) - 1):.0f}", percent)


def run(data):
    path, references = grammar_path(data, "coffee"), data / "speech/coffee_bigram/references.txt"
    states(path, references)
    if find_spec("transformers") is None:
        print('\nThe rest needs the speech extra: pip install ".[speech]"')
        return
    print()
    steps(Grammar.load(path), references)
    print()
    share(Grammar.load(path), sorted((data / "audio/coffee_noisy").iterdir())[:9])
