"""One schedule of mortality: a population, a sex and a year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError

MEASURES = ("deaths", "exposure", "mx", "qx", "lx", "dx")
# Published columns that refine a life table but cannot make one.
HINTS = ("ax", "ex")
SEXES = ("female", "male", "total")
KEYS = ["population", "sex", "year"]


@dataclass(frozen=True, eq=False)
class Table:
    population: str
    sex: str
    year: int | None
    ages: Array
    widths: Array
    columns: Mapping[str, Array] = field(repr=False)
    period: str = ""
    # Found while both sexes are at hand, so that selecting one cannot change it.
    smooth_from: float | None = None
    unfinished_cohort: bool = False
    # The source did not say whether the last group is open, and its numbers left that in doubt.
    unclear_last_group: bool = False

    @property
    def key(self) -> tuple[str, str, int | None]:
        return self.population, self.sex, self.year

    @property
    def label(self) -> str:
        return ", ".join(str(part) for part in (self.population, self.sex, self.period or self.year) if part)

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.widths[-1]))

    @property
    def has_counts(self) -> bool:
        return "deaths" in self.columns and "exposure" in self.columns

    @property
    def total_deaths(self) -> float | None:
        return float(np.nansum(self.columns["deaths"])) if "deaths" in self.columns else None

    def age_label(self, index: int) -> str:
        age, width = self.ages[index], self.widths[index]
        if np.isinf(width):
            return f"{age:g}+"
        return f"{age:g}" if width <= 1 else f"{age:g}-{age + width - 1:g}"

    def error(self, message: str, index: int | None = None) -> DataError:
        age = "" if index is None else f", age {self.age_label(index)}"
        return DataError(f"{self.label}{age}: {message}")

    def take(self, rows: Array) -> "Table":
        columns = {name: frozen(values[rows]) for name, values in self.columns.items()}
        is_unclear = self.unclear_last_group and self.ages[rows][-1] == self.ages[-1]
        ages, widths = frozen(self.ages[rows]), frozen(self.widths[rows])
        return replace(self, ages=ages, widths=widths, columns=columns, unclear_last_group=bool(is_unclear))
