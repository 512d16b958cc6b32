"""The container that holds any number of schedules."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from mortlab.data import cohort, lifetable, plotting, pooling
from mortlab.data.regroup import regroup, split
from mortlab.data.table import HINTS, MEASURES, Ages, Table, by_age, require_one_kind, with_smoothing_ages
from mortlab.display.by_age import Look, view_shown
from mortlab.display.names import population_name
from mortlab.display.report import Report
from mortlab.display.style import one_or_all
from mortlab.lifetable import sullivan
from mortlab.lifetable.actuarial import age_index
from mortlab.lifetable.labels import (
    Labelled,
    Names,
    Years,
    by_population,
    choose,
    gathered,
    key_frame,
    only_one,
    times_of,
)
from mortlab.lifetable.methods import Methods, in_prose
from mortlab.lifetable.result import (
    Level,
    Result,
    Rows,
    Sheets,
    interval_rows,
    labels_of,
    no_answer,
    tabulate,
    with_every_year,
)
from mortlab.lifetable.sullivan import Survey
from mortlab.lifetable.tables import LifeTables
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, noun, require_known, shorten, spans
from mortlab.support.findings import UNKNOWN_KIND, Finding, as_findings, one_of_each_kind, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# A repr must be quick, so it builds the life tables of only so many.
_MOST_TABLES_CHECKED_IN_REPR = 100
_NO_INTERVAL = "Of observed tables, only life_expectancy has an interval. For the others, fit ml.spline() or a law."


@dataclass(frozen=True, eq=False, repr=False)
class Mortality(Result):
    """Mortality by population, sex, year and age. `ml.load` and `ml.read` make one.

    Its length is its number of tables, and iterating gives a `Mortality` for each. `a + b` sums two populations, and
    joins the tables of one population. `pool` sums years, and groups of populations.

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
    # The populations that a source or a note is about, if it is not about all.
    _subjects: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # However these tables were chosen, they keep only their own sources and notes.
        if self._subjects:
            present = {table.population for table in self.tables}
            others = {text for text, populations in self._subjects.items() if not populations & present}
            object.__setattr__(self, "sources", tuple(text for text in self.sources if text not in others))
            object.__setattr__(self, "notes", tuple(text for text in self.notes if text not in others))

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

    def __len__(self) -> int:
        return len(self.tables)

    def __iter__(self) -> Iterator[Mortality]:
        return (replace(self, tables=(table,)) for table in self.tables)

    def __add__(self, other: Mortality) -> Mortality:
        if not isinstance(other, Mortality):
            return NotImplemented
        joined = join([self, other])
        return joined.pool() if len(joined.populations) > 1 else joined

    def select(self, *, population: Names = None, sex: Names = None, year: Years = None, age: Ages = None) -> Mortality:
        """Keep the tables and ages that match. Each argument takes a value, a list or a range.

        Parameters
        ----------
        population, sex : str or list of str, optional
            Every name asked for must be in the data. An HMD population may be given by its code or by its name.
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
        tables, notes = choose(self.tables, population, sex, year)
        if age is not None:
            tables = by_age(tables, age)
        return replace(self, tables=tuple(tables), notes=(*self.notes, *notes))

    def to_frame(self, column: str | None = None, level: Level = "auto") -> pd.DataFrame:
        """Return the data, or one column of every life table, with a row for each table and age.

        Parameters
        ----------
        column : str, optional
            One of mx, qx, ax, lx, dx, Lx, Tx and ex.
        level : None
            Observed tables have no draws, and so no interval here. A fit or a posterior has.

        Returns
        -------
        DataFrame
            The columns are population, sex, year and age. For the data they are followed by width, the measures, and
            period if there are periods. For a life-table column they are followed by estimate, as a forecast's are.
        """
        if column is not None:
            return super().to_frame(column, level)
        sizes = [len(table.ages) for table in self.tables]
        table_of_row = np.repeat(np.arange(len(sizes)), sizes)
        frame = key_frame(self.tables).iloc[table_of_row].reset_index(drop=True)
        frame["age"] = age_index(np.concatenate([table.ages for table in self.tables]))
        frame["width"] = np.concatenate([table.widths for table in self.tables])
        for name in self.measures:
            frame[name] = stacked(self.tables, name)
        if any(table.period for table in self.tables):
            frame["period"] = np.repeat([table.period or str(table.year) for table in self.tables], sizes)
        return frame

    def life_table(
        self,
        ages: Sequence[float] | None = None,
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | str | None = None,
        a0: str | float = "andreev-kingkade",
        closure: str = "auto",
        smooth: bool = True,
    ) -> pd.DataFrame:
        """Make the life table of one population, sex and year, by HMD's rules.

        Parameters
        ----------
        ages : sequence of numbers, optional
            The first ages of wider groups to merge the table into.
        population, sex, year : optional
            Which table, if there are several.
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
        table = only_table(self.select(population=population, sex=sex, year=year))
        return lifetable.build(table, a0, closure, smooth).on_ages(ages).to_frame()

    def plot(
        self,
        view: str | None = None,
        ax: Axes | Collection[Axes] | None = None,
        *,
        age: float | None = None,
        level: Level = "auto",
        population: Names = None,
        sex: Names = None,
        year: Years = None,
        label: str | None = None,
        color: ColorType | None = None,
        log: bool | None = None,
        by: str | None = None,
        smooth: float = 1.5,
    ) -> Axes | Array:
        """Draw the tables by age, their life expectancy by year, or a surface over both.

        Parameters
        ----------
        view : str, optional
            By age: "mx", "qx", "dx", "lx" or "ex". The first three leave out an open age group. By year: "e0". As a
            Lexis surface: "surface" for the death rates, or "improvement" for their yearly fall. The default is the
            view by age that is already on `ax`, or else "mx".
        ax : Axes, optional
            Where to draw. Tables, fits and forecasts can share one. A surface needs one for each population and sex.
        age : number, optional
            Draw the value at this age by year, or by population. For "e0" the default is the first age.
        level : float, optional
            The coverage of Chiang's interval, for life expectancy at one age. Several populations in one year get
            0.95 by default, if their deaths were counted.
        population, sex, year : optional
            Which tables to draw, as for `select`.
        label : str, optional
            The legend's entry, or a surface's title.
        color : colour, optional
            Any of Matplotlib's, for every table. A surface is shaded in it, or by a colour map of that name.
        log : bool, optional
            Whether the values' scale is logarithmic. By default it is for "mx", "qx" and "surface".
        by : "year", "population" or "sex", optional
            What the colours show in a plot by age. The default is the first of these that varies.
        smooth : float
            The sd, in years, of the weights that average "improvement" over neighbouring ages and years. 0 gives the
            raw changes.

        Returns
        -------
        Axes, or an array of them for several surfaces

        Examples
        --------
        >>> denmark = ml.load("DNK")
        >>> denmark.select(year=2012).plot().get_title()
        'Denmark, 2012'
        >>> denmark.plot("e0", age=65).get_ylabel()
        'Life expectancy at age 65 (years)'
        """
        chosen = self.select(population=population, sex=sex, year=year)
        request = self._request(view, ax, age, level, Look(label, color, log))
        is_life_expectancy = request.is_at_one_age and view in ("e0", "ex")
        if request.level is not None and not is_life_expectancy:
            raise DataError(_NO_INTERVAL)
        are_areas = len(chosen.years) <= 1 < len(chosen.populations) and all(each.has_counts for each in chosen.tables)
        if is_life_expectancy and are_areas and level == "auto":
            request = request._replace(level=0.95)  # without it, chance would pass for differences between them
        if view in plotting.SURFACES:
            return one_or_all(plotting.plot_surfaces(chosen.tables, view, ax, smooth, request.look))
        view = request.view or view_shown(request.panel) or "mx"
        require_known("view", [view], [*plotting.BY_AGE, "e0", *plotting.SURFACES])
        if request.is_at_one_age:
            return self._draw(request._replace(view=view), population, sex, year)
        return plotting.plot_by_age(chosen.tables, view, request.panel, by, request.look)

    def regroup(self, ages: str | Sequence[float]) -> Mortality:
        """Put the same data on other age groups. A group that must be split is interpolated, and a note says so.

        It works on rates, on counts, and on deaths alone.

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
            note = "Groups were split by a monotone curve, so the finer values are interpolated, not observed."
        return replace(self, tables=tables, notes=(*self.notes, note))

    def pool(
        self,
        name: str | None = None,
        *,
        years: int | None = None,
        by: Mapping[str, str] | pd.Series | None = None,
    ) -> Mortality:
        """Sum deaths and exposures over populations, over years, or both. With no arguments, sum all the populations.

        `+` joins the tables of different years or sexes, and does not sum them. It sums only different populations.

        Parameters
        ----------
        name : str, optional
            The name of the sum of all the populations. By default it joins the members' names with "+".
        years : int, optional
            Sum each run of this many years, counted from the first. A period is selected by its first year, and shown
            whole. A run that the data do not fill is kept, with a note.
        by : dict or Series, optional
            The group of each population. A group is summed in the sexes and years that all its members have.

        Returns
        -------
        Mortality

        Examples
        --------
        >>> periods = ml.load("DNK").select(sex="male", year=range(2007, 2013)).pool(years=3)
        >>> periods.years, periods.tables[0].label
        ([2007, 2010], 'DNK, male, 2007-2009')
        """
        if name is not None and (by is not None or not isinstance(name, str)):
            raise DataError("name is the name of one sum of all the populations. Pass years= and by= by keyword.")
        pooled = self
        if by is not None:
            groups = by_population(by, self.populations, "by=")
            pooled = self._over_populations({population: str(group) for population, group in groups.items()})
        elif name or years is None:
            pooled = self._over_populations(dict.fromkeys(self.populations, name or "+".join(self.populations)))
        if years is not None:
            tables, notes = pooling.over_years(pooled.tables, years)
            earlier = [note for note in as_findings(pooled.notes) if note.kind != "pooled years"]
            pooled = replace(pooled, tables=with_smoothing_ages(tables), notes=(*earlier, *notes))
        return pooled

    def scale(self, factor: float | Mapping[float, float] | pd.Series, column: str = "mx") -> Mortality:
        """Multiply the death rates, as in 85% of a standard table.

        Parameters
        ----------
        factor : number, dict or Series
            Such as 0.85. Factors by age are linear between those ages, and constant beyond them.
        column : "mx" or "qx"
            What is multiplied. Actuaries often scale qx, which is then held below 1.

        Returns
        -------
        Mortality
            Tables of rates, with no counts. Each ends in an open group.

        Examples
        --------
        >>> men = ml.load("DNK").select(sex="male", year=2012)
        >>> print(f"{men.scale(0.85).annuity(65, interest=0.03):.1f}")
        14.2
        """
        require_known("column to scale", [column], ("mx", "qx"))
        by_age = pd.to_numeric(pd.Series(factor), errors="coerce").sort_index()
        if not (len(by_age) and by_age.index.dtype.kind in "iuf" and by_age.between(0, 20, "right").all()):
            raise DataError(f"factor is a positive multiple, such as 0.85 for 85%, or one by age, not {factor!r}.")
        tables = tuple(lifetable.scaled(table, by_age, column) for table in self.tables)
        in_words = ", ".join(f"{value:g}" + f" at age {age:g}" * (len(by_age) > 1) for age, value in by_age.items())
        return replace(self, tables=tables, notes=(*self.notes, f"Each {column} was multiplied by {in_words}."))

    def both_sexes(self) -> Mortality:
        """Put women and men together, in each population and year that has both.

        Returns
        -------
        Mortality
            With the sex "total". Counts are added. Without counts the life tables are, with 105 boys born to 100 girls.

        Examples
        --------
        >>> ml.load("DNK").both_sexes().sexes
        ['total']
        """
        by_key = {table.key: table for table in self.tables}
        women = [table for table in self.tables if table.sex == "female"]
        pairs = [(each, by_key[key]) for each in women if (key := (each.population, "male", each.year)) in by_key]
        if not pairs:
            raise DataError(f"No population and year has both a female and a male table. The sexes are {self.sexes}.")
        notes = ["The total is the sum of women and men."]
        if not all(table.has_counts for pair in pairs for table in pair):
            births = f"{pooling.BOYS_PER_GIRL} boys born to a girl"
            notes = [f"With no counts, the total mixes the two life tables, with {births}."]
        paired = {table for pair in pairs for table in pair}
        if alone := [f"[{table.label}]" for table in self.tables if table.sex != "total" and table not in paired]:
            notes.append(f"Left out, as the other sex is missing: {shorten(alone, 4)}.")
        return replace(self, tables=tuple(pooling.together(*pair) for pair in pairs), notes=(*self.notes, *notes))

    def cohort(self, born: int, forecast: Result | None = None) -> Mortality:
        """Follow those born in one year through these period tables. Of cohort tables, pick that cohort's own.

        Parameters
        ----------
        born : int
            The year of birth.
        forecast : Forecast, optional
            Its median rates continue a cohort that is still alive. `Forecast.cohort` gives intervals.

        Returns
        -------
        Mortality
            A table of rates for each population and sex, whose year is that of birth. If the cohort is unfinished, it
            has no life table, but gives `survival` and contracts with a term within the ages that it has lived.

        Examples
        --------
        >>> men = ml.load("USA").select(sex="male")
        >>> print(f"{men.cohort(1920).life_expectancy(65)['estimate'].item():.1f}")
        15.6
        """
        if forecast is not None and not hasattr(forecast, "paths"):
            raise DataError("forecast= takes a forecast, as from ml.fit(ml.CoherentTrend(), data).forecast(100).")
        require_one_kind(self.tables, "followed")
        if forecast is not None and (self.tables[0].is_cohort or labels_of(forecast)[0].is_cohort):
            raise DataError("These are cohort tables already. A forecast of periods can continue only period tables.")
        if self.tables[0].is_cohort:
            return self.select(year=born)
        future = None if forecast is None else with_every_year(forecast).to_frame("mx")
        by_series = gathered(self.tables, lambda table: table.series)
        tables, notes = zip(*(cohort.cohort_table(own, born, future) for own in by_series.values()))
        return replace(self, tables=tables, notes=distinct([*self.notes, *(note for own in notes for note in own)]))

    def split_open_group(self, to: int = 110) -> Mortality:
        """Split an open group, such as 85+, into single ages. Its deaths and its exposure keep their totals.

        Parameters
        ----------
        to : int
            The age at which the new open group starts.

        Returns
        -------
        Mortality
            It works on counts, on deaths alone, and on a life table, which keeps its life expectancy.

        Examples
        --------
        >>> short = ml.load("DNK").select(sex="male", year=2012).regroup(range(86))
        >>> short.split_open_group(100).to_frame()["age"].tolist()[-2:]
        [99, 100]
        """
        tables = tuple(split(table, to) for table in without_limiting_age(self).tables)
        starts = spans(table.ages[-1] for table in self.tables)
        note = f"The open group {starts}+ was split by a Kannisto curve, so its single ages are modelled, not observed."
        return replace(self, tables=tables, notes=(*self.notes, note))

    def _over_populations(self, group_of: Mapping[str, str]) -> Mortality:
        tables, notes = pooling.over_populations(self.tables, group_of)
        subjects = {
            text: frozenset(group_of[each] for each in populations if each in group_of)
            for text, populations in self._subjects.items()
        }
        subjects |= {text: frozenset([group]) for text, group in notes.items()}
        return Mortality(with_smoothing_ages(tables), self.sources, (*self.notes, *notes), subjects)

    @property
    def _labels(self) -> Sequence[Table]:
        return self.tables

    @property
    def _is_one_table(self) -> bool:
        return len(self) == 1

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        if with_draws:
            raise DataError(_NO_INTERVAL)
        return lifetable.build_up_to(cast(Table, labels[0]), until)

    def _life_expectancy(self, age: float, level: float | None, survey: Survey | None = None) -> pd.DataFrame:
        if level is None:
            return super()._life_expectancy(age, level, survey)
        has_survey_error = survey is not None and np.isfinite(survey["sample_size"]).any()
        if not (has_survey_error or any(table.has_counts for table in self.tables)):
            raise DataError("An interval needs deaths and exposures, and these data have only rates. Leave level= out.")

        def rows_of(tables: Sequence[Table]) -> list[Rows]:
            life, health = lifetable.build(tables[0]), None
            estimate = life.life_expectancy(age)[0]
            if survey is not None:
                health = sullivan.healthy_years(life, sullivan.prevalence_for(survey, tables[0]), age)
                estimate = health.values
            margin = lifetable.margin(tables[0], life.estimate(), life.row_of(age), level, health)
            return [interval_rows(tables, np.array([estimate, estimate - margin, estimate + margin]))]

        return tabulate([[table] for table in self.tables], rows_of, keeps_failures=True)

    @property
    def _first_age(self) -> float:
        return float(min(table.ages[0] for table in self.tables))

    def _at_age(self, column: str, age: float, level: float | None) -> pd.DataFrame:
        """Give the rates as counted, which need no life table."""
        return self._life_expectancy(age, level) if column == "ex" else plotting.values_at(self.tables, column, age)

    def _width_at(self, age: float) -> float:
        first = next(table for table in self.tables if age in table.ages)
        return float(first.widths[first.row_of(age)])

    def _all_warnings(self) -> list[Finding]:
        by_table = self._warnings_by_table.items()
        return [each if len(self) == 1 else each.naming(label) for label, own in by_table for each in own]

    def _methods(self) -> Methods:
        rules = "Life tables were made by the rules of the Human Mortality Database's Methods Protocol."
        notes = one_of_each_kind(note for table in self.tables for note in _notes_and_warnings(table)[0])
        lead = "" if len(self) == 1 else "In some tables: "
        protocol = "Wilmoth and others, Methods Protocol for the Human Mortality Database, version 6"
        return methods_of_data(self).then(rules, *(lead + note for note in notes), citing=[protocol])

    def _sheets(self) -> Sheets:
        """Return all that life tables are built from, so that the file reads back to the same ones."""
        frame = self.to_frame()
        for name in HINTS:
            if any(name in table.columns for table in self.tables):
                frame[name] = stacked(self.tables, name)
        are_cohorts = all(table.is_cohort for table in self.tables)
        return {"data": frame.rename(columns={"year": "cohort"}) if are_cohorts else frame}

    def _report(self) -> Report:
        times = times_of(self.tables)
        sources = [f"[{source}]" for source in self.sources] if len(self.sources) > 1 else self.sources
        facts = {
            "populations": shorten(self.populations, 14),
            "sexes": ", ".join(self.sexes),
            "years of birth" if times.are_births else "years": times.in_words(self.years),
            "ages": _age_groups_in_words(self),
            "measures": ", ".join(self.measures),
            "source": shorten(sources, 4),
        }
        notes = list(self.notes)
        if len(self) == 1:
            notes += _notes_and_warnings(self.tables[0])[0]
        if len(self) <= _MOST_TABLES_CHECKED_IN_REPR:
            by_table = self._warnings_by_table
        else:
            by_table = {table.label: lifetable.source_warnings(table) for table in self.tables}
        warnings = self.warnings if len(self) == 1 else summarise(by_table)
        title = f"Mortality: {len(self):,} {noun('table', len(self))}"
        return Report(title, warnings=warnings, facts=facts, notes=notes)

    @cached_property
    def _warnings_by_table(self) -> dict[str, list[Finding]]:
        return {table.label: _notes_and_warnings(table)[1] for table in self.tables}


def _notes_and_warnings(table: Table) -> tuple[list[Finding], list[Finding]]:
    try:
        life = lifetable.build(table)
    except DataError as error:
        return [], [no_answer(table, error)]
    return list(life.notes), list(life.warnings)


def _age_groups_in_words(data: Mortality) -> str:
    grids = (f"{table.age_label(0)} to {table.age_label(-1)} ({len(table.ages)} groups)" for table in data.tables)
    return shorten(distinct(grids), 3)


def methods_of_data(data: Mortality) -> Methods:
    """Describe the data, as the start of any result's `methods`."""
    times = times_of(data.tables)
    measures = ["deaths", "exposures"] if all(table.has_counts for table in data.tables) else data.measures
    populations = shorten(map(population_name, data.populations), 20)
    when = f", {'born in' if times.are_births else 'in'} {times.in_words(data.years)}" if data.years else ""
    what = f"The data are {in_prose(measures)} for {populations} ({in_prose(data.sexes)}){when}"
    source = f"Their source is {'; '.join(data.sources)}." if data.sources else ""
    # What was done to the data belongs in a paper, and how their file was read does not.
    steps = [note for note in as_findings(data.notes) if note.kind in (UNKNOWN_KIND, "pooled years", "short period")]
    return Methods().then(f"{what}, at ages {_age_groups_in_words(data)}.", source, *steps)


