"""Tables arranged for forecasting: a `History` for each series, all on the same years and ages."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.display.names import Times
from mortlab.forecasting.history import History
from mortlab.lifetable.actuarial import AgeGroups, sum_onward
from mortlab.lifetable.labels import Label, Labelled, Names, Years, choose, gathered, times_of
from mortlab.lifetable.result import interval_rows, joined
from mortlab.lifetable.tables import LifeTables
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError, distinct, period_label, shorten, spans
from mortlab.support.findings import Finding, one_of_each_kind, summarise
from mortlab.support.storage import Json


class TimeGrid(NamedTuple):
    """`years` name the steps. They lie `step` apart, but a period that starts late keeps its own first year.

    Each step describes `length` years.
    """

    years: Array
    step: int
    length: int = 1
    late_by: int = 0  # how long after its step's start the last period starts

    @property
    def middles(self) -> Array:
        """The middle year of each whole step."""
        starts = self.years[-1] - self.late_by - self.step * np.arange(len(self.years))[::-1]
        return np.asarray(starts + (self.length - 1) / 2)

    def position(self, year: int) -> int:
        """Return the step that holds this year."""
        return int(np.searchsorted(self.years, year, side="right")) - 1


def plain_grid(years: Sequence[int]) -> TimeGrid:
    """Return the coarsest grid that holds every one of these years."""
    known = np.unique(years)
    step = int(np.gcd.reduce(np.diff(known))) if len(known) > 1 else 1
    return TimeGrid(np.arange(known[0], known[-1] + 1, step), step)


def time_grid(tables: Sequence[Table]) -> TimeGrid:
    """Return the grid on which a short period, such as 1841-1844 before 1845-1849, lies within one whole step."""
    dated = [table for table in tables if table.year is not None]
    years = np.array([table.year for table in dated])
    lengths = np.array([len(table.years_covered) for table in dated])
    counts = Counter(lengths)
    usual_length = max(counts, key=lambda length: (counts[length], length))

    is_whole = lengths == usual_length
    late_by = (years - years[is_whole][0]) % usual_length
    starts = years - late_by
    places = {(table.population, table.sex, start) for table, start in zip(dated, starts)}
    if np.any(late_by + lengths > usual_length) or len(places) < len(dated):
        # The periods overlap, or are of no one length. The steps are then as long as the latest.
        return plain_grid(list(years))._replace(length=int(lengths[np.argmax(years)]))

    grid = plain_grid(list(starts))
    names = [min(years[starts == start], default=start) for start in grid.years]
    return TimeGrid(np.array(names), grid.step, int(usual_length), int(names[-1] - grid.years[-1]))


Series = tuple[str, str]  # population and sex
NO_STEP = 0  # the time step of tables that each stand alone
NO_YEAR = 0  # stands in an array of years for a table that states none


@dataclass(frozen=True, eq=False)
class Panel:
    """Every series of some data, with what was assumed to align them and the warnings of their life tables."""

    data: Mortality
    histories: tuple[History, ...]
    years: Array
    step: int
    ages: Array
    notes_on_tables: tuple[str, ...]
    warnings: tuple[Finding, ...]
    hidden_from: float = np.inf  # as `make_panel` was told
    period_length: int = 1  # how many years a step describes
    fitted_until: float = np.inf  # from this age on, the rates of a law are its formula alone
    excluded: tuple[Table, ...] = ()  # the tables that `exclude_years` left out

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed to align the tables, and which years of the grid have none."""
        if self.step == NO_STEP:
            return self.notes_on_tables
        missing, excluded = [], []
        for history in self.histories:
            is_excluded = self.is_excluded(history)
            is_missing = ~history.observed & ~is_excluded
            if is_missing.any():
                missing.append(f"{history.label} in {spans(self.years[is_missing])}")
            if is_excluded.any():
                excluded.append(f"{history.label} in {spans(self.years[is_excluded])}")
        gaps = {"Missing years": missing, "Excluded years": excluded}
        return *self.notes_on_tables, *(f"{name}: {shorten(own, 4)}." for name, own in gaps.items() if own)

    def is_excluded(self, history: History) -> Array:
        """Mark the steps in which a series has no data because its table was left out."""
        years = [table.year for table in self.excluded if table.series == (history.population, history.sex)]
        has_table = [any(year in range(start, start + self.step) for year in years) for start in self.years]
        return np.asarray(has_table & ~history.observed)

    @property
    def series(self) -> list[Series]:
        """Each history's population and sex."""
        return [(history.population, history.sex) for history in self.histories]

    def place_of(self, table: Labelled) -> tuple[int, int]:
        """Return the positions of a table's series and of its year."""
        return self.series.index(table.series), TimeGrid(self.years, self.step).position(table.year or NO_YEAR)

    def labels(self, row: int, years: Array) -> dict[int, Label]:
        """Label one series' tables in these years, by position. If the tables stand alone, only they have labels."""
        history, times = self.histories[row], self.times(years)
        tables = {int(self.years[self.place_of(table)[1]]): table for table in history.data.tables}
        labels = {}
        for position, year in enumerate(years.tolist()):
            if year in tables or self.step != NO_STEP:
                period = tables[year].period if year in tables else period_label(year, times.last_years.get(year, year))
                stated = None if year == NO_YEAR else year
                labels[position] = Label(
                    history.population, history.sex, stated, period, self.is_of_cohorts, year in tables
                )
        return labels

    def frame(self, intervals: Array, years: Array, **axes: Iterable[object]) -> pd.DataFrame:
        """Make a tidy frame of (estimate and any ends, series, year, ...) values. `axes` name the further axes."""
        parts = []
        for row in range(len(self.histories)):
            labels = self.labels(row, years)
            parts.append(interval_rows(list(labels.values()), intervals[:, row, list(labels)], **axes))
        return joined(parts)

    def pools(self) -> list[list[int]]:
        """Group the series as coherent models do: the populations of each sex, or the sexes of a single population."""
        if len(self.data.populations) == 1:
            return [list(range(len(self.histories)))]
        sexes = [history.sex for history in self.histories]
        return [[row for row, own in enumerate(sexes) if own == sex] for sex in distinct(sexes)]

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """Deaths and exposures as (series, year, age), with no exposure where nothing was observed.

        They are as counted, with no smoothing. A table without counts gives those of its life table.
        """
        histories = make_panel(self.data, self.step, is_raw=True).histories
        rates, exposure = (np.array([getattr(each, name) for each in histories]) for name in ("mx", "exposure"))
        is_known = np.isfinite(rates) & (exposure > 0) & (self.ages < self.ends_at)
        return np.where(is_known, rates * exposure, 0), np.where(is_known, exposure, 0)

    @cached_property
    def ends_at(self) -> float:
        """The age at which the data end. It is finite if they are closed, and the last group is then only a guess."""
        return min(table.end for table in self.data.tables)

    @property
    def is_of_cohorts(self) -> bool:
        """Whether its years are years of birth."""
        return self.data.tables[0].is_cohort

    @property
    def is_coarse(self) -> bool:
        """Whether some age groups are too wide for the life table's rule for ax."""
        return bool(self.histories[0].groups.is_coarse.any())

    @property
    def has_counts(self) -> bool:
        """Whether every table has deaths and exposures."""
        return all(table.has_counts for table in self.data.tables)

    def times(self, later_years: Iterable[int] = ()) -> Times:
        """Return the periods of the data and of these later steps, for labels."""
        observed = self._observed_times
        if self.period_length <= 1:
            return observed
        modelled = {int(year): int(year) + self.period_length - 1 for year in (*self.years, *later_years)}
        return replace(observed, last_years={**modelled, **observed.last_years})

    @cached_property
    def _observed_times(self) -> Times:
        return times_of(self.data.tables)

    def in_words(self, years: Sequence[int] | Array) -> str:
        """Write some of its steps, or of those after it, for a repr."""
        stated = [year for year in years if year != NO_YEAR]
        return self.times(stated).in_words(stated)

    def named(self, years: pd.Series) -> pd.Series:
        """Write a column of years for a repr, with each period whole."""
        return years.map(self.times(years.dropna()).name, na_action="ignore")

    def future(self, horizon: int) -> Array:
        """Return the next years of the grid."""
        years: Array = self.years[-1] + self.step * np.arange(1, horizon + 1)
        return years

    def age_row(self, age: float) -> int:
        """Return the position of the group that starts at this age."""
        return self.histories[0].groups.row_of(age)


