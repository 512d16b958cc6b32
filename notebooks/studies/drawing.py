"""Drawing code that would only clutter the notebooks."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

import mortlab as ml
from mortlab.display.explorers.controls import Slider

# Okabe and Ito's palette, as in mortlab's own plots.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
DATA_COLOUR = "#444444"
OWN_COLOUR = "#AA4499"  # of a model that the reader writes
# From the youngest component to the oldest, as mortlab draws them.
COMPONENT_COLOURS = ["#009E73", "#E69F00", "#CC79A7"]
MODEL_NAMES = {
    "gompertz": "Gompertz",
    "siler": "Siler",
    "heligman_pollard": "Heligman-Pollard",
    "carriere": "Carriere",
    "hn_sbn": "Two-part mixture",
    "hn_2sn": "Three-part mixture",
}
MODEL_COLOURS = dict(zip(MODEL_NAMES, ["#56B4E9", "#D55E00", "#117733", "#882255", "#000000", "#0072B2"]))
FORECASTER_COLOURS = {
    "DYSM": "#0072B2",
    "CoherentDYSM": "#000000",
    "Lee-Carter": "#D55E00",
    "Lee-Carter, weighted": "#E69F00",
    "Li-Lee": "#009E73",
    "Hyndman-Ullah": "#CC79A7",
    "Oeppen": "#882255",
    "MEM5": "#56B4E9",
    "CoherentTrend": "#332288",
    "Lee-Miller": "#999933",
    "Hyndman-Ullah, recent": "#CC6677",
    "Mean of rivals": "#999999",
    "Lee-Carter, pooled": "#44AA99",
    "Lee-Carter, smoothed": "#DDCC77",
    "CBD": "#56B4E9",
    "APC": "#009E73",
    "Renshaw-Haberman": "#CC79A7",
    "M6": "#E69F00",
    "M7": "#882255",
    "Plat": "#0072B2",
    "Plat, full": "#0072B2",
}
COUNTRIES = {
    "AUT": "Austria",
    "CHE": "Switzerland",
    "DEUTE+DEUTW": "Germany",
    "DNK": "Denmark",
    "ESP": "Spain",
    "FIN": "Finland",
    "FRATNP": "France",
    "GBRTENW": "England and Wales",
    "ITA": "Italy",
    "NLD": "Netherlands",
    "NOR": "Norway",
    "SWE": "Sweden",
    "USA": "USA",
}
SEXES = {"male": "men", "female": "women"}
SEX_COLOURS = {"male": COLOURS[0], "female": COLOURS[1]}
Item = TypeVar("Item")


def use_style() -> None:
    """Give a notebook's figures and tables the look that all of them share."""
    settings = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "figure.dpi": 90}
    sns.set_theme("paper", "ticks", COLOURS, font_scale=1.05, rc=settings)
    pd.set_option("display.width", 160, "display.max_columns", 20, "display.max_colwidth", 80)


def look(model: str) -> dict[str, str]:
    """Return the label and the colour that a model has in every notebook."""
    return {"label": MODEL_NAMES[model], "color": MODEL_COLOURS[model]}


def slider(symbol: str, low: float, high: float, step: float, value: float) -> Slider:
    """Make a control for `ml.interact` that shows a symbol in place of its argument's name."""
    style = {"description_width": "initial"}
    decimals = len(f"{step:f}".rstrip("0").partition(".")[2])  # as many as the step has
    readout = f".{decimals}f"
    return Slider(value, min=low, max=high, step=step, description=symbol, readout_format=readout, style=style)


def panels(count: int, columns: int = 2, height: float = 2.8, **options: object) -> list[Axes]:
    """Make a figure of this many axes. `height` is each row's, and `options` go to `pyplot.subplots`."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    size = (7.2, max(height, 3.9)) if count == 1 else (min(4.8 * columns, 10.5), height * rows)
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
    if len(legend) > 1:
        ax.figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=legend_columns)


def curve(ax: Axes, model: str, params: Mapping[str, float], **style: object) -> None:
    """Draw a model's dx from parameters alone, as for stored estimates."""
    ages = np.arange(111)
    dx = -100_000 * np.diff(ml.model(model).survival(ages, params))
    style = {**look(model), **style}
    ax.plot(ages[:-1] + 0.5, dx, **style)
    ax.set(xlabel="Age (years)", ylabel="Deaths per year of age")


def published_qx(ax: Axes, model: str, params: Mapping[str, float], last_age: int) -> None:
    """Mark the qx that published parameters give, at every second age."""
    ages = np.arange(0, last_age + 1, 2)
    law = ml.model(model)
    qx = 1 - law.survival(ages + 1, params) / law.survival(ages, params)
    ax.plot(ages + 0.5, qx, "x", ms=3.5, color="#E69F00", label="published parameters")
    ax.set_ylabel("Probability of dying")


def log_axis(ax: Axes, quantity: str, low: float, high: float) -> None:
    """Give the vertical axis a log scale from `low` to `high`, labelled with plain numbers."""
    ax.set(yscale="log", ylim=(low, high), ylabel=f"{quantity} (log scale)")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def shade(position: float) -> tuple[float, float, float, float]:
    """Return a colour from dark at 0 to light at 1."""
    return pyplot.colormaps["viridis"](position)


def fan(ax: Axes, rows: pd.DataFrame, colour: str, label: str, band: bool = True) -> None:
    """Draw an estimate by year, and the interval around it."""
    ax.plot(rows["year"], rows["estimate"], color=colour, lw=1.2 if band else 0.7, label=label)
    if band:
        ax.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.18, lw=0)
    ax.set_xlabel("Year")
