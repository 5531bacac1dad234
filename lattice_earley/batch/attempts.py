"""One job on one utterance, so that whatever goes wrong costs only that utterance."""

import threading
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError, GrammarWarning, InputWarning, LatticeEarleyError

Job = Callable[[Any], Any]


class Failure(NamedTuple):
    """Stands in for the result of an utterance that could not be processed."""

    message: str


def overtime(seconds: float) -> Failure:
    return Failure(f"given up after the time limit of {seconds:g} s; raise --time-limit, or prune by --beam")


def attempt(job: Job, item: Any) -> Any:
    """The job's result, or a Failure. A GrammarError would strike every utterance, so it is raised."""
    try:
        return job(item)
    except GrammarError:
        raise
    except LatticeEarleyError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("past the memory limit; raise --memory-limit, use fewer --jobs, or prune by --beam")
    except OSError as error:
        return Failure(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:  # Numba wraps an interruption that meets a returning kernel
            if not isinstance(cause, Exception):
                raise cause from None
            cause = cause.__cause__ or cause.__context__
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}:{place.lineno}"
        return Failure(f"internal error at {where}, please report it: {type(error).__name__}: {error}")


class Reply(NamedTuple):
    """What a worker sends back."""

    result: Any
    warnings: tuple[tuple[str, type[Warning]], ...] = ()

    def open(self) -> Any:
        """The result, after issuing here what the worker would have warned or raised."""
        for message, category in self.warnings:
            warnings.warn(message, category, stacklevel=2)
        if isinstance(self.result, GrammarError):
            raise self.result
        return self.result


_this_thread = threading.local()


@cache
def _divert_warnings() -> None:
    """`warnings.catch_warnings` would do, but it is not safe in a worker with several threads."""
    original = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        heard = getattr(_this_thread, "heard", None)
        if heard is None:
            original(message, category, *place, **more)
        else:
            heard.append((str(message), category))

    warnings.showwarning = show
    for category in (GrammarWarning, InputWarning):
        warnings.simplefilter("always", category)


def attempt_in_worker(job: Job, item: Any) -> Reply:
    """As `attempt`, with warnings kept for the process that prints."""
    _divert_warnings()
    heard = _this_thread.heard = list[tuple[str, type[Warning]]]()
    try:
        result = attempt(job, item)
    except GrammarError as error:
        result = error
    finally:
        _this_thread.heard = None
    return Reply(result, tuple(heard))