class Selection(NamedTuple):
    """The series and the years that `select` has kept of a result. None keeps all.

    The result itself stays whole, since its series and its years may depend on each other.
    """

    series: Collection[Series] | None = None
    years: Collection[int | None] | None = None

    def has(self, population: str, sex: str, year: int | None) -> bool:
        """Say whether it keeps this table."""
        return self.has_series((population, sex)) and (self.years is None or year in self.years)

    def has_series(self, series: Series) -> bool:
        """Say whether it keeps this population and sex."""
        return self.series is None or series in self.series

    def rows_in(self, panel: Panel) -> list[int]:
        """Return the positions of its series in a panel."""
        return [row for row, series in enumerate(panel.series) if self.has_series(series)]

    def narrowed(self, labels: Sequence[Labelled], population: Names, sex: Names, year: Years) -> "Selection":
        """Keep those of a result's tables that match."""
        chosen, _ = choose(labels, population, sex, year)
        years = self.years if year is None else list(dict.fromkeys(label.year for label in chosen))
        return Selection(list(dict.fromkeys(label.series for label in chosen)), years)

    def of_data(self, data: Mortality, step: int) -> Mortality:
        """Keep the tables of its series. Their years are all kept, unless with `NO_STEP` each table stands alone."""
        selection = self if step == NO_STEP else self._replace(years=None)
        kept = tuple(table for table in data.tables if selection.has(*table.key))
        return data if len(kept) == len(data) else replace(data, tables=kept)

    def in_words(self) -> str:
        """Say what it keeps, or return "" if it keeps all."""
        series = shorten(" ".join(each) for each in self.series or ())
        years = spans(year for year in self.years or () if year is not None)
        return f"{series}, in {years}" if years else series

    def of_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of its series, and of its years if the frame has any."""
        is_kept = np.array([self.has_series(series) for series in zip(frame["population"], frame["sex"])], bool)
        if self.years is not None and "year" in frame:
            is_kept &= frame["year"].isin(self.years)
        return frame[is_kept].reset_index(drop=True)


def unpack_selection(meta: Json) -> Selection:
    """Return the selection of a saved result."""
    series, years = meta.get("selection", (None, None))
    return Selection(series and [(population, sex) for population, sex in series], years)


def without_years(data: Mortality, excluded: Collection[int], fewest: int) -> Mortality:
    """Keep the tables that cover none of these years. Every series must have the `fewest` left."""
    kept = tuple(table for table in data.tables if not set(table.years_covered) & set(excluded))
    counts = Counter(table.series for table in kept if table.year is not None)
    for series in dict.fromkeys(table.series for table in data.tables):
        if counts[series] < fewest:
            left = " left after exclude_years" if len(kept) < len(data) else ""
            raise DataError(
                f"{', '.join(series)} has {counts[series]} years{left}, but this forecaster needs {fewest}."
            )
    if not kept:
        raise DataError("exclude_years leaves no table.")
    return data if len(kept) == len(data) else replace(data, tables=kept)


def is_sparse(data: Mortality) -> bool:
    """Say whether these are counts so small that a typical year gives no sound life table."""
    has_counts = all(table.has_counts for table in data.tables)
    by_series = gathered(data.tables, lambda table: table.series)
    typical_deaths = [np.median([table.total_deaths or 0 for table in own]) for own in by_series.values()]
    few_deaths = 1000
    return has_counts and any(deaths < few_deaths for deaths in typical_deaths)


@lru_cache(maxsize=4)
def make_panel(data: Mortality, step: int | None = None, is_raw: bool = False, known_until: float = np.inf) -> Panel:
    """Arrange the data.

    `step` is that of a saved result, whose arrays must keep the grid that they were made on, or `NO_STEP`. With
    `is_raw`, tables of counts keep their plain rates. `known_until` hides the ages from that one on.
    """
    time, about_time = _time_of(data, step)
    ages = reduce(np.intersect1d, map(_edges, data.tables))
    if len(ages) < 3:
        raise DataError("The tables share fewer than 3 age groups. Align them with regroup(), or fit them apart.")
    lives = {table: lifetable.build(table) for table in data.tables if not (is_raw and table.has_counts)}
    by_series = gathered(data.tables, lambda table: table.series)
    histories = [
        _history(replace(data, tables=tuple(own)), lives, time, ages, known_until) for own in by_series.values()
    ]

    by_table = {table.label: lives[table].warnings if table in lives else _about_counts(table) for table in data.tables}
    warnings = (*summarise(by_table, lead="In the data, "), *about_time)
    notes = tuple(_notes(data, lives, ages))
    return Panel(data, tuple(histories), time.years, time.step, ages, notes, warnings, known_until, time.length)


def _time_of(data: Mortality, step: int | None) -> tuple[TimeGrid, list[Finding]]:
    """Return the grid of years, with any warning about it."""
    if step == NO_STEP:
        return TimeGrid(np.unique([table.year or NO_YEAR for table in data.tables]), NO_STEP), []
    for table in data.tables:
        if table.year is None:
            raise table.error("it has no year. State one with ml.read(..., year=).")
    proper = time_grid(data.tables)
    if step in (None, proper.step):
        return proper, []
    time = plain_grid(data.years)
    text = f"This was fitted on steps of {time.step}, but the periods last {proper.step} years. Refit it."
    return time, [Finding("time step", text)]


def _history(
    data: Mortality, lives: Mapping[Table, LifeTables], time: TimeGrid, ages: Array, known_until: float
) -> History:
    shape = len(time.years), len(ages)
    mx, exposure = np.full(shape, np.nan), np.full(shape, np.nan)
    deaths = np.full(len(time.years), np.nan)
    is_unreached = np.zeros(shape, dtype=bool)
    for table in data.tables:
        year = time.position(table.year or NO_YEAR)
        if table in lives:
            mx[year], exposure[year], is_unreached[year] = _on_shared_ages(table, lives[table], ages)
            known_until = min(known_until, lives[table].known_until)
        else:
            mx[year], exposure[year] = _plain_rates(table, ages)
        deaths[year] = table.total_deaths or np.nan
    population, sex = data.tables[0].series
    arrays = frozen(mx), frozen(exposure), frozen(deaths)
    is_raw = any(table not in lives for table in data.tables)
    latest = max(data.tables, key=lambda table: table.year or NO_YEAR)
    shift = _ax_shift(latest, lives[latest], ages) if latest in lives else 0.0
    return History(
        population, sex, time.years, time.step, ages, *arrays, data, known_until, is_unreached, is_raw, shift
    )


@np.errstate(all="ignore")
def _ax_shift(table: Table, life: LifeTables, ages: Array) -> Array | float:
    """Return how far a table's own ax, as published or as its finer groups give it, is off the rule for coarse ones."""
    groups = AgeGroups.starting_at(ages, table.sex)
    if not groups.is_coarse.any():
        return 0.0
    rates, lived = _open_ended(table, life)
    firsts = np.searchsorted(_edges(table), ages)
    deaths, lived = np.add.reduceat(rates * lived, firsts), np.add.reduceat(lived, firsts)
    leaving = sum_onward(deaths) - deaths
    own_ax = (lived - groups.widths * leaving) / deaths
    return np.where(groups.is_coarse & (deaths > 0), own_ax - groups.ax(deaths / lived), 0.0)


