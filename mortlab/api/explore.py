"""`ml.explore`: the right explorer for data, a fit or a forecast."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mortlab.api.fit import fit
from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.display import explorers, plots
from mortlab.display.widgets import interact, toolbar
from mortlab.fitting.specification import default_objective
from mortlab.models.catalogue import catalogue
from mortlab.models.catalogue import model as find_model
from mortlab.models.model import Model
from mortlab.support.errors import DataError


def explore(data: Mortality, models: Sequence[str | Model] = ("hn_2sn",)) -> Any:
    """Move through populations, sexes and years, with laws refitted to each table.

    Fits, fitted forecasters and forecasts have an `explore()` of their own.
    """
    if not isinstance(data, Mortality):
        raise DataError("ml.explore takes data from ml.load or ml.read. For a result, call its .explore().")
    own = {law.name: law for law in map(find_model, [models] if isinstance(models, str | Model) else models)}
    laws = {**{name: find_model(name) for name in catalogue().index}, **own}
    limits: dict[tuple[str, str], tuple[float, float]] = {}

    @lru_cache(maxsize=512)
    def fitted(name: str, population: str, sex: str, year: int | None) -> Any:
        table = data.select(population=population, sex=sex, year=year)
        return fit(laws[name], table, objective=default_objective(table._only()), ages=laws[name].ages)

    def draw(axes: Any, population: str, sex: str, year: Any, overlay: Sequence[str]) -> str:
        series, year = data.select(population=population, sex=sex), year if data.years else None
        table = series.select(year=year)
        curves, life = _observed(table), table.life_table()
        lines = [f"{table._only().label}: life expectancy at age {life.index[0]:g} is {life['ex'].iloc[0]:.2f}"]
        for ax, view in zip(axes, ("dx", "qx")):
            plots.draw_view(ax, curves, view, "_no fit")["fit"].set_gid("")
        for colour, name in zip(plots.COLOURS * len(laws), overlay):
            try:
                each = fitted(name, population, sex, year)
            except DataError as error:
                lines.append(f"{name}: {error}")
                continue
            model = each._curves()
            # A law of adult ages starts from the survivors at its first age.
            model["fitted dx"] *= life.loc[model.index[0], "lx"] / life["lx"].iloc[0]
            for ax, view in zip(axes, ("dx", "qx")):
                ax.plot(plots.view_series(model, view)["fit"], color=colour, label=plots.literal(name))
            lines.append(
                f"{name} on ages {model.index[0]:g}+: AIC {each.aic:,.1f} ({each.objective})"
                + ", not converged" * (not each.converged)
            )
        top, bottom = limits.get((population, sex)) or limits.setdefault((population, sex), _limits(series))
        axes[0].set(ylim=(0, top), xlim=(life.index[0] - 2, life.index[-1] + 2))
        axes[1].set(ylim=(bottom, 1.2), xlim=axes[0].get_xlim())
        axes[1].legend(frameon=False, fontsize="small", loc="lower right")
        return "\n".join(lines)

    years: list[Any] = data.years or ["not stated"]
    slider, play = explorers.year_player(years, (data.select(population=data.populations[0]).years or years)[-1])
    overlay = explorers.choices("overlay", list(laws), list(own))
    box = interact(
        draw, size=(9, 3.8), panels=2, population=data.populations, sex=data.sexes, year=slider, overlay=overlay
    )
    first, *rest = box.children
    box.children, box.play = (
        [toolbar([*first.children[:3], play]), toolbar([explorers.label("Models to overlay:"), overlay]), *rest],
        play,
    )
    return box


def _observed(table: Mortality) -> pd.DataFrame:
    life = table.life_table()
    return life.assign(width=table._only().widths, is_fitted=True, **{"fitted dx": np.nan, "fitted qx": np.nan})


def _limits(series: Mortality) -> tuple[float, float]:
    """Axis limits that suit every year, so that the axes stay still. An infant peak may run off the top."""
    top, bottom = 0.0, 1.0
    for table in series._tables[:: max(len(series) // 20, 1)]:
        try:
            columns = lifetable.build(table).columns
        except DataError:
            continue
        top, bottom = (
            max(top, (columns["dx"] / table.widths)[1:].max()),
            min(bottom, columns["qx"][columns["qx"] > 0].min()),
        )
    return 1.15 * top or 5000.0, bottom / 3
