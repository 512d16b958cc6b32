"""The widgets of a fit's explorer: a thin shell over the two functions that it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import plots
from mortlab.display.overlays import literal
from mortlab.display.widgets import Canvas, column, text_html, toolbar
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.lines import Line2D

_SLIDER_STEPS = 4000
Values = dict[str, float]


@dataclass(frozen=True)
class Dial:
    """The range and meaning of one parameter's slider."""

    lower: float
    upper: float
    is_log: bool
    meaning: str


def _slider(name: str, dial: Dial, value: float) -> Widget:
    import ipywidgets

    low, high = min(dial.lower, value), max(dial.upper, value)
    look = {
        "description": name,
        "readout_format": ".4g",
        "layout": {"width": "330px"},
        "style": {"description_width": "70px", "handle_color": plots.COLOURS[0]},
    }
    if dial.is_log and low > 0:
        low, high = np.log10([low, high])
        return ipywidgets.FloatLogSlider(value, min=low, max=high, step=(high - low) / _SLIDER_STEPS, **look)
    return ipywidgets.FloatSlider(value, min=low, max=high, step=(high - low) / _SLIDER_STEPS, **look)


class FitExplorer:
    """Sliders over four views of a fit. `values` is the only state, and the fit that they started from is untouched.

    `show(values)` gives the curves to draw and a line of text. `refit(values, held)` gives new values and a note.
    """

    def __init__(
        self,
        title: str,
        dials: Mapping[str, Dial],
        start: Values,
        held: Sequence[str],
        show: Callable[[Values], tuple[pd.DataFrame, str]],
        refit: Callable[[Values, list[str]], tuple[Values, str]],
    ) -> None:
        import ipywidgets

        self.dials = dials
        self.start = start
        self.held = held
        self.show = show
        self.refit = refit
        self.values = dict(start)

        self.sliders = {name: _slider(name, dial, start[name]) for name, dial in dials.items()}
        self.fixed = {
            name: ipywidgets.Checkbox(name in held, description="fix", indent=False, layout={"width": "50px"})
            for name in dials
        }
        self.buttons = {
            "Fit": ipywidgets.Button(description="Fit", button_style="primary"),
            "Reset": ipywidgets.Button(description="Reset"),
        }
        self.status = ipywidgets.HTML(layout={"min_height": "46px"})
        self.canvas = Canvas((9, 4.6))
        self.lines = self._draw_first(title, show(start)[0])

        for name, slider in self.sliders.items():
            slider.observe(partial(self._moved, name), "value")
        self.buttons["Fit"].on_click(self.fit)
        self.buttons["Reset"].on_click(self.reset)
        self.redraw()

    def _draw_first(self, title: str, curves: pd.DataFrame) -> dict[str, dict[str, Line2D]]:
        """Draw the four views, with room for the curves to move in, and return their lines."""
        figure = self.canvas.figure
        figure.suptitle(literal(title))
        lines = {}
        for view, ax in zip(plots.VIEWS, figure.subplots(2, 2).ravel()):
            lines[view] = plots.draw_view(plots.axes(ax), curves, view, "model")
            low, high = ax.get_ylim()
            if view == "qx":
                observed = plots.view_series(curves, view)["data"]
                low, high = observed.min() / 3, min(observed.max() * 3, 1.5)
            if view == "residuals":
                reach = 2 * max(-low, high)
                ax.set_ylim(-reach, reach)
            else:
                ax.set_ylim(low, 1.1 * high)
            ax.set_autoscale_on(False)
        figure.axes[0].legend(frameon=False, fontsize="small")
        return lines

    def _moved(self, name: str, change: Mapping[str, object]) -> None:
        """Follow a slider. The browser rounds it to its step and reports that back, which must not blur an estimate."""
        slider = self.sliders[name]
        scale = np.log10 if hasattr(slider, "base") else float
        if abs(scale(slider.value) - scale(self.values[name])) > 0.6 * slider.step:
            self.values[name] = slider.value
            self.redraw()

    def redraw(self, note: str = "") -> None:
        """Move the curves to the current values."""
        try:
            curves, text = self.show(self.values)
        except DataError as error:
            self.status.value = text_html(str(error))
            return
        moving = []
        for view, lines in self.lines.items():
            series = plots.view_series(curves, view)
            for name, line in lines.items():
                if name in series and (name != "data" or view == "residuals"):
                    line.set_ydata(series[name])
                    moving.append(line)
        self.canvas.show_moving(moving)
        self.status.value = text_html("\n".join(filter(None, [text, note])))

    def _set(self, values: Values, note: str = "") -> None:
        self.values = dict(values)
        for name, value in values.items():
            self.sliders[name].value = value
        self.redraw(note)

    def fit(self, _: object) -> None:
        """Descend from the sliders' values, holding those that are ticked."""
        try:
            self._set(*self.refit(self.values, [name for name, box in self.fixed.items() if box.value]))
        except DataError as error:
            self.status.value = text_html(str(error))

    def reset(self, _: object) -> None:
        """Go back to the fit."""
        for name, box in self.fixed.items():
            box.value = name in self.held
        self._set(self.start)

    def widget(self) -> Widget:
        """Lay the parts out."""
        import ipywidgets

        rows = []
        for name, dial in self.dials.items():
            parts = [self.sliders[name], self.fixed[name], ipywidgets.HTML(text_html(dial.meaning))]
            rows.append(ipywidgets.HBox(parts, layout={"align_items": "center"}))
        return column(
            [self.canvas.image, toolbar([*self.buttons.values(), self.status]), *rows],
            controls=self.sliders,
            fixed=self.fixed,
            buttons=self.buttons,
            status=self.status,
            image=self.canvas.image,
            figure=self.canvas.figure,
        )
