"""Whisper, decoded under a guide."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch.nn.functional import scaled_dot_product_attention

from lattice_earley.core.errors import InputError
from lattice_earley.guide.guide import Guide, language_of
from lattice_earley.guide.pieces import tokenizer_pieces
from lattice_earley.guide.search import BeamSearch, LogProbs
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.models.audio import Samples
from lattice_earley.parser import Parser

_WHISPERS_CODES = {"nb": "no", "iw": "he", "jv": "jw", "fil": "tl"}


class Decoder:
    """Whisper's decoder on one recording, for several texts at once.

    transformers would copy the recording's keys and values for each text, and attend to every copy. Here
    the texts are so many queries on a single one, which makes a wide beam cost little more than a narrow one.
    """

    def __init__(self, network: Any, encoded: torch.Tensor) -> None:
        self._decoder, self._output = network.model.decoder, network.proj_out
        self._n_heads, self._device = network.config.decoder_attention_heads, encoded.device
        self._heard = [self._keys_and_values(layer.encoder_attn, encoded) for layer in self._decoder.layers]
        self._written: list[tuple[torch.Tensor, ...]] = []

    def _by_head(self, vectors: torch.Tensor) -> torch.Tensor:
        return vectors.unflatten(-1, (self._n_heads, -1)).transpose(1, 2)

    def _keys_and_values(self, attention: Any, hidden: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(
            self._by_head(linear(hidden)).contiguous() for linear in (attention.k_proj, attention.v_proj)
        )

    def _attend(
        self, attention: Any, hidden: torch.Tensor, memory: Sequence[Any], causal: bool = False
    ) -> Any:
        queries = self._by_head(attention.q_proj(hidden))
        attended = scaled_dot_product_attention(queries, memory[0], memory[1], is_causal=causal)
        return attention.out_proj(attended.transpose(1, 2).flatten(2))

    def begin(self, prompt: Sequence[int]) -> LogProbs:
        """One row, for the token after the prompt."""
        return self._run(torch.tensor([prompt], device=self._device), None)

    def step(self, rows: Sequence[int], tokens: Sequence[int]) -> LogProbs:
        return self._run(
            torch.tensor(tokens, device=self._device)[:, None], torch.tensor(rows, device=self._device)
        )

    def _run(self, tokens: torch.Tensor, rows: torch.Tensor | None) -> LogProbs:
        decoder, written = self._decoder, []
        first = 0 if rows is None else self._written[0][0].shape[2]
        hidden = (
            decoder.embed_tokens(tokens) + decoder.embed_positions.weight[first : first + tokens.shape[1]]
        )
        for k, layer in enumerate(decoder.layers):
            normed = layer.self_attn_layer_norm(hidden)
            memory = self._keys_and_values(layer.self_attn, normed)
            if rows is not None:
                memory = tuple(torch.cat([old[rows], new], 2) for old, new in zip(self._written[k], memory))
            written.append(memory)
            hidden = hidden + self._attend(layer.self_attn, normed, memory, causal=rows is None)
            as_one_text = layer.encoder_attn_layer_norm(hidden).flatten(0, 1)[None]
            hidden = hidden + self._attend(layer.encoder_attn, as_one_text, self._heard[k]).view_as(hidden)
            hidden = hidden + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(hidden))))
        self._written = written
        # On a CPU, this way round takes half the time for a few rows.
        logits = (self._output.weight @ decoder.layer_norm(hidden[:, -1]).T).T.contiguous()
        log_probs: LogProbs = logits.log_softmax(-1).cpu().numpy()
        return log_probs


class Whisper:
    """Keeps the guide of the parser that it was last used with."""

    def __init__(self, network: Any, extractor: Any, tokenizer: Any, name: str) -> None:
        self.network, self._extractor, self._name = network, extractor, name
        self._ids: dict[str, int] = tokenizer.get_vocab()
        self._pieces = tokenizer_pieces(tokenizer)
        self._guide: Guide | None = None

    def guide(self, parser: Parser) -> Guide:
        guide = self._guide
        if guide is None or guide.parser is not parser:
            guide = self._guide = Guide(parser, self._pieces)
        return guide

    def prompt(self, language: str | None) -> list[int]:
        """The tokens that ask for a transcript in this language. Raises InputError if the model lacks it."""
        code = (language or "en").lower().replace("_", "-").partition("-")[0]
        names = [f"<|{_WHISPERS_CODES.get(code, code)}|>", "<|transcribe|>"]
        # The English models have the tokens for languages too, but were not trained on them.
        if self.network.config.vocab_size < 51865:
            if code != "en":
                raise InputError(
                    f"it knows English only; for {language}, take a model without .en", self._name
                )
            names = []
        elif not (names[0] in self._ids and 2 <= len(code) <= 3):
            raise InputError(f"it knows no language {language}; give a code such as en, de or zh", self._name)
        return [self._ids[name] for name in ("<|startoftranscript|>", *names, "<|notimestamps|>")]

    @torch.inference_mode()
    def encode(self, samples: Samples, source: str | None) -> torch.Tensor:
        rate, window = self._extractor.sampling_rate, self._extractor.n_samples
        if len(samples) > window:
            raise InputError(
                f"the recording lasts {len(samples) / rate:.1f} s, and Whisper hears {window / rate:g} s "
                "at once; cut it into single utterances, or take a CTC model, which hears any length",
                source,
            )
        features = self._extractor(samples, sampling_rate=rate, return_tensors="pt").input_features
        encoded: torch.Tensor = self.network.model.encoder(features.to(self.network.device)).last_hidden_state
        return encoded

    @torch.inference_mode()
    def decode(self, encoded: torch.Tensor, parser: Parser, width: int, nbest: int) -> Lattice:
        prompt, decoder = self.prompt(language_of(parser)), Decoder(self.network, encoded)
        search = BeamSearch(self.guide(parser), self._ids["<|endoftext|>"], width=width, nbest=nbest)
        return search.run(
            decoder.begin(prompt), decoder.step, self.network.config.max_target_positions - len(prompt)
        )
