"""The container that holds any number of schedules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mortlab.data import lifetable, selection
from mortlab.data.lifespan import lifespan_measures
from mortlab.data.plausibility import Doubt, summarise
from mortlab.data.regroup import regroup
from mortlab.data.selection import Ages, Names, Years
from mortlab.data.table import MEASURES, Table, key_frame
from mortlab.display.report import Report, Reportable
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, warn
from mortlab.support.text import distinct, noun, shorten, spans

# A repr must be quick, so it builds the life tables of only so many.
_MOST_TABLES_CHECKED_IN_REPR = 100


@dataclass(frozen=True, eq=False, repr=False)
class Mortality(Reportable):
    """Mortality by population, sex, year and age. `ml.load` and `ml.read` make one.

    Its length is its number of tables, and iterating gives a `Mortality` for each. `a + b` adds two populations.

    Attributes
    ----------
    tables : tuple of Table
        The arrays of each population, sex and year. `to_frame` gives the same values as a data frame.
    sources, notes : tuple of str
        Where the data come from, and what was assumed about them.

    Examples
    --------
    >>> denmark = ml.load("DNK")
    >>> len(denmark), denmark.sexes
    (78, ['female', 'male'])
    >>> men = denmark.select(sex="male", year=2012)
    >>> round(men.survival(20, age=65), 2)
    0.4
    """

    tables: tuple[Table, ...]
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def populations(self) -> list[str]:
        """The populations' names, in the order read."""
        return list(distinct(table.population for table in self.tables))

    @property
    def sexes(self) -> list[str]:
        """Those of "female", "male" and "total" that the data have."""
        return sorted({table.sex for table in self.tables})

    @property
    def years(self) -> list[int]:
        """The years, in order. A period counts as its first year."""
        return sorted({table.year for table in self.tables if table.year is not None})

    @property
    def measures(self) -> list[str]:
        """Those of deaths, exposure, mx, qx, lx and dx that any table has."""
        return [name for name in MEASURES if any(name in table.columns for table in self.tables)]

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust these tables' life tables, in words. Each names its table if there are several."""
        return self._labelled(self._doubts)

    def __len__(self) -> int:
        return len(self.tables)

    def __iter__(self) -> Iterator["Mortality"]:
        return (replace(self, tables=(table,)) for table in self.tables)

    def __add__(self, other: "Mortality") -> "Mortality":
        return join([self, other]).pool() if isinstance(other, Mortality) else NotImplemented

    def select(
        self, *, population: Names = None, sex: Names = None, year: Years = None, age: Ages = None
    ) -> "Mortality":
        """Keep the tables and ages that match. Each argument takes a value, a list or a range.

        Parameters
        ----------
        population, sex : str or list of str, optional
            Every name asked for must be in the data.
        year : int, str, list or range, optional
            Years, or periods such as "2018-2020". Those that the data lack are noted.
        age : number, list or range, optional
            The first ages of adjacent groups.

        Returns
        -------
        Mortality

        Examples
        --------
        >>> ml.load("DNK").select(sex="female", year=range(2000, 2003), age=range(50, 90)).years
        [2000, 2001, 2002]
        """
        tables: Sequence[Table] = self.tables
        notes: list[str] = []
        if population is not None:
            tables = selection.by_name(tables, "population", population)
        if sex is not None:
            tables = selection.by_name(tables, "sex", sex)
        if year is not None:
            tables, notes = selection.by_year(tables, year)
        if age is not None:
            tables = selection.by_age(tables, age)
        return replace(self, tables=tuple(tables), notes=(*self.notes, *notes))

    def to_frame(self) -> pd.DataFrame:
        """Return the data, with a row for each table and age.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, age and width, then the measures, and period if there are periods.
        """
        sizes = [len(table.ages) for table in self.tables]
        table_of_row = np.repeat(np.arange(len(sizes)), sizes)
        frame = key_frame(self.tables).iloc[table_of_row].reset_index(drop=True)
        frame["age"] = lifetable.age_index(np.concatenate([table.ages for table in self.tables]))
        frame["width"] = np.concatenate([table.widths for table in self.tables])
        for name in self.measures:
            frame[name] = stacked(self.tables, name)
        if any(table.period for table in self.tables):
            frame["period"] = np.repeat([table.period or str(table.year) for table in self.tables], sizes)
        return frame

    def life_table(
        self, *, a0: str | float = "andreev-kingkade", closure: str = "auto", smooth: bool = True
    ) -> pd.DataFrame:
        """Make the life table of a single selection, by HMD's rules.

        Parameters
        ----------
        a0 : "andreev-kingkade", "coale-demeny" or float
            The part of their first year that infants who die in it live.
        closure : "auto", "constant", "kannisto" or "gompertz"
            How the oldest ages are closed: by the data where they can, by a constant hazard, or by a fitted curve.
        smooth : bool
            Whether rates from counts are smoothed at the oldest ages.

        Returns
        -------
        DataFrame
            By age: mx, qx, ax, lx, dx, Lx, Tx and ex. `attrs["notes"]` lists what was assumed. A reason to distrust
            it is issued as a UserWarning, and kept in `attrs["warnings"]`.

        Examples
        --------
        >>> table = ml.load("DNK").select(sex="female", year=2012).life_table()
        >>> print(f"{table.loc[0, 'ex']:.1f}")
        82.0
        """
        return lifetable.build(only_table(self), a0, closure, smooth).to_frame()

    def life_expectancy(self, age: float = 0) -> pd.DataFrame:
        """Return the life expectancy of every table.

        Parameters
        ----------
        age : number
            The first age of one of the groups.

        Returns
        -------
        DataFrame
            The columns are population, sex, year and estimate. A table that gives no answer does not stop the others:
            its estimate is missing, and a further column, reason, says why. Each kind of warning is issued once, and
            `attrs["warnings"]` lists them table by table.
        """
        estimates, doubts, errors = [], [], []
        for table in self.tables:
            try:
                estimate, own_doubts = lifetable.build(table).life_expectancy(table.row_of(age))
            except DataError as error:
                errors.append(error)
                estimate, own_doubts = np.nan, [_no_answer(table, error)]
            estimates.append(estimate)
            doubts.append(own_doubts)
        if len(errors) == len(self):
            raise errors[0]
        warn(self._summarised(doubts))
        frame = key_frame(self.tables).assign(estimate=estimates)
        if frame["estimate"].isna().any():
            reasons = [" ".join(doubt.text for doubt in own) for own in doubts]
            frame["reason"] = np.where(frame["estimate"].isna(), reasons, "")
        frame.attrs["warnings"] = tuple(self._labelled(doubts))
        return frame

    def survival(self, years: float, age: float = 0) -> float:
        """Return nPx, the probability of surviving, in a single selection.

        Parameters
        ----------
        years : number
            How many more years are to be lived.
        age : number
            The age now.

        Returns
        -------
        float
        """
        return lifetable.build(only_table(self)).survival(years, age)

    def lifespan(self) -> pd.Series:
        """Summarise the ages at death of a single selection.

        Returns
        -------
        Series
            Life expectancy, modal age, disparity (e†), entropy, and the sd and interquartile range of age at death.
        """
        table = only_table(self)
        life = lifetable.build(table)
        warn(life.warnings)
        batch_of_one = {name: values[None] for name, values in life.shown.items()}
        measures = lifespan_measures(batch_of_one, table.groups)
        return pd.DataFrame(measures).iloc[0].rename(table.label)

    def regroup(self, ages: str | Sequence[float]) -> "Mortality":
        """Put the same data on other age groups. A group that must be split is interpolated, and a note says so.

        Parameters
        ----------
        ages : "single", "abridged" or sequence of numbers
            The first ages of the new groups. "abridged" is 0, 1, 5, 10 and so on.

        Returns
        -------
        Mortality
        """
        tables, were_split = zip(*(regroup(table, ages) for table in self.tables))
        note = "Ages were regrouped."
        if any(were_split):
            note = (
                "Groups were split by a monotone curve through lx, so the finer values are interpolated, not observed."
            )
        return replace(self, tables=tables, notes=(*self.notes, note))

    def pool(self, name: str | None = None) -> "Mortality":
        """Add the populations' deaths and exposures, in the sexes and years that all of them have.

        Parameters
        ----------
        name : str, optional
            The new population's name. By default it joins the members' names with "+".

        Returns
        -------
        Mortality
        """
        members = self.populations
        name = name or "+".join(members)
        groups: dict[tuple[str, int | None], list[Table]] = {}
        for table in self.tables:
            groups.setdefault((table.sex, table.year), []).append(table)
        pooled = [selection.add_up(group, name) for group in groups.values() if len(group) == len(members)]
        if not pooled:
            raise DataError(f"{shorten(members)} share no sex and year, so they cannot be added.")
        notes = [f"{name} is the sum of the deaths and exposures of {shorten(members)}."]
        if len(pooled) < len(groups):
            partial = [year for (_, year), group in groups.items() if len(group) < len(members) and year]
            notes.append(f"Left out of {name}, as not every member has them: tables of {spans(partial)}.")
        return Mortality(selection.with_smoothing_ages(pooled), self.sources, (*self.notes, *notes))

    def _report(self) -> Report:
        grids = distinct(f"{t.age_label(0)} to {t.age_label(-1)} ({len(t.ages)} groups)" for t in self.tables)
        periods = distinct(table.period for table in self.tables if table.period)
        sources = [f"[{source}]" for source in self.sources] if len(self.sources) > 1 else self.sources
        facts = {
            "populations": shorten(self.populations, 14),
            "sexes": ", ".join(self.sexes),
            "years": shorten(periods, 4) if periods else spans(self.years) or "not stated",
            "ages": shorten(grids, 3),
            "measures": ", ".join(self.measures),
            "source": shorten(sources, 4),
        }
        notes = list(self.notes)
        if len(self) == 1:
            notes += _notes_and_doubts(self.tables[0])[0]
        if len(self) <= _MOST_TABLES_CHECKED_IN_REPR:
            doubts = self._doubts
        else:
            doubts = [lifetable.reading_doubts(table) for table in self.tables]
        title = f"Mortality: {len(self):,} {noun('table', len(self))}"
        return Report(title, warnings=self._summarised(doubts), facts=facts, notes=notes)

    @cached_property
    def _doubts(self) -> list[list[Doubt]]:
        """A list for each table."""
        return [_notes_and_doubts(table)[1] for table in self.tables]

    def _labelled(self, doubts: list[list[Doubt]]) -> list[str]:
        if len(self) == 1:
            return [doubt.text for doubt in doubts[0]]
        return [f"{table.label}: {doubt.text}" for table, own in zip(self.tables, doubts) for doubt in own]

    def _summarised(self, doubts: list[list[Doubt]]) -> list[str]:
        if len(self) == 1:
            return self._labelled(doubts)
        return summarise({table.label: own for table, own in zip(self.tables, doubts)})


