"""Stopping a call that takes too long. Importing modules and compiling kernels do not count."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")

_TICK = 0.02
_GRACE = 2.0
_SET_UP = (
    # Imports and Numba do not survive an interruption.
    "importlib._bootstrap",
    "_frozen_importlib",
    "numba.",
    "llvmlite.",
    # Preparing the grammar would start again, and overrun again, with each utterance.
    "lattice_earley.compile.prepared.",
    "lattice_earley.compile.tables.",
    "lattice_earley.charts.fragments.__init__",
    "lattice_earley.charts.repair.grammar.__init__",
    "lattice_earley.automata.acceptor.of_grammar",
)


class Overtime(BaseException):
    """Raised inside the call. Like KeyboardInterrupt, it passes every `except Exception`."""


def _setting_up(frame: FrameType | None) -> bool:
    """Whether the stack is inside work that is done once for all utterances."""
    while frame is not None:
        if f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}".startswith(_SET_UP):
            return True
        frame = frame.f_back
    return False


class _Clock:
    """Counts down by the time between ticks."""

    def __init__(self, seconds: float) -> None:
        self.left = seconds
        self.interval = max(min(_TICK, seconds / 4), 0.001)
        self._last = time.monotonic()

    def tick(self, frame: FrameType | None) -> bool:
        """Returns whether the time since the last tick counted."""
        before, self._last = self._last, time.monotonic()
        counts = not _setting_up(frame)
        self.left -= counts * (self._last - before)
        return counts


def has_alarms() -> bool:
    """Whether this thread can be interrupted by a timer signal."""
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


def call_within(seconds: float, call: Callable[[], Result], *, or_die: bool = False) -> Result:
    """Return `call()`, or raise Overtime.

    Native code cannot be interrupted. With `or_die`, a process that is stuck in it ends by SIGVTALRM.
    """
    clock = _Clock(seconds)
    return _under_alarm(clock, call, or_die) if has_alarms() else _under_watch(clock, call)


def _under_alarm(clock: _Clock, call: Callable[[], Result], or_die: bool) -> Result:
    running = True

    def on_alarm(_: int, frame: FrameType | None) -> None:
        if not running:
            return
        counts = clock.tick(frame)
        if or_die:
            signal.setitimer(signal.ITIMER_VIRTUAL, counts * min(max(clock.left, 0) + _GRACE, 1e6))
        signal.setitimer(signal.ITIMER_REAL, clock.interval)
        if counts and clock.left <= 0:
            raise Overtime

    previous = signal.signal(signal.SIGALRM, on_alarm)
    try:
        on_alarm(0, None)
        return call()
    finally:
        running = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        if or_die:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGALRM, previous)


def _under_watch(clock: _Clock, call: Callable[[], Result]) -> Result:
    """For Dask's worker threads and for Windows, which signals do not reach."""
    caller, finished, fired = threading.get_ident(), threading.Event(), threading.Event()

    def watch() -> None:
        while not finished.wait(clock.interval):
            if clock.tick(sys._current_frames().get(caller)) and clock.left <= 0:
                fired.set()
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(caller), ctypes.py_object(Overtime))
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        return call()
    finally:
        finished.set()
        watcher.join()
        if fired.is_set():  # Numba turns an exception that meets a returning kernel into another
            raise Overtime
