"""What calls Numba: a cache that never holds another version's code, interruptions, and the notice of a first compile.

`compiling` imports this when the first compiled function is called.
"""

import functools
import multiprocessing
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from mortlab.support.running import noting_interrupts
from mortlab.support.source import PACKAGE, imported_digest

Options = Mapping[str, Any]
_NUMBA_SETTINGS: Any = numba.config  # it makes its attributes as it is imported


@functools.cache
def cache_folder() -> Path | None:
    """Find a folder for this exact code: in NUMBA_CACHE_DIR, beside the package, or in the user's cache folder.

    Numba's own check looks only at the file of the function called, so it misses a change in a callee.
    """
    name = f"mortlab-{imported_digest()}"
    beside_package = PACKAGE / "__pycache__"
    places = [beside_package, platformdirs.user_cache_path("mortlab", appauthor=False)]
    if _NUMBA_SETTINGS.CACHE_DIR:
        places.insert(0, Path(_NUMBA_SETTINGS.CACHE_DIR))
    place = next((place for place in places if _is_writable(place / name)), None)
    if place == beside_package:
        # Only this installation uses that place, so the other versions' folders are dead.
        for folder in beside_package.glob("mortlab-*"):
            if folder.name != name:
                shutil.rmtree(folder, ignore_errors=True)
    return place / name if place else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def dispatcher_of(function: Callable[..., object], options: Options) -> Callable[..., object]:
    """Wrap a function to be compiled on its first call, and cached if any folder can be written."""
    folder = cache_folder()
    # Numba reads this setting as it wraps a function. Other packages' functions must not see it.
    usual = _NUMBA_SETTINGS.CACHE_DIR
    _NUMBA_SETTINGS.CACHE_DIR = str(folder)
    try:
        dispatcher: Callable[..., object] = numba.njit(cache=folder is not None, **options)(function)
    finally:
        _NUMBA_SETTINGS.CACHE_DIR = usual
    if isinstance(dispatcher, CPUDispatcher):  # it is not under NUMBA_DISABLE_JIT
        dispatcher.__class__ = _Interruptible
    return dispatcher


def register(function: Callable[..., object], options: Options) -> None:
    """Let compiled code call a plain function."""
    register_jitable(**options)(function)


class _Interruptible(CPUDispatcher):
    """A compiled function from which an interruption comes out as KeyboardInterrupt, as from any other function."""

    def __call__(self, *arguments: object, **named: object) -> object:
        try:
            return super().__call__(*arguments, **named)
        except SystemError as error:
            # Numba wraps an interruption that arrives while it converts a result to Python objects.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__ or cause.__context__
            if isinstance(cause, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise

    def compile(self, signature: Any) -> Callable[..., Any]:  # noqa: ANN401  # Numba's own type
        # LLVM calls back into Python, and would lose an interruption that arrived there.
        with noting_interrupts(defer=True):
            return super().compile(signature)


class _FirstCompile(event.Listener):
    """Explains the one slow call after installing."""

    is_silent = False

    def on_start(self, compilation: event.Event) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("mortlab.")
        # Workers would each repeat it.
        is_worker = multiprocessing.parent_process() is not None
        if is_ours and not (self.is_silent or is_worker):
            self.is_silent = True
            print("mortlab is compiling its numerical code. This happens once; the result is cached.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


_NOTICE = _FirstCompile()
event.register("numba:compile", _NOTICE)


@contextmanager
def without_notice() -> Iterator[None]:
    """Compile in silence, for a caller that has said so itself."""
    was_silent, _NOTICE.is_silent = _NOTICE.is_silent, True
    try:
        yield
    finally:
        _NOTICE.is_silent = was_silent
