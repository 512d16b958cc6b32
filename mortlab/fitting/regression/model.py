"""`ml.Regression`, and everything that defines its fit before it is solved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.table import Table, require_one_kind
from mortlab.display.report import Report, Reportable
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.objectives import find_objective
from mortlab.fitting.regression import design
from mortlab.fitting.regression.design import Design
from mortlab.fitting.regression.mixed_model import LinearPredictor
from mortlab.fitting.search import with_penalty
from mortlab.fitting.space import Space
from mortlab.fitting.specification import Options, Specification
from mortlab.fitting.target import Target, make_target
from mortlab.lifetable.labels import as_list
from mortlab.models.model import Model, find_model, require_known_names
from mortlab.models.semiparametric import Spline, require_rates_from
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, require_count


@dataclass(frozen=True, init=False, repr=False)
class Regression(Reportable):
    """A law whose parameters depend on covariates. Fit it with `ml.fit(model, tables, covariates=frame)`.

    Each parameter is linear on its link scale, which is that of `ml.Parameter`: log, logit or linear. The repr lists
    them. So the coefficient of a parameter with a log link is the log of a ratio.

    Parameters
    ----------
    law : str or Model
        A name from `ml.catalogue()`, or a law of your own.
    formulas : dict of str to str, optional
        A formula for some of the parameters, as in statsmodels, such as "sex + center(year)". It may name the
        population, sex and year, and the columns of the covariates. A parameter with none is shared by all tables.
    random : list of str, optional
        The parameters that also get a normal effect for each population. The effects' covariance is estimated.
    draws : int
        How many draws stand behind the intervals of anything but the coefficients.

    Examples
    --------
    >>> model = ml.Regression("gompertz", {"A": "sex + center(year)", "B": "sex"})
    >>> danes = ml.load("DNK").select(sex=["female", "male"], year=range(2003, 2013))
    >>> fit = ml.fit(model, danes, ages=(50, 90))
    >>> trend = fit.coefficients().set_index("term").loc["center(year)", "estimate"]
    >>> print(f"Death rates fell by {-100 * trend:.1f}% a year.")
    Death rates fell by 2.3% a year.
    """

    law: Model
    formulas: Mapping[str, str]
    random: tuple[str, ...]
    draws: int

    def __init__(
        self,
        law: str | Model,
        formulas: Mapping[str, str] | None = None,
        *,
        random: Sequence[str] | None = (),
        draws: int = 500,
    ) -> None:
        model, formulas = find_model(law), {} if formulas is None else formulas
        if not (isinstance(formulas, Mapping) and all(isinstance(each, str) for each in formulas.values())):
            example = {next(iter(model.parameters)): "sex + income"}
            raise DataError(f"formulas is a dict with a formula for some of the parameters, such as {example}.")
        with_effects = distinct(map(str, as_list(random or ())))
        require_known_names(model, [*formulas, *with_effects])
        require_count("draws", draws, 20)
        for name, value in {"law": model, "formulas": dict(formulas), "random": with_effects, "draws": draws}.items():
            object.__setattr__(self, name, value)
        covariates_of(self)  # which checks the formulas

    def _report(self) -> Report:
        return Report(f"Regression of {self.law.name}", facts=equations(self, Space(self.law)))


def covariates_of(model: Regression) -> tuple[str, ...]:
    """List the covariates that the formulas name."""
    return distinct(name for formula in model.formulas.values() for name in design.covariates_in(formula))


def equations(model: Regression, space: Space) -> dict[str, str]:
    """Write what each free parameter depends on, under a name such as 'log A'."""
    shown = {}
    for name, parameter in space.parameters.items():
        parts = [model.formulas.get(name, ""), "a normal effect of each population" if name in model.random else ""]
        shown[f"{parameter.scale} {name}".removeprefix("linear ")] = " + ".join(filter(None, parts)) or "shared"
    return shown


@dataclass(frozen=True, eq=False)
class OneOfMany(Specification):
    """One table of a regression. Unlike a table that is fitted alone, it need not determine the law by itself."""

    own_likelihood: Likelihood

    @cached_property
    def likelihood(self) -> Likelihood:
        """The table's part of the loss."""
        return self.own_likelihood


