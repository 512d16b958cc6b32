"""`ml.explore`: what the explorer of data computes and draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.api.fit import fit
from mortlab.data import lifetable
from mortlab.data.mortality import Mortality, only_table
from mortlab.display import plots
from mortlab.display.data_explorer import Choices, data_explorer
from mortlab.display.overlays import literal
from mortlab.fitting import curves
from mortlab.fitting.result import Fit
from mortlab.fitting.specification import default_objective
from mortlab.models.catalogue import catalogue
from mortlab.models.model import Model
from mortlab.models.registry import find_model
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

_VIEWS = ("dx", "qx")
_NO_YEAR = "not stated"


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
    if not isinstance(data, Mortality):
        raise DataError("ml.explore takes data from ml.load or ml.read. For a result, call its .explore().")
    listed = [models] if isinstance(models, str | Model) else models
    chosen = {law.name: law for law in map(find_model, listed)}
    laws = {name: find_model(name) for name in catalogue().index} | chosen
    years: Sequence[int | str] = data.years or [_NO_YEAR]
    first_populations_years = data.select(population=data.populations[0]).years or years
    choices = Choices(data.populations, data.sexes, years, first_populations_years[-1], list(laws), list(chosen))
    return data_explorer(_Painter(data, laws).draw, choices)


class _Painter:
    """Draws one table with its laws, and remembers the fits and axis limits that it has worked out."""

    def __init__(self, data: Mortality, laws: Mapping[str, Model]) -> None:
        self.data = data
        self.laws = laws
        self.fitted = lru_cache(maxsize=512)(self._fit)
        self.limits = lru_cache(maxsize=None)(self._limits)

    def draw(self, axes: Sequence[Axes], population: str, sex: str, year: int | str, overlay: Sequence[str]) -> str:
        chosen_year = None if year == _NO_YEAR else year
        selection = self.data.select(population=population, sex=sex, year=chosen_year)
        table, life = only_table(selection), selection.life_table()
        lines = [f"{table.label}: life expectancy at age {life.index[0]:g} is {life['ex'].iloc[0]:.2f}"]
        observed = life.assign(width=table.widths, is_fitted=True, **{"fitted dx": np.nan, "fitted qx": np.nan})
        for ax, view in zip(axes, _VIEWS):
            plots.draw_view(ax, observed, view, "_no fit")["fit"].set_gid("")
        for index, name in enumerate(overlay):
            try:
                lines.append(_overlay(axes, self.fitted(name, population, sex, chosen_year), life, index))
            except DataError as error:
                lines.append(f"{name}: {error}")
        highest_dx, lowest_qx = self.limits(population, sex)
        ages = life.index[0] - 2, life.index[-1] + 2
        axes[0].set(xlim=ages, ylim=(0, highest_dx))
        axes[1].set(xlim=ages, ylim=(lowest_qx, 1.2))
        axes[1].legend(frameon=False, fontsize="small", loc="lower right")
        return "\n".join(lines)

    def _fit(self, name: str, population: str, sex: str, year: int | str | None) -> Fit:
        selection, law = self.data.select(population=population, sex=sex, year=year), self.laws[name]
        return fit(law, selection, objective=default_objective(only_table(selection)), ages=law.ages)

    def _limits(self, population: str, sex: str) -> tuple[float, float]:
        """Find limits that suit every year, so that the axes stay still. An infant peak may run off the top."""
        tables = self.data.select(population=population, sex=sex).tables
        highest_dx, lowest_qx = 0.0, 1.0
        for table in tables[:: max(len(tables) // 20, 1)]:
            try:
                columns = lifetable.build(table).columns
            except DataError:
                continue
            highest_dx = max(highest_dx, (columns["dx"] / table.widths)[1:].max())
            lowest_qx = min(lowest_qx, columns["qx"][columns["qx"] > 0].min())
        return 1.15 * highest_dx or 5000.0, lowest_qx / 3


def _overlay(axes: Sequence[Axes], fitted: Fit, life: pd.DataFrame, index: int) -> str:
    """Draw one law's line in both views, and return a line of text about it."""
    name = fitted.model.name
    values = curves.frame(fitted.specification, fitted.solution.theta)
    first_age = values.index[0]
    # A law of adult ages starts from the survivors at its first age.
    values["fitted dx"] *= life.loc[first_age, "lx"] / life["lx"].iloc[0]
    for ax, view in zip(axes, _VIEWS):
        ax.plot(plots.view_series(values, view)["fit"], color=plots.colour_at(index), label=literal(name))
    text = f"{name} on ages {first_age:g}+: AIC {fitted.aic:,.1f} ({fitted.objective})"
    return text if fitted.converged else f"{text}, not converged"
