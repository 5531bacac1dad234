"""Where the kernels' machine code is cached.

Numba checks only a kernel's own file for changes, so a callee or a constant edited elsewhere would
leave it stale. Each module therefore caches under a digest of its source and of those it imports.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import UserProvidedCacheLocator

_PACKAGE = Path(__file__).parents[1]
_DECORATORS = _PACKAGE / "core" / "accelerate.py"
_CONFIG: Any = numba.config


@cache
def _imports(path: Path) -> list[Path]:
    """The package's modules that this one imports at its top level, as its bytecode names them."""
    code = SourceFileLoader(path.stem, str(path)).get_code(path.stem)
    names = code.co_names if code else ()
    found = []
    for name in names:
        package, *parts = name.split(".")
        if package == _PACKAGE.name and parts:
            imported = _PACKAGE.joinpath(*parts)
            members = [imported / member for member in names if member.isidentifier() and member.islower()]
            found += [each.with_suffix(".py") for each in (members if imported.is_dir() else [imported])]
    return list(filter(Path.is_file, found))


@cache
def _fingerprint(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _digest(path: Path) -> str:
    paths = [path]
    for member in paths:
        if _DECORATORS in _imports(member):
            paths += [other for other in _imports(member) if other not in paths]
    settings = f"{numba.__version__} {_CONFIG.BOUNDSCHECK}".encode()
    return hashlib.sha256(b"".join([settings, *map(_fingerprint, paths)])).hexdigest()[:16]


@cache
def cache_root() -> Path | None:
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


class Locator(UserProvidedCacheLocator):
    """By content alone, so that every install of one version shares the compiled kernels."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder = os.path.join(cache_root() or "", _digest(Path(file)))

    def get_cache_path(self) -> str:
        return self._folder

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator | None":
        return cls(function, file) if cache_root() and os.path.isfile(file) else None
