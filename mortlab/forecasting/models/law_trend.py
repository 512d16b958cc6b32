"""`ml.LawTrend`: fit a law to each year, and extrapolate its parameters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NotRequired

import numpy as np
import pandas as pd

from mortlab.fitting import stored
from mortlab.fitting.many_fits import fit_each
from mortlab.fitting.space import Space
from mortlab.forecasting.forecaster import JumpOffForecaster, WithFitted
from mortlab.forecasting.history import History
from mortlab.forecasting.models import time_series
from mortlab.forecasting.panel import Panel
from mortlab.lifetable.methods import Methods
from mortlab.models.cells import yearly
from mortlab.models.model import Model, Values, find_model
from mortlab.models.schedule import closed_ax, valid_hazards
from mortlab.models.semiparametric import require_plain_law
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, spans
from mortlab.support.storage import Json


class Trend(WithFitted):
    """A law's history in one series."""

    correction: Array  # (age): the factor that makes a forecast start from the observed rates, or 1
    walk: Array  # the joint random walk of the free parameters, in the fitter's unit cube
    stalled: Array  # (year): whether that year's fit did not converge
    points: NotRequired[Array]  # (year, parameter): the estimates, in the cube. Files before format 5 lack them


@dataclass(frozen=True)
class LawTrend(JumpOffForecaster[Trend]):
    """Any law's parameters on a joint random walk with drift, each on its own scale and within its bounds.

    The fits follow one optimum back from the last year's best, so that a change of optimum is not taken for a trend.

    Parameters
    ----------
    law : str or Model
        A name from `ml.catalogue()`, or a law of your own.
    objective, fixed
        As for `ml.fit`. The objective must be given by name.
    exclude_years, ages, jump_off
        As for `ml.LeeCarter`, but the default jump-off is "fitted".
    """

    law: str | Model
    objective: str | None = field(default=None, kw_only=True)
    fixed: Values | None = field(default=None, kw_only=True)
    jump_off: str = field(default="fitted", kw_only=True)
    why_invalid = "the law's parameters give no valid death rates"
    description = "a law fitted to each year, whose parameters are extrapolated"

    def __post_init__(self) -> None:
        super().__post_init__()
        if callable(self.objective):
            raise DataError("LawTrend takes an objective by name.")
        object.__setattr__(self, "law", require_plain_law(find_model(self.law), "LawTrend"))
        self._space()  # a mistake in `fixed` is raised now

    @property
    def replaces_zeros(self) -> bool:
        """Whether zeros need replacing, which they do only in a jump-off from the data."""
        return self.jump_off != "fitted"

    def learn(self, history: History) -> Trend:
        """Fit every year, and then a random walk to the estimates."""
        seen, space = history.observed, self._space()
        fits = self._fit_each_year(history)
        points = np.full((len(seen), len(space)), np.nan)
        points[seen] = space.to_unit(fits[list(self._model.parameters)].to_numpy())
        fitted = np.full_like(history.mx, np.nan)
        fitted[seen] = history.rates_from_qx(self._qx(points[seen], history.ages, check=True))
        stalled = np.zeros(len(seen), dtype=bool)
        stalled[seen] = ~fits["converged"]
        with np.errstate(divide="ignore", over="ignore"):  # a law's rate can underflow
            correction = np.exp(self.jump_off_residuals(np.log(history.positive_mx / fitted), history))
        walk = time_series.fit_walk(points)
        return {"fitted": fitted, "correction": correction, "walk": walk, "stalled": stalled, "points": points}

    def notes(self, learnt: Trend, history: History) -> list[str]:
        """Name the years whose fits did not converge, and say how zeros were fitted."""
        notes = []
        if learnt["stalled"].any():
            notes.append(f"The fits of {history.label} did not converge in {spans(history.years[learnt['stalled']])}.")
        if np.any(history.mx == 0):
            notes.append("Zero rates are ordinary data to the law's objective.")
        return notes

    def project(self, learnt: Trend, history: History, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Continue the walk, and turn each year's parameters into rates."""
        points = time_series.simulate_walk(learnt["walk"], horizon, paths, rng)
        qx = np.stack([self._qx(points[:, year], history.ages, check=False) for year in range(horizon)], axis=1)
        return history.rates_from_qx(qx) * learnt["correction"]

    def ax_in_sample(self, state: list[Trend], panel: Panel) -> Array | None:
        """Return the law's own ax in each year fitted."""
        if "points" not in state[0]:
            return None
        return self._ax([learnt["points"][None] for learnt in state], panel)

    def simulate_ax(
        self, state: list[Trend], panel: Panel, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array | None:
        """Return the law's own ax along the same walks. A forecast that starts from the data keeps theirs."""
        if self.jump_off != "fitted":
            return None
        return self._ax([time_series.simulate_walk(learnt["walk"], horizon, paths, rng) for learnt in state], panel)

    def options(self) -> Json:
        """Return the options, with the law by its description."""
        return {**super().options(), "law": stored.describe_model(self._model)}

    def methods(self, state: list[Trend], panel: Panel) -> Methods:
        """Add the law's own source."""
        return super().methods(state, panel).then(citing=[self._model.citation])

    def fingerprint(self) -> str:
        """Add some of the law's values, which tell two laws of one name apart."""
        typical = self._space().typical().mean(axis=0)
        values = self._qx(typical[None], np.arange(100.0), check=False)
        return super().fingerprint() + repr(values.round(12).tolist())

    def _shown_options(self) -> Json:
        return {**self.options(), "law": self._model.name}

    @property
    def _model(self) -> Model:
        return find_model(self.law)

    def _space(self) -> Space:
        return Space(self._model, fixed=self.fixed)

    def _fit_each_year(self, history: History) -> pd.DataFrame:
        backwards = replace(history.data, tables=history.data.tables[::-1])
        fixed = self.fixed or {}
        fits = fit_each(
            self.law, backwards, branch=True, objective=self.objective, fixed=fixed, workers=1, progress=False
        )
        frame = fits.to_frame()[::-1]
        errors = frame["error"].dropna()
        if len(errors):
            raise DataError(errors.iloc[0])
        return frame

    def _ax(self, by_series: list[Array], panel: Panel) -> Array:
        """Turn each series' (path, year, parameter) points into (path, series, year, age) ax."""
        tables = []
        for points, history in zip(by_series, panel.histories):
            theta = self._space().to_model(np.clip(points, 0, 1).reshape(-1, points.shape[-1]))
            tables.append(closed_ax(self._model, theta, history.groups).reshape(*points.shape[:2], -1))
        return np.stack(tables, axis=1)

    def _qx(self, points: Array, ages: Array, check: bool) -> Array:
        """Return the closed groups' qx at each point. A point outside the cube stays on its wall."""
        edges = yearly(ages)
        theta = self._space().to_model(np.clip(points, 0, 1))
        hazard = valid_hazards(self._model, theta, edges, check)
        return -np.expm1(-np.add.reduceat(hazard, np.searchsorted(edges, ages[:-1]), axis=1))
