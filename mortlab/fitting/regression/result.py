"""A fitted regression, and its predictions for other covariates."""

# A fit answers through its own predictions, whose inner parts it therefore uses.
# ruff: noqa: SLF001

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Self, Unpack

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, methods_of_data
from mortlab.data.stored import pack_data, unpack_data
from mortlab.data.table import Table
from mortlab.display import regression as drawing
from mortlab.display import style
from mortlab.display.profile import QUANTITIES
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report, rounded
from mortlab.fitting import life_tables, plotting, stored
from mortlab.fitting.life_tables import LawTables
from mortlab.fitting.likelihood import residuals_at
from mortlab.fitting.regression import inference, views
from mortlab.fitting.regression.covariates import (
    about_range,
    held_values,
    pack_rows,
    rows_of,
    rows_to_predict,
    unpack_rows,
)
from mortlab.fitting.regression.inference import Estimates
from mortlab.fitting.regression.model import OneOfMany, Regression, RegressionSpecification, covariates_of, equations
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Options, with_unreached_knots_held
from mortlab.fitting.target import notes_on
from mortlab.lifetable.actuarial import age_index
from mortlab.lifetable.annuities import ContractTerms, contract_of
from mortlab.lifetable.labels import KEYS, Label, Labelled, Names, Years, choose, names_of, times_of
from mortlab.lifetable.methods import Methods
from mortlab.lifetable.result import PlotRequest, Result, Sheets, summary_of, tabulate_each
from mortlab.models.components import component_table
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, noun, require_count, require_known, shorten
from mortlab.support.findings import Finding, about_only, collected_warnings, pack_findings, unpack_findings, warn
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

