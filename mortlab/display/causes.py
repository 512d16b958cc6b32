"""Plots by cause of death: one table by age, the years of life lost, and a gap in life expectancy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import style
from mortlab.display.by_age import Look
from mortlab.display.decompositions import label_gap
from mortlab.display.names import TableName, Times, literal, population_name
from mortlab.display.profile import QUANTITIES, positions
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _by_colour(values: pd.DataFrame, sizes: pd.Series) -> list[tuple[str, str, Array]]:
    """Return the name, colour and values of the causes that are largest here, and of the rest as one.

    Colours are few. Each of the causes with the largest `sizes` has its own, and any other takes one that is free.
    """
    palette = [colour for colour in style.COLOURS if colour != style.GREY]
    ranked = list(sizes.sort_values(ascending=False, kind="stable").index)
    largest = values.abs().sum().nlargest(len(palette)).index
    named, rest = [name for name in ranked if name in largest], [name for name in ranked if name not in largest]
    colours = {name: colour for name, colour in zip(ranked, palette) if name in named}
    free = [colour for colour in palette if colour not in colours.values()]
    drawn = [(literal(name), colours.get(name) or free.pop(), values[name].to_numpy()) for name in named]
    if rest:
        name = literal(rest[0]) if len(rest) == 1 else f"all the rest ({len(rest)} causes)"
        drawn.append((name, "#cccccc", values[rest].sum(axis=1, min_count=1).to_numpy()))
    return drawn


def _legend_beside(ax: Axes, title: str | None, is_stacked: bool) -> None:
    handles, labels = ax.get_legend_handles_labels()
    order = slice(None, None, -1 if is_stacked else 1)  # as they lie in the picture
    look = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    ax.legend(handles[order], labels[order], title=title, loc="upper left", bbox_to_anchor=(1, 1), **look)


def plot_by_age(
    ax: Axes | None, values: pd.DataFrame, widths: Array, view: str, sizes: pd.Series, table: TableName, look: Look
) -> Axes:
    """Draw (age, cause) values: "mx" as lines, and "dx" or "shares" stacked. The open group is left out."""
    ax, ages = style.axes(ax), values.index.to_numpy(float)
    if look.log and view != "mx":
        raise DataError("Stacked areas have no log scale. Draw the view 'mx' instead.")
    closed = np.isfinite(widths)
    bottom = np.zeros(closed.sum())
    for name, colour, own in _by_colour(values, sizes):
        if view == "mx":
            ax.plot(positions(view, ages, widths), np.where(own > 0, own, np.nan), color=colour, lw=1.4, label=name)
        else:
            top = bottom + np.nan_to_num(own / widths if view == "dx" else own)[closed]
            edges = np.append(ages[closed], (ages + widths)[closed][-1])
            ax.stairs(top, edges, baseline=bottom, fill=True, color=colour, label=name)
            bottom = top
    is_log = view == "mx" if look.log is None else look.log
    style.set_scale(ax, QUANTITIES.get(view, "Share of the deaths"), is_log)
    ax.set(xlabel="Age (years)", title=literal(", ".join(filter(None, table.facts().values()))))
    _legend_beside(ax, look.label, is_stacked=view != "mx")
    return ax


def plot_years_lost(ax: Axes | None, frame: pd.DataFrame, times: Times, sizes: pd.Series, look: Look) -> Axes:
    """Draw a stacked bar for each table, named by what tells it from the others."""
    ax = style.axes(ax)
    in_words = pd.DataFrame(
        {
            "population": frame["population"].map(population_name),
            "sex": frame["sex"],
            "year": frame["year"].map(lambda year: times.name(int(year)), na_action="ignore").fillna(""),
        }
    )
    varying = [key for key in in_words if in_words[key].nunique() > 1]
    names = in_words[varying or ["population"]].agg(", ".join, axis=1).map(literal)
    values = frame.pivot_table("estimate", names, "cause", sort=False)
    left = np.zeros(len(values))
    for name, colour, own in _by_colour(values, sizes):
        ax.barh(values.index, own, left=left, color=colour, label=name)
        left = left + own
    shared = [in_words[key].iloc[0] for key in in_words if key not in varying]
    ax.set(xlabel="Years of life lost, per person", title=literal(", ".join(filter(None, shared))))
    ax.set_ylim(len(values) - 0.5, -0.5)
    _legend_beside(ax, look.label, is_stacked=False)
    return ax


def plot_gap_by_cause(ax: Axes | None, parts: pd.DataFrame, sizes: pd.Series, first: str, second: str) -> Axes:
    """Draw (age, cause) parts, with gains stacked upward and losses downward. Single ages are merged into fives."""
    ax, ages = style.axes(ax), parts.index.to_series()
    is_start = (ages % 5 == 0) | (ages == 1) | (ages == ages.iloc[0]) | (len(ages) <= 25)
    parts = parts.groupby(ages.where(is_start).ffill().to_numpy()).sum()
    places, above, below = np.arange(len(parts)), np.zeros(len(parts)), np.zeros(len(parts))
    for name, colour, own in _by_colour(parts, sizes):
        ax.bar(places, own, bottom=np.where(own > 0, above, below), color=colour, linewidth=0, label=name)
        above, below = above + np.maximum(own, 0), below + np.minimum(own, 0)
    ax.use_sticky_edges = False  # so that the longest bars do not touch the frame
    ax.set_xticks(places, [f"{age:g}" for age in parts.index], fontsize="small", rotation=90 * (len(parts) > 20))
    ax.set(xlabel="First age of the group; the last holds all older ages", ylabel="Years of life")
    label_gap(ax, parts.to_numpy().sum(), first, second, ages.iloc[0])
    _legend_beside(ax, None, is_stacked=False)
    return ax
