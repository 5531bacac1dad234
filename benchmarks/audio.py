"""Orders right and speech rejected, from recordings through Whisper. Needs the speech extra.

With the other benchmarks it hears a sample. For a whole half, or another model:

    python -m benchmarks.audio openai/whisper-base --half held-out

The defaults were chosen on the half called `tuning`: every other recording by name, from the first.
"""

import argparse
import json
import time
from importlib.util import find_spec
from pathlib import Path

from benchmarks.timing import grammar_path, header, row
from lattice_earley import Grammar, Parser, Scales, SpeechModel, recognize

HALVES = {"tuning": 0, "held-out": 1}
REJECT_ABOVE = 4.0


def _share(flags):
    return f"{sum(flags)} of {len(flags)} ({100 * sum(flags) / len(flags):.1f} %)"


def measure(data, name, half, every=1):
    import torch

    torch.set_num_threads(1)
    lines = (data / "speech/coffee_bigram/labels.jsonl").read_text().splitlines()
    labels = {record["id"]: record["slots"] for record in map(json.loads, lines)}
    slots = sorted({slot for values in labels.values() for slot in values})
    parser = Parser(Grammar.load(grammar_path(data, "coffee")), respell=True)
    model, began = SpeechModel(name, device="cpu"), time.process_time()
    orders, others = (
        {
            path.stem: model.listen(path, parser)
            for path in sorted(folder.iterdir())[HALVES[half] :: 2 * every]
        }
        for folder in (data / "audio/coffee_noisy", data / "audio/an4")
    )
    seconds = (time.process_time() - began) / (len(orders) + len(others))

    def right(scales=None):
        found = {
            id: recognize(parser, heard, slots=slots, scales=scales).best for id, heard in orders.items()
        }
        return _share([best is not None and best.slots == labels[id] for id, best in found.items()])

    def rejected(inputs):
        return _share(
            [not recognize(parser, heard, reject_above=REJECT_ABOVE).hypotheses for heard in inputs.values()]
        )

    header(
        "model", "half", "orders right", "at --lm-scale 0", "orders rejected", "an4 rejected", "CPU s each"
    )
    row(name, half, right(), right(Scales(lm_scale=0)), rejected(orders), rejected(others), f"{seconds:.1f}")
    return orders, others


def run(data):
    if find_spec("transformers") is None:
        print('This needs the speech extra: pip install ".[speech]"')
        return
    measure(data, "openai/whisper-base", "held-out", every=4)


if __name__ == "__main__":
    options = argparse.ArgumentParser(prog="python -m benchmarks.audio")
    options.add_argument("model")
    options.add_argument("--half", choices=HALVES, default="held-out")
    options.add_argument("--every", type=int, default=1, metavar="N", help="hear every Nth recording")
    options.add_argument("--data", type=Path, default=Path("../shared"))
    given = options.parse_args()
    measure(given.data.resolve(), given.model, given.half, given.every)
