"""`ml.Causes`: mortality by cause of death."""

# It answers through its all-cause `Mortality`, whose inner parts it therefore uses.
# ruff: noqa: SLF001

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality, only_table
from mortlab.data.table import ALL_CAUSE_YEARS, Ages, Table
from mortlab.display import causes as drawing
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report
from mortlab.lifetable import decrements
from mortlab.lifetable.actuarial import age_index
from mortlab.lifetable.labels import Labelled, Names, Years, as_list, times_of
from mortlab.lifetable.methods import Methods, in_prose
from mortlab.lifetable.result import Level, PlotRequest, Result, Sheets, tabulate_each
from mortlab.lifetable.sullivan import Survey
from mortlab.lifetable.tables import LifeTables
from mortlab.reading.causes import CauseOptions, read_causes
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError, noun, require_known, shorten
from mortlab.support.findings import Finding, Findings, as_findings, summarise, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Causes(Result):
    """Mortality by cause of death, for any populations, sexes and years.

    Questions that name no cause, such as `life_expectancy`, are about all causes together.

    Parameters
    ----------
    source : DataFrame or path
        It has a column of ages, and any of population, sex and year. The causes stand in a column called cause, beside
        one of deaths or mx, or else head a column each. Deaths need the exposure too, or an all-cause mx, qx or lx. A
        total is a cause called "all causes" or, if the causes head columns, the column of deaths or mx.
    columns : dict, optional
        Headings and their roles, as {"Alter": "age", "ICD": "cause", "notes": "ignore"}.
    measure : "deaths" or "mx", optional
        What the causes' values are, if that is not plain.
    per : number, optional
        The unit of the rates, such as 100_000.
    population, sex, year, sheet, open_last, absent_ages, decimal : optional
        As for `ml.read`.

    Examples
    --------
    >>> causes = ml.Causes(ml.load_frame("DNK_causes")).select(sex="male", year=1983)
    >>> gain = causes.without("cancer").life_expectancy()["estimate"] - causes.life_expectancy()["estimate"]
    >>> print(f"{gain.item():.1f}")
    3.3
    """

    @shows_progress("Reading the causes")
    def __init__(
        self,
        source: pd.DataFrame | str | os.PathLike[str],
        *,
        columns: Mapping[str, str] | None = None,
        measure: str | None = None,
        per: float | None = None,
        population: str | None = None,
        sex: str | Mapping[Any, str] | None = None,
        year: int | None = None,
        sheet: str | int | None = None,
        open_last: bool | None = None,
        absent_ages: str | None = None,
        decimal: str | None = None,
    ) -> None:
        options = CauseOptions(
            columns or {}, measure, per, population, sex, year, sheet, open_last, absent_ages, decimal
        )
        self._data = read_causes(source, options)
        warn(self._about_causes)

    @property
    def all_causes(self) -> Mortality:
        """The tables of all causes together."""
        return self._data.all_causes

    @property
    def names(self) -> list[str]:
        """The causes, in the order read."""
        return list(self._data.names)

    def __len__(self) -> int:
        return len(self.all_causes)

    def select(self, *, population: Names = None, sex: Names = None, year: Years = None, age: Ages = None) -> Self:
        """Keep the tables and ages that match.

        Parameters
        ----------
        population, sex, year, age : optional
            As for `Mortality.select`.

        Returns
        -------
        Causes
        """
        chosen = self.all_causes.select(population=population, sex=sex, year=year, age=age)
        ages = {table.key: table.ages for table in self.all_causes.tables}
        shares = {each.key: self._data.shares[each.key][np.isin(ages[each.key], each.ages)] for each in chosen.tables}
        return self._with(all_causes=chosen, shares=shares)

    def without(self, causes: str | Iterable[str]) -> Mortality:
        """Delete some causes by Chiang's method, which takes the other causes' hazards to stay as they are.

        That holds only if the causes are independent. Those who are saved from one are often frail, so the true gain
        would be smaller.

        Parameters
        ----------
        causes : str or list of str

        Returns
        -------
        Mortality
            The cause-deleted tables, with the other causes' deaths and the exposure if those were counted.
        """
        is_deleted = self._is_among(causes)
        if is_deleted.all():
            raise DataError("Without every cause nobody dies, so there is no life table. Keep at least one.")
        description = f"without {in_prose(self._names_of(is_deleted))}"
        note = f"The tables are {description}. By Chiang's method, the other causes' hazards stay as they are."
        return self._as_data(lambda table: self._deleted(table, ~is_deleted), description, note)

    def only(self, causes: str | Iterable[str]) -> Mortality:
        """Keep the deaths or rates of some causes, to fit, forecast or standardise them like any table.

        Parameters
        ----------
        causes : str or list of str

        Returns
        -------
        Mortality
            Its life table is that of a world in which there is no other cause.

        Examples
        --------
        >>> cardiac = ml.Causes(ml.load_frame("DNK_causes")).select(sex="female", year=1983).only("cardiac")
        >>> print(f"{ml.fit('gompertz', cardiac, ages=(50, 89)).params['B']:.2f}")
        0.13
        """
        is_kept = self._is_among(causes)
        description = f"{in_prose(self._names_of(is_kept))} alone"
        note = f"The tables hold the deaths from {description}."
        return self._as_data(lambda table: self._part(table, is_kept), description, note)

    def combine(self, groups: Mapping[str, str | Iterable[str]], others: str | None = None) -> Self:
        """Add causes up into fewer.

        Parameters
        ----------
        groups : dict
            Each new cause's name, and the causes that it holds.
        others : str, optional
            One name for all the rest. By default they stay as they are.

        Returns
        -------
        Causes
        """
        members = {name: self._is_among(causes) for name, causes in groups.items()}
        counts = np.sum([*members.values(), np.zeros(len(self.names))], axis=0)
        if counts.max() > 1:
            raise DataError(
                f"A cause can be in only one group, but {shorten(self._names_of(counts > 1))} is in several."
            )
        for cause in self._names_of(counts == 0):
            name = others or cause
            members[name] = members.get(name, False) | self._is_among(cause)
        matrix = np.array(list(members.values()), dtype=float).T
        shares = {key: each @ matrix for key, each in self._data.shares.items()}
        return self._with(names=tuple(members), shares=shares, sizes=self._data.sizes @ matrix)

    def pool(
        self, name: str | None = None, *, years: int | None = None, by: Mapping[str, str] | pd.Series | None = None
    ) -> Self:
        """Sum each cause's deaths, and the exposures, over populations or years.

        Parameters
        ----------
        name, years, by : optional
            As for `Mortality.pool`.

        Returns
        -------
        Causes
        """
        pooled = self.all_causes.pool(name, years=years, by=by)
        by_cause = [self.only(cause).pool(name, years=years, by=by).tables for cause in self.names]
        deaths = {own[0].key: np.column_stack([each.columns["deaths"] for each in own]) for own in zip(*by_cause)}
        return self._with(all_causes=pooled, shares={key: _as_shares(each) for key, each in deaths.items()})

    def regroup(self, ages: str | Sequence[float]) -> Self:
        """Merge the age groups into wider ones.

        Parameters
        ----------
        ages : "abridged" or sequence of numbers
            The first ages of the new groups, each of which must start one of the old.

        Returns
        -------
        Causes
        """
        merged, shares = self.all_causes.regroup(ages), {}
        for table, wider in zip(self.all_causes.tables, merged.tables):
            deaths = (
                table.columns["deaths"] if table.has_counts else lifetable.build(table).estimate(hidden=False)["dx"]
            )
            rows = [table.row_of(age) for age in wider.ages]
            by_cause = np.nan_to_num(deaths[:, None] * self._shares(table))
            shares[table.key] = _as_shares(np.add.reduceat(by_cause, rows))
        return self._with(all_causes=merged, shares=shares)

    def to_frame(self, column: str | None = None, level: Level = "auto") -> pd.DataFrame:
        """Return the data by cause, or one column of every all-cause life table.

        Parameters
        ----------
        column, level : optional
            As for `Mortality.to_frame`.

        Returns
        -------
        DataFrame
            With no column, it has a row for each table, age and cause, which `ml.Causes` reads back.
        """
        if column is not None:
            return super().to_frame(column, level)
        by_cause = {cause: self.only(cause).to_frame() for cause in self.names}
        frame = pd.concat(by_cause, names=["cause"]).reset_index("cause").sort_index(kind="stable")
        frame.insert(frame.columns.get_loc("width"), "cause", frame.pop("cause"))
        return frame.reset_index(drop=True)

    def life_table(
        self,
        ages: Sequence[float] | None = None,
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | str | None = None,
        column: str = "dx",
    ) -> pd.DataFrame:
        """Make the multiple-decrement table of one population, sex and year.

        Parameters
        ----------
        ages, population, sex, year : optional
            As for `Mortality.life_table`.
        column : "dx", "qx", "mx" or "lx"
            What to share out among the causes. A cause's lx counts those who are alive and will die of it.

        Returns
        -------
        DataFrame
            By age: the all-cause life table, and then a column for each cause.
        """
        require_known("column by cause", [column], decrements.BY_CAUSE)
        chosen = self.select(population=population, sex=sex, year=year)
        table = only_table(chosen.all_causes)
        frame, life = chosen.all_causes.life_table(ages), lifetable.build(table).estimate()
        shares = self._shares(table)
        if ages is not None:
            deaths = np.nan_to_num(decrements.multiple_decrements(life, shares, "dx"))
            shares = np.nan_to_num(_as_shares(np.add.reduceat(deaths, [table.row_of(age) for age in frame.index])))
        frame[self.names] = decrements.multiple_decrements(
            {name: frame[name].to_numpy() for name in life}, shares, column
        )
        warn(chosen._about_causes)
        frame.attrs["warnings"] += chosen._about_causes
        return frame

    def years_lost(self, before: float | None = None) -> pd.DataFrame:
        """Tabulate the years of life lost to each cause.

        Parameters
        ----------
        before : number, optional
            An age, such as 75: a death then costs the years up to it, and the causes add up to all the years not lived
            before it. By default a death costs the life expectancy at that moment, and they add up to the disparity e†.

        Returns
        -------
        DataFrame
            A row for each table and cause. The estimate is in years per person in the life table, and the probability
            is that of dying of the cause, before any such age. With counts, total has the years lost by those deaths.
        """

        def of_table(table: Table) -> pd.DataFrame:
            tables, shares = lifetable.build_up_to(table, before or np.inf), self._shares(table)
            life, rows = tables.estimate(hidden=before is None), slice(None)
            if before is None:
                warn(tables.warnings)
            else:
                rows = slice(None if before == table.end else table.row_of(before))
                warn(tables.warnings_between(table.ages[:1], np.array([before])))
            shares = shares[: len(life["lx"])]
            dying = (
                decrements.multiple_decrements(life, shares, "lx")[0]
                if before is None
                else life["dx"][rows] @ shares[rows]
            )
            frame = pd.DataFrame({"cause": self.names, "probability": dying / life["lx"][0]})
            frame["estimate"] = decrements.years_lost(life, tables.groups, shares, before)
            if table.has_counts:
                cost = decrements.years_lost_by_a_death(life, tables.groups, before)
                frame["total"] = np.nan_to_num(table.columns["deaths"][: len(cost)] * cost) @ shares
            return frame

        def of_all() -> pd.DataFrame:
            frame = tabulate_each(self.all_causes.tables, of_table)
            warn(self._about_causes)
            frame.attrs["warnings"] += self._about_causes
            return frame

        return self._with_warnings(of_all)

    # What `Result` needs

    @property
    def _labels(self) -> Sequence[Table]:
        return self.all_causes.tables

    @property
    def _is_one_table(self) -> bool:
        return len(self) == 1

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        return self.all_causes._life_tables(labels, with_draws=with_draws, until=until)

    def _life_expectancy(self, age: float, level: float | None, survey: Survey | None = None) -> pd.DataFrame:
        return self.all_causes._life_expectancy(age, level, survey)

    def _all_warnings(self) -> list[Finding]:
        return [*self._about_causes, *self.all_causes.warnings]

    def _methods(self) -> Methods:
        notes = as_findings(self.all_causes.notes).of_kind("causes scaled")
        return self.all_causes._methods().then(
            f"The deaths were divided among {len(self.names)} causes: {in_prose(self.names)}.",
            *notes,
            citing=["Preston, Heuveline and Guillot (2001), Demography, chapter 4"],
        )

    def _sheets(self) -> Sheets:
        return {"data": self.to_frame(), "years lost": self.years_lost()}

    def _draw(self, request: PlotRequest, population: Names, sex: Names, year: Years) -> Axes | Array:
        """Draw the causes of one table by age, or those of several tables side by side."""
        chosen = self.select(population=population, sex=sex, year=year)
        if request.is_at_one_age or request.view in ("ex", "qx", "lx"):
            look, age, level = request.look._asdict(), request.age, request.level
            return chosen.all_causes.plot(request.view, request.ax, age=age, level=level, **look)
        view = request.view or ("dx" if len(chosen) == 1 else "years_lost")
        require_known("view", [view], ["dx", "mx", "shares", "years_lost", "e0", "ex", "qx", "lx"])
        if view == "years_lost":
            return drawing.plot_years_lost(
                request.panel, chosen.years_lost(), times_of(chosen._labels), sizes_of(self), request.look
            )
        table = only_table(chosen.all_causes)
        warn(chosen._about_causes)
        if view == "dx":
            values = chosen.life_table()[self.names]
        else:
            scale = lifetable.own_rates(table, table.groups, smooth=False).mx[:, None] if view == "mx" else 1
            values = pd.DataFrame(self._data.shares[table.key] * scale, age_index(table.ages), self.names)
        return drawing.plot_by_age(
            request.panel, values, table.widths, view, sizes_of(self), table.origin, request.look
        )

    def _report(self) -> Report:
        report = self.all_causes._report()
        title = (
            f"Causes: {len(self.names)} {noun('cause', len(self.names))} in {len(self):,} {noun('table', len(self))}"
        )
        facts = {"causes": shorten(self.names, 20), **report.facts}
        return replace(report, title=title, warnings=[*self._about_causes, *report.warnings], facts=facts)

    # Its parts

    def _with(self, **changes: object) -> Self:
        changed = copy.copy(self)
        changed._data = self._data._replace(**cast(dict[str, Any], changes))
        return changed

    @property
    def _about_causes(self) -> Findings:
        """The warnings of its tables. Once those are pooled, their names have changed, and all the warnings stay."""
        own, known = [table.label for table in self._labels], self._data.warnings
        return Findings(summarise({label: known[label] for label in own} if set(own) <= set(known) else known))

    def _shares(self, table: Table) -> Array:
        """Return a table's (age, cause) shares. An age with no deaths takes those of the one before, or else after.

        That matters only at the oldest ages, where the life table smooths the rates.
        """
        return np.asarray(pd.DataFrame(self._data.shares[table.key]).ffill().bfill().fillna(1 / len(self.names)))

    def _is_among(self, causes: str | Iterable[str]) -> Array:
        """Mark some causes. Each may be named in any case, and without a bracket such as its ICD codes."""
        short = {name: name.split("(")[0].strip().lower() for name in self.names}
        found = []
        for wanted in as_list(causes):
            matches = [name for name in self.names if str(wanted).lower() in (name.lower(), short[name])]
            found.append(matches[0] if len(matches) == 1 else wanted)
        require_known("cause", found or [None], self.names)
        return np.array([name in found for name in self.names])

    def _names_of(self, is_chosen: Array) -> list[str]:
        return [name for name, chosen in zip(self.names, is_chosen) if chosen]

    def _part(self, table: Table, is_kept: Array) -> dict[str, Array]:
        """Return the counts, or else the rates, of some causes."""
        share = self._shares(table) @ is_kept
        if table.has_counts:
            return {"deaths": frozen(table.columns["deaths"] * share), "exposure": table.columns["exposure"]}
        life = lifetable.build(table).estimate(hidden=False)
        return {"mx": frozen(table.columns.get("mx", life["mx"]) * share), ALL_CAUSE_YEARS: frozen(life["Lx"])}

    def _deleted(self, table: Table, is_kept: Array) -> dict[str, Array]:
        """Return the life table of some causes, beside their counts."""
        life = lifetable.build(table).estimate()
        columns = decrements.with_share_of_hazard(life, table.groups, self._shares(table) @ is_kept)
        counts = self._part(table, is_kept) if table.has_counts else {}
        return counts | {name: frozen(values) for name, values in columns.items()}

    def _as_data(self, columns_of: Callable[[Table], dict[str, Array]], description: str, note: str) -> Mortality:
        """Return tables of some of the causes, which carry the warnings about how their deaths were divided."""
        tables = []
        for table in self.all_causes.tables:
            warnings = (*table.warnings, *self._data.warnings.get(table.label, ()))
            tables.append(replace(table, columns=columns_of(table), causes=description, warnings=warnings))
        return replace(self.all_causes, tables=tuple(tables), notes=(*self.all_causes.notes, note))


@np.errstate(all="ignore")
def _as_shares(deaths: Array) -> Array:
    return np.asarray(deaths / deaths.sum(axis=1, keepdims=True))


def table_by_cause(causes: Causes, table: Labelled, ages: Sequence[float]) -> pd.DataFrame:
    """Return one life table with each cause's rates, in the groups that start at these ages."""
    return causes.life_table(ages, population=table.population, sex=table.sex, year=table.year, column="mx")


def sizes_of(causes: Causes) -> pd.Series:
    """Return the sizes by which the causes get their colours."""
    return pd.Series(causes._data.sizes, causes.names)


def without_causes(source: Result) -> Result:
    """Return the all-cause tables of `Causes`, and any other result as it is."""
    return source.all_causes if isinstance(source, Causes) else source
