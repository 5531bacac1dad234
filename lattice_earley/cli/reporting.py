"""How every command reports errors and warnings, and sets its exit status."""

from __future__ import annotations

import functools
import io
import mmap
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from lattice_earley.core.errors import GrammarError, LatticeEarleyError, OutputError

SOME_INPUTS_FAILED = 1
WRONG_CALL = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def say(message: str) -> None:
    """One line on standard error."""
    click.echo(message, file=sys.stderr)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C comes out as KeyboardInterrupt, even if it met an import or a callback from native code."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) not in (
        signal.SIG_DFL,
        signal.default_int_handler,
    ):
        yield
        return
    interrupted, report = False, sys.unraisablehook

    def interrupt(*_: Any) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def interrupt_again(lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        elif not interrupted:
            report(lost)

    previous, sys.unraisablehook = signal.signal(signal.SIGINT, interrupt), interrupt_again
    try:
        yield
    except Exception:
        if interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGINT, previous)


@contextmanager
def reporting() -> Iterator[None]:
    """Print each distinct warning once, and turn errors into a message and an exit status."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            if len(shown) < 10_000:  # memory must not grow with the batch
                shown.add(str(message))
            say(f"warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            with _interruptible():
                yield
            print(end="", flush=True)  # unlike sys.stdout.flush(), this allows for a closed stream
        except BrokenPipeError:
            # Python flushes standard output once more as it exits.
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(PIPE_CLOSED)
        except KeyboardInterrupt:
            say("interrupted")
            sys.exit(INTERRUPTED)
        except LatticeEarleyError as error:
            say(f"error: {error}")
            sys.exit(WRONG_CALL if isinstance(error, GrammarError | OutputError) else SOME_INPUTS_FAILED)
        except MemoryError:
            say("error: out of memory")
            sys.exit(SOME_INPUTS_FAILED)
        except OSError as error:
            where = "" if error.filename is None else f"{error.filename}: "
            say(f"error: {where}{error.strerror or error}")
            sys.exit(WRONG_CALL)


@functools.cache
def announce_compilation() -> None:
    """Have the first run say why it is slow. This imports Numba."""
    from lattice_earley.core.accelerate import on_first_compilation

    said = mmap.mmap(-1, 1)  # forked workers share it

    def announce() -> None:
        if not said[0]:
            said[0] = True
            say("compiling the kernels for this machine; later runs start at once")

    on_first_compilation(announce)
