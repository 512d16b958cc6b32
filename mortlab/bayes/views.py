"""What a posterior can show and a forecast cannot: a law's components, its parameters, and its prior beside it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.bayes.draws import Draws
from mortlab.bayes.law_model import LawModel
from mortlab.bayes.sampled import SampledModel
from mortlab.data.mortality import Mortality, only_table
from mortlab.data.table import Table
from mortlab.display import style, trends, uncertainty
from mortlab.display.by_age import mark_zeros
from mortlab.display.names import literal
from mortlab.display.profile import QUANTITIES, RATES, Profile
from mortlab.display.progress import with_progress
from mortlab.display.uncertainty import ParameterDraws
from mortlab.forecasting.history import shown_columns
from mortlab.forecasting.panel import NO_STEP, Panel, Selection
from mortlab.lifetable.actuarial import COLUMNS
from mortlab.lifetable.labels import Names
from mortlab.lifetable.result import PlotRequest
from mortlab.lifetable.tables import interval
from mortlab.models.components import describe_drawn_components
from mortlab.models.schedule import closed_ax, rates_of
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, unknown

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

Place = tuple[int, int]  # the positions of a series and of a year
_PRIOR_DRAWS, _DRAWS_OF_BANDS, _DRAWS_OF_COMPONENTS = 4000, 600, 200


@dataclass(frozen=True, eq=False)
class LawViews:
    """A posterior's parts."""

    model: LawModel
    state: Draws
    panel: Panel
    selection: Selection

    @property
    def data(self) -> Mortality:
        """The tables that are selected."""
        data = self.panel.data
        return replace(data, tables=tuple(table for table in data.tables if self.selection.has(*table.key)))

    def components(self, level: float | None) -> pd.DataFrame:
        """Describe each component in each year, from some of the draws."""
        space = self.model.space
        theta = space.with_fixed(self.state.spaced("state", _DRAWS_OF_COMPONENTS))
        any_draw = theta[0][np.isfinite(theta[0]).all(axis=-1)][:1]
        labels = describe_drawn_components(space.law, any_draw)
        quantities = list(next(iter(labels.values())))

        shape = 1 if level is None else 3, len(self.panel.series), len(self.panel.years), len(labels), len(quantities)
        intervals = np.full(shape, np.nan)
        for row, year in with_progress(np.argwhere(np.isfinite(theta[0]).all(axis=-1)).tolist(), "Components"):
            described = describe_drawn_components(space.law, theta[:, row, year])
            values = np.array([list(own.values()) for own in described.values()])
            intervals[:, row, year] = interval(np.moveaxis(values, -1, 0), level)
        return self.panel.frame(intervals, self.panel.years, component=list(labels), quantity=quantities)

    def parameter_draws(self, place: Place, name: str) -> ParameterDraws:
        """Return one parameter's draws from the prior and the posterior."""
        column, parameter = self.model.state_names.index(name), self.model.space.parameters[name]
        before, after = self._prior_values(place[0])[:, column], self._values[:, *place, column]
        is_log = parameter.scale != "linear" and parameter.upper > 20 * parameter.lower
        return ParameterDraws(name, parameter.meaning, is_log, before, after)

    def by_age(self, place: Place, column: str) -> tuple[Profile, Array, Array]:
        """Return a life-table column's data, and its (draw, age) values under the prior and the posterior."""
        history, space = self.panel.histories[place[0]], self.model.space

        def column_of(values: Array) -> Array:
            theta = space.with_fixed(values)
            rates = rates_of(space.law, theta, history.groups)
            is_valid = np.isfinite(rates).all(axis=1)
            ax = closed_ax(space.law, theta[is_valid], history.groups) if self.panel.is_coarse else None
            return history.life_tables(rates[is_valid], ax)[column]

        profile = Profile(column, history.ages, history.groups.widths, shown_columns(history)[column][place[1]])
        return profile, column_of(self._prior_values(place[0])[:_DRAWS_OF_BANDS]), column_of(self._values[:, *place])

    def explorer(self, warnings: Sequence[str], future: tuple[Array, Array] | None) -> Widget:
        """Build the explorer. Through time, `future` has the parameters' later values, and their years."""
        from mortlab.display.explorers.fan_charts import PosteriorSource, posterior_explorer

        panel, values, years = self.panel, self._values, self.panel.years
        if future is None:
            tables = {table.label: panel.place_of(table) for table in self.data.tables if self.has_draws(table)}
            slider_years = []
        else:
            tables = {", ".join(table.series): (panel.place_of(table)[0], 0) for table in self.data.tables}
            slider_years = years.tolist()
            values, years = np.concatenate([values, future[0]], axis=2), np.append(years, future[1])

        def by_year(row: int, name: str) -> tuple[Array, Array]:
            return values[:: max(len(values) // _DRAWS_OF_BANDS, 1), row, :, names.index(name)], years

        names, by_age = self.model.state_names, lru_cache(maxsize=64)(self.by_age)
        return posterior_explorer(
            PosteriorSource(
                tables, slider_years, panel.times(years), names, warnings, by_age, self.parameter_draws, by_year
            )
        )

    def has_draws(self, table: Table) -> bool:
        """Say whether a table was sampled, which it may not be in an interrupted fit of an earlier release."""
        return bool(np.isfinite(self._values[0, *self.panel.place_of(table)]).all())

    @cached_property
    def _values(self) -> Array:
        return self.state.spaced("state", self.state.chains * self.state.length)

    def _prior_values(self, row: int) -> Array:
        table_prior = self.model.table_prior(self.model.prior_used(self.state), self.panel.histories[row].sex)
        in_force = table_prior if self.panel.step == NO_STEP else table_prior.as_one_normal()
        return self.model.space.values(in_force.draw(_PRIOR_DRAWS, np.random.default_rng(0)))


def parameter(summary: pd.DataFrame, panel: Panel, model: SampledModel, request: PlotRequest) -> Axes:
    """Draw one parameter of a summary, by year or by population."""
    name, look = str(request.view), request.look
    rows = summary[summary["parameter"] == name].astype({"year": float})
    quantity = uncertainty.parameter_label(name, model.meaning_of(name)).replace("\n", " ")
    ax = trends.plot(request.panel, rows, panel.times(), {"quantity": quantity}, look, "posterior")
    trends.label_quantity(ax, bool(look.log))
    style.legend_above_data(ax, _in_words(request.level))
    return ax


def shares(components: pd.DataFrame, panel: Panel, request: PlotRequest) -> Axes | Array:
    """Draw each component's share of deaths, from a frame of `LawViews.components`."""
    rows = components[components["quantity"] == "share"].astype({"year": float})
    return trends.plot_shares(request.ax, rows, panel.times(), request.look, _in_words(request.level))


def _in_words(level: float | None) -> str:
    return "Median" if level is None else f"Median and {level:.0%} interval"


def prior_and_posterior(
    views: LawViews, what: str | None, ax: Axes | Collection[Axes] | None, selection: tuple[Names, Names, int | None]
) -> Axes | Array:
    """Draw every parameter, or one, or a life-table column by age. The last year of a series is the default."""
    population, sex, year = selection
    data = views.data.select(population=population, sex=sex, year=year)
    if len({table.series for table in data.tables}) > 1:
        raise DataError("This plot is of one table. Choose it with population=, sex= and year=.")
    table = only_table(data.select(year=data.years[-1]) if data.years else data)
    if not views.has_draws(table):
        raise table.error("the run was interrupted before this table was sampled.")
    place, names = views.panel.place_of(table), views.model.state_names
    title = ", ".join(filter(None, table.origin.facts().values()))
    if what not in (None, *names, *COLUMNS):
        raise unknown("parameter or life-table column", what, [*names, *COLUMNS])

    drawn = names if what is None else [what]
    size = (3.0, 2.1) if what is None else (6.8, 4.0)
    advice = "Pass that many, or name one parameter."
    axes = style.panels(len(drawn), size, most_columns=4) if ax is None else style.given_panels(ax, len(drawn), advice)
    for own, name in zip(axes, drawn):
        if name in names:
            uncertainty.draw_prior_and_posterior(own, views.parameter_draws(place, name))
        else:
            _by_age(own, views, place, name)
    style.shared_legend(axes, literal(title))
    return style.one_or_all(axes)


def _by_age(ax: Axes, views: LawViews, place: tuple[int, int], column: str) -> None:
    profile, before, after = views.by_age(place, column)
    for values, label, colour in [(before, "prior", style.GREY), (after, "posterior", style.BLUE)]:
        median, outer, _ = map(profile.y, uncertainty.bands(values, 0.9))
        ax.plot(profile.x, median, color=colour, lw=1.6, label=f"{label}, with its 90% band")
        ax.fill_between(profile.x, *outer, color=colour, alpha=0.25, lw=0)
    observed = profile.y(profile.observed)
    ax.plot(profile.x, observed, "o", ms=3, color=style.DATA_COLOUR, label="observed")
    style.set_scale(ax, QUANTITIES.get(column, column), column in RATES)
    if column in RATES:
        mark_zeros(ax, profile.x, observed, style.DATA_COLOUR)
    ax.set_xlabel("Age (years)")
