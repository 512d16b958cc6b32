"""The explorer of a fit: a thin shell over the two functions that it is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import ipywidgets
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from mortlab.display import by_age, style
from mortlab.display.explorers import controls, panels
from mortlab.display.explorers.canvas import UNMARKED, Canvas, Explorer, status_line, text_html, toolbar
from mortlab.display.explorers.controls import SliderRange
from mortlab.display.explorers.redrawing import is_from_browser
from mortlab.display.names import words
from mortlab.display.profile import Profile, figure_of
from mortlab.support.errors import DataError

VIEWS = ("dx", "qx", "lx", "residuals")
SliderValues = dict[str, float]
ProfilesByView = Mapping[str, Profile]


class ShownFit(NamedTuple):
    """A fit, its parameters, and the lines of text to show while the sliders stand at them."""

    fit: object
    values: SliderValues
    remarks: Sequence[str]


class FitExplorer:
    """Sliders beside four views of a fit. The state is the sliders' `values` and the `latest` estimate.

    `show(values)` gives the profiles to draw and a line of text. `refit(values, held)` gives a new estimate.
    """

    def __init__(
        self,
        title: str,
        ranges: Mapping[str, SliderRange],
        start: ShownFit,
        held: Sequence[str],
        show: Callable[[SliderValues], tuple[ProfilesByView, str]],
        refit: Callable[[SliderValues, list[str]], ShownFit],
    ) -> None:
        self.title, self.ranges = title, ranges
        self.start, self.held = start, held
        self.show, self.refit = show, refit
        self.latest, self.values = start, dict(start.values)
        self.best, _ = show(self.values)

        colours = controls.parameter_colours(ranges)
        self.sliders = {
            name: controls.parameter_slider(name, span, self.values[name], colours[span.component])
            for name, span in ranges.items()
        }
        self.fixed = {name: controls.switch("fix", name in held) for name in ranges}
        self.buttons = {
            "Fit": ipywidgets.Button(description="Fit", button_style="primary", layout={"width": "70px"}),
            "Reset": ipywidgets.Button(description="Reset", layout={"width": "70px"}),
        }
        ages = self.best["lx"].ages
        self.view = controls.view_controls(ages[0], ages[-1])
        self.status = status_line()
        self.canvas = Canvas((6.6, 3.9))
        self.axes = dict(zip(VIEWS, self.canvas.figure.subplots(2, 2).flat))
        self.lines = {view: self._draw_panel(view) for view in VIEWS}
        panels.fix_margins(self.canvas.figure)

        for name, slider in self.sliders.items():
            slider.observe(partial(self._moved, name), "value")
        for control in self.view.values():
            control.observe(self._look_again, "value")
        self.buttons["Fit"].on_click(self.fit)
        self.buttons["Reset"].on_click(self.reset)
        self._look_again()

    def _draw_panel(self, view: str) -> dict[str, Line2D]:
        ax, profile = style.axes(self.axes[view]), self.best[view]
        lines = by_age.draw_dots(ax, profile, style.BLUE if view == "residuals" else style.DATA_COLOUR)
        lines |= by_age.draw_model(ax, profile, style.BLUE, is_log=False)
        by_age.shade_smoothed(ax, profile, "_in the text")
        lines["age"] = panels.mark_choice(ax, self.view["age"].value)
        for role, line in lines.items():
            line.set(label=role, markersize=2.3)
        for label in profile.components:
            # Its tails fall without end, and it never rises above the fitted line.
            lines[by_age.component_role(label)].set_gid(UNMARKED)
        if view in VIEWS[2:]:
            ax.set_xlabel("Age (years)")
        return lines

    def _look_again(self, change: object = None) -> None:
        """Set the limits from the data and the best fit, so that they stay still while the parameters move."""
        ages = self.view["ages"].value
        is_log = {"dx": self.view["log_dx"].value, "qx": self.view["log_qx"].value, "lx": False, "residuals": False}
        for view, ax in self.axes.items():
            best = self.best[view]
            if view == "residuals":
                _, largest = style.limits([np.abs(panels.within(best, best.observed, ages))], False, from_zero=True)
                limits = -2 * largest, 2 * largest
            else:
                limits = panels.sensible_limits([best], ages, is_log[view])
            panels.set_frame(ax, view, ages, limits, is_log[view])
        self.redraw()

    def _moved(self, name: str, change: object) -> None:
        # A logarithmic slider holds its bounds only to the last few digits.
        if not math.isclose(self.sliders[name].value, self.values[name], rel_tol=1e-13):
            self.values[name] = self.sliders[name].value
            self.redraw()

    def redraw(self) -> None:
        """Move the curves to the current values. If those are no law of mortality, only the data are left."""
        try:
            profiles, score = self.show(self.values)
        except DataError as error:
            self._move_lines(None)
            texts = [str(error)]
        else:
            self._move_lines(profiles)
            texts = [score, self._off_scale(profiles["residuals"]), _read_out(profiles, self.view["age"].value)]
        if self.values == self.latest.values:
            texts = [texts[0], *self.latest.remarks, *texts[1:]]
        self.canvas.show(is_from_browser())
        self.status.value = text_html("\n".join(filter(None, texts)))

    def _move_lines(self, profiles: ProfilesByView | None) -> None:
        for view, lines in self.lines.items():
            profile = (profiles or self.best)[view]
            moving = {by_age.component_role(label): values for label, values in profile.components.items()}
            if view == "residuals":
                moving["data"] = profile.observed
            elif profile.fitted is not None:
                moving["fit"] = profile.fitted
            for role, values in moving.items():
                lines[role].set(ydata=profile.y(values), visible=profiles is not None)
            row = profile.row_at(self.view["age"].value)
            lines["age"].set_xdata([np.nan if row is None else profile.x[row]] * 2)

    def _off_scale(self, residuals: Profile) -> str:
        _, reach = self.axes["residuals"].get_ylim()
        sizes = np.abs(panels.within(residuals, residuals.observed, self.view["ages"].value))
        count = np.count_nonzero(sizes > reach)
        if not count:
            return ""
        row = int(np.nanargmax(sizes))
        largest = f"{figure_of(residuals.observed[row])}, at {residuals.group_name(row).lower()}"
        return f"Residuals off the scale, marked by triangles: {count}. The largest is {largest}."

    def _set(self, estimate: ShownFit) -> None:
        self.latest, self.values = estimate, dict(estimate.values)
        for name, value in estimate.values.items():
            self.sliders[name].value = value
        self.redraw()

    def fit(self, button: object) -> None:
        """Descend from the sliders' values, holding those that are ticked."""
        try:
            self._set(self.refit(self.values, [name for name, box in self.fixed.items() if box.value]))
        except DataError as error:
            self.status.value = text_html(str(error))

    def reset(self, button: object) -> None:
        """Go back to the fit."""
        for name, box in self.fixed.items():
            box.value = name in self.held
        self._set(self.start)

    def widget(self) -> Explorer:
        """Lay the parts out."""
        heading = ipywidgets.HTML(f"<b>{text_html(self.title)}</b>")
        side = [heading, *controls.parameter_groups(self.ranges, self.sliders, self.fixed)]
        ages, age, *switches = self.view.values()
        for slider in (ages, age):
            slider.layout.flex = "1 1 260px"
        below = [toolbar([ages, age]), toolbar([*self.buttons.values(), *switches])]
        parts = {"controls": self.sliders, "view": self.view, "fixed": self.fixed, "buttons": self.buttons}
        return FitWidget(self, side, below, parts)