Covariates = Mapping[str, object]
_ARRAYS = {
    "covariance": ("coefficient", "other_coefficient"),
    "changes": ("direction", "coefficient", "other_coefficient"),
    "coefficients": ("draw", "coefficient"),
    "effects": ("draw", "population", "effect"),
    "factors": ("draw", "effect", "other_effect"),
}


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Result, Storable):
    """A law fitted to many tables with covariates, from `ml.fit(ml.Regression(...), tables)`.

    Its life tables are those of the tables fitted or, after `predict`, those of the new covariates. Its coefficients
    and tests are always those of the whole fit.
    """

    _specification: RegressionSpecification
    _estimates: Estimates
    _rows: pd.DataFrame  # the keys and covariates of its tables
    _is_prediction: bool = False
    _has_new_effects: bool = False

    _usual_level = 0.95

    @property
    def model(self) -> Regression:
        """The law and its formulas."""
        return self._specification.model

    @property
    def data(self) -> Mortality:
        """All the tables fitted."""
        return self._specification.data

    @property
    def covariates(self) -> pd.DataFrame:
        """A row for each of its tables: the population, sex and year, and the covariates that the formulas name."""
        return self._rows.copy()

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at an optimum."""
        return self._estimates.converged

    @property
    def deviance(self) -> float:
        """Twice the gap in log-likelihood to a perfect fit, with any random effects at their estimates."""
        return self._estimates.deviance

    @property
    def dispersion(self) -> float:
        """The factor by which all variances are multiplied. It is 1 if the deaths vary no more than by chance."""
        return self._estimates.dispersion

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, on each parameter's link scale. Their errors allow for overdispersion.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are parameter, term, estimate, se, lower and upper.
        """
        return self._with_warnings(lambda: inference.coefficients(self._specification, self._estimates, level))

    def random_sds(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate how much the populations differ beyond their covariates, on each parameter's link scale.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            A row for each sd, and for the correlation of each pair of effects: estimate, se, lower and upper.
        """
        names, factors = self._random, self._estimates.factors
        sds = np.linalg.norm(factors, axis=2)
        correlations = factors @ factors.swapaxes(1, 2) / sds[:, None] / sds[..., None]
        draws = {f"sd of {name}": values for name, values in zip(names, sds.T)}
        for first, second in zip(*np.triu_indices(len(names), 1)):
            draws[f"correlation of {names[first]} and {names[second]}"] = correlations[:, first, second]
        return self._with_warnings(lambda: summary_of(pd.DataFrame(draws), level))

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate how far each population lies from what its covariates predict, on each parameter's link scale.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, parameter, estimate, se, lower and upper.
        """
        names = pd.MultiIndex.from_product([self.data.populations, self._random], names=["population", "parameter"])
        draws = pd.DataFrame(self._estimates.effects.reshape(-1, len(names)), columns=names)
        chosen = [population for population in self.data.populations if population in set(self._rows["population"])]
        return self._with_warnings(lambda: summary_of(draws[chosen], level).reset_index())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the law's parameters in each table, on the scale of its printed formula.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, parameter, estimate, se, lower and upper.
        """
        names = pd.Index(list(self.model.law.parameters), name="parameter")
        return self._stacked(lambda label: summary_of(pd.DataFrame(self._thetas(label), columns=names), level))

    @shows_progress("Summarising")
    def components(self, level: float | None = 0.95) -> pd.DataFrame:
        """Describe each table's components, if the law is a mixture.

        Parameters
        ----------
        level : float or None
            The intervals' coverage, or None for the estimates alone.

        Returns
        -------
        DataFrame
            The columns are population, sex, year and component, and those of `Fit.components`.
        """
        law, draws = self.model.law, slice(1 if level is None else None)
        return self._stacked(lambda label: component_table(law, self._thetas(label)[draws], level or 0.95))

    def residuals(self) -> pd.DataFrame:
        """Tabulate the deviance residuals, which are not divided by the dispersion.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, age and residual.
        """
        if self._is_prediction:
            raise DataError("A prediction has no data, and so no residuals.")

        def of_table(label: Labelled) -> pd.DataFrame:
            likelihood = self._like(label).likelihood
            values = residuals_at(likelihood, self._thetas(label)[0])
            return pd.DataFrame({"residual": values}, age_index(likelihood.target.ages_fitted))

        return self._stacked(of_table)

    def test_against(self, null: RegressionFit) -> pd.Series:
        """Test a simpler regression of the same tables, which lacks some of these terms or of these random effects.

        Parameters
        ----------
        null : RegressionFit
            The simpler fit.

        Returns
        -------
        Series
            The statistic, its degrees of freedom and the p-value. Its name says which test it is. Terms get an F test
            that allows for overdispersion and for the random effects, and random effects a likelihood ratio test.
        """
        if not isinstance(null, RegressionFit):
            raise DataError(f"The null must be a fitted ml.Regression too, not a {type(null).__name__}.")
        outcome = inference.test((self._specification, self._estimates), (null._specification, null._estimates))
        warn([*self.warnings, *null.warnings.of_kind("not converged")])
        return outcome

    def predict(self, covariates: pd.DataFrame | Covariates, *, new_populations: bool = False) -> Self:
        """Give the life tables of other covariates.

        Parameters
        ----------
        covariates : DataFrame or dict
            A row for each population to predict, named by the index. A dict gives each covariate a value or a list.
            If the formulas use the sex or the year and these are left out, each that was fitted is predicted. A row
            with the name of a fitted population keeps that population's random effects.
        new_populations : bool
            Whether the intervals of the other rows include the spread between populations. By default they describe
            the median population with those covariates, whose effects are zero.

        Returns
        -------
        RegressionFit
            It answers every question, such as `life_expectancy`, for these rows.

        Examples
        --------
        >>> model = ml.Regression("gompertz", {"A": "sex + year", "B": "sex"})
        >>> danes = ml.load("DNK").select(sex=["female", "male"], year=[2002, 2012])
        >>> fit = ml.fit(model, danes, ages=(50, 90))
        >>> fit.predict({"year": 2007}).life_expectancy(65)["estimate"].round(1).tolist()
        [19.1, 16.3]
        """
        if isinstance(covariates, Mapping) and str(covariates.get("population")) in self._specification.populations:
            covariates = self._own_covariates(str(covariates["population"]), covariates)
        rows = rows_to_predict(covariates, self._specification.rows, covariates_of(self.model))
        prediction = replace(self, _rows=rows, _is_prediction=True, _has_new_effects=new_populations)
        prediction._designs  # noqa: B018  # so that a level which was not fitted is refused now
        return prediction

    @shows_progress("Computing")
    def contrast(
        self,
        a: Covariates,
        b: Covariates,
        quantity: str | Callable[[pd.DataFrame], float] = "life_expectancy",
        *,
        age: float | None = None,
        level: float = 0.95,
        **terms: Unpack[ContractTerms],
    ) -> pd.DataFrame:
        """Estimate a quantity at the covariates `b` minus the same at `a`, such as the gap in life expectancy.

        Parameters
        ----------
        a, b : dict
            Values of some covariates, such as {"deprivation": 1}. {"population": "D001"} stands for a fitted
            population's own covariates and effects. Other numbers are held at their medians over the tables, and
            other factors, such as the sex, get a row for each level.
        quantity : str or function
            One of the measures of `lifespan`, "annuity", "insurance", or a function that takes a life table and
            returns a number.
        age : number, optional
            The age from which it is measured. By default it is the first that was fitted.
        level : float
            The interval's coverage.
        **terms
            The interest, term, deferred and frequency of an annuity or an insurance.

        Returns
        -------
        DataFrame
            The covariates that were held, the age, and the estimate, se, lower and upper.

        Examples
        --------
        >>> model = ml.Regression("gompertz", {"A": "sex", "B": "sex"})
        >>> danes = ml.load("DNK").select(sex=["female", "male"], year=2012)
        >>> fit = ml.fit(model, danes, ages=(50, 90))
        >>> gap = fit.contrast({"sex": "male"}, {"sex": "female"}, age=65)
        >>> print(f"{gap['estimate'].item():.1f}")
        2.7
        """
        own = [self._with_own_covariates(each) for each in (a, b)]
        if set(own[0]) - {"population"} != set(own[1]) - {"population"}:
            raise DataError(f"a and b must set the same covariates, but they set {list(own[0])} and {list(own[1])}.")
        first_age, contract = self._first_age if age is None else age, contract_of(quantity, terms)
        if np.ndim(first_age):
            raise DataError(f"A contrast is at one age, not {age!r}.")

        def drawn(values: Covariates) -> Array:
            prediction = self.predict(values)
            warn(prediction._standing_warnings)
            tables = prediction._life_tables(prediction._labels, with_draws=True)
            if contract:
                ages = np.array([first_age], dtype=float)
                return contract.values(tables, ages, ages + contract.years_needed)[:, 0, 0]
            return tables.with_group_at(first_age)[0].measure(quantity)

        def gaps() -> pd.DataFrame:
            settings = held_values(self._rows, (name for name in covariates_of(self.model) if name not in own[0]))
            draws = pd.DataFrame([drawn({**held, **own[1]}) - drawn({**held, **own[0]}) for held in settings]).T
            return pd.DataFrame(settings).assign(age=first_age).join(summary_of(draws, level))

        return self._with_warnings(gaps)

    def explore(self) -> Widget:
        """Show a control for each covariate, and the death rates and life expectancy that the model predicts.

        Returns
        -------
        widget
        """
        return views.explorer(self, self._first_age)

    # What `Result` needs

    @cached_property
    def _labels(self) -> Sequence[Labelled]:
        keys = [(name, sex, None if pd.isna(year) else int(year)) for name, sex, year in self._rows[KEYS].to_numpy()]
        if self._is_prediction:
            return [Label(*key, has_data=False) for key in keys]
        return [self.data.tables[self._specification.positions[key]] for key in keys]

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LawTables:
        thetas = self._thetas(labels[0])
        return life_tables.tables_at(self._like(labels[0]), thetas if with_draws else thetas[:1], labels[0])

    def _choose(self, population: Names, sex: Names, year: Years) -> Self:
        chosen, _ = choose(self._labels, population, sex, year)
        rows = self._rows.iloc[[self._positions[label.key] for label in chosen]]
        return replace(self, _rows=rows.reset_index(drop=True))

    @property
    def _source_of_draws(self) -> object:
        return self._estimates

    @cached_property
    def _first_age(self) -> float:
        return min(target.span[0] for target in self._specification.targets)

    @property
    def _plot_name(self) -> str:
        return self.model.law.name

    @cached_property
    def _standing_warnings(self) -> Sequence[Finding]:
        if not self._is_prediction:
            return about_only(self._estimates.warnings, names_of(self._labels))
        warnings = [
            *self._estimates.warnings,
            *about_range(self._specification.rows, self._rows, covariates_of(self.model)),
        ]
        points = np.array([self._points(label)[0] for label in self._labels])
        if beyond := list(compress(self._specification.space.names, np.any((points < 0) | (points > 1), axis=0))):
            text = f"These covariates take {shorten(beyond)} beyond the law's bounds, so it is held at the bound."
            warnings.append(Finding("beyond a bound", text))
        return warnings

    def _all_warnings(self) -> Sequence[Finding]:
        return self._standing_warnings

    def _methods(self) -> Methods:
        specification, options = self._specification, self._specification.options
        sentences = inference.methods(specification, self._estimates, equations(self.model, specification.space))
        citations = [self.model.law.citation, "Breslow and Clayton (1993)" * bool(self.model.random)]
        return methods_of_data(self.data).then(
            *sentences,
            options.in_words(self.model.law),
            *notes_on(specification.targets),
            citing=citations,
        )

    def _sheets(self) -> Sheets:
        sheets = {"coefficients": self.coefficients(), "life expectancy": self.life_expectancy(self._first_age)}
        sheets["life expectancy"].insert(len(KEYS), "age", self._first_age)
        if self.model.random:
            sheets |= {"random sds": self.random_sds().rename_axis("quantity"), "random effects": self.random_effects()}
        return {**sheets, "death rates": self.to_frame("mx")}

    def _draw(self, request: PlotRequest, population: Names, sex: Names, year: Years) -> Axes | Array:
        """Draw a covariate's gradient, the coefficients or a parameter, as well as the views of any result."""
        chosen, covariates = self.select(population=population, sex=sex, year=year), covariates_of(self.model)
        further = [name for name in covariates if name not in KEYS]
        view = request.view or (further[0] if further and not self._is_prediction else None)
        parameters = self.model.law.parameters
        require_known("view", [view or "mx"], [*QUANTITIES, "e0", "coefficients", *covariates, *parameters])
        if view == "coefficients":
            frame = self.coefficients(request.level or 0.95)
            links = {name: each.scale for name, each in self._specification.space.parameters.items()}
            return style.one_or_all(drawing.plot_coefficients(request.ax, frame, links, request.level, request.look))
        if view in covariates and view not in ("population", "sex"):
            return views.plot_gradient(chosen, str(view), request, self._first_age)
        if view in parameters:
            summary = chosen.summary(request.level or 0.95).query("parameter == @view")
            frames = {str(view): summary if request.level else summary.drop(columns=["lower", "upper"])}
            times = times_of(self._labels)
            return style.one_or_all(plotting.plot_parameters(self.model.law, frames, times, request.ax, request.look))
        if view in ("population", "sex") or (view is None and len(chosen._labels) > plotting.MOST_FITS_BY_AGE):
            request = request._replace(view="e0")
        return super()._draw(request, population, sex, year)

    def _plot(self, request: PlotRequest) -> Axes:
        plotting.require_few_enough(len(self._labels))
        warn(self._standing_warnings)
        differ_by_sex = len({label.sex for label in self._labels}) == len(self._labels) > 1
        is_coloured_by_sex = differ_by_sex and request.look.color is None
        for label in self._labels:
            if is_coloured_by_sex:
                request = request._replace(look=request.look._replace(color=style.SEX_COLOURS[label.sex]))
            thetas = self._thetas(label)
            band = plotting.Band(thetas[1:], request.level) if request.level and request.view != "residuals" else None
            if isinstance(label, Table):
                solution = Solution(self._points(label)[0], thetas[0], self.converged, np.empty(0))
                components = None if len(self._labels) == 1 else False
                panel = plotting.plot_fit(self._like(label), solution, request, components, band)
            else:
                panel = plotting.plot_without_data(
                    self._life_tables([label], with_draws=bool(band)).on_ages(None), request
                )
            request = request._replace(ax=panel)
        return panel

    # Each table's parameters

    @cached_property
    def _positions(self) -> dict[tuple[str, str, int | None], int]:
        return {label.key: position for position, label in enumerate(self._labels)}

    @cached_property
    def _designs(self) -> list[Array]:
        return [each.matrix for each in self._specification.designs_for(self._rows).values()]

    def _points(self, label: Labelled) -> Array:
        """Return a table's estimate and its draws in the unit cube, which they may leave."""
        specification, estimates, row = self._specification, self._estimates, self._positions[label.key]
        by_parameter = zip(self._designs, specification.predictor.spans)
        links = np.column_stack([estimates.coefficients[:, span] @ matrix[row] for matrix, span in by_parameter])
        if label.population in specification.populations:
            links[:, specification.random] += estimates.effects[:, specification.populations[label.population]]
        elif self._has_new_effects:
            rng = np.random.default_rng([estimates.seed, *label.population.encode()])
            noise = rng.standard_normal((*estimates.factors.shape[:2], 1))
            links[1:, specification.random] += (estimates.factors @ noise)[1:, :, 0]
        return specification.space.from_links(links)

    def _thetas(self, label: Labelled) -> Array:
        return self._specification.space.to_model(self._points(label).clip(0, 1))

    def _like(self, label: Labelled) -> OneOfMany:
        """Return the table whose ages a life table takes: its own, or for a prediction that with the most ages."""
        specification = self._specification
        return specification.of_table(label if isinstance(label, Table) else specification.longest_table)

    @property
    def _random(self) -> tuple[str, ...]:
        if not self.model.random:
            raise DataError("This model has no random effects. Name their parameters in ml.Regression(random=...).")
        return self.model.random

    def _with_own_covariates(self, given: Covariates) -> dict[str, object]:
        """Check one side of a contrast, and add the covariates of a population that it names."""
        if not (isinstance(given, Mapping) and given and all(map(pd.api.types.is_scalar, given.values()))):
            raise DataError(f"Each side of a contrast is a dict with one value for some covariates, not {given!r}.")
        require_known("covariate of this model", given, ["population", *covariates_of(self.model)])
        if "population" not in given:
            return dict(given)
        return self._own_covariates(choose(self.data.tables, str(given["population"]))[0][0].population, given)

    def _own_covariates(self, population: str, given: Covariates) -> dict[str, object]:
        rows = self._specification.rows.query("population == @population").drop(columns=["sex", "year"])
        if varying := [name for name in rows if rows[name].nunique() > 1 and name not in given]:
            raise DataError(f"{shorten(varying)} varies between the tables of {population}, so give its value too.")
        return {**rows.iloc[0], **given, "population": population}

    def _stacked(self, frame_of: Callable[[Labelled], pd.DataFrame]) -> pd.DataFrame:
        return self._with_warnings(lambda: tabulate_each(self._labels, lambda label: frame_of(label).reset_index()))

    def _saved(self) -> Saved:
        import xarray as xr

        specification, law, values = self._specification, self.model.law, self._estimates._asdict()
        arrays = xr.Dataset({name: (axes, values.pop(name)) for name, axes in _ARRAYS.items()})
        meta = {
            "model": stored.describe_model(law),
            "regression": {"formulas": self.model.formulas, "random": self.model.random, "draws": self.model.draws},
            "options": stored.describe_options(law, specification.options),
            "covariates": pack_rows(specification.rows),
            "estimates": {**values, "warnings": pack_findings(self._estimates.warnings)},
            "rows": pack_rows(self._rows),
            "is_prediction": self._is_prediction,
            "has_new_effects": self._has_new_effects,
        }
        return Saved("regression", meta, {"estimates": arrays, "data": pack_data(self.data)})

    def _report(self) -> Report:
        specification, estimates, count = self._specification, self._estimates, len(self.data)
        targets = specification.targets
        last_age = max(target.ages_fitted[-1] for target in targets)
        facts = {
            **equations(self.model, specification.space),
            "objective": f"{targets[0].objective.name} on the age groups from {self._first_age:g} to {last_age:g}",
            "deviance": f"{estimates.deviance:,.1f} on {estimates.residual_df:,.0f} degrees of freedom",
            "dispersion": f"{estimates.dispersion:.3g}",
            "data": shorten(self.data.sources, 2),
        }
        title = f"Regression of {self.model.law.name} on {count:,} {noun('table', count)}"
        with collected_warnings():
            if self._is_prediction:
                title, most_rows = f"{len(self._labels):,} predicted by a r{title[1:]}", 12
                first_rows = replace(self, _rows=self._rows.head(most_rows))
                table = first_rows.life_expectancy(self._first_age).dropna(axis=1, how="all").round(2)
                table = table.set_index([key for key in KEYS if key in table])
                facts["shown"] = f"life expectancy at age {self._first_age:g}, with 95% intervals"
            else:
                table = self.coefficients().set_index(["parameter", "term"])
                if self.model.random:
                    table = pd.concat([table, pd.concat({"random": self.random_sds()})])
                table = rounded(table.rename_axis([None, None]))
                facts["shown"] = "the coefficients on the link scales, with 95% intervals"
        warnings = self.warnings
        verdict = "Converged, but read on" if warnings else "Converged"
        return Report(
            title, verdict if self.converged else "NOT CONVERGED", not warnings, warnings, facts, table, self._notes
        )

    @property
    def _notes(self) -> list[str]:
        targets = self._specification.targets
        notes = [*self.data.notes, *notes_on(targets)]
        if targets[0].is_nominal:
            text = "With no counts of deaths, every table weighs the same, and the errors rest on the residuals alone."
            notes.append(Finding("nominal", text))
        elif self.dispersion > 2:
            text = (
                f"The deaths vary {self.dispersion:.3g} times as much as chance gives, and the errors allow for that. "
                "They do not cover a pattern that the law misses in every table: see residuals()."
            )
            notes.append(Finding("overdispersion", text))
        return notes


def rank_regressions(fits: Sequence[RegressionFit], names: Sequence[str] | None) -> pd.DataFrame:
    """Do what `ml.compare` does with regressions. By default each is named by its place and its law."""
    names = names or [f"{place}: {fit.model.law.name}" for place, fit in enumerate(fits)]
    return inference.ranking({name: (fit._specification, fit._estimates) for name, fit in zip(names, fits)})


def fit_regression(
    model: Regression, data: Mortality, covariates: object, options: Options, seed: int | None
) -> RegressionFit:
    """Do what `ml.fit` does with a regression. With no seed its draws take 0, so that it is repeatable like any fit."""
    require_count("seed", seed or 0, 0)
    rows = rows_of(data.tables, covariates, covariates_of(model))
    specification = RegressionSpecification(model, data, rows, with_unreached_knots_held(model.law, data, options))
    return RegressionFit(specification, inference.estimate(specification, seed or 0), rows)


def unpack_regression(saved: Saved, model: object) -> RegressionFit:
    """Undo `RegressionFit.save`. A law of the user's own must be given, alone or in its regression."""
    meta = saved.meta
    law = stored.find_saved_model(meta["model"], model.law if isinstance(model, Regression) else model)
    data, rows = unpack_data(saved.groups["data"]), unpack_rows(meta["covariates"])
    options = stored.find_saved_options(meta["options"], None)
    specification = RegressionSpecification(Regression(law, **meta["regression"]), data, rows, options)
    fields = meta["estimates"] | {name: saved.groups["estimates"][name].to_numpy() for name in _ARRAYS}
    estimates = Estimates(**fields)._replace(warnings=unpack_findings(fields["warnings"]))
    if model:
        stored.require_same_loss(inference.deviance_of(specification, estimates), estimates.deviance)
    own_rows = unpack_rows(meta["rows"])
    return RegressionFit(specification, estimates, own_rows, meta["is_prediction"], meta["has_new_effects"])