def _notes_and_doubts(table: Table) -> tuple[list[str], list[Doubt]]:
    try:
        life = lifetable.build(table)
    except DataError as error:
        return [], [_no_answer(table, error)]
    return list(life.notes), list(life.doubts)


def _no_answer(table: Table, error: DataError) -> Doubt:
    cause = str(error).removeprefix(table.label).lstrip(":, ")
    return Doubt("no answer", f"Life expectancy is missing: {cause}")


def require_data(data: object) -> Mortality:
    """Return the data, or explain that they must be read first."""
    if not isinstance(data, Mortality):
        kind = type(data).__name__
        raise DataError(f"The data must come from ml.load or ml.read, not be a {kind}. Try ml.read(data).")
    return data


def only_table(data: Mortality) -> Table:
    """Return the one table of a selection, or explain how to narrow it to one."""
    if len(data) == 1:
        return data.tables[0]
    choices: dict[str, Sequence[object]] = {"population": data.populations, "sex": data.sexes, "year": data.years}
    arguments = ", ".join(f"{key}={values[-1]!r}" for key, values in choices.items() if len(values) > 1)
    raise DataError(
        f"The selection holds {len(data)} tables, but this needs one. Narrow it with .select({arguments}), "
        "or fit them all with ml.fit_each."
    )


def stacked(tables: Iterable[Table], column: str) -> Array:
    """Put one column of many tables end to end, with NaN for a table that lacks it."""
    return np.concatenate([table.columns.get(column, np.full(len(table.ages), np.nan)) for table in tables])


def join(parts: Iterable[Mortality]) -> Mortality:
    """Put several containers side by side."""
    parts = list(parts)
    tables: dict[object, Table] = {}
    for part in parts:
        for table in part.tables:
            if table.key in tables:
                raise table.error("this table appears twice. Give each source its own name with population=.")
            tables[table.key] = table
    sources = distinct(source for part in parts for source in part.sources)
    notes = distinct(note for part in parts for note in part.notes)
    return Mortality(tuple(tables.values()), sources, notes)
