"""Plots by age.

`plot` draws one table's data as dots and a fit as a line, and more may be drawn over it. `plot_many` draws many
tables, coloured by their year, population or sex.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.display import style
from mortlab.display.names import TableName, literal, words
from mortlab.display.profile import QUANTITIES, RATES, Profile
from mortlab.display.style import Layer
from mortlab.support.arrays import Array
from mortlab.support.errors import unknown
from mortlab.support.findings import Finding, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType


class Look(NamedTuple):
    """The user's choices. Each that is None has a default that suits the view and what is already drawn."""

    label: str | None = None
    color: ColorType | None = None
    log: bool | None = None


def view_shown(ax: Axes | None) -> str | None:
    """Name the view that is already on these axes, if there is one."""
    shown = [] if ax is None else style.fact_values(style.axes(ax), "quantity")
    return next((view for view, quantity in QUANTITIES.items() if quantity in shown), None)


def plot(ax: Axes | None, profile: Profile, origin: TableName, source: object, look: Look, model: str = "") -> Axes:
    """Draw a profile of the table `source`. Its dots are left out if they are already there."""
    ax = style.axes(ax)
    is_log = wants_log(ax, profile.view, look.log)
    earlier = style.layers_on(ax)
    facts = {**origin.facts(), "quantity": QUANTITIES[profile.view]}
    owner = None  # the layer whose dots a fit can share
    if profile.fitted is not None:
        owner = next((layer for layer in earlier if _shows(layer, profile, facts, source)), None)
    colour = look.color if look.color is not None else _default_colour(ax, owner)
    layer = Layer(facts, colour, {}, {}, is_labelled=look.label is not None, source=source)

    if owner:
        _complete_dots(ax, owner, profile)
    elif profile.fitted is None or np.isfinite(profile.observed).any():  # a prediction has none
        # One set of dots is grey. Several take their layers' colours.
        is_grey = not earlier and profile.view != "residuals" and (look.color is None or profile.fitted is not None)
        layer.lines = draw_dots(ax, profile, style.DATA_COLOUR if is_grey else colour)
        layer.dots = list(layer.lines.values())
        if is_log:
            layer.dots += mark_zeros(ax, profile.x, profile.y(profile.observed), layer.dots[0].get_color())
        if not earlier:
            shade_smoothed(ax, profile, "smoothed rates")
        for each in earlier:
            for dots in each.dots:
                dots.set_color(each.colour)
    if profile.fitted is not None:
        layer.lines |= draw_model(ax, profile, colour, is_log)
        layer.components = [component_role(label) for label in profile.components]
    layer.names = _names(layer, profile, look.label or model)
    _claim_dots([*earlier, layer])
    _claim_components([*earlier, layer])
    style.add_layers(ax, layer)
    label_axes(ax, is_log)
    if earlier or look.label or len(ax.get_legend_handles_labels()[1]) > 1:
        style.legend(ax)
    return ax


def component_role(label: str) -> str:
    """Name a component's line, apart from "data" and "fit" whatever the component is called."""
    return f"component {label}"


def shade_smoothed(ax: Axes, profile: Profile, label: str) -> None:
    """Shade the ages whose dots are not as counted."""
    last = np.nanmax(profile.x, initial=0)
    if profile.smoothed_from < last:
        ax.axvspan(max(profile.smoothed_from, profile.ages[0]), last + 0.5, color="0.93", lw=0, zorder=0, label=label)


def wants_log(ax: Axes, view: str, log: bool | None) -> bool:
    """Choose the scale: as asked, or else as the axes already have it, or else as suits the view."""
    if log is not None:
        return log
    return ax.get_yscale() == "log" if style.layers_on(ax) else view in RATES


def label_axes(ax: Axes, is_log: bool) -> None:
    """Label both axes, and give the title what all layers share."""
    ax.set_xlabel("Age (years)")
    style.set_scale(ax, "; ".join(style.fact_values(ax, "quantity")), is_log)
    style.set_title(ax)


