"""Reading lattices: speed beside Kaldi and a plain Python loop, and growth in time and memory."""

import gzip
import resource
import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lattice_earley import Grammar, Lattice, read_lattices
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.inputs.utterances import utterances
from lattice_earley.formats.writing.lattice_writer import LatticeWriter, write_lattices

_SLOTS = 2000
_RIVALS = 5
_WORDS = 5000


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


def _small_lattices(count: int) -> Iterator[Lattice]:
    """As a decoder leaves them after pruning: some ten words of 0.3 s, with up to three rivals each."""
    rng = np.random.default_rng(0)
    for number in range(count):
        slots = int(rng.integers(5, 15))
        words = [rng.integers(0, _WORDS, rng.integers(1, 4)) for _ in range(slots)]
        arcs = [
            (k, k + 1, f"w{w}" if w > _WORDS // 10 else None, -300 * rng.random())
            for k in range(slots)
            for w in words[k]
        ]
        lattice = Lattice.from_arcs(arcs, end=slots, id=f"utt{number:05}")
        yield replace(lattice, lm=lattice.acoustic / 40, times=0.3 * np.arange(slots + 1), producer="kaldi")


def _program_seconds(*call: object) -> float:
    def once() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(list(map(str, call)), capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return min(once() for _ in range(3))


def _beside_kaldi(folder: Path, count: int = 10_000) -> None:
    """`lattice-copy` writes binary to the null device, which is the least that it can do."""
    if not shutil.which("lattice-copy"):
        print("| small Kaldi lattices | needs Kaldi's `lattice-copy` on PATH |")
        return
    table = folder / "words.txt"
    table.write_text("<eps> 0\n" + "".join(f"w{label} {label}\n" for label in range(1, _WORDS)))
    write_lattices(folder / "ours.ark", _small_lattices(count), symbols=table)
    start_up = _program_seconds("lattice-copy", "ark:/dev/null", "ark:/dev/null")
    for kind, prefix in (("binary", "ark"), ("text", "ark,t")):
        path = folder / f"{kind}.lats"
        subprocess.run(
            ["lattice-copy", f"ark:{folder}/ours.ark", f"{prefix}:{path}"], capture_output=True, check=True
        )
        theirs = _program_seconds("lattice-copy", f"ark:{path}", "ark:/dev/null") - start_up
        ours = _seconds(lambda path=path: sum(1 for _ in read_lattices(path, symbols=table)))
        ratio = f"{ours / theirs:.2f} times as long as `lattice-copy`"
        print(f"| {count:,} small Kaldi lattices, {kind} | {ours:.2f} s, {ratio} |")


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
        _beside_kaldi(folder)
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
