"""The command line: one thin module a command, each defining `command`.

Command modules import NumPy and Numba only inside their functions, so that `--help` is quick.
"""

import atexit
import gc
import os
from importlib import import_module
from typing import Any

import click

from lattice_earley import __version__
from lattice_earley.cli.reporting import reporting
from lattice_earley.formats.ledger import guarding

COMMANDS = ("parse", "prefix", "intersect", "rescore", "tune", "train", "induce", "check", "convert", "draw")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        with reporting(), guarding(click.UsageError):
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lattice-earley")
def main() -> None:
    """Parse word lattices, sentences and non-recursive grammars with a probabilistic grammar."""
    # Cores are used by worker processes. A pool of BLAS threads would only slow the start of each.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Numba and SciPy load some 200,000 objects, which the collector would search again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