def draw_dots(ax: Axes, profile: Profile, colour: ColorType) -> dict[str, Line2D]:
    """Draw the observed values. Those that a fit left out are hollow."""
    values = profile.y(profile.observed)
    is_fitted = np.ones(len(values), dtype=bool) if profile.is_fitted is None else profile.is_fitted
    lines = {}
    (lines["data"],) = ax.plot(profile.x, np.where(is_fitted, values, np.nan), "o", ms=3, color=colour)
    others = np.where(is_fitted, np.nan, values)
    if np.isfinite(others).any():
        (lines["not fitted"],) = ax.plot(profile.x, others, "o", ms=3, mew=0.7, mfc="none", color=colour, alpha=0.6)
    return lines


def draw_model(ax: Axes, profile: Profile, colour: ColorType, is_log: bool) -> dict[str, Line2D]:
    """Draw the fitted line, with its band and components if it has them."""
    assert profile.fitted is not None
    lines = {}
    if profile.view == "residuals":
        lines["zero"] = ax.axhline(0, color=style.GREY, lw=1, zorder=1)
        return lines
    (lines["fit"],) = ax.plot(profile.x, profile.y(profile.fitted), color=colour, lw=1.8, gid="fit")
    if profile.band is not None:
        lower, upper = profile.y(profile.band)
        ax.fill_between(profile.x, lower, upper, color=colour, alpha=0.25, lw=0)
    for label, own_colour in style.component_colours(list(profile.components)).items():
        values = profile.y(profile.components[label])
        if is_log:
            values = _above_floor(values, profile.y(profile.fitted))
        (lines[component_role(label)],) = ax.plot(profile.x, values, "--", color=own_colour, lw=1.4, zorder=1.9)
    return lines


def _above_floor(component: Array, whole: Array) -> Array:
    """Cut off a component's tails, which fall without end and would squash a log axis."""
    floor = max(np.nanmin(whole) / 10, np.nanmax(whole) / 1e5)
    return np.where(component > floor, component, np.nan)


def mark_zeros(ax: Axes, x: Array, values: Array, colour: ColorType) -> list[Line2D]:
    """Mark the observed zeros along the bottom edge, since a log axis has no place for them."""
    places = x[values == 0]
    if not len(places):
        return []
    ax.set_ymargin(0.09)
    heights, on_edge = np.full(len(places), 0.015), ax.get_xaxis_transform()
    label = style.once(ax, "no deaths")
    return ax.plot(places, heights, "v", ms=4, mew=0.7, mfc="none", color=colour, label=label, transform=on_edge)


def _names(layer: Layer, profile: Profile, name: str) -> dict[str, str]:
    """Say how each line's legend entry begins."""
    names: dict[str, str] = {role: role for role in ("data", "not fitted") if role in layer.lines}
    names["fit" if "fit" in layer.lines else "data"] = name
    return names | {component_role(each): words(each) for each in profile.components}


def _default_colour(ax: Axes, owner: Layer | None) -> ColorType:
    """Give the first fit of some dots their colour, and anything else a new one."""
    lines_colours = [layer.colour for layer in style.layers_on(ax) if "fit" in layer.lines]
    if owner and owner.colour not in lines_colours:
        return owner.colour
    return style.next_colour(ax)


def _dots_at(layer: Layer, x: Array) -> Array:
    """Return the values that a layer's dots show at these places, or NaN."""
    points = [point for line in layer.dots if line.get_marker() == "o" for point in np.asarray(line.get_xydata())]
    drawn = {place: value for place, value in points if not np.isnan(value)}
    return np.array([drawn.get(place, np.nan) for place in x])


def _shows(layer: Layer, profile: Profile, facts: dict[str, str], source: object) -> bool:
    """Say whether a layer's dots are of the same table: the very same one, or else one with the same values."""
    if layer.facts != facts or not layer.dots or profile.view == "residuals":
        return False
    if layer.source is source:
        return True
    old, new = _dots_at(layer, profile.x), profile.y(profile.observed)
    is_in_both = ~np.isnan(old + new)
    return bool(is_in_both.any() and np.allclose(old[is_in_both], new[is_in_both], rtol=1e-9, atol=0))


