"""Menus, sliders and switches, from short descriptions."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

import ipywidgets
import numpy as np
from ipywidgets import Widget

from mortlab.display.explorers.sliders import Slider
from mortlab.display.names import words
from mortlab.display.style import BLUE
from mortlab.support.errors import DataError

SLIDER_STYLE = {"description_width": "initial", "handle_color": BLUE}


def control(name: str, choices: Iterable[object] | Widget) -> Widget:
    """Make a menu from a list or a mapping, or a slider from a range or a tuple. A widget is used as it is."""
    if isinstance(choices, Widget):
        return choices
    description = words(name)
    if isinstance(choices, range):
        return _slider(description, choices[0], choices[-1], choices.step, choices[-1])
    if isinstance(choices, tuple) and all(isinstance(each, Real) for each in choices):
        return _slider(description, *choices)
    options = list(choices.items() if isinstance(choices, Mapping) else choices)
    style = {"description_width": "initial"}
    return ipywidgets.Dropdown(options=options, description=description, layout={"width": "auto"}, style=style)


def _slider(description: str, low: float, high: float, step: float | None = None, value: float | None = None) -> Widget:
    if step is None:
        raise DataError(f"The slider {description!r} needs a step: give (min, max, step) or (min, max, step, value).")
    is_whole = all(isinstance(number, Integral) for number in (low, high, step, value or 0))
    middle = low + round((high - low) / 2 / step) * step
    start = middle if value is None else value
    look = {"description": description, "style": SLIDER_STYLE}
    if is_whole:
        return ipywidgets.IntSlider(int(start), min=low, max=high, step=step, **look)
    decimals = len(np.format_float_positional(float(step), precision=6, fractional=False, trim="-").partition(".")[2])
    return Slider(start, min=low, max=high, step=step, readout_format=f".{decimals}f", **look)


def level_slider() -> Widget:
    """Make a slider for an interval's coverage, which is read and typed in percent."""
    return Slider(0.9, min=0.5, max=0.99, step=0.01, description="Interval", readout_format=".0%", style=SLIDER_STYLE)


def switch(description: str, is_on: bool) -> Widget:
    """Make a tick box."""
    return ipywidgets.Checkbox(is_on, description=description, indent=False, layout={"width": "max-content"})


def zoom(first_age: float, last_age: float) -> Widget:
    """Make a slider for the range of ages shown."""
    low, high = math.floor(first_age), math.ceil(last_age)
    return ipywidgets.IntRangeSlider(value=(low, high), min=low, max=high, description="Ages shown", style=SLIDER_STYLE)


def age_picker(first_age: float, last_age: float) -> Widget:
    """Make a slider for the age whose values are read out. It starts at 65, or as near to that as it can."""
    low, high = math.ceil(first_age), math.floor(last_age)
    start = min(max(65, low), high)
    return ipywidgets.IntSlider(start, min=low, max=high, description="Values at age", style=SLIDER_STYLE)


def age_limits(shown: tuple[int, int]) -> tuple[float, float]:
    """Return the limits of an axis that shows these ages in full."""
    low, high = shown[0], shown[1] + 1
    margin = (high - low) / 50
    return low - margin, high + margin
