"""True labels for several results on one `ax`.

Each result adds a layer, with facts such as its model and sex. What all layers share can stand in a title or on an
axis. What tells them apart goes in the legend.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mortlab.display import style
from mortlab.display.names import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

_ATTRIBUTE = "mortlab_layers"
_IN_TITLE = ("population", "sex", "year")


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


def add(ax: Axes, *new: Layer) -> None:
    """Add layers, and rewrite every layer's legend entries so that each says which result it belongs to."""
    layers = [*layers_on(ax), *new]
    setattr(ax, _ATTRIBUTE, layers)
    differing = [key for key in _keys(layers) if len(every(ax, key)) > 1]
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


def every(ax: Axes, key: str) -> list[str]:
    """List the distinct values of one fact, in the order drawn."""
    return list(dict.fromkeys(layer.facts[key] for layer in layers_on(ax) if key in layer.facts))


def shared(ax: Axes, key: str) -> str:
    """Return a fact if no layers differ on it, and otherwise ''."""
    values = every(ax, key)
    return values[0] if len(values) == 1 else ""


def set_title(ax: Axes) -> None:
    """Title the axes with the population, sex and year, as far as all layers share them."""
    ax.set_title(literal(", ".join(filter(None, [shared(ax, key) for key in _IN_TITLE]))))


def next_colour(ax: Axes) -> str:
    """Return a colour that nothing on the axes has."""
    layers = layers_on(ax)
    in_use = [layer.colour for layer in layers]
    in_use += [layer.lines[role].get_color() for layer in layers for role in layer.components]
    return style.unused_colour(in_use)


def _keys(layers: list[Layer]) -> list[str]:
    return list(dict.fromkeys(key for layer in layers for key in layer.facts))