@dataclass(frozen=True, eq=False)
class RegressionSpecification:
    """A model, its tables, a row of covariates for each, and the options of `ml.fit`."""

    model: Regression
    data: Mortality
    rows: pd.DataFrame
    options: Options

    @cached_property
    def space(self) -> Space:
        """The law's free parameters."""
        space = Space(self.model.law, self.options.bounds, self.options.fixed)
        for name in (*self.model.formulas, *self.model.random):
            if name not in space.names:
                raise DataError(f"{name} is held fixed, so it can have no formula and no random effect.")
        if not len(space):
            raise DataError("Every parameter is held fixed, so there is nothing to estimate.")
        return space

    @cached_property
    def targets(self) -> list[Target]:
        """What the law is compared with in each table."""
        tables, options = self.data.tables, self.options
        require_one_kind(tables, "fitted")
        has_counts = all(table.has_counts for table in tables)
        objective = find_objective(options.objective or ("poisson" if has_counts else "multinomial"))
        if not objective.is_likelihood:
            raise DataError(
                f"A regression needs 'poisson', 'binomial' or 'multinomial', not the loss {objective.name}."
            )
        targets = [
            make_target(each, objective, options.ages, options.total_deaths, options.truncate) for each in tables
        ]
        for table, target in zip(tables, targets):
            if not len(target.ages_fitted):
                raise table.error("nobody is at risk at the ages to be fitted. Leave it out with select().")
            if target.is_nominal != targets[0].is_nominal:
                raise table.error(
                    f"of this table and [{tables[0].label}], only one has a count of deaths, so they cannot be weighed "
                    "against each other. Give both the same with total_deaths=."
                )
        if not any(np.any(target.observed[target.is_age_group] > 0) for target in targets):
            raise DataError("There are no deaths at the ages to be fitted.")
        require_rates_from(self.model.law, min(target.span[0] for target in targets))
        return targets

    @cached_property
    def likelihood(self) -> Likelihood:
        """The loss of every table. A spline's penalty is that of all the tables summed, shared out among them."""
        likelihood, law = Likelihood.of_tables(self.space, self.targets), self.model.law
        if isinstance(law, Spline):
            penalty = with_penalty(likelihood.pooled(np.ones(len(self.targets), bool)), law).penalty
            assert penalty is not None
            return replace(likelihood, penalty=penalty._replace(matrix=penalty.matrix / len(self.targets)))
        return likelihood

    def of_table(self, table: Table) -> OneOfMany:
        """Describe one of the tables as a fit's life tables and plots need it."""
        likelihood = Likelihood.of_table(self.space, self.targets[self.positions[table.key]])
        return OneOfMany(self.model.law, Mortality((table,)), self.options, likelihood)

    @cached_property
    def positions(self) -> dict[tuple[str, str, int | None], int]:
        """Each table's row, by its key."""
        return {table.key: position for position, table in enumerate(self.data.tables)}

    @cached_property
    def populations(self) -> dict[str, int]:
        """Each population's place among the random effects."""
        return {population: place for place, population in enumerate(self.data.populations)}

    @cached_property
    def longest_table(self) -> Table:
        """The table with the most age groups fitted."""
        return self.data.tables[int(np.argmax(self.likelihood.degrees_of_freedom))]

    @cached_property
    def designs(self) -> dict[str, Design]:
        """The design of each free parameter."""
        designs = self.designs_for(self.rows)
        for name, formula in self.model.formulas.items():
            design.require_full_rank(name, formula, self.rows, designs[name])
        count, points = sum(len(each.terms) for each in designs.values()), self.likelihood.degrees_of_freedom.sum()
        if count > points and not self.likelihood.penalty:
            raise DataError(f"There are {count} coefficients for {points:g} data points. Widen ages=, or drop terms.")
        return designs

    def designs_for(self, rows: pd.DataFrame) -> dict[str, Design]:
        """Return the designs of these covariates."""
        formulas = {name: self.model.formulas.get(name, "1") for name in self.space.names}
        by_formula = {each: design.design_of(each, self.rows, rows) for each in set(formulas.values())}
        return {name: by_formula[formula] for name, formula in formulas.items()}

    @cached_property
    def random(self) -> Array:
        """The positions, among the free parameters, of those with random effects."""
        return np.array([self.space.names.index(name) for name in self.model.random], dtype=int)

    @cached_property
    def predictor(self) -> LinearPredictor:
        """The model in the unit cube. Its designs are orthogonal, so a covariate's origin and unit do not matter."""
        designs = [each.matrix @ inverse for each, inverse in zip(self.designs.values(), self._orthogonalisers)]
        populations = self.rows["population"].map(self.populations).to_numpy(int)
        predictor = LinearPredictor(designs, self.space.from_links(np.zeros(len(designs))), self.random, populations)
        for name, position in zip(self.model.random, self.random):
            # The columns that mark each population, projected on the design, keep their whole length if they lie in it.
            projected = np.sum(predictor.by_population(designs[position]) ** 2) / len(populations)
            if projected > len(populations) * (1 - 1e-9):
                raise DataError(
                    f"The formula of {name} already tells the {predictor.population_count} population(s) apart, so "
                    "nothing is left for a random effect. Add populations, drop terms, or leave out random=."
                )
        return predictor

    @cached_property
    def to_links(self) -> Array:
        """The matrix that turns the coefficients of `predictor` into those of `designs`, on the link scales."""
        from scipy.linalg import block_diag

        return np.asarray(block_diag(*(span * each for span, each in zip(self.space.spans, self._orthogonalisers))))

    @cached_property
    def _orthogonalisers(self) -> list[Array]:
        """For each design X, the matrix T for which the columns of X T are orthogonal, with a mean square of 1."""
        triangles = [np.linalg.qr(each.matrix, mode="r") for each in self.designs.values()]
        return [np.linalg.inv(triangle) * np.sqrt(len(self.rows)) for triangle in triangles]
