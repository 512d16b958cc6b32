"""The parts of a gap in life expectancy, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import names, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(ax: Axes | None, parts: pd.DataFrame, first: str, second: str, age: float) -> Axes:
    """Draw a frame from `ml.decompose`. By age, a bar's area is its contribution."""
    ax = style.axes(ax)
    colours = np.where(parts["contribution"] >= 0, style.BLUE, style.RED).tolist()
    if parts.index.name == "age":
        starts = parts.index.to_numpy(float)
        widths = np.append(np.diff(starts), np.diff(starts)[-1:] if len(starts) > 1 else 1)
        places, heights = starts + widths / 2, parts.div(widths, axis=0)
        ax.bar(places, heights["contribution"], widths, color=colours, linewidth=0)
        ax.set(xlabel="Age (years); the last bar holds all older ages", ylabel="Years of life, per year of age")
    else:
        places, heights = np.arange(len(parts)), parts
        if parts.index.name == "component":
            colours = list(style.component_colours(list(parts.index)).values())
        ax.bar(places, heights["contribution"], 0.7, color=colours)
        ax.set_xticks(places, [names.symbol_mathtext(name) for name in parts.index])
        ax.set(xlabel=str(parts.index.name).title(), ylabel="Years of life")
    if "lower" in parts:
        ax.vlines(places, heights["lower"], heights["upper"], color=style.DATA_COLOUR, linewidth=0.9)
    ax.axhline(0, color=style.BLACK, linewidth=0.6)
    gap = f"{parts['contribution'].sum():+.2f} years of life expectancy at {'birth' if age == 0 else f'age {age:g}'}"
    ax.set_title(names.literal(f"{second} minus {first}:\n{gap}"))
    return ax