@np.errstate(all="ignore")
def _plain_rates(table: Table, ages: Array) -> tuple[Array, Array]:
    """Merge a table's counts into these groups, and return their rates and their exposures."""
    edges = _edges(table)
    is_counted = np.isfinite(table.columns["deaths"] + table.columns["exposure"])
    counts = np.zeros((2, len(edges)))
    counts[:, : len(table.ages)] = np.where(is_counted, [table.columns["deaths"], table.columns["exposure"]], 0)
    deaths, exposure = np.add.reduceat(counts, np.searchsorted(edges, ages), axis=1)
    return np.where(exposure > 0, deaths / exposure, np.nan), exposure


def _about_counts(table: Table) -> list[Finding]:
    """List the faults of the source and of its cells. That the counts are too few for a life table is none."""
    try:
        of_cells = [warning for warning in lifetable.build(table).warnings if warning.kind in ("spike", "false zeros")]
    except DataError:
        of_cells = []
    return lifetable.source_warnings(table) + of_cells


def rates_on(table: Table, ages: Array) -> Array | None:
    """Return the rates of a further table in a panel's age groups, or None if it has none in them."""
    if not np.isin(ages, _edges(table)).all():
        return None
    try:
        rates, _, _ = _on_shared_ages(table, lifetable.build(table), ages)
    except DataError:
        return None
    return rates


