"""True labels for several results on one `ax`.

Each result adds a layer, with facts such as its model and sex. What all layers share can stand in a title or on an
axis. What tells them apart goes in the legend.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_ATTRIBUTE = "mortlab_layers"


@dataclass
class Layer:
    """`lines` are Matplotlib lines, by what each shows. `names` has a legend entry for those that need one."""

    facts: Mapping[str, str]
    lines: dict[str, Line2D] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)


def literal(label: object) -> str:
    """Return text that Matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def layers_on(ax: Axes) -> list[Layer]:
    """List the layers whose lines are still there: clearing the axes forgets them."""
    present = set(ax.lines)
    return [layer for layer in getattr(ax, _ATTRIBUTE, []) if present & set(layer.lines.values())]


def add(ax: Axes, layer: Layer) -> None:
    """Add a layer, and rewrite every layer's legend entries so that each says which result it belongs to."""
    layers = [*layers_on(ax), layer]
    setattr(ax, _ATTRIBUTE, layers)
    shared = shared_facts(ax)
    seen: Counter[str] = Counter()
    for each in layers:
        details = [value for key, value in each.facts.items() if value and key not in shared]
        for role, name in each.names.items():
            label = ", ".join([name, *details])
            seen[label] += 1
            each.lines[role].set_label(literal(label if seen[label] == 1 else f"{label} ({seen[label]})"))


def shared_facts(ax: Axes) -> dict[str, str]:
    """Return the facts on which all layers agree."""
    first, *others = layers_on(ax)
    return {key: value for key, value in first.facts.items() if all(each.facts.get(key) == value for each in others)}


def every(ax: Axes, key: str) -> list[str]:
    """List the distinct values of one fact, in the order drawn."""
    return list(dict.fromkeys(layer.facts[key] for layer in layers_on(ax) if key in layer.facts))