def require_data(data: object) -> Mortality:
    """Return the data, or explain that they must be read first."""
    if not isinstance(data, Mortality):
        kind = type(data).__name__
        remedy = "Take its all_causes, only(cause) or without(cause)." if kind == "Causes" else "Try ml.read(data)."
        raise DataError(f"The data must come from ml.load or ml.read, not be a {kind}. {remedy}")
    return data


def without_limiting_age(data: Mortality) -> Mortality:
    """Open each last group in which everybody dies. Its qx of 1 is a convention, which no model should try to match."""
    limited = {table for table in data.tables if table.ends_in_certain_death}
    if not limited:
        return data
    tables = tuple(table.opened() if table in limited else table for table in data.tables)
    ages = spans(table.ages[-1] for table in limited)
    return replace(data, tables=tables, notes=(*data.notes, f"Everybody dies in the last row, so here it is {ages}+."))


def only_table(data: Mortality) -> Table:
    """Return the one table of a selection, or explain how to narrow it to one."""
    return only_one(data.tables)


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
    subjects: dict[str, frozenset[str]] = {}
    for part in parts:
        for text, populations in subjects_of(part).items():
            subjects[text] = subjects.get(text, frozenset()) | populations
    return Mortality(tuple(tables.values()), sources, notes, subjects)


def subjects_of(data: Mortality) -> dict[str, frozenset[str]]:
    """Name the populations that each source and each note is about."""
    every = frozenset(data.populations)
    known = data._subjects  # noqa: SLF001  # this module's own class
    return {text: known.get(text, every) & every for text in (*data.sources, *data.notes)}
