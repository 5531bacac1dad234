"""Finding a model by name or folder, and saying what to do where that fails."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import transformers
from huggingface_hub import utils as hub

from lattice_earley.core.errors import InputError
from lattice_earley.formats.ledger import note_read

_EXAMPLES = "such as openai/whisper-base or facebook/wav2vec2-base-960h"
_WHISPER_SIZE = re.compile(
    r"(?:whisper[-_]?)?((?:tiny|base|small|medium)(?:\.en)?|large(?:-v\d)?(?:-turbo)?)"
)
_TRAINING_ONLY = "masked_spec_embed"


@contextmanager
def _quiet() -> Iterator[None]:
    """Leave the progress bars of downloads, and nothing else of what transformers prints."""
    logging = transformers.logging
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if had_bars:
        logging.disable_progress_bar()
        hub.enable_progress_bars()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()


def _first_line(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__).split(". ")[0].rstrip(".")


def _configuration(name: str) -> Any:
    if os.path.isdir(name):
        for file in os.listdir(name):
            note_read(os.path.join(name, file))
        if not os.path.isfile(os.path.join(name, "config.json")):
            raise InputError("the folder has no config.json; give one that save_pretrained wrote", name)
    elif os.path.exists(name):
        raise InputError(f"this is a file; a model is a folder or a Hugging Face name, {_EXAMPLES}", name)
    elif size := _WHISPER_SIZE.fullmatch(name):
        raise InputError(f"no such folder; did you mean openai/whisper-{size[1]}?", name)
    elif not re.fullmatch(r"\w[\w.-]*(?:/\w[\w.-]*)?", name):
        raise InputError(f"no such folder, and it is no Hugging Face name, {_EXAMPLES}", name)
    try:
        return transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
    except OSError as error:
        if os.path.isdir(name):
            raise
        raise InputError(
            f"no such folder, and Hugging Face gave no such model ({_first_line(error)}); check the "
            f"network and the name, {_EXAMPLES}; a private model needs HF_TOKEN",
            name,
        ) from None


def choose_device(device: str | None) -> torch.device:
    """By default a GPU, if torch has one."""
    if device is None:
        device = (
            "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
        )
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # torch raises many kinds, by device
        raise InputError(f"torch cannot use the device {device} ({_first_line(error)}); try cpu") from None
    return torch.device(device)


def use_threads(count: int) -> None:
    torch.set_num_threads(count)


def load(name: str, device: torch.device) -> tuple[Any, Any, Any]:
    """The network, its feature extractor and its tokenizer. No code of the model's own is run."""
    try:
        with _quiet():
            config = _configuration(name)
            kinds = config.architectures or [config.model_type]
            if config.model_type == "whisper":
                kind: Any = transformers.WhisperForConditionalGeneration
            elif any(kind.endswith("ForCTC") for kind in kinds):
                kind = transformers.AutoModelForCTC
            else:
                raise InputError(f"this is {kinds[0]}; take Whisper or a CTC model, {_EXAMPLES}", name)
            extractor = transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
            network, report = kind.from_pretrained(
                name, config=config, dtype=torch.float32, output_loading_info=True
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise anything
        cause = f"transformers cannot load it ({_first_line(error)})"
        raise InputError(
            f"{cause}; it needs a configuration, weights, a tokenizer and a preprocessor", name
        ) from None
    if missing := sorted(key for key in report["missing_keys"] if _TRAINING_ONLY not in key):
        raise InputError(
            f"its weights lack {missing[0]}; take a model trained to transcribe, {_EXAMPLES}", name
        )
    return network.to(device).eval(), extractor, tokenizer
