"""`Result`: the base of all that has death rates. A subclass gives its `LifeTables`, and gets every question."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlab.display import trends
from mortlab.display.by_age import Look
from mortlab.display.profile import age_in_words
from mortlab.display.progress import shows_progress, with_progress
from mortlab.display.report import Reportable
from mortlab.display.style import given_panels, legend
from mortlab.lifetable import annuities, sullivan
from mortlab.lifetable.actuarial import age_index
from mortlab.lifetable.annuities import Contract, Interest, SpotRates
from mortlab.lifetable.labels import KEYS, AnyLabelled, Labelled, Names, Years, choose, key_frame, only_one, times_of
from mortlab.lifetable.methods import Methods
from mortlab.lifetable.sullivan import ByAge, Survey
from mortlab.lifetable.tables import LifeTables, around_estimate, interval
from mortlab.support.arrays import Array, as_ages, number_or_array, years_and_ages
from mortlab.support.errors import DataError, tails
from mortlab.support.findings import Finding, Findings, as_findings, collected_warnings, summarise, warn
from mortlab.support.source import installed_version

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Level: TypeAlias = float | Literal["auto"] | None
Sheets = dict[str, pd.DataFrame]


class Rows(NamedTuple):
    """A part of a tidy frame: some tables, and columns that hold the same number of values for each in turn."""

    labels: Sequence[Labelled]
    columns: Mapping[str, Array]


class PlotRequest(NamedTuple):
    """The arguments of `plot`, other than those that select. `level` is a coverage, or None for no interval."""

    view: str | None
    ax: Axes | Collection[Axes] | None
    age: float | None
    level: float | None
    look: Look

    @property
    def is_at_one_age(self) -> bool:
        """Whether it asks for one number of each table."""
        return self.view == "e0" or self.age is not None

    @property
    def panel(self) -> Axes | None:
        """The axes of a plot that has only one panel."""
        return None if self.ax is None else given_panels(self.ax, 1, "Give one.")[0]


class Result(Reportable):
    """Data, a fit, a bootstrap, a posterior or a forecast. All answer the same questions in the same way.

    An answer is a tidy frame, with the columns population, sex, year and estimate, and with a `level` also lower and
    upper. Each warning that bears on it is issued as a UserWarning, and kept in its `attrs["warnings"]`.
    """

    _usual_level: ClassVar[float | None] = None  # what level="auto" means

    # What a subclass gives

    @property
    def _labels(self) -> Sequence[Labelled]:
        """Its tables."""
        raise NotImplementedError

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        """Return the life tables of one of its `_batches`, or a part of one. They are needed up to the age `until`."""
        raise NotImplementedError

    def _all_warnings(self) -> Iterable[str]:
        raise NotImplementedError

    def _methods(self) -> Methods:
        raise NotImplementedError

    def _sheets(self) -> Sheets:
        """Return what `ml.export` writes, the main table first."""
        return {"death rates": self.to_frame("mx"), "life expectancy": self.to_frame("ex")}

    def _plot(self, request: PlotRequest) -> Axes | Array:
        """Draw its tables by age, or in any view of its own. One number of each table is drawn by `_plot_at_age`."""
        raise NotImplementedError

    @property
    def _plot_name(self) -> str:
        """How a legend names its values, unless they are data."""
        return ""

    def _choose(self, population: Names, sex: Names, year: Years) -> Self:
        """Return the result of the tables that match. One that holds a single table only has to check that."""
        choose(self._labels, population, sex, year)
        return self

    def _batches(self, labels: Sequence[Labelled]) -> list[Sequence[Labelled]]:
        """Group the tables whose life tables are made together."""
        return [[label] for label in labels]

    @property
    def _standing_warnings(self) -> Sequence[Finding]:
        """The warnings that bear on every answer, beside those that its `LifeTables` carry."""
        return []

    def _standing_warnings_for(self, label: Labelled) -> Sequence[Finding]:
        """Those of them that bear on an answer from this table alone."""
        return self._standing_warnings

    def _with_every_year(self) -> Self:
        """Return it with any years that `select` has hidden, if its years follow from each other."""
        return self

    @property
    def _source_of_draws(self) -> object:
        """What its selections have in common, if their draws belong together row by row."""
        return self

    @property
    def _is_one_table(self) -> bool:
        """Whether an answer without an interval is a plain number, as it is for one observed table or one fit."""
        return False

    # What every result then has

    @property
    @shows_progress("Checking")
    def warnings(self) -> Findings:
        """The reasons not to trust it. Each is a string that also has a `kind` and a `table`."""
        return as_findings(self._all_warnings())

    def select(self, *, population: Names = None, sex: Names = None, year: Years = None) -> Self:
        """Keep the tables that match, without fitting anything again.

        Parameters
        ----------
        population, sex : str or list of str, optional
            Every name asked for must be there. An HMD population may be given by its code or by its name.
        year : int, str, list or range, optional
            Years, or periods such as "2018-2020".

        Returns
        -------
        The same kind of result.
        """
        return self._choose(population, sex, year)

    @shows_progress("Computing")
    def life_table(
        self,
        ages: Sequence[float] | None = None,
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | str | None = None,
    ) -> pd.DataFrame:
        """Make the life table of one population, sex and year. With draws, it is that of the median rates.

        Parameters
        ----------
        ages : sequence of numbers, optional
            The first ages of its groups. By default they are the data's. A fitted law takes any ages, and other
            results merge their own groups.
        population, sex, year : optional
            Which table, if there are several. In a model of a series of years, the default is the last year.

        Returns
        -------
        DataFrame
            By age: mx, qx, ax, lx, dx, Lx, Tx and ex. `attrs["notes"]` lists what was assumed.
        """
        tables = self._life_tables([self._one_label(population, sex, year)], with_draws=False)
        return self._with_warnings(tables.on_ages(ages).to_frame)

    def to_frame(self, column: str = "dx", level: Level = "auto") -> pd.DataFrame:
        """Tabulate one life-table column, for every table and age.

        Parameters
        ----------
        column : str
            One of mx, qx, ax, lx, dx, Lx, Tx and ex.
        level : float or None
            As for `life_expectancy`.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, age and estimate, and any lower and upper.
        """
        coverage = self._coverage(level)

        def rows_of(tables: LifeTables) -> list[Rows]:
            tables = tables.on_ages(None)
            intervals = tables.reduce(column, lambda values: tables.interval(values, coverage))
            warn(tables.warnings_at_every_age())
            return [interval_rows(tables.labels, intervals, age=age_index(tables.groups.ages))]

        return self._tabulate(rows_of, coverage)

    def life_expectancy(self, age: ArrayLike = 0, level: Level = "auto") -> pd.DataFrame:
        """Tabulate period life expectancy, which takes each table's rates as they stand.

        Parameters
        ----------
        age : number or list
            The first age of one of the groups. A fitted law takes any exact age. A list adds the column age.
        level : float or None
            The intervals' coverage, or None for the estimates alone. "auto" is 0.9 for a posterior or a forecast,
            0.95 for a bootstrap, and None for data and fits. A fit's interval is from a bootstrap of 200 samples.
            That of observed deaths and exposures is Chiang's, and their other questions have none.

        Returns
        -------
        DataFrame
            The columns are population, sex, year and estimate, and any lower and upper. A table that gives no answer
            does not stop the others: its estimate is missing, and a further column, reason, says why.

        Examples
        --------
        >>> fit = ml.fit("siler", ml.load("DNK").select(sex="male", year=2000))
        >>> print(f"{fit.life_expectancy(65)['estimate'].item():.1f}")
        15.3
        """
        return self._at_each(age, partial(self._life_expectancy, level=self._coverage(level)))

    def healthy_life_expectancy(
        self,
        prevalence: ByAge,
        age: ArrayLike | None = None,
        *,
        sample_size: ByAge | float | None = None,
        level: Level = "auto",
    ) -> pd.DataFrame:
        """Tabulate the years lived free of an illness or a disability, by Sullivan's method.

        Parameters
        ----------
        prevalence : Series, dict or DataFrame
            The share of people who are ill, by the first age of each group. The last group is open, and the groups need
            not be the table's. A frame has the columns age and prevalence, and any of population, sex, year and
            sample_size.
        age : number or list, optional
            As for `life_expectancy`. By default it is the first that both the prevalence and the tables have.
        sample_size : Series, dict or number, optional
            How many people were surveyed in each group. Without it, the prevalence counts as exact.
        level : float or None
            As for `life_expectancy`, but with a sample size the default is never None. The interval covers the
            survey's error, and that of the death rates if they have counts or draws.

        Returns
        -------
        DataFrame
            As from `life_expectancy`.

        Examples
        --------
        >>> women = ml.load("DNK").select(sex="female", year=2012)
        >>> healthy = women.healthy_life_expectancy({65: 0.2, 75: 0.35, 85: 0.6}, sample_size=400)
        >>> healthy[["estimate", "lower", "upper"]].round(1).to_numpy().tolist()
        [[13.6, 13.1, 14.1]]
        """
        survey, coverage = sullivan.survey_of(prevalence, sample_size), self._coverage(level)
        has_sizes = bool(np.isfinite(survey["sample_size"]).any())
        if has_sizes and level == "auto":
            coverage = coverage or 0.95

        def tabulated() -> pd.DataFrame:
            ages = max(survey["age"].min(), self._first_age) if age is None else age
            frame = self._at_each(ages, partial(self._life_expectancy, level=coverage, survey=survey))
            if coverage and not has_sizes:
                text = "The interval takes the prevalence as exact. If it is from a survey, give sample_size=."
                frame.attrs["warnings"] += [Finding("exact prevalence", text)]
                warn(frame.attrs["warnings"][-1:])
            return frame

        return self._with_warnings(tabulated)

    def survival(self, years: ArrayLike, age: ArrayLike = 0, *, level: Level = "auto") -> float | Array | pd.DataFrame:
        """Return nPx, the probability of surviving. A forecast follows each person through the years to come.

        Parameters
        ----------
        years : number or array
            How many more years are to be lived.
        age : number or array
            The exact age now.
        level : float or None
            As for `life_expectancy`.

        Returns
        -------
        float, array or DataFrame
            One table or one fit gives plain numbers, unless an interval is asked for. Otherwise it is a frame as from
            `life_expectancy`, which for arrays also has the columns age and years.
        """
        durations, ages = years_and_ages(years, age)
        places = {"age": ages, "years": durations}
        return self._follow(ages, ages + durations, lambda tables, *pairs: tables.survival(*pairs), level, places)

    def annuity(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: int | None = None,
        deferred: int = 0,
        frequency: int = 1,
        level: Level = "auto",
    ) -> float | Array | pd.DataFrame:
        """Value a life annuity-due, which pays 1 a year in advance for as long as a person lives.

        A forecast follows each buyer through the years to come, from the middle of each year or period. Any other
        table is valued at its own rates.

        Parameters
        ----------
        age : number or array
            The exact age now.
        interest : float, dict, Series or list
            The effective yearly rate, such as 0.03. Or spot rates by term in years, as {1: 0.02, 10: 0.03}, which are
            linear between those terms and constant beyond them. A list gives the terms 1, 2 and so on.
        term : int, optional
            For how many years it pays at most. By default it pays for life.
        deferred : int
            How many years pass before the first payment. With 1, a yearly annuity is paid in arrears.
        frequency : int
            Into how many equal payments each year's 1 is divided, such as 12 for a monthly pension.
        level : float or None
            As for `life_expectancy`. For a posterior or a forecast, None gives the whole distribution instead: the
            columns path and value. From 0.99 on, whose upper end is the 99.5% value, the columns lower_error and
            upper_error say how far simulation error may move each end.

        Returns
        -------
        float, array or DataFrame
            As from `survival`.

        Examples
        --------
        >>> men = ml.load("DNK").select(sex="male", year=2012)
        >>> print(f"{men.annuity(65, interest=0.03):.1f}")
        13.5
        """
        return self._value(age, Contract(SpotRates.of(interest), term, deferred, frequency, is_insurance=False), level)

    def insurance(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: int | None = None,
        deferred: int = 0,
        frequency: int = 1,
        level: Level = "auto",
    ) -> float | Array | pd.DataFrame:
        """Value a life insurance, which pays 1 at the end of the year of death.

        Parameters
        ----------
        age, interest, level
            As for `annuity`.
        term : int, optional
            How many years it covers. By default it covers the rest of life.
        deferred : int
            How many years pass before the cover starts.
        frequency : int
            With 12, it pays at the end of the month of death instead.

        Returns
        -------
        float, array or DataFrame
            As from `survival`.
        """
        return self._value(age, Contract(SpotRates.of(interest), term, deferred, frequency, is_insurance=True), level)

    def lifespan(
        self,
        level: Level = "auto",
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Summarise one table's ages at death.

        Parameters
        ----------
        level : float or None
            As for `life_expectancy`.
        population, sex, year : optional
            As for `life_table`.

        Returns
        -------
        Series or DataFrame
            Life expectancy, modal age, disparity (e†), entropy, and the sd and interquartile range of age at death.
            With an interval, each has a row with its estimate, se, lower and upper.
        """
        coverage, label = self._coverage(level), self._one_label(population, sex, year)
        tables = self._life_tables([label], with_draws=coverage is not None)
        warn(self._standing_warnings)
        measures = pd.DataFrame({name: values[:, 0] for name, values in tables.lifespan().items()})
        if coverage is None:
            return pd.Series(tables.interval(measures.to_numpy(), None)[0], measures.columns, name=self._name_of(label))
        return summary_of(measures, coverage, has_estimate=tables.has_estimate)

    def lifespans(self) -> pd.DataFrame:
        """Tabulate the estimates of `lifespan` for every table.

        Returns
        -------
        DataFrame
            The columns are population, sex and year, and then the measures.
        """

        def rows_of(tables: LifeTables) -> list[Rows]:
            measures = tables.lifespan().items()
            return [Rows(tables.labels, {name: tables.interval(values, None)[0] for name, values in measures})]

        return self._tabulate(rows_of, None)

    @shows_progress("Drawing")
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
    ) -> Axes | Array:
        """Draw the tables by age, or one number of each by year or by population. Data are dots, and models lines.

        Parameters
        ----------
        view : str, optional
            By age: "mx", "qx", "dx", "lx" or "ex". "e0" is the life expectancy at the first age.
        ax : Axes, optional
            Where to draw. Data, fits and forecasts can share one.
        age : number, optional
            Draw each table's value at this age.
        level : float or None
            The coverage of a band, as for `life_expectancy`.
        population, sex, year : optional
            Which tables to draw, as for `select`.
        label : str, optional
            The legend's entry. By default it is whatever tells this result from the others on the axes.
        color : colour, optional
            Any of Matplotlib's.
        log : bool, optional
            Whether the vertical axis is logarithmic. By default it is for "mx" and "qx".

        Returns
        -------
        Axes
        """
        request = self._request(view, ax, age, level, Look(label, color, log))
        return self._draw(request, population, sex, year)

    def methods(self) -> str:
        """Write the paragraph that a paper needs: the data, the model, its options and seed, the version and sources.

        Returns
        -------
        str

        Examples
        --------
        >>> fit = ml.fit("gompertz", ml.load("DNK").select(sex="male", year=2000), ages=(40, 90))
        >>> "Poisson likelihood" in fit.methods()
        True
        """
        return self._methods().paragraph(installed_version(), self.warnings.kinds)

    # How those are answered

    def _coverage(self, level: Level) -> float | None:
        if isinstance(level, str) and level == "auto":
            return self._usual_level
        if level is not None:
            tails(level)
        return level

    def _request(
        self, view: str | None, ax: Axes | Collection[Axes] | None, age: float | None, level: Level, look: Look
    ) -> PlotRequest:
        return PlotRequest("lx" if view == "survival" else view, ax, age, self._coverage(level), look)

    def _draw(self, request: PlotRequest, population: Names, sex: Names, year: Years) -> Axes | Array:
        chosen = self.select(population=population, sex=sex, year=year)
        return chosen._plot_at_age(request) if request.is_at_one_age else chosen._plot(request)

    def _plot_at_age(self, request: PlotRequest) -> Axes:
        column = "ex" if request.view in (None, "e0") else str(request.view)
        age = self._first_age if request.age is None else request.age
        frame = self._at_age(column, age, request.level)
        in_words = age_in_words(column, age, self._width_at(age))
        name = self._plot_name
        if name and request.level:
            name += f", with a {request.level:.0%} interval"
        ax = trends.plot_column(request.panel, frame, times_of(self._labels), column, in_words, request.look, name)
        if request.level and not name:
            legend(ax, title=f"With {request.level:.0%} intervals")
        return ax

    @property
    def _first_age(self) -> float:
        """The youngest age that all its tables have."""
        batches = self._batches(self._labels)
        return max(float(self._life_tables(batch, with_draws=False).groups.ages[0]) for batch in batches)

    def _width_at(self, age: float) -> float:
        groups = self._life_tables(self._batches(self._labels)[0], with_draws=False).groups
        return float(groups.widths[np.searchsorted(groups.ages, age, side="right") - 1])

    def _at_age(self, column: str, age: float, level: float | None) -> pd.DataFrame:
        """Tabulate one column in the group that starts at this age."""
        if column == "ex":
            return self._life_expectancy(age, level)

        def rows_of(tables: LifeTables) -> list[Rows]:
            tables = tables.on_ages(None)
            warn(tables.warnings)
            return [interval_rows(tables.labels, tables.interval(tables.at_age(column, tables.row_of(age)), level))]

        return self._tabulate(rows_of, level)

    def _name_of(self, label: Labelled) -> str:
        return label.label

    def _one_label(self, population: Names, sex: Names, year: Years) -> Labelled:
        chosen, _ = choose(self._labels, population, sex, year)
        is_one_series = year is None and len(self._batches(chosen)) == 1
        return chosen[-1] if is_one_series else only_one(chosen)

    def _life_expectancy(self, age: float, level: float | None, survey: Survey | None = None) -> pd.DataFrame:
        """Tabulate all the years left at one age or, with a survey of prevalence, the healthy ones."""

        def rows_of(tables: LifeTables) -> list[Rows]:
            if survey is not None:
                return [interval_rows(tables.labels, sullivan.intervals(tables, survey, age, level))]
            return [interval_rows(tables.labels, tables.interval(tables.life_expectancy(age), level))]

        return self._tabulate(rows_of, level, keeps_failures=True)

    def _at_each(self, age: ArrayLike, frame_at: Callable[[float], pd.DataFrame]) -> pd.DataFrame:
        """Answer at one age, or at each of a list, with a row for each table and age."""
        ages = as_ages("age", age)
        if not ages.ndim:
            return frame_at(float(ages))
        if not ages.size:
            raise DataError("Give at least one age.")

        def stacked() -> pd.DataFrame:
            by_age = {each: frame_at(each) for each in age_index(ages.ravel())}
            frame = pd.concat(by_age, names=["age", "table"]).reset_index("age").sort_index(kind="stable")
            frame.insert(len(KEYS), "age", frame.pop("age"))
            frame.attrs = {"warnings": [warning for each in by_age.values() for warning in each.attrs["warnings"]]}
            return frame.reset_index(drop=True)

        return self._with_warnings(stacked)

    def _value(self, age: ArrayLike, contract: Contract, level: Level) -> float | Array | pd.DataFrame:
        ages = annuities.ages_to_value(age)
        ends = ages + contract.years_needed
        return self._follow(ages, ends, contract.values, level, {"age": ages}, is_valuation=True)

    def _follow(
        self,
        starts: Array,
        ends: Array,
        answer: Callable[[LifeTables, Array, Array], Array],
        level: Level,
        places: Mapping[str, Array],
        *,
        is_valuation: bool = False,
    ) -> float | Array | pd.DataFrame:
        """Answer a question about living from some ages to others. `places` name the pairs in a frame."""
        coverage, last_age = self._coverage(level), float(ends.max(initial=0))
        if self._is_one_table and coverage is None:
            if not starts.size:
                return np.empty(starts.shape)
            tables = self._life_tables(self._labels, with_draws=False, until=last_age)
            warn(self._standing_warnings)
            values = answer(tables.ahead_of(starts.min(), last_age), starts.ravel(), ends.ravel())
            return number_or_array(values[0, 0].reshape(starts.shape))

        def rows_at(tables: LifeTables, pair: int) -> Rows:
            start, end = starts.flat[pair], ends.flat[pair]
            ahead = tables.ahead_of(start, end)
            values = answer(ahead, np.array([start]), np.array([end]))[..., 0]
            place = {name: [each.flat[pair]] for name, each in places.items()} if starts.ndim else {}
            if is_valuation and coverage is None and not ahead.has_estimate:
                paths = _axes(ahead.labels, {**place, "path": range(len(values))})
                return Rows(ahead.labels, {**paths, "value": values.T.ravel()})
            rows = interval_rows(ahead.labels, ahead.interval(values, coverage), **place)
            draws = values[1:] if ahead.has_estimate else values
            if is_valuation and coverage and coverage >= 0.99 and len(draws) > 1:
                errors = annuities.simulation_errors(draws, coverage)
                warn(annuities.about_few_draws(len(draws), coverage))
                return Rows(rows.labels, {**rows.columns, "lower_error": errors[0], "upper_error": errors[1]})
            return rows

        if not starts.size:
            raise DataError("Give at least one age.")
        pairs = range(starts.size)
        return self._tabulate(lambda tables: [rows_at(tables, pair) for pair in pairs], coverage, until=last_age)

    def _tabulate(
        self,
        rows_of: Callable[[LifeTables], list[Rows]],
        level: float | None,
        *,
        until: float = np.inf,
        keeps_failures: bool = False,
    ) -> pd.DataFrame:
        """Put the rows of every batch of life tables in one frame."""

        def of_batch(labels: Sequence[Labelled]) -> list[Rows]:
            return rows_of(self._life_tables(labels, with_draws=level is not None, until=until))

        batches = self._batches(self._labels)
        return self._with_warnings(lambda: tabulate(batches, of_batch, keeps_failures=keeps_failures))

    def _with_warnings(self, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Make a frame, and add the warnings that bear on every answer to its own."""
        standing = self._standing_warnings  # first, since a forecast's checks leave its life expectancy at hand
        with collected_warnings() as own:
            frame = make()
        warn([*standing, *own])
        frame.attrs["warnings"] = as_findings([*standing, *frame.attrs.get("warnings", own)])
        return frame


@shows_progress("Computing")
def tabulate(
    batches: Sequence[Sequence[AnyLabelled]],
    rows_of: Callable[[Sequence[AnyLabelled]], list[Rows]],
    *,
    keeps_failures: bool = False,
) -> pd.DataFrame:
    """Put each batch's rows under their population, sex and year, and issue each kind of warning once.

    A batch that gives an error is left out with a warning, or else kept with a missing estimate and its reason. If all
    give one, the first is raised. `attrs["warnings"]` lists the warnings batch by batch.
    """
    parts: list[Rows] = []
    reasons, errors = [], []
    warnings: dict[str, list[Finding]] = {}
    for labels in with_progress(batches, "Life tables"):
        with collected_warnings() as own:
            try:
                parts += rows_of(labels)
            except DataError as error:
                errors.append(error)
                if keeps_failures:
                    own.append(no_answer(labels[0], error))
                    parts.append(Rows(labels, {"estimate": np.full(len(labels), np.nan)}))
                else:
                    own.append(Finding("left out", f"It is left out: {labels[0].cause_of(error)}"))
        warnings[labels[0].label if len(labels) == 1 else ", ".join(labels[0].series)] = as_findings(own)
        reasons += [" ".join(own)] * len(labels)
    if len(errors) == len(batches):
        raise errors[0]

    frame = joined(parts)
    if keeps_failures and (explained := frame["estimate"].isna() & (np.array(reasons) != "")).any():
        frame["reason"] = np.where(explained, reasons, "")
    is_one_table = len(batches) == len(batches[0]) == 1
    listed = [each if is_one_table else each.naming(name) for name, own in warnings.items() for each in own]
    warn(listed if is_one_table else summarise(warnings))
    frame.attrs["warnings"] = Findings(listed)
    return frame


def tabulate_each(tables: Sequence[AnyLabelled], frame_of: Callable[[AnyLabelled], pd.DataFrame]) -> pd.DataFrame:
    """Do the same for a function that gives one table's rows as a frame."""

    def rows_of(labels: Sequence[AnyLabelled]) -> list[Rows]:
        return [Rows(labels, {name: values.to_numpy() for name, values in frame_of(labels[0]).items()})]

    return tabulate([[table] for table in tables], rows_of)


def no_answer(table: Labelled, error: DataError) -> Finding:
    """Warn that a table has no life expectancy."""
    return Finding("no answer", f"Life expectancy is missing: {table.cause_of(error)}")


def interval_rows(labels: Sequence[Labelled], intervals: Array, **axes: Iterable[object]) -> Rows:
    """Make the rows of (estimate and any ends, table, ...) values, whose further axes are named by `axes`."""
    values = {name: each.ravel() for name, each in zip(("estimate", "lower", "upper"), intervals)}
    return Rows(labels, {**_axes(labels, axes), **values})


def summary_of(draws: pd.DataFrame, level: float, *, has_estimate: bool = True) -> pd.DataFrame:
    """Summarise each column of draws in a row: estimate, se, lower and upper. `has_estimate` is as in `LifeTables`."""
    estimate, lower, upper = (around_estimate if has_estimate else interval)(draws.to_numpy(float), level)
    se = (draws.iloc[1:] if has_estimate else draws).std().to_numpy()
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, draws.columns)


