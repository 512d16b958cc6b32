"""Static plots. Data are dots, fits lines, forecasts fans and published values crosses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import overlays
from mortlab.display.overlays import Layer, literal
from mortlab.support.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Okabe and Ito's palette, for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
DATA_COLOUR = "#444444"
VIEWS = {
    "dx": "Deaths per year of age",
    "qx": "qx (log scale)",
    "survival": "Survivors of 100,000",
    "residuals": "Residual",
}


def colour_at(index: int) -> str:
    """Return a colour of the palette, which starts again when it runs out."""
    return COLOURS[index % len(COLOURS)]


def axes(ax: Axes | None) -> Axes:
    """Return these axes, or those of a new figure, without the top and right spines."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.5, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def view_series(curves: pd.DataFrame, view: str) -> pd.DataFrame:
    """Return what a view draws, indexed by plotting position: `data`, `fit` and, for dx, the components."""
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


def draw_view(ax: Axes, curves: pd.DataFrame, view: str, name: str) -> dict[str, Line2D]:
    """Draw one fit's view on empty axes, and return its lines by series."""
    series = view_series(curves, view)
    lines = _draw_data(ax, series, curves, COLOURS[0] if view == "residuals" else DATA_COLOUR)
    (lines["fit"],) = ax.plot(series["fit"], color=COLOURS[0], lw=1.8, label=literal(name), gid="fit")
    for index, label in enumerate(series.columns[2:]):
        words = literal(label.replace("_", " "))
        (lines[label],) = ax.plot(series[label], "--", color=colour_at(index + 2), lw=1.3, label=words)
    ax.set(xlabel="Age (years)", ylabel=VIEWS[view], yscale="log" if view == "qx" else "linear")
    return lines


def view_shown(ax: Axes | None) -> str | None:
    """Name the view that an earlier fit drew on these axes, if there is one."""
    shown = [] if ax is None else overlays.every(ax, "view")
    return next((view for view, label in VIEWS.items() if label in shown), None)


def fit_view(curves: pd.DataFrame, view: str, name: str, table: Mapping[str, str], ax: Axes | None = None) -> Axes:
    """Draw a fit beside its data. `table` has their population, sex and year. A later fit may be drawn over it."""
    ax = axes(ax)
    earlier = [layer for layer in overlays.layers_on(ax) if "fit" in layer.lines]
    lines = _draw_over(ax, curves, view, earlier) if earlier else draw_view(ax, curves, view, name)
    names = {role: role.replace("_", " ") for role in lines} | {"fit": name}
    if view == "residuals":
        names = {"data": name} if "data" in lines else {}
        lines["fit"].set_label("_zero")
    if len(earlier) == 1:
        _claim_components(earlier[0])
    overlays.add(ax, Layer({**table, "view": VIEWS[view]}, lines, names))
    shared = overlays.shared_facts(ax)
    title = ", ".join(shared[key] for key in table if shared.get(key))
    ax.set(title=literal(title), ylabel="; ".join(overlays.every(ax, "view")))
    if view != "residuals" or earlier:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_data(ax: Axes, series: pd.DataFrame, curves: pd.DataFrame, colour: str) -> dict[str, Line2D]:
    is_fitted = curves["is_fitted"].to_numpy()[: len(series)]
    lines = {}
    (lines["data"],) = ax.plot(series["data"].where(is_fitted), "o", ms=3, color=colour, label="data")
    if series["data"][~is_fitted].notna().any():
        others = series["data"].where(~is_fitted)
        (lines["not fitted"],) = ax.plot(others, "o", ms=3, mfc="none", color=COLOURS[-1], label="not fitted")
    return lines


def _draw_over(ax: Axes, curves: pd.DataFrame, view: str, earlier: list[Layer]) -> dict[str, Line2D]:
    """Add a later fit's line. If its data are new, add them too, and give each set of dots its fit's colour."""
    series = view_series(curves, view)
    colour = _unused_colour(earlier)
    lines = {}
    if not any(_holds(layer, series["data"]) for layer in earlier):
        lines = _draw_data(ax, series, curves, colour)
        for layer_lines in [*(layer.lines for layer in earlier), lines]:
            for role in {"data", "not fitted"} & set(layer_lines):
                layer_lines[role].set_color(layer_lines["fit"].get_color() if "fit" in layer_lines else colour)
    (lines["fit"],) = ax.plot(series["fit"], color=colour, lw=1.8, gid="fit")
    if view == "qx":
        ax.set_yscale("log")
    return lines


def _unused_colour(layers: list[Layer]) -> str:
    used = {line.get_color() for layer in layers for line in layer.lines.values()}
    return next((colour for colour in COLOURS if colour not in used), colour_at(len(layers)))


def _holds(layer: Layer, data: pd.Series) -> bool:
    """Whether the layer's dots already show every one of these values."""
    dots = [layer.lines[role] for role in ("data", "not fitted") if role in layer.lines]
    drawn = {age: value for line in dots for age, value in np.asarray(line.get_xydata()) if not np.isnan(value)}
    wanted = data.dropna()
    return bool(np.allclose([drawn.get(age, np.nan) for age in wanted.index], wanted, rtol=1e-9, atol=0))


def _claim_components(layer: Layer) -> None:
    """Once a second model is drawn, the first one's components must say whose they are."""
    for role in set(layer.names) - {"data", "not fitted", "fit"}:
        layer.names[role] = f"{layer.names['fit']}: {layer.names[role]}"
