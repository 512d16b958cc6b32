"""Static plots. Data are dots, fits lines, forecasts fans and published values crosses."""

from typing import Any

import numpy as np
import pandas as pd

from mortlab._common import unknown

# Okabe and Ito's palette, for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
DATA_COLOUR = "#444444"
VIEWS = {
    "dx": "Deaths per year of age",
    "qx": "qx (log scale)",
    "survival": "Survivors of 100,000",
    "residuals": "Residual",
}


def literal(label: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.5, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def view_series(curves: pd.DataFrame, view: str) -> pd.DataFrame:
    """What a view draws, indexed by plotting position: `data`, `fit` and, for dx, the components."""
    if view not in VIEWS:
        raise unknown("view", view, VIEWS)
    if view == "survival":
        return curves[["lx", "fitted lx"]].set_axis(["data", "fit"], axis=1)
    closed = curves[np.isfinite(curves["width"])]
    middles = closed.index + closed["width"].to_numpy() / 2
    if view == "residuals":
        return pd.DataFrame({"data": closed["residual"].to_numpy(), "fit": 0.0}, index=middles)
    series = closed[[view, f"fitted {view}"]].set_axis(["data", "fit"], axis=1)
    if view == "qx":
        return series.where(series > 0).set_axis(middles)
    components = closed.filter(regex="^component ").rename(columns=lambda name: name.removeprefix("component "))
    return series.join(components).div(closed["width"], axis=0).set_axis(middles)


def draw_view(ax: Any, curves: pd.DataFrame, view: str, name: str) -> dict[str, Any]:
    """Draw a view and return its lines by series. A second fit on the same axes adds only its own line."""
    series, lines = view_series(curves, view), {}
    earlier = sum(line.get_gid() == "fit" for line in ax.lines)
    if not earlier or view == "residuals":
        fitted = curves["is_fitted"].to_numpy()[: len(series)]
        colour = COLOURS[earlier % len(COLOURS)] if view == "residuals" else DATA_COLOUR
        (lines["data"],) = ax.plot(series["data"].where(fitted), "o", ms=3, color=colour, label="data")
        if series["data"][~fitted].notna().any():
            ax.plot(series["data"].where(~fitted), "o", ms=3, mfc="none", color=COLOURS[-1], label="not fitted")
    (lines["fit"],) = ax.plot(
        series["fit"], color=COLOURS[earlier % len(COLOURS)], lw=1.8, label=literal(name), gid="fit"
    )
    for index, label in enumerate(series.columns[2:] if not earlier else []):
        style = {"color": COLOURS[(index + 2) % len(COLOURS)], "lw": 1.3, "label": literal(label.replace("_", " "))}
        (lines[label],) = ax.plot(series[label], "--", **style)
    ax.set(xlabel="Age (years)", ylabel=VIEWS[view], yscale="log" if view == "qx" else "linear")
    return lines


def fit_view(curves: pd.DataFrame, view: str, name: str, title: str, ax: Any = None) -> Any:
    ax = axes(ax)
    draw_view(ax, curves, view, name)
    ax.set_title(literal(title))
    if view != "residuals":
        ax.legend(frameon=False, fontsize="small")
    return ax
