"""Fan charts and trace plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mortlab.display import overlays
from mortlab.display.overlays import Layer, literal
from mortlab.display.plots import axes, colour_at
from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fan's inner band, as a share of its outer one: 50% inside 90%.
INNER_BAND = 5 / 9
_QUANTITIES = {"ex": "Life expectancy", "mx": "Death rate"}
_UNITS = {"ex": " (years)", "mx": " (log scale)", "qx": " (log scale)"}


class Fan(NamedTuple):
    """One series: its observed values by year, and its forecast's median and two bands, each as (lower, upper)."""

    observed: pd.Series
    years: Array
    median: Array
    outer: Array
    inner: Array


def fan_chart(
    series: Mapping[str, Fan],
    model: str,
    column: str,
    age: float,
    level: float,
    ax: Axes | None = None,
) -> Axes:
    """Draw each named series' observed values as dots, and its forecast as a fan."""
    ax = axes(ax)
    facts = {
        "model": model,
        "quantity": _QUANTITIES.get(column, column),
        "age": f"at age {age:g}",
        "bands": f"{level * INNER_BAND:.0%} and {level:.0%} bands",
    }
    for label, fan in series.items():
        colour = colour_at(len(overlays.layers_on(ax)))
        ax.plot(fan.observed.where(fan.observed > 0), "o", ms=2.5, color=colour)
        marker = "_" if len(fan.years) == 1 else ""  # a line of one point would be invisible
        (median,) = ax.plot(fan.years, fan.median, color=colour, lw=1.6, gid="median", marker=marker)
        for lower, upper in (fan.outer, fan.inner):
            ax.fill_between(fan.years, lower, upper, color=colour, alpha=0.17, lw=0)
        overlays.add(ax, Layer(facts, {"median": median}, {"median": label}))
    shared = overlays.shared_facts(ax)
    what = " ".join(filter(None, ["; ".join(overlays.every(ax, "quantity")), shared.get("age")]))
    ax.set(xlabel="Year", ylabel=what + (_UNITS.get(column, "") if "quantity" in shared else ""))
    ax.set_yscale("log" if column in ("mx", "qx") else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize="small", title=f"Median, {shared.get('bands', 'bands')}", title_fontsize="small")
    return ax


def trace(chains: Array, label: str, title: str, ax: Axes | None = None) -> Axes:
    """Draw (chain, draw) values. Alone, each chain has a colour. Overlaid, each quantity or series has one."""
    ax = axes(ax)
    lines = {}
    for index, chain in enumerate(chains):
        (lines[f"chain {index}"],) = ax.plot(chain, lw=0.5, alpha=0.8, color=colour_at(index))
    overlays.add(ax, Layer({"series": title, "quantity": label}, lines, {"chain 0": "draws"}))
    layers, shared = overlays.layers_on(ax), overlays.shared_facts(ax)
    if len(layers) > 1:
        for index, layer in enumerate(layers):
            for line in layer.lines.values():
                line.set_color(colour_at(index))
        ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel="Draw", ylabel=shared.get("quantity", "Value"), title=literal(shared.get("series", "")))
    return ax


def calibration(pits: Mapping[str, Array], ax: Axes | None = None) -> Axes:
    """Draw, for each model, the share of cases inside central intervals of every level."""
    ax = axes(ax)
    levels = np.linspace(0, 0.99, 34)
    ax.plot([0, 1], [0, 1], ":", color="0.4")
    for name, pit in pits.items():
        covered = (np.abs(pit - 0.5)[:, None] <= levels / 2).mean(axis=0)
        (line,) = ax.plot(levels, covered, color=colour_at(len(overlays.layers_on(ax))))
        overlays.add(ax, Layer({}, {"coverage": line}, {"coverage": name}))
    ax.set(xlabel="Level of the interval", ylabel="Share of cases covered")
    ax.legend(frameon=False, fontsize="small")
    return ax
