"""The one decorator for compiled kernels, and where their machine code is cached.

Numba checks only a kernel's own file for changes, so a callee edited elsewhere would leave its
callers stale. Each module therefore caches under a digest of all the kernel sources it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from lattice_earley\.([\w.]+) import", re.MULTILINE)


@cache
def _imports(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes() if path.is_file() else b""
    return source, [_PACKAGE / (name.decode().replace(".", "/") + ".py") for name in _IMPORT.findall(source)]


@cache
def _digest(path: Path) -> str:
    digest, paths = hashlib.sha256(), [path]
    for member in paths:
        source, imported = _imports(member)
        digest.update(source)
        paths += [other for other in imported if other not in paths and Path(__file__) in _imports(other)[1]]
    digest.update(f"{numba.__version__} {_CONFIG.BOUNDSCHECK}".encode() + _imports(Path(__file__))[0])
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """The first writable of NUMBA_CACHE_DIR, the user's cache folder and the package's own."""
    user = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user, str(_PACKAGE / "__pycache__"))):
        root = Path(base, "lattice_earley")
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return None


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    root, shared = _cache_root(), _CONFIG.CACHE_DIR
    if root is None:
        return cast(Function, numba.njit(**options)(function))
    _CONFIG.CACHE_DIR = str(root / _digest(Path(function.__code__.co_filename)))
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    finally:
        _CONFIG.CACHE_DIR = shared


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
