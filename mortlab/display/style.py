"""What all plots share: colours, axes and legends, and true labels for several results on one `ax`.

Data are dots, fits lines and forecasts fans, in colours for colour-blind readers.

Each result adds a `Layer`, with facts such as its model and sex. What all layers share can stand in a title or on an
axis. What tells them apart goes in the legend.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mortlab.display.names import literal
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

# Okabe and Ito's palette.
BLUE, RED, GREEN, PINK, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
BLACK, GREY = "#000000", "#999999"
COLOURS = [BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK, GREY]
DATA_COLOUR = "#444444"
SEX_COLOURS = {"male": BLUE, "female": RED, "total": GREEN}
LINE_STYLES = ["-", "--", ":", "-."]


def colour_at(index: int) -> str:
    """Return a colour of the palette, which starts again when it runs out."""
    return COLOURS[index % len(COLOURS)]


def unused_colour(used: Collection[ColorType]) -> str:
    """Return the palette's first colour that is not among these."""
    from matplotlib.colors import to_hex

    taken = {to_hex(colour).upper() for colour in used}
    return next((colour for colour in COLOURS if colour not in taken), colour_at(len(used)))


def component_colours(labels: Sequence[str]) -> dict[str, str]:
    """Colour components by their place in life: the youngest is always green, and the oldest pink."""
    in_between = [ORANGE, SKY, GREY, BLACK]
    colours = {label: in_between[index % len(in_between)] for index, label in enumerate(labels[1:-1])}
    return {label: GREEN if label == labels[0] else colours.get(label, PINK) for label in labels}


def axes(ax: Axes | None) -> Axes:
    """Return these axes, or those of a new figure, without the top and right spines."""
    from matplotlib.axes import Axes

    if ax is None:
        (ax,) = panels(1, size=(6.8, 4))
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one of Matplotlib's axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, size: tuple[float, float], most_columns: int = 3) -> list[Axes]:
    """Make a figure of this many axes, each of this size in inches."""
    from matplotlib import pyplot

    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [axes(figure.add_subplot(rows, columns, place)) for place in range(1, count + 1)]


def given_panels(ax: Axes | Collection[Axes], count: int, advice: str) -> list[Axes]:
    """Take the user's axes for a plot that needs this many."""
    given = list(np.array(ax, dtype=object).flat)
    if len(given) < count:
        raise DataError(f"This plot has {count} panels, but ax has {len(given)}. {advice}")
    return [axes(each) for each in given[:count]]


def set_scale(ax: Axes, quantity: str, is_log: bool) -> None:
    """Label the vertical axis and set its scale. A log scale shows plain numbers, such as 0.001."""
    from mortlab.display.ticks import use_log_scale

    ax.set_ylabel(f"{quantity} (log scale)" if is_log else quantity)
    if is_log and ax.get_yscale() != "log":
        use_log_scale(ax)
    elif not is_log and ax.get_yscale() != "linear":
        ax.set_yscale("linear")


def once(ax: Axes, label: str) -> str:
    """Return a label for the legend, or one that it ignores if a line already has that label."""
    return "_again" if any(line.get_label() == label for line in ax.lines) else label


IN_ORDER = "In order of the estimates"  # the label of an axis


def legend(ax: Axes, title: str | None = None, most_rows: int = 10) -> None:
    """Draw the legend, if anything has a label. With over `most_rows`, it stands beside the axes and hides nothing."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    is_full = ax.get_xlabel().startswith(IN_ORDER)  # of many populations
    is_long, rows_in_a_column = len(labels) > most_rows or is_full, 20
    ax.legend(
        handles,
        labels,
        title=title,
        loc="upper left" if is_long else "best",
        bbox_to_anchor=(1, 1) if is_long else None,
        ncols=math.ceil(len(labels) / rows_in_a_column),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )


def legend_above_data(ax: Axes, title: str | None = None) -> None:
    """Draw the legend in a strip of its own at the top. Matplotlib's best place for it may lie on a band."""
    _, labels = ax.get_legend_handles_labels()
    most_entries = 4
    if len(labels) > most_entries or ax.get_xlabel().startswith(IN_ORDER):
        legend(ax, title, most_rows=most_entries)
        return
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    box = ax.legend(title=title, loc="upper left", ncols=2, **options).get_window_extent()
    if ax.get_autoscaley_on():
        ax.autoscale_view(scalex=False)
        strip = min(1.15 * box.height / ax.bbox.height, 0.5)  # as a share of the height, with a little room around it
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        raised = low + (high - low) / (1 - strip)
        _, top = scale.inverted().transform(np.array([low, raised]))
        ax.set_ylim(top=top, auto=None)


