"""Observed beside fitted, for any parameter values: scores, residuals and the curves that plots draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data import rates
from mortlab.data.lifetable import age_index
from mortlab.fitting.problem import Problem
from mortlab.fitting.specification import Specification
from mortlab.models import schedule
from mortlab.models.components import component_masses
from mortlab.models.mixture import Mixture
from mortlab.support.arrays import RADIX, Array


class Scores(NamedTuple):
    """The log-likelihood, which is NaN for a loss, and the value minimised."""

    loglik: float
    loss: float


@np.errstate(all="ignore")
def scores(problem: Problem, theta: Array) -> Scores:
    """Score one parameter vector."""
    target = problem.target
    fitted = problem.fitted(theta[None])[0]
    if target.objective.loglik is None:
        return Scores(np.nan, float(_terms(problem, fitted).sum()))
    loglik = float(target.objective.loglik(target.observed, fitted, target.weight).sum())
    return Scores(loglik, -loglik)


def residuals(problem: Problem, theta: Array) -> pd.Series:
    """Return, by age, the signed root of each group's deviance, or of its term in a loss."""
    target = problem.target
    fitted = problem.fitted(theta[None])[0]
    terms = _terms(problem, fitted)
    squares = 2 * terms if target.objective.is_likelihood else terms
    values = np.sign(target.observed - fitted) * np.sqrt(np.maximum(squares, 0))
    return pd.Series(values[target.is_age_group], age_index(target.ages_fitted), name="residual")


def dispersion(problem: Problem, theta: Array) -> float:
    """Return the deviance over its degrees of freedom, or 1 where there are no real counts to judge by."""
    has_real_counts = problem.target.objective.is_likelihood and not problem.target.is_nominal
    if not has_real_counts or problem.spare_points == 0:
        return 1.0
    return float((residuals(problem, theta) ** 2).sum() / problem.spare_points)


@np.errstate(all="ignore")
def _terms(problem: Problem, fitted: Array) -> Array:
    target = problem.target
    terms, _, _ = target.objective.terms(target.observed, fitted[None], target.weight)
    return terms.ravel()


@np.errstate(all="ignore")
def frame(specification: Specification, theta: Array) -> pd.DataFrame:
    """Return, from the first age fitted: observed and fitted qx, lx and dx, the residual, and each component's dx."""
    table, problem, groups = specification.table, specification.problem, specification.groups
    is_smoothed = not problem.target.objective.uses_raw_counts
    qx = rates.observed(table, table.groups, is_smoothed).qx[-len(groups.ages) :]
    lx = RADIX * np.cumprod(np.append(1, 1 - qx[:-1]))
    _, last_age = problem.target.span
    columns = {"width": groups.widths, "qx": qx, "lx": lx, "dx": lx * qx, "is_fitted": groups.ages < last_age}
    fitted = schedule.life_table(problem.model, theta[None], groups, check=False)
    for name in ("qx", "lx", "dx"):
        columns[f"fitted {name}"] = fitted[name][0]
    if isinstance(problem.model, Mixture):
        edges = np.append(groups.ages, groups.ages[-1] + min(groups.widths[-1], 1))
        for label, mass in component_masses(problem.model, theta[None], edges).items():
            columns[f"component {label}"] = RADIX * mass[0, :-1]
    return pd.DataFrame(columns, index=age_index(groups.ages)).join(residuals(problem, theta))
