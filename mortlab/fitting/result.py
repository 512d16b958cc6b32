"""The result of fitting a law to one table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data import closure
from mortlab.data.actuarial import AgeGroups
from mortlab.data.lifespan import lifespan_measures
from mortlab.data.lifetable import LifeTable
from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import Doubt
from mortlab.data.stored import pack_data
from mortlab.display import plots
from mortlab.display.report import Report, Reportable, rounded
from mortlab.fitting import bootstrap, curves, exploration, health, life_tables, search, simulation, stored
from mortlab.fitting.specification import Options, Specification
from mortlab.fitting.uncertainty import Curvature, curvature_at
from mortlab.models.model import Model
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, tails, warn
from mortlab.support.storage import Saved, Storable

# Optima whose losses differ by less than this many units of log-likelihood are one.
_SAME_OPTIMUM = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reportable, Storable):
    """`ml.fit` makes one. It is immutable, and holds its model, data and options."""

    _specification: Specification
    _solution: search.Solution

    @property
    def model(self) -> Model:
        return self._specification.model

    @property
    def data(self) -> Mortality:
        return self._specification.data

    @property
    def objective(self) -> str:
        return self._specification.problem.target.objective.name

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @property
    def params(self) -> pd.Series:
        """The estimates, on the scale of the printed formula."""
        return pd.Series(self._theta, index=list(self.model.parameters), name="estimate", copy=True)

    @property
    def loglik(self) -> float:
        """For the multinomial, the sum of D log p. NaN for a loss."""
        return self._scores[0]

    @property
    def loss(self) -> float:
        """The value minimised: the loss, or minus the log-likelihood."""
        return self._scores[1]

    @property
    def aic(self) -> float:
        return 2 * len(self._specification.problem.space) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The sample size is the number of deaths for the multinomial, and of age groups otherwise."""
        problem = self._specification.problem
        size = problem.target.weight[0] if self.objective == "multinomial" else len(problem.target.used)
        return math.log(size) * len(problem.space) - 2 * self.loglik

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this fit, in words."""
        return health.warnings(self)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimate, se, lower and upper. Fixed parameters and those on a bound have no standard error."""
        space, point, sd = self._specification.problem.space, self._solution.point, self._curvature.sd
        reach = NormalDist().inv_cdf(tails(level)[1]) * sd
        ends, stretch = space.to_model(np.clip(np.nan_to_num([point, point - reach, point + reach]), 0, 1))
        frame = pd.DataFrame({"estimate": self.params, "se": np.nan, "lower": np.nan, "upper": np.nan})
        spread = np.array([sd * stretch[0], *np.where(np.isnan(sd), np.nan, ends[1:, space.free])])
        frame.iloc[space.free, 1:] = spread.T
        return frame

    def residuals(self) -> pd.Series:
        """By age: deviance residuals for a likelihood, signed roots of the terms for a loss."""
        return curves.residuals(self._specification.problem, self._theta)

    def life_table(self, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """The model's life table: on the data's groups from the first age fitted, or on groups that start at `ages`."""
        return self._life_table(ages).to_frame()

    def survival(self, years: float, age: float = 0) -> float:
        """nPx: the probability that someone of this age lives `years` more."""
        if not (years >= 0 and age >= 0):
            raise DataError(f"Survival needs years and an age that are not negative, not {years} and {age}.")
        if years == 0:
            return 1.0
        life = self._life_table([age, age + years])
        first, last = self._specification.problem.target.span
        beside_the_point = (*closure.DOUBT_KINDS, "extrapolation") if first <= age and age + years <= last else ()
        warn(doubt.text for doubt in life.doubts if doubt.kind not in beside_the_point)
        return float(life.columns["lx"][1] / RADIX)

    def lifespan(self) -> pd.Series:
        """Life expectancy, modal age, disparity (e†), entropy, and the sd and interquartile range of age at death."""
        warn(self._life_table().warnings)
        return pd.DataFrame(self._lifespans(self._theta[None])).iloc[0].rename(self.model.name)

    def bootstrap(
        self, samples: int = 1000, *, seed: int | None = None, method: str | None = None, workers: int | None = None
    ) -> bootstrap.Bootstrap:
        """Refit resampled data, by "multinomial", "poisson" or "residual"; the default suits the objective."""
        return bootstrap.run(self, samples, seed, method, workers)

    def components(self, level: float = 0.95, *, samples: int = 200, seed: int | None = 0) -> pd.DataFrame:
        """A mixture's components, with bootstrap intervals; `samples=0` leaves the intervals out."""
        if samples:
            return self.bootstrap(samples, seed=seed).components(level)
        return bootstrap.component_table(self.model, self._theta[None])

    def test_against(
        self, null: "Fit", samples: int = 199, *, seed: int | None = None, workers: int | None = None
    ) -> pd.Series:
        """Test a simpler fit of the same data by a parametric bootstrap of the likelihood ratio.

        Unlike the chi-square rule, this holds when the simpler model lies on a bound, as a mixture weight of 0 does.
        """
        return simulation.likelihood_ratio_test(self, null, samples, seed, workers)

    def rivals(self) -> pd.DataFrame:
        """The other optima that the search met, best first, with how much worse each is."""
        rows = [
            {"worse_by": fit.loss - self.loss, "loglik": fit.loglik, "loss": fit.loss, **fit.params}
            for fit in self._rivals
        ]
        return pd.DataFrame(rows, columns=["worse_by", "loglik", "loss", *self.model.parameters]).rename_axis("rival")

    def rival(self, row: int = 0) -> "Fit":
        """One row of `rivals()` as a fit of its own."""
        if not 0 <= row < len(self._rivals):
            raise DataError(f"There is no rival {row}: rivals() has {len(self._rivals)} rows.")
        return self._rivals[row]

    def plot(self, view: str | None = None, ax: Any = None) -> Any:
        """Data and fit as "dx", "qx" (log axis), "survival" or "residuals". A mixture's dx shows its components."""
        view = (
            view
            or plots.view_shown(ax)
            or ("dx" if self._specification.problem.target.objective.column == "dx" else "qx")
        )
        table = self._specification.table
        facts = {"population": table.population, "sex": table.sex, "year": str(table.period or table.year or "")}
        return plots.fit_view(self._curves(), view, self.model.name, facts, ax)

    def explore(self) -> Any:
        """Sliders for the parameters, with the objective and four views of the fit. It never changes this fit.

        Fit descends from the sliders' values, holding those that are ticked.
        """
        return exploration.explorer(self)

    def _curves(self) -> pd.DataFrame:
        return curves.frame(self._specification, self._theta)

    @cached_property
    def _theta(self) -> Array:
        return self._specification.problem.space.to_model(self._solution.point[None])[0][0]

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return life_tables.doubts_about(self._specification, self._theta)

    def _life_table(self, ages: Sequence[float] | None = None) -> LifeTable:
        doubts = list(self._doubts)
        if not self.converged:
            doubts.append(Doubt("not converged", "The fit behind this has NOT CONVERGED."))
        return life_tables.build(self._specification, self._theta, self._groups(ages), doubts)

    @cached_property
    def _scores(self) -> tuple[float, float]:
        return curves.scores(self._specification.problem, self._theta)

    @cached_property
    def _curvature(self) -> Curvature:
        return curvature_at(self._specification.problem, self._solution.point)

    @cached_property
    def _rivals(self) -> list["Fit"]:
        problem, own = self._specification.problem, self._solution.point
        if not len(self._solution.candidates):
            return []
        swarm, converged = search.polish(problem, self._solution.candidates)
        seen, rivals = [problem.evaluate(own[None], slopes=False)[0][0]], []
        for row in np.argsort(swarm.loss):
            if converged[row] and np.min(np.abs(swarm.loss[row] - seen)) > _SAME_OPTIMUM * problem.resolution(seen[0]):
                seen.append(swarm.loss[row])
                others = np.vstack([own, np.delete(swarm.points, row, axis=0)])
                rivals.append(replace(self, _solution=search.Solution(swarm.points[row], True, others)))
        return rivals

    def _refit(self, **changes: Any) -> "Fit":
        options: Options = replace(self._specification.options, **changes)
        specification = replace(self._specification, options=options)
        return Fit(specification, specification.solve())

    def _groups(self, ages: Sequence[float] | None = None) -> AgeGroups:
        if ages is None:
            return life_tables.own_groups(self._specification)
        starts = np.asarray(ages, dtype=float)
        if (
            starts.ndim != 1
            or not len(starts)
            or not (starts[0] >= 0 and starts[-1] < 200 and np.all(np.diff(starts) > 0))
        ):
            raise DataError("ages must be the rising first ages of the groups, below 200, such as range(0, 111).")
        return AgeGroups(starts, np.append(np.diff(starts), np.inf), self._specification.table.sex)

    def _lifespans(self, theta: Array) -> dict[str, Array]:
        groups = self._groups(list(np.arange(self._groups().ages[0], 131)))
        columns = life_tables.columns(self._specification, theta, groups, check=len(theta) == 1)
        return lifespan_measures(columns, groups.ages, groups.widths)

    def _saved(self) -> Saved:
        options = stored.describe_options(self.model, self._specification.options)
        meta = {"model": stored.describe_model(self.model), "options": options, "loss": self.loss}
        return Saved(
            "fit",
            meta,
            {"fit": stored.pack_solution(self._specification, self._solution), "data": pack_data(self.data)},
        )

    def _report(self) -> Report:
        title = f"{self.model.name} fitted to {self._specification.table.label}"
        warned = self.warnings
        verdict = "NOT CONVERGED" if not self.converged else "Converged, but read on" if warned else "Converged"
        return Report(
            title, verdict, not warned, warned, health.facts(self), rounded(self.summary()), health.notes(self)
        )
