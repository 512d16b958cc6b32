"""One table by age: its data as dots, and a fit as a line. More may be drawn over it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.display import overlays, style
from mortlab.display.names import Origin, words
from mortlab.display.overlays import Layer
from mortlab.display.profile import QUANTITIES, RATES, Profile
from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

_DOTS = ("data", "not fitted")


class Look(NamedTuple):
    """The user's choices. Each that is None has a default that suits the view and what is already drawn."""

    label: str | None = None
    color: ColorType | None = None
    log: bool | None = None


def view_shown(ax: Axes | None) -> str | None:
    """Name the view that is already on these axes, if there is one."""
    shown = [] if ax is None else overlays.every(style.axes(ax), "quantity")
    return next((view for view, quantity in QUANTITIES.items() if quantity in shown), None)


def plot(ax: Axes | None, profile: Profile, origin: Origin, source: object, look: Look, model: str = "") -> Axes:
    """Draw a profile of the table `source`. Its dots are left out if they are already there."""
    ax = style.axes(ax)
    is_log = wants_log(ax, profile.view, look.log)
    earlier = overlays.layers_on(ax)
    facts = {**origin.facts(), "quantity": QUANTITIES[profile.view]}
    owner = next((layer for layer in earlier if _shows(layer, profile, facts, source)), None)
    colour = look.color if look.color is not None else _default_colour(ax, owner)
    layer = Layer(facts, colour, {}, {}, is_labelled=look.label is not None, source=source)

    if owner and profile.fitted is not None:
        _complete_dots(ax, owner, profile)
    else:
        # One set of dots is grey. Several take their layers' colours.
        is_grey = not earlier and look.color is None and profile.view != "residuals"
        layer.lines = draw_dots(ax, profile, style.DATA_COLOUR if is_grey else colour)
        if is_log:
            layer.lines |= _mark_zeros(ax, profile, layer.lines["data"])
        _colour_dots(earlier)
    if profile.fitted is not None:
        layer.lines |= draw_model(ax, profile, colour, is_log)
    layer.names = _names(layer, profile, look.label or model, look.label)
    _claim_components([*earlier, layer])
    overlays.add(ax, layer)
    label_axes(ax, is_log)
    if earlier or look.label or len(layer.lines.keys() - {"zero"}) > 1:
        style.legend(ax)
    return ax


def wants_log(ax: Axes, view: str, log: bool | None) -> bool:
    """Choose the scale: as asked, or else as the axes already have it, or else as suits the view."""
    if log is not None:
        return log
    return ax.get_yscale() == "log" if overlays.layers_on(ax) else view in RATES


def label_axes(ax: Axes, is_log: bool) -> None:
    """Label both axes, and give the title what all layers share."""
    ax.set_xlabel("Age (years)")
    style.set_scale(ax, "; ".join(overlays.every(ax, "quantity")), is_log)
    overlays.set_title(ax)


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
        (lines[f"part {label}"],) = ax.plot(profile.x, values, "--", color=own_colour, lw=1.4, zorder=1.9)
    return lines


def _above_floor(component: Array, whole: Array) -> Array:
    """Cut off a component's tails, which fall without end and would squash a log axis."""
    floor = max(np.nanmin(whole) / 10, np.nanmax(whole) / 1e5)
    return np.where(component > floor, component, np.nan)


def _mark_zeros(ax: Axes, profile: Profile, dots: Line2D) -> dict[str, Line2D]:
    """Mark the observed zeros along the bottom edge, since a log axis has no place for them."""
    ages = profile.x[profile.y(profile.observed) == 0]
    if not len(ages):
        return {}
    is_explained = any(line.get_label() == "no deaths" for line in ax.lines)
    on_edge = ax.get_xaxis_transform()
    (marks,) = ax.plot(ages, np.full(len(ages), 0.015), "v", ms=4, mew=0.7, mfc="none", transform=on_edge)
    marks.set(color=dots.get_color(), label="_again" if is_explained else "no deaths")
    ax.set_ymargin(0.09)
    return {"no deaths": marks}


def _names(layer: Layer, profile: Profile, name: str, label: str | None) -> dict[str, str]:
    """Say how each line's legend entry begins."""
    has_line = "fit" in layer.lines
    names = {}
    for role in layer.lines:
        if role == "fit" or (role == "data" and not has_line):
            names[role] = name
        elif role.startswith("part"):
            names[role] = words(role.removeprefix("part "))
        elif role in _DOTS:
            names[role] = f"{role}, {label}" if label else role
    return names


def _default_colour(ax: Axes, owner: Layer | None) -> ColorType:
    """Give the first fit of some dots their colour, and anything else a new one."""
    lines_colours = [layer.colour for layer in overlays.layers_on(ax) if "fit" in layer.lines]
    if owner and owner.colour not in lines_colours:
        return owner.colour
    return overlays.next_colour(ax)


def _drawn(layer: Layer) -> dict[float, float]:
    """Return a layer's dots, by their place on the age axis."""
    lines = [line for role, line in layer.lines.items() if role.startswith(_DOTS)]
    return {x: y for line in lines for x, y in np.asarray(line.get_xydata()) if not np.isnan(y)}


def _shows(layer: Layer, profile: Profile, facts: dict[str, str], source: object) -> bool:
    """Say whether a layer's dots are these same data. Two fits never share their residuals."""
    drawn = _drawn(layer)
    if layer.facts != facts or not drawn or profile.view == "residuals":
        return False
    pairs = [(drawn[x], y) for x, y in zip(profile.x, profile.y(profile.observed)) if x in drawn and not np.isnan(y)]
    are_equal = len(pairs) > 0 and all(math.isclose(old, new) for old, new in pairs)
    return layer.source is source or are_equal


def _complete_dots(ax: Axes, owner: Layer, profile: Profile) -> None:
    """Add the ages that an earlier fit of the same data did not reach."""
    values = profile.y(profile.observed)
    is_new = ~np.isin(profile.x, list(_drawn(owner))) & ~np.isnan(values)
    if is_new.any():
        colour = owner.lines["data"].get_color()
        (owner.lines[f"data {len(owner.lines)}"],) = ax.plot(profile.x[is_new], values[is_new], "o", ms=3, color=colour)


def _colour_dots(layers: list[Layer]) -> None:
    for layer in layers:
        for role, line in layer.lines.items():
            if role.startswith((*_DOTS, "no deaths")):
                line.set_color(layer.colour)


def _claim_components(layers: list[Layer]) -> None:
    """Once a second model is drawn, components must say whose they are."""
    models = [layer for layer in layers if "fit" in layer.names]
    if len(models) < 2:
        return
    for layer in models:
        for role in layer.names:
            if role.startswith("part"):
                layer.names[role] = f"{layer.names['fit']}: {words(role.removeprefix('part '))}"
