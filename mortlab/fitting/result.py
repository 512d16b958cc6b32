"""The result of fitting a law to one table. It holds the values, and the other modules do the work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from mortlab.data import closure
from mortlab.data.mortality import Mortality
from mortlab.display import plots
from mortlab.display.report import Report, Reportable, rounded
from mortlab.fitting import curves, exploration, health, life_tables, resampling, search, stored, uncertainty
from mortlab.fitting.bootstrap import Bootstrap
from mortlab.fitting.likelihood_ratio import simulated_test
from mortlab.fitting.problem import Problem
from mortlab.fitting.specification import Specification
from mortlab.models.components import component_table
from mortlab.models.model import Model
from mortlab.support.arrays import RADIX
from mortlab.support.errors import DataError, warn
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reportable, Storable):
    """A law fitted to one table, from `ml.fit`. It is immutable, and its repr gives its health first.

    Attributes
    ----------
    specification : Specification
        The model, data and options, and the loss that they define.
    solution : Solution
        The optimum that the search found.

    Examples
    --------
    >>> fit = ml.fit("gompertz", ml.load("DNK").select(sex="male", year=2000), ages=(40, 90))
    >>> fit.converged, fit.objective
    (True, 'poisson')
    >>> print(f"{fit.life_table().loc[65, 'ex']:.0f}")
    15
    """

    specification: Specification
    solution: search.Solution

    @property
    def model(self) -> Model:
        """The law."""
        return self.specification.model

    @property
    def data(self) -> Mortality:
        """The table that it was fitted to."""
        return self.specification.data

    @property
    def objective(self) -> str:
        """The name of what was minimised."""
        return self._problem.target.objective.name

    @property
    def converged(self) -> bool:
        """Whether the search ended at an optimum."""
        return self.solution.converged

    @property
    def params(self) -> pd.Series:
        """The estimates, on the scale of the printed formula."""
        return pd.Series(self.solution.theta, index=list(self.model.parameters), name="estimate", copy=True)

    @property
    def loglik(self) -> float:
        """The log-likelihood, or NaN for a loss. For the multinomial it is the sum of D log p."""
        return self._scores.loglik

    @property
    def loss(self) -> float:
        """The loss, or minus the log-likelihood. Lower is better."""
        return self._scores.loss

    @property
    def aic(self) -> float:
        """Akaike's criterion, or NaN for a loss. Lower is better."""
        return 2 * len(self._problem.space) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its sample size is the number of deaths for the multinomial, or else of age groups."""
        target = self._problem.target
        sample_size = target.weight[0] if target.objective.is_multinomial else len(target.used)
        return math.log(sample_size) * len(self._problem.space) - 2 * self.loglik

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this fit, in words."""
        return health.warnings(self.specification, self.solution, self._curvature, self._rivals)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with their uncertainty.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By parameter: estimate, se, lower and upper. One that is fixed or on a bound has only its estimate.
        """
        return uncertainty.summary(self._problem, self.solution, self._curvature, level)

    def residuals(self) -> pd.Series:
        """Return the misfit at each age.

        Returns
        -------
        Series
            Deviance residuals for a likelihood, and the signed roots of the terms for a loss.
        """
        return curves.residuals(self._problem, self.solution.theta)

    def life_table(self, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """Make the model's life table.

        Parameters
        ----------
        ages : sequence of numbers, optional
            The first ages of its groups. By default they are the data's, from the first age fitted.

        Returns
        -------
        DataFrame
            As from `Mortality.life_table`.
        """
        return life_tables.build(self.specification, self.solution, ages).to_frame()

    def survival(self, years: float, age: float = 0) -> float:
        """Return nPx, the model's probability of surviving.

        Parameters
        ----------
        years : number
            How many more years are to be lived.
        age : number
            The age now.

        Returns
        -------
        float
        """
        if not (years >= 0 and age >= 0):
            raise DataError(f"Survival needs years and an age that are not negative, not {years} and {age}.")
        if years == 0:
            return 1.0
        life = life_tables.build(self.specification, self.solution, [age, age + years])
        first_age, last_age = self._problem.target.span
        is_within_data = first_age <= age and age + years <= last_age
        beside_the_point = (*closure.DOUBT_KINDS, "extrapolation") if is_within_data else ()
        warn(doubt.text for doubt in life.doubts if doubt.kind not in beside_the_point)
        return float(life.columns["lx"][1] / RADIX)

    def lifespan(self) -> pd.Series:
        """Summarise the model's ages at death.

        Returns
        -------
        Series
            Life expectancy, modal age, disparity (e†), entropy, and the sd and interquartile range of age at death.
        """
        warn(life_tables.build(self.specification, self.solution).warnings)
        measures = life_tables.lifespans(self.specification, self.solution.theta[None])
        return pd.DataFrame(measures).iloc[0].rename(self.model.name)

    def bootstrap(
        self, samples: int = 1000, *, seed: int | None = None, method: str | None = None, workers: int | None = None
    ) -> Bootstrap[Fit]:
        """Refit resampled data, for intervals on the parameters and on anything in the life table.

        Parameters
        ----------
        samples : int
            How many refits to make.
        seed : int, optional
            The same seed gives the same refits, for any number of workers.
        method : "multinomial", "poisson" or "residual", optional
            How to resample. The default suits the objective.
        workers : int, optional
            How many processes to use. By default a long job uses every core.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> fit = ml.fit("siler", ml.load("DNK").select(sex="male", year=2000))
        >>> list(fit.bootstrap(100, seed=1).life_table("ex"))
        ['estimate', 'se', 'lower', 'upper']
        """
        method = method or resampling.default_method(self.specification)
        refits = resampling.refit_samples(self.specification, self.solution, method, samples, seed, workers)
        return Bootstrap(self, method, samples - len(refits), self.specification, self.solution, refits)

    def components(self, level: float = 0.95, *, samples: int = 200, seed: int | None = 0) -> pd.DataFrame:
        """Describe a mixture's components, with bootstrap intervals.

        Parameters
        ----------
        level : float
            The intervals' coverage.
        samples : int
            The bootstrap's size. With 0 there are no intervals.
        seed : int, optional
            The bootstrap's seed.

        Returns
        -------
        DataFrame
            By component: share, mode, mean, sd, skewness and e0_contribution, and then their intervals.
        """
        if samples == 0:
            return component_table(self.model, self.solution.theta[None])
        return self.bootstrap(samples, seed=seed).components(level)

    def test_against(
        self, null: Fit, samples: int = 199, *, seed: int | None = None, workers: int | None = None
    ) -> pd.Series:
        """Test a simpler fit of the same data, by a parametric bootstrap of the likelihood ratio.

        Unlike the chi-square rule, this holds when the simpler model lies on a bound, as a mixture weight of 0 does.

        Parameters
        ----------
        null : Fit
            The fit with fewer free parameters.
        samples : int
            How many data sets to simulate from it.
        seed, workers : int, optional
            As for `bootstrap`.

        Returns
        -------
        Series
            The statistic, its 95th percentile under the null, the p-value and the number of samples.
        """
        statistic = 2 * (self.loglik - null.loglik)
        return simulated_test(
            self._problem,
            null.specification.problem,
            null.solution.theta,
            statistic,
            samples=samples,
            seed=seed,
            workers=workers,
        )

    def rivals(self) -> pd.DataFrame:
        """List the other optima that the search met.

        Returns
        -------
        DataFrame
            A row for each, best first: how much worse it is, its scores and its parameters.
        """
        rows = []
        for solution in self._rivals:
            rival = Fit(self.specification, solution)
            rows.append(
                {"worse_by": rival.loss - self.loss, "loglik": rival.loglik, "loss": rival.loss, **rival.params}
            )
        return pd.DataFrame(rows, columns=["worse_by", "loglik", "loss", *self.model.parameters]).rename_axis("rival")

    def rival(self, row: int = 0) -> Fit:
        """Open one of the other optima as a fit of its own.

        Parameters
        ----------
        row : int
            Its row in `rivals()`.

        Returns
        -------
        Fit
        """
        if not 0 <= row < len(self._rivals):
            raise DataError(f"There is no rival {row}: rivals() has {len(self._rivals)} rows.")
        return Fit(self.specification, self._rivals[row])

    def plot(self, view: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the data as dots and the fit as a line.

        Parameters
        ----------
        view : "dx", "qx", "survival" or "residuals", optional
            A mixture's "dx" also shows its components. The default is the view already on `ax`, or else the one that
            suits the objective.
        ax : Axes, optional
            Where to draw. Several fits can share one.

        Returns
        -------
        Axes
        """
        own_view = "dx" if self._problem.target.objective.column == "dx" else "qx"
        view = view or plots.view_shown(ax) or own_view
        table = self.specification.table
        facts = {"population": table.population, "sex": table.sex, "year": str(table.period or table.year or "")}
        return plots.fit_view(curves.frame(self.specification, self.solution.theta), view, self.model.name, facts, ax)

    def explore(self) -> Widget:
        """Show a slider for each parameter, with the objective and four views of the fit. It never changes this fit.

        Returns
        -------
        widget
            Its Fit button descends from the sliders' values, holding those that are ticked.
        """
        return exploration.explorer(self.specification, self.solution.theta)

    @property
    def _problem(self) -> Problem:
        return self.specification.problem

    @cached_property
    def _scores(self) -> curves.Scores:
        return curves.scores(self._problem, self.solution.theta)

    @cached_property
    def _curvature(self) -> uncertainty.Curvature:
        return uncertainty.curvature_at(self._problem, self.solution.point)

    @cached_property
    def _rivals(self) -> list[search.Solution]:
        return search.rivals(self._problem, self.solution)

    def _saved(self) -> Saved:
        return stored.pack_fit(self.specification, self.solution)

    def _report(self) -> Report:
        warnings = self.warnings
        verdict = "Converged, but read on" if warnings else "Converged"
        score = f"loss {self.loss:.5g}"
        if self._problem.target.objective.is_likelihood:
            score = f"log-likelihood {self.loglik:,.2f}, AIC {self.aic:,.1f}, BIC {self.bic:,.1f}"
        return Report(
            title=f"{self.model.name} fitted to {self.specification.table.label}",
            verdict=verdict if self.converged else "NOT CONVERGED",
            healthy=not warnings,
            warnings=warnings,
            facts=health.facts(self.specification, score, len(self._rivals), self._curvature),
            table=rounded(self.summary()),
            notes=health.notes(self.specification, self.solution.theta),
        )
