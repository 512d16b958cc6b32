"""The decorators that mark a function for Numba, with one set of options for every hot loop.

    called from Python      only inside compiled code
    `compiled`              `internal`, `inlined`        may make arrays
    `compiled_in_place`     `in_place`, `arithmetic`     may neither make nor return one

Those that make no arrays are quicker to compile and to run, since Numba need not count the references to each slice.

Importing Numba takes a quarter of a second, which reading data and most forecasters do not need. So the decorators only
take note of a function, and the first call of a compiled one hands them to `compiler`.
"""

import functools
import threading
from collections.abc import Callable, Mapping
from typing import TypeVar, cast

from mortlab.support.source import imported_digest

Function = TypeVar("Function", bound=Callable[..., object])
# Sums may be reordered, but infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}, "no_cfunc_wrapper": True}
_WITHOUT_NEW_ARRAYS = {**_OPTIONS, "_nrt": False}
_NOT_YET_REGISTERED: list[tuple[Callable[..., object], Mapping[str, object]]] = []
_HANDING_OVER = threading.Lock()

imported_digest()  # now, since an upgrade may change the files before the first call


def compiled(function: Function) -> Function:
    """Compile a function on its first call, and cache it."""
    return cast(Function, _Compiled(function, {**_OPTIONS, "nogil": True}))


def compiled_in_place(function: Function) -> Function:
    """Do as `compiled` does, for a function that only fills the arrays that it is given."""
    return cast(Function, _Compiled(function, {**_WITHOUT_NEW_ARRAYS, "nogil": True}))


def inlined(function: Function) -> Function:
    """Merge a function into its one caller, which saves optimising its callees a second time."""
    return cast(Function, _Compiled(function, {**_OPTIONS, "inline": "always"}))


def internal(function: Function) -> Function:
    """Compile a function only inside its callers, which saves time. Called from Python, it is interpreted."""
    _NOT_YET_REGISTERED.append((function, _OPTIONS))
    return function


def in_place(function: Function) -> Function:
    """Do as `internal` does, for a function that only fills the arrays that it is given."""
    _NOT_YET_REGISTERED.append((function, _WITHOUT_NEW_ARRAYS))
    return function


def arithmetic(function: Function) -> Function:
    """Merge a few lines of arithmetic into each loop that calls them, and keep the order of their sums."""
    _NOT_YET_REGISTERED.append(
        (function, {**_WITHOUT_NEW_ARRAYS, "fastmath": {"contract", "arcp"}, "forceinline": True})
    )
    return function


class _Compiled:
    """Stands for Numba's wrapper of a function, which it makes when that is first needed."""

    def __init__(self, function: Callable[..., object], options: Mapping[str, object]) -> None:
        self._function, self._options = function, options
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: object, **named: object) -> object:
        return self._dispatcher(*arguments, **named)

    def __getattr__(self, name: str) -> object:
        # Numba reads these when one compiled function calls another.
        if name in ("_numba_type_", "targetoptions", "py_func"):
            return getattr(self._dispatcher, name)
        raise AttributeError(name)

    def __reduce__(self) -> str:
        # A worker process imports it by its name, and so finds it in the cache.
        return self._function.__qualname__

    @functools.cached_property
    def _dispatcher(self) -> Callable[..., object]:
        from mortlab.support import compiler

        with _HANDING_OVER:
            while _NOT_YET_REGISTERED:
                compiler.register(*_NOT_YET_REGISTERED[-1])
                _NOT_YET_REGISTERED.pop()
            return compiler.dispatcher_of(self._function, self._options)