def _complete_dots(ax: Axes, owner: Layer, profile: Profile) -> None:
    """Add the ages that the earlier dots lack, and cross those at which this fit was given another value.

    One table can have two, such as a published probability and the one that its counts give.
    """
    old, new = _dots_at(owner, profile.x), profile.y(profile.observed)
    colour = owner.dots[0].get_color()
    is_missing = np.isnan(old) & ~np.isnan(new)
    if is_missing.any():
        owner.dots += ax.plot(profile.x[is_missing], new[is_missing], "o", ms=3, color=colour)
    visible_difference = 0.05  # more than a publisher's rounding
    differs = np.abs(new - old) > visible_difference * old
    if profile.is_fitted is not None:
        differs &= profile.is_fitted
    if differs.any():
        label = style.once(ax, "data as fitted, where they differ")
        owner.dots += ax.plot(profile.x[differs], new[differs], "+", ms=5, mew=0.8, color=colour, label=label)
        if ax.get_yscale() == "log":
            owner.dots += mark_zeros(ax, profile.x[differs], new[differs], colour)


def _claim_dots(layers: list[Layer]) -> None:
    """Once a second table is drawn, the dots of a fit that the user labelled must carry that label too."""
    owners = [layer for layer in layers if layer.dots]
    for layer in owners:
        if len(owners) > 1 and layer.is_labelled and "fit" in layer.names:
            for role in layer.names.keys() & {"data", "not fitted"}:
                layer.names[role] = f"{role}, {layer.names['fit']}"


def _claim_components(layers: list[Layer]) -> None:
    """Once a second model is drawn, components must say whose they are."""
    models = [layer for layer in layers if "fit" in layer.names]
    if len(models) < 2:
        return
    for layer in models:
        owner = f"{layer.names['fit']}: "
        for role in layer.components:
            layer.names[role] = owner + layer.names[role].removeprefix(owner)


_KEYS = ("year", "population", "sex")
# More tables than this are thin lines, and more years get a colour bar.
_FEW = 5


class TableProfile(NamedTuple):
    """One table's curve."""

    profile: Profile
    origin: TableName
    source: object


def plot_many(ax: Axes | None, entries: Sequence[TableProfile], by: str | None, look: Look) -> Axes:
    """Draw a few tables as dots, and more as lines. By default the colour shows the first key that varies."""
    if by is not None and by not in _KEYS:
        raise unknown("choice of by", by, _KEYS)
    if len(entries) == 1:
        return plot(ax, *entries[0], look)
    ax = style.axes(ax)
    facts = [entry.origin.facts() for entry in entries]
    varying = [key for key in _KEYS if len({each[key] for each in facts}) > 1]
    by = by or (varying[0] if varying else "population")
    values = [each[by] for each in facts]
    if len(entries) <= _FEW and len(set(values)) == len(entries):
        _draw_as_dots(ax, entries, by, look)
    else:
        _draw_as_lines(ax, entries, by, [key for key in varying if key != by], look)
    return ax


def _draw_as_dots(ax: Axes, entries: Sequence[TableProfile], by: str, look: Look) -> None:
    by_sex = by == "sex" and not style.layers_on(ax)
    for entry in entries:
        value = entry.origin.facts()[by]
        colour = style.SEX_COLOURS[value] if by_sex and look.color is None else look.color
        label = f"{look.label}, {literal(value)}" if look.label else None
        plot(ax, *entry, Look(label, colour, look.log))


