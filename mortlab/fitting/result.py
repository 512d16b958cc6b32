"""A law fitted to one table, and its bootstrap. They hold the values, and the other modules do the work."""

# Each of the two classes uses the other's inner parts.
# ruff: noqa: SLF001

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlab.data.mortality import Mortality, methods_of_data
from mortlab.display.by_age import Look
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report, rounded
from mortlab.fitting import diagnostics, life_tables, plotting, resampling, search, stored
from mortlab.fitting.likelihood import Likelihood, Scores, mean_deviance_at, residuals_at, scores_at
from mortlab.fitting.resampling import simulated_test
from mortlab.fitting.specification import Specification
from mortlab.lifetable.actuarial import COLUMNS, age_index
from mortlab.lifetable.labels import Labelled, Names, Years, key_frame
from mortlab.lifetable.methods import Methods, about_seed
from mortlab.lifetable.result import Level, Result, Sheets, summary_of
from mortlab.lifetable.tables import LifeTables
from mortlab.models.components import about_order, component_table
from mortlab.models.model import Model
from mortlab.models.schedule import hazard_at
from mortlab.support.arrays import Array, as_ages, number_or_array
from mortlab.support.errors import DataError, require_known
from mortlab.support.findings import Finding, as_findings, collected_warnings, warn
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# The size and seed of the bootstrap behind an interval that is asked for with `level=`.
_QUICK_SAMPLES, _QUICK_SEED = 200, 0


