"""The explorers' controls: exact sliders, menus and switches from short descriptions, and a law's parameter sliders.

A browser rounds a slider's value to its steps, even a value that was typed or set by code, and sends that to the
kernel. `Slider` and `LogSlider` ignore that message, so they hold any number in their range, and their steps apply only
to dragging and to the arrow keys. Each has a box in which its value is read and typed.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real
from typing import Any

import ipywidgets
import numpy as np
from ipywidgets import Widget

from mortlab.display import style
from mortlab.display.explorers.canvas import text_html
from mortlab.display.names import Times, symbol_html, words
from mortlab.support.errors import DataError

_MOST_DIGITS = 9  # a value with more was computed, not typed, and is shown rounded
_FLOAT_ERROR = 1e-12  # relative


class _Exact(Widget):  # type: ignore[misc]  # ipywidgets has no annotations
    """What the linear and the logarithmic slider share. `row` is the widget to show: the slider and its `number`."""

    def __init__(self, value: float, **options: object) -> None:
        super().__init__(value, readout=False, **options)
        self._given = [value]  # the values whose roundings the browser may yet send, oldest first
        self._rounded: float | None = None  # the last rounding that it sent
        self.layout.flex = "1 1 auto"
        self.number = ipywidgets.Text(continuous_update=False, layout={"width": "62px", "flex": "none"})
        self.refusal = ipywidgets.HTML()
        self.refusal.add_class("mortlab-refusal")
        line = ipywidgets.HBox([self, self.number], layout={"overflow": "visible"})
        self.row = ipywidgets.VBox([line, self.refusal], layout={"overflow": "visible"})
        self.row.add_class("mortlab-number")
        self.observe(lambda change: self._given.append(change.new), "value")
        self.observe(self._show_value, ["value", "readout_format"])
        self.number.observe(self._take_typed, "value")
        self._show_value()

    def position(self, value: float) -> float:
        """Return a value on the scale of `min`, `max` and `step`."""
        return value

    def limits(self) -> tuple[float, float]:
        """Return the lowest and the highest value."""
        return self.min, self.max

    def set_state(self, sync_data: dict[str, Any]) -> None:
        """Take a message from the browser, unless it only rounds the value."""
        if "value" not in sync_data:
            super().set_state(sync_data)
        elif self._take_as_rounding(sync_data["value"]):
            super().set_state({name: each for name, each in sync_data.items() if name != "value"})
        else:
            super().set_state(sync_data)
            self._given, self._rounded = [], None

    def _take_as_rounding(self, sent: float) -> bool:
        """Say whether the browser only rounds a value that it was given, and if so stop waiting for that."""
        # A rounding can arrive after the next value is set, as when Fit is pressed straight after typing.
        for index, given in enumerate(self._given):
            if sent != given and self._rounds_to(given, sent):
                self._given, self._rounded = self._given[index + 1 :], sent
                return True
        # Each new view of the slider sends the same rounding again.
        return sent == self._rounded and self._rounds_to(self.value, sent)

    def _rounds_to(self, value: float, on_step: float) -> bool:
        return bool(abs(self.position(on_step) - self.position(value)) <= 0.5001 * self.step)

    def _show_value(self, change: object = None) -> None:
        self.number.value = self._written()
        self._refuse("")

    def _take_typed(self, change: object) -> None:
        typed = self.number.value
        if typed == self._written():
            return
        value = self._parsed(typed)
        low, high = self.limits()
        if low <= value <= high or _is_same(value, low) or _is_same(value, high):
            self.value = value
            self.number.value = self._written()
            self._refuse("")
        else:
            self.number.value = self._written()
            hint = " The decimal mark is a point." if "," in typed else ""
            self._refuse(f"“{typed}” is not a number from {self._in_full(low)} to {self._in_full(high)}.{hint}")

    def _refuse(self, reason: str) -> None:
        self.refusal.value = text_html(reason) if reason else ""
        self.refusal.layout.display = None if reason else "none"

    @property
    def _is_percentage(self) -> bool:
        return bool(self.readout_format.endswith("%"))

    def _parsed(self, text: str) -> float:
        """Return the number that a text stands for, or NaN."""
        text = text.strip().replace("−", "-")
        try:
            # Moving the decimal point rounds once, and a division would round twice.
            return float(text.removesuffix("%").strip() + "e-2" if self._is_percentage else text)
        except ValueError:
            return math.nan

    def _in_full(self, value: float) -> str:
        return f"{100 * value:.{_MOST_DIGITS}g}%" if self._is_percentage else f"{value:.{_MOST_DIGITS}g}"

    def _written(self) -> str:
        """Write the value in `readout_format`, or with more digits if that would round a typed one."""
        # The browser's arithmetic leaves the step at zero as 1e-16 or so.
        is_zero = self.limits()[0] < 0 and abs(self.value) < _FLOAT_ERROR * self.step
        value = 0.0 if is_zero else self.value
        usual, in_full = format(value, self.readout_format), self._in_full(value)
        needs_more_digits = not _is_same(self._parsed(usual), value) and _is_same(self._parsed(in_full), value)
        return in_full if needs_more_digits else usual


class Slider(_Exact, ipywidgets.FloatSlider):  # type: ignore[misc]
    """A linear slider, with the arguments of `ipywidgets.FloatSlider`."""


class LogSlider(_Exact, ipywidgets.FloatLogSlider):  # type: ignore[misc]
    """A logarithmic slider, with the arguments of `ipywidgets.FloatLogSlider`."""

    def position(self, value: float) -> float:
        """Return a value's logarithm."""
        return math.log(value, self.base)

    def limits(self) -> tuple[float, float]:
        """Return the lowest and the highest value, of which `min` and `max` are the logarithms."""
        return self.base**self.min, self.base**self.max


