"""The explorers: thin shells of widgets over functions that they are given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortlab.display import plots
from mortlab.display.widgets import Canvas, panel, text_html, toolbar
from mortlab.support.errors import DataError

Values = dict[str, float]


@dataclass(frozen=True)
class Dial:
    lower: float
    upper: float
    is_log: bool
    meaning: str


def _slider(name: str, dial: Dial, value: float) -> Any:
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
        return ipywidgets.FloatLogSlider(value, min=low, max=high, step=(high - low) / 4000, **look)
    return ipywidgets.FloatSlider(value, min=low, max=high, step=(high - low) / 4000, **look)


class _FitExplorer:
    """`values` is the only state. The fit that they started from is never touched."""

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

        self.start, self.held, self.show, self.refit, self.values = start, held, show, refit, dict(start)
        self.sliders = {name: _slider(name, dial, start[name]) for name, dial in dials.items()}
        self.fixed = {
            name: ipywidgets.Checkbox(name in held, description="fix", indent=False, layout={"width": "50px"})
            for name in dials
        }
        self.buttons = {
            name: ipywidgets.Button(description=name, button_style=style)
            for name, style in (("Fit", "primary"), ("Reset", ""))
        }
        self.status, self.canvas = ipywidgets.HTML(layout={"min_height": "46px"}), Canvas((9, 4.6))
        self._draw_first(title, show(start)[0])
        for name, slider in self.sliders.items():
            slider.observe(partial(self._moved, name), "value")
        self.buttons["Fit"].on_click(self.fit)
        self.buttons["Reset"].on_click(self.reset)
        self.redraw()
        self.rows = [
            ipywidgets.HBox(
                [self.sliders[name], self.fixed[name], ipywidgets.HTML(text_html(dial.meaning))],
                layout={"align_items": "center"},
            )
            for name, dial in dials.items()
        ]

    def _draw_first(self, title: str, curves: pd.DataFrame) -> None:
        figure = self.canvas.figure
        figure.suptitle(plots.literal(title))
        self.lines = {}
        for view, ax in zip(plots.VIEWS, figure.subplots(2, 2).ravel()):
            self.lines[view] = plots.draw_view(plots.axes(ax), curves, view, "model")
            low, high = ax.get_ylim()
            if view == "qx":
                observed = plots.view_series(curves, view)["data"]
                low, high = observed.min() / 3, min(observed.max() * 3, 1.5)
            ax.set_ylim((-2 * max(-low, high), 2 * max(-low, high)) if view == "residuals" else (low, high * 1.1))
            ax.set_autoscale_on(False)
        figure.axes[0].legend(frameon=False, fontsize="small")

    def _moved(self, name: str, change: Any) -> None:
        """The browser rounds a slider to its step and reports that back. Such an echo must not blur an estimate."""
        slider = change["owner"]
        scale = np.log10 if hasattr(slider, "base") else float
        if abs(scale(change["new"]) - scale(self.values[name])) > 0.6 * slider.step:
            self.values[name] = change["new"]
            self.redraw()

    def redraw(self, note: str = "") -> None:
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
        try:
            self._set(*self.refit(self.values, [name for name, box in self.fixed.items() if box.value]))
        except DataError as error:
            self.status.value = text_html(str(error))

    def reset(self, _: object) -> None:
        for name, box in self.fixed.items():
            box.value = name in self.held
        self._set(self.start)


def fit_explorer(*arguments: Any) -> Any:
    parts = _FitExplorer(*arguments)
    children = [parts.canvas.image, toolbar([*parts.buttons.values(), parts.status]), *parts.rows]
    named = {"controls": parts.sliders, "fixed": parts.fixed, "buttons": parts.buttons, "status": parts.status}
    return panel(children, **named, image=parts.canvas.image, figure=parts.canvas.figure)


def year_player(years: Sequence[Any], start: Any) -> tuple[Any, Any]:
    """A slider over the years, and a play button that steps it."""
    import ipywidgets

    slider = ipywidgets.SelectionSlider(
        options=list(years), value=start, description="year", style={"description_width": "initial"}
    )
    play = ipywidgets.Play(value=slider.index, max=len(years) - 1, interval=400)
    ipywidgets.link((play, "value"), (slider, "index"))
    return slider, play


def choices(name: str, options: Sequence[str], chosen: Sequence[str]) -> Any:
    import ipywidgets

    look = {"description": name, "layout": {"min_width": "260px"}}
    return ipywidgets.TagsInput(value=list(chosen), allowed_tags=list(options), allow_duplicates=False, **look)


def label(text: str) -> Any:
    import ipywidgets

    return ipywidgets.Label(text)
