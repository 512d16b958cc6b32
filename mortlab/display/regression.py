"""The plots of a regression: its coefficients, and life expectancy against one covariate."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mortlab.display import style
from mortlab.display.by_age import Look
from mortlab.display.names import literal, symbol_mathtext, words
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_coefficients(
    ax: Axes | Collection[Axes] | None, frame: pd.DataFrame, links: Mapping[str, str], level: float | None, look: Look
) -> list[Axes]:
    """Draw a panel for each parameter that has terms. An intercept is left out, as it would dwarf them."""
    by_parameter = dict(list(frame[frame["term"] != "Intercept"].groupby("parameter", sort=False)))
    if not by_parameter:
        raise DataError("This model has only intercepts, so it has no coefficients to draw.")
    most_terms = max(map(len, by_parameter.values()))
    if ax is None:
        panels = style.panels(len(by_parameter), (4.2, 1.3 + 0.28 * most_terms), most_columns=2)
    else:
        panels = style.given_panels(ax, len(by_parameter), "Give one for each parameter that has terms.")
    for panel, (name, rows) in zip(panels, by_parameter.items()):
        terms, colour = rows["term"].map(literal), look.color or style.BLUE
        panel.axvline(0, color=style.GREY, lw=1)
        panel.plot(rows["estimate"], terms, "o", color=colour, label=look.label)
        if level:
            panel.hlines(terms, rows["lower"], rows["upper"], color=colour)
        interval = f", with a {level:.0%} interval" if level else ""
        scale = "" if links[name] == "linear" else f"{links[name]} "
        panel.set(xlabel=f"Change of {scale}{symbol_mathtext(name)}{interval}", ylim=(len(rows) - 0.5, -0.5))
        panel.locator_params(axis="x", nbins=5)
        style.legend(panel)
    return panels


class Gradient(NamedTuple):
    """One line, with the `numbers` and `factors` held along it. Both frames have the columns x and estimate."""

    numbers: Mapping[str, object]
    factors: Mapping[str, object]
    fitted: pd.DataFrame
    observed: pd.DataFrame


def plot_gradients(
    ax: Axes | None, lines: Sequence[Gradient], covariate: str, age: float, level: float | None, look: Look
) -> Axes:
    """Draw each as a line through its tables' dots. Along a factor, the model has a bar at each level instead."""
    ax = style.axes(ax)
    for line in lines:
        used = [each.get_color() for each in ax.lines]
        by_sex = style.SEX_COLOURS.get(str(line.factors.get("sex")))
        colour = look.color or (by_sex if by_sex and by_sex not in used else style.unused_colour(used))
        levels = [value if isinstance(value, str) else f"{name} {value}" for name, value in line.factors.items()]
        label = ", ".join(filter(None, [look.label, *map(literal, levels)])) or "model"
        fitted, observed = line.fitted, line.observed
        if fitted["x"].dtype.kind in "iuf":
            ax.plot(fitted["x"], fitted["estimate"], color=colour, lw=1.8, label=label)
            if level:
                ax.fill_between(fitted["x"], fitted["lower"], fitted["upper"], color=colour, alpha=0.25, lw=0)
        else:
            fitted, observed = (each.assign(x=each["x"].map(literal).astype(str)) for each in (fitted, observed))
            ax.plot(fitted["x"], fitted["estimate"], "_", ms=22, mew=1.8, color=colour, label=label)
            if level:
                ax.vlines(fitted["x"], fitted["lower"], fitted["upper"], color=colour, alpha=0.3, lw=16)
            ax.margins(x=0.3)
        ax.plot(observed["x"], observed["estimate"], "o", ms=3, color=colour, alpha=0.6)
    if all(line.fitted["x"].dtype.kind in "iu" for line in lines):
        from mortlab.display.ticks import whole_numbers

        ax.xaxis.set_major_locator(whole_numbers(6))
    held = ", ".join(f"{words(name)} {value:.4g}" for name, value in lines[0].numbers.items())
    title = "Model" + (f" at {literal(held)}" if held else "") + (f", with a {level:.0%} interval" if level else "")
    name = literal(words(covariate))
    ax.set_xlabel(name[:1].upper() + name[1:])
    style.set_scale(ax, f"Life expectancy at age {age:g} (years)", bool(look.log))
    ax.set_title(f"{title}\nDots are the tables' own values", fontsize="medium")
    style.legend(ax, most_rows=3)
    return ax


def control_name(covariate: str) -> str:
    """Name a covariate's control. A space keeps it apart from the arguments of `ml.interact` itself."""
    return f"{covariate} " if covariate in ("ax", "draw", "size", "panels") else covariate


def choices(values: pd.Series, start: object, is_continuous: bool) -> Iterable[object]:
    """Describe a covariate's control to `ml.interact`: a slider over its range, or a menu of its values."""
    if not is_continuous:
        return [start, *(value for value in values.drop_duplicates().sort_values().tolist() if value != start)]
    low, high = values.min().item(), values.max().item()
    if values.dtype.kind in "iu":
        return low, high, 1, start
    step = 10 ** np.floor(np.log10((high - low) / 30))
    return low, high, float(step), start
