"""What is written rather than drawn: text and HTML reprs, both made from one description."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from mortlab.display.progress import shows_progress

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

    @shows_progress("Summarising")
    def __repr__(self) -> str:
        return self._report().text()

    @shows_progress("Summarising")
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
