"""Whether --memory-limit bounds the process with its workers, by their peak resident size."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import SCALE_FLAGS, grammar_path, header, input_path, row


def _watch(*arguments: object) -> tuple[float, list[str]]:
    """The most megabytes that its processes held at once, counting shared pages once; and the statuses."""
    command = [sys.executable, "-m", "lattice_earley", "parse", "--json", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        process, peak = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_full_info().pss for each in [process, *process.children()]))
            time.sleep(0.01)
        output.seek(0)
        return peak / 2**20, [json.loads(line)["status"] for line in output]


def run(data: Path) -> None:
    treebank = grammar_path(data, "treebank")
    header("input", "no limit, MB", "--memory-limit", "peak MB", "refused")
    with tempfile.TemporaryDirectory() as folder:
        long = Path(folder, "long.npy")
        np.save(
            long,
            np.concatenate([np.load(path) for path in sorted((data / "emissions/coffee").iterdir())[:8]]),
        )
        forests = sorted((data / "translation/forests").iterdir(), key=lambda path: path.stat().st_size)
        cases = {
            "`arctic`, `--confidence`": [input_path(data, "arctic"), *SCALE_FLAGS, "--exact", "--confidence"],
            "emissions of 8 orders, joined": [
                long,
                "--tokens",
                data / "emissions/vocab.json",
                "--confidence",
            ],
            "the Urdu forest and a small one": [
                data / "forests/urdu.pcfg",
                forests[0],
                "--unknown-penalty=-6",
            ],
        }
        for name, arguments in cases.items():
            _watch(treebank, *arguments, "--jobs=2")  # which may compile
            free = _watch(treebank, *arguments, "--jobs=2")[0]
            for limit in ("300M", "400M"):
                peak, statuses = _watch(treebank, *arguments, "--jobs=2", "--memory-limit", limit)
                row(
                    name, f"{free:.0f}", limit, f"{peak:.0f}", f"{statuses.count('error')} of {len(statuses)}"
                )
