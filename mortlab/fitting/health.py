"""What a fit says about itself, in words."""

from typing import TYPE_CHECKING

import numpy as np

from mortlab.fitting.life_tables import FEW_SPARE_POINTS
from mortlab.support.text import shorten

if TYPE_CHECKING:
    from mortlab.fitting.result import Fit

_CLOSE_RIVAL = 10  # units of log-likelihood, times the dispersion


def _dispersion(fit: "Fit") -> float:
    problem = fit._specification.problem
    spare = problem.target.degrees_of_freedom - len(problem.space)
    is_real = problem.target.objective.is_likelihood and not problem.target.is_nominal
    return float((fit.residuals() ** 2).sum() / spare) if is_real and spare else 1.0


def warnings(fit: "Fit") -> list[str]:
    problem, curvature = fit._specification.problem, fit._curvature
    names, found = np.array(list(problem.space.parameters), dtype=object), []
    if not fit.converged:
        found.append(
            "The optimiser stopped short of an optimum. Try search=4, tighter bounds= or fixed=, or a simpler model."
        )
    if curvature.on_bound.any():
        values = shorten(f"{name} = {fit.params[name]:.4g}" for name in names[curvature.on_bound])
        found.append(
            f"On a bound: {values}. The bound, not the data, sets the value, so its usual meaning may not hold."
        )
    if curvature.unidentified.any():
        found.append(
            f"Not identified: {shorten(names[curvature.unidentified], 12)}. Very different values fit about as well."
        )
    if fit._rivals:
        gap = fit._rivals[0].loss - fit.loss
        resolution = problem.resolution(problem.evaluate(fit._solution.point[None], slopes=False)[0][0])
        if gap < 0:
            found.append(f"This is a local optimum: another is better by {-gap:.3g}. See rivals().")
        elif gap < _CLOSE_RIVAL * resolution * max(_dispersion(fit), 1):
            found.append(f"A rival optimum is only {gap:.3g} worse. List it with rivals(), open it with rival(0).")
    spare = problem.target.degrees_of_freedom - len(problem.space)
    if spare < FEW_SPARE_POINTS:
        found.append(
            f"Only {problem.target.degrees_of_freedom} data points for {len(problem.space)} parameters: do not "
            f"extrapolate."
        )
    return found + [doubt.text for doubt in fit._doubts]


def facts(fit: "Fit") -> dict[str, str]:
    specification = fit._specification
    target, table = specification.problem.target, specification.table
    first, last = np.searchsorted(table.ages, target.groups.ages[target.used[target.is_age_group]][[0, -1]])
    score = f"loss {fit.loss:.5g}"
    if target.objective.is_likelihood:
        score = f"log-likelihood {fit.loglik:,.2f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}"
    rivals = f"{len(fit._rivals)}; see rivals()" if fit._rivals else "none found"
    shown = {
        "objective": f"{fit.objective} on ages {table.age_label(first)} to {table.age_label(last)}",
        "score": score,
        "rival optima": rivals if specification.options.search else "not looked for (search=False)",
        "errors": f"{fit._curvature.method}; 95% intervals",
        "fixed": shorten(f"{name} = {value:g}" for name, value in specification.fixed.items()),
        "data": shorten(fit.data.sources, 2),
    }
    return {name: text for name, text in shown.items() if text}


def notes(fit: "Fit") -> list[str]:
    target = fit._specification.problem.target
    found = [*fit.data.notes, *target.notes]
    if target.is_nominal and target.objective.is_likelihood:
        found.append(
            "With no death total the radix stands in, so standard errors and AIC are nominal. Give total_deaths=."
        )
    if (dispersion := _dispersion(fit)) > 2:
        found.append(
            f"The deviance is {dispersion:.3g} times its degrees of freedom: the model misses part of the pattern, and "
            "the standard errors cover sampling noise only."
        )
    if not fit._specification.options.truncate:
        found.append("The likelihood is untruncated, as in the papers: mass below age 0 is lost, not renormalised.")
    low, high = fit.model.ages
    if target.span[0] < low - 10 or target.span[1] > high + 10:
        suited = f"{low:g} and over" if np.isinf(high) else f"{low:g} to {high:g}"
        found.append(f"{fit.model.name} suits ages {suited}; ages= restricts the fit.")
    return found
