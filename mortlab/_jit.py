"""One set of compiler options for every hot loop."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Sums may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Any:
    """Numba caches beside the source, or in the user's cache folder where that is read-only."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compiled only as part of its callers, which saves a Python wrapper. Called from Python, it is interpreted."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Merged into its one caller, which saves optimising its callees a second time."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _FirstCompile(event.Listener):
    """Explains the one slow call after installing."""

    has_spoken = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.has_spoken and compilation.data["dispatcher"].py_func.__module__.startswith("mortlab."):
            self.has_spoken = True
            print("mortlab is compiling its numerical code. This happens once; the result is cached.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompile())
