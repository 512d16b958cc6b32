"""`ml.explore`: what the explorer of data computes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mortlab.api.fit import fit
from mortlab.data import lifetable
from mortlab.data.mortality import Mortality, only_table
from mortlab.data.plotting import profile_of, smoothing_age
from mortlab.data.table import Table
from mortlab.display.profile import Profile, Shown
from mortlab.display.progress import shows_progress
from mortlab.fitting import diagnostics
from mortlab.fitting.plotting import Profiles
from mortlab.fitting.specification import default_objective
from mortlab.lifetable.labels import times_of
from mortlab.models.catalogue import catalogue
from mortlab.models.model import Model, find_model
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from ipywidgets import Widget

_NO_YEAR = "not stated"
_TABLES_SAMPLED = 12


@shows_progress("Preparing the explorer")
def explore(data: Mortality, models: Sequence[str | Model] = ("hn_2sn",)) -> Widget:
    """Move through populations, sexes and years, with laws refitted to each table.

    Fits, fitted forecasters and forecasts have an `explore()` of their own.

    Parameters
    ----------
    data : Mortality
        Any number of tables.
    models : list of str or Model
        The laws shown at first. The widget offers every built-in law too.

    Returns
    -------
    widget
    """
    from mortlab.display.explorers.data import DataChoices, data_explorer

    if not isinstance(data, Mortality):
        raise DataError("ml.explore takes data from ml.load or ml.read. For a result, call its .explore().")
    listed = [models] if isinstance(models, str | Model) else models
    chosen = {law.name: law for law in map(find_model, listed)}
    laws = {name: find_model(name) for name in catalogue().index} | chosen
    years: Sequence[int | str] = data.years or [_NO_YEAR]
    first_populations_years = data.select(population=data.populations[0]).years or years
    ages = min(table.ages[0] for table in data.tables), max(table.ages[-1] for table in data.tables)
    time = years, times_of(data.tables), first_populations_years[-1]
    choices = DataChoices(data.populations, data.sexes, *time, ages, list(laws), list(chosen))
    return data_explorer(_Source(data, laws), choices)


class _Source:
    """Gives the explorer its tables and fits, and remembers those that take time."""

    def __init__(self, data: Mortality, laws: Mapping[str, Model]) -> None:
        self.data = data
        self.laws = laws
        self._samples: dict[tuple[str, str], list[Shown]] = {}
        self._fitted = lru_cache(maxsize=512)(self._fit)

    def table(self, population: str, sex: str, year: int | str) -> Shown:
        return _shown(only_table(self._select(population, sex, year)))

    def sample(self, population: str, sex: str) -> list[Shown]:
        if (population, sex) not in self._samples:
            tables = self.data.select(population=population, sex=sex).tables
            spaced = [*tables[:: max(len(tables) // _TABLES_SAMPLED, 1)], tables[-1]]
            self._samples[population, sex] = [_shown(table) for table in spaced]
        return self._samples[population, sex]

    def fits(self, population: str, sex: str, year: int | str, overlay: Sequence[str]) -> list[Shown]:
        return [self._fitted(name, population, sex, year) for name in overlay]

    def _select(self, population: str, sex: str, year: int | str) -> Mortality:
        series = self.data.select(population=population, sex=sex)
        return series if year == _NO_YEAR else series.select(year=year)

    def _fit(self, name: str, population: str, sex: str, year: int | str) -> Shown:
        data, law = self._select(population, sex, year), self.laws[name]
        try:
            fitted = fit(law, data, objective=default_objective(only_table(data)), ages=law.ages)
        except DataError as error:
            return Shown({}, f"{name}: {error}")
        first_age = fitted.specification.groups.ages[0]
        text = f"{name} on ages {first_age:g}+: AIC {fitted.aic:,.1f} ({fitted.objective})"
        profiles = Profiles(fitted.specification).at(fitted.solution.theta)
        if not fitted.converged:
            text += ", not converged"
        return Shown(profiles, f"{text}. {diagnostics.in_one_line(fitted.warnings)}".strip())


def _shown(table: Table) -> Shown:
    """Describe a table as `Mortality.plot` draws it. One that gives no life table still has its probabilities."""
    name = ", ".join(filter(None, table.origin.facts().values()))
    dying, _ = profile_of(table, "qx")
    try:
        life = lifetable.build(table)
    except DataError as error:
        return Shown(
            {"dx": replace(dying, view="dx", observed=np.full(len(table.ages), np.nan)), "qx": dying}, str(error)
        )
    deaths = Profile("dx", table.ages, table.widths, life.estimate()["dx"], smoothed_from=smoothing_age(table))
    lines = [f"{name}: life expectancy at age {table.ages[0]:g} is {life.estimate()['ex'][0]:.2f}"]
    lines += [f"Warning: {warning}" for warning in life.warnings]
    return Shown({"dx": deaths, "qx": dying}, "\n".join(lines))
