"""A figure that widgets redraw in place, and `interact`, which wires controls to a drawing function."""

import io
import math
import warnings
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import numpy as np

from mortlab.display.plots import COLOURS
from mortlab.support.errors import DataError


class Canvas:
    """A Matplotlib figure shown as one image whose bytes are swapped, so nothing flickers."""

    def __init__(self, size: tuple[float, float]) -> None:
        import ipywidgets
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self.figure = Figure(size, dpi=100, layout="constrained", facecolor="white")
        self._canvas = FigureCanvasAgg(self.figure)
        self.image = ipywidgets.Image(
            format="png", layout={"max_width": "100%", "width": f"{size[0] * 100:.0f}px", "object_fit": "contain"}
        )
        self._background: Any = None

    def show(self) -> None:
        """Draw everything. The first drawing fixes the layout, so the axes stay still."""
        self._canvas.draw()
        self.figure.set_layout_engine("none")
        self._publish()

    def show_moving(self, artists: list[Any]) -> None:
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

        buffer = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())[..., :3]).save(buffer, "png", compress_level=1)
        self.image.value = buffer.getvalue()


def text_html(text: str) -> str:
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="line-height:1.5;white-space:pre-wrap">{escape(text)}</div>'
    )


def control(name: str, choices: Any) -> Any:
    """A list gives a menu; a range or (min, max, step[, value]) gives a slider; a widget is used as it is."""
    import ipywidgets

    if isinstance(choices, ipywidgets.Widget):
        return choices
    look = {"description": name.replace("_", " "), "style": {"description_width": "initial"}}
    if isinstance(choices, range):
        choices = (choices[0], choices[-1], choices.step, choices[-1])
    if isinstance(choices, tuple):
        low, high, step, value = (*choices, (choices[0] + choices[1]) / 2)[:4]
        look["style"] = {"description_width": "initial", "handle_color": COLOURS[0]}
        if all(isinstance(each, int) for each in choices):
            return ipywidgets.IntSlider(int(value), min=low, max=high, step=step, **look)
        return ipywidgets.FloatSlider(
            value, min=low, max=high, step=step, readout_format=f".{max(-math.floor(math.log10(step)), 0)}f", **look
        )
    options = list(choices.items() if isinstance(choices, Mapping) else choices)
    return ipywidgets.Dropdown(options=options, layout={"width": "max-content"}, **look)


def interact(
    draw: Callable[..., str | None], *, size: tuple[float, float] = (8, 4), panels: int = 1, **controls: Any
) -> Any:
    """A widget that calls `draw(ax, **values)` whenever a control moves, and shows any text that it returns.

    Warnings raised while drawing are shown under that text.

    A list gives a menu, and a range or (min, max, step[, value]) a slider. With `panels`, `ax` is an array of axes.
    The widget's `controls`, `figure`, `image` and `status` give access to its parts.
    """
    import ipywidgets

    canvas, status = Canvas(size), ipywidgets.HTML()
    ax = canvas.figure.subplots(1, panels)
    widgets = {name: control(name, choices) for name, choices in controls.items()}

    def redraw(_: object = None) -> None:
        for each in np.atleast_1d(ax):
            each.clear()
            each.spines[["top", "right"]].set_visible(False)
        # A warning raised in a callback would land in Jupyter's log, where nobody looks.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                message = draw(ax, **{name: widget.value for name, widget in widgets.items()})
            except DataError as error:
                message = str(error)
        lines = [message] if isinstance(message, str) else []
        lines += dict.fromkeys(f"Warning: {each.message}" for each in caught)
        status.value = text_html("\n".join(lines))
        canvas.show()

    for widget in widgets.values():
        widget.observe(redraw, "value")
    redraw()
    children = [toolbar(list(widgets.values())), canvas.image, status]
    return panel(children, controls=widgets, image=canvas.image, status=status, figure=canvas.figure)


def toolbar(children: list[Any]) -> Any:
    import ipywidgets

    return ipywidgets.HBox(children, layout={"flex_flow": "row wrap", "grid_gap": "0 14px", "align_items": "center"})


def panel(children: list[Any], **parts: Any) -> Any:
    """A column of widgets with named parts, and a repr that leaves the image's bytes out of saved notebooks."""
    import ipywidgets

    class Explorer(ipywidgets.VBox):
        def __repr__(self) -> str:
            return "An interactive figure: run this cell in JupyterLab."

    box = Explorer(children)
    box.__dict__.update(parts)
    return box
