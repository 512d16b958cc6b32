"""Lexis surfaces: a value for each year and age, as a colour. A cohort runs along a rising diagonal."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.display import style
from mortlab.display.names import literal
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_NO_VALUE = "#dddddd"


class Surface(NamedTuple):
    """`values` are (year, age), and NaN where there is none. Each array of edges is one longer than its axis."""

    title: str
    year_edges: Array
    age_edges: Array
    values: Array


def plot(ax: Axes | Collection[Axes] | None, surfaces: Sequence[Surface], quantity: str, is_signed: bool) -> list[Axes]:
    """Draw each surface in a panel, all on one colour scale: logarithmic, or if `is_signed` centred on zero."""
    from matplotlib import colormaps, colors, ticker

    from mortlab.display.ticks import plain

    advice = "Choose with select(population=..., sex=...)."
    if ax is not None:
        panels = style.given_panels(ax, len(surfaces), advice)
    elif len(surfaces) > _MOST_PANELS:
        raise DataError(f"Each population and sex needs a panel, and {len(surfaces)} are too many. {advice}")
    else:
        panels = style.panels(len(surfaces), (6.8, 4.6) if len(surfaces) == 1 else (4.6, 4))

    values = np.concatenate([surface.values.ravel() for surface in surfaces])
    values = values[np.isfinite(values) if is_signed else values > 0]
    if not len(values):
        raise DataError("These tables have no death rates above zero, so there is no surface to draw.")
    scale: colors.Normalize = colors.LogNorm(values.min(), values.max())
    if is_signed:
        # A few wild cells must not wash out the rest. They take the colours of the bar's arrows.
        scale = colors.CenteredNorm(halfrange=max(np.quantile(np.abs(values), 0.97), 1e-3))
    palette = colormaps["RdBu" if is_signed else "magma_r"].with_extremes(bad=_NO_VALUE)
    for panel, surface in zip(panels, surfaces):
        edges = surface.year_edges, surface.age_edges
        mesh = panel.pcolormesh(*edges, surface.values.T, norm=scale, cmap=palette, rasterized=True)
        panel.set(xlabel="Year", ylabel="Age (years)", title=literal(surface.title))
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if len(values) < sum(surface.values.size for surface in surfaces):
        quantity += "\nGrey: no data" if is_signed else "\nGrey: no deaths, or no data"
    bar = panels[0].figure.colorbar(mesh, ax=panels, label=quantity, extend="both" if is_signed else "neither")
    if not is_signed:
        bar.formatter = ticker.FuncFormatter(plain)
    return panels
