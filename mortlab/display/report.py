"""What is written rather than drawn: text and HTML reprs, both made from one description, and the progress bar."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from tqdm import tqdm

Item = TypeVar("Item")
# Translucent backgrounds keep the text readable in light and dark themes.
_BANNER = "margin:2px 0;padding:3px 8px;border-left:4px solid rgb({0});background:rgba({0},.14)"
_GOOD, _BAD = _BANNER.format("0,158,115"), _BANNER.format("213,94,0")


@dataclass(frozen=True)
class Report:
    """What a result says about itself, in the order shown: its diagnostics, then facts, numbers and assumptions."""

    title: str
    verdict: str = ""
    is_sound: bool = True
    warnings: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Write the report for a terminal."""
        longest_name = max(map(len, self.facts), default=0)
        lines = [self.title, self.verdict]
        lines += [_wrap("! ", warning) for warning in self.warnings]
        lines += [_wrap(f"  {name:<{longest_name}}  ", value) for name, value in self.facts.items()]
        if self.table is not None:
            lines.append(self.table.to_string())
        lines += [_wrap("Note: ", note) for note in self.notes]
        return "\n".join(line for line in lines if line)

    def html(self) -> str:
        """Write the report for a notebook."""
        parts = [f"<b>{escape(self.title)}</b>"]
        if self.verdict:
            parts.append(f'<div style="{_GOOD if self.is_sound else _BAD}">{escape(self.verdict)}</div>')
        parts += [f'<div style="{_BAD}">{escape(warning)}</div>' for warning in self.warnings]
        parts += [f"<div><i>{escape(name)}</i>: {escape(value)}</div>" for name, value in self.facts.items()]
        if self.table is not None:
            parts.append(self.table.to_html(border=0))
        parts += [f'<div style="opacity:.8">Note: {escape(note)}</div>' for note in self.notes]
        # The classes stop MathJax from typesetting a label that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Reportable:
    """An object whose reprs come from the `Report` that its `_report` makes."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def report_of(result: Reportable) -> Report:
    """Return what a result's reprs are made from."""
    return result._report()  # noqa: SLF001  # this module's own class


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(text, 116, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def rounded(summary: pd.DataFrame) -> pd.DataFrame:
    """Write each row as text, to two significant digits of its `se`."""

    def show(value: float, se: float) -> str:
        if math.isnan(value):
            return "-"
        if value == 0 or math.isinf(value) or not 0 < se < math.inf:
            return f"{value:.4g}"
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(se)) + 2
        return f"{value:#.{min(max(digits, 2), 7)}g}".rstrip(".")

    rows = [[show(value, row["se"]) for value in row] for _, row in summary.iterrows()]
    return pd.DataFrame(rows, index=summary.index, columns=summary.columns)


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
