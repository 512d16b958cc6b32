"""A fit's diagnostics: its standard errors from the curvature, and its warnings, facts, notes and methods in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import NormalDist

import numpy as np
import pandas as pd

from mortlab.fitting import life_tables
from mortlab.fitting.likelihood import Likelihood, dispersion_at, scores_at
from mortlab.fitting.optimiser import exact_hessian
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Specification
from mortlab.models.components import about_order
from mortlab.support.arrays import Array
from mortlab.support.errors import shorten, tails
from mortlab.support.findings import Finding

_CLOSE_OPTIMUM = 10  # units of log-likelihood, times the dispersion
_OVERDISPERSED = 2
_YEARS_BEYOND_SUITED_AGES = 10


def warnings(
    specification: Specification, solution: Solution, curvature: Curvature, local_optima: Sequence[Solution]
) -> list[Finding]:
    """List the reasons not to trust a fit."""
    likelihood = specification.likelihood
    estimates = dict(zip(likelihood.model.parameters, solution.theta))
    on_bound = list(compress(likelihood.space.parameters, curvature.on_bound))
    unidentified = list(compress(likelihood.space.parameters, curvature.unidentified))

    found = []
    if not solution.converged:
        text = "The optimiser stopped short of an optimum. Try search=4, tighter bounds= or fixed=, or a simpler model."
        found.append(Finding("not converged", text))
    if on_bound:
        values = shorten(f"{name} = {estimates[name]:.4g}" for name in on_bound)
        text = f"On a bound: {values}. The bound, not the data, sets the value, so its usual meaning may not hold."
        found.append(Finding("on a bound", text))
    if unidentified:
        text = f"Not identified: {shorten(unidentified, 12)}. Very different values fit about as well."
        found.append(Finding("not identified", text))
    if local_optima:
        found += _about_other_optimum(likelihood, solution, local_optima[0])
    if likelihood.residual_df < life_tables.FEW_RESIDUAL_DF:
        points = likelihood.target.degrees_of_freedom
        text = f"Only {points} data points for {likelihood.parameters:.3g} parameters: do not extrapolate."
        found.append(Finding("few points", text))
    found += about_order(likelihood.model, solution.theta[None])
    return found + life_tables.warnings_about(specification, solution.theta)


def in_one_line(warnings: Sequence[str]) -> str:
    """Join the first sentences of a fit's warnings, for an explorer. The fit's repr has the rest."""
    first_sentences = [warning.split(". ")[0].rstrip(".") for warning in warnings]
    return f"Warning: {'; '.join(first_sentences)}." if warnings else ""


def is_close(likelihood: Likelihood, solution: Solution, other: Solution, dispersion: float) -> bool:
    """Say whether another optimum is better, or worse by little beside this dispersion."""
    gap = scores_at(likelihood, other.theta).loss - scores_at(likelihood, solution.theta).loss
    unit = likelihood.resolution(likelihood.loss(solution.point[None])[0])
    return bool(gap < _CLOSE_OPTIMUM * unit * max(dispersion, 1))


def _about_other_optimum(likelihood: Likelihood, solution: Solution, other: Solution) -> list[Finding]:
    gap = scores_at(likelihood, other.theta).loss - scores_at(likelihood, solution.theta).loss
    if gap < 0:
        return [
            Finding("local optimum", f"This is a local optimum: another is better by {-gap:.3g}. See local_optima().")
        ]
    if is_close(likelihood, solution, other, dispersion_at(likelihood, solution.theta)):
        score = "log-likelihood" if likelihood.target.objective.is_likelihood else "loss"
        text = (
            f"A local optimum is {gap:.3g} worse in {score}. That is little beside the lack of fit and the noise. "
            "List it with local_optima(), and open it with local_optimum(0)."
        )
        return [Finding("close optimum", text)]
    return []


def facts(specification: Specification, score: str, other_count: int, curvature: Curvature) -> dict[str, str]:
    """Say what was fitted, to what, and how."""
    target, table = specification.likelihood.target, specification.table
    first, last = (table.age_label(table.row_of(age)) for age in target.ages_fitted[[0, -1]])
    if not specification.options.search:
        local_optima = "not looked for (search=False)"
    else:
        local_optima = f"{other_count}; see local_optima()" if other_count else "none found"
    shown = {
        "objective": f"{target.objective.name} on ages {first} to {last}",
        "score": score,
        "local optima": local_optima,
        "errors": f"{curvature.method}; 95% intervals",
        "fixed": shorten(f"{name} = {value:g}" for name, value in specification.fixed.items()),
        "data": shorten(specification.data.sources, 2),
    }
    if penalty := specification.likelihood.penalty:
        del shown["local optima"]
        shown["smoothing"] = (
            f"weight {penalty.weight:.3g}, which leaves {penalty.effective_parameters:.1f} effective parameters"
        )
    return {name: text for name, text in shown.items() if text}


def notes(specification: Specification, theta: Array) -> list[str]:
    """List what was assumed."""
    model, target = specification.model, specification.likelihood.target
    found = [*specification.data.notes, *target.notes]
    if target.is_nominal and target.objective.is_likelihood:
        text = "With no death total the radix stands in, so standard errors and AIC are nominal. Give total_deaths=."
        found.append(Finding("nominal", text))
    dispersion = dispersion_at(specification.likelihood, theta)
    if dispersion > _OVERDISPERSED:
        text = (
            f"The deviance is {dispersion:.3g} times its degrees of freedom: the model misses part of the pattern, and "
            "the standard errors cover sampling noise only."
        )
        found.append(Finding("overdispersion", text))
    if not specification.options.truncate:
        found.append("The likelihood is untruncated, as in the papers: mass below age 0 is lost, not renormalised.")
    youngest, oldest = model.ages
    first, last = target.span
    if first < youngest - _YEARS_BEYOND_SUITED_AGES or last > oldest + _YEARS_BEYOND_SUITED_AGES:
        suited = f"{youngest:g} and over" if np.isinf(oldest) else f"{youngest:g} to {oldest:g}"
        found.append(f"{model.name} suits ages {suited}; ages= restricts the fit.")
    return found


def methods(specification: Specification, subject: str = "") -> list[str]:
    """Write the sentences of a methods section on how a law was fitted. `subject` names the tables, if several."""
    model, options, likelihood = specification.model, specification.options, specification.likelihood
    objective, table = likelihood.target.objective, specification.table
    first, last = (table.age_label(table.row_of(age)) for age in likelihood.target.ages_fitted[[0, -1]])
    how = f"minimising the loss {objective.name}"
    if objective.is_likelihood:
        how = f"maximising the {objective.name.replace('poisson', 'Poisson')} likelihood"
    formula = f" (${model.formula}$)" if model.formula else ""
    sentences = [f"The law {model.name}{formula} was fitted to {subject}ages {first} to {last} by {how}."]
    if likelihood.penalty:
        sentences.append(
            f"A roughness penalty left {likelihood.penalty.effective_parameters:.1f} effective parameters."
        )
    elif options.search:
        sentences.append("The optimum is the best of a deterministic search from many starting values.")
    else:
        sentences.append("The optimum is a local one, reached from the starting values.")
    return [*sentences, options.in_words(model), *likelihood.target.notes]


@dataclass(frozen=True, eq=False)
class Curvature:
    """For the free parameters. `sd` is in the unit cube: NaN on a bound, and infinite along a flat direction."""

    sd: Array
    on_bound: Array
    method: str

    @property
    def unidentified(self) -> Array:
        """Which parameters the data leave free to take almost any value."""
        return self.sd > 0.25  # at which a 95% interval is as wide as the parameter's whole range


@np.errstate(all="ignore")
def curvature_at(likelihood: Likelihood, point: Array) -> Curvature:
    """Measure the uncertainty of the parameters that are not on a bound, taking the others as fixed."""
    on_bound = (point <= 1e-9) | (point >= 1 - 1e-9)
    inside = np.flatnonzero(~on_bound)
    sd = np.full(len(point), np.nan)
    is_likelihood = likelihood.target.objective.is_likelihood
    method = "inverse of the observed information" if is_likelihood else "sandwich estimator over ages"
    if not len(inside):
        return Curvature(sd, on_bound, method)
    if is_likelihood:
        block = np.ix_(inside, inside)
        _, gradient, expected = likelihood.evaluate(point[None])
        observed = exact_hessian(likelihood, point[None], np.zeros(1, int), gradient)
        # Gauss-Newton curvature is exactly zero along a redundant direction, where differences leave noise.
        by_expected, is_flat = _invert(expected[0][block])
        covariance, is_singular = _invert(observed[0][block])
        if is_flat.any() or is_singular.any():
            covariance, method = by_expected, "inverse of the expected information"
        variance = np.diag(covariance)
    else:
        variance, is_flat = _sandwich(likelihood, point, inside)
    sd[inside] = np.where(is_flat, np.inf, np.sqrt(variance))
    return Curvature(sd, on_bound, method)


def summary(likelihood: Likelihood, solution: Solution, curvature: Curvature, level: float) -> pd.DataFrame:
    """Tabulate every parameter. Intervals are symmetric in the cube, and are cut at its walls."""
    space, point = likelihood.space, solution.point
    _, upper_tail = tails(level)
    reach = NormalDist().inv_cdf(upper_tail) * curvature.sd
    _, space_jacobian = space.to_model_with_jacobian(point[None])

    def end_of_interval(offset: Array) -> Array:
        theta = space.to_model(np.clip(np.nan_to_num([point + offset]), 0, 1))[0]
        return np.where(curvature.on_bound, np.nan, theta[space.free])

    by_free_parameter = {
        "se": curvature.sd * space_jacobian[0],
        "lower": end_of_interval(-reach),
        "upper": end_of_interval(reach),
    }
    estimates = pd.DataFrame({"estimate": solution.theta}, index=list(likelihood.model.parameters))
    return estimates.join(pd.DataFrame(by_free_parameter, index=list(space.parameters)))


def _invert(matrix: Array) -> tuple[Array, Array]:
    """Return the inverse over the directions that curve upward, and which coordinates move along the others."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(scale > 1e-100, scale, np.inf)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / scale / scale[:, None]))
    is_curved = values > 1e-13
    scaled_inverse = (vectors[:, is_curved] / values[is_curved]) @ vectors[:, is_curved].T
    return scaled_inverse / scale / scale[:, None], np.any(np.abs(vectors[:, ~is_curved]) > 1e-3, axis=1)


