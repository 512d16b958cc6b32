"""One schedule of mortality: a population, a sex and a year."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mortlab.data.old_ages import smoothing_start
from mortlab.display.names import TableName
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.lifetable.labels import Labelled, as_list
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError, spans

MEASURES = ("deaths", "exposure", "mx", "qx", "lx", "dx")
# Published columns that refine a life table but cannot make one.
HINTS = ("ax", "ex")
# The rates of one cause carry the all-cause life table's Lx, by which they are weighted when ages are merged.
ALL_CAUSE_YEARS = "Lx"
SEXES = ("female", "male", "total")


@dataclass(frozen=True, eq=False)
class Table(Labelled):
    """The data of one population, sex and year, as read-only arrays with a value for each age group.

    Attributes
    ----------
    population, sex, year
        What the table describes. A period has its first year here, and its label in `period`.
    ages, widths : array
        Each group's first age and its width, which is infinite for an open group.
    columns : mapping of str to array
        Those of the `MEASURES` and `HINTS` that the source has.
    smooth_from : float or None
        The age from which HMD smooths. It is found while both sexes are at hand, so selecting one cannot change it.
    unfinished_cohort : bool
        Whether this is a cohort whose members are still alive.
    unclear_last_group : bool
        Whether the source leaves it unclear whether the last group is open.
    warnings : tuple of Finding
        The ways in which the table contradicts its own source, such as a total that it does not add up to.
    unused_columns : tuple of str
        The headings of its source's other numbers, if it has too few measures for a life table.
    is_cohort : bool
        Whether it follows those born in its year through their lives. Otherwise it describes a calendar year or period.
    stated_deaths : float or None
        The source's total of deaths, if it gives none by age.
    has_computed_ex : bool
        Whether its column ex was computed here, as the table was regrouped or combined, and not published.
    causes : str
        Which causes of death it holds, such as "without cancer". It is empty for all.
    """

    population: str
    sex: str
    year: int | None
    ages: Array
    widths: Array
    columns: Mapping[str, Array] = field(repr=False)
    period: str = ""
    smooth_from: float | None = None
    unfinished_cohort: bool = False
    unclear_last_group: bool = False
    warnings: tuple[str, ...] = ()
    unused_columns: tuple[str, ...] = ()
    is_cohort: bool = False
    stated_deaths: float | None = None
    has_computed_ex: bool = False
    causes: str = ""

    @property
    def label(self) -> str:
        """The key in words, with any choice of causes."""
        return ", ".join(filter(None, [super().label, self.causes]))

    @property
    def origin(self) -> TableName:
        """The same, as plots name it."""
        return super().origin._replace(causes=self.causes)

    @property
    def doubts(self) -> tuple[str, ...]:
        """An earlier name of `warnings`."""
        return self.warnings

    @property
    def groups(self) -> AgeGroups:
        """The age groups, with the usual life-table rules."""
        return AgeGroups(self.ages, self.widths, self.sex)

    @property
    def is_open(self) -> bool:
        """Whether the last group holds everyone older."""
        return math.isinf(self.widths[-1])

    @property
    def end(self) -> float:
        """The age at which the last group ends, which is infinite if it is open."""
        return float(self.ages[-1] + self.widths[-1])

    @property
    def ends_in_certain_death(self) -> bool:
        """Whether the last group is closed and everybody dies in it, as in an actuary's table with a limiting age."""
        has_no_survivors = self.last("qx") == 1 if "qx" in self.columns else self.last("dx") == self.last("lx")
        return not self.is_open and has_no_survivors

    @property
    def has_counts(self) -> bool:
        """Whether there are both deaths and exposures."""
        return "deaths" in self.columns and "exposure" in self.columns

    @property
    def total_deaths(self) -> float | None:
        """The deaths at all ages, if they were counted."""
        return float(np.nansum(self.columns["deaths"])) if "deaths" in self.columns else None

    def last(self, column: str) -> float:
        """Return a column's value in the last group, or NaN if the table lacks that column."""
        return float(self.columns[column][-1]) if column in self.columns else np.nan

    def row_of(self, age: float) -> int:
        """Return the position of the group that starts at this age."""
        return self.groups.row_of(age, self.label)

    def age_label(self, row: int) -> str:
        """Name a group, such as '0', '1-4' or '85+'."""
        age, width = self.ages[row], self.widths[row]
        if np.isinf(width):
            return f"{age:g}+"
        return f"{age:g}" if width <= 1 else f"{age:g}-{age + width - 1:g}"

    def error(self, message: str, row: int | None = None) -> DataError:
        """Make an error that names this table, and the age group if one is at fault."""
        age = "" if row is None else f", age {self.age_label(row)}"
        return DataError(f"{self.label}{age}: {message}")

    def opened(self) -> "Table":
        """Return the table with its last group open."""
        return replace(self, widths=frozen(np.append(self.widths[:-1], np.inf)), unclear_last_group=False)

    def take(self, rows: Array) -> "Table":
        """Return the table on these age groups alone."""
        keeps_last_group = bool(self.ages[rows][-1] == self.ages[-1])
        return replace(
            self,
            ages=frozen(self.ages[rows]),
            widths=frozen(self.widths[rows]),
            columns={name: frozen(values[rows]) for name, values in self.columns.items()},
            unclear_last_group=self.unclear_last_group and keeps_last_group,
        )


