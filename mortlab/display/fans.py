"""Fan charts and trace plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortlab._common import Array
from mortlab.display.plots import COLOURS, axes, literal

_UNITS = {
    "ex": "Life expectancy at age {} (years)",
    "mx": "Death rate at age {} (log scale)",
    "qx": "qx at age {} (log scale)",
}


def fan_chart(
    series: Mapping[str, tuple[pd.Series, pd.DataFrame]], column: str, age: float, level: float, ax: Any = None
) -> Any:
    """Each series has observed values, and columns for the median and two nested pairs of quantiles."""
    ax = axes(ax)
    for label, (observed, quantiles) in series.items():
        drawn = sum(line.get_gid() == "median" for line in ax.lines)
        colour, years = COLOURS[drawn % len(COLOURS)], quantiles.index
        ax.plot(observed.where(observed > 0), "o", ms=2.5, color=colour)
        ax.plot(
            quantiles[0],
            color=colour,
            lw=1.6,
            label=literal(label),
            gid="median",
            marker="_" if len(years) == 1 else "",
        )
        for lower in (1, 3):
            ax.fill_between(years, quantiles[lower], quantiles[lower + 1], color=colour, alpha=0.17, lw=0)
    ax.set(xlabel="Year", ylabel=_UNITS.get(column, column + " at age {}").format(f"{age:g}"))
    ax.set_yscale("log" if column in ("mx", "qx") else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(
        frameon=False,
        fontsize="small",
        title=f"Median, {level * 5 / 9:.0%} and {level:.0%} bands",
        title_fontsize="small",
    )
    return ax


def trace(chains: Array, label: str, title: str, ax: Any = None) -> Any:
    ax = axes(ax)
    for index, chain in enumerate(chains):
        ax.plot(np.arange(len(chain)), chain, lw=0.5, alpha=0.8, color=COLOURS[index % len(COLOURS)])
    ax.set(xlabel="Draw", ylabel=label, title=literal(title))
    return ax


def calibration(pits: Mapping[str, Array], ax: Any = None) -> Any:
    """For each model, the share of cases inside central intervals of every level."""
    ax, levels = axes(ax), np.linspace(0, 0.99, 34)
    ax.plot([0, 1], [0, 1], ":", color="0.4")
    for index, (name, pit) in enumerate(pits.items()):
        covered = (np.abs(pit - 0.5)[:, None] <= levels / 2).mean(axis=0)
        ax.plot(levels, covered, color=COLOURS[index % len(COLOURS)], label=literal(name))
    ax.set(xlabel="Level of the interval", ylabel="Share of cases covered")
    ax.legend(frameon=False, fontsize="small")
    return ax
