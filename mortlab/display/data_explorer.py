"""The widgets of the data explorer: menus for a table, a player over the years, and a choice of laws to overlay."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from mortlab.display.widgets import interact, toolbar

if TYPE_CHECKING:
    from ipywidgets import Widget


class Choices(NamedTuple):
    """What the controls offer, and where two of them start."""

    populations: list[str]
    sexes: list[str]
    years: Sequence[int | str]
    first_year_shown: int | str
    laws: list[str]
    first_laws_shown: list[str]


def data_explorer(draw: Callable[..., str], choices: Choices) -> Widget:
    """Build the explorer around `draw(axes, population, sex, year, overlay)`."""
    import ipywidgets

    year = ipywidgets.SelectionSlider(
        options=list(choices.years),
        value=choices.first_year_shown,
        description="year",
        style={"description_width": "initial"},
    )
    play = ipywidgets.Play(value=year.index, max=len(choices.years) - 1, interval=400)
    ipywidgets.link((play, "value"), (year, "index"))
    overlay = ipywidgets.TagsInput(
        value=choices.first_laws_shown,
        allowed_tags=choices.laws,
        allow_duplicates=False,
        description="overlay",
        layout={"min_width": "260px"},
    )
    box = interact(
        draw, size=(9, 3.8), panels=2, population=choices.populations, sex=choices.sexes, year=year, overlay=overlay
    )
    table_row = toolbar([box.controls["population"], box.controls["sex"], year, play])
    overlay_row = toolbar([ipywidgets.Label("Models to overlay:"), overlay])
    box.children = [table_row, overlay_row, box.image, box.status]
    box.play = play
    return box
