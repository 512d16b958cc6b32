"""Drawing code that would only clutter the notebooks."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import pyplot
from matplotlib.axes import Axes

import mortlab as ml

# Okabe and Ito's palette, as in mortlab's own plots.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
DATA_COLOUR = "#444444"
MODEL_COLOURS = dict(zip(["hn_sbn", "siler", "heligman_pollard"], COLOURS))
SEX_COLOURS = {"male": COLOURS[0], "female": COLOURS[1]}
Item = TypeVar("Item")


def use_style() -> None:
    """Give a notebook's figures and tables the look that all of them share."""
    settings = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "figure.dpi": 90}
    sns.set_theme("paper", "ticks", COLOURS, font_scale=1.05, rc=settings)
    pd.set_option("display.width", 160, "display.max_columns", 20, "display.max_colwidth", 80)


def panels(count: int, columns: int = 2, height: float = 2.8, **options: object) -> list[Axes]:
    """Make a figure of this many axes. `height` is each row's, and `options` go to `pyplot.subplots`."""
    rows = math.ceil(count / columns)
    size = (min(4.8 * columns, 10.5), height * rows)
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.set_visible(False)
    return axes[:count]


def each_panel(
    items: Mapping[str, Item], columns: int = 2, legend_columns: int = 6, **options: object
) -> Iterator[tuple[Axes, Item]]:
    """Yield an axes for each item to be drawn on, and then title it by its key. They share one legend."""
    legend = {}
    for ax, (title, item) in zip(panels(len(items), columns, **options), items.items()):
        yield ax, item
        ax.set_title(title)
        if ax.get_legend():
            ax.get_legend().remove()
        handles, labels = ax.get_legend_handles_labels()
        legend.update(zip(labels, handles))
    if legend:
        ax.figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=legend_columns)


def deaths(ax: Axes, table: ml.Mortality) -> None:
    """Draw a life table's dx per year of age, without its open group."""
    dx = table.life_table()["dx"]
    widths = np.diff(dx.index)
    middles = dx.index[:-1] + widths / 2
    ax.plot(middles, dx.iloc[:-1] / widths, "o", ms=3, color=DATA_COLOUR, label="data")
    ax.set(xlabel="Age (years)", ylabel="Deaths per year of age")


def curve(ax: Axes, model: str, params: Mapping[str, float], **style: object) -> None:
    """Draw a model's dx from parameters alone, as for stored estimates."""
    ages = np.arange(111)
    dx = -100_000 * np.diff(ml.model(model).survival(ages, params))
    style = {"label": model, "color": MODEL_COLOURS.get(model), **style}
    ax.plot(ages[:-1] + 0.5, dx, **style)
    ax.set(xlabel="Age (years)", ylabel="Deaths per year of age")


def published_qx(ax: Axes, model: str, params: Mapping[str, float], last_age: int) -> None:
    """Mark the qx that published parameters give, at every second age."""
    ages = np.arange(0, last_age + 1, 2)
    law = ml.model(model)
    qx = 1 - law.survival(ages + 1, params) / law.survival(ages, params)
    ax.plot(ages + 0.5, qx, "x", ms=3.5, color=COLOURS[1], label="published parameters")
    ax.set_ylabel("qx (log scale)")


def shade(position: float) -> tuple[float, float, float, float]:
    """Return a colour from dark at 0 to light at 1."""
    return pyplot.colormaps["viridis"](position)


def _fan(ax: Axes, rows: pd.DataFrame, colour: str, label: str, band: bool) -> None:
    ax.plot(rows["year"], rows["estimate"], color=colour, lw=1, label=label)
    if band:
        ax.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.13, lw=0)


def parameter_fans(
    frame: pd.DataFrame, column: str, names: list[str], last_observed: int, bands: list[str] | None = None
) -> None:
    """Draw a panel for each parameter and a line for each series. `bands` names the populations that get intervals."""
    by_name = {name: frame[frame[column] == name] for name in names}
    for ax, own_rows in each_panel(by_name, columns=4, height=2.4):
        for (population, sex), rows in own_rows.groupby(["population", "sex"]):
            _fan(ax, rows, SEX_COLOURS[sex], sex, band=bands is None or population in bands)
        ax.axvline(last_observed, color="0.5", ls=":")
        ax.set_xlabel("Year")


def series_fans(frame: pd.DataFrame, names: list[str], last_observed: int, log: bool) -> None:
    """Draw a panel for each life-table quantity, and a fan for each series."""
    by_name = {name: frame[frame["quantity"] == name] for name in names}
    for ax, own_rows in each_panel(by_name, columns=3, height=2.2):
        for colour, (series, rows) in zip(COLOURS, own_rows.groupby(["population", "sex"])):
            _fan(ax, rows, colour, ", ".join(series), band=True)
        ax.axvline(last_observed, color="0.5", ls=":")
        ax.set(xlabel="Year", ylabel="Probability" if log else "Years", yscale="log" if log else "linear")