class _OfOneTable(Result, Storable):
    """What a fit and its bootstrap share."""

    def plot(
        self,
        view: str | None = None,
        ax: Axes | Collection[Axes] | None = None,
        *,
        age: float | None = None,
        level: Level = "auto",
        population: Names = None,
        sex: Names = None,
        year: Years = None,
        label: str | None = None,
        color: ColorType | None = None,
        log: bool | None = None,
        components: bool | None = None,
    ) -> Axes:
        """Draw the data as dots and the fit as a line.

        Parameters
        ----------
        view : "mx", "qx", "dx", "lx", "ex" or "residuals", optional
            "survival" is another name for "lx". The default is the view already on `ax`, or else the one that suits
            the objective.
        ax : Axes, optional
            Where to draw. Tables and fits can share one, and the same data are drawn only once.
        age, population, sex, year : optional
            As for any result. With an age, or the view "e0", the plot has that one value.
        label : str, optional
            The legend's entry. By default it is the law's name, with whatever tells this fit from the others.
        color : colour, optional
            Any of Matplotlib's.
        log : bool, optional
            Whether the vertical axis is logarithmic, which shows small components. By default it is for "mx" and "qx".
        level : float, optional
            The coverage of a band, from a bootstrap: for a fit, one of 200 samples. It shows sampling noise, not the
            law's lack of fit.
        components : bool, optional
            Whether to draw a mixture's components, in "dx", "mx" or "qx". By default the first fit in "dx" does.

        Returns
        -------
        Axes

        Examples
        --------
        >>> fit = ml.fit("hn_2sn", ml.load("DNK").select(sex="male", year=2000))
        >>> ax = fit.plot("dx", log=True, level=0.95)
        >>> ax = fit.plot("mx", label="Three components", color="C1")
        """
        self.select(population=population, sex=sex, year=year)
        request = self._request(view, ax, age, level, Look(label, color, log))
        if request.is_at_one_age:
            return self._plot_at_age(request)
        band = None
        if request.level is not None:
            warn(self._bootstrap._about_failures)
            band = plotting.Band(self._bootstrap._refits, request.level)
        return plotting.plot_fit(self._fit.specification, self._fit.solution, request, components, band)

    @property
    def _fit(self) -> Fit:
        raise NotImplementedError

    @property
    def _bootstrap(self) -> Bootstrap:
        """That which its intervals come from."""
        raise NotImplementedError

    @property
    def _labels(self) -> Sequence[Labelled]:
        return self._fit.data.tables

    @property
    def _is_one_table(self) -> bool:
        return True

    @property
    def _plot_name(self) -> str:
        return self._fit.model.name


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_OfOneTable):
    """A law fitted to one table, from `ml.fit`. It is immutable, and its repr gives its diagnostics first.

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
        return self._likelihood.target.objective.name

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
        return 2 * self._likelihood.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its sample size is the number of deaths for the multinomial, or else of age groups."""
        target = self._likelihood.target
        sample_size = target.weight[0] if target.objective.is_multinomial else len(target.used)
        return math.log(sample_size) * self._likelihood.parameters - 2 * self.loglik

    @property
    def dispersion(self) -> float:
        """The deviance over its degrees of freedom, which is near 1 if chance explains the residuals. NaN for a loss.

        Like the AIC, it is nominal if the radix stands in for the number of deaths.
        """
        is_defined = self._likelihood.target.objective.is_likelihood and self._likelihood.residual_df > 0
        return mean_deviance_at(self._likelihood, self.solution.theta) if is_defined else math.nan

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
        return diagnostics.summary(self._likelihood, self.solution, self._curvature, level)

    def residuals(self) -> pd.Series:
        """Return the residual at each age.

        Returns
        -------
        Series
            Deviance residuals for a likelihood, and the signed roots of the terms for a loss.
        """
        ages = age_index(self._likelihood.target.ages_fitted)
        return pd.Series(residuals_at(self._likelihood, self.solution.theta), ages, name="residual")

    @shows_progress("Computing")
    def hazard(self, ages: ArrayLike) -> float | Array:
        """Return the force of mortality, μ(x). For a law of qx it is constant within each year of age.

        Parameters
        ----------
        ages : number or array
            Exact ages.

        Returns
        -------
        float or array

        Examples
        --------
        >>> fit = ml.fit("gompertz", ml.load("DNK").select(sex="male", year=2000), ages=(40, 90))
        >>> fit.hazard([60, 80]).round(3)
        array([0.012, 0.085])
        """
        exact_ages = as_ages("ages", ages)
        self._law_tables.warn_of_ages(exact_ages)
        return number_or_array(hazard_at(self.model, self.solution.theta, exact_ages))

    def density(self, ages: ArrayLike, age: float = 0) -> float | Array:
        """Return the probability density of the age at death, which is the hazard times survival.

        Parameters
        ----------
        ages : number or array
            Exact ages at death.
        age : number
            The density is for those alive at this age, and so is zero below it.

        Returns
        -------
        float or array
        """
        exact_ages = as_ages("ages", ages)
        is_reached = exact_ages >= age
        later_ages = np.where(is_reached, exact_ages, age)
        with collected_warnings() as warnings:  # so that each is issued once
            alive, hazard = self.survival(later_ages - age, age), self.hazard(later_ages)
        warn(warnings)
        # Where nobody is left, an infinite hazard takes nobody.
        hazard = np.where(is_reached & (np.asarray(alive) > 1e-290), hazard, 0.0)
        return number_or_array(hazard * alive)

    def bootstrap(
        self, samples: int = 1000, *, seed: int | None = None, method: str | None = None, workers: int | None = None
    ) -> Bootstrap:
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
        return Bootstrap(self, method, samples - len(refits), refits, seed)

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
            warn(about_order(self.model, self.solution.theta[None]))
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
            self._likelihood,
            null.specification.likelihood,
            null.solution.theta,
            statistic,
            samples=samples,
            seed=seed,
            workers=workers,
        )

    def local_optima(self) -> pd.DataFrame:
        """List the other optima that the search met.

        Returns
        -------
        DataFrame
            A row for each, best first: how much worse it is, its scores and its parameters.
        """
        rows = []
        for solution in self._local_optima:
            other = Fit(self.specification, solution)
            rows.append(
                {"worse_by": other.loss - self.loss, "loglik": other.loglik, "loss": other.loss, **other.params}
            )
        return pd.DataFrame(rows, columns=["worse_by", "loglik", "loss", *self.model.parameters]).rename_axis("rival")

    def local_optimum(self, row: int = 0) -> Fit:
        """Open one of the other optima as a fit of its own.

        Parameters
        ----------
        row : int
            Its row in `local_optima()`.

        Returns
        -------
        Fit
        """
        if not 0 <= row < len(self._local_optima):
            raise DataError(f"There is no local optimum {row}: local_optima() has {len(self._local_optima)} rows.")
        return Fit(self.specification, self._local_optima[row])

    rivals, rival = local_optima, local_optimum  # the names under which they were first released

    def explore(self) -> Widget:
        """Show a slider for each parameter, with the objective and four views of the fit. It never changes this fit.

        Returns
        -------
        widget
            Its Fit button descends from the sliders' values, holding those that are ticked. Its `controls` are the
            parameters' sliders, and its `view` has those for the ages shown, the age read out and the log scales.
            Its `params` are the sliders' exact values, and its `fit` is the result of the latest press of Fit.

        Examples
        --------
        >>> explorer = ml.fit("gompertz", ml.load("DNK").select(sex="male", year=2000), ages=(40, 90)).explore()
        >>> explorer.controls["B"].value, explorer.fixed["B"].value = 0.09, True
        >>> explorer.buttons["Fit"].click()
        >>> print(explorer.params["B"], explorer.fit.params["B"])
        0.09 0.09
        """
        return plotting.explorer(self, Fit)

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        return self._bootstrap._tables if with_draws else self._law_tables

    @property
    def _fit(self) -> Fit:
        return self

    def _name_of(self, label: Labelled) -> str:
        return self.model.name

    def _all_warnings(self) -> list[Finding]:
        return diagnostics.warnings(self.specification, self.solution, self._curvature, self._local_optima)

    def _methods(self) -> Methods:
        errors = f"Standard errors are from the {self._curvature.method}."
        notes = as_findings(diagnostics.notes(self.specification, self.solution.theta))
        errors = " ".join([errors, *notes.of_kind("overdispersion"), *notes.of_kind("nominal")])
        return methods_of_data(self.data).then(
            *diagnostics.methods(self.specification), errors, citing=[self.model.citation]
        )

    def _sheets(self) -> Sheets:
        life_table = key_frame(self.data.tables).merge(self.life_table().reset_index(), how="cross")
        return {"life table": life_table, "parameters": self.summary().rename_axis("parameter")}

    @cached_property
    def _law_tables(self) -> life_tables.LawTables:
        return life_tables.law_tables(self.specification, self.solution)

    @property
    def _likelihood(self) -> Likelihood:
        return self.specification.likelihood

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return self.bootstrap(_QUICK_SAMPLES, seed=_QUICK_SEED)

    @cached_property
    def _scores(self) -> Scores:
        return scores_at(self._likelihood, self.solution.theta)

    @cached_property
    def _curvature(self) -> diagnostics.Curvature:
        return diagnostics.curvature_at(self._likelihood, self.solution.point)

    @cached_property
    def _local_optima(self) -> list[search.Solution]:
        return search.local_optima(self._likelihood, self.solution)

    def _saved(self) -> Saved:
        return stored.pack_fit(self.specification, self.solution)

    def _report(self) -> Report:
        warnings = self.warnings
        verdict = "Converged, but read on" if warnings else "Converged"
        score = f"loss {self.loss:.5g}"
        if self._likelihood.target.objective.is_likelihood:
            score = f"log-likelihood {self.loglik:,.2f}, AIC {self.aic:,.1f}, BIC {self.bic:,.1f}"
        return Report(
            title=f"{self.model.name} fitted to {self.specification.table.label}",
            verdict=verdict if self.converged else "NOT CONVERGED",
            is_sound=not warnings,
            warnings=warnings,
            facts=diagnostics.facts(self.specification, score, len(self._local_optima), self._curvature),
            table=None if self._likelihood.penalty else rounded(self.summary()),
            notes=diagnostics.notes(self.specification, self.solution.theta),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(_OfOneTable):
    """Refits of resampled data, from `fit.bootstrap()`. Intervals are percentiles over the refits that converged.

    Attributes
    ----------
    fit : Fit
        The fit that was resampled.
    method : str
        How the data were resampled.
    failures : int
        How many refits did not converge, and are left out.
    """

    fit: Fit
    method: str
    failures: int
    _refits: Array
    _seed: int | None

    _usual_level = 0.95

    @property
    def params(self) -> pd.DataFrame:
        """A row for each refit, and a column for each parameter."""
        warn(self._about_failures)
        return pd.DataFrame(self._refits, columns=list(self.fit.model.parameters), copy=True)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the parameters.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By parameter: estimate, se, lower and upper.
        """
        warn(self._about_failures)
        return summary_of(pd.DataFrame(self._tables.thetas, columns=list(self.fit.model.parameters)), level)

    def life_table(  # type: ignore[override]  # it was released with these arguments first
        self,
        column: str | None = "ex",
        level: float = 0.95,
        ages: Sequence[float] | None = None,
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | str | None = None,
    ) -> pd.DataFrame:
        """Summarise one column of the life table.

        Parameters
        ----------
        column : str or None
            Such as "ex" or "qx". None gives the fit's whole life table, as any other result does.
        level : float
            The intervals' coverage.
        ages, population, sex, year : optional
            As for `Fit.life_table`.

        Returns
        -------
        DataFrame
            By age: estimate, se, lower and upper.
        """
        if column is None:
            return super().life_table(ages, population=population, sex=sex, year=year)
        self._one_label(population, sex, year)
        require_known("life-table column", [column], COLUMNS)
        tables = self._tables.on_ages(ages)
        warn(tables.warnings_at_every_age())
        return summary_of(pd.DataFrame(tables.shown[column][:, 0], columns=age_index(tables.groups.ages)), level)

    def interval(self, quantity: Callable[[pd.DataFrame], float], level: float = 0.95) -> pd.Series:
        """Summarise any function of the life table.

        Parameters
        ----------
        quantity : function
            Takes a life table and returns a number.
        level : float
            The interval's coverage.

        Returns
        -------
        Series
            The estimate, se, lower and upper.
        """
        values = self._tables.on_ages(None).measure(quantity)
        return summary_of(pd.DataFrame({"quantity": values}), level).iloc[0]

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """Describe a mixture's components.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By component: share, mode, mean, sd, skewness and e0_contribution, and then their intervals.
        """
        model = self.fit.model
        warn([*about_order(model, self.fit.solution.theta[None]), *self._about_failures])
        return component_table(model, self._tables.thetas, level)

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        return self._tables

    @property
    def _fit(self) -> Fit:
        return self.fit

    @property
    def _bootstrap(self) -> Bootstrap:
        return self

    def _all_warnings(self) -> list[Finding]:
        return [*self._tables.about_fit, *about_order(self.fit.model, self.fit.solution.theta[None])]

    def _methods(self) -> Methods:
        return self.fit._methods().then(
            f"Intervals are the percentiles of a {self.method.replace('poisson', 'Poisson')} bootstrap of "
            f"{self._count:,} samples, {about_seed(self._seed)}. Each was refitted from the estimate.",
            *self._about_failures,
        )

    def _sheets(self) -> Sheets:
        return {"parameters": self.summary().rename_axis("parameter"), "life expectancy": self.life_table("ex")}

    @cached_property
    def _tables(self) -> life_tables.LawTables:
        return life_tables.with_refits(self.fit._law_tables, self._refits, self._about_failures)

    @property
    def _about_failures(self) -> list[Finding]:
        if not self.failures:
            return []
        return [
            Finding("failed refits", f"{self.failures} of {self._count} refits did not converge, and are left out.")
        ]

    @property
    def _count(self) -> int:
        return len(self._refits) + self.failures

    def _saved(self) -> Saved:
        import xarray as xr

        fit = stored.pack_fit(self.fit.specification, self.fit.solution)
        refits = xr.Dataset({"estimate": (("refit", "parameter"), self._refits)})
        meta = {**fit.meta, "method": self.method, "failures": self.failures, "seed": self._seed}
        return Saved("bootstrap", meta, {**fit.groups, "refits": refits})

    def _report(self) -> Report:
        notes = ["Each refit starts at the estimate, so the intervals describe this optimum, not the others."]
        if self.method == "multinomial" and self.fit.specification.likelihood.target.is_nominal:
            notes.append("With no death total the radix stands in, so the intervals are nominal. Give total_deaths=.")
        name = self.fit.model.name
        title = f"{self.method.capitalize()} bootstrap of {name}: {self._count:,} samples, 95% intervals"
        with collected_warnings():
            summary = self.summary()
        return Report(title, warnings=self.warnings, table=rounded(summary), notes=notes)
