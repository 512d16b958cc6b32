"""The progress bar, for a terminal and for a notebook's cell."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from tqdm import tqdm

Item = TypeVar("Item")


def progress_bar(total: int, label: str, show: bool = True) -> tqdm:
    """Return a bar that appears only once the work has lasted a second, and leaves nothing behind."""
    from tqdm import tqdm

    options = {"total": total, "desc": label, "leave": False, "delay": 1.0}
    if _is_in_notebook():
        # Each bar has an output of its own, so one inside another needs no second line.
        return tqdm(**options, disable=not show, file=_CellOutput(), position=0, ncols=100)
    return tqdm(**options, disable=not (show and sys.stderr.isatty()))


def with_progress(items: Collection[Item], label: str, show: bool = True) -> Iterator[Item]:
    """Yield each item, and count it on a `progress_bar` once the loop's body is done with it."""
    with progress_bar(len(items), label, show and len(items) > 1) as bar:
        for item in items:
            yield item
            bar.update()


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
