"""What a regression has learnt, on the link scales: its estimates, its warnings, and tests between nested models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.pooling import about_a_total_among
from mortlab.data.table import Table
from mortlab.fitting import life_tables
from mortlab.fitting.comparison import qaic_of
from mortlab.fitting.regression import estimation
from mortlab.fitting.regression.estimation import JointLoss, JointSolution
from mortlab.fitting.regression.mixed_model import LossExpansion, Point, least_reml_loss, sum_within
from mortlab.fitting.regression.model import RegressionSpecification
from mortlab.fitting.specification import start_in_cube
from mortlab.lifetable.labels import gathered
from mortlab.lifetable.methods import about_seed, in_prose
from mortlab.lifetable.tables import ABOUT_THE_END
from mortlab.models.components import about_order
from mortlab.models.schedule import about_integration
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, shorten, tails
from mortlab.support.findings import Finding, as_findings, one_of_each_kind, summarise
from mortlab.support.running import one_thread_of_algebra

_AT_A_BOUND = 1e-4  # of a parameter's range


class Estimates(NamedTuple):
    """The arrays are those of `estimation.Uncertainty`. The draws start with the estimate."""

    covariance: Array
    changes: Array
    coefficients: Array
    effects: Array
    factors: Array
    dispersion: float
    residual_df: float
    deviance: float
    converged: bool
    seed: int
    warnings: Sequence[Finding]

    def degrees_of_freedom(self, contrasts: Array) -> float:
        """Return Satterthwaite's, for (contrast, coefficient) rows: 2 over the variance of their log variance."""
        precision = np.linalg.inv(contrasts @ self.covariance @ contrasts.T)
        slopes = [np.trace(precision @ contrasts @ change @ contrasts.T) / len(contrasts) for change in self.changes]
        of_dispersion = 1 / max(self.residual_df, 1) if self.dispersion != 1 else 0
        inverse = float(np.sum(np.square(slopes))) / 2 + of_dispersion
        return 1 / max(inverse, 1e-9)


def estimate(specification: RegressionSpecification, seed: int) -> Estimates:
    """Fit the regression."""
    likelihood, predictor, options = specification.likelihood, specification.predictor, specification.options
    with one_thread_of_algebra():
        start = start_in_cube(specification.space, options.start)
        solution = estimation.solve(likelihood, predictor, start, float(options.search))
        point = solution.optimum.point
        quadratic = _expansion(specification, point, solution.dispersion)
        found = estimation.uncertainty_of(quadratic, solution, specification.model.draws, np.random.default_rng(seed))
    to_links, spans = specification.to_links, specification.space.spans[specification.random]
    return Estimates(
        to_links @ found.covariance @ to_links.T,
        to_links @ found.changes @ to_links.T,
        found.coefficients @ to_links.T,
        found.effects * spans,
        found.factors * spans[:, None],
        solution.dispersion,
        float(solution.residual_df),
        float(2 * likelihood.loss(predictor(point)).sum()),
        solution.optimum.converged,
        seed,
        _warnings(specification, solution, found),
    )


def _expansion(specification: RegressionSpecification, point: Point, dispersion: float) -> LossExpansion:
    likelihood = specification.likelihood.dispersed(dispersion)
    return JointLoss(likelihood, specification.predictor, np.eye(len(specification.random))).expansion(point)


def _point_of(specification: RegressionSpecification, estimates: Estimates) -> Point:
    """Return the estimate in the unit cube."""
    coefficients = np.linalg.solve(specification.to_links, estimates.coefficients[0])
    return Point(coefficients, estimates.effects[0] / specification.space.spans[specification.random])


def deviance_of(specification: RegressionSpecification, estimates: Estimates) -> float:
    """Work the deviance out afresh."""
    return float(2 * specification.likelihood.loss(specification.predictor(_point_of(specification, estimates))).sum())


def coefficients(specification: RegressionSpecification, estimates: Estimates, level: float) -> pd.DataFrame:
    """Tabulate them, with intervals from Student's t. A parameter that is on a bound throughout has none."""
    from scipy import stats

    names = [(name, term) for name, design in specification.designs.items() for term in design.terms]
    frame = pd.DataFrame(names, columns=["parameter", "term"]).assign(estimate=estimates.coefficients[0])
    is_held = _is_on_bound(specification.predictor(_point_of(specification, estimates))).all(axis=0)
    held = np.array(specification.space.names)[is_held]
    frame["se"] = np.where(frame["parameter"].isin(held), np.nan, np.sqrt(np.diag(estimates.covariance)))
    degrees_of_freedom = [estimates.degrees_of_freedom(row[None]) for row in np.eye(len(frame))]
    margin = stats.t.ppf(tails(level)[1], degrees_of_freedom) * frame["se"]
    return frame.assign(lower=frame["estimate"] - margin, upper=frame["estimate"] + margin)


