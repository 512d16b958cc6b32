"""Showing that a long call is at work, in a terminal or in a notebook's cell.

A loop counts its steps on a `progress_bar`. A call marked with `shows_progress` shows the time that it has taken, which
covers the work between its loops. Either appears only after a second, and leaves nothing behind.
"""

from __future__ import annotations

import functools
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from tqdm import tqdm

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_IS_SILENCED = ContextVar("progress is silenced", default=False)
_IS_TIMED = ContextVar("a call shows its time", default=False)


@contextmanager
def progress_bar(total: int | None, label: str, show: bool = True) -> Iterator[tqdm]:
    """Yield a bar for this many steps. With no total it shows the time alone. A clock redraws it within a step."""
    from tqdm import tqdm

    options: dict[str, Any] = {"total": total, "desc": label, "leave": False, "delay": 1.0, "miniters": 0}
    if total is None:
        options["bar_format"] = "{desc} [{elapsed}]"
    if _is_in_notebook():
        # Each bar has an output of its own, so one inside another needs no second line.
        options |= {"file": _CellOutput(), "position": 0, "ncols": 100}
    with tqdm(**options, disable=not (show and _can_show())) as bar, ExitStack() as closing:
        # A loop that is left by an exception stays open for as long as its traceback is kept. A terminal gives no sign
        # of that, so there only the line of a whole call has a clock.
        if not bar.disable and (total is None or _is_in_notebook()):
            closing.callback(bar.close)
            closing.enter_context(_clock(bar))
        if not bar.disable and _is_in_notebook():
            closing.enter_context(_at_end_of_cell(closing.close))
        yield bar


@contextmanager
def _clock(bar: tqdm) -> Iterator[None]:
    is_over = threading.Event()
    thread = threading.Thread(target=_keep_redrawing, args=(bar, is_over), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@contextmanager
def _at_end_of_cell(action: Callable[[], None]) -> Iterator[None]:
    """Call a function if the cell ends before this block does."""
    from IPython.core.getipython import get_ipython

    shell: Any = get_ipython()
    shell.events.register("post_execute", action)
    try:
        yield
    finally:
        shell.events.unregister("post_execute", action)


def _keep_redrawing(bar: tqdm, is_over: threading.Event) -> None:
    while not is_over.wait(0.6):
        bar.update(0)


def with_progress(items: Iterable[Item], label: str = "Working") -> Iterator[Item]:
    """Go through the items of a loop, with a progress bar once it has lasted a second.

    Parameters
    ----------
    items : iterable
        If it has no length, the bar shows only the time.
    label : str
        The words before the bar.

    Returns
    -------
    iterator

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male", year=range(2000, 2003))
    >>> [ml.fit("siler", table).converged for table in ml.with_progress(men, "Years")]
    [True, True, True]
    """
    total = len(items) if isinstance(items, Sized) else None
    if total in (0, 1) or not _can_show():
        yield from items
        return
    with progress_bar(total, label) as bar:
        for item in items:
            yield item
            bar.update()


def shows_progress(label: str) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Mark a call that may take long. Its keyword `progress=False`, if it has one, silences all the work within it."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
            if not named.get("progress", True):
                with _switched_on(_IS_SILENCED):
                    return function(*arguments, **named)
            if _IS_TIMED.get() or not _can_show():
                return function(*arguments, **named)
            with _switched_on(_IS_TIMED), progress_bar(None, label):
                return function(*arguments, **named)

        return call

    return decorate


@contextmanager
def _switched_on(switch: ContextVar[bool]) -> Iterator[None]:
    token = switch.set(True)
    try:
        yield
    finally:
        switch.reset(token)


def _can_show() -> bool:
    """Say whether anyone is watching. A worker process or thread leaves that to the call that it works for."""
    is_main = threading.current_thread() is threading.main_thread() and multiprocessing.parent_process() is None
    is_silenced = _IS_SILENCED.get() or bool(os.environ.get("TQDM_DISABLE"))
    return is_main and not is_silenced and (_is_in_notebook() or bool(sys.stderr and sys.stderr.isatty()))


def _is_in_notebook() -> bool:
    if "ipykernel" not in sys.modules:
        return False
    from IPython.core.getipython import get_ipython

    return hasattr(get_ipython(), "kernel")


class _CellOutput:
    """A file for tqdm that shows the latest line as one output of the cell.

    It is plain text because a widget, even a closed one, is saved with the notebook and reopens as an error.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: DisplayHandle | None = None

    def write(self, text: str) -> None:
        from IPython.display import display

        # tqdm starts each drawing with a carriage return, and ends by drawing a blank line.
        if not text.startswith("\r"):
            return
        line = {"text/plain": text.strip()}
        if self._handle:
            self._handle.update(line, raw=True)
        else:
            self._handle = display(line, raw=True, display_id=True)

    def flush(self) -> None:
        """Do nothing, since each line is sent as it is written."""