def _axes(labels: Sequence[Labelled], axes: Mapping[str, Iterable[object]]) -> dict[str, Array]:
    """Return a column for each axis, which together run through every combination within each table."""
    _, *grids = np.meshgrid(np.arange(len(labels)), *(np.asarray(each) for each in axes.values()), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids)}


def joined(parts: Sequence[Rows]) -> pd.DataFrame:
    """Make one frame of the parts. A column that one of them lacks is missing there."""
    sizes = [len(next(iter(part.columns.values()))) for part in parts]
    rows_per_table = [size // len(part.labels) for part, size in zip(parts, sizes) for _ in part.labels]
    keys = key_frame(label for part in parts for label in part.labels)
    frame = keys.take(np.repeat(np.arange(len(keys)), rows_per_table)).reset_index(drop=True)
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        frame[name] = np.concatenate(
            [part.columns.get(name, np.full(size, np.nan)) for part, size in zip(parts, sizes)]
        )
    return frame


# Other layers reach a result's inner parts through these, so that users are promised none of them.
# ruff: noqa: SLF001


def labels_of(result: Result) -> Sequence[Labelled]:
    """List a result's tables."""
    return result._labels


def life_tables_of(result: Result, label: Labelled, *, with_draws: bool) -> LifeTables:
    """Return one of a result's tables, and issue the warnings that bear on every answer from it."""
    warn(result._standing_warnings_for(label))
    return result._life_tables([label], with_draws=with_draws)


def with_every_year(result: Result) -> Result:
    """Return a forecast with any years that `select` has hidden, which a cohort still lives through."""
    return result._with_every_year()


def methods_of(result: Result) -> Methods:
    """Return the steps of a result's `methods`, for another result that builds on it."""
    return result._methods()


def share_draws(first: Result, second: Result) -> bool:
    """Say whether two results are one, or selections of one, so that their draws are compared row by row."""
    return first._source_of_draws is second._source_of_draws


def sheets_of(result: Result) -> tuple[Sheets, float | None]:
    """Return what `ml.export` writes of a result, and the usual coverage of its intervals."""
    sheets, times = result._sheets(), times_of(result._labels)
    return {name: times.with_periods(sheet) for name, sheet in sheets.items()}, result._usual_level
