"""A figure that widgets redraw in place, and `interact`, which wires controls to a drawing function."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from mortlab.display.plots import COLOURS
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.artist import Artist

_DOTS_PER_INCH = 100


class Canvas:
    """A Matplotlib figure shown as one image whose bytes are swapped, so nothing flickers."""

    def __init__(self, size: tuple[float, float]) -> None:
        import ipywidgets
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self.figure = Figure(size, dpi=_DOTS_PER_INCH, layout="constrained", facecolor="white")
        self._canvas = FigureCanvasAgg(self.figure)
        layout = {"max_width": "100%", "width": f"{size[0] * _DOTS_PER_INCH:.0f}px", "object_fit": "contain"}
        self.image = ipywidgets.Image(format="png", layout=layout)
        self._background: object = None

    def show(self) -> None:
        """Draw everything. The first drawing fixes the layout, so the axes stay still."""
        self._canvas.draw()
        self.figure.set_layout_engine("none")
        self._publish()

    def show_moving(self, artists: Sequence[Artist]) -> None:
        """Draw only these artists, over the rest as it first was."""
        if self._background is None:
            for artist in artists:
                artist.set_animated(True)
            self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)
        self._canvas.restore_region(self._background)
        for artist in artists:
            self.figure.draw_artist(artist)
        self._publish()

    def _publish(self) -> None:
        from PIL import Image

        rgb = np.asarray(self._canvas.buffer_rgba())[..., :3]
        buffer = io.BytesIO()
        Image.fromarray(rgb).save(buffer, "png", compress_level=1)
        self.image.value = buffer.getvalue()


def text_html(text: str) -> str:
    """Return HTML that shows the text as it is, with its line breaks and no typeset mathematics."""
    style = "line-height:1.5;white-space:pre-wrap"
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{escape(text)}</div>'


def control(name: str, choices: Iterable[object] | Widget) -> Widget:
    """Make a menu from a list or a mapping, or a slider from a range or a tuple. A widget is used as it is."""
    import ipywidgets

    if isinstance(choices, ipywidgets.Widget):
        return choices
    description = name.replace("_", " ")
    if isinstance(choices, range):
        return _slider(description, choices[0], choices[-1], choices.step, choices[-1])
    if isinstance(choices, tuple):
        return _slider(description, *choices)
    options = list(choices.items() if isinstance(choices, Mapping) else choices)
    return ipywidgets.Dropdown(
        options=options,
        description=description,
        layout={"width": "max-content"},
        style={"description_width": "initial"},
    )


def _slider(description: str, low: float, high: float, step: float | None = None, value: float | None = None) -> Widget:
    import ipywidgets

    if step is None:
        raise DataError(f"The slider {description!r} needs a step: give (min, max, step) or (min, max, step, value).")
    is_whole = all(isinstance(number, int) for number in (low, high, step, value or 0))
    start = (low + high) / 2 if value is None else value
    look = {"description": description, "style": {"description_width": "initial", "handle_color": COLOURS[0]}}
    if is_whole:
        return ipywidgets.IntSlider(int(start), min=low, max=high, step=step, **look)
    decimals = max(-math.floor(math.log10(step)), 0)
    return ipywidgets.FloatSlider(start, min=low, max=high, step=step, readout_format=f".{decimals}f", **look)


def interact(
    draw: Callable[..., str | None],
    *,
    size: tuple[float, float] = (8, 4),
    panels: int = 1,
    **controls: Iterable[object] | Widget,
) -> Widget:
    """Make a widget that redraws your figure whenever a control moves.

    Parameters
    ----------
    draw : function
        Called as `draw(ax, **values)`. Any text that it returns, and any warning, is shown under the figure.
    size : (float, float)
        The figure's width and height, in inches.
    panels : int
        How many axes stand side by side. With more than one, `ax` is an array of them.
    **controls
        A list gives a menu, a range or (min, max, step[, value]) gives a slider, and a widget is used as it is.

    Returns
    -------
    widget
        Its `controls`, `figure`, `image` and `status` give access to its parts.

    Examples
    --------
    >>> def draw(ax, year):
    ...     ax.plot(ml.load("DNK").select(sex="male", year=year).life_table()["dx"])
    >>> widget = ml.interact(draw, year=range(1974, 2013))
    >>> widget.controls["year"].value
    2012
    """
    import ipywidgets

    canvas = Canvas(size)
    status = ipywidgets.HTML()
    ax = canvas.figure.subplots(1, panels)
    widgets = {name: control(name, choices) for name, choices in controls.items()}

    def redraw(_: object = None) -> None:
        for each in canvas.figure.axes[:panels]:
            each.clear()
            each.spines[["top", "right"]].set_visible(False)
        values = {name: widget.value for name, widget in widgets.items()}
        status.value = text_html(_messages_of(lambda: draw(ax, **values)))
        canvas.show()

    for widget in widgets.values():
        widget.observe(redraw, "value")
    redraw()
    children = [toolbar(list(widgets.values())), canvas.image, status]
    return column(children, controls=widgets, image=canvas.image, status=status, figure=canvas.figure)


def _messages_of(action: Callable[[], object]) -> str:
    """Run a callback, and collect its text, error and warnings. They would otherwise land in Jupyter's log."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            message = action()
        except DataError as error:
            message = str(error)
    lines = [message] if isinstance(message, str) else []
    lines += dict.fromkeys(f"Warning: {each.message}" for each in caught)
    return "\n".join(lines)


def toolbar(children: list[Widget]) -> Widget:
    """Put widgets in a row that wraps."""
    import ipywidgets

    return ipywidgets.HBox(children, layout={"flex_flow": "row wrap", "grid_gap": "0 14px", "align_items": "center"})


def column(children: list[Widget], **parts: object) -> Widget:
    """Stack widgets, with named parts, and a repr that leaves the image's bytes out of saved notebooks."""
    import ipywidgets

    class Explorer(ipywidgets.VBox):  # type: ignore[misc]  # ipywidgets has no annotations
        def __repr__(self) -> str:
            return "An interactive figure: run this cell in JupyterLab."

    box = Explorer(children)
    for name, part in parts.items():
        setattr(box, name, part)
    return box
