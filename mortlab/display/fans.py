"""Fan charts and trace plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortlab.display import overlays
from mortlab.display.overlays import Layer, literal
from mortlab.display.plots import COLOURS, axes
from mortlab.support.arrays import Array

_QUANTITIES = {"ex": "Life expectancy", "mx": "Death rate"}
_UNITS = {"ex": " (years)", "mx": " (log scale)", "qx": " (log scale)"}


def fan_chart(
    series: Mapping[str, tuple[pd.Series, pd.DataFrame]],
    model: str,
    column: str,
    age: float,
    level: float,
    ax: Any = None,
) -> Any:
    """Each series has observed values, and columns for the median and two nested pairs of quantiles."""
    ax = axes(ax)
    facts = {
        "model": model,
        "quantity": _QUANTITIES.get(column, column),
        "age": f"at age {age:g}",
        "bands": f"{level * 5 / 9:.0%} and {level:.0%} bands",
    }
    for label, (observed, quantiles) in series.items():
        colour, years = COLOURS[len(overlays.layers_on(ax)) % len(COLOURS)], quantiles.index
        ax.plot(observed.where(observed > 0), "o", ms=2.5, color=colour)
        (median,) = ax.plot(quantiles[0], color=colour, lw=1.6, gid="median", marker="_" if len(years) == 1 else "")
        for lower in (1, 3):
            ax.fill_between(years, quantiles[lower], quantiles[lower + 1], color=colour, alpha=0.17, lw=0)
        overlays.add(ax, Layer(facts, {"median": median}, {"median": label}))
    shared = overlays.shared_facts(ax)
    what = " ".join(filter(None, ["; ".join(overlays.every(ax, "quantity")), shared.get("age")]))
    ax.set(xlabel="Year", ylabel=what + (_UNITS.get(column, "") if "quantity" in shared else ""))
    ax.set_yscale("log" if column in ("mx", "qx") else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, fontsize="small", title=f"Median, {shared.get('bands', 'bands')}", title_fontsize="small")
    return ax


def trace(chains: Array, label: str, title: str, ax: Any = None) -> Any:
    """Alone, each chain has a colour. Overlaid, each quantity or series has one."""
    ax = axes(ax)
    lines = {}
    for index, chain in enumerate(chains):
        (lines[f"chain {index}"],) = ax.plot(chain, lw=0.5, alpha=0.8, color=COLOURS[index % len(COLOURS)])
    overlays.add(ax, Layer({"series": title, "quantity": label}, lines, {"chain 0": "draws"}))
    layers, shared = overlays.layers_on(ax), overlays.shared_facts(ax)
    if len(layers) > 1:
        for index, layer in enumerate(layers):
            for line in layer.lines.values():
                line.set_color(COLOURS[index % len(COLOURS)])
        ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel="Draw", ylabel=shared.get("quantity", "Value"), title=literal(shared.get("series", "")))
    return ax


def calibration(pits: Mapping[str, Array], ax: Any = None) -> Any:
    """For each model, the share of cases inside central intervals of every level."""
    ax, levels = axes(ax), np.linspace(0, 0.99, 34)
    ax.plot([0, 1], [0, 1], ":", color="0.4")
    for name, pit in pits.items():
        covered = (np.abs(pit - 0.5)[:, None] <= levels / 2).mean(axis=0)
        (line,) = ax.plot(levels, covered, color=COLOURS[len(overlays.layers_on(ax)) % len(COLOURS)])
        overlays.add(ax, Layer({}, {"coverage": line}, {"coverage": name}))
    ax.set(xlabel="Level of the interval", ylabel="Share of cases covered")
    ax.legend(frameon=False, fontsize="small")
    return ax
