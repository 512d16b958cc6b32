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


def plot(ax: Axes | None, frame: pd.DataFrame, times: Times, measure: str, level: float) -> Axes:
    """Draw a frame from `ml.excess`."""
    if "age" in frame:
        ax = style.axes(ax)
        _draw_by_age(ax, frame, times)
    else:
        ax = trends.plot(ax, frame, times, {}, Look())
    ax.axhline(0, color=style.BLACK, linewidth=0.6)
    ax.set_ylabel(MEASURES[measure])
    style.set_title(ax)
    ax.set_title(f"{ax.get_title()}\nwith {level:.0%} intervals".strip())
    if len(style.layers_on(ax)) > 1:
        style.legend(ax)
    return ax


def _draw_by_age(ax: Axes, frame: pd.DataFrame, times: Times) -> None:
    tables = list(frame.groupby(["population", "sex", "year"], sort=False, dropna=False))
    colours = trends.colours_of(ax, [key[:2] for key, _ in tables], None)
    if len(set(colours)) < len(tables):  # several years of a series
        colours = [style.colour_at(place) for place in range(len(tables))]
    for ((population, sex, year), rows), colour in zip(tables, colours):
        (line,) = ax.plot(rows["age"], rows["estimate"], marker="o", ms=2.5, lw=1.1, color=colour)
        ax.fill_between(rows["age"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)
        facts = {**series_facts(population, sex), "year": "" if pd.isna(year) else times.name(int(year))}
        style.add_layers(ax, Layer(facts, colour, {"line": line}, {"line": ""}))
    ax.set_xlabel("First age of the group (years)")