def with_number(control: Widget) -> Widget:
    """Return what is shown for a control: one of these sliders with its box, or any other widget as it is."""
    return control.row if isinstance(control, _Exact) else control


def _is_same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_FLOAT_ERROR)


SLIDER_STYLE = {"description_width": "initial", "handle_color": style.BLUE}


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
    look = {"description_width": "initial"}
    return ipywidgets.Dropdown(options=options, description=description, layout={"width": "auto"}, style=look)


def _slider(description: str, low: float, high: float, step: float | None = None, value: float | None = None) -> Widget:
    if step is None:
        raise DataError(f"The slider {description!r} needs a step: give (min, max, step) or (min, max, step, value).")
    is_whole = all(isinstance(number, Integral) for number in (low, high, step, value or 0))
    middle = low + round((high - low) / 2 / step) * step
    start = middle if value is None else value
    if is_whole:
        look = {"description": description, "style": SLIDER_STYLE}
        return ipywidgets.IntSlider(int(start), min=low, max=high, step=step, **look)
    return decimal_slider(description, low, high, step, start)


def decimal_slider(description: str, low: float, high: float, step: float, value: float) -> Slider:
    """Make a slider that shows as many decimals as its step has."""
    written_step = np.format_float_positional(float(step), precision=6, fractional=False, trim="-")
    decimals = len(written_step.partition(".")[2])
    look = {"description": description, "style": SLIDER_STYLE, "readout_format": f".{decimals}f"}
    return Slider(value, min=low, max=high, step=step, **look)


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


def year_slider(years: Sequence[int | str], times: Times, start: int | str) -> Widget:
    """Make a slider over these years, which names periods in full."""
    periods = [(times.name(year), year) for year in years if isinstance(year, int)]
    options = periods if times.last_years else list(years)
    return ipywidgets.SelectionSlider(options=options, value=start, description="Year", style=SLIDER_STYLE)


def view_controls(first_age: float, last_age: float) -> dict[str, Widget]:
    """Make the controls of panels of deaths and probabilities: the ages shown, the age read out, and the scales."""
    return {
        "ages": zoom(first_age, last_age),
        "age": _age_picker(first_age, last_age),
        "log_dx": switch("Log deaths", False),
        "log_qx": switch("Log probability", True),
    }


def _age_picker(first_age: float, last_age: float) -> Widget:
    """Make a slider for the age whose values are read out. It starts at 65, or as near to that as it can."""
    low, high = math.ceil(first_age), math.floor(last_age)
    start = min(max(65, low), high)
    return ipywidgets.IntSlider(start, min=low, max=high, description="Values at age", style=SLIDER_STYLE)


@dataclass(frozen=True)
class SliderRange:
    """One parameter's range and meaning, and the component that it belongs to, if any."""

    lower: float
    upper: float
    is_log: bool
    meaning: str
    component: str


def parameter_colours(ranges: Mapping[str, SliderRange]) -> dict[str, str]:
    """Colour each component as its curve is. Parameters that belong to none are the whole law's blue."""
    components = list(dict.fromkeys(span.component for span in ranges.values() if span.component))
    return {"": style.BLUE, **style.component_colours(components)}


def parameter_slider(name: str, span: SliderRange, value: float, colour: str) -> Widget:
    """Make a slider whose range holds the value, even if that lies outside the bounds."""
    steps = 1000  # more than a slider has pixels
    low, high = min(span.lower, value), max(span.upper, value)
    look = {"readout_format": ".4g", "tooltip": name, "style": {"handle_color": colour}}
    if span.is_log and low > 0:
        low, high = np.log10([low, high])
        return LogSlider(value, min=low, max=high, step=(high - low) / steps, **look)
    return Slider(value, min=low, max=high, step=(high - low) / steps, **look)


def parameter_groups(
    ranges: Mapping[str, SliderRange], sliders: Mapping[str, Widget], fixed: Mapping[str, Widget]
) -> list[Widget]:
    """Lay out a box for each component, with a line of text and a slider for each of its parameters."""
    boxes = []
    for component, colour in parameter_colours(ranges).items():
        rows = [
            _parameter_row(name, span, sliders[name], fixed[name])
            for name, span in ranges.items()
            if span.component == component
        ]
        if not rows:
            continue
        if component:
            heading = f"<b>{escape(words(component).capitalize())}</b>"
            rows.insert(0, ipywidgets.HTML(heading, layout={"margin": "0"}))
        layout = {"border_left": f"4px solid {colour}", "padding": "0 0 0 6px", "margin": "0 0 5px 0"}
        boxes.append(ipywidgets.VBox(rows, layout={**layout, "overflow": "hidden"}))
    return boxes


def _parameter_row(name: str, span: SliderRange, control: Widget, fixed: Widget) -> Widget:
    text = f'<span title="{escape(name)}"><b>{symbol_html(name)}</b>&ensp;{escape(span.meaning)}</span>'
    control.number.layout.width = "82px"  # room for four digits and an exponent
    control.row.layout.flex = "1"
    line = ipywidgets.HBox([control.row, fixed], layout={"overflow": "visible"})
    row = ipywidgets.VBox([ipywidgets.HTML(text), line], layout={"overflow": "visible"})
    for box in (line, row):
        box.add_class("mortlab-parameter")
    return row
