"""Save a CTC model's output for a 16 kHz recording, and its table of tokens. Needs the `speech` extra.

python examples/save_logits.py examples/order.wav examples/logits/order.npy examples/vocab.json
"""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile
import torch
from transformers import AutoModelForCTC, AutoProcessor

MODEL = "facebook/wav2vec2-base-960h"

recording, matrix, table = sys.argv[1:]
processor, model = AutoProcessor.from_pretrained(MODEL), AutoModelForCTC.from_pretrained(MODEL)
samples, rate = soundfile.read(recording, dtype="float32")
with torch.inference_mode():
    logits = model(**processor(samples, sampling_rate=rate, return_tensors="pt")).logits[0]
np.save(matrix, logits.numpy().astype(np.float16))
columns = sorted(processor.tokenizer.get_vocab().items(), key=lambda pair: pair[1])
Path(table).write_text(json.dumps(dict(columns)) + "\n", encoding="utf-8")