def _is_on_bound(values: Array) -> Array:
    return np.asarray(np.minimum(values, 1 - values) < _AT_A_BOUND)


Fitted = tuple[RegressionSpecification, Estimates]


def test(full: Fitted, null: Fitted) -> pd.Series:
    """Test a model against a simpler one that it contains."""
    (larger, estimates), (smaller, of_null) = full, null
    restrictions = _restrictions(larger, smaller)
    kept = [larger.model.random.index(name) for name in smaller.model.random]
    drops_effects = len(kept) < len(larger.random)
    if drops_effects == bool(len(restrictions)):
        differ = "both terms and random effects. Test one kind at a time" if drops_effects else "nothing"
        raise DataError(f"The two models differ in {differ}.")
    if drops_effects:
        return _test_of_effects(_expansion(larger, _point_of(larger, estimates), estimates.dispersion), kept)

    contrasts = restrictions @ np.linalg.inv(larger.to_links)
    count, denominator_df = len(contrasts), estimates.degrees_of_freedom(contrasts)
    if len(larger.random):
        tested = contrasts @ estimates.coefficients[0]
        chi_square = tested @ np.linalg.solve(contrasts @ estimates.covariance @ contrasts.T, tested)
        return _f_test("Wald F", chi_square, count, denominator_df)
    drop = max(of_null.deviance - estimates.deviance, 0)
    return _f_test("F on the scaled deviance", drop / estimates.dispersion, count, denominator_df)


def _f_test(name: str, chi_square: float, count: int, denominator_df: float) -> pd.Series:
    from scipy import stats

    p_value = stats.f.sf(chi_square / count, count, denominator_df)
    shown_df = denominator_df if denominator_df < 1e8 else np.inf
    values = {"statistic": chi_square / count, "df": count, "denominator_df": shown_df, "p_value": p_value}
    return pd.Series(values, name=name)


def _test_of_effects(quadratic: LossExpansion, kept: Sequence[int]) -> pd.Series:
    """Test variances, which cannot be negative, by Stram and Lee's (1994) even mixture of two chi-squares."""
    from scipy import stats

    size = quadratic.own_score.shape[1]
    statistic = max(2 * (least_reml_loss(quadratic.keeping(kept)) - least_reml_loss(quadratic)), 0)
    count = (size * (size + 1) - len(kept) * (len(kept) + 1)) // 2
    with_one_fewer = stats.chi2.sf(statistic, count - 1) if count > 1 else float(statistic < 1e-4)
    p_value = (stats.chi2.sf(statistic, count) + with_one_fewer) / 2
    values = {"statistic": statistic, "df": count, "denominator_df": np.nan, "p_value": p_value}
    return pd.Series(values, name="restricted likelihood ratio")