def require_one_kind(tables: Sequence[Table], used: str) -> None:
    """Refuse a mixture of period and cohort tables. `used` says what was to be done with them, as in 'added up'."""
    for table in tables:
        if table.is_cohort != tables[0].is_cohort:
            raise DataError(
                f"[{tables[0].label}] and [{table.label}] cannot be {used} together, as one describes a period and "
                "the other a birth cohort."
            )


Ages = float | Iterable[float] | None


def by_age(tables: Sequence[Table], wanted: Ages) -> list[Table]:
    """Keep the age groups that start at these ages."""
    ages = np.array(as_list(wanted))
    kept = []
    for table in tables:
        rows = np.flatnonzero(np.isin(table.ages, ages))
        # Two ages may be meant as the ends of a range, as they are in `ml.fit(..., ages=)`.
        is_pair = len(ages) == 2 and ages.dtype.kind in "iuf" and np.isfinite(ages).all()
        skips_groups = is_pair and np.sum((table.ages >= ages.min()) & (table.ages <= ages.max())) > len(rows)
        if not len(rows) or np.any(np.diff(rows) > 1) or skips_groups:
            advice = f" For all between, pass range({ages.min():g}, {ages.max() + 1:g})." if is_pair else ""
            raise table.error(f"age= must pick adjacent groups. Groups start at {spans(table.ages)}.{advice}")
        kept.append(table.take(rows))
    return kept


def smoothing_ages(
    keys: Sequence[tuple[str, str, int | None]], ages: Sequence[Array], columns: Sequence[Mapping[str, Array]]
) -> list[float | None]:
    """Return for each table the age from which HMD smooths: the lower of the two sexes'."""
    starts: dict[tuple[str, int | None], float] = {}
    for (population, sex, year), own_ages, own in zip(keys, ages, columns):
        if sex != "total" and "deaths" in own and "exposure" in own:
            start = smoothing_start(own_ages, own["deaths"])
            starts[population, year] = min(start, starts.get((population, year), start))
    return [starts.get((population, year)) for population, _, year in keys]


def with_smoothing_ages(tables: Sequence[Table]) -> tuple[Table, ...]:
    """Give every table its age of `smoothing_ages`."""
    shared = smoothing_ages(
        [table.key for table in tables], [table.ages for table in tables], [table.columns for table in tables]
    )
    # Copying is slow for thousands of tables, and needless for those that have their age already.
    return tuple(
        table if table.smooth_from == start else replace(table, smooth_from=start)
        for table, start in zip(tables, shared)
    )