def _sandwich(likelihood: Likelihood, point: Array, inside: Array) -> tuple[Array, Array]:
    """Return the variances of a loss's estimates, and which are flat.

    Each age's residual counts as independent noise, inflated for its leverage h (MacKinnon and White's HC2). With J the
    Jacobian of the log fitted values, and s and C the loss's derivatives and curvatures in those, the variance is the
    diagonal of B J diag(s² / (1 - h)) J' B, where B is the inverse of J C J'.
    """
    target, space = likelihood.target, likelihood.space
    theta, space_jacobian = space.to_model_with_jacobian(point[None])
    values, law_jacobian = likelihood.predictor(theta)
    fitted = np.maximum(values[:, target.used], 1e-300)
    jacobian = (law_jacobian[0][space.free][:, target.used] * space_jacobian.T / fitted)[inside]
    _, derivative, curvature = (each[0] for each in target.objective.terms(target.observed, fitted, target.weight))
    if target.objective.name.startswith("absolute"):
        # A kink's expected curvature is twice the density of the residuals at zero, here taken as normal.
        mad_to_sd = 1.4826
        sd = mad_to_sd * np.median(np.abs(target.observed / fitted[0] - 1))
        curvature = 2 * fitted[0] / (np.sqrt(2 * np.pi) * max(sd, 1e-12))
    bread, is_flat = _invert((jacobian * curvature) @ jacobian.T)
    influence = bread @ jacobian
    leverage = np.clip((influence * jacobian).sum(axis=0) * curvature, 0, 0.99)
    variance = ((influence * derivative) ** 2 / (1 - leverage)).sum(axis=1)
    return variance, is_flat | (likelihood.residual_df <= 0)