def ranking(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """Rank regressions of the same data by QAIC, with the least of their dispersions. Random effects count in part."""
    (first, _), *_ = fits.values()
    if any(_data_of(specification) != _data_of(first) for specification, _ in fits.values()):
        raise DataError("Regressions can be compared only on the same tables, ages and objective.")
    points, rows = first.likelihood.degrees_of_freedom.sum(), {}
    for name, (_, each) in fits.items():
        rows[name] = {"parameters": points - each.residual_df, "converged": each.converged, "deviance": each.deviance}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    least_dispersion = min(each.dispersion for _, each in fits.values())
    qaic = qaic_of(table["deviance"], table["parameters"], least_dispersion)
    kinds = ["; ".join(as_findings(each.warnings).kinds) for _, each in fits.values()]
    return table.assign(qaic=qaic, delta_qaic=qaic - qaic.min(), warnings=kinds).sort_values("qaic")


def _data_of(specification: RegressionSpecification) -> list[object]:
    numbers = [(target.observed.tobytes(), target.weight.tobytes()) for target in specification.targets]
    return [list(specification.positions), numbers, specification.targets[0].objective.name]


def _restrictions(larger: RegressionSpecification, smaller: RegressionSpecification) -> Array:
    """Return the (restriction, coefficient) rows that are zero under the smaller model, in the unit cube."""
    from scipy.linalg import block_diag, null_space

    def law_of(each: RegressionSpecification) -> list[object]:
        return [each.model.law.name, each.space.ranges, each.options.fixed]

    if _data_of(larger) != _data_of(smaller) or law_of(larger) != law_of(smaller):
        raise DataError("The test needs two fits of the same law, tables, ages and objective. ml.compare ranks laws.")
    blocks = []
    for name, wide, narrow in zip(larger.space.names, larger.predictor.designs, smaller.predictor.designs):
        weights = wide.T @ narrow / len(wide)
        has_further_effect = name in smaller.model.random and name not in larger.model.random
        if has_further_effect or not np.allclose(wide @ weights, narrow, atol=1e-6):
            raise DataError(
                f"The models are not nested: for {name}, the null has something that this one lacks. Call the test "
                "on the larger model, as larger.test_against(smaller)."
            )
        blocks.append(null_space(weights.T).T)
    return np.asarray(block_diag(*blocks))


def _warnings(
    specification: RegressionSpecification, solution: JointSolution, found: estimation.Uncertainty
) -> list[Finding]:
    predictor, space = specification.predictor, specification.space
    values, names = predictor(solution.optimum.point), space.names
    warnings = []
    if not solution.optimum.converged:
        text = "The fit has NOT CONVERGED. Try fewer terms or random effects, tighter bounds=, or a simpler law."
        warnings.append(Finding("not converged", text))
    counts = _is_on_bound(values).sum(axis=0)
    if counts.any():
        listed = shorten(f"{name} in {count} of {len(values)} tables" for name, count in zip(names, counts) if count)
        text = f"On a bound: {listed}. The bound, not the data, sets their coefficients. Change it with bounds=."
        warnings.append(Finding("on a bound", text))
    sds = np.sqrt(np.diag(found.covariance))
    if loose := [name for name, span in zip(names, predictor.spans) if sds[span].max() > 0.25]:
        text = f"Not identified: {shorten(loose, 12)}. Very different coefficients fit about as well."
        warnings.append(Finding("not identified", text))
    if solution.gap < 10:
        text = (
            f"A local optimum is only {solution.gap:.2g} worse in log-likelihood, after allowing for overdispersion. "
            "Its coefficients may differ by more than these intervals. Choose between them with bounds=."
        )
        warnings.append(Finding("close optimum", text))
    thetas = space.to_model(values)
    some = thetas[:: len(thetas) // 200 + 1]
    warnings += about_order(space.law, some) + about_integration(space.law, some, *specification.likelihood.target.span)
    warnings += _about_unexplained_differences(specification, values, solution.dispersion)
    warnings += _about_curvature(specification, found, solution.dispersion)
    return warnings + _about_totals(specification.data.tables) + _about_tables(specification, thetas)


def _about_unexplained_differences(
    specification: RegressionSpecification, values: Array, dispersion: float
) -> list[Finding]:
    """Test whether whole populations, or whole years, lie further from the model than chance allows.

    The dispersion covers only errors that are independent from cell to cell. For each parameter, a group's summed
    score, squared, should be about as large as its information. What the random effects take up is removed from both.
    """
    from scipy import stats

    model, names = specification.model, specification.space.names
    likelihood = specification.likelihood.dispersed(dispersion)
    gradient, information = likelihood.evaluate(values).gradient, likelihood.information(values)
    warnings = []
    for key in ("population", "year"):
        groups, _ = pd.factorize(specification.rows[key], use_na_sentinel=False)
        scores, curvatures = sum_within(groups, gradient), sum_within(groups, information)
        taken = specification.random if key == "population" else specification.random[:0]
        weights = curvatures[:, :, taken] @ np.linalg.pinv(curvatures[:, taken][:, :, taken])
        scores = scores - np.einsum("gjr,gr->gj", weights, scores[:, taken])
        variances = np.diagonal(curvatures - weights @ curvatures[:, taken], axis1=1, axis2=2)
        by_parameter = dict(zip(names, np.mean(scores**2 / np.maximum(variances, 1e-6), axis=0)))
        tested = [name for name in model.formulas or names if names.index(name) not in taken]
        worst = max(tested, key=by_parameter.__getitem__, default=None)
        if worst is None or len(scores) < 2:
            continue
        ratio = by_parameter[worst]
        if ratio > 1.5 and stats.chi2.sf(ratio * len(scores), len(scores)) < 0.001:
            remedy = f"Add {worst!r} to random=" if key == "population" else "Add terms such as C(year)"
            text = (
                f"The {key}s differ in {worst} by more than the model explains, with {ratio:.1f} times the variance "
                f"that chance gives. So intervals and tests that compare {key}s are too narrow. {remedy}."
            )
            warnings.append(Finding(f"{key}s differ", text))
    return warnings


def _about_curvature(
    specification: RegressionSpecification, found: estimation.Uncertainty, dispersion: float
) -> list[Finding]:
    """Check the normal approximation: under it, a draw raises the loss by as much as the information says."""
    likelihood, predictor = specification.likelihood.dispersed(dispersion), specification.predictor
    values, *drawn = (predictor(Point(*each)).clip(0, 1) for each in zip(found.coefficients[:21], found.effects))
    perfect = likelihood.with_perfect_fit(values)
    at_estimate, _, information = perfect.evaluate(values)
    actual = [np.sum(perfect.loss(each) - at_estimate) for each in drawn]
    expected = [np.einsum("ti,tij,tj", each - values, information, each - values) / 2 for each in drawn]
    if np.median(actual) < 2 * np.median(expected):
        return []
    text = (
        "The likelihood is far from normal in the coefficients, so the intervals are rough, and those of life tables "
        "too wide. Hold a weakly determined parameter with fixed=, or drop its terms."
    )
    return [Finding("rough intervals", text)]


def _about_totals(tables: Sequence[Table]) -> list[Finding]:
    """Warn of tables that are the sums of others: of the sexes, or of the populations."""
    by_place = gathered(tables, lambda table: (table.population, table.year)).values()
    if any(len(own) > 1 and "total" in {table.sex for table in own} for own in by_place):
        text = (
            "The tables of the sex 'total' count the same deaths again, so every interval is too narrow. Leave them "
            "out with select(sex=['female', 'male'])."
        )
        return [Finding("counted twice", text)]
    alike = gathered(tables, lambda table: (table.sex, table.year, table.ages.tobytes())).values()
    counted = [own for own in alike if all(table.has_counts for table in own)]
    return one_of_each_kind(warning for own in counted for warning in about_a_total_among(own))


def _about_tables(specification: RegressionSpecification, thetas: Array) -> list[Finding]:
    """Pass on the faults of the data, and check the fit in the tables that are large enough to show a lack of it."""
    tables, deaths = specification.data.tables, specification.likelihood.deaths
    by_table = {}
    for table, target in zip(tables, specification.targets):
        is_end_fitted = target.span[1] >= table.end
        of_source = [
            each for each in lifetable.source_warnings(table) if is_end_fitted or each.kind not in ABOUT_THE_END
        ]
        by_table[table.label] = of_source + lifetable.cell_warnings(table)
    most_checked, fewest_deaths = 40, 2000
    large = np.flatnonzero(deaths >= fewest_deaths)
    for position in large[:: len(large) // most_checked + 1]:
        found = life_tables.warnings_about(specification.of_table(tables[position]), thetas[position])
        by_table[tables[position].label] += [warning for warning in found if warning.kind == "lack of fit"]
    return summarise(by_table)


def methods(specification: RegressionSpecification, estimates: Estimates, equations: dict[str, str]) -> list[str]:
    """Write the sentences of a methods section."""
    law, targets = specification.model.law, specification.targets
    first, last = min(each.ages_fitted[0] for each in targets), max(each.ages_fitted[-1] for each in targets)
    objective = targets[0].objective.name.replace("poisson", "Poisson")
    formula = f" (${law.formula}$)" if law.formula else ""
    linear = [f"{name} ~ {terms}" for name, terms in equations.items() if terms != "shared"]
    shared = [name.split()[-1] for name, terms in equations.items() if terms == "shared"]
    return [
        f"The law {law.name}{formula} was fitted to all the tables at once, in the age groups from {first:g} to "
        f"{last:g}, by maximising the {objective} likelihood.",
        f"Its parameters were linear in these terms: {'; '.join(linear)}." if linear else "",
        f"All tables shared {in_prose(shared)}." if shared else "",
        "The random effects' covariance was estimated by restricted maximum likelihood under Laplace's approximation, "
        "with a weak prior against a variance of zero." * bool(len(specification.random)),
        f"Variances were multiplied by a dispersion of {estimates.dispersion:.3g}, from the Pearson residuals.",
        "The coefficients' intervals use Student's t with Satterthwaite's degrees of freedom.",
        f"Other intervals are the quantiles of {specification.model.draws:,} draws from the normal approximation, "
        f"{about_seed(estimates.seed)}.",
    ]
