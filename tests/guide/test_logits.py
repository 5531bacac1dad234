"""The logits processor inside `generate`, on a tiny network with random weights."""

import math

import pytest

from lattice_earley import Grammar, Guide, GuideLogitsProcessor, Parser

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

PIECES = [None, " (", " )", " a", " b", " a b", " c", "x"]
END = 0
GRAMMAR = Grammar.from_string("S -> '(' S ')' [0.3] | 'a' 'b' [0.5] | 'c' [0.2]")
PROMPTS = [[7, 7], [3, 7], [END, 6]]


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    sizes = {"vocab_size": len(PIECES) + 2, "n_embd": 8, "n_layer": 1, "n_head": 1}
    config = transformers.GPT2Config(**sizes, bos_token_id=END, eos_token_id=END, pad_token_id=END)
    return transformers.GPT2LMHeadModel(config).eval()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"do_sample": True, "num_return_sequences": 5},
        {"num_beams": 6, "num_return_sequences": 3},
        {"num_beams": 3, "do_sample": True},
    ],
)
def test_every_text_is_a_sentence_also_when_the_processor_is_used_again(network, options):
    guide = Guide(Parser(GRAMMAR), PIECES, verbatim=True)
    processor = GuideLogitsProcessor(guide, END)
    for prompts in (PROMPTS, [[7, 7, 7]], PROMPTS):
        inputs = torch.tensor(prompts)
        texts = network.generate(
            inputs,
            attention_mask=torch.ones_like(inputs),
            logits_processor=[processor],
            max_new_tokens=40,
            **options,
        )
        for tokens in texts[:, inputs.shape[1] :].tolist():
            assert Parser(GRAMMAR).parse("".join(PIECES[token] or "" for token in tokens)).parsed


@pytest.mark.parametrize("weight", [1.0, 0.5, 0.0])
def test_what_is_added_along_a_text_is_its_log_probability(weight):
    processor = GuideLogitsProcessor(Guide(Parser(GRAMMAR), PIECES), [END, 9], weight=weight)
    tokens, total = [7], 0.0
    for token in (1, 5, 2, 9):
        scores = processor(torch.tensor([tokens]), torch.zeros(1, 10))[0]
        assert scores[7] == scores[8] == -math.inf
        tokens, total = [*tokens, token], total + float(scores[token])
    assert total == pytest.approx(weight * math.log(0.3 * 0.5), abs=1e-6)


def test_with_a_prompt_length_calls_may_come_in_any_order():
    processor = GuideLogitsProcessor(Guide(Parser(GRAMMAR), PIECES, verbatim=True), END, prompt_length=1)
    for tokens, allowed in (([7, 1, 6], [2]), ([7], [1, 3, 5, 6]), ([7, 3], [4]), ([7, 6], [END])):
        scores = processor(torch.tensor([tokens]), torch.zeros(1, 8))[0]
        assert scores.isfinite().nonzero().flatten().tolist() == allowed
