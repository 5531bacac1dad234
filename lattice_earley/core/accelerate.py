"""The decorators that make a function a compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from lattice_earley.core.kernel_cache import Locator

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    others = _CONFIG.CACHE_LOCATOR_CLASSES
    _CONFIG.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is nowhere to write
        return cast(Function, numba.njit(**options)(function))
    finally:
        _CONFIG.CACHE_LOCATOR_CLASSES = others


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, and so needs no reference counts."""
    return _compile(function, _nrt=False)


def _internal(function: Function, **options: Any) -> Function:
    options.update(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
    return cast(Function, numba.njit(**options)(function))


def subroutine(function: Function) -> Function:
    """A lean kernel that only other kernels call: without a Python entry it compiles much faster."""
    return _internal(function)


def inlined(function: Function) -> Function:
    """A subroutine for inner loops, where a call would copy each array's seven words to the stack."""
    return _internal(function, forceinline=True)


def on_first_compilation(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel is first found missing from the cache."""

    class Listener(event.Listener):
        heard = False

        def on_start(self, _: Any) -> None:
            if not self.heard:
                self.heard = True
                notify()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
