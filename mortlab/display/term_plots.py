"""A model's terms, each in a panel against age, year or year of birth."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from mortlab.display import names, style
from mortlab.display.by_age import Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {"age": "Age (years)", "year": "Year", "cohort": "Year of birth"}


def plot(
    ax: Axes | Collection[Axes] | None,
    frames: Mapping[str, pd.DataFrame],
    series: Sequence[tuple[str, str]],
    model: str,
    look: Look,
) -> list[Axes]:
    """Draw the columns of frames that begin with population, sex and a place."""
    from matplotlib import ticker

    wanted = [(kind, term) for kind, frame in frames.items() for term in frame.columns[3:]]
    if ax is None:
        panels = style.panels(len(wanted), (3.5, 2.9), most_columns=2 if len(wanted) == 4 else 3)
    else:
        panels = style.given_panels(ax, len(wanted), "Leave ax out, or pass those of an earlier plot('terms').")
    for population, sex in series:
        used = [line.get_color() for line in panels[0].lines]
        colour = look.color or (style.unused_colour(used) if used else style.SEX_COLOURS[sex])
        name = f"{names.population_name(population)}, {sex}"
        label = look.label if look.label and len(series) == 1 else f"{look.label or model}: {name}"
        for panel, (kind, term) in zip(panels, wanted):
            frame = frames[kind]
            own, place = frame[(frame["population"] == population) & (frame["sex"] == sex)], frame.columns[2]
            panel.plot(own[place], own[term], color=colour, label=names.literal(label))
            panel.set(xlabel=_AXIS_LABELS[place], title=f"{kind.title()} term {names.symbol_mathtext(term)}")
            panel.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    style.shared_legend(panels, "")
    return panels