class FitWidget(Explorer):
    """What `fit.explore()` returns, from which the sliders' values and the latest fit can be taken."""

    def __init__(
        self,
        explorer: FitExplorer,
        side: Sequence[ipywidgets.Widget],
        below: Sequence[ipywidgets.Widget],
        parts: Mapping[str, object],
    ) -> None:
        self._explorer = explorer
        super().__init__(explorer.canvas, side, explorer.status, below, explorer.title, **parts)

    @property
    def params(self) -> pd.Series:
        """The values that are drawn now, unrounded."""
        return pd.Series(self._explorer.values, name="value")

    @property
    def fit(self) -> object:
        """The result of the latest press of Fit. At first, and after Reset, it is the fit being explored."""
        return self._explorer.latest.fit


def _read_out(profiles: ProfilesByView, age: float) -> str:
    """Give the observed and the fitted values at one age."""
    deaths = profiles["dx"]
    row = deaths.row_at(age)
    if row is None:
        return ""
    parts = []
    for view, name in {"dx": "deaths", "qx": "probability", "lx": "survivors"}.items():
        profile = profiles[view]
        assert profile.fitted is not None
        parts.append(f"{name} {figure_of(profile.observed[row])} ({figure_of(profile.fitted[row])})")
    text = f"{deaths.group_name(row)}, observed (model): {', '.join(parts)}."
    total = sum(values[row] for values in deaths.components.values())
    if total > 0:
        shares = [f"{words(label)} {values[row] / total:.0%}" for label, values in deaths.components.items()]
        text += f" Of the model's deaths: {', '.join(shares)}."
    return f"{text} {panels.about_smoothing(deaths)}".strip()
