"""Sliders that hold any number in their range, each with a box in which it is read and typed.

A browser rounds a slider's value to its steps, even a value that was typed or set by code, and sends that to the
kernel. These sliders ignore that message, so their steps apply only to dragging and to the arrow keys.
"""

import math
from typing import Any

import ipywidgets
from ipywidgets import Widget

from mortlab.display.explorers.box import text_html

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
