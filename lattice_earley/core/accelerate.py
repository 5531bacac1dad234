"""The decorators that make a function a compiled kernel."""

import gc
from collections.abc import Callable
from types import CodeType, SimpleNamespace
from typing import Any, Generic, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

from lattice_earley.core.kernel_cache import Locator

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
_INTERPRETED_WORK = 20_000  # array entries: a few hundredths of a second


class _LeanCode(codegen.JITCodeLibrary):
    """Optimised once. Numba does it three times, to be rid of reference counts, and this code has none."""

    _final_module: Any

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


class _LinkedCode(_LeanCode):
    """Runs only as a part of its callers, so it is not optimised, or made into machine code, on its own."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):
    """Numba compares flags whenever it looks an operator up; its own way takes a tenth of a compilation."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return 0


def _pipeline(code: type[_LeanCode]) -> type:
    class Pipeline(compiler.Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.flags = _Flags(self.state.flags)
            collects = gc.isenabled()
            gc.disable()  # the compiler makes many objects, and little garbage
            try:
                return super().compile_extra(func)
            finally:
                if collects:
                    gc.enable()

        def define_pipelines(self) -> Any:
            state, needless = self.state, {"annotate_types", "with_lifting", "LiteralPropagation"}
            if not any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
                needless.add("inline_closure_likes")
            state.library = code(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            (passes,) = super().define_pipelines()
            passes.passes = [each for each in passes.passes if each[0].name() not in needless]
            return [passes]

    return Pipeline


_LEAN = {"_nrt": False, "pipeline_class": _pipeline(_LeanCode)}
INTERNAL: dict[str, Any] = {
    "_nrt": False,
    "pipeline_class": _pipeline(_LinkedCode),
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}
"""Numba's options for a function that only kernels call."""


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
    return _compile(function, **_LEAN)


def subroutine(function: Function) -> Function:
    """A lean kernel that only other kernels call: without a Python entry it compiles much faster."""
    return cast(Function, numba.njit(**INTERNAL)(function))


def inlined(function: Function) -> Function:
    """A subroutine for inner loops, where a call would copy each array's seven words to the stack."""
    return cast(Function, numba.njit(forceinline=True, **INTERNAL)(function))


class Unchecked(Generic[Function]):
    """A kernel whose arguments always have the types of its first call's. Numba's check of them takes
    longer than a small job; without it, an array of another type is misread."""

    def __init__(self, function: Function) -> None:
        self._function: Any = function
        self.call = function if _CONFIG.DISABLE_JIT else cast(Function, self._bind)

    def _bind(self, *arguments: Any) -> Any:
        self.call = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


class Reluctant(Generic[Function]):
    """A kernel that calls no other. It runs as plain Python, with the same results, until it has had
    enough work to repay compiling it."""

    def __init__(self, function: Function) -> None:
        self._function, self._work = function, 0

    def for_size(self, size: int) -> Function:
        self._work += size
        is_idle = self._work < _INTERPRETED_WORK
        return getattr(self._function, "py_func", self._function) if is_idle else self._function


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
