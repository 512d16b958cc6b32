"""What a plot by age draws: one column of one table, with a model's values beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array

QUANTITIES = {
    "mx": "Death rate",
    "qx": "Probability of dying",
    "dx": "Deaths per year of age",
    "lx": "Survivors of 100,000",
    "ex": "Life expectancy (years)",
    "residuals": "Residual",
}
RATES = ("mx", "qx")  # on a log scale by default
_AT_EXACT_AGES = ("lx", "ex", "Tx")


@dataclass(frozen=True, eq=False)
class Profile:
    """Every array has a value for each age group.

    Attributes
    ----------
    view : str
        One of `QUANTITIES`.
    ages, widths : array
        The groups' first ages and widths.
    is_fitted : array of bool, optional
        Which groups a model was fitted to.
    components : dict of str to array
        The parts that add up to `fitted`.
    band : array, (2, group), optional
        The ends of an interval around `fitted`.
    smoothed_from : float
        The age from which `observed` rests on a curve that mortlab put through the counts. It is infinite if none does.
    """

    view: str
    ages: Array
    widths: Array
    observed: Array
    fitted: Array | None = None
    is_fitted: Array | None = None
    components: Mapping[str, Array] = field(default_factory=dict)
    band: Array | None = None
    smoothed_from: float = np.inf

    @property
    def x(self) -> Array:
        """Where each group stands on the age axis."""
        return positions(self.view, self.ages, self.widths)

    def y(self, values: Array) -> Array:
        """Turn values by group into those drawn, in which deaths are per year of age."""
        drawn: Array = values / self.widths if self.view == "dx" else values
        return np.where(np.isnan(self.x), np.nan, drawn)

    def row_at(self, age: float) -> int | None:
        """Return the position of the group that holds this age, if one does."""
        rows = np.flatnonzero((self.ages <= age) & (age < self.ages + self.widths))
        return int(rows[0]) if len(rows) else None

    def group_name(self, row: int) -> str:
        """Name a group, such as 'Age 65', 'Ages 65-69' or 'Ages 85+'."""
        age, width = self.ages[row], self.widths[row]
        if np.isinf(width):
            return f"Ages {age:g}+"
        return f"Age {age:g}" if width <= 1 else f"Ages {age:g}-{age + width - 1:g}"


class Shown(NamedTuple):
    """A table's or a fit's profiles by view, and a line of text about it. A fit that failed has only the text."""

    profiles: Mapping[str, Profile]
    text: str


def positions(view: str, ages: Array, widths: Array) -> Array:
    """Place a value for a whole group at its middle. An open group has none, and so is not drawn."""
    if view in _AT_EXACT_AGES:
        return ages
    return np.where(np.isinf(widths), np.nan, ages + widths / 2)


def age_in_words(view: str, age: float, width: float) -> str:
    """Say which age a value belongs to: an exact one, or a whole group."""
    if view in _AT_EXACT_AGES or width <= 1:
        return f"at age {age:g}"
    return f"at ages {age:g}+" if np.isinf(width) else f"at ages {age:g}-{age + width - 1:g}"


def figure_of(value: float) -> str:
    """Write a value for a read-out, to about four digits."""
    if np.isnan(value):
        return "missing"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