def _draw_as_lines(ax: Axes, entries: Sequence[TableProfile], by: str, other_keys: list[str], look: Look) -> None:
    view = entries[0].profile.view
    is_log = wants_log(ax, view, look.log)
    facts = [entry.origin.facts() for entry in entries]
    if look.color is not None:
        pens = {each[by]: (look.color, "-") for each in facts}
    elif by == "year" and len({entry.origin.year for entry in entries}) > _FEW:
        pens = _pens_by_year(ax, entries, look.label)
    else:
        pens = _pens(ax, list(dict.fromkeys(each[by] for each in facts)))
    rests = [", ".join(each[key] for key in other_keys) for each in facts]
    dashes = _dashes(list(dict.fromkeys(rests)), are_free=all(dash == "-" for _, dash in pens.values()))

    layers, width = [], 1.3 if len(entries) < 20 else 0.8
    for entry, own_facts, rest in zip(entries, facts, rests):
        colour, dash = pens[own_facts[by]]
        values = entry.profile.y(entry.profile.observed)
        (line,) = ax.plot(entry.profile.x, values, dashes.get(rest, dash), color=colour, lw=width, alpha=0.85)
        if is_log and len(style.isolated(values)) > 0:
            line.set(marker="o", markersize=1.5, markevery=style.isolated(values))
        layers.append(Layer({**own_facts, "quantity": QUANTITIES[view]}, colour, {"line": line}, {}))
    style.add_layers(ax, *layers)

    # Empty lines stand in the legend, since each entry speaks for many tables.
    if look.label:
        middle_colour, _ = list(pens.values())[len(pens) // 2]
        ax.plot([], [], color=middle_colour, label=look.label)
    if look.color is None and (by != "year" or len(pens) <= _FEW):
        for value, (colour, dash) in pens.items():
            ax.plot([], [], dash, color=colour, label=literal(value))
    for rest, dash in dashes.items():
        ax.plot([], [], dash, color=style.DATA_COLOUR, lw=1, label=literal(rest))
    label_axes(ax, is_log)
    style.legend(ax, title=f"A line for each {' and '.join(other_keys)}" if other_keys and not dashes else None)


def _pens(ax: Axes, values: list[str]) -> dict[str, tuple[ColorType, str]]:
    """Give each value a pen that the axes do not have yet: a colour, and a new dash when the colours run out."""
    if set(values) <= set(style.SEX_COLOURS) and not ax.lines:
        return {sex: (style.SEX_COLOURS[sex], "-") for sex in values}
    every = [(colour, dash) for dash in style.LINE_STYLES for colour in style.COLOURS]
    taken = {(str(line.get_color()), line.get_linestyle()) for line in ax.lines}
    free = [pen for pen in every if pen not in taken]
    if len(values) > len(free):
        text = f"There are only {len(free)} kinds of line for {len(values)} entries, so some look alike. Select fewer."
        warn([Finding("plot", text)])
    return dict(zip(values, cycle(free or every)))


def _pens_by_year(ax: Axes, entries: Sequence[TableProfile], label: str | None) -> dict[str, tuple[ColorType, str]]:
    """Colour the years from dark to light, with a colour bar. A second set on the same axes gets other hues."""
    from matplotlib import cm, colors

    from mortlab.display.ticks import whole_numbers

    years = {entry.origin.facts()["year"]: entry.origin.year for entry in entries}
    numbers = np.array(list(years.values()), dtype=float)
    palette = "copper" if style.layers_on(ax) else "viridis"
    scale = cm.ScalarMappable(colors.Normalize(np.nanmin(numbers), np.nanmax(numbers)), palette)
    ticks = whole_numbers(6)
    bar = ax.figure.colorbar(scale, ax=ax, label=f"Year, {label}" if label else "Year", ticks=ticks)
    if not all(name.isdigit() for name in years):
        # Periods and cohorts are named in full.
        named = sorted(years)[:: math.ceil(len(years) / _FEW)]
        bar.set_ticks([years[name] or 0 for name in named], labels=named)
    return {name: (colors.to_hex(shade), "-") for name, shade in zip(years, scale.to_rgba(numbers))}


def _dashes(rests: list[str], are_free: bool) -> dict[str, str]:
    """Tell apart by dashes what the colours do not, if there are few enough such things."""
    if not (are_free and 1 < len(rests) <= len(style.LINE_STYLES)):
        return {}
    return dict(zip(rests, style.LINE_STYLES))
