"""Jobs for the batch runner, in a module that spawned workers can import."""

import itertools
import os
import signal
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

from lattice_earley.core.errors import GrammarError, InputError, InputWarning
from lattice_earley.core.stopwatch import set_up


@dataclass
class Obey:
    """Does what its item says, and returns any other item doubled."""

    folder: Path | None = None

    def __call__(self, item):
        if item == "bad":
            raise InputError("broken", "f.slf", 3)
        if item == "bug":
            return 1 // 0
        if item == "grammar":
            raise GrammarError("unusable")
        if item == "warn":
            warnings.warn("guessed", InputWarning, stacklevel=1)
        if item == "pid":
            return os.getpid()
        while item == "hang":
            time.sleep(0.01)
        if item == "native":
            sum(itertools.repeat(0))
        if item == "import":
            __import__("slow_to_import")
        if item == "set up":
            with set_up():
                time.sleep(1.2)
        if item == "slow":
            time.sleep(0.3)
        if item == "die once" and not (self.folder / "died").exists():
            (self.folder / "died").write_text(str(os.getpid()))
            item = "die"
        if item == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        return item * 2


class CountedObey(Obey):
    """Leaves a line for each time that a process unpickles it."""

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / "loads", "a") as file:
            print(os.getpid(), file=file)