def _on_shared_ages(table: Table, life: LifeTables, ages: Array) -> tuple[Array, Array, Array]:
    """Merge a table's groups. Return their rates, their exposures, and whether nobody reaches each."""
    rates, lived = _open_ended(table, life)
    firsts = np.searchsorted(_edges(table), ages)
    weights = lived + 1e-200  # a life table's tail can be empty, and its rates must survive that
    merged_rates = np.add.reduceat(rates * weights, firsts) / np.add.reduceat(weights, firsts)
    exposure = lived
    if "exposure" in table.columns:
        exposure = np.zeros(len(lived))
        exposure[: len(table.ages)] = np.nan_to_num(table.columns["exposure"])
    return merged_rates, np.add.reduceat(exposure, firsts), sum_onward(lived)[firsts] == 0


def _edges(table: Table) -> Array:
    """Return the groups' first ages, with one more group for those who outlive a closed table."""
    return table.ages if table.is_open else np.append(table.ages, table.ages[-1] + table.widths[-1])


def _open_ended(table: Table, life: LifeTables) -> tuple[Array, Array]:
    """Return the rates and person-years of the groups that `_edges` gives."""
    columns = life.estimate(hidden=False)
    mx, lx, dx, lived, total, ex = (columns[name] for name in ("mx", "lx", "dx", "Lx", "Tx", "ex"))
    if table.is_open:
        return np.append(mx[:-1], 1 / ex[-1]), lived
    outliving = lx[-1] - dx[-1]
    lived_beyond = total[-1] - lived[-1]
    rate_beyond = outliving / lived_beyond if lived_beyond > 0 else mx[-1]
    return np.append(mx, rate_beyond), np.append(lived, lived_beyond)


def _notes(data: Mortality, lives: Mapping[Table, LifeTables], ages: Array) -> list[str]:
    of_tables = one_of_each_kind(note for life in lives.values() for note in life.notes)
    notes: list[str] = [note.worded(f"In some tables: {note}") for note in of_tables]
    if any(len(_edges(table)) > len(ages) for table in data.tables):
        notes.append(
            f"The tables' age groups differ, so all use the {len(ages)} that they share, {ages[0]:g} to {ages[-1]:g}+."
        )
    return notes
