"""Plots of the parts of a whole: the contributions to a gap in life expectancy, and the terms of a model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import names, style
from mortlab.display.by_age import Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_gap(ax: Axes | None, parts: pd.DataFrame, first: str, second: str, age: float) -> Axes:
    """Draw a frame from `ml.decompose`. By age, a bar's area is its contribution."""
    ax = style.axes(ax)
    colours = np.where(parts["contribution"] >= 0, style.BLUE, style.RED).tolist()
    if parts.index.name == "age":
        starts = parts.index.to_numpy(float)
        widths = np.append(np.diff(starts), np.diff(starts)[-1:] if len(starts) > 1 else 1)
        places, heights = starts + widths / 2, parts.div(widths, axis=0)
        ax.bar(places, heights["contribution"], widths, color=colours, linewidth=0)
        ax.set(xlabel="Age (years); the last bar holds all older ages", ylabel="Years of life, per year of age")
    else:
        places, heights = np.arange(len(parts)), parts
        if parts.index.name == "component":
            colours = list(style.component_colours(list(parts.index)).values())
        ax.bar(places, heights["contribution"], 0.7, color=colours)
        ax.set_xticks(places, [names.symbol_mathtext(name) for name in parts.index])
        ax.set(xlabel=str(parts.index.name).title(), ylabel="Years of life")
    if "lower" in parts:
        ax.vlines(places, heights["lower"], heights["upper"], color=style.DATA_COLOUR, linewidth=0.9)
    label_gap(ax, parts["contribution"].sum(), first, second, age)
    return ax


def label_gap(ax: Axes, years: float, first: str, second: str, age: float) -> None:
    """Draw the zero line, and give the whole gap in the title."""
    ax.axhline(0, color=style.BLACK, linewidth=0.6)
    gap = f"{years:+.2f} years of life expectancy at {'birth' if age == 0 else f'age {age:g}'}"
    ax.set_title(names.literal(f"{second} minus {first}:\n{gap}"))


def plot_terms(
    ax: Axes | Collection[Axes] | None,
    frames: Mapping[str, pd.DataFrame],
    series: Sequence[tuple[str, str]],
    model: str,
    look: Look,
) -> list[Axes]:
    """Draw the columns of frames that begin with population, sex and a place."""
    from mortlab.display.ticks import whole_numbers

    axis_labels = {"age": "Age (years)", "year": "Year", "cohort": "Year of birth"}
    wanted = [(kind, term) for kind, frame in frames.items() for term in frame.columns[3:]]
    if ax is None:
        panels = style.panels(len(wanted), (3.5, 2.9), most_columns=2 if len(wanted) == 4 else 3)
    else:
        panels = style.given_panels(ax, len(wanted), "Leave ax out, or pass those of an earlier plot_terms('terms').")
    for population, sex in series:
        used = [line.get_color() for line in panels[0].lines]
        colour = look.color or (style.unused_colour(used) if used else style.SEX_COLOURS[sex])
        name = f"{names.population_name(population)}, {sex}"
        label = look.label if look.label and len(series) == 1 else f"{look.label or model}: {name}"
        for panel, (kind, term) in zip(panels, wanted):
            frame = frames[kind]
            own, place = frame[(frame["population"] == population) & (frame["sex"] == sex)], frame.columns[2]
            panel.plot(own[place], own[term], color=colour, label=names.literal(label))
            panel.set(xlabel=axis_labels[place], title=f"{kind.title()} term {names.symbol_mathtext(term)}")
            panel.xaxis.set_major_locator(whole_numbers(5))
    style.shared_legend(panels, "")
    return panels
