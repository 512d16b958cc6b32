"""Drawing code that would only clutter the notebooks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import pyplot

import mortlab as ml

# Okabe and Ito's palette, as in mortlab's own plots.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
DATA_COLOUR = "#444444"
MODEL_COLOURS = dict(zip(["hn_sbn", "siler", "heligman_pollard"], COLOURS))


def use_style() -> None:
    settings = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "figure.dpi": 90}
    sns.set_theme("paper", "ticks", COLOURS, font_scale=1.05, rc=settings)
    pd.set_option("display.width", 160, "display.max_columns", 20, "display.max_colwidth", 80)


def panels(count: int, columns: int = 2, height: float = 2.8, **options: Any) -> list[Any]:
    rows = -(-count // columns)
    size = (min(4.8 * columns, 10.5), height * rows)
    axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[1].ravel()
    for spare in axes[count:]:
        spare.set_visible(False)
    return list(axes[:count])


def each_panel(
    items: Mapping[Any, Any], columns: int = 2, legend_columns: int = 6, **options: Any
) -> Iterator[tuple[Any, Any]]:
    """An axes for each item, titled by its key. They share one legend."""
    entries = {}
    for ax, (title, item) in zip(panels(len(items), columns, **options), items.items()):
        yield ax, item
        ax.set_title(title)
        if ax.get_legend():
            ax.get_legend().remove()
        entries |= dict(zip(*ax.get_legend_handles_labels()[::-1]))
    if entries:
        ax.figure.legend(entries.values(), entries, loc="outside upper center", ncols=legend_columns)


def deaths(ax: Any, table: ml.Mortality) -> None:
    """A life table's dx per year of age, without its open group."""
    dx = table.life_table()["dx"]
    widths = np.diff(dx.index)
    ax.plot(dx.index[:-1] + widths / 2, dx.iloc[:-1] / widths, "o", ms=3, color=DATA_COLOUR, label="data")
    ax.set(xlabel="Age (years)", ylabel="Deaths per year of age")


def curve(ax: Any, model: str, params: Mapping[str, float], **style: Any) -> None:
    """A model's dx from parameters alone, as for stored estimates."""
    alive = ml.model(model).survival(np.arange(111), params)
    ax.plot(
        np.arange(110) + 0.5, -100_000 * np.diff(alive), **{"label": model, "color": MODEL_COLOURS.get(model), **style}
    )
    ax.set(xlabel="Age (years)", ylabel="Deaths per year of age")


def published_qx(ax: Any, model: str, params: Mapping[str, float], last_age: int) -> None:
    alive = ml.model(model).survival(np.arange(last_age + 2), params)
    qx = (1 - alive[1:] / alive[:-1])[::2]
    ax.plot(np.arange(0, last_age + 1, 2) + 0.5, qx, "x", ms=3.5, color=COLOURS[1], label="published parameters")
    ax.set_ylabel("qx (log scale)")


def shade(position: float) -> Any:
    return pyplot.colormaps["viridis"](position)


def _fan(ax: Any, rows: pd.DataFrame, colour: str, label: str, band: bool, style: str = "-") -> None:
    ax.plot(rows["year"], rows["estimate"], style, color=colour, lw=1, label=label)
    if band:
        ax.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.13, lw=0)


def parameter_fans(
    frame: pd.DataFrame, column: str, names: list[str], last_observed: int, bands: list[str] | None = None
) -> None:
    """A panel for each parameter, a line for each series, a colour for each sex."""
    for ax, name in each_panel({name: name for name in names}, columns=4, height=2.4):
        for (population, sex), rows in frame[frame[column] == name].groupby(["population", "sex"]):
            _fan(ax, rows, COLOURS[sex == "female"], sex, bands is None or population in bands)
        ax.axvline(last_observed, color="0.5", ls=":")
        ax.set_xlabel("Year")


def series_fans(frame: pd.DataFrame, names: list[str], last_observed: int, log: bool) -> None:
    for ax, name in each_panel({name: name for name in names}, columns=3, height=2.2):
        for colour, (key, rows) in zip(COLOURS, frame[frame["quantity"] == name].groupby(["population", "sex"])):
            _fan(ax, rows, colour, ", ".join(key), band=True)
        ax.axvline(last_observed, color="0.5", ls=":")
        ax.set(xlabel="Year", ylabel="Probability" if log else "Years", yscale="log" if log else "linear")
