"""Reading lattices: speed beside a plain Python loop, and growth in time and memory."""

import gzip
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from lattice_earley import Grammar, Lattice
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.inputs.utterances import LatticeWriter, utterances

_SLOTS = 2000
_RIVALS = 5


def _seconds(work: Callable[[], object]) -> float:
    """The least CPU time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _read(path: Path, vocabulary: frozenset[str] | None = None) -> None:
    for utterance in utterances([path]):
        utterance.load(vocabulary)


def _split_lines(folder: Path) -> None:
    for path in folder.iterdir():
        with gzip.open(path, "rt") as file:
            for line in file:
                line.split()


def _sausage(slots: int) -> Lattice:
    rng = np.random.default_rng(0)
    arcs = [(n // _RIVALS, n // _RIVALS + 1, f"w{n % 997}", -rng.random()) for n in range(slots * _RIVALS)]
    return replace(Lattice.from_arcs(arcs, end=slots, id="u"), times=0.1 * np.arange(slots + 1))


def _as_text(format: str, slots: int) -> str:
    """A sausage in one of the formats that the package does not write."""
    words = [[f"w{(slot * _RIVALS + n) % 997}" for n in range(_RIVALS)] for slot in range(slots)]
    steps = [(slot, n) for slot in range(slots - 1) for n in range(_RIVALS)]
    if format == "plf":
        return "(" + "".join("(" + "".join(f"('{w}',-1.5,1)," for w in row) + ")," for row in words) + ")\n"
    if format == "mesh":
        return "".join(
            f"align {k} " + " ".join(f"{w} 0.2" for w in row) + "\n" for k, row in enumerate(words)
        )
    if format == "sphinx":
        nodes = "".join(f"{k} {row[0]} {k} {k} {k}\n" for k, row in enumerate(words))
        edges = "".join(f"{k} {k + 1} -{n}\n" for k, n in steps)
        return f"Frames {slots}\nNodes {slots}\n{nodes}Initial 0\nFinal {slots - 1}\nEdges\n{edges}End\n"
    if format == "pfsg":
        head = f"name u\nnodes {slots} {' '.join(row[0] for row in words)}\ninitial 0\nfinal {slots - 1}\n"
        return head + f"transitions {len(steps)}\n" + "".join(f"{k} {k + 1} -{n}\n" for k, n in steps)
    return "".join(f"u\t-{k}\t{k} {' '.join(row)}\n" for k, row in enumerate(words))


def _make(folder: Path, format: str, slots: int) -> Path:
    path = folder / f"{format}-{slots}.in"
    if format in ("slf", "kaldi", "openfst", "openfst-text"):
        with LatticeWriter(path, format) as writer:
            writer.write(_sausage(slots))
    else:
        path.write_text(_as_text(format, slots))
    return path


def _peak_bytes(path: Path) -> int:
    tracemalloc.start()
    _read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _archive(folder: Path, sample: bytes, copies: int) -> Path:
    path = folder / "archive.gz"
    path.write_bytes(gzip.compress(sample, 1) * copies)
    return path


def run(data: Path) -> None:
    speech = data / "speech/coffee_bigram"
    vocabulary = frozenset(Grammar.load(speech / "grammar.pcfg").terminals)
    ours = _seconds(lambda: _read(speech / "lattices", vocabulary))
    loop = _seconds(lambda: _split_lines(speech / "lattices"))
    print("| reading | measured |\n|---|---|")
    print(f"| `coffee_bigram` | {ours:.2f} s, {loop / ours:.1f} times as fast as splitting its lines |")
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        folder = Path(name)
        for format in ("slf", "kaldi", "openfst", "openfst-text", "plf", "sphinx", "mesh", "pfsg", "nbest"):
            paths = [_make(folder, format, slots) for slots in (_SLOTS, 10 * _SLOTS)]
            small, large = (_seconds(lambda path=path: _read(path)) for path in paths)
            speed = 10 * _SLOTS * _RIVALS / large / 1e6
            print(
                f"| {format}, 10 times as large | {large / small:.1f} times as long; {speed:.1f} M arcs/s |"
            )
        samples = {
            "Kaldi binary": (data / "formats/lattices/kaldi-binary/cebuano.lats").read_bytes(),
            "Kaldi text": _make(folder, "kaldi", 100).read_bytes(),
            "SLF": 8 * _make(folder, "slf", 100).read_bytes(),
        }
        for kind, sample in samples.items():
            copies = (1_000_000 if kind == "Kaldi text" else 8_000_000) // len(sample)
            small, large = (_peak_bytes(_archive(folder, sample, n)) for n in (copies, 10 * copies))
            memory = f"{large / small:.2f} times the memory; {large / 2**20:.1f} MiB"
            print(f"| {kind} archive, 10 times as long | {memory} |")
