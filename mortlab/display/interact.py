"""`ml.interact`: an explorer around a drawing function of the user's; and `ml.slider`, a control for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from ipywidgets import Widget


def interact(
    draw: Callable[..., str | None],
    *,
    size: tuple[float, float] = (8, 4),
    panels: int = 1,
    **controls: Iterable[object] | Widget | Callable[..., object],
) -> Widget:
    """Make a widget that redraws your figure whenever a control moves.

    It is quickest if `draw` fixes the axes' limits. A triangle on a panel's edge marks whatever lies beyond them.

    Parameters
    ----------
    draw : function
        Called as `draw(ax, **values)`. Any text that it returns, and any warning, is shown under the figure.
    size : (float, float)
        The figure's width and height, in inches. A laptop has room for a width of about 6.5.
    panels : int
        How many axes stand side by side. With more than one, `ax` is an array of them.
    **controls
        A list gives a menu, a range or (min, max, step[, value]) gives a slider, and a widget is used as it is.
        `ml.slider` makes one with a label of your choice.
        A slider of whole numbers keeps to its steps. Any other also takes a typed value between them.

        A function is slow work, such as a fit, which must not hold up the picture. It is called in the background with
        the controls that it names, and its results are remembered. `draw` gets None at first, and then the result.

    Returns
    -------
    widget
        Its `controls`, `figure`, `image` and `status` give access to its parts.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male")
    >>> def refit(year):
    ...     return ml.fit("hn_2sn", men.select(year=year))
    >>> def draw(ax, year, fit):
    ...     men.select(year=year).plot("dx", ax)
    ...     if fit:
    ...         fit.plot("dx", ax)
    ...     ax.set_ylim(0, 4500)
    >>> widget = ml.interact(draw, year=range(1974, 2013), fit=refit)
    >>> widget.controls["year"].value
    2012
    """
    from mortlab.display.explorers.canvas import Canvas, Explorer
    from mortlab.display.explorers.controls import control, with_number
    from mortlab.display.explorers.redrawing import Redrawer, SlowWork

    # An enumeration can be called, but it is a list of choices.
    functions = {name: each for name, each in controls.items() if callable(each) and not isinstance(each, Iterable)}
    widgets = {name: control(name, each) for name, each in controls.items() if name not in functions}
    slow = {name: SlowWork(function, widgets) for name, function in functions.items()}
    canvas = Canvas(size)
    status = Redrawer(draw, canvas, panels, widgets, slow).status
    return Explorer(canvas, [with_number(each) for each in widgets.values()], status, controls=widgets)


def slider(label: str, low: float, high: float, step: float, value: float) -> Widget:
    """Make a slider for `ml.interact` that shows a label, such as a symbol, in place of its argument's name.

    Parameters
    ----------
    label : str
    low, high, step : float
        Its range, and how far one press of an arrow key moves it. A typed value may lie between two steps.
    value : float
        Where it starts.

    Returns
    -------
    widget

    Examples
    --------
    >>> def draw(ax, sigma):
    ...     ax.plot(ml.distributions.half_normal_pdf(np.arange(10), sigma))
    >>> widget = ml.interact(draw, sigma=ml.slider("σ", 0.5, 5, 0.5, 1))
    """
    from mortlab.display.explorers.controls import decimal_slider

    if not (low <= value <= high and low < high and step > 0):
        raise DataError(
            f"The slider {label} needs a value between its low and high ends, and a step above 0. It has low={low}, "
            f"high={high}, step={step} and value={value}."
        )
    return decimal_slider(label, low, high, step, value)
