"""A Matplotlib figure shown as one image, and redrawn quickly.

Most of a figure's cost is its frame: the ticks, their numbers and the labels. So the frame is kept as pixels, and while
it stays the same only the content is drawn over it.
"""

import io
from collections.abc import Hashable

import ipywidgets
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text
from PIL import Image

from mortlab.display.explorers.edges import edge_marks

# An inch is 100 of the page's pixels, and each of those is 2 of the picture's, for high-density screens.
_PIXELS_PER_INCH, _DENSITY = 100, 2


class Canvas:
    """`figure` is drawn on, `show` publishes it, and `image` is the widget. Its bytes are swapped without flicker."""

    def __init__(self, size: tuple[float, float]) -> None:
        self.figure = Figure(size, dpi=_PIXELS_PER_INCH * _DENSITY, layout="constrained", facecolor="white")
        self.width = round(size[0] * _PIXELS_PER_INCH)
        self.image = ipywidgets.Image(layout={"width": "100%", "margin": "0", "object_fit": "contain"})
        self._agg = FigureCanvasAgg(self.figure)
        self._frame: Hashable = None
        self._frame_pixels: object = None
        self._titled: Hashable = None
        self._titled_pixels: object = None

    def show(self, is_hurried: bool = False) -> None:
        """Draw and publish. A hurried picture is a JPEG, which is made in a sixth of a PNG's time."""
        if self.figure.get_constrained_layout():
            # The first drawing fixes the layout, so the axes stay still.
            self._agg.draw()
            self.figure.set_layout_engine("none")
        marks = [mark for ax in self.figure.axes for mark in edge_marks(ax)]
        if self._is_plain():
            self._draw_over_frame()
        else:
            self._agg.draw()
        for mark in marks:
            self.figure.draw_artist(mark)
        with self.image.hold_sync():
            self.image.format = "jpeg" if is_hurried else "png"
            self.image.value = self._jpeg() if is_hurried else self.png()

    def png(self) -> bytes:
        """Return the picture as it was last drawn."""
        buffer = io.BytesIO()
        self._pixels().convert("RGB").save(buffer, "png", compress_level=1)
        return buffer.getvalue()

    def _jpeg(self) -> bytes:
        buffer = io.BytesIO()
        self._pixels().save(buffer, "jpeg", quality=90, subsampling=0)
        return buffer.getvalue()

    def _pixels(self) -> Image.Image:
        return Image.frombuffer("RGBX", self._agg.get_width_height(), self._agg.buffer_rgba(), "raw", "RGBX", 0, 1)

    def _draw_over_frame(self) -> None:
        axes = self.figure.axes
        everything = [artist for ax in axes for artist in _content(ax)]
        titles = [title for ax in axes for title in _titles(ax)]
        frame = (*map(_describe_axes, axes), *(text.get_text() for text in self.figure.texts))
        if frame != self._frame:
            _set_hidden(everything, True)
            self._agg.draw()
            _set_hidden(everything, False)
            self._frame, self._frame_pixels = frame, self._agg.copy_from_bbox(self.figure.bbox)
        # Titles are slow to draw too, but change more often than the frame, so they are kept as a second stage.
        titled = frame, *map(_describe_text, titles)
        if titled != self._titled:
            self._agg.restore_region(self._frame_pixels)
            for title in titles:
                self.figure.draw_artist(title)
            self._titled, self._titled_pixels = titled, self._agg.copy_from_bbox(self.figure.bbox)
        self._agg.restore_region(self._titled_pixels)
        for artist in everything:
            if artist not in titles:
                self.figure.draw_artist(artist)

    def _is_plain(self) -> bool:
        """Say whether the content can be drawn by itself. In the other cases Matplotlib moves things as it draws."""
        return not self.figure.legends and all(
            ax.axison
            and ax.get_visible()
            and ax.get_aspect() == "auto"
            and ax.get_axes_locator() is None
            and not ax.child_axes
            and not ax.xaxis.majorTicks[0].label2.get_visible()
            for ax in self.figure.axes
        )


def _content(ax: Axes) -> list[Artist]:
    """List what is drawn over the frame, from the bottom up."""
    frame = (ax.patch, ax.xaxis, ax.yaxis)
    visible = [artist for artist in ax.get_children() if artist not in frame and artist.get_visible()]
    return sorted(visible, key=Artist.get_zorder)


def _titles(ax: Axes) -> list[Text]:
    return [each for each in _content(ax) if isinstance(each, Text) and each not in ax.texts]


def _describe_text(text: Text) -> Hashable:
    return (
        text.get_text(),
        text.get_position(),
        text.get_rotation(),
        str(text.get_color()),
        hash(text.get_fontproperties()),
    )


def _set_hidden(content: list[Artist], is_hidden: bool) -> None:
    """Keep artists out of a full drawing. An invisible title would be misplaced, and an animated image still drawn."""
    for artist in content:
        if isinstance(artist, AxesImage):
            artist.set_visible(not is_hidden)
        else:
            artist.set_animated(is_hidden)


def _describe_axes(ax: Axes) -> Hashable:
    """Return a value that changes whenever the frame does."""
    return ax.get_position().bounds, ax.get_facecolor(), _describe_axis(ax.xaxis), _describe_axis(ax.yaxis)


def _describe_axis(axis: Axis) -> Hashable:
    ticks = list(axis.get_majorticklocs())
    numbers = axis.get_major_formatter().format_ticks(ticks)
    texts = [axis.label, axis.majorTicks[0].label1]
    looks = [(text.get_rotation(), text.get_fontsize(), str(text.get_color())) for text in texts]
    places = list(axis.get_view_interval()), ticks, list(axis.get_minorticklocs())
    settings = axis.get_visible(), axis.get_scale(), axis.get_tick_params("major"), axis.get_tick_params("minor")
    return repr((axis.get_label_text(), numbers, looks, places, settings))
