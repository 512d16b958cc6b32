"""`ml.LawTrend`: fit a law to each year, and extrapolate its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.fitting import stored
from mortlab.fitting.problem import Space
from mortlab.fitting.series import fit_each
from mortlab.forecasting import time_series
from mortlab.forecasting.factor_models import last_known
from mortlab.forecasting.forecaster import Parts, SeriesForecaster
from mortlab.forecasting.panel import Panel
from mortlab.models.catalogue import model as find_model
from mortlab.models.cells import yearly
from mortlab.models.schedule import valid_hazards
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.text import spans


@dataclass(frozen=True)
class LawTrend(SeriesForecaster):
    """Any law's parameters on a joint random walk with drift, each on its own scale and within its bounds.

    The fits follow one optimum back from the last year's best, so that a change of optimum is not taken for a trend.
    objective, fixed: as for `ml.fit`. To restrict the ages, select them in the data. jump_off: "fitted" or "observed".
    exclude_years: years to leave out of the fit, such as those of a war or a pandemic.
    """

    law: Any
    objective: str | None = field(default=None, kw_only=True)
    fixed: Mapping[str, float] | None = field(default=None, kw_only=True)
    jump_off: str = field(default="fitted", kw_only=True)
    _why_invalid = "the law's parameters give no valid death rates"

    def __post_init__(self) -> None:
        super().__post_init__()
        if callable(self.objective):
            raise DataError("LawTrend takes an objective by name.")
        object.__setattr__(self, "law", find_model(self.law))
        self._space()

    def _space(self) -> Space:
        return Space(self.law, {}, {**self.law._fixed, **(self.fixed or {})})

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "law": stored.describe_model(self.law)}

    def _label(self) -> str:
        return super()._label().replace(repr(stored.describe_model(self.law)), repr(self.law.name))

    def _fingerprint(self) -> str:
        """Two laws of one name differ in their values."""
        space = self._space()
        return repr(
            (self._options(), self._qx(space.typical().mean(axis=0)[None], np.arange(100.0), False).round(12).tolist())
        )

    def _qx(self, points: Array, ages: Array, check: bool = True) -> Array:
        edges = yearly(ages)
        hazard = valid_hazards(self.law, self._space().to_model(np.clip(points, 0, 1))[0], edges, check)
        return -np.expm1(-np.add.reduceat(hazard, np.searchsorted(edges, ages[:-1]), axis=1))

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        population, sex = panel.series[row]
        own = data.select(population=population, sex=sex)
        backwards = replace(own, _tables=own._tables[::-1])
        fits = fit_each(
            self.law, backwards, branch=True, objective=self.objective, fixed=self.fixed, workers=1, progress=False
        )
        frame, seen = fits.to_frame()[::-1], panel.observed[row]
        for error in frame["error"].dropna():
            raise DataError(error)
        if not frame["converged"].all():
            notes.append(
                f"The fits of {population}, {sex} did not converge in {spans(frame.loc[~frame['converged'], 'year'])}."
            )
        points, fitted = np.full((len(seen), len(self._space())), np.nan), np.full_like(panel.mx[row], np.nan)
        points[seen] = self._space().to_unit(frame[list(self.law.parameters)].to_numpy())
        fitted[seen] = panel.rates_from_qx(self._qx(points[seen], panel.ages), row)
        correction = (
            last_known(panel.positive_rates(row, notes) / fitted) if self._observed else np.ones(len(panel.ages))
        )
        notes += ["Zero rates are ordinary data to the law's objective."] * bool(
            np.any(panel.mx[row] == 0) and not self._observed
        )
        return {"fitted": fitted, "correction": correction, "walk": time_series.fit_walk(points)}

    def _project(
        self, parts: Parts, panel: Panel, row: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        points = time_series.simulate_walk(parts["walk"], horizon, paths, rng)
        qx = np.stack([self._qx(points[:, year], panel.ages, check=False) for year in range(horizon)], axis=1)
        return panel.rates_from_qx(qx, row) * parts["correction"]
