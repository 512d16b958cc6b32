"""The plot of excess mortality: by age, by year or by population, around a line at zero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from mortlab.display import style, trends
from mortlab.display.by_age import Look
from mortlab.display.names import Times, series_facts
from mortlab.display.style import Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = {
    "deaths": "Excess deaths",
    "p_score": "Excess deaths (% of expected)",
    "years_lost": "Excess years of life lost",
}
_MOST_BANDS = 4  # more would hide one another


def plot(ax: Axes | None, frame: pd.DataFrame, times: Times, measure: str, level: float) -> Axes:
    """Draw a frame from `ml.excess`."""
    lines = frame.groupby(["population", "sex", *(["year"] if "age" in frame else [])], dropna=False).ngroups
    has_bands = "age" in frame or frame["year"].nunique() > 1
    if has_bands and lines > _MOST_BANDS:
        frame = frame.drop(columns=["lower", "upper"])
    if "age" in frame:
        ax = style.axes(ax)
        _draw_by_age(ax, frame, times)
    else:
        ax = trends.plot(ax, frame, times, {}, Look())
    ax.axhline(0, color=style.BLACK, linewidth=0.6)
    ax.set_ylabel(MEASURES[measure])
    style.set_title(ax)
    about = f"{level:.0%} intervals" if "lower" in frame else f"Intervals are drawn for up to {_MOST_BANDS} lines"
    ax.set_title(f"{ax.get_title() or MEASURES[measure]}\n{about}")
    if len(style.layers_on(ax)) > 1:
        style.legend(ax, most_rows=1)
    return ax


def _draw_by_age(ax: Axes, frame: pd.DataFrame, times: Times) -> None:
    tables = list(frame.groupby(["population", "sex", "year"], sort=False, dropna=False))
    colours = trends.colours_of(ax, [key[:2] for key, _ in tables], None)
    if len(set(colours)) < len(tables):  # several years of a series
        colours = [style.colour_at(place) for place in range(len(tables))]
    for place, (((population, sex, year), rows), colour) in enumerate(zip(tables, colours)):
        dashes = style.LINE_STYLES[colours[:place].count(colour) % len(style.LINE_STYLES)]
        (line,) = ax.plot(rows["age"], rows["estimate"], ls=dashes, marker="o", ms=2.5, lw=1.1, color=colour)
        if "lower" in rows:
            ax.fill_between(rows["age"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)
        facts = {**series_facts(population, sex), "year": "" if pd.isna(year) else times.name(int(year))}
        style.add_layers(ax, Layer(facts, colour, {"line": line}, {"line": ""}))
    ax.set_xlabel("First age of the group (years)")