def shared_legend(axes: Sequence[Axes], title: str) -> None:
    """Give several panels of one figure one legend, above them. It takes the place of any earlier one."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    entries.pop("data", None)  # a lone series needs no entry
    figure = axes[0].figure
    if len(axes) == 1 or not figure.get_constrained_layout():
        axes[0].legend(entries.values(), entries, title=title, frameon=False, fontsize="small", title_fontsize="small")
        return
    figure.legends.clear()
    above: Any = "outside upper center"  # Matplotlib accepts it, but its annotations do not
    figure.legend(entries.values(), entries, title=title, loc=above, ncols=5, frameon=False)


def one_or_all(axes: list[Axes]) -> Axes | Array:
    """Return a single panel as itself, and several as an array, as Matplotlib does."""
    return axes[0] if len(axes) == 1 else np.array(axes)


def isolated(values: Array) -> list[int]:
    """Find the positive values with none on either side, which a line alone would not show."""
    is_drawn = np.pad(values > 0, 1)
    return np.flatnonzero(is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]).tolist()


def limits(values: Sequence[Array], is_log: bool, from_zero: bool = False) -> tuple[float, float]:
    """Return axis limits that hold all these values, with a margin."""
    every = np.concatenate([np.ravel(each) for each in values])
    every = every[np.isfinite(every)]
    if is_log:
        logs = np.log10(every[every > 0])
        low, high = limits([logs], is_log=False)
        return 10**low, 10**high
    if not len(every):
        return 0.0, 1.0
    low, high = (0.0 if from_zero else float(every.min())), float(every.max())
    margin = 0.07 * (high - low) or 0.5
    return low - (margin / 3 if from_zero else margin), high + margin


_ATTRIBUTE = "mortlab_layers"  # the axes keep their own layers, under this name


@dataclass
class Layer:
    """One result's part of a plot.

    Attributes
    ----------
    facts : dict
        What it shows, such as its "population", "sex" and "quantity".
    lines : dict
        Its Matplotlib lines, by what each shows.
    names : dict
        How the legend entry begins, for those lines that have one.
    is_labelled : bool
        Whether the names are the user's own, to which no facts are added.
    source : object
        The table that its dots show, if it has dots by age.
    is_data : bool
        Whether it is a series of observed values, and no model's.
    components : list of str
        Those of its lines that are a mixture's components.
    dots : list
        Every line of dots that shows its table, which are recoloured together.
    """

    facts: Mapping[str, str]
    colour: ColorType
    lines: dict[str, Line2D]
    names: dict[str, str]
    is_labelled: bool = False
    source: object = None
    is_data: bool = False
    components: list[str] = field(default_factory=list)
    dots: list[Line2D] = field(default_factory=list)


def layers_on(ax: Axes) -> list[Layer]:
    """List the layers whose lines are still there: clearing the axes forgets them."""
    present = set(ax.lines)
    return [layer for layer in getattr(ax, _ATTRIBUTE, []) if present & set(layer.lines.values())]


def add_layers(ax: Axes, *new: Layer) -> None:
    """Add layers, and rewrite every layer's legend entries so that each says which result it belongs to."""
    layers = [*layers_on(ax), *new]
    setattr(ax, _ATTRIBUTE, layers)
    differing = [key for key in _keys(layers) if len(fact_values(ax, key)) > 1]
    seen: Counter[str] = Counter()
    for layer in layers:
        details = [] if layer.is_labelled else [layer.facts.get(key, "") for key in differing]
        for role, name in layer.names.items():
            label = ", ".join(filter(None, [name, *details])) or "data"
            seen[label] += 1
            if seen[label] > 1 and not layer.is_labelled:
                label = f"{label} ({seen[label]})"
            # The user's own label may hold mathematics.
            layer.lines[role].set_label(label if layer.is_labelled else literal(label))


def fact_values(ax: Axes, key: str) -> list[str]:
    """List the distinct values of one fact, in the order drawn."""
    return list(dict.fromkeys(layer.facts[key] for layer in layers_on(ax) if key in layer.facts))


def shared_fact(ax: Axes, key: str) -> str:
    """Return a fact if no layers differ on it, and otherwise ''."""
    values = fact_values(ax, key)
    return values[0] if len(values) == 1 else ""


def set_title(ax: Axes) -> None:
    """Title the axes with the population, sex and year, as far as all layers share them."""
    ax.set_title(
        literal(", ".join(filter(None, [shared_fact(ax, key) for key in ("population", "sex", "year", "causes")])))
    )


def next_colour(ax: Axes) -> str:
    """Return a colour that nothing on the axes has."""
    layers = layers_on(ax)
    in_use = [layer.colour for layer in layers]
    in_use += [layer.lines[role].get_color() for layer in layers for role in layer.components]
    return unused_colour(in_use)


def _keys(layers: list[Layer]) -> list[str]:
    return list(dict.fromkeys(key for layer in layers for key in layer.facts))
