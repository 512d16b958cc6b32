"""What a regression shows of its covariates: life expectancy along one of them, and an explorer of them all."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.display import regression as drawing
from mortlab.display import style
from mortlab.display.interact import interact
from mortlab.fitting.regression.covariates import held_values, is_numeric
from mortlab.fitting.regression.model import Regression, covariates_of
from mortlab.lifetable.labels import KEYS
from mortlab.lifetable.result import PlotRequest, Result
from mortlab.support.errors import DataError
from mortlab.support.findings import collected_warnings, warn

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes


class Predicting(Protocol):
    """What these views ask of a `RegressionFit`."""

    @property
    def model(self) -> Regression:
        """The law and its formulas."""

    @property
    def data(self) -> Mortality:
        """The tables fitted."""

    @property
    def covariates(self) -> pd.DataFrame:
        """A row for each table to be shown."""

    def predict(self, covariates: Mapping[str, object]) -> Result:
        """Give the life tables of other covariates."""


def plot_gradient(fit: Predicting, name: str, request: PlotRequest, first_age: float) -> Axes:
    """Draw life expectancy against one covariate: the tables' own as dots, and the model's as a line."""
    rows, age = fit.covariates, first_age if request.age is None else request.age
    values, most_values = rows[name].drop_duplicates().sort_values().tolist(), 15
    values = [values[round(place)] for place in np.linspace(0, len(values) - 1, min(len(values), most_values))]
    dots = rows.assign(x=rows[name], estimate=_own_life_expectancies(fit, age))

    lines = []
    with collected_warnings() as warnings:  # so that each is issued once
        for held in held_values(rows, (other for other in covariates_of(fit.model) if other != name)):
            predicted = fit.predict({**held, name: values}).life_expectancy(age, request.level).assign(x=values)
            numbers = {other: value for other, value in held.items() if is_numeric(rows[other])}
            factors = {other: value for other, value in held.items() if other not in numbers}
            is_on_line = (rows[list(factors)] == pd.Series(factors)).all(axis=1)
            lines.append(drawing.Gradient(numbers, factors, predicted, dots[is_on_line]))
    warn(warnings)
    return drawing.plot_gradients(request.panel, lines, name, age, request.level, request.look)


def _own_life_expectancies(fit: Predicting, age: float) -> list[float]:
    """Return that of each row's data, or NaN where they give none, or one that no population could have."""
    by_key = {}
    for one in fit.data:
        with collected_warnings() as warnings, suppress(DataError):
            estimate = one.life_expectancy(age)["estimate"].item()
            if all(warning.kind != "too long" for warning in warnings):
                by_key[one.tables[0].key] = estimate
    return [by_key.get(key, np.nan) for key in fit.covariates[KEYS].itertuples(index=False, name=None)]


def explorer(fit: Predicting, age: float) -> Widget:
    """Make a control for each covariate. A model with none has a menu of its populations."""
    rows, names = fit.covariates, covariates_of(fit.model) or ("population",)
    start, *_ = held_values(rows, names)
    with collected_warnings():
        reference = fit.predict(start)
        # The axis holds the rates at either end of each covariate, so it stays still while one of them moves.
        ends = [{**start, name: rows[name].sort_values().iloc[end]} for name in names for end in (0, -1)]
        limits = style.limits([fit.predict(each).to_frame("mx", None)["estimate"].to_numpy() for each in ends], True)

    def draw(ax: Axes, **values: object) -> str:
        prediction = fit.predict({name: values[drawing.control_name(name)] for name in names})
        reference.plot("mx", ax, level=None, label="At the starting values", color=style.GREY)
        prediction.plot("mx", ax, level=0.95, label="Prediction, with a 95% interval", color=style.BLUE)
        ax.set(ylim=limits, title=f"Regression of {fit.model.law.name}")
        found = prediction.life_expectancy(age, 0.95).iloc[0]
        return f"Life expectancy at age {age:g}: {found.estimate:.2f} years ({found.lower:.2f} to {found.upper:.2f})"

    formulas = " ".join(fit.model.formulas.values())
    controls = {}
    for name in names:
        is_continuous = is_numeric(rows[name]) and rows[name].nunique() > 1 and f"C({name}" not in formulas
        controls[drawing.control_name(name)] = drawing.choices(rows[name], start[name], is_continuous)
    return interact(draw, size=(6.5, 3.8), panels=1, **controls)
